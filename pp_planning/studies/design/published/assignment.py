"""LV trees for given sites: each demand goes to the nearest, and then overloads are eased."""

from functools import cached_property
from itertools import count

import numpy as np

from ....core.clock import NO_LIMIT, Clock
from ..forest import UNFED, Forest
from ..starts import NearestSites
from .cross_entropy import Sample


class Assignment(NearestSites):
    @cached_property
    def all_km(self) -> np.ndarray:
        return self.km(np.arange(len(self.roots)))

    @cached_property
    def forest(self) -> Forest:
        """It holds the trees of the last sample."""
        return Forest(self.problem)

    def arcs(self, sample: Sample, clock: Clock = NO_LIMIT) -> list[int]:
        """The transformers and LV lines. Sites are added where moving demand is not enough."""
        sites, forest = set(sample), self.forest
        for _ in clock.in_time(count()):
            arcs, site_of = self.trees(sorted(sites))
            forest.adopt(arcs)
            unserved = next((bus for bus in self.loads if site_of[bus] == UNFED), None)
            unserved = self._relieve(forest, site_of, clock) if unserved is None else unserved
            closed = np.flatnonzero(~np.isin(self.roots, self.roots[list(sites)]))
            if unserved is None or not len(closed):
                break
            sites.add(int(closed[self.all_km[closed, unserved].argmin()]))
        forest.trim_all()
        return forest.arcs()

    def _relieve(self, forest: Forest, site_of: np.ndarray, clock: Clock) -> int | None:
        """Move branches of overloaded sites to neighbours with room. Returns a root still over."""
        arcs, km = self.problem.arcs, self.all_km

        def room(site: int) -> float:
            return self.capacity[site] - forest.load[self.roots[site]]

        for site in clock.in_time(np.unique(site_of[site_of != UNFED]).tolist()):
            while room(site) < 0:
                moves = [
                    (km[other, arcs.tail[arc]] + arcs.length_km[arc] - km[site, bus], arc)
                    for bus in np.flatnonzero(site_of == site).tolist()
                    for arc in self.problem.into[bus]
                    if (other := site_of[arcs.tail[arc]]) not in (site, UNFED)
                    and bus != self.roots[site]
                    and 1e-9 < forest.load[bus] <= room(other)
                ]
                if not moves:
                    return int(self.roots[site])
                arc = min(moves)[1]
                forest.reroute(arc)
                site_of[forest.subtree(arcs.head[arc])] = site_of[arcs.tail[arc]]
        return None
