"""A quick design for a given set of open sites, which is the price of a sample.

The thesis solves a MILP for each sample. With HiGHS that takes seconds at 90 nodes, and the method
needs hundreds of samples, so a descent stands in for it and the MILP is kept for the best one.
"""

from collections.abc import Iterable

from ....core.clock import Clock
from ..pricing import Priced, size
from ..problem import Problem
from .assignment import Assignment
from .cross_entropy import Sample

# How many buses the search for a path visits after the first path. A descent only looks nearby.
_PATIENCE = 15


class SampleDesigner:
    """Demand goes to the nearest open site, and the sites are joined at MV one by one.

    Each MV branch, and with ``reroutes_lv`` each LV branch, is fed by a cheaper way if it has one.
    The design is sized and priced by AC power flow. It has no generators.
    """

    def __init__(self, problem: Problem, reroutes_lv: bool, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self.assignment = Assignment(problem)
        self._forest = self.assignment.forest
        self._forest.patience = _PATIENCE
        free = [bus for bus in problem.buses if bus not in problem.supplied]
        self._lv = [bus for bus in free if reroutes_lv and problem.is_lv[bus]]
        self._mv = [bus for bus in free if not problem.is_lv[bus]]

    def design(self, sample: Sample) -> Priced:
        forest = self._forest
        forest.banned = self.closed(self.assignment.arcs(sample, self._clock), sample)
        # LV goes first, so that its many moves are not priced all the way up the MV tree.
        forest.descend(self._lv, self._clock)
        for root in self._clock.in_time(sorted(forest.orphans)):
            if root in forest.orphans:
                forest.join(root)
        if not forest.orphans:
            forest.descend(self._mv, self._clock)
        return size(self._problem, forest.arcs())

    def closed(self, built: Iterable[int], *samples: Sample) -> set[int]:
        """The candidate sites that are neither ``built`` nor in one of the samples."""
        sites, exists = self._problem.trafo_sites, self._problem.arcs.exists
        opened = {sites[site] for sample in samples for site in sample}.union(built)
        return {arc for arc in sites if arc not in opened and not exists[arc]}
