"""Why each purchase is made: what breaks without it, or what it saves."""

from collections.abc import Mapping

import numpy as np

from ..core.clock import Clock
from ..grid.arrays import NONE
from .parts import as_parts
from .physics.limits import LIMITS
from .physics.solution import Solution
from .search.chain import with_outages_failing
from .search.needless_changes import without_purchase

# Finding reasons may take this long beyond the time limit, and after Ctrl-C. The rest go without.
_GRACE_S, _INTERRUPTED_S = 0.5, 3.0
_NOT_FOUND = "no reason was sought, for lack of time"


def time_for_reasons(clock: Clock) -> Clock:
    left_s = clock.time_limit_s + _GRACE_S - clock.elapsed_s
    return Clock(min(left_s, _INTERRUPTED_S) if clock.interrupted else left_s)


def reasons(solution: Solution, clock: Clock, known: Mapping[int, str]) -> dict[int, str]:
    """By purchase. Each is taken out alone, or with its route, and all else stays as it is."""
    found, whole, required = {}, solution.problem, dict(known)
    for t, options in whole.required:
        by = f", by {whole.states.years[t]}" * (len(whole.stages) > 1)
        for j in options:
            in_route = f"required, as a section of route {whole.purchases[j].route}"
            required |= {x: required.get(x, in_route) for x in whole.bundles.get(j, ())}
            required[j] = f"required by the planner{by}"
    for part, purchases in as_parts(solution):
        problem, bought = part.problem, np.flatnonzero(part.decisions.ever_owned).tolist()
        for j in (j for j in bought if purchases[j] != NONE):
            if (text := required.get(purchases[j])) is not None:
                found[purchases[j]] = text
            elif needing := [x for x in bought if problem.purchases[x].needs == j]:
                found[purchases[j]] = f"needed for trafo {problem.purchases[needing[0]].index}"
            elif clock.expired:
                found[purchases[j]] = _NOT_FOUND
            else:
                found[purchases[j]] = _reason(part, j)
    return found


def _reason(solution: Solution, j: int) -> str:
    problem = solution.problem
    without = Solution(problem, without_purchase(solution, j))
    is_lost = solution.flow.live & ~without.flow.live
    is_lost &= problem.nodes.required[problem.states.stage] & (problem.nodes.low_bus != NONE)
    if is_lost.any():
        s = int(is_lost.any(axis=1).argmax())
        node = np.where(is_lost[s], problem.nodes.consumed[s], -1).argmax()
        return f"bus {problem.nodes.low_bus[node]} without supply{when(without, s)}"
    if (solution.flow.converged & ~without.flow.converged).any():
        return f"voltage collapse{when(without, int(without.flow.converged.argmin()))}"
    worse = {
        x: y for x, y in without.violations.items() if y > solution.violations.get(x, 0) * 1.01
    }
    if worse:
        first = min(problem.states.stage[x.state] for x in worse)
        early = {x: excess for x, excess in worse.items() if problem.states.stage[x.state] == first}
        kind, s, at = max(early, key=early.__getitem__)
        at = at if LIMITS[kind].at_nodes else without.flow.fed[s, at]
        element, index, value, _ = LIMITS[kind].describe(without.flow, s, at)
        unit = "pu" if element == "bus" else "Mvar" if kind.endswith("_q") else "MW"
        percent = f"{value:.{0 if value > 101 else 1}f} %"
        amount = f"{value:.3f} {unit}" if LIMITS[kind].at_nodes else percent
        return f"{element} {index} at {amount}{when(without, s)}"
    for t, case, node in np.argwhere(without.fault_excess > solution.fault_excess):
        too = "high" if not case else "low"
        return f"fault current too {too} at bus {problem.nodes.low_bus[node]}{_in(without, t)}"
    for _, node in np.argwhere(without.lacks_phases):
        return f"bus {problem.nodes.low_bus[node]} lacks a phase"
    if without.unrestored:
        return f"keeps supply{when(without, problem.states.of_switching(without.unrestored[0])[0])}"
    if problem.security and (wider := with_outages_failing(solution, without)):
        return _reason(wider, j)
    if any(j == x for _, x in problem.standing_by):
        return "restores supply sooner after a fault"
    if (
        problem.projects(without.decisions.owned).sum()
        > problem.projects(solution.decisions.owned).sum()
    ):
        return "joins two projects into one"
    if (saving := without.cost - solution.cost) > 1e-9 * abs(solution.cost):
        return f"saves {saving:,.0f} more than it costs"
    return "none found in the levels planned for; a check or a constraint of yours may need it"


def _in(solution: Solution, t: int) -> str:
    years = solution.problem.states.years
    return f" in {years[t]}" * (years != [1])


def when(solution: Solution, s: int) -> str:
    states = solution.problem.states
    text = _in(solution, states.stage[s])
    level = f"step {x}" if (x := states.level[s])[:1].isdigit() else x
    text += f" ({level})" * (len(set(states.level)) > 1)
    if (fault := states.contingency(states.switching[s])) is not None:
        text += f" after the outage of {fault.element} {fault.index}"
    return text
