"""Radiality: one parent for each supplied node, and no ring that feeds itself."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import networkx as nx
import pyomo.environ as pyo

from .reach import Reach

# Further cycles get their rows when a solution holds them.
_MOST_CYCLES = 150
_LONGEST_CYCLE = 12


def add_parents(model: Any, reach: Reach, stages: Sequence[int]) -> None:
    """``feeds[t, arc]``: the arc's parent feeds its child. ``in_tree[t, n]``: n is supplied::

    Σ feeds[t, arcs into n] = in_tree[t, n]              1 where there is demand; none into a source
    Σ use[t, variants of b] = Σ feeds[t, arcs of b]
    Σ feeds[t, arcs of b] ≤ in_tree[t, either end]       equal, if b cannot open
    """
    problem, block = reach.problem, pyo.Block()
    model.radial = block
    feeds = block.feeds = pyo.Var(stages, range(len(reach.arcs)), within=pyo.Binary)
    in_tree = block.in_tree = pyo.Var(stages, reach.nodes, within=pyo.Binary)
    block.one_parent, block.closed, block.ends = (pyo.ConstraintList() for _ in range(3))
    for t in stages:
        for node, arcs in reach.into.items():
            if problem.nodes.required[t, node]:
                in_tree[t, node].fix(1)
            if not problem.nodes.is_source[node]:
                block.one_parent.add(sum(feeds[t, a] for a in arcs) == in_tree[t, node])
        for branch, arcs in reach.of_branch.items():
            closed = sum(feeds[t, a] for a in arcs)
            block.closed.add(
                sum(model.equip.use[t, k] for k in problem.branches.variants[branch]) == closed
            )
            for end in reach.arcs[arcs[0]][2:]:
                spare = in_tree[t, end] - closed
                block.ends.add(spare >= 0 if problem.branches.can_open[branch] else spare == 0)


def add_fictitious_flow(model: Any, reach: Reach, stages: Sequence[int]) -> None:
    """Each supplied node draws one unit that only sources give::

    Σ flow in − Σ flow out = in_tree[t, n],        flow[t, arc] ≤ (nodes behind it) · feeds[t, arc]
    """
    block, radial = pyo.Block(), model.radial
    model.connected = block
    flow = block.flow = pyo.Var(stages, range(len(reach.arcs)), bounds=(0, None))
    block.only_if_fed, block.balance = pyo.ConstraintList(), pyo.ConstraintList()
    out_of: dict[int, list[int]] = {node: [] for node in reach.nodes}
    for number, arc in enumerate(reach.arcs):
        out_of[arc.parent].append(number)
    for t in stages:
        for number, behind in enumerate(reach.may.sum(axis=1).tolist()):
            block.only_if_fed.add(flow[t, number] <= behind * radial.feeds[t, number])
        for node, arcs in reach.into.items():
            if arcs:
                drawn = sum(flow[t, a] for a in arcs) - sum(flow[t, a] for a in out_of[node])
                block.balance.add(drawn == radial.in_tree[t, node])


def add_subtours(
    model: Any, reach: Reach, stages: Sequence[int], harmless: Iterable[int] = ()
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
        forbid_ring(model, reach, stages, set(ring))


def forbid_ring(model: Any, reach: Reach, stages: Sequence[int], ring: set[int]) -> None:
    """For a set U of nodes and each m in it: ``lines in use within U ≤ Σ in_tree over U − m``.

    As every node has one parent, that is ``in_tree[m] ≤ Σ feeds over the arcs that enter U``, and
    one m that must be supplied stands for all.
    """
    radial = model.radial
    if radial.component("no_ring") is None:
        radial.no_ring = pyo.ConstraintList()
    nodes = sorted(ring)
    entering = [a for node in nodes for a in reach.into[node] if reach.arcs[a].parent not in ring]
    for t in stages:
        required = [node for node in nodes if reach.problem.nodes.required[t, node]]
        for node in required[:1] or nodes:
            radial.no_ring.add(radial.in_tree[t, node] <= sum(radial.feeds[t, a] for a in entering))


def find_rings(model: Any, reach: Reach) -> list[set[int]]:
    """The rings in the model's solution."""
    graphs: dict[int, nx.DiGraph] = {}
    for (t, number), feeds in model.radial.feeds.items():
        if feeds.value > 0.5:
            graphs.setdefault(t, nx.DiGraph()).add_edge(*reach.arcs[number][2:])
    return [set(cycle) for graph in graphs.values() for cycle in nx.simple_cycles(graph)]
