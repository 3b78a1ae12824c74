"""From a plan of the balanced equivalent to the cheapest that is found on the phases themselves."""

import time
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..checks.check import Checked
from ..checks.checks import Checks
from ..checks.scenarios import ScenarioChecks
from ..options import Options
from ..physics.solution import Solution
from ..reasons import when
from ..terms import Decisions
from .evaluator import Evaluator
from .moves import Choice, Moves
from .search import PhaseSearch

_MOST_ROUNDS = 12
# In checks, the time that is kept to confirm a plan, and to mend it once.
_KEPT = 2.2


def planned_by_phase(
    checks: Checks,
    start: Solution,
    has_passed: bool,
    options: Options,
    clock: Clock,
    check_s: float,
) -> Checked | None:
    """The last plan that was checked, if any was found that may be better.

    Outputs stay as in ``start``. So do its purchases where they may serve more than a power flow.
    """
    found, search, readings = None, None, []
    plan = Choice(
        *(x[: len(start.problem.stages)] for x in (start.decisions.variant, start.decisions.owned))
    )
    for failures in range(_MOST_ROUNDS):
        if readings != (readings := [id(x.reading) for x in checks.each]):
            whole = checks.problem()
            problem, first = whole.normal or whole, start.in_normal_states.decisions
            if first.output.shape != problem.injections.available.shape:
                if start.has_output:  # The checks have added states, for which none is known.
                    return found
                first = problem.idle(*plan)
            evaluators = _evaluators(checks, Solution(problem, first))
            kept = problem.injections.purchase[~problem.injections.is_fixed]
            kept = (
                np.flatnonzero(first.ever_owned) if checks.has_further_needs else kept[kept != NONE]
            )
            moves = Moves(checks.reading, problem, kept, not checks.has_further_needs)
            search = PhaseSearch(problem, evaluators, moves, first.output, options.seed)
        assert search is not None
        today = problem.as_today()
        starts = [plan]
        if not len(kept) and (today.variant != NONE).sum() >= (plan.variant != NONE).sum():
            starts.append(Choice(today.variant, today.owned))
        kept_s = min((_KEPT if not failures else _KEPT / 2) * check_s, clock.remaining_s / 2)
        search.run(
            starts[: 1 if failures else 2],
            clock.part(clock.remaining_s - kept_s),
            options.first_only,
        )
        if (best := search.best or (None if has_passed else search.nearest)) is None:
            return found
        if has_passed and all((x == y).all() for x, y in zip(best.plan, plan, strict=True)):
            return found
        plan, started = best.plan, time.monotonic()
        solution = _with_outages(search.decisions(plan), start, checks)
        found, check_s = checks.check(solution, clock.part(np.inf)), time.monotonic() - started
        if found.has_passed or best.violation or clock.expired:
            return found
        parts = zip(evaluators, found.parts or [found], strict=False)
        has_learnt = [
            x.learn(y.solution.in_normal_states.decisions, y.violations, failures) for x, y in parts
        ]
        if not any(has_learnt) and readings == [id(x.reading) for x in checks.each]:
            return found
    return found


def _evaluators(checks: Checks, solution: Solution) -> list[Evaluator]:
    own = checks.split(solution) if isinstance(checks, ScenarioChecks) else [solution]
    return [Evaluator(x.reading, y.decisions) for x, y in zip(checks.each, own, strict=True)]


def _with_outages(decisions: Decisions, start: Solution, checks: Checks) -> Solution:
    """With the restorations of ``start``, unless the problem has other states by now."""
    problem, count = checks.problem(), len(decisions.variant)
    if len(problem.states) != len(start.in_normal_states.problem.states):
        return Solution(problem, decisions)
    problem = start.problem
    variant = problem.following(np.vstack([decisions.variant, start.decisions.variant[count:]]))
    output = np.vstack([decisions.output, start.decisions.output[len(decisions.output) :]])
    return Solution(problem, replace(decisions, variant=variant, output=output))


def reasons_by_phase(found: Checked, clock: Clock) -> dict[int, str]:
    """For each purchase without which a phase breaks a limit, the worst of the first stage."""
    solution, reading = found.solution.in_normal_states, found.reading
    problem, decisions = solution.problem, solution.decisions
    evaluator, plan = Evaluator(reading, decisions), Choice(decisions.variant, decisions.owned)
    moves, reasons = Moves(reading, problem, np.zeros(0, int), False), {}
    for t, j in np.argwhere(problem.states.bought(decisions.owned)).tolist():
        if (j not in moves.branch and j not in moves.at_node) or (
            other := moves.without(plan, t, j)
        ) is None:
            continue
        for u in range(t, len(problem.stages)):
            if clock.expired:
                return reasons
            states = problem.states.of_switching(u)
            flows = {s: evaluator.flow(s, other.variant[u], other.owned[u]) for s in states}
            now = {s: evaluator.flow(s, plan.variant[u], plan.owned[u]).violation for s in states}
            s = max(states, key=lambda s: flows[s].violation - now[s])
            if flows[s].violation > 1.01 * now[s]:
                reasons[j] = _in_words(evaluator.worst(flows[s])) + when(solution, s)
                break
    return reasons


def _in_words(row: dict) -> str:
    kind, value, name = row["kind"], row["value"], f"{row['element']} {row['index']}"
    if kind == "not_converged":
        return "voltage collapse"
    if kind == "unbalance":
        return f"{name} at {value:.2f} % unbalance"
    if kind == "overload":
        return f"{name} at {value:.{0 if value > 101 else 1}f} % on its worst phase"
    if kind.endswith("voltage"):
        return (
            f"{name} at {value:.3f} pu on its worst phase"
            if value > 1e-6
            else f"{name} lacks a phase"
        )
    return f"{name} at {value:.3f} {'Mvar' if kind.endswith('_q') else 'MW'}"
