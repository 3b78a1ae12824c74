"""A plan after every single fault. The faults that it fails become contingencies of the problem."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import Contingency
from ...inputs.copies import working_copy
from ...inputs.security import read_outage_rule
from ...validation.ac_loop import Nets
from ...validation.isolation import Isolation, isolations
from ...validation.outages import confirmed, outage_table, outage_violations
from ..measures.measure import Reading
from ..physics.limits import LIMITS
from ..physics.solution import Solution
from ..problem import CostTerm, Problem, Restoration

# Faults that one element limits mostly have one cure, so only the worst few of them are added.
_PER_LIMITING_ELEMENT = 2
# How much further inside the limits a contingency is put each time that it fails all the same.
_FIRST_MARGIN = {"undervoltage": 1e-4, "overvoltage": 1e-4, "overload": 1e-3}


class Outages:
    def __init__(self, net: pandapowerNet, switchable: Any) -> None:
        self.rule, self._switchable = read_outage_rule(net), switchable
        self._levels: dict[Contingency, set[str]] = defaultdict(set)
        self._repeats: dict[Contingency, int] = defaultdict(int)

    def added_to(self, problem: Problem, reading: Reading) -> Problem:
        if not self._levels:
            return problem
        normal, old = problem, problem.states
        states = old.with_contingencies(
            {
                fault: [s for s in old.of_switching(fault.stage) if old.level[s] in levels]
                for fault, levels in self._levels.items()
            }
        )
        s, is_fault = states.normal, states.switching >= len(problem.stages)
        nodes = problem.nodes.taken(np.arange(len(problem.nodes.is_source)), s)
        required = np.vstack([nodes.required, np.tile(nodes.is_source, (len(self._levels), 1))])
        injections = problem.injections
        most_mw = self.rule.max_unrestored_mw
        repeats = np.array([0] * len(problem.stages) + [self._repeats[x] for x in self._levels])
        margins = {}
        for kind, after in self._margins(reading).items():
            extra = _FIRST_MARGIN[kind] * (2.0 ** repeats[states.switching] - 1)
            margins[kind] = (
                LIMITS[kind].margin(problem)[s] + np.outer(is_fault, after) + extra[:, None]
            )
        return replace(
            problem,
            states=states,
            nodes=replace(nodes, required=required),
            injections=replace(
                injections, available=injections.available[s], parts=injections.parts[:, s]
            ),
            cost_terms={
                name: _free(x, len(s), len(required)) for name, x in problem.cost_terms.items()
            },
            margins=margins,
            restoration=Restoration(
                self.rule.max_switchings, np.inf if most_mw is None else most_mw / problem.base_mva
            ),
            normal=normal,
        )

    def _margins(self, reading: Reading) -> dict[str, np.ndarray]:
        """How far the rule's limits lie inside the normal ones."""
        rule, nodes, problem = self.rule, reading.nodes, reading.problem
        rated = (problem.variants.rated[k] for k in problem.plain)
        percent = np.array([max(limit for *_, limit in circuits) for circuits in rated])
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
        """The nets' outages, and those that break the rule. The worst of them are learnt."""
        limits, run_control = (
            self.rule.limits(reading.limits),
            bool(reading.settings.get("run_control")),
        )
        tables: list[pd.DataFrame] = []
        decisions = solution.in_normal_states.decisions
        switchable = self._switchable
        for (year, level), net in clock.in_time(reversed(nets.items())):
            if not isinstance(
                self._switchable, str
            ):  # A cable beside a line switches as that does.
                twins = reading.written_as(decisions).items()
                switchable = [
                    *self._switchable,
                    *(
                        x[1]
                        for x, old in twins
                        if x[0] == "line" and old[1] in self._switchable and x[1] in net.line.index
                    ),
                ]
            table = outage_table(working_copy(net), limits, switchable, run_control=run_control)
            if not outage_violations(table, self.rule):
                table = confirmed(net, table, limits, run_control)
            table.insert(0, "stage", year)
            table.insert(1, "level", level)
            tables.insert(0, table)
            if violations := outage_violations(table, self.rule):
                self._learn(reading, solution, table, violations, isolations(net, switchable))
        table = pd.concat([x for x in tables if len(x)] or tables[:1], ignore_index=True)
        return table, outage_violations(table, self.rule)

    def _learn(
        self,
        reading: Reading,
        solution: Solution,
        table: pd.DataFrame,
        violations: list[dict[str, Any]],
        isolated: dict[tuple[str, int], Isolation],
    ) -> None:
        failing = {(x["element"], x["index"]) for x in violations}
        rows = table[[x in failing for x in zip(table.element, table["index"], strict=True)]]
        rows = rows.sort_values(["no_route_mw", "excess"], ascending=False, kind="stable")
        taken: dict[Any, int] = defaultdict(int)
        known = solution.problem.states
        planned = {
            (known.contingency(c), x) for c, x in zip(known.switching, known.level, strict=True)
        }
        written_as = reading.written_as(solution.in_normal_states.decisions)
        unreached: list[frozenset[int]] = []
        for row in rows.to_dict("records"):
            element = row["element"], row["index"]
            cause, dark = (row["limiting_element"], row["limiting_index"]), isolated[element].dark
            if row["status"] == "no_route":
                # A tie to the largest dark part may well serve the smaller ones within it.
                if sum(dark <= x for x in unreached) >= _PER_LIMITING_ELEMENT:
                    continue
                unreached.append(dark)
            elif taken[cause] == _PER_LIMITING_ELEMENT:
                continue
            taken[cause] += row["status"] != "no_route"
            stage = reading.states.years.index(row["stage"])
            fault = _contingency(reading.problem, element, stage, isolated[element], written_as)
            fault = next((x for x in self._levels if x.is_like(fault)), fault)
            self._repeats[fault] += (fault, row["level"]) in planned
            self._levels[fault].add(row["level"])


def _contingency(
    problem: Problem,
    element: tuple[str, int],
    stage: int,
    isolation: Isolation,
    written_as: dict[tuple[str, int], Any],
) -> Contingency:
    branches, of_bus = problem.branches, problem.nodes.of_bus
    asset = written_as.get(element, element)
    outside = {node for bus, node in of_bus.items() if bus not in isolation.section}
    dark = sorted({of_bus[bus] for bus in isolation.section if bus in of_bus} - outside)
    branch = branches.of_element.get(asset, NONE)
    if (
        branch != NONE
        and element[0] != "trafo3w"
        and (isolation.rest_run_on or not isolation.section)
    ):
        position = [(x.element, x.index) for x in branches.members[branch]].index(asset)
        is_twin = element[0] == "line" and asset != element
        return Contingency(*element, stage, (), (), branch, (position, int(is_twin)))
    cut = {written_as.get(x, x) for x in (*isolation.dead, *isolation.opened)}
    dead = {
        b
        for b, members in enumerate(branches.members)
        if all((x.element, x.index) in cut or not (x.is_on or len(members) == 1) for x in members)
        and any((x.element, x.index) in cut for x in members)
    }
    dead |= {b for node in dark for b, _ in problem.neighbours[node]}
    return Contingency(*element, stage, tuple(sorted(dead)), tuple(dark))


def _free(term: CostTerm, states: int, switchings: int) -> CostTerm:
    """Nothing is paid in the states after a fault."""

    def padded(prices: np.ndarray, rows: int) -> np.ndarray:
        return np.concatenate([prices, np.zeros((rows - len(prices), *prices.shape[1:]))])

    by_state = (padded(x, states) for x in (term.output, term.imported, term.losses))
    return CostTerm(term.owning, padded(term.in_use, switchings), *by_state)
