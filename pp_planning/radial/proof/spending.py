"""What a stage must spend, where the net can be switched and energy is free.

The whole model's LP is of no use there, since fractions of open points relieve every line at once.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from ...grid.arrays import NONE, Equivalents, Regulation, Variants
from ..model.capacity import CapacityModel
from ..model.radiality import find_rings
from ..model.reach import Reach
from ..model.whole import WholeModel
from ..options import Options
from ..physics.solution import Solution
from ..problem import Problem
from .dearest_first import Case, DearestFirst

# The first cap is this share above the bound, or else just short of the cheapest purchase.
_FIRST_STEP, _JUST_SHORT = 0.025, 0.999
# Each step is so many times the last. The work grows much faster than the cap.
_GROWTH = 2.5
# What is tried before a cap is given up: cases, solves of each, and branch-and-bound nodes in each.
_MOST_CASES, _MOST_SOLVES, _MOST_NODES = 6, 4, 500
# How far apart tangents are, as a share of the flow.
_SPACING = 0.02


class Spending:
    """Lower bounds on the cost of one stage, in a problem in which no cost is negative."""

    def __init__(
        self, reach: Reach, stage: int, options: Options, clock: Clock, known: Solution | None
    ) -> None:
        self._problem, self._stage = reach.problem, stage
        self._options, self._clock, self._known = options, clock, known
        relaxation = CapacityModel(reach, stage, options, clock)
        if known is not None:
            relaxation.touch(known)
        self._tree, self._bound = DearestFirst(relaxation), 0.0

    def for_capacity(self) -> Iterator[float]:
        """What it takes to carry the power."""
        for bound in self._tree.bounds():
            self._bound = max(self._bound, bound)
            yield self._bound

    def beyond_caps(self, largest_model: int) -> Iterator[float]:
        """Caps on the cost under which the whole model has no solution. Each is a bound.

        A cap just above what capacity takes leaves few variants, so that the model is small and its
        ranges are narrow. From a bound of 0, the first asks whether switching alone will do.
        """
        price = self._problem.prices.owning[self._stage]
        if not price.any():
            return
        step = max(_FIRST_STEP * self._bound, _JUST_SHORT * price[price > 0].min() - self._bound)
        while (cap := self._bound + step) < np.inf:
            cases = self._tree.cases(cap)
            if len(cases) > _MOST_CASES or not all(
                self._has_no_solution(case, cap, largest_model) for case in cases
            ):
                return
            yield cap
            step *= _GROWTH

    def _has_no_solution(self, case: Case, cap: float, largest_model: int) -> bool:
        problem = _with_only(self._problem, case.affordable)
        if case.affordable.all() or problem.size > largest_model * len(problem.stages):
            return False
        whole = WholeModel(Reach(problem), [self._stage], self._options, self._clock)
        whole.add_ceilings()
        if self._known is not None:
            trees = np.where(self._known.decisions.variant == NONE, NONE, problem.plain)
            whole.touch(Solution(problem, problem.nothing_bought(trees)), _SPACING)
        model = whole.model
        for j in np.flatnonzero(~case.affordable).tolist():
            model.invest.owned[self._stage, j].fix(0)
        # Where purchases and open points leave no choice, more binaries only slow the presolve.
        for k in (problem.branches.variants[branch] for branch in whole.reach.of_branch):
            if len({tuple(problem.variants.purchases[x]) for x in k}) == len(k):
                for x in k:
                    model.equip.use[self._stage, x].domain = pyo.UnitInterval
        model.case = pyo.ConstraintList()
        model.case.add(model.cost.expr <= cap / problem.cost_unit)
        for options in case.owned:
            model.case.add(sum(model.invest.owned[self._stage, j] for j in options) == 1)
        for _ in range(_MOST_SOLVES):
            # Any solution will do.
            outcome = whole.solver.solve(1.0, node_limit=_MOST_NODES, is_easy=True, probes=False)
            if not outcome.found:
                return outcome.status == "infeasible"
            whole.forbid_rings(rings := find_rings(model, whole.reach))
            if not (whole.flow.cut_off(_SPACING) or rings):
                break
        return False


def _with_only(problem: Problem, purchases: np.ndarray) -> Problem:
    """Without the variants that need other purchases, but for each branch's plainest."""
    is_kept = problem.needs @ ~purchases == 0
    is_kept[problem.plain] = True
    kept, old = np.flatnonzero(is_kept), problem.variants
    variants = Variants(
        branch=old.branch[kept],
        settings=[old.settings[k] for k in kept],
        nameplate=old.nameplate[kept],
        upkeep=old.upkeep[kept],
        changes=old.changes[kept],
        equivalents=Equivalents(*(x[kept] for x in old.equivalents)),
        rated=[old.rated[k] for k in kept],
        regulation=Regulation(*(x[kept] for x in old.regulation)),
        survivors={},
    )
    before, present = np.append(0, is_kept.cumsum()), problem.branches.present
    branches = replace(
        problem.branches,
        variants=[range(before[x.start], before[x.stop]) for x in problem.branches.variants],
        present=np.where((present != NONE) & is_kept[present], before[present], NONE),
    )
    terms = {name: replace(x, in_use=x.in_use[:, kept]) for name, x in problem.cost_terms.items()}
    return replace(problem, branches=branches, variants=variants, cost_terms=terms)
