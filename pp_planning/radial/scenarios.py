"""One plan for several futures, and what it is measured against."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.clock import Clock
from ..inputs.phasing import has_phases
from ..inputs.scenarios import read_scenarios, scenario_net
from ..results.plan import Plan
from ..results.scenarios import combined
from .checks.check import Check
from .checks.checks import Checks
from .checks.scenarios import ScenarioChecks
from .diagnosis import raise_if_unmendable
from .given import Given
from .joining import side_by_side
from .measures.measure import Measure
from .options import Options
from .physics.solution import Solution, better
from .planning import plan_radial, with_bound
from .problem import Problem
from .purchasing import Requirement
from .rounds import Rounds
from .search.preparing import prepare
from .search.search import Search
from .write_up import written_up

# The searches for comparison end after so many idle steps.
_MOST_IDLE = 5
# Their shares of the time that is left: all the plans with foresight, and each of the two others.
_FOR_FORESIGHT, _FOR_A_RIVAL = 0.3, 0.15


def plan_scenarios(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options,
    start: Given | None = None,
    further: Sequence[Check] = (),
) -> Plan:
    """As `plan_radial`, for a net with scenarios."""
    net, shares = copy.deepcopy(net), read_scenarios(net)
    if len(shares) == 1:
        plan = plan_radial(
            scenario_net(net, shares), measures, settings, clock, options, start, further
        )
        same = {"mean": plan.total_cost, "highest": plan.total_cost}
        whole = combined(
            net, dict.fromkeys(shares, plan), [0.0], same, len(plan.stages), plan.notes
        )
        whole.lower_bound = plan.lower_bound
        return whole
    checks = ScenarioChecks(net, measures, settings, further)
    with clock.paused():
        prepare(checks.reading.problem)
    rounds, first = Rounds(checks, replace(options, first_only=True), clock), None
    for part in checks.parts:
        raise_if_unmendable(part.reading)
    if not checks.knows_all_states:  # A first plan teaches the problem its steps and margins.
        first = rounds.run()
    with clock.reserving(rounds.check_s):
        side = clock.part(clock.remaining_s - (rounds.check_s if first is None else 0.0))
    quick = replace(options, most_idle=_MOST_IDLE)
    checks.problem()  # It makes each scenario's own.
    alone, for_alone = list[Solution](), side.part(_FOR_FORESIGHT * side.remaining_s)
    for n, own in enumerate(checks.problems):
        time = for_alone.part(for_alone.remaining_s / (len(shares) + 1 - n))
        alone.append(_searched(own, quick, time, alone[-1] if alone else None))
    mean = Checks(scenario_net(net, shares), measures, settings, like=checks.reading).problem()
    highest = max(alone, key=lambda x: (x.spent, x.problem.nodes.load.max()))
    guides = {"mean": _searched(mean, quick, for_alone, highest), "highest": highest}
    shared = int(
        (checks.tree.decision.reshape(len(shares), -1) < len(mean.stages)).all(axis=0).sum()
    )
    rivals = {
        name: _following(x, shared, alone, quick, side.part(_FOR_A_RIVAL * side.remaining_s))
        for name, x in guides.items()
    }
    least = np.min([[*map(_cost, x)] for x in (alone, *rivals.values())], axis=0)
    if settings.get("risk") == "regret" and np.isfinite(least).all():
        checks.with_foresight = least
    problem = checks.problem()
    starts = [
        Search(problem, quick, clock).on_trees_of(side_by_side(problem, x))
        for x in (alone, *rivals.values())
    ]
    rounds = Rounds(
        checks,
        options,
        clock,
        better(*starts),
        first and replace(first, cost=np.finfo(float).max),
    )
    found = rounds.run()
    plans = {
        name: written_up(x, y, clock)
        for name, x, y in zip(shares, checks.parts, found.parts, strict=True)
    }
    costs = np.array([x.solution.cost for x in found.parts])
    # The model's differences are added to pandapower's costs.
    exact = np.dot(list(shares.values()), [x.total_cost for x in plans.values()])
    offset = exact - np.dot(list(shares.values()), costs)
    others = {
        name: np.dot(list(shares.values()), [*map(_cost, x)]) + offset for name, x in rivals.items()
    }
    notes = list(dict.fromkeys(x for plan in plans.values() for x in plan.notes))
    regrets = np.maximum(costs - least, 0.0).tolist()
    if checks.scope["unbalanced"] and has_phases(net):
        # The plans for comparison are the balanced equivalent's, and need not hold.
        whole = combined(net, plans, None, {}, shared, notes)
    else:
        whole = combined(net, plans, regrets, others, shared, notes)
    whole.runtime_s = clock.elapsed_s
    if problem.regret:
        rounds.bound, rounds.notes = None, []
        problem = replace(problem, regret=None)
    return with_bound(whole, rounds, checks.doubts, problem, options)


def _searched(problem: Problem, options: Options, clock: Clock, start: Solution | None) -> Solution:
    search = Search(problem, options, clock)
    search.start(start)
    search.run()
    return search.best or Solution(problem, problem.as_today())


def _cost(solution: Solution) -> float:
    return solution.cost if solution.valid else np.inf


def _following(
    guide: Solution, shared: int, alone: list[Solution], options: Options, clock: Clock
) -> list[Solution]:
    """The best that can follow in each scenario, once the guide's first purchases are made."""
    owned, found = guide.decisions.owned[:shared], []
    bought = np.argwhere(guide.problem.states.bought(guide.decisions.owned)[:shared]).tolist()
    for n, own in enumerate(alone):
        problem = own.problem.normal or own.problem
        pinned = replace(
            problem,
            required=(*problem.required, *(Requirement(t, (j,)) for t, j in bought)),
            forbidden=(*problem.forbidden, *((t, j) for t, j in np.argwhere(~owned).tolist())),
        )
        is_same = (own.decisions.owned[:shared] == owned).all()
        time = clock.part(clock.remaining_s / (len(alone) - n))
        found.append(own if is_same else _searched(pinned, options, time, guide))
    return found
