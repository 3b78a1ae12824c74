"""First designs: LV along the shortest paths from a few central transformer sites."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .pricing import standing_load
from .problem import Problem

# More sites are thinned out, to bound the table of distances.
_MOST_SITES = 500
# Each design has this many times the sites of the last, so that a few span the range.
_GROWTH = 1.25


class NearestSites:
    """Sites are numbered as in ``problem.trafo_sites``."""

    def __init__(self, problem: Problem) -> None:
        arcs, self.problem = problem.arcs, problem
        self.roots = arcs.head[problem.trafo_sites]
        self.capacity = np.where(np.isfinite(arcs.cost), arcs.rating, 0)[problem.trafo_sites].max(1)
        self.spare = np.maximum(self.capacity - standing_load(problem)[self.roots], 0)
        """What is left of each site's largest size for new loads."""
        self.loads = problem.lv_loads
        self.demand = problem.peak[self.loads].sum()
        self._graph = problem.line_graph()
        lines = (arc for arc in np.argsort(-arcs.length_km).tolist() if not arcs.is_trafo[arc])
        self._shortest = {(arcs.tail[arc], arcs.head[arc]): arc for arc in lines}

    def km(self, sites: np.ndarray) -> np.ndarray:
        """From each of the sites to each bus, along LV routes. Very far where there is none."""
        km = dijkstra(self._graph, indices=self.roots[sites])
        return np.minimum(km, 1e3 * (self.problem.arcs.length_km.sum() + 1))

    def trees(self, sites: list[int]) -> tuple[list[int], np.ndarray]:
        """The transformers and the shortest paths from them, and the site of each bus or −1."""
        if not (at_root := {int(self.roots[site]): site for site in sites}):
            return [], np.full(len(self.problem.buses), -1)
        _, parents, roots = dijkstra(
            self._graph, indices=list(at_root), min_only=True, return_predecessors=True
        )
        arcs = [self.problem.trafo_sites[site] for site in at_root.values()]
        arcs += [self._shortest[tail, head] for head, tail in enumerate(parents) if tail >= 0]
        return arcs, np.array([at_root.get(root, -1) for root in roots])

    def ever_more(self) -> Iterator[list[int]]:
        """Trees from a growing set of sites, each next one the best for the sum of kVA·km."""
        reached = self.problem.reached()
        usable = np.flatnonzero(reached[self.problem.arcs.tail[self.problem.trafo_sites]])
        if not (self.loads and len(usable)):
            return
        sites = usable[:: math.ceil(len(usable) / _MOST_SITES)]
        moments = self.km(sites)[:, self.loads] * self.problem.peak[self.loads]
        chosen: list[int] = []
        nearest, due = np.full(len(self.loads), np.inf), 1.0
        while True:
            totals = np.minimum(moments, nearest).sum(axis=1)
            if totals.min() >= nearest.sum():
                yield self.trees(chosen)[0]
                return
            chosen.append(int(sites[totals.argmin()]))
            nearest = np.minimum(nearest, moments[totals.argmin()])
            if len(chosen) >= due and self.spare[chosen].sum() >= self.demand:
                due = _GROWTH * len(chosen)
                yield self.trees(chosen)[0]
