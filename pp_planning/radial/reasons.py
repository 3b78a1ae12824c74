"""Why each purchase is made: what breaks without it, or what it saves."""

from dataclasses import replace

import numpy as np

from ..core.clock import Clock
from ..grid.arrays import NONE
from .measures.measure import Reading
from .parts import part_around
from .physics.limits import LIMITS
from .physics.solution import Solution
from .problem import Decisions

# Beyond the time limit, finding reasons may take this long. Then the rest go without.
_GRACE_S = 0.5
_NOT_FOUND = "no reason was sought, for lack of time"


def reasons(solution: Solution, reading: Reading, clock: Clock) -> dict[int, str]:
    """By purchase. Each is taken out of the plan alone, and all else stays as it is."""
    problem, found = solution.problem, {}
    bought = np.argwhere(solution.decisions.bought).tolist()
    for stage, j in bought:
        needing = [x for _, x in bought if problem.purchases[x].needs == j]
        if needing:
            found[j] = f"needed for trafo {problem.purchases[needing[0]].index}"
        elif clock.elapsed_s > clock.time_limit_s + _GRACE_S:
            found[j] = _NOT_FOUND
        else:
            found[j] = _reason(*part_around(solution, j), stage, reading)
    return found


def _reason(solution: Solution, j: int, stage: int, reading: Reading) -> str:
    problem = solution.problem
    without = Solution(problem, _without(solution, j))
    is_lost = solution.flow.live & ~without.flow.live
    is_lost &= problem.nodes.required[problem.states.stage] & (problem.nodes.low_bus != NONE)
    if is_lost.any():
        s = int(is_lost.any(axis=1).argmax())
        node = np.where(is_lost[s], problem.nodes.consumed[s], -1).argmax()
        return f"bus {problem.nodes.low_bus[node]} without supply{_when(without, s)}"
    if not without.flow.converged.all():
        return f"voltage collapse{_when(without, int(without.flow.converged.argmin()))}"
    if without.violations:
        first = min(problem.states.stage[x.state] for x in without.violations)
        early = {
            x: excess
            for x, excess in without.violations.items()
            if problem.states.stage[x.state] == first
        }
        kind, s, at = max(early, key=early.__getitem__)
        at = at if LIMITS[kind].at_nodes else without.flow.fed[s, at]
        element, index, value, _ = LIMITS[kind].describe(without.flow, s, at)
        amount = (
            f"{value:.3f} pu" if LIMITS[kind].at_nodes else f"{value:.{0 if value > 101 else 1}f} %"
        )
        return f"{element} {index} at {amount}{_when(without, s)}"
    if any(j == x for _, x in problem.standing_by):
        return "restores supply sooner after a fault"
    if (saving := without.cost - solution.cost) > 1e-9 * abs(solution.cost):
        return f"saves {saving:,.0f} more than it costs"
    return "needed under controllers, on a phase, or by a constraint of yours"


def _without(solution: Solution, j: int) -> Decisions:
    """Each branch that needs the purchase gets the nearest variant that does not, or is open."""
    problem, decisions = solution.problem, solution.decisions
    variants, variant, owned = problem.variants, decisions.variant.copy(), decisions.owned.copy()
    owned[:, j] = False
    for k in (
        k for k in np.unique(variant[variant != NONE]).tolist() if j in variants.purchases[k]
    ):
        rest = [x for x in variants.purchases[k] if x != j]
        others = [
            x
            for x in problem.branches.variants[variants.branch[k]]
            if variants.purchases[x] == rest
        ]
        nearest = min(
            others,
            key=lambda x: (
                abs(variants.tapping[x][0] - variants.tapping[k][0]),
                variants.changes[x],
            ),
            default=NONE,
        )
        variant[variant == k] = nearest
    output = decisions.output * (problem.injections.purchase != j)
    return replace(decisions, variant=variant, owned=owned, output=output)


def _when(solution: Solution, s: int) -> str:
    states = solution.problem.states
    text = f" in {states.years[states.stage[s]]}" * (len(states.years) > 1 or states.years != [1])
    text += f" ({states.level[s]})" * (len(set(states.level)) > 1)
    if (fault := states.contingency(states.switching[s])) is not None:
        text += f" after the outage of {fault.element} {fault.index}"
    return text
