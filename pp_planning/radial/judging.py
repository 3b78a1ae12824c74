"""Pricing and checking a given plan, valid or not."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.clock import NO_LIMIT, Clock
from ..grid.arrays import NONE
from ..results.plan import Plan
from ..validation.verdict import violation_table
from .checks.checks import Checks
from .diagnosis import overspending
from .given import Given
from .measures.measure import Measure
from .options import Options
from .physics.solution import Solution, better
from .problem import Problem
from .purchasing import Requirement
from .search.preparing import prepare
from .search.search import Search
from .search.sizing import Sizer
from .write_up import written_up

# Set points are sought again after so many checks at most.
_MOST_ROUNDS = 4


def judge_radial(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options,
    given: Given,
) -> Plan:
    """Its purchases and switching stay. Outputs and set points that it leaves open are set."""
    checks = Checks(copy.deepcopy(net), measures, settings)
    variant, owned, _ = vars(given.decisions(checks.reading)).values()
    is_free = not given.set_points and owned[-1, checks.reading.problem.is_regulator].any()
    is_free |= bool(settings.get("taps")) and not given.taps
    if settings.get("n_minus_1"):
        with clock.paused():
            prepare(checks.reading.problem)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        problem = pinned(checks.problem(), owned)
        solution = Solution(problem, problem.idle(variant, owned))
        if can_act := is_free or solution.has_output:
            solution = _operated(solution, options, clock, is_free)
        is_last = not (can_act and rounds_left and solution.valid) or clock.expired
        found = checks.check(solution, NO_LIMIT, to_the_end=is_last)
        if is_last or found.has_passed:
            break
    whole = checks.reading.problem
    found.add(violation_table(list(overspending(whole, owned))))
    unpinned = replace(solution.problem, required=whole.required, forbidden=())
    found.solution = Solution(unpinned, solution.decisions)
    plan = written_up(checks, found, clock)
    further = found.violations[~found.violations.kind.isin(plan.validation.violations.kind)]
    plan.validation = plan.validation.with_violations(further)
    return as_judged(plan)


def as_judged(plan: Plan) -> Plan:
    plan.investments["reason"] = plan.investments.reason.mask(
        plan.investments.reason.str.startswith("none found"), "no limit in the load levels needs it"
    )
    if not plan.validation.converged:
        plan.notes.append("Where the power flow has no solution, the cost leaves out the losses.")
    if not plan.validation.ok:
        plan.tables["broken_limits"] = _by_year(plan)
    return plan


def pinned(problem: Problem, owned: np.ndarray) -> Problem:
    """Just these purchases, whatever the net's own rules and budgets say."""
    bought = np.argwhere(problem.states.bought(owned)).tolist()
    return replace(
        problem,
        purchases=[replace(x, route=None) if x.route else x for x in problem.purchases],
        required=tuple(Requirement(t, (j,)) for t, j in bought),
        forbidden=tuple((t, j) for t, j in np.argwhere(~owned).tolist()),
        budget=np.full(len(owned), np.inf),
    )


def _operated(start: Solution, options: Options, clock: Clock, is_free: bool) -> Solution:
    sizer, stages = Sizer(options, clock), len(start.problem.stages)
    found = [best := sizer.dispatch(start)]
    if start.problem.security:
        found.insert(0, Search(start.problem, options, clock).on_trees_of(best) or best)
    elif is_free or not best.valid:
        found.append(sizer.size(best) or best)
    is_open = start.decisions.variant == NONE
    found = [x for x in found if ((x.decisions.variant[:stages] == NONE) == is_open).all()]
    if start.problem.security and found[0].valid:
        return found[0]
    return better(*(x.in_normal_states for x in found)) or start


def _by_year(plan: Plan) -> pd.DataFrame:
    """For each stage and kind of limit: at how many places it is broken, and the worst of them."""
    table = plan.validation.violations
    table = table.assign(excess=abs(table.value - table.limit)).sort_values(
        "excess", ascending=False
    )
    table = table.drop_duplicates(["stage", "kind", "element", "index"])
    table["places"] = table.groupby(["stage", "kind"], dropna=False).kind.transform("size")
    table = table.drop_duplicates(["stage", "kind"]).sort_values(
        ["stage", "kind"], ignore_index=True
    )
    return table[["stage", "kind", "places", "element", "index", "value", "limit"]]
