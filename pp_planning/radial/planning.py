"""From a checked net to a confirmed `Plan`: read, optimise, confirm by pandapower, write up."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.clock import Clock
from ..results.plan import Plan
from ..validation.validate import validate_nets
from .checks.check import Check, Checked
from .checks.checks import Checks
from .diagnosis import no_plan, raise_if_unmendable
from .given import Given
from .measures.measure import Measure, Reading
from .options import Options
from .physics.solution import Solution
from .problem import Problem
from .proof.published import solve_published
from .rounds import Rounds
from .search.preparing import prepare
from .search.search import Search
from .write_up import written_up
from .writing import state_nets


def plan_radial(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options | None = None,
    start: Given | None = None,
    further: Sequence[Check] = (),
) -> Plan:
    """The least-cost plan for a net that has passed `check_study` and `unmodelled_faults`.

    ``settings`` needs ``interest_rate``; the limits, ``gap``, ``solver``, ``seed`` and the other
    settings of expansion are heeded where they are given. The search begins at ``start``.
    """
    options = options or Options.from_settings(settings)
    checks = Checks(copy.deepcopy(net), measures, settings, further)
    with clock.paused():
        prepare(problem := checks.reading.problem)
    first = Solution(problem, start.decisions(checks.reading)) if start else None
    rounds = Rounds(checks, options, clock, first)
    found = (
        rounds.run()
        if options.physics == "ac"
        else _published(checks.reading, rounds, options, clock)
    )
    return with_bound(written_up(checks, found, clock), rounds, checks.doubts, problem, options)


def _published(reading: Reading, rounds: Rounds, options: Options, clock: Clock) -> Checked:
    raise_if_unmendable(reading)
    problem = reading.problem
    with clock.reserving(rounds.check_s):
        decisions, rounds.bound = solve_published(problem, options, clock)
    if decisions is None:
        raise no_plan(Search(problem, options, clock).start(), rounds.bound == np.inf, clock)
    validation = validate_nets(nets := state_nets(reading, decisions), reading.limits)
    return Checked(reading, Solution(problem, decisions), nets=nets, validation=validation)


def with_bound(
    plan: Plan, rounds: Rounds, doubts: list[str], problem: Problem, options: Options
) -> Plan:
    notes = [*rounds.notes, *(f"No bound is proved: {doubt}." for doubt in doubts[:1])]
    bound, total = rounds.bound, plan.total_cost
    if doubts or bound is None:
        bound = problem.least_cost
    if bound is not None and bound > total:
        # Tolerances can put a plan a hair below its bound. Beyond that it is no bound.
        bound = total if bound - total <= options.allowance(total) else None
        if bound is None:
            notes.append("No bound is given: pandapower prices the plan below the model's.")
    plan.lower_bound, plan.notes, plan.settings["gap"] = bound, notes + plan.notes, options.gap
    return plan
