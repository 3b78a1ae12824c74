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
from ...inputs.scope import flow_of
from ...inputs.security import read_outage_rule
from ...validation.ac_loop import Nets
from ...validation.isolation import Isolation, isolate_all
from ...validation.outage_table import confirmed, outage_rows, outage_table, outage_violations
from ...validation.restoration import Operation
from ...validation.wiring import Wiring
from ..measures.measure import Reading
from ..physics.solution import Solution
from ..problem import Problem, Security
from .faults import all_faults, contingency

# With profiles, outages are checked in at most so many steps.
_MOST_STEPS = 6
# A failure takes long to establish, so a net's check ends with so many.
_MOST_FAILURES = 10
# How much further inside the limits a contingency is put each time that it fails all the same.
_FIRST_MARGIN = 1e-4


class Outages:
    def __init__(self, net: pandapowerNet, settings: Mapping[str, Any]) -> None:
        self.rule, self._switchable = read_outage_rule(net), settings["switchable"]
        self._failures: dict[Contingency, int] = {}
        """For each fault, how often pandapower has refused a plan that was made for it."""

    def added_to(self, problem: Problem, reading: Reading) -> Problem:
        """Each fault in each level, but for typical ones. Set points need one switching for all."""
        if not self._failures:
            self._failures = dict.fromkeys(all_faults(reading, self.rule, self._switchable), 0)
        tested = [x for x in reading.demands.levels if len(getattr(x, "positions", "1")) == 1]
        groups = [(x.name,) for x in tested]
        is_sampled = any(isinstance(x, Steps) and not x.hours for x in tested)
        if is_sampled and not problem.injections.is_fixed.all():
            groups = [tuple(x.name for x in reading.demands.levels if not x.hours)]
        faults = {replace(x, levels=y): n for x, n in self._failures.items() for y in groups}
        return self._with(problem, reading, faults)

    def added_to_steps(self, steps: Reading, faults: list[Contingency]) -> Problem:
        """The problem of some steps of one stage, with each of these faults in each step."""
        levels = tuple(steps.states.level)
        chosen = {replace(x, stage=0, levels=levels): self._failed(x) for x in faults}
        return self._with(steps.problem, steps, chosen).with_contingencies(chosen)

    def _failed(self, fault: Contingency) -> int:
        return self._failures[replace(fault, levels=())]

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
            if c in needy or self._failed(x) or decisions.owned[x.stage, batteries].any()
        }

    def _with(self, problem: Problem, reading: Reading, faults: dict[Contingency, int]) -> Problem:
        security = Security(
            {x: _FIRST_MARGIN * (2.0**failures - 1) for x, failures in faults.items()},
            self._margins(reading),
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

    def check(
        self, reading: Reading, solution: Solution, nets: Nets, clock: Clock
    ) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
        """The nets' outages, and those that break the rule."""
        limits, flow = self.rule.limits(reading.limits), flow_of(reading.settings)
        switchable, tables, violations = self._with_twins(reading, solution), {}, []
        by_stage: dict[int, tuple[Operation, dict[Any, Isolation]]] = {}
        for (year, level), net in nets.items():
            like, isolated = by_stage.get(year, (None, None))
            lines = (
                switchable
                if isinstance(switchable, str)
                else net.line.index.intersection(switchable)
            )
            wiring = like.wiring if like else Wiring(net, lines)
            operation = Operation(net, wiring, limits, like=like, **flow)
            by_stage[year] = operation, (isolated := isolated or isolate_all(wiring))
            rows, failing = [], []
            for row in clock.in_time(outage_rows(operation, isolated, thorough=False)):
                rows.append(row)
                failing += [row] * bool(outage_violations([row], self.rule))
                if len(failing) == _MOST_FAILURES:
                    break
            table = tables[year, level] = outage_table(rows)
            if not failing:
                table = tables[year, level] = confirmed(net, table, limits, None, **flow)
            found = outage_violations(
                table.assign(stage=year, level=level).to_dict("records"), self.rule
            )
            self._learn(
                reading, solution, year, {(x["element"], x["index"]) for x in found}, isolated
            )
            violations += found
        table = pd.concat(tables, names=["stage", "level"]).reset_index(["stage", "level"])
        return table.reset_index(drop=True), violations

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
        year: int,
        failing: set[tuple[str, int]],
        isolated: dict[tuple[str, int], Isolation],
    ) -> None:
        """A fault that the problem lacks is added, and one that it has is held further inside."""
        written_as = reading.written_as(solution.in_normal_states.decisions)
        stage = reading.states.years.index(year)
        faults = (contingency(reading, x, isolated[x], written_as) for x in sorted(failing))
        for fault in dict.fromkeys(replace(x, stage=stage) for x in faults):
            self._failures[fault] = self._failures.get(fault, -1) + 1


def heaviest_steps(reading: Reading, solution: Solution) -> list[int]:
    """The states of all load levels, and of the few time steps in which most branches peak."""
    levels = [level for _, level in reading.demands.pairs]
    found = [s for s, x in enumerate(levels) if not isinstance(x, Steps)]
    single = {s for s, x in enumerate(levels) if isinstance(x, Steps) and len(x.positions) == 1}
    for t in reading.problem.stages:
        steps = [s for s in reading.states.of_switching(t) if s in single]
        loading = solution.flow.loading[steps]
        votes = np.bincount(loading.argmax(axis=0), loading.max(axis=0) ** 2, len(steps))
        for excess in solution.excess.values():
            votes[excess[steps].max(axis=1).argmax()] = np.inf
        found += [steps[n] for n in np.argsort(-votes)[:_MOST_STEPS] if votes[n]]
    return sorted(found)
