"""Loops, joined sources and unsupplied elements, from the net's own tables."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES

Element = tuple[str, int]
Key = TypeVar("Key")
_INJECTING = (
    "load",
    "asymmetric_load",
    "motor",
    "storage",
    "ward",
    "sgen",
    "asymmetric_sgen",
    "gen",
)


@dataclass(frozen=True)
class Topology:
    supplied_buses: set[int]
    loops: list[list[Element]]
    """The branches around each independent loop. Branches side by side make no loop."""
    joined_sources: list[list[Element]]
    """The sources of each part of the net that is fed at more than one place."""
    unsupplied: list[tuple[Element, float]]
    """Elements that would draw or give power and reach no source, with that power in MVA."""


def read_topology(net: pandapowerNet) -> Topology:
    live = set(net.bus.index[net.bus.in_service.astype(bool)])
    node = _fuse(net, live)
    graph = nx.Graph()
    graph.add_nodes_from(node.values())
    closed = {element: [node[bus] for bus in ends] for element, ends in _closed_branches(net, live)}
    star = shared_star_points({x: nodes for x, nodes in closed.items() if x[0] == "trafo3w"})
    in_full = {star[x] for x in star if len(closed[x]) == 3}
    for element, nodes in closed.items():
        is_star = star.get(element) in in_full
        pairs = [(star[element], x) for x in nodes] if is_star else [tuple(nodes)]
        graph.add_edges_from(((a, b) for a, b in pairs if a != b), element=element)

    sources: dict[Hashable, Element] = {}
    for name, flags in ("ext_grid", ["in_service"]), ("gen", ["in_service", "slack"]):
        for index, bus, *is_on in _rows(net[name], "bus", *flags):
            if bus in live and all(is_on):
                sources.setdefault(node[bus], (name, index))
    parts = [part for part in nx.connected_components(graph) if not part.isdisjoint(sources)]
    fed = set().union(*parts)
    feeds = [[source for at, source in sources.items() if at in part] for part in parts]
    loops = [
        list(
            dict.fromkeys(
                graph.edges[edge]["element"] for edge in nx.utils.pairwise(cycle, cyclic=True)
            )
        )
        for cycle in nx.cycle_basis(graph.subgraph(fed))
    ]
    supplied = {bus for bus in live if node[bus] in fed}
    return Topology(
        supplied_buses=supplied,
        loops=loops,
        joined_sources=[group for group in feeds if len(group) > 1],
        unsupplied=list(powered_elements(net, live - supplied)),
    )


def shared_star_points(ends: Mapping[Key, Sequence[int]]) -> dict[Key, Key]:
    """Three-winding transformers with two nodes in common run side by side, and so count as one.

    Given the nodes of each, returns the one whose star point stands for it.
    """
    groups = nx.utils.UnionFind(ends)
    first: dict[tuple[int, int], Key] = {}
    for trafo, nodes in ends.items():
        for pair in combinations(sorted(set(nodes)), 2):
            groups.union(trafo, first.setdefault(pair, trafo))
    return {trafo: groups[trafo] for trafo in ends}


def sparse_graph(pairs: np.ndarray, size: int) -> sparse.csr_array:
    tails, heads = pairs.T.astype(np.int32)
    return sparse.csr_array((np.ones(len(pairs)), (tails, heads)), shape=(size, size))


def connected_parts(pairs: np.ndarray, size: int) -> np.ndarray:
    """The number of the part that each node lies in, once these pairs of nodes are joined."""
    if not len(pairs):
        return np.arange(size)
    return connected_components(sparse_graph(pairs, size), directed=False)[1]


def _rows(table: pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    """The index and these cells. On a small net, `itertuples` would take longer than all else."""
    return zip(table.index, *(table[x].tolist() for x in columns if len(table)), strict=True)


def _couplers(net: pandapowerNet, live: set[int]) -> Iterator[tuple[int, list[int], bool]]:
    """Each closed bus-bus switch, its buses, and whether it has an impedance."""
    columns = "bus", "element", "et", "closed"
    has_impedance = (net.switch.z_ohm > 0).fillna(False)
    for (index, *buses, et, closed), z in zip(
        _rows(net.switch, *columns), has_impedance, strict=True
    ):
        if et == "b" and closed and live.issuperset(buses):
            yield index, buses, z


def _fuse(net: pandapowerNet, live: set[int]) -> dict[int, int]:
    """The node of each bus: closed bus-bus switches without impedance make one of several."""
    groups = nx.utils.UnionFind(live)
    for _, buses, has_impedance in _couplers(net, live):
        if not has_impedance:
            groups.union(*buses)
    return {bus: groups[bus] for bus in live}


def _closed_branches(net: pandapowerNet, live: set[int]) -> Iterator[tuple[Element, list[int]]]:
    open_ends = {
        (SWITCHED_TABLES.get(et), element, bus)
        for _, et, element, bus, closed in _rows(net.switch, "et", "element", "bus", "closed")
        if not closed
    }
    for name in ("line", "trafo", "trafo3w", "impedance", "tcsc"):
        columns = BUS_COLUMNS.get(name, ("from_bus", "to_bus"))
        for index, in_service, *buses in _rows(net[name], "in_service", *columns):
            ends = [bus for bus in buses if bus in live and (name, index, bus) not in open_ends]
            if in_service and len(ends) > 1:
                yield (name, index), ends
    for index, buses, has_impedance in _couplers(net, live):
        if has_impedance:
            yield ("switch", index), buses


def powered_elements(net: pandapowerNet, buses: set[int]) -> Iterator[tuple[Element, float]]:
    """The elements at these buses that draw or give power, with that power in MVA."""
    for name in (x for x in _INJECTING if buses and len(net[x])):
        table = net[name][net[name].in_service & net[name].bus.isin(buses)]
        if len(table):
            p_mw = table.filter(regex="^(p|p_[abc]|ps|pz|pn_mech)_mw$").sum(axis=1)
            q_mvar = table.filter(regex="^(q|q_[abc]|qs|qz)_mvar$").sum(axis=1)
            s_mva = (p_mw**2 + q_mvar**2) ** 0.5 * abs(table.get("scaling", 1.0))
            yield from (((name, index), value) for index, value in s_mva[s_mva > 0].items())
