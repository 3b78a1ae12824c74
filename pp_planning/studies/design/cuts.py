"""Minimum cuts: the sets of buses that too little leads into."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra, maximum_flow

from ...core.clock import Clock
from .problem import Problem

# scipy's maximum flow counts in whole numbers.
_UNIT = 100_000
SLACK = 0.02
"""A cut that a solution breaks by less than this is not worth its row."""


class Cut(NamedTuple):
    inside: np.ndarray
    """Which buses are in the set."""
    entering: list[int]


class Capacities:
    """The arcs with capacities, on which to find what keeps the sources from serving a demand."""

    def __init__(self, problem: Problem, capacity: np.ndarray) -> None:
        self._arcs, self._sources = problem.arcs, list(problem.sources)
        self._sink = len(problem.buses)
        tail = np.where(np.isin(self._arcs.tail, self._sources), self._sources[0], self._arcs.tail)
        # One more unit on every arc breaks ties for the cut with the fewest arcs, the strongest.
        self._graph = self._matrix(np.maximum(capacity, 0) * _UNIT + 1, tail, self._arcs.head)

    def bottleneck(self, draws: Mapping[int, float], slack: float) -> Cut | None:
        """The smallest set that lacks the most, if more than ``slack`` of the draws are not met."""
        wanted = np.array(list(draws.values())) * _UNIT
        graph = self._graph + self._matrix(wanted, list(draws), [self._sink] * len(draws))
        result = maximum_flow(graph, self._sources[0], self._sink)
        if result.flow_value >= wanted.astype(int).sum() - slack * _UNIT:
            return None
        spare = ((graph - result.flow) > 0).T.tocsr()
        inside = np.zeros(self._sink + 1, bool)
        inside[breadth_first_order(spare, self._sink, return_predecessors=False)] = True
        inside[self._sources] = False
        entering = np.flatnonzero(inside[self._arcs.head] & ~inside[self._arcs.tail])
        return Cut(inside[:-1], entering.tolist())

    def _matrix(self, values: np.ndarray, tails: Any, heads: Any) -> csr_array:
        ends = np.array(tails, np.int32), np.array(heads, np.int32)
        return csr_array((values.astype(np.int32), ends), shape=(self._sink + 1,) * 2)


def weak_connections(
    problem: Problem, usage: np.ndarray, clock: Clock
) -> Iterator[tuple[int, list[int]]]:
    """Buses that are more in use than connected, each with the arcs of a cut that shows it."""
    arcs, capacities = problem.arcs, Capacities(problem, usage)
    fed = np.bincount(arcs.head, usage, len(problem.buses))
    generators = (unit.bus for unit in problem.generators)
    targets = {*arcs.tail[arcs.is_trafo].tolist(), *generators, *problem.terminals}
    only_feeds = np.flatnonzero(usage > np.maximum(fed[arcs.head] - 1e-6, SLACK))
    parent = dict(zip(arcs.head[only_feeds].tolist(), arcs.tail[only_feeds].tolist(), strict=True))
    support = problem.graph(np.where(usage > 1e-6, 1.0, np.inf))
    hops = dijkstra(support, indices=list(problem.sources), min_only=True)
    connected, seen = set(problem.sources), set()
    for bus in clock.in_time(hops.argsort(kind="stable").tolist()):
        if parent.get(bus) in connected:
            connected.add(bus)
        elif bus in targets and bus not in connected and fed[bus] > SLACK:
            if (cut := capacities.bottleneck({bus: fed[bus]}, SLACK)) is None:
                connected.add(bus)
            elif (key := (*cut.entering, round(fed[bus], 1))) not in seen:
                seen.add(key)
                yield bus, cut.entering
