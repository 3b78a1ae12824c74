"""LV trees for given sites: each demand goes to the nearest, and then overloads are eased."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..forest import LOOSE, Forest
from ..problem import Problem
from .cross_entropy import Sample


class Assignment:
    """Sites are numbered as in ``problem.trafo_sites``."""

    def __init__(self, problem: Problem) -> None:
        arcs, self._problem = problem.arcs, problem
        self._roots = arcs.head[problem.trafo_sites]
        rating = np.where(np.isfinite(arcs.cost), arcs.rating, 0)
        self.capacity = rating[problem.trafo_sites].max(axis=1)
        self.loads = [bus for bus in problem.terminals if problem.is_lv[bus]]
        self._graph = problem.graph(np.where(arcs.is_trafo, np.inf, arcs.length_km))
        self.km = dijkstra(self._graph, indices=self._roots)
        """From each site to each bus, along LV routes."""
        lines = (arc for arc in np.argsort(-arcs.length_km).tolist() if not arcs.is_trafo[arc])
        self._shortest = {(arcs.tail[arc], arcs.head[arc]): arc for arc in lines}

    def arcs(self, sample: Sample) -> list[int]:
        """The transformers and LV lines. Sites are added where moving demand is not enough."""
        sites, forest = set(sample), Forest(self._problem)
        while True:
            site_of = self._grow(forest, sorted(sites))
            needy = next((bus for bus in self.loads if site_of[bus] == LOOSE), None)
            needy = self._ease(forest, site_of) if needy is None else needy
            taken = self._roots[list(sites)]
            closed = [site for site, root in enumerate(self._roots) if root not in taken]
            if needy is None or not closed:
                break
            sites.add(min(closed, key=self.km[:, needy].__getitem__))
        for bus in np.flatnonzero(self._problem.is_lv).tolist():
            forest.trim(bus)
        return forest.arcs()

    def _grow(self, forest: Forest, sites: list[int]) -> np.ndarray:
        """Lay the shortest paths from the sites. Returns the site of each bus."""
        site_of = np.full(len(self._problem.buses), LOOSE)
        at_root = {int(self._roots[site]): site for site in sites}
        arcs = [self._problem.trafo_sites[site] for site in at_root.values()]
        if sites:
            _, parents, roots = dijkstra(
                self._graph, indices=list(at_root), min_only=True, return_predecessors=True
            )
            site_of[:] = [at_root.get(root, LOOSE) for root in roots]
            arcs += [self._shortest[tail, head] for head, tail in enumerate(parents) if tail >= 0]
        forest.adopt(arcs)
        return site_of

    def _ease(self, forest: Forest, site_of: np.ndarray) -> int | None:
        """Move branches of overloaded sites to neighbours with room. Returns a root still over."""
        arcs = self._problem.arcs

        def room(site: int) -> float:
            return self.capacity[site] - forest.load[self._roots[site]]

        for site in np.unique(site_of[site_of != LOOSE]).tolist():
            while room(site) < 0:
                moves = [
                    (self.km[other, arcs.tail[arc]] + arcs.length_km[arc] - self.km[site, bus], arc)
                    for bus in np.flatnonzero(site_of == site).tolist()
                    for arc in self._problem.into[bus]
                    if (other := site_of[arcs.tail[arc]]) not in (site, LOOSE)
                    and bus != self._roots[site]
                    and 1e-9 < forest.load[bus] <= room(other)
                ]
                if not moves:
                    return int(self._roots[site])
                arc = min(moves)[1]
                forest.reroute(arc)
                site_of[forest.subtree(arcs.head[arc])] = site_of[arcs.tail[arc]]
        return None
