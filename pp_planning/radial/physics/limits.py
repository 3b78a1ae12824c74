"""The limits of a net. The search, the sizing and the proof loop over `LIMITS`."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...grid.arrays import NONE
from ..problem import Problem
from .linearisation import Gradient, Linearisation
from .power_flow import PowerFlow

Row = tuple[float, np.ndarray, np.ndarray]
"""``value + Σ effects·use + by_output·Δoutput ≤ 0``, as its three parts."""

# A node this close in voltage to the path to a watched one needs no row of its own.
_SAME_VOLTAGE = 0.004
# Below this loading a current has no direction to linearise along.
_IDLE = 1e-4
# For the solver's sake, no variant relieves a row by more than this many ratings.
_MOST_RELIEF = 100.0


@dataclass(frozen=True)
class Limit:
    """A limit that holds at each node or at each branch, in every state."""

    kind: str
    """As in a table of violations."""
    weight: float
    """What an excess of 1 counts for when violations are added up."""
    tolerance: float
    """Inside that of the final check, so that rounding cannot tip a plan over it."""
    nearness: float
    """From this close on it is watched."""
    negligible: float
    """Smaller effects, in the units of ``weight``, are left to the next linearisation."""
    at_nodes: ClassVar[bool]
    is_local: ClassVar[bool] = True
    """Whether nothing outside a feeder bears on the limit in that feeder."""

    def places(self, flow: PowerFlow) -> np.ndarray:
        """(S, N): the node or branch to which each entry of `excess` belongs."""
        return np.indices(flow.via.shape)[1] if self.at_nodes else flow.via

    def bound(self, problem: Problem) -> np.ndarray:
        """(S, nodes or branches): the limit itself, with its margin."""
        raise NotImplementedError

    def excess(self, flow: PowerFlow) -> np.ndarray:
        """(S, N): by how much it is broken; negative where it holds."""
        raise NotImplementedError

    def near(self, flow: PowerFlow, excess: np.ndarray, among: np.ndarray) -> list[tuple[int, int]]:
        """The states and places to watch, of the entries ``among``."""
        raise NotImplementedError

    def gradient(self, flow: PowerFlow, s: int, at: int) -> Gradient | None:
        """None if the place carries nothing."""
        raise NotImplementedError

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        """The limit at one place, given what each variant and output does along its gradient."""
        raise NotImplementedError

    def too_weak(self, flow: PowerFlow, states: list[int], variants: np.ndarray) -> np.ndarray:
        """Those of the variants that would break it by themselves, in states of one tree."""
        return variants[:0]

    def w_range(self, problem: Problem, s: int) -> tuple[Any, Any]:
        """For the relaxation: the least and the most ``w`` that it allows at each node."""
        return 0.0, np.inf

    def variant_rows(self, problem: Problem, s: int) -> np.ndarray:
        """For the relaxation: (V, K, 4), the rows ``row · (l, w', P, Q) ≤ 1`` of each variant."""
        return np.zeros((len(problem.variants.branch), 0, 4))

    def margin(self, problem: Problem) -> np.ndarray:
        count = len(problem.nodes.is_source if self.at_nodes else problem.branches.tail)
        return np.broadcast_to(problem.margins.get(self.kind, 0.0), (len(problem.states), count))

    def tightened(self, problem: Problem, by: np.ndarray | float) -> Problem:
        """The problem with the limit moved in at each place, or out where ``by`` is negative."""
        return replace(problem, margins=problem.margins | {self.kind: self.margin(problem) + by})

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        """Element, index, value and limit, as in a table of violations."""
        raise NotImplementedError

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        """The place of a row of such a table, or NONE, and its excess."""
        raise NotImplementedError


@dataclass(frozen=True)
class Voltage(Limit):
    """``sign · (|V| − limit) ≤ 0`` at each bus that has supply."""

    sign: int
    at_nodes = True

    def _usual(self, problem: Problem) -> np.ndarray:
        return problem.nodes.vm_max if self.sign > 0 else problem.nodes.vm_min

    def bound(self, problem: Problem) -> np.ndarray:
        return self._usual(problem) - self.sign * self.margin(problem)

    def excess(self, flow: PowerFlow) -> np.ndarray:
        excess = self.sign * (np.sqrt(np.maximum(flow.w, 0.0)) - self.bound(flow.problem))
        return np.where(flow.live & (flow.problem.nodes.low_bus != NONE), excess, -np.inf)

    def near(self, flow: PowerFlow, excess: np.ndarray, among: np.ndarray) -> list[tuple[int, int]]:
        """Of the nodes near the limit, enough to stand for them all."""
        chosen, is_near = [], (excess > -self.nearness) & (flow.via != NONE) & among
        for s in np.flatnonzero(is_near.any(axis=1)).tolist():
            parent = flow.trees[flow.problem.states.switching[s]].parent.tolist()
            near, beyond, covered = np.flatnonzero(is_near[s]), excess[s].tolist(), set()
            for node in near[np.argsort(-excess[s, near], kind="stable")].tolist():
                path = [node]
                while path[-1] not in covered and parent[path[-1]] != NONE:
                    path.append(parent[path[-1]])
                if path[-1] not in covered or beyond[node] - beyond[path[-1]] > _SAME_VOLTAGE:
                    chosen.append((s, node))
                    covered.update(path[:-1])
        return chosen

    def gradient(self, flow: PowerFlow, s: int, at: int) -> Gradient | None:
        return {(0, at): self.sign * self.weight / 2} if flow.live[s, at] else None

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        problem, s = linear.problem, linear.s
        bound = self._usual(problem)[at] - self.sign * self.margin(problem)[s, at]
        return [
            (self.sign * self.weight / 2 * (linear.flow.w[s, at] - bound**2), effects, by_output)
        ]

    def w_range(self, problem: Problem, s: int) -> tuple[Any, Any]:
        w = self.bound(problem)[s] ** 2
        return (0.0, w) if self.sign > 0 else (w, np.inf)

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        problem = flow.problem
        bus = int((problem.nodes.high_bus if self.sign > 0 else problem.nodes.low_bus)[node])
        return "bus", bus, max(flow.w[s, node], 0) ** 0.5, self.bound(problem)[s, node]

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        node = problem.nodes.of_bus.get(violation["index"], NONE)
        return node, self.sign * (violation["value"] - violation["limit"])


class Loading(Limit):
    """``|I| / rating − 1 ≤ 0`` at each terminal of each line and transformer."""

    at_nodes = False

    def bound(self, problem: Problem) -> np.ndarray:
        return 1 - self.margin(problem)

    def excess(self, flow: PowerFlow) -> np.ndarray:
        if self.kind not in flow.problem.margins:
            return flow.loading - 1
        bound = np.take_along_axis(self.bound(flow.problem), flow.via, axis=1)
        return np.where(flow.via == NONE, -1.0, flow.loading - bound)

    def near(self, flow: PowerFlow, excess: np.ndarray, among: np.ndarray) -> list[tuple[int, int]]:
        """Also those that would be near without their upgrade."""
        s, node = np.nonzero((flow.via != NONE) & among)
        branch, capacity = flow.via[s, node], flow.problem.variants.capacity
        upgrade = capacity[flow.variant[s, node]] / capacity[flow.problem.plain[branch]]
        without = excess[s, node] + flow.loading[s, node] * np.maximum(upgrade - 1, 0)
        near = without > -self.nearness
        return list(zip(s[near].tolist(), branch[near].tolist(), strict=True))

    def gradient(self, flow: PowerFlow, s: int, at: int) -> Gradient | None:
        if (node := flow.fed[s, at]) == NONE or flow.loading[s, node] < _IDLE:
            return None
        ports, tail = flow.ports(s, node), flow.problem.branches.tail[at]
        terminal = flow.terminal_loadings(s, node, ports).argmax()
        scale = self.weight / (2 * flow.loading[s, node])
        by_l, by_w, by_p, by_q = ports.rating[terminal] * scale
        power, w = flow.power[s, node], ports.gain * max(flow.w[s, tail], _IDLE)
        return {
            (0, tail): ports.gain * (by_w - by_l * abs(power) ** 2 / w**2),
            (1, node): 2 * by_l * power.real / w + by_p,
            (2, node): 2 * by_l * power.imag / w + by_q,
        }

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        """``±|I| ≤ capacity`` of whichever variant is chosen, in shares of the present one's.

        The row for the opposite direction is needed only where injections could turn the flow.
        """
        problem, flow, s = linear.problem, linear.flow, linear.s
        now, bound = flow.loading[s, flow.fed[s, at]], 1 - self.margin(problem)[s, at]
        own = linear.of_branch(at)
        capacity = linear.capacity[own] / problem.variants.capacity[flow.row[s, flow.fed[s, at]]]
        reach = abs(by_output) @ problem.injections.available[s] / self.weight
        rows = []
        for sign in (1, -1) if reach > now + capacity.min(initial=1.0) else (1,):
            excess = (sign * linear.loading[own] - bound) * capacity
            value, signed = self.weight * max(sign * now - bound, -_MOST_RELIEF), sign * effects
            signed[own] += self.weight * np.maximum(excess, -_MOST_RELIEF) - value
            signed[own] *= linear.variants[own] != flow.variant[s, flow.fed[s, at]]
            rows.append((value, signed, sign * by_output))
        return rows

    def too_weak(self, flow: PowerFlow, states: list[int], variants: np.ndarray) -> np.ndarray:
        branch = flow.problem.variants.branch[variants]
        node = flow.fed[states[0], branch]
        s = np.array(states)[flow.loading[states].argmax(axis=0)[node]]
        loading = flow.terminal_loadings(s, node, flow.ports(s, node, variants)).max(axis=1)
        return variants[loading > 1 - self.margin(flow.problem)[s, branch]]

    def variant_rows(self, problem: Problem, s: int) -> np.ndarray:
        bound = np.maximum(self.bound(problem)[s, problem.variants.branch], _IDLE)
        return problem.variants.rating / bound[:, None, None] ** 2

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        loadings = flow.terminal_loadings(s, node, flow.ports(s, node))
        element, index, limit = flow.problem.variants.rated[flow.row[s, node]][
            loadings.argmax() // 2
        ]
        bound = 1 - self.margin(flow.problem)[s, flow.via[s, node]]
        return element, index, loadings.max() * limit, bound * limit

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        branch = problem.branches.of_element.get((violation["element"], violation["index"]), NONE)
        return branch, violation["value"] / violation["limit"] - 1


@dataclass(frozen=True)
class SourcePower(Limit):
    """``sign · (P or Q − limit) ≤ 0`` at each source."""

    sign: int
    is_reactive: bool
    at_nodes, is_local = True, False

    def bound(self, problem: Problem) -> np.ndarray:
        usual = problem.nodes.output[int(self.sign > 0), int(self.is_reactive)]
        return usual - self.sign * self.margin(problem)

    def _given(self, flow: PowerFlow) -> np.ndarray:
        return flow.power.imag if self.is_reactive else flow.power.real

    def excess(self, flow: PowerFlow) -> np.ndarray:
        excess = self.sign * (self._given(flow) - self.bound(flow.problem))
        return np.where(flow.problem.nodes.is_source, excess, -np.inf)

    def near(self, flow: PowerFlow, excess: np.ndarray, among: np.ndarray) -> list[tuple[int, int]]:
        """Output can change a source's power by any amount, so every limit is near."""
        return [(s, node) for s, node in np.argwhere(np.isfinite(excess) & among).tolist()]

    def gradient(self, flow: PowerFlow, s: int, at: int) -> Gradient | None:
        return {(1 + self.is_reactive, at): self.sign * self.weight}

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        given, bound = self._given(linear.flow), self.bound(linear.problem)
        value = self.sign * self.weight * (given[linear.s, at] - bound[linear.s, at])
        return [(value, effects, by_output)]

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        problem = flow.problem
        given, bound = (
            x[s, node] * problem.base_mva for x in (self._given(flow), self.bound(problem))
        )
        return *problem.nodes.holder[node], given, bound

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        holders, source = problem.nodes.holder, (violation["element"], violation["index"])
        excess = self.sign * (violation["value"] - violation["limit"]) / problem.base_mva
        return holders.index(source) if source in holders else NONE, excess


LIMITS: dict[str, Limit] = {
    limit.kind: limit
    for limit in (
        Voltage(
            "undervoltage", weight=100, tolerance=0.9e-5, nearness=0.012, negligible=5e-4, sign=-1
        ),
        Voltage(
            "overvoltage", weight=100, tolerance=0.9e-5, nearness=0.012, negligible=5e-4, sign=1
        ),
        Loading("overload", weight=10, tolerance=0.45e-5, nearness=0.07, negligible=4e-3),
        *(
            SourcePower(f"{side}_{power}", 1.0, 1e-7, np.inf, 1e-6, sign, power == "q")
            for side, sign in (("above_max", 1), ("below_min", -1))
            for power in "pq"
        ),
    )
}
LOCAL_LIMITS = {kind: limit for kind, limit in LIMITS.items() if limit.is_local}
