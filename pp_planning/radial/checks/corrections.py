"""What pandapower shows and the problem lacks: small errors, unequal phases, inverters' control."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ...grid.arrays import NONE
from ...validation.ac_loop import Nets
from ...validation.batch_control import demand_added_by_inverters
from ...validation.phases import phase_extremes
from ..measures.measure import Reading
from ..physics.limits import LIMITS
from ..physics.power_flow import PowerFlow
from ..physics.solution import Solution
from ..problem import Problem

When = tuple[int, str]

# Each time that a limit fails again, it is moved in by twice as much beyond the error, from this
# many of its tolerances on. Else the plans would close in on it from outside for ever.
_FIRST_OVERSHOOT = 2.0
# After so many failed rounds, margins for the phases only grow.
_FREE_ROUNDS = 4
# The worst phase is aimed this share inside its limit, and twice as far after each failure.
_FIRST_SAFETY = 1e-3
# Below this share of a rating, the ratio of a phase's current to the balanced one is noise.
_IDLE = 0.01


class Corrections:
    """They are kept by stage and level, and so outlast a change of the states."""

    def __init__(self) -> None:
        self._margins: dict[str, dict[When, np.ndarray]] = defaultdict(dict)
        self._demand: dict[When, np.ndarray] = {}
        self._failures = 0

    def __bool__(self) -> bool:
        return bool(self._demand or any(self._margins.values()))

    def applied_to(self, problem: Problem) -> Problem:
        if not self:
            return problem
        whens = [problem.states.key(s) for s in range(len(problem.states))]
        demand = problem.nodes.demand.copy()
        demand[0] += [self._demand.get(x, np.zeros(demand.shape[2])) for x in whens]
        margins = {
            kind: np.array([known.get(x, LIMITS[kind].margin(problem)[0]) for x in whens])
            for kind, known in self._margins.items()
        }
        return replace(problem, nodes=replace(problem.nodes, demand=demand), margins=margins)

    def learn_set_points(self, reading: Reading, nets: Nets) -> None:
        """Take what inverters' controllers make of their power as the demand of those states."""
        for when, net in nets.items():
            if (mva := demand_added_by_inverters(net)) is not None:
                mva = mva[mva.index.isin(reading.nodes.of_bus)]
                node = mva.index.map(reading.nodes.of_bus).to_numpy(int)
                added = self._demand[when] = np.zeros(len(reading.nodes.is_source), complex)
                np.add.at(added, node, mva.to_numpy() / reading.base_mva)

    def learn_phases(self, reading: Reading, solution: Solution, nets: Nets, failed: bool) -> None:
        """The worst phase's voltage drop and current grow in proportion to the balanced ones.

        So each may grow, or must shrink, by the factor that puts the worst phase at its limit.
        """
        problem, flow = solution.problem, solution.flow
        self._failures += failed
        safety = 1 - _FIRST_SAFETY * 2.0**self._failures
        idle = replace(problem, nodes=replace(problem.nodes, demand=0 * problem.nodes.demand))
        no_load = np.sqrt(
            abs(
                PowerFlow(idle, replace(solution.decisions, output=0 * solution.decisions.output)).w
            )
        )
        vm, nodes = np.sqrt(abs(flow.w)), problem.nodes
        node_of_bus = reading.node_of_bus(solution.decisions)
        for s in (s for s in range(len(problem.states)) if problem.states.key(s) in nets):
            buses, shares = phase_extremes(nets[when := problem.states.key(s)], reading.limits)
            node = buses.index.map(node_of_bus)
            buses = buses.groupby(node).agg({"low": "min", "high": "max", "unbalance": "max"})
            low, high, unbalance = buses.reindex(range(len(nodes.is_source))).to_numpy(float).T
            start, drop = no_load[s], no_load[s] - vm[s]
            needs = [
                (start - low) / (start - nodes.vm_min),
                (high - start) / (nodes.vm_max - start),
                unbalance,
            ]
            with np.errstate(all="ignore"):
                allowed = start - drop * safety / np.fmax.reduce(needs)
            if buses.low.isna().all():  # `runpp_3ph` did not converge.
                allowed = start - drop / 2
            is_known = np.isfinite(allowed) & (flow.via[s] != NONE)
            for kind, sign, limit, phase in (
                ("undervoltage", 1, nodes.vm_min, low),
                ("overvoltage", -1, nodes.vm_max, high),
            ):
                margin = np.where(is_known & (sign * drop > 0), sign * (allowed - limit), 0)
                # Behind moving taps, or in a phase that goes against the others, there is no such
                # proportion. The worst phase then keeps its distance from the balanced voltage.
                is_missed = (sign * (phase - limit) < 0) & (margin < sign * (vm[s] - limit))
                distance = sign * (vm[s] - phase) + (1 - safety) * abs(1 - limit)
                self._set(kind, when, np.where(is_missed, distance, margin))
            worst = np.zeros(len(problem.branches.tail))
            written_as = reading.written_as(solution.decisions)
            for element, share in shares.items():
                if (
                    branch := problem.branches.of_element.get(written_as.get(element, element))
                ) is not None:
                    worst[branch] = np.fmax(worst[branch], share)
            balanced = np.where(flow.fed[s] == NONE, 0.0, flow.loading[s, flow.fed[s]])
            self._set(
                "overload",
                when,
                np.where(worst > _IDLE, 1 - safety * balanced / np.maximum(worst, _IDLE), 0),
            )

    def _set(self, kind: str, when: When, margin: np.ndarray) -> None:
        old = self._margins[kind].get(when, 0.0) if self._failures > _FREE_ROUNDS else 0.0
        self._margins[kind][when] = np.maximum(margin, old)

    def learn_errors(self, reading: Reading, solution: Solution, violations: pd.DataFrame) -> bool:
        """Move just the broken limits in, by as much as our power flow erred. False if none is."""
        problem, has_learnt = self.applied_to(reading.problem), False
        solution = Solution(problem, solution.decisions)
        nodes = replace(problem.nodes, of_bus=reading.node_of_bus(solution.decisions))
        with_new_buses = replace(problem, nodes=nodes)
        numbers = {problem.states.key(s): s for s in range(len(problem.states))}
        self._failures += 1
        written_as = reading.written_as(solution.decisions)
        for row in violations.to_dict("records"):
            if (limit := LIMITS.get(row["kind"])) is None or (
                when := (row["stage"], str(row["level"]))
            ) not in numbers:
                continue
            s, element = numbers[when], (row["element"], row["index"])
            if not limit.at_nodes:
                row["element"], row["index"] = written_as.get(element, element)
            at, theirs = limit.locate(with_new_buses, row)
            ours = solution.excess[limit.kind][
                s, (limit.places(solution.flow)[s] == at) & solution.flow.live[s]
            ]
            if at != NONE and len(ours):
                margin = self._margins[limit.kind].setdefault(when, limit.margin(problem)[s].copy())
                overshoot = limit.tolerance * _FIRST_OVERSHOOT**self._failures
                margin[at] = limit.margin(problem)[s, at] + max(theirs - ours[0], 0.0) + overshoot
                has_learnt = True
        return has_learnt
