"""All checks of a study, and the problem with all that they have added to it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pyomo.common.gc_manager import PauseGC

from ...core.clock import Clock
from ...grid.steps import Steps
from ...inputs.scope import State, flow_of
from ...validation.ac_loop import Nets
from ...validation.controllers import acting_controllers, regulated_sgens
from ...validation.validate import validate_nets
from ...validation.verdict import Validation, violation, violation_table
from ..agreement import abridged_branches, disagreement
from ..measures.measure import Measure, Reading
from ..options import Options
from ..physics.solution import Solution
from ..problem import Problem
from ..reading import read_problem
from ..writing import state_nets
from .corrections import Corrections
from .outages import Outages
from .reliability import Judged, Reliability, weighs_reliability
from .year import MOST_KEPT, StageYear, Year

# Writing and checking a net takes up to this many times as long as checking it.
_WRITING_FACTOR, _WRITING_S = 1.5, 0.5
# The search for reliability may take this share of a check's time.
_RELIABILITY_SHARE = 0.7


@dataclass
class Checked:
    """A solution with what pandapower says of it."""

    reading: Reading
    solution: Solution
    nets: Nets = field(default_factory=dict)
    validation: Validation | None = None
    """Of ``nets``."""
    year: list[StageYear] = field(default_factory=list)
    outages: pd.DataFrame | None = None
    reliability: Judged | None = None
    violations: pd.DataFrame = field(default_factory=lambda: violation_table([]))
    has_learnt: bool = False
    """Whether the problem has changed so that the same solution will not come again."""
    cost: float = np.inf
    """Finite once it has passed all checks."""

    @property
    def has_passed(self) -> bool:
        return bool(np.isfinite(self.cost))


class Checks:
    def __init__(
        self, net: pandapowerNet, measures: Sequence[Measure], settings: Mapping[str, Any]
    ) -> None:
        self.scope = flow_of(settings)
        self._outages = Outages(net, settings) if settings.get("n_minus_1") else None
        self.year = year = Year(net, settings, self._outages) if settings.get("profiles") else None
        with PauseGC():  # A large net makes a million objects, and none is garbage.
            self.reading = read_problem(net, measures, settings, year.levels() if year else None)
        if year and not year.steps.is_exact and year.is_priced(self.reading):
            year.steps.has_typical = True
            self._read_again(year)
        self.weighs_reliability = weighs_reliability(settings)
        self._has_controllers = self.scope["run_control"] and not acting_controllers(net).empty
        self._has_inverter_control = self._has_controllers and len(regulated_sgens(net)) > 0
        self._corrections = Corrections()
        self._standing_by: tuple[tuple[int, int], ...] = ()
        self._has_heaviest_steps = False
        self.doubts = abridged_branches(self.reading.problem)
        """Why the problem may not be the net, so that nothing is proved."""

    @property
    def is_complete(self) -> bool:
        """Whether the problem holds from the start all that is checked."""
        return self.knows_all_states and not self._outages

    @property
    def knows_all_states(self) -> bool:
        """Likewise, but for how exactly a plan's own switches isolate each fault."""
        has_more = self.weighs_reliability, self._has_inverter_control
        has_more_steps = self.year and not self.year.steps.is_exact
        return not (any(has_more) or has_more_steps or self.scope["unbalanced"])

    @property
    def is_relaxation(self) -> bool:
        """Whether the problem as it stands admits every valid plan, at no more than its cost."""
        has_typical = self.year and self.year.steps.has_typical
        return not (self._corrections or self._standing_by or self._has_controllers or has_typical)

    @property
    def allows_for_phases(self) -> bool:
        """Whether the problem's limits have been moved in for the worst phase."""
        return self.scope["unbalanced"] and bool(self._corrections)

    @property
    def has_moved_limits(self) -> bool:
        """Whether the problem has limits that nobody set, and that no message should name."""
        return self._corrections.has_margins

    def problem(self) -> Problem:
        problem = self._corrections.applied_to(self.reading.problem)
        if self._standing_by:
            problem = replace(problem, standing_by=self._standing_by)
        return self._outages.added_to(problem, self.reading) if self._outages else problem

    def _read_again(self, year: Year) -> None:
        old = self.reading
        self.reading = read_problem(old.net, old.measures, old.settings, year.levels(), like=old)

    def start(self) -> float:
        """Solve the net as it is. Returns time enough to confirm and write up a plan."""
        reading, started = self.reading, time.monotonic()
        first = {reading.states.key(0): reading.demands.written(reading.net, 0)}
        validate_nets(first, reading.limits, run_control=self.scope["run_control"])
        each_s, stages = time.monotonic() - started, len(reading.states.years)
        for s in range(len(reading.states)) if self._has_inverter_control else ():
            net = reading.demands.written(reading.net, s)
            self._corrections.learn_set_points(reading, {reading.states.key(s): net})
        count = stages + (MOST_KEPT * stages if self.year else len(reading.states))
        return _WRITING_S + _WRITING_FACTOR * count * each_s

    def hunting(self) -> pd.DataFrame:
        """The controllers that hunt in the net as it stands, in the first state where any does."""
        reading, found = self.reading, violation_table([])
        for s in range(len(reading.states)) if self._has_controllers else ():
            nets = {reading.states.key(s): reading.demands.written(reading.net, s)}
            rows = validate_nets(nets, reading.limits, run_control=True).violations
            if len(found := rows[rows.kind == "hunting"]):
                break
        return found

    def holds_as_it_stands(self) -> bool:
        """In the problem's states, the last first."""
        reading = self.reading
        nets = (
            {(0, ""): reading.demands.written(reading.net, s)}
            for s in reversed(range(len(reading.states)))
        )
        return all(validate_nets(x, reading.limits, **self.scope).ok for x in nets)

    def check(self, solution: Solution, options: Options, clock: Clock) -> Checked:
        """Up to the first check that fails. With ``first_only``, reliability need only suffice."""
        found = Checked(self.reading, solution)
        if self.weighs_reliability:
            part = clock.part(_RELIABILITY_SHARE * clock.remaining_s)
            reliability = Reliability(self.reading, options, part)
            found.reliability = reliability.improved(solution, until_valid=options.first_only)
            found.solution = found.reliability.solution
            self._standing_by = found.solution.problem.standing_by
            found.violations = violation_table(reliability.violations(found.reliability))
        for step in (self.in_levels, self._in_all_steps, self._after_faults):
            if len(found.violations) or found.has_learnt:
                return found
            step(found, clock)
        if not (len(found.violations) or found.has_learnt):
            found.cost = self._corrections.cost(found.solution)
            if self.year:
                decisions = found.solution.in_normal_states.decisions
                found.cost = sum(self.year.costs(found.reading, decisions, found.year)[0].values())
            found.cost += found.reliability.cost if found.reliability else 0.0
        return found

    def in_levels(self, found: Checked, _: Clock) -> None:
        """The check of a year covers its steps, unless more is wanted of them."""
        reading, solution = found.reading, found.solution.in_normal_states
        if self._has_inverter_control:
            self._corrections.learn_set_points(reading, state_nets(reading, solution.decisions))
        states = [
            s
            for s, (_, level) in enumerate(reading.demands.pairs)
            if not isinstance(level, Steps)
            or (self.scope["unbalanced"] and len(level.positions) == 1)
        ]
        if not states:
            return
        found.nets = state_nets(reading, solution.decisions, states)
        validation = found.validation = validate_nets(found.nets, reading.limits, **self.scope)
        if self.is_relaxation and reading.problem.is_relaxable:
            self.doubts += disagreement(solution, validation, found.nets)
        if self.scope["unbalanced"]:
            self._corrections.learn_phases(reading, solution, found.nets, not validation.ok)
        if not validation.ok:
            found.violations = validation.violations
            found.has_learnt = self.scope["unbalanced"] or self._corrections.learn_errors(
                reading, solution, found.violations
            )

    def _in_all_steps(self, found: Checked, clock: Clock) -> None:
        if (year := self.year) is None:
            return
        solution = found.solution.in_normal_states
        outages = None if year.steps.is_exact else self._outages
        faults = outages.to_schedule_for(found.solution) if outages else {}
        found.year = year.check(found.reading, solution.decisions, faults, clock)
        if (first := found.year[0]).validation is not None:
            found.violations = first.validation.violations
        else:
            detail = "no set points were found that hold the limits"
            level = year.steps.labels[first.failing[0]]
            found.violations = violation_table(
                [violation("schedule", "net", detail=detail, level=level)]
            )
        if has_new_steps := year.learn(found.year):
            self._read_again(year)
        if len(found.violations):
            found.has_learnt = has_new_steps or self._corrections.learn_errors(
                found.reading, solution, found.violations
            )
        elif self._outages and not self._has_heaviest_steps:
            # Outages are slow to check, so the plan is first made for the heaviest steps.
            found.has_learnt, self._has_heaviest_steps = has_new_steps, True

    def _after_faults(self, found: Checked, clock: Clock) -> None:
        if self._outages is None:
            return
        reading, states = found.reading, []
        levels = [x.name for x in reading.demands.levels if not isinstance(x, Steps)]
        for t, year in enumerate(reading.states.years):
            states += [State(year, x, found.nets[year, x]) for x in levels]
            if self.year:
                states.append(State(year, None, found.year[t].net, found.year[t].profiles))
        found.outages, violations = self._outages.check(reading, found.solution, states, clock)
        found.violations, found.has_learnt = violation_table(violations), bool(violations)
        if self.year and self.year.learn_steps(found.violations.level):
            self._read_again(self.year)
