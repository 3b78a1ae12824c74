"""Optimise, check in pandapower, add what failed, and repeat."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pyomo.common.gc_manager import PauseGC

from ..core.clock import NO_LIMIT, Clock, TimeUp
from ..core.errors import InfeasibleError, PlanningError
from ..grid.steps import Steps
from ..inputs.copies import working_copy
from ..validation.ac_loop import Nets
from ..validation.controllers import regulated_sgens
from ..validation.validate import validate_nets
from ..validation.verdict import Validation, describe_violations, violation_table
from .agreement import abridged_branches, disagreement
from .checks.corrections import Corrections
from .checks.outages import Outages
from .checks.reliability import Judged, Reliability
from .checks.year import StageYear, Year
from .diagnosis import no_plan, raise_if_unmendable
from .measures.measure import Measure, Reading
from .optimise import optimise
from .options import Options
from .physics.solution import Solution
from .problem import Problem
from .reading import read_problem
from .search.local_search import LocalSearch
from .search.needless_changes import without_needless_changes
from .writing import state_nets

# Held back to undo needless switching: this share of the time, and at most so many seconds.
_UNDOING_SHARE, _UNDOING_S = 0.03, 5.0
# Writing and checking a net takes up to this many times as long as checking it.
_WRITING_FACTOR, _WRITING_S = 1.5, 0.5
# A better plan may fail in new states. So it is sought for only this share of the time, and
# the time of so many checks is kept to mend it.
_SEARCH_SHARE, _CHECKS_IN_RESERVE = 0.6, 2.5
# A plan that fails so often in a row is not going to be mended.
_MOST_FAILURES = 30
# With profiles, outages are checked in at most so many steps.
_MOST_OUTAGE_STEPS = 6


@dataclass
class Checked:
    """A solution with what pandapower says of it."""

    reading: Reading
    solution: Solution
    violations: pd.DataFrame
    nets: Nets = field(default_factory=dict)
    validation: Validation | None = None
    """Of ``nets``."""
    year: list[StageYear] = field(default_factory=list)
    outages: pd.DataFrame | None = None
    reliability: Judged | None = None
    cost: float = np.inf
    """Finite once it has passed all checks."""
    has_learnt: bool = False


class Rounds:
    def __init__(
        self,
        net: pandapowerNet,
        measures: Sequence[Measure],
        settings: Mapping[str, Any],
        options: Options,
        clock: Clock,
    ) -> None:
        self._settings, self._options, self._clock = settings, options, clock
        self.scope = {x: bool(settings.get(x)) for x in ("run_control", "unbalanced")}
        self.year = year = Year(net, settings) if settings.get("profiles") else None
        with PauseGC():  # A large net makes a million objects, and none is garbage.
            self.reading = read_problem(net, measures, settings, year.levels() if year else None)
        if year and not year.steps.is_exact and year.is_priced(self.reading):
            year.steps.has_typical = True
            self._options = replace(options, proves=False)
            self._read_again()
        switchable = settings.get("switchable") if settings.get("reconfigure", True) else None
        self._outages = (
            Outages(net, switchable or "switches") if settings.get("n_minus_1") else None
        )
        self._weighs_reliability = any(
            settings.get(x) is not None for x in ("ens_cost_per_mwh", "max_saidi_h")
        )
        self._has_inverter_control = self.scope["run_control"] and len(regulated_sgens(net)) > 0
        self._corrections, self._standing_by = Corrections(), ()
        self.check_s = self._confirmation_s()
        self.bound: float | None = None
        self.doubts: list[str] = abridged_branches(self.reading.problem)
        self.notes: list[str] = []
        self._has_heaviest = False

    @property
    def _is_whole(self) -> bool:
        """Whether the problem holds from the start all that is checked."""
        others = self._outages, self._weighs_reliability, self._has_inverter_control
        return not (
            any(others) or self.scope["unbalanced"] or (self.year and not self.year.steps.is_exact)
        )

    def _read_again(self) -> None:
        old = self.reading
        self.reading = read_problem(
            old.net, old.measures, old.settings, self.year.levels() if self.year else None, like=old
        )

    def _confirmation_s(self) -> float:
        """Time enough to confirm and write up a plan, judged by one power flow of the net."""
        reading, started = self.reading, time.monotonic()
        states = range(len(reading.states)) if self._has_inverter_control else [0]
        written = {
            tuple(reading.states.when(s).values()): reading.demands.written(reading.net, s)
            for s in states
        }
        nets = {when: working_copy(net) for when, net in written.items()}
        validate_nets(nets, reading.limits, run_control=self.scope["run_control"])
        if self._has_inverter_control:
            self._corrections.learn_set_points(reading, written, nets)
        count = min(len(reading.states), 10 * len(reading.states.years) if self.year else np.inf)
        seconds = (time.monotonic() - started) / len(nets)
        return _WRITING_S + _WRITING_FACTOR * (count + len(reading.states.years)) * seconds

    def _problem(self) -> Problem:
        problem = self._corrections.applied_to(self.reading.problem)
        if self._standing_by:
            problem = replace(problem, standing_by=self._standing_by)
        return self._outages.added_to(problem, self.reading) if self._outages else problem

    def run(self) -> Checked:
        """The cheapest plan that has passed all checks, or a `PlanningError`."""
        try:
            raise_if_unmendable(self.reading.problem)
            return self._best()
        except PlanningError as error:
            return self._as_it_stands(error)

    def _best(self) -> Checked:
        """Quick rounds lead to a plan that passes, and a long one then looks for a better."""
        clock, is_quick, failures = self._clock, not self._is_whole, 0
        best: Checked | None = None
        last: Checked | None = None
        while failures < _MOST_FAILURES:
            try:
                solution, is_final = self._optimised(is_quick, last, best is not None)
                if (
                    best is not None
                    and solution.cost >= best.solution.cost
                    and solution.key == best.solution.key
                    and not self._weighs_reliability
                ):
                    last = best
                else:
                    started = time.monotonic()
                    last = self._checked(
                        solution, is_quick, NO_LIMIT if self._is_whole else self._part(1.0, 0.3)
                    )
                    if not self._is_whole:
                        self.check_s = max(time.monotonic() - started, 0.7 * self.check_s)
            except (PlanningError, TimeUp) as error:
                if best is not None:
                    return best
                raise clock.out_of_time() if isinstance(error, TimeUp) else error from None
            if np.isfinite(last.cost):
                best = min(best or last, last, key=lambda x: x.cost)
                clock.report(cost=None if self._is_whole else best.cost)
                is_settled = (
                    self._options.is_proved(best.cost, self.bound) or self._options.first_only
                )
                if is_final or is_settled or self._is_whole:
                    break
            elif not last.has_learnt:
                break
            is_quick, failures = (
                not np.isfinite(last.cost),
                0 if np.isfinite(last.cost) else failures + 1,
            )
            needed = (
                0.0
                if best is None
                else self.check_s * (1.3 if is_quick else _CHECKS_IN_RESERVE + 1)
            )
            if clock.remaining_s <= needed:
                break
        if best is not None:
            return best
        assert last is not None
        detail = describe_violations(last.violations)
        if clock.expired:
            raise clock.out_of_time(f"The last plan found has:\n{detail}")
        if self._is_whole:
            raise PlanningError(
                f"pandapower did not confirm the best plan, and it could not be mended:\n{detail}"
            )
        message = (
            f"No plan was found that meets all limits. The nearest plan found still has:\n{detail}"
        )
        raise InfeasibleError(message, last.violations, proved=False)

    def _part(self, share: float, checks: float) -> Clock:
        """A share of the time that is left beside that of so many checks."""
        return self._clock.part(share * max(self._clock.remaining_s - checks * self.check_s, 0.0))

    def _optimised(
        self, is_quick: bool, last: Checked | None, has_plan: bool
    ) -> tuple[Solution, bool]:
        """A valid solution of the problem as it stands, and whether its search ran to its end."""
        problem, clock = self._problem(), self._clock
        options = replace(self._options, first_only=is_quick or self._options.first_only)
        if is_quick and problem.normal:  # Its bound could not show that there is no plan.
            options = replace(options, proves=False)
        if not self._is_whole:
            share = 1.0 if is_quick else _SEARCH_SHARE / (1 + self._weighs_reliability)
            clock = self._part(share, 1.2 * has_plan if is_quick else _CHECKS_IN_RESERVE)
        with clock.reserving(self.check_s * self._is_whole):
            with clock.reserving(min(_UNDOING_SHARE * clock.remaining_s, _UNDOING_S)):
                found = optimise(problem, options, clock, last.solution.decisions if last else None)
                is_final = not is_quick and clock.remaining_s > 0.1 * clock.time_limit_s
            is_exact = not self._corrections and not self._standing_by
            self.notes += [x for x in found.notes if x not in self.notes]
            if is_exact and found.bound is not None:
                self.bound = max(found.bound, -np.inf if self.bound is None else self.bound)
            solution = found.solution
            if solution is None or not solution.valid:
                solution = solution or LocalSearch(problem, options, clock).start()
                is_proved = is_exact and found.bound == np.inf
                if is_proved and solution is not None and not self.year:
                    self._compare(
                        solution.in_normal_states, *self._solved(solution.in_normal_states, None)
                    )
                raise no_plan(
                    solution,
                    is_proved and not self.doubts,
                    clock if self._clock.expired or clock is self._clock else self._clock,
                    self.doubts,
                )
            if not options.hook:
                solution = without_needless_changes(solution, clock)
        return solution, is_final

    def _solved(self, solution: Solution, states: list[int] | None) -> tuple[Nets, Validation]:
        nets = state_nets(self.reading, solution.decisions, states)
        written = (
            {k: working_copy(x) for k, x in nets.items()} if self._has_inverter_control else {}
        )
        validation = validate_nets(nets, self.reading.limits, **self.scope)
        if written:
            self._corrections.learn_set_points(self.reading, written, nets)
        return nets, validation

    def _compare(self, solution: Solution, nets: Nets, validation: Validation) -> None:
        if self.reading.problem.is_relaxable and not self._has_inverter_control:
            self.doubts += disagreement(solution, validation, nets)

    def _checked(self, solution: Solution, is_quick: bool, clock: Clock) -> Checked:
        """The checks, cheapest first, up to the first that fails."""
        reading = self.reading
        found = Checked(reading, solution, violation_table([]))
        if self._weighs_reliability:
            reliability = Reliability(reading, self._options, self._part(0.8, 1.0))
            found.reliability = reliability.improved(solution, until_valid=is_quick)
            solution = found.solution = found.reliability.solution
            self._standing_by = solution.problem.standing_by  # type: ignore[assignment]
            if violations := reliability.violations(found.reliability):
                return replace(found, violations=violation_table(violations))
        normal = solution.in_normal_states
        if states := self._states_to_solve(normal):
            found.nets, found.validation = self._solved(normal, states)
            self._compare(normal, found.nets, found.validation)
            if self.scope["unbalanced"]:
                self._corrections.learn_phases(reading, normal, found.nets, not found.validation.ok)
            if not found.validation.ok:
                has_learnt = self.scope["unbalanced"] or self._corrections.learn_errors(
                    reading, normal, found.validation
                )
                return replace(found, violations=found.validation.violations, has_learnt=has_learnt)
        cost = solution.cost
        if self.year:
            found.year = self.year.check(reading, normal.decisions, clock)
            first = found.year[0]
            # Outages are first checked once the heaviest steps are among the levels.
            is_first, self._has_heaviest = not self._has_heaviest, True
            if is_new := self.year.learn(found.year):
                self._read_again()
            is_new &= bool(first.failing or (self._outages and is_first))
            if is_new or first.failing or not first.validation or not first.validation.ok:
                validation = first.validation or replace(
                    found.validation or Validation(*[violation_table([])] * 4),
                    violations=violation_table([]),
                )
                has_learnt = is_new or self._corrections.learn_errors(reading, normal, validation)
                return replace(found, violations=validation.violations, has_learnt=has_learnt)
            cost = sum(self.year.costs(reading, normal.decisions, found.year)[0].values())
        if self._outages:
            nets = {x: found.nets[x] for x in self._outage_states(normal, found.nets)}
            found.outages, violations = self._outages.check(reading, solution, nets, clock)
            if violations:
                return replace(found, violations=violation_table(violations), has_learnt=True)
        return replace(found, cost=cost + (found.reliability.cost if found.reliability else 0.0))

    def _states_to_solve(self, solution: Solution) -> list[int]:
        """All of them. But the check of a year covers its steps, unless more is wanted of them."""
        pairs = self.reading.demands.pairs
        wants_steps = self._outages or self.scope["unbalanced"]
        return [
            s
            for s, (_, level) in enumerate(pairs)
            if self._has_inverter_control
            or not isinstance(level, Steps)
            or (wants_steps and len(level.positions) == 1)
        ]

    def _outage_states(self, solution: Solution, nets: Nets) -> list[Any]:
        """Every load level and, of many time steps, those in which most branches peak."""
        if not self.year or self.year.steps.is_exact:
            return list(nets)
        states, chosen = self.reading.states, []
        for t in self.reading.problem.stages:
            own = [s for s in states.of_switching(t) if tuple(states.when(s).values()) in nets]
            steps = [s for s in own if isinstance(self.reading.demands.pairs[s][1], Steps)]
            loading = solution.flow.loading[steps]
            votes = np.bincount(loading.argmax(axis=0), loading.max(axis=0) ** 2, len(steps))
            for excess in solution.excess.values():
                votes[excess[steps].max(axis=1).argmax()] = np.inf
            left_out = {
                steps[n]
                for rank, n in enumerate(np.argsort(-votes))
                if rank >= _MOST_OUTAGE_STEPS or not votes[n]
            }
            chosen += [tuple(states.when(s).values()) for s in own if s not in left_out]
        return chosen

    def _as_it_stands(self, error: PlanningError) -> Checked:
        """The plan that changes nothing, if that passes all checks. Otherwise the error."""
        reading, problem = self.reading, self.reading.problem
        for s in reversed(range(len(reading.states))):
            nets = {(0, ""): reading.demands.written(reading.net, s)}
            if self._options.hook or not validate_nets(nets, reading.limits, **self.scope).ok:
                raise error
        present = np.tile(problem.branches.present, (len(problem.stages), 1))
        found = self._checked(Solution(problem, problem.nothing_bought(present)), True, NO_LIMIT)
        if not np.isfinite(found.cost):
            raise error
        self.bound, self.doubts = None, []
        self.notes.append("The net is valid as it stands, and no better plan was found.")
        return found
