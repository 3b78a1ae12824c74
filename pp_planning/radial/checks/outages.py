"""A plan after every single fault. The faults that it fails become contingencies of the problem."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...grid.arrays import NONE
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
from ..physics.limits import LIMITS
from ..physics.solution import Solution
from ..problem import CostTerm, Problem, Restoration

# Faults that one element limits mostly have one cure, so only the worst few of them are added.
_PER_LIMITING_ELEMENT = 2
# Up to so many lines, every outage that fails is added.
_SMALL_NET = 25
# With profiles, outages are checked in at most so many steps.
_MOST_STEPS = 6
# A failure takes long to establish, so a net's check ends with so many.
_MOST_FAILURES = 10
# How much further inside the limits a contingency is put each time that it fails all the same.
_FIRST_MARGIN = {"undervoltage": 1e-4, "overvoltage": 1e-4, "overload": 1e-3}


class Outages:
    def __init__(self, net: pandapowerNet, settings: Mapping[str, Any]) -> None:
        self.rule, self._switchable = read_outage_rule(net), settings["switchable"]
        self._levels: dict[Contingency, set[str]] = defaultdict(set)
        self._is_small = len(net.line) <= _SMALL_NET
        self._repeats: dict[Contingency, int] = defaultdict(int)
        self._in_all_steps: set[Contingency] = set()

    def added_to(self, problem: Problem, reading: Reading) -> Problem:
        old = problem.states
        chosen = {
            fault: [
                s
                for s in old.of_switching(fault.stage)
                if old.level[s] in levels or (fault in self._in_all_steps and not old.hours[s])
            ]
            for fault, levels in self._levels.items()
        }
        return self._with(problem, reading, chosen, [self._repeats[x] for x in chosen])

    def added_to_steps(self, steps: Reading, faults: list[Contingency]) -> Problem:
        """The problem of some steps of one stage, with each of these faults in each step."""
        chosen = {replace(x, stage=0): list(range(len(steps.states))) for x in faults}
        return self._with(steps.problem, steps, chosen, [self._repeats[x] for x in faults])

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
            if c in needy or self._repeats[x] or decisions.owned[x.stage, batteries].any()
        }

    def plan_in_all_steps(self, faults: Iterable[Contingency]) -> bool:
        """From now on they are in all critical steps of the problem. False if they were already."""
        count = len(self._in_all_steps)
        self._in_all_steps.update(faults)
        return len(self._in_all_steps) > count

    def _with(
        self,
        problem: Problem,
        reading: Reading,
        faults: dict[Contingency, list[int]],
        failures: list[int],
    ) -> Problem:
        if not faults:
            return problem
        normal, states = problem, problem.states.with_contingencies(faults)
        s, is_fault = states.normal, states.switching >= len(problem.stages)
        nodes = problem.nodes.taken(np.arange(len(problem.nodes.is_source)), s)
        required = np.vstack([nodes.required, np.tile(nodes.is_source, (len(faults), 1))])
        injections = problem.injections
        most_mw = self.rule.max_unrestored_mw
        repeats = np.array([0] * len(problem.stages) + failures)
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
                self.rule.max_switchings,
                most_mw / problem.base_mva,
                self._is_small,
            ),
            normal=normal,
        )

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
        """The nets' outages, and those that break the rule. The worst of them are learnt.

        Transformers and the feeders' first lines come first. Most other outages are milder.
        """
        limits, flow = self.rule.limits(reading.limits), flow_of(reading.settings)
        switchable = self._with_twins(reading, solution)
        checks: dict[Any, tuple[Operation, dict[Any, Isolation], list[dict[str, Any]]]] = {}
        for when, net in nets.items():
            wiring = Wiring(
                net,
                switchable
                if isinstance(switchable, str)
                else net.line.index.intersection(switchable),
            )
            like = next((x for (year, _), (x, *_) in checks.items() if year == when[0]), None)
            operation = Operation(net, wiring, limits, like=like, **flow)
            checks[when] = operation, isolate_all(wiring), []
        for is_head in (True, False):
            violations = []
            for (year, level), (operation, isolated, rows) in checks.items():
                ranked = sorted(isolated, key=partial(_power, operation.net), reverse=True)
                heads = ranked if self._is_small else _heads(operation.wiring, ranked, isolated)
                chosen = [x for x in ranked if (x in heads) == is_head]
                chosen.sort(key=partial(_feeder, operation.wiring, operation.wiring.feeders()))
                failing = []
                for row in clock.in_time(
                    outage_rows(operation, {x: isolated[x] for x in chosen}, False)
                ):
                    rows.append(row)
                    failing += [row] * bool(outage_violations([row], self.rule))
                    if len(failing) == _MOST_FAILURES and not is_head:
                        break
                if not (failing or is_head):
                    table = confirmed(operation.net, outage_table(rows), limits, None, **flow)
                    rows[:] = table.to_dict("records")
                    failing = [x for x in rows if x["status"] == "limits_broken"]
                table = outage_table(failing).assign(stage=year, level=level)
                violations += outage_violations(table.to_dict("records"), self.rule)
                self._learn(reading, solution, table, isolated, is_head)
            if violations:
                break
        tables = {
            when: outage_table(sorted(rows, key=lambda x: (x["element"], x["index"])))
            for when, (_, _, rows) in checks.items()
        }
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
        failing: pd.DataFrame,
        isolated: dict[tuple[str, int], Isolation],
        takes_all: bool,
    ) -> None:
        rows = failing.sort_values(["no_route_mw", "excess"], ascending=False, kind="stable")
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
            if row["status"] == "no_route" and not takes_all:
                # A tie to the largest dark part may well serve the smaller ones within it.
                if sum(dark <= x for x in unreached) >= _PER_LIMITING_ELEMENT:
                    continue
                unreached.append(dark)
            elif taken[cause] == _PER_LIMITING_ELEMENT and not takes_all:
                continue
            taken[cause] += row["status"] != "no_route"
            stage = reading.states.years.index(row["stage"])
            fault = _contingency(reading.problem, element, stage, isolated[element], written_as)
            fault = next((x for x in self._levels if x.is_like(fault)), fault)
            self._repeats[fault] += (fault, row["level"]) in planned
            self._levels[fault].add(row["level"])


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


def _feeder(wiring: Wiring, feeders: dict[int, int], element: tuple[str, int]) -> int:
    return max(feeders.get(end, NONE) for end in wiring.ends[wiring.links_of[element][0]].tolist())


def _heads(
    wiring: Wiring, ranked: list[tuple[str, int]], isolated: dict[tuple[str, int], Isolation]
) -> list[tuple[str, int]]:
    """The transformers, and each feeder's first line that runs alone, and first that does not."""
    feeders, first = wiring.feeders(), {}
    for x in reversed(ranked):
        first[(_feeder(wiring, feeders, x), isolated[x].rest_run_on) if x[0] == "line" else x] = x
    return list(first.values())


def _power(net: pandapowerNet, element: tuple[str, int]) -> float:
    p_mw = net[f"res_{element[0]}"].at[
        element[1], "p_from_mw" if element[0] == "line" else "p_hv_mw"
    ]
    return abs(np.nan_to_num(p_mw))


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
    cut = {written_as.get(x, x) for x in (*isolation.dead, *isolation.opened)}
    dead = {
        b
        for b, members in enumerate(branches.members)
        if all((x.element, x.index) in cut or not (x.is_on or len(members) == 1) for x in members)
        and any((x.element, x.index) in cut for x in members)
    }
    dead |= {b for node in dark for b, _ in problem.neighbours[node]}
    branch, circuit = branches.of_element.get(asset, NONE), (0, 0)
    if branch != NONE and element[0] != "trafo3w":
        position = [(x.element, x.index) for x in branches.members[branch]].index(asset)
        circuit = position, int(element[0] == "line" and asset != element)
        dead.add(branch)
    survivors = problem.variants.survivors
    if (
        branch == NONE
        or element[0] == "trafo3w"
        or all(survivors.get((k, circuit)) == NONE for k in branches.variants[branch])
    ):
        return Contingency(*element, stage, tuple(sorted(dead)), tuple(dark))
    return Contingency(*element, stage, tuple(sorted(dead)), tuple(dark), branch, circuit)


def _free(term: CostTerm, states: int, switchings: int) -> CostTerm:
    """Nothing is paid in the states after a fault."""

    def padded(prices: np.ndarray, rows: int) -> np.ndarray:
        return np.concatenate([prices, np.zeros((rows - len(prices), *prices.shape[1:]))])

    by_state = (padded(x, states) for x in (term.output, term.imported, term.losses))
    return CostTerm(term.owning, padded(term.in_use, switchings), *by_state)
