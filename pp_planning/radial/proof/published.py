"""Solving under the published physics: one MILP, started from trees that are known to be radial."""

from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..model.radiality import find_rings
from ..model.reach import Reach
from ..model.whole import WholeModel
from ..options import Options
from ..problem import Problem
from ..search.search import Search
from ..terms import Decisions

# Enough to equip given trees well.
_START_NODES = 200


def solve_published(
    problem: Problem, options: Options, clock: Clock
) -> tuple[Decisions | None, float | None]:
    """The best decisions and the bound, which is infinite if the model has no solution."""
    whole = WholeModel(Reach(problem), problem.stages, options, clock)
    unit = problem.cost_unit
    best, cost, bound = None, np.inf, None
    search = Search(problem, replace(options, hook=None), clock.part(clock.remaining_s))
    if options.method == "auto" and search.start():
        search.run(most_idle=1)
        trees = search.known[0].decisions.variant
        shut = [
            x
            for (t, k), x in whole.model.equip.use.items()
            if trees[t, problem.variants.branch[k]] == NONE
        ]
        for use in shut:
            use.fix(0)
        outcome = whole.solver.solve(options.gap, node_limit=_START_NODES)
        if outcome.objective is not None:
            best, cost = whole.read(), outcome.objective * unit
            clock.report(cost=cost)
        for use in shut:
            use.unfix()
    while True:
        if best is not None:
            whole.offer_start(best)
        outcome = whole.solver.solve(
            options.gap,
            warm_start=best is not None,
            on_bound=lambda x: clock.report(bound=x * unit),
        )
        if outcome.status == "infeasible":
            return None, np.inf
        bound = bound if outcome.bound is None else outcome.bound * unit
        if outcome.objective is None:
            return best, bound
        if not (rings := find_rings(whole.model, whole.reach)):
            clock.report(outcome.objective * unit, bound)
            return whole.read() if outcome.objective * unit <= cost else best, bound
        whole.forbid_rings(rings)
