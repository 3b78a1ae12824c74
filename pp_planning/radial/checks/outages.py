"""A plan after every single fault. The problem learns from those that it fails."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...grid.states import Contingency
from ...grid.steps import Steps
from ...inputs.schema import as_list
from ...inputs.scope import flow_of
from ...inputs.security import read_outage_rule
from ...validation.isolation import Isolation, isolate_all
from ...validation.outage_table import (
    outage_violations,
)
from ...validation.outages import outages_in
from ...validation.topology import read_topology
from ...validation.verdict import violation_table
from ...validation.wiring import Wiring
from ..measures.measure import Reading
from ..physics.solution import Solution
from ..problem import Problem
from ..security import Margin, Security
from .check import Check, Checked, Known
from .faults import all_faults, contingency, operable_branches

# A failure takes long to establish, so a net's check ends with so many.
_MOST_FAILURES = 10
# What a margin grows by beyond the error, and in voltage where the error is of another kind.
_SAFETY, _LEAST_PU, _UNKNOWN_PU = 0.998, 1e-4, 0.01


class Outages(Check):
    is_complete = False
    """How a fault is isolated depends on the plan's own switches."""

    def __init__(self, net: pandapowerNet, settings: Mapping[str, Any]) -> None:
        self.rule, self._switchable = read_outage_rule(net), settings["switchable"]
        self._operable = np.zeros(0, bool)
        self._faults: dict[Contingency, Margin] = {}
        """Each with the margin that makes up for what pandapower finds and the problem lacks."""
        self._failed: dict[Any, pd.DataFrame] = {}
        """By plan and stage. A plan comes again until its margins are wide enough."""

    def added_to(self, problem: Problem, known: Known) -> Problem:
        """Each fault in each level, but for typical ones. Set points need one switching for all."""
        reading = known.reading
        if not self._faults:
            self._operable = operable_branches(reading, self._switchable)
            self._faults = dict.fromkeys(all_faults(reading, self.rule, self._switchable), Margin())
        tested = [x for x in reading.demands.levels if len(getattr(x, "positions", "1")) == 1]
        groups: list[tuple[str, ...]] = [(x.name,) for x in tested]
        is_sampled = any(isinstance(x, Steps) and not x.hours for x in tested)
        if is_sampled and not problem.injections.is_fixed.all():
            groups = [tuple(x.name for x in reading.demands.levels if not x.hours)]
        faults = {replace(x, levels=y): n for x, n in self._faults.items() for y in groups}
        return self._with(problem, reading, faults)

    def added_to_steps(self, steps: Reading, faults: list[Contingency]) -> Problem:
        """The problem of some steps of one stage, with each of these faults in each step."""
        levels = tuple(steps.states.level)
        chosen = {replace(x, stage=0, levels=levels): self._margin(x) for x in faults}
        return self._with(steps.problem, steps, chosen).with_contingencies(chosen)

    def _margin(self, fault: Contingency) -> Margin:
        return self._faults[replace(fault, levels=())]

    def to_schedule_for(self, solution: Solution) -> dict[Contingency, np.ndarray]:
        """The faults that set points must allow for in every step, each with its restored tree.

        They are those that the plan outlasts only by its set points. A battery may harm in any.
        """
        problem, decisions = solution.problem, solution.decisions
        if not (problem.normal and solution.has_output):
            return {}
        injections, states = problem.injections, problem.states
        idle = Solution(problem, replace(decisions, output=decisions.output * injections.is_fixed))
        needy = set(states.switching[idle.is_broken | ~idle.flow.converged].tolist())
        batteries = injections.purchase[injections.is_stored]
        return {
            x: decisions.variant[c]
            for c, x in enumerate(states.contingencies, len(problem.stages))
            if c in needy or any(self._margin(x)) or decisions.owned[x.stage, batteries].any()
        }

    def _with(
        self, problem: Problem, reading: Reading, faults: dict[Contingency, Margin]
    ) -> Problem:
        security = Security(
            faults,
            self._margins(reading),
            self._operable,
            self.rule.max_switchings,
            self.rule.max_unrestored_mw / problem.base_mva,
        )
        return replace(problem, security=security)

    def _margins(self, reading: Reading) -> dict[str, np.ndarray]:
        """How far the rule's limits lie inside the normal ones."""
        rule, nodes, problem = self.rule, reading.nodes, reading.problem
        rated = (problem.variants.rated[k] for k in problem.plain)
        percent = np.array(
            [max(np.inf if x == "switch" else y for x, _, y in each) for each in rated]
        )
        return {
            "undervoltage": (rule.min_vm_pu or nodes.vm_min) - nodes.vm_min,
            "overvoltage": nodes.vm_max - (rule.max_vm_pu or nodes.vm_max),
            "overload": np.where(
                np.isinf(percent),
                0.0,
                1 - (rule.max_loading_percent or percent) / np.minimum(percent, 1e9),
            ),
        }

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        reading, solution, tables = found.reading, found.solution, []
        limits, flow = self.rule.limits(reading.limits), flow_of(reading.settings)
        switchable = self._with_twins(reading, solution)
        normal = solution.in_normal_states
        plan = normal.key, normal.decisions.output.tobytes(), found.to_the_end
        for t, states in enumerate(map(found.states, reading.problem.stages)):
            topology = read_topology(states[0].net) if found.to_the_end else None
            if topology and (topology.loops or topology.joined_sources):
                continue
            lines = states[0].net.line.index.intersection(as_list(switchable))
            wiring = Wiring(states[0].net, switchable if isinstance(switchable, str) else lines)
            isolated, most = isolate_all(wiring), None if found.to_the_end else _MOST_FAILURES
            table = self._failed.pop((plan, t), None)
            if table is None:
                table = outages_in(states, wiring, isolated, limits, flow, most, clock)
            tables.append(table)
            self._learn(reading, solution, rows := table.to_dict("records"), isolated)
            found.add(failures := violation_table(outage_violations(rows, self.rule)))
            if len(failures) and not (found.year or flow["unbalanced"]):
                self._failed[plan, t] = table
        found.tables |= {"outages": pd.concat(tables, ignore_index=True)} if tables else {}
        found.has_learnt = len(found.violations) > 0

    def _with_twins(self, reading: Reading, solution: Solution) -> Any:
        """A cable beside a line can be switched as that line can."""
        if isinstance(self._switchable, str):
            return self._switchable
        written_as = reading.written_as(solution.in_normal_states.decisions).items()
        twins = [
            new for (x, new), (_, old) in written_as if x == "line" and old in self._switchable
        ]
        return [*self._switchable, *twins]

    def _learn(
        self,
        reading: Reading,
        solution: Solution,
        rows: list[dict[str, Any]],
        isolated: dict[tuple[str, int], Isolation],
    ) -> None:
        """A fault that the problem lacks is added, and one that it has is held further inside.

        One that fails in a step which the problem lacks needs only that step.
        """
        written_as = reading.written_as(solution.in_normal_states.decisions)
        before = dict(self._faults)
        for row in (x for x in rows if outage_violations([x], self.rule)):
            element = row["element"], row["index"]
            fault = contingency(reading, element, isolated[element], written_as)
            fault = replace(fault, stage=reading.states.years.index(row["stage"]))
            # The problem's own also lists the candidates that this plan has left unbuilt.
            alike = (x for x in before if replace(x, dead=fault.dead) == fault)
            fault = next((x for x in alike if set(x.dead) >= set(fault.dead)), fault)
            margin = self._faults.setdefault(fault, Margin())
            is_planned = fault in before and str(row["level"]) in reading.states.level
            if is_planned and row["status"] == "limits_broken":
                self._faults[fault] = Margin(*map(max, margin, _wider(before[fault], row)))


def _wider(margin: Margin, row: dict[str, Any]) -> Margin:
    """By as much as the outage has failed, and some more."""
    kind, value, limit = row["limiting_kind"], row["value"], row["limit"]
    if kind == "overload":
        return margin._replace(loading=1 - (1 - margin.loading) * limit / value * _SAFETY)
    lacks = abs(value - limit) if str(kind).endswith("voltage") else _UNKNOWN_PU
    return margin._replace(vm_pu=(margin.vm_pu + lacks + _LEAST_PU) / _SAFETY)
