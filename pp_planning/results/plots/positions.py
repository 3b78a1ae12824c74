"""Where to draw each bus: at its geodata, or in a generated layout."""

import math
from typing import Any

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...grid.geodata import bus_positions, looks_like_degrees
from ...inputs.supply import source_buses

Positions = dict[int, Any]

_ROOT = -1
# Relaxing a layout pulls the ends of ties together. Beyond so many buses it takes too long, and
# a net without ties gains nothing from it but crossings.
_MOST_RELAXED = 300
_MOST_RELAXED_WITHOUT_TIES = 120


def layout(net: pandapowerNet) -> Positions:
    """Each bus's position. A few buses without geodata are put beside their neighbours."""
    graph = nx.Graph(create_nxgraph(net, respect_switches=False, include_out_of_service=True))
    graph.add_nodes_from(net.bus.index)
    if not is_mapped(net):
        return _generated(graph, create_nxgraph(net), source_buses(net))
    known = bus_positions(net)
    positions = dict(zip(known.index, known.to_numpy(), strict=True))
    graph.add_edges_from((_ROOT, bus) for bus in known.index)
    for neighbour, bus in nx.bfs_edges(graph, _ROOT):
        if bus not in positions:
            positions[bus] = positions[neighbour]
    return {bus: positions.get(bus, known.mean().to_numpy()) for bus in net.bus.index}


def is_mapped(net: pandapowerNet) -> bool:
    known = bus_positions(net)
    return 2 * len(known) > len(net.bus) and len(known.drop_duplicates()) > 1


def aspect(net: pandapowerNet) -> float:
    """The height of a unit of y over that of x: not 1 where they are degrees."""
    known = bus_positions(net)
    in_degrees = is_mapped(net) and looks_like_degrees(known.to_numpy())
    return 1 / math.cos(math.radians(known.y.mean())) if in_degrees else 1.0


def _generated(graph: nx.Graph, live: nx.Graph, sources: list[int]) -> Positions:
    """A tree in which each subtree fans out in its own wedge, so that no branches cross."""
    parts = list(nx.connected_components(graph))
    has_ties = graph.number_of_edges() > len(graph) - len(parts)
    roots = [*sources, *(min(part) for part in parts if part.isdisjoint(sources))]
    graph.add_edges_from((_ROOT, root) for root in roots)
    # The tree follows the net as it is operated, so that the branches across it are the open ones.
    feeders, _ = nx.dijkstra_predecessor_and_distance(
        graph, _ROOT, weight=lambda a, b, _: 1 if a == _ROOT or live.has_edge(a, b) else len(graph)
    )
    tree = nx.bfs_tree(nx.DiGraph((x[0], bus) for bus, x in feeders.items() if x), _ROOT)
    leaves: dict[int, int] = {}
    for bus in reversed(list(tree)):
        leaves[bus] = sum(leaves[child] for child in tree[bus]) or 1
    per_leaf = 2 * math.pi / leaves[_ROOT]
    positions, first_leaf = {_ROOT: np.zeros(2)}, {_ROOT: 0}
    for bus in tree:
        start = first_leaf[bus]
        for child in tree[bus]:
            angle = (start + leaves[child] / 2) * per_leaf
            positions[child] = positions[bus] + (math.cos(angle), math.sin(angle))
            first_leaf[child] = start
            start += leaves[child]
    if len(graph) <= (_MOST_RELAXED if has_ties else _MOST_RELAXED_WITHOUT_TIES):
        if len(parts) == 1:
            graph.remove_node(_ROOT)
        positions = nx.kamada_kawai_layout(graph, pos=positions, weight=None)
    positions.pop(_ROOT, None)
    return _lying(positions)


def _lying(positions: Positions) -> Positions:
    """The same drawing, turned so that its long side is level."""
    points = np.array(list(positions.values()))
    points -= points.mean(axis=0)
    _, directions = np.linalg.eigh(points.T @ points)
    return dict(zip(positions, points @ directions[:, ::-1], strict=True))
