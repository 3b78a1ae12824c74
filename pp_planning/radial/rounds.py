"""Optimise, check in pandapower, add what failed, and repeat."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.clock import NO_LIMIT, Clock, TimeUp
from ..core.errors import InfeasibleError, InputError, PlanningError
from ..inputs.phasing import has_phases
from ..opendss.script import circuit_faults
from ..validation.verdict import describe_violations
from .by_phase.planning import ByPhase
from .checks.check import Checked
from .checks.checks import Checks
from .diagnosis import no_plan, raise_if_unmendable
from .optimise import optimise
from .options import Options
from .physics.solution import Solution
from .reserve import Descent
from .search.needless_changes import switched_alike, without_needless_changes
from .search.search import Search

# Held back to undo needless changes: this share of the time, and at most so many seconds.
_UNDOING_SHARE, _UNDOING_S = 0.03, 5.0
# A better plan may fail in new states. So it is sought for only this share of the time, and for
# less where reliability needs a search of its own.
_SEARCH_SHARE, _SHORT_SHARE = 0.6, 0.33
# That search may take this share of the time that is left.
_DESCENT_SHARE = 0.7
# In checks, the time that is kept to improve a plan, to mend it, and to have one to fall back on.
_TO_IMPROVE, _TO_MEND, _TO_FALL_BACK = 2.2, 1.2, 3.5
# One quick check says little of the next, so the time kept for one falls only by this factor.
_CHECK_DECAY = 0.7
# A search that leaves this share of its time unused has run to its end.
_UNUSED = 0.1
# A plan that fails so often in a row is not going to be mended.
_MOST_FAILURES = 30
# Where phases are checked, the balanced equivalent gets this share of the time. It gets the second
# if it also sets outputs, or plans for more than the power flows.
_BALANCED_SHARES = 0.3, 0.6


class Rounds:
    """Quick rounds lead to a plan that passes, and a long one then looks for a better.

    A problem that has all its states from the start begins with the long one.
    """

    def __init__(
        self,
        checks: Checks,
        options: Options,
        clock: Clock,
        start: Solution | None = None,
        best: Checked | None = None,
    ) -> None:
        self._checks, self._options, self._clock, self._start = checks, options, clock, start
        self.check_s = checks.time_to_check()
        self._best, self._most_failures = best, _MOST_FAILURES
        """Any that is given is a plan to fall back on."""
        self._last: Checked | None = None
        self._has_checked_late = False
        self.bound: float | None = None
        self.notes: list[str] = []

    def run(self) -> Checked:
        """The cheapest plan that has passed all checks, or a `PlanningError`."""
        checks, clock, options = self._checks, self._clock, self._options
        if (
            not checks.scope["unbalanced"]
            or options.hook
            or any(circuit_faults(checks.reading.net))
        ):
            return self._balanced()
        needs_margins = (
            checks.has_other_needs or not checks.reading.problem.injections.is_fixed.all()
        )
        if has_phases(checks.reading.net) and not needs_margins:
            self._most_failures = 1
        share = _BALANCED_SHARES[needs_margins or (checks.has_outages and self._most_failures > 1)]
        self._clock, error = clock.part(share * clock.remaining_s), None
        try:
            self._best = self._balanced()
            clock.report(self._best.cost)
        except InputError:
            raise
        except PlanningError as raised:
            error = raised
        self._clock, best = clock, self._best
        if best and (
            options.first_only or (not checks.doubts and options.is_proved(best.cost, self.bound))
        ):
            return best
        start = (best or self._last or Checked(checks.reading, self._first())).solution
        by_phase = ByPhase(checks, start, options, self.check_s)
        if found := by_phase.run(best, clock):
            self.notes *= found is best
            return found
        if by_phase.last and (checks.doubts or not getattr(error, "proved", False)):
            self._last = by_phase.last
            raise self._unconfirmed()
        raise error or clock.out_of_time()

    def _first(self) -> Solution:
        problem = replace(self._checks.problem(), security=None)
        quick = Search(problem, replace(self._options, first_only=True), self._clock)
        return quick.start() or Solution(problem, problem.as_today())

    def _balanced(self) -> Checked:
        try:
            for part in self._checks.each:
                raise_if_unmendable(part.reading)
            self._repeat()
        except TimeUp:
            error = self._clock.out_of_time("It ran out while a plan was being checked.")
            return self._best or self._as_it_stands(error)
        except InputError:
            raise
        except PlanningError as error:
            return self._best or self._as_it_stands(error)
        return self._best or self._as_it_stands(self._unconfirmed())

    def _repeat(self) -> None:
        is_quick, failures = not self._checks.knows_all_states, 0
        while failures < self._most_failures:
            options = replace(self._options, first_only=is_quick or self._options.first_only)
            solution, has_ended = self._optimised(options, is_quick)
            last = self._last = self._checked(solution, options)
            if last.has_passed:
                assert self._best is not None
                is_proved = self._options.is_proved(self._best.cost, self.bound)
                has_ended = not is_quick and (has_ended or self._checks.knows_all_states)
                if is_proved or has_ended or self._options.first_only:
                    return
            elif not last.has_learnt:
                return
            is_quick, failures = not last.has_passed, (failures + 1) * (not last.has_passed)
            if not self._spare_s(is_quick):
                return

    def _spare_s(self, is_quick: bool) -> float:
        """Until there is a plan to fall back on, nothing is held back."""
        kept = (_TO_MEND if is_quick else _TO_IMPROVE) * (self._best is not None)
        return max(self._clock.remaining_s - kept * self.check_s, 0.0)

    def _optimised(self, options: Options, is_quick: bool) -> tuple[Solution, bool]:
        """A valid solution of the problem as it stands, and whether its search ran to its end."""
        checks, clock, problem = self._checks, self._clock, self._checks.problem()
        is_one_go = checks.knows_all_states and not is_quick
        if not checks.is_complete:
            share = _SHORT_SHARE if checks.reliability else _SEARCH_SHARE
            seconds = (1.0 if is_quick else share) * self._spare_s(is_quick)
            clock = clock.part(clock.remaining_s if is_one_go else seconds)
        # With contingencies, a bound could not show that there is no plan.
        proves = options.proves and checks.is_relaxation and not (is_quick and problem.security)
        options = replace(options, proves=proves)
        earlier = self._start if self._last is None else self._last.solution
        if is_one_go and not checks.is_complete:
            options = replace(options, goes_on=partial(self._goes_on, options, clock))
            self._has_checked_late = False
        with clock.reserving(self.check_s * is_one_go):
            with clock.reserving(min(_UNDOING_SHARE * clock.remaining_s, _UNDOING_S)):
                found = optimise(problem, options, clock, earlier)
                has_ended = clock.remaining_s > _UNUSED * clock.time_limit_s
            self.notes += [x for x in found.notes if x not in self.notes]
            if found.bound is not None:
                self.bound = max(found.bound, -np.inf if self.bound is None else self.bound)
            solution = found.solution or Search(problem, options, clock).start()
            if solution is not None and not solution.valid and checks.allows_for_phases:
                # Limits that are moved in for the phases are a guess, so `runpp_3ph` decides.
                if self._last is not None and solution.key == self._last.solution.key:
                    raise self._unconfirmed()
                return solution, has_ended
            if solution is None or not solution.valid:
                if checks.has_moved_limits and self._last and not self._clock.expired:
                    raise self._unconfirmed()
                if found.bound == np.inf and solution is not None and checks.each == [checks]:
                    checks.flows.run(Checked(checks.reading, solution), checks, clock)
                is_proved = found.bound == np.inf and not checks.doubts
                raise no_plan(solution, is_proved, self._clock, checks.doubts)
            # It would know only the outages that bind.
            if not (options.hook or problem.security):
                solution = without_needless_changes(solution, clock)
            return switched_alike(solution) if not options.hook else solution, has_ended

    def _goes_on(self, options: Options, clock: Clock, best: Solution, is_settled: bool) -> bool:
        """Check a plan to fall back on while there is just time to mend it. False if it fails.

        Outages may take many rounds to mend, so they are also checked early.
        """
        checks, estimate_s = self._checks, self.check_s
        is_late = self._clock.remaining_s <= _TO_FALL_BACK * estimate_s
        is_early = is_settled and not self._best and checks.has_outages and not checks.reliability
        if self._has_checked_late or not (is_late or is_early):
            return True
        self._has_checked_late, self._last = is_late, self._checked(best, options)
        clock.reserve_s += (_TO_MEND if is_late else 1.0) * self.check_s - estimate_s
        return self._last.has_passed

    def _checked(self, solution: Solution, options: Options) -> Checked:
        checks, started = self._checks, time.monotonic()
        for known in () if checks.reliability else filter(None, (self._best, self._last)):
            is_same = solution.key == known.solution.key and solution.cost >= known.solution.cost
            if is_same and (known.has_passed or solution is known.solution):
                return known
        # The only plan that was found before Ctrl-C is not given up for want of its check.
        is_owed = checks.knows_all_states and self._clock.interrupted and self._best is None
        clock = (
            NO_LIMIT if is_owed or checks.is_complete else self._clock.part(self._clock.remaining_s)
        )
        if checks.reliability:
            part = clock.part(_DESCENT_SHARE * clock.remaining_s)
            descent = Descent(checks, options, part)
            solution = descent.improved(solution, until_valid=options.first_only).solution
        found = checks.check(solution, clock)
        if not (checks.reliability or checks.is_complete):
            self.check_s = max(time.monotonic() - started, _CHECK_DECAY * self.check_s)
        if found.has_passed:
            self._best = min(self._best or found, found, key=lambda x: x.cost)
            self._clock.report(cost=None if checks.is_complete else self._best.cost)
        return found

    def _unconfirmed(self) -> PlanningError:
        assert self._last is not None
        detail = describe_violations(self._last.violations)
        if self._clock.expired:
            return self._clock.out_of_time(f"The last plan found has:\n{detail}")
        if self._checks.is_complete:
            verdict = "pandapower did not confirm the best plan, and it could not be mended"
            return PlanningError(f"{verdict}:\n{detail}")
        verdict = "No plan was found that meets all limits. The nearest plan found still has"
        return InfeasibleError(f"{verdict}:\n{detail}", self._last.violations, proved=False)

    def _as_it_stands(self, error: PlanningError) -> Checked:
        """The plan that changes nothing, if that passes all checks. Otherwise the error."""
        checks, problem = self._checks, self._checks.problem()
        if self._options.hook or problem.required or not checks.holds_as_it_stands():
            raise self._with_hunting(error)
        solution = Solution(problem, problem.as_today())
        found = checks.check(solution, NO_LIMIT)
        if not found.has_passed:
            raise error
        self.bound = None
        checks.doubts.clear()
        self.notes.append("The net is valid as it stands, and no better plan was found.")
        return found

    def _with_hunting(self, error: PlanningError) -> PlanningError:
        """To the search, a controller that hunts is just a power flow that does not converge."""
        if not isinstance(error, InfeasibleError) or error.violations is None:
            return error
        if "not_converged" not in set(error.violations.kind):
            return error
        if (rows := self._checks.hunting()).empty:
            return error
        message = f"{error}\nIn the net as it stands:\n{describe_violations(rows)}"
        violations = pd.concat([error.violations, rows], ignore_index=True)
        return InfeasibleError(message, violations, proved=error.proved)
