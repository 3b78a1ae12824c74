"""From a plan of the balanced equivalent to the cheapest that is found on the phases themselves."""

import time
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...inputs.phasing import has_phases
from ..checks.check import Checked
from ..checks.checks import Checks
from ..checks.scenarios import ScenarioChecks
from ..measures.measure import Reading
from ..options import Options
from ..physics.solution import Solution
from ..reasons import when
from ..terms import Decisions
from .evaluator import Evaluator
from .moves import Choice, Moves
from .search import PhaseSearch

_MOST_ROUNDS = 16
# In checks, the time that is kept to confirm a plan and to write it up.
_KEPT = 3.0
# A better plan may fail in a state that the search lacks, and then needs time to be mended.
_SEARCH_SHARE = 0.75


class ByPhase:
    """Quick rounds lead to a plan that passes all checks, and a long one looks for a better.

    Outputs stay as in the start. So do its purchases, unless they grow, where they may serve more
    than the power flows.
    """

    def __init__(self, checks: Checks, start: Solution, options: Options, check_s: float) -> None:
        self._checks, self._start, self._options, self._check_s = checks, start, options, check_s
        self._readings: list[Reading] = []
        self.last: Checked | None = None

    def run(self, best: Checked | None, clock: Clock) -> Checked | None:
        """The cheapest plan that has passed, which may be ``best``."""
        checks, (variant, owned, _) = (
            self._checks,
            vars(self._start.in_normal_states.decisions).values(),
        )
        plan, is_quick, has_searched = Choice(variant, owned), best is None, False
        for failures in range(_MOST_ROUNDS):
            if clock.expired or not (self._is_current() or self._prepare(best is not None)):
                break
            search, seconds = self._search, clock.remaining_s
            if not is_quick:
                seconds = (seconds - _KEPT * self._check_s) * (
                    1.0 if self._is_exact() else _SEARCH_SHARE
                )
            is_free = not (failures and is_quick) and (self._moves.switches or not failures)
            starts = [plan, *(self._from_today() if is_free else ())]
            search.run(starts, clock.part(seconds), is_quick)
            has_searched |= not is_quick
            if (found := search.best or (None if best else search.nearest)) is None:
                break
            plan, solution = (
                found.plan,
                _with_outages(search.decisions(found.plan), self._start, checks),
            )
            if best is None or solution.in_normal_states.key != best.solution.in_normal_states.key:
                started, self.last = time.monotonic(), checks.check(solution, clock.part(np.inf))
                self._check_s = time.monotonic() - started
                if not self.last.has_passed:
                    if found.violation or not self._learn(self.last, failures):
                        break
                    is_quick = True
                    continue
                best = min(best or self.last, self.last, key=lambda x: x.cost)
                clock.report(best.cost)
            if has_searched or self._options.first_only:
                break
            is_quick = False
        return best

    def _is_current(self) -> bool:
        """A check that adds time steps reads the problem again."""
        return [*map(id, self._readings)] == [id(x.reading) for x in self._checks.each]

    def _is_exact(self) -> bool:
        """Whether the search sees all that the checks do."""
        checks = self._checks
        return not (checks.year or checks.has_outages or checks.has_other_needs) and has_phases(
            checks.reading.net
        )

    def _prepare(self, has_passed: bool) -> bool:
        """False if there are new states, for which no outputs are known."""
        checks, whole = self._checks, self._checks.problem()
        problem, first = whole.normal or whole, self._start.in_normal_states.decisions
        if first.output.shape != problem.injections.available.shape:
            if self._start.has_output:
                return False
            first = problem.idle(first.variant, first.owned)
        self._readings = [x.reading for x in checks.each]
        self._evaluators = _evaluators(checks, Solution(problem, first))
        self._keeps = checks.has_other_needs or (checks.has_outages and has_passed)
        kept = first.owned * self._keeps
        self._moves = Moves(checks.reading, problem, kept, not (self._keeps and has_passed))
        self._search = PhaseSearch(
            problem, self._evaluators, self._moves, first.output, self._options.seed
        )
        return True

    def _from_today(self) -> list[Choice]:
        """With what must stay, if today's trees feed as much."""
        problem, first = self._moves.problem, self._start.in_normal_states.decisions
        today, setting = (
            problem.as_today(),
            problem.injections.purchase[~problem.injections.is_fixed],
        )
        if (today.variant != NONE).sum() < (first.variant != NONE).sum():
            return []
        is_kept = np.isin(np.arange(len(problem.purchases)), setting) | self._keeps
        owned = first.owned if self._keeps else today.owned | (first.owned & is_kept)
        found = self._moves.fitted(
            Choice(today.variant, today.owned), Choice(today.variant.copy(), owned), []
        )
        return [found] if found else []

    def _learn(self, found: Checked, failures: int) -> bool:
        pairs = list(zip(self._evaluators, found.parts or [found], strict=False))
        own = [
            x.learn(y.solution.in_normal_states.decisions, y.violations, failures) for x, y in pairs
        ]
        if sum(x.learn_outages(y) for x, y in pairs):  # Their switchings need these trees.
            self._moves.switches, own = False, [True]
        return any(own) or not self._is_current()


def _evaluators(checks: Checks, solution: Solution) -> list[Evaluator]:
    own = checks.split(solution) if isinstance(checks, ScenarioChecks) else [solution]
    return [Evaluator(x.reading, y.decisions, x) for x, y in zip(checks.each, own, strict=True)]


def _with_outages(decisions: Decisions, start: Solution, checks: Checks) -> Solution:
    """With the restorations of ``start``, unless the problem has other states by now."""
    problem, count = checks.problem(), len(decisions.variant)
    if len(problem.states) != len(start.in_normal_states.problem.states):
        return Solution(problem, decisions)
    problem = start.problem
    variant = problem.following(np.vstack([decisions.variant, start.decisions.variant[count:]]))
    output = np.vstack([decisions.output, start.decisions.output[len(decisions.output) :]])
    return Solution(problem, replace(decisions, variant=variant, output=output))


def reasons_by_phase(checks: Checks, found: Checked, clock: Clock) -> dict[int, str]:
    """For each purchase without which a phase breaks a limit, the worst of the first stage."""
    solution, reading = found.solution.in_normal_states, found.reading
    problem, decisions = solution.problem, solution.decisions
    evaluator, plan = (
        Evaluator(reading, decisions, checks),
        Choice(decisions.variant, decisions.owned),
    )
    moves, reasons = (
        Moves(reading, problem, np.zeros_like(decisions.owned), False),
        dict[int, str](),
    )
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
                reasons[j] += " after an outage" * flows[s].is_outage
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
