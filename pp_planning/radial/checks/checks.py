"""All checks of a study, and the problem with all that they have added to it."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pyomo.common.gc_manager import PauseGC

from ...core.clock import Clock
from ...inputs.phasing import has_phases
from ...inputs.scope import flow_of
from ...inputs.short_circuits import read_short_circuit_limits
from ...validation.validate import validate_nets
from ...validation.verdict import violation_table
from ..agreement import abridged_branches
from ..measures.measure import Measure, Reading
from ..physics.solution import Solution
from ..problem import Problem
from ..reading import read_problem
from .check import Check, Checked, Known
from .flows import Flows
from .laterals import Laterals
from .outages import Outages
from .reliability import Judged, Reliability, judged, weighs_reliability
from .short_circuits import ShortCircuits
from .year import MOST_KEPT, Year

# Writing and checking a net takes up to this many times as long as checking it.
_WRITING_FACTOR, _WRITING_S = 1.5, 0.5
# Checking an outage takes about this share of that.
_PER_OUTAGE = 0.08


class Checks(Known):
    def __init__(
        self,
        net: pandapowerNet,
        measures: Sequence[Measure],
        settings: Mapping[str, Any],
        further: Sequence[Check] = (),
        like: Reading | None = None,
    ) -> None:
        """``like`` is a reading of the same net under other growth."""
        self.scope = flow_of(settings)
        outages = Outages(net, settings) if settings.get("n_minus_1") else None
        self.year = year = Year(net, settings, outages) if settings.get("profiles") else None
        with PauseGC():  # A large net makes a million objects, and none is garbage.
            super().__init__(
                read_problem(net, measures, settings, year.levels() if year else None, like=like)
            )
        if year:
            year.add_typical_steps(self)
        self.doubts += abridged_branches(self.reading.problem)
        self.reliability = Reliability() if weighs_reliability(settings) else None
        self.flows = Flows(self)
        faults = ShortCircuits(self.reading) if read_short_circuit_limits(net) else None
        laterals = Laterals(self.reading) if self.scope["unbalanced"] and has_phases(net) else None
        if laterals:
            self.doubts.append("the net has phases, which the model takes as balanced")
        self.has_outages, self.has_other_needs = (
            bool(outages),
            any((self.reliability, faults, *further)),
        )
        """The second: whether a purchase may be needed for more than power flows and outages."""
        checks = laterals, self.reliability, self.flows, year, faults, *further, outages
        self._checks = [x for x in checks if x]
        """The quicker ones first."""
        self.is_complete = all(x.is_complete for x in self._checks)
        self.knows_all_states = all(x.knows_all_states for x in self._checks)

    @property
    def each(self) -> list["Checks"]:
        """Those of each scenario."""
        return [self]

    @property
    def is_relaxation(self) -> bool:
        return all(x.is_relaxation for own in self.each for x in own._checks)

    @property
    def has_moved_limits(self) -> bool:
        """Whether the problem has limits that nobody set, and that no message should name."""
        return any(x.corrections.has_margins for x in self.each)

    @property
    def allows_for_phases(self) -> bool:
        """Whether the problem's limits have been moved in for the worst phase."""
        return self.scope["unbalanced"] and any(x.corrections for x in self.each)

    def problem(self) -> Problem:
        problem = self.reading.problem
        for check in self._checks:
            problem = check.added_to(problem, self)
        return problem

    def check(self, solution: Solution, clock: Clock, to_the_end: bool = False) -> Checked:
        """By default up to the first check that fails."""
        found = Checked(self.reading, solution, to_the_end)
        for n, check in enumerate(self._checks):
            check.run(found, self, clock)
            if (len(found.violations) or found.has_learnt) and not to_the_end:
                for earlier in self._checks[:n]:
                    earlier.learn_from(found, self)
                return found
        if not len(found.violations):
            found.cost = self.corrections.cost(solution)
            if self.year:
                decisions = solution.in_normal_states.decisions
                found.cost = sum(self.year.costs(found.reading, decisions, found.year)[0].values())
            found.cost += sum(found.further_costs.values())
        return found

    def judged(self, solution: Solution, power_flows: bool = True) -> Judged:
        return judged(self.reading, solution, power_flows)

    def time_to_check(self) -> float:
        """Enough to confirm and write up a plan, to judge by the net as it is."""
        reading, started = self.reading, time.monotonic()
        first = {reading.states.key(0): reading.demands.written(reading.net, 0)}
        validate_nets(first, reading.limits, run_control=self.scope["run_control"])
        each_s, stages = time.monotonic() - started, len(reading.states.years)
        count: float = stages + (MOST_KEPT * stages if self.year else len(reading.states))
        if reading.settings.get("n_minus_1"):
            count += _PER_OUTAGE * len(reading.states) * len(reading.problem.plain)
        return _WRITING_S + _WRITING_FACTOR * count * len(self.each) * each_s

    def hunting(self) -> pd.DataFrame:
        """The controllers that hunt in the net as it stands, in the first state where any does."""
        reading, found = self.reading, violation_table([])
        for s in range(len(reading.states)) if self.flows.has_controllers else ():
            nets = {reading.states.key(s): reading.demands.written(reading.net, s)}
            rows = validate_nets(nets, reading.limits, run_control=True).violations
            if len(found := rows[rows.kind == "hunting"]):
                break
        return found

    def holds_as_it_stands(self) -> bool:
        """In the problem's states, the last first."""
        return all(
            validate_nets({(0, ""): x.demands.written(x.net, s)}, x.limits, **self.scope).ok
            for x in (own.reading for own in self.each)
            for s in reversed(range(len(x.states)))
        )
