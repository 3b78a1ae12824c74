"""Radiality, in each switch state c: one parent for each supplied node, and no ring."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import networkx as nx
import pyomo.environ as pyo

from .reach import Reach

# Further cycles get their rows when a solution holds them.
_MOST_CYCLES = 150
_LONGEST_CYCLE = 12


def add_parents(model: Any, reach: Reach, switchings: Sequence[int]) -> None:
    """``feeds[c, arc]``: the arc's parent feeds its child. ``in_tree[c, n]``: n is supplied::

    Σ feeds[c, arcs into n] = in_tree[c, n]              1 where there is demand; none into a source
    Σ use[c, variants of b] = Σ feeds[c, arcs of b]
    Σ feeds[c, arcs of b] ≤ in_tree[c, either end]       equal, if b cannot open
    """
    problem, block = reach.problem, pyo.Block()
    model.radial = block
    feeds = block.feeds = pyo.Var(switchings, range(len(reach.arcs)), within=pyo.Binary)
    in_tree = block.in_tree = pyo.Var(switchings, reach.nodes, within=pyo.Binary)
    block.one_parent, block.closed, block.ends = (pyo.ConstraintList() for _ in range(3))
    for c in switchings:
        for node, arcs in reach.into.items():
            if problem.nodes.required[c, node]:
                in_tree[c, node].fix(1)
            if not problem.nodes.is_source[node]:
                block.one_parent.add(sum(feeds[c, a] for a in arcs) == in_tree[c, node])
        for branch, arcs in reach.of_branch.items():
            closed = sum(feeds[c, a] for a in arcs)
            block.closed.add(
                sum(model.equip.use[c, k] for k in problem.branches.variants[branch]) == closed
            )
            for end in reach.arcs[arcs[0]][2:]:
                spare = in_tree[c, end] - closed
                block.ends.add(spare >= 0 if problem.branches.can_open[branch] else spare == 0)


def add_fictitious_flow(model: Any, reach: Reach, switchings: Sequence[int]) -> None:
    """Each supplied node draws one unit that only sources give::

    Σ flow in − Σ flow out = in_tree[c, n],        flow[c, arc] ≤ (nodes behind it) · feeds[c, arc]
    """
    block, radial = pyo.Block(), model.radial
    model.connected = block
    flow = block.flow = pyo.Var(switchings, range(len(reach.arcs)), bounds=(0, None))
    block.only_if_fed, block.balance = pyo.ConstraintList(), pyo.ConstraintList()
    out_of: dict[int, list[int]] = {node: [] for node in reach.nodes}
    for number, arc in enumerate(reach.arcs):
        out_of[arc.parent].append(number)
    for c in switchings:
        for number, behind in enumerate(reach.may.sum(axis=1).tolist()):
            block.only_if_fed.add(flow[c, number] <= behind * radial.feeds[c, number])
        for node, arcs in reach.into.items():
            if arcs:
                drawn = sum(flow[c, a] for a in arcs) - sum(flow[c, a] for a in out_of[node])
                block.balance.add(drawn == radial.in_tree[c, node])


def add_subtours(
    model: Any, reach: Reach, switchings: Sequence[int], harmless: Iterable[int] = ()
) -> None:
    """Rows for the short cycles, but for those through a ``harmless`` node. See `forbid_ring`."""
    graph = nx.DiGraph((arc.parent, arc.child) for arc in reach.arcs)
    graph.remove_nodes_from(harmless)
    rings: dict[frozenset[int], None] = {}
    # A cycle along arcs passes through no source, nor through any node with a fixed parent.
    for block in nx.biconnected_components(graph.to_undirected()):
        if len(block) > 2:
            cycles = nx.simple_cycles(graph.subgraph(sorted(block)), length_bound=_LONGEST_CYCLE)
            rings |= dict.fromkeys(
                frozenset(x) for x in islice(cycles, 20 * _MOST_CYCLES) if len(x) > 2
            )
    for ring in sorted(map(sorted, rings), key=lambda x: (len(x), x))[:_MOST_CYCLES]:
        forbid_ring(model, reach, switchings, set(ring))


def forbid_ring(model: Any, reach: Reach, switchings: Sequence[int], ring: set[int]) -> None:
    """For a set U of nodes and each m in it: ``lines in use within U ≤ Σ in_tree over U − m``.

    As every node has one parent, that is ``in_tree[m] ≤ Σ feeds over the arcs that enter U``, and
    one m that must be supplied stands for all.
    """
    radial = model.radial
    if radial.component("no_ring") is None:
        radial.no_ring = pyo.ConstraintList()
    nodes = sorted(ring)
    entering = [a for node in nodes for a in reach.into[node] if reach.arcs[a].parent not in ring]
    for c in switchings:
        required = [node for node in nodes if reach.problem.nodes.required[c, node]]
        for node in required[:1] or nodes:
            radial.no_ring.add(radial.in_tree[c, node] <= sum(radial.feeds[c, a] for a in entering))


def find_rings(model: Any, reach: Reach) -> list[set[int]]:
    """The rings in the model's solution."""
    graphs: dict[int, nx.DiGraph] = {}
    for (c, number), feeds in model.radial.feeds.items():
        if feeds.value > 0.5:
            graphs.setdefault(c, nx.DiGraph()).add_edge(*reach.arcs[number][2:])
    return [set(cycle) for graph in graphs.values() for cycle in nx.simple_cycles(graph)]
