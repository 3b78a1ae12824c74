"""A long search among the trees around one solution, which hands out its finds, the best first."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..physics.solution import Solution
from .exchange import TreeEstimate
from .feeder_costs import FeederForest
from .kicks import kicked, settle
from .losses import LossForest
from .tree_costs import Weights, tree_costs

# Voltages are priced by what mends them, so their fine has only to be dearer than that.
_WEIGHTS = Weights(node_limits=30.0)
# For each proposal, in microseconds: about what sizing it takes. A few ties need less.
_WORK, _WORK_PER_TIE = 3e5, 1.5e4
# Trees that are dearer by about this many typical purchases are still searched on from.
_HEAT = 0.1
# Trees are worth sizing if they look dearer by no more than this share of the investment.
_DOUBT = 0.04
# Trees whose costs are as near as this, in typical purchases, are taken to buy the same.
_ALIKE = 1e-4
_MOST_FINDS = 20
# Where only losses count, so many of the best finds are judged again, with their voltages.
_JUDGED_AGAIN = 4


class Exploration:
    """Of one tree for ``stages``, while the other stages stay as they are in the solution."""

    def __init__(
        self,
        solution: Solution,
        stages: Sequence[int],
        closed: np.ndarray,
        leeway: float,
        seed: int,
        clock: Clock,
    ) -> None:
        problem, self._variant = solution.problem, solution.decisions.variant
        self._stages, self._rng, self._clock = list(stages), Random(seed), clock
        self._costs = costs = replace(
            tree_costs(solution, stages, self._variant, _WEIGHTS), leeway=leeway
        )
        start = TreeEstimate(costs, closed)
        w, flow = start.w[start.place], solution.flow
        if solution.valid:
            exact, live = (x[costs.states].transpose(2, 0, 1) for x in (flow.w, flow.live))
            w = np.where(live, exact, w)
        self._forest = FeederForest(start, w)
        self._work = min(_WORK, _WORK_PER_TIE * len(self._forest.ties()))
        self._rough = None if problem.has_choices else LossForest(start)
        """Where there is nothing to decide but the trees, a much quicker judge leads the way."""
        spent = np.vdot(problem.prices.owning, solution.decisions.owned)
        self._worth_sizing = self._forest.cost + _DOUBT * spent
        self._seen = {self._kind()} if solution.valid and not leeway else set()
        self._finds: list[tuple[float, np.ndarray, np.ndarray]] = []
        self._judged: set[float] = set()
        self._is_settled = False

    @property
    def work(self) -> float:
        return self._forest.work

    def next(self) -> np.ndarray | None:
        """(T, B): the most promising trees not yet handed out, with the equipment they need."""
        forest, rng, clock = self._forest, self._rng, self._clock
        if self._rough:
            self._lower_losses(self._rough)
        if not self._is_settled:
            settle(forest, forest.ties(), clock)
            self._is_settled = True
        self._note()
        if not (self._rough and self._finds):
            heat = 0.0 if self._rough else _HEAT * self._costs.scale
            for _ in kicked(forest, rng, clock, self._work, heat):
                self._note()
        if not self._finds:
            return None
        _, closed, equipment = self._finds.pop(0)
        variant = self._variant.copy()
        variant[self._stages] = TreeEstimate(self._costs, closed).variants()
        last = variant[self._stages[-1]]
        np.copyto(last, equipment, where=(equipment != NONE) & (last != NONE))
        return variant

    def _lower_losses(self, rough: LossForest) -> None:
        """Search by losses alone, and let the feeders' costs say which changes to keep."""
        forest, clock = self._forest, self._clock
        settle(rough, rough.ties(), clock)
        finds: dict[float, list[bool]] = {}
        for _ in kicked(rough, self._rng, clock, self._work):
            cost = float(np.float32(rough.cost))
            if cost not in self._judged and (len(finds) < _JUDGED_AGAIN or cost < max(finds)):
                finds = dict(sorted((finds | {cost: rough.closed.copy()}).items())[:_JUDGED_AGAIN])
        self._judged.update(finds)
        for closed in finds.values():
            cost, before = forest.cost, forest.closed.copy()
            opened = forest.become(closed)
            settle(forest, [tie for cut in opened for tie in forest.ties_near(cut)], clock)
            if forest.cost >= cost:
                forest.become(before)

    def _kind(self) -> int:
        """The same for trees that buy and lose the same."""
        grain = self._forest.tolerance if self._rough else _ALIKE * self._costs.scale
        return round(self._forest.cost / grain)

    def _note(self) -> None:
        forest = self._forest
        if forest.cost <= self._worth_sizing and (kind := self._kind()) not in self._seen:
            self._seen.add(kind)
            self._finds.append((forest.cost, np.array(forest.closed), forest.equipment()))
            self._finds = sorted(self._finds, key=lambda x: x[0])[:_MOST_FINDS]
