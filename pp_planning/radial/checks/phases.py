"""How far the balanced net must stay inside its limits for the worst phase to hold."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import NONE
from ...validation.phases import phase_extremes, worst_phase_surplus
from ..measures.measure import Reading
from ..physics.power_flow import PowerFlow
from ..terms import Decisions

# Below this share of a rating, the ratio of a phase's current to the balanced one is noise.
_IDLE = 0.01
# The phases cancel out where the balanced voltage drop is less than this share of the worst one's.
_CANCELLED = 0.2
# The state then goes this far towards its worst phase. The rest keeps the other phases in view.
_LEANING = 0.75


class Phases:
    """The worst phase's voltage drop and current grow in proportion to the balanced ones.

    So each may grow, or must shrink, by the factor that puts the worst phase at its limit.
    """

    def __init__(
        self,
        reading: Reading,
        flow: PowerFlow,
        decisions: Decisions,
        nets: dict[int, pandapowerNet],
    ) -> None:
        """``nets`` are those of some states, solved by `runpp_3ph`."""
        self._reading, self._decisions, self._nets = reading, decisions, nets
        self._extremes = {s: phase_extremes(net, reading.limits) for s, net in nets.items()}
        nodes = flow.problem.nodes
        idle = replace(flow.problem, nodes=replace(nodes, demand=0 * nodes.demand))
        no_output = replace(decisions, output=0 * decisions.output)
        self._no_load = np.sqrt(abs(PowerFlow(idle, no_output).w))
        self.compare_with(flow)

    def compare_with(self, flow: PowerFlow) -> None:
        """Take this as the balanced power flow. It may differ from the first in demand alone."""
        self._flow, self._nodes, self._vm = flow, flow.problem.nodes, np.sqrt(abs(flow.w))

    def surplus(self, s: int) -> pd.Series | None:
        """MVA to add by bus, if the phases cancel out where one breaks a limit.

        A generator on one phase, among loads on the others, leaves no balanced drop to go by.
        """
        start, (low, high, need) = self._no_load[s], self._at_nodes(s)
        is_cancelled = abs(start - self._vm[s]) < _CANCELLED * np.fmax(start - low, high - start)
        need = np.where(is_cancelled & (self._nodes.low_bus != NONE), np.nan_to_num(need), 0.0)
        if need.max() <= 1:
            return None
        bus = self._nodes.low_bus[need.argmax()]
        return _LEANING * worst_phase_surplus(self._nets[s], bus)

    def margins(self, s: int, safety: float) -> dict[str, np.ndarray]:
        """By kind of limit, for the worst phase to use the share ``safety`` of its room."""
        under, over = self._voltage_margins(s, safety)
        return {
            "undervoltage": under,
            "overvoltage": over,
            "overload": self._loading_margin(s, safety),
        }

    def _at_nodes(self, s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lowest and the highest phase, and the largest share of its room that any uses."""
        nodes, start, buses = self._nodes, self._no_load[s], self._extremes[s][0]
        node = buses.index.map(self._reading.node_of_bus(self._decisions))
        buses = buses.groupby(node).agg({"low": "min", "high": "max", "unbalance": "max"})
        low, high, unbalance = buses.reindex(range(len(start))).to_numpy(float).T
        with np.errstate(all="ignore"):
            down, up = (
                (start - low) / (start - nodes.vm_min),
                (high - start) / (nodes.vm_max - start),
            )
        return low, high, np.fmax.reduce([down, up, unbalance])

    def _voltage_margins(self, s: int, safety: float) -> np.ndarray:
        """(2, N). A tap keeps no proportion but shifts all phases alike, which serves if they fit
        between the limits."""
        start, vm, (low, high, need) = self._no_load[s], self._vm[s], self._at_nodes(s)
        if np.isnan(low).all():  # `runpp_3ph` did not converge.
            need = np.full(len(vm), 2.0)
        with np.errstate(all="ignore"):
            allowed = start - (start - vm) * safety / need
        sign, phase = np.array([[1], [-1]]), np.array([low, high])
        limit = np.array([self._nodes.vm_min, self._nodes.vm_max])
        is_known = np.isfinite(allowed) & (self._flow.via[s] != NONE)
        margin = np.where(is_known & (sign * (start - vm) > 0), sign * (allowed - limit), 0)
        is_missed = (sign * (phase - limit) < 0) & (margin < sign * (vm - limit))
        has_taps = _behind_moving_taps(self._flow, s)
        if not is_missed[:, has_taps].any() or (high - low > limit[1] - limit[0]).any():
            return margin
        distance = sign * (vm - phase) + (1 - safety) * abs(1 - limit)
        return np.where(has_taps & np.isfinite(distance), distance, margin)

    def _loading_margin(self, s: int, safety: float) -> np.ndarray:
        flow, branches = self._flow, self._flow.problem.branches
        written_as: dict[Any, Any] = self._reading.written_as(self._decisions)
        worst = np.zeros(len(branches.tail))
        for element, share in self._extremes[s][1].items():
            if (branch := branches.of_element.get(written_as.get(element, element))) is not None:
                worst[branch] = np.fmax(worst[branch], share)
        balanced = np.where(flow.fed[s] == NONE, 0.0, flow.loading[s, flow.fed[s]])
        return np.where(worst > _IDLE, 1 - safety * balanced / np.maximum(worst, _IDLE), 0)


def _behind_moving_taps(flow: PowerFlow, s: int) -> np.ndarray:
    """(N,): the nodes whose voltage a tap controller moves, or a tap that the plan sets."""
    problem, tree = flow.problem, flow.trees[flow.problem.states.switching[s]]
    variants, is_behind = problem.variants, np.zeros(len(tree.via), bool)
    for node in tree.order[tree.via[tree.order] != NONE].tolist():
        is_behind[node] = (
            is_behind[tree.parent[node]]
            or variants.regulation.node[flow.row[s, node]] != NONE
            or any(any(variants.tapping[k]) for k in problem.branches.variants[tree.via[node]])
        )
    return is_behind
