"""The limits of a net. The search, the sizing and the proof loop over `LIMITS` and name none."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...grid.arrays import NONE
from ..problem import Problem
from .linearisation import Linearisation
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

    def excess(self, flow: PowerFlow) -> np.ndarray:
        """(S, N): by how much it is broken; negative where it holds."""
        raise NotImplementedError

    def estimate(self, problem: Problem, at: np.ndarray, value: np.ndarray) -> np.ndarray:
        """A quick `excess`: of nodes at the voltages ``w``, or of variants at squared currents."""
        raise NotImplementedError

    def near(self, linear: Linearisation, excess: np.ndarray) -> list[int]:
        """The places to watch in one state."""
        raise NotImplementedError

    def gradient(self, linear: Linearisation, at: int) -> np.ndarray | None:
        """(3, N), by the power flow's unknowns. None if the place carries nothing."""
        raise NotImplementedError

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        """The limit at one place, given what each variant and output does along its gradient."""
        raise NotImplementedError

    def too_weak(self, linear: Linearisation, watched: list[int]) -> np.ndarray | bool:
        """(V,): the variants that would break the limit at a place that has no row."""
        return False

    def w_range(self, problem: Problem) -> tuple[Any, Any]:
        """For the relaxation: the least and the most ``w`` that it allows at each node."""
        return 0.0, np.inf

    def variant_rows(self, problem: Problem) -> np.ndarray:
        """For the relaxation: (V, K, 4), the rows ``row · (l, w', P, Q) ≤ 1`` of each variant."""
        return np.zeros((len(problem.variants.branch), 0, 4))

    def tightened(self, problem: Problem, by: np.ndarray | float) -> Problem:
        """The problem with the limit moved in at each place, or out where ``by`` is negative."""
        raise NotImplementedError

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

    def _limit(self, problem: Problem) -> np.ndarray:
        return problem.nodes.vm_max if self.sign > 0 else problem.nodes.vm_min

    def excess(self, flow: PowerFlow) -> np.ndarray:
        excess = self.sign * (np.sqrt(np.maximum(flow.w, 0.0)) - self._limit(flow.problem))
        return np.where(flow.live & (flow.problem.nodes.low_bus != NONE), excess, -np.inf)

    def estimate(self, problem: Problem, at: np.ndarray, value: np.ndarray) -> np.ndarray:
        limit = self._limit(problem)[at, None] ** 2
        return value - limit if self.sign > 0 else limit - value

    def near(self, linear: Linearisation, excess: np.ndarray) -> list[int]:
        """Of the nodes near the limit, enough to stand for them all."""
        parent = linear.tree.parent
        near = np.flatnonzero((excess > -self.nearness) & (parent != NONE))
        chosen, covered = [], set()
        for node in near[np.argsort(-excess[near], kind="stable")].tolist():
            path = [node]
            while path[-1] not in covered and parent[path[-1]] != NONE:
                path.append(parent[path[-1]])
            if path[-1] not in covered or excess[node] - excess[path[-1]] > _SAME_VOLTAGE:
                chosen.append(node)
                covered.update(path[:-1])
        return chosen

    def gradient(self, linear: Linearisation, at: int) -> np.ndarray | None:
        gradient = np.zeros((3, linear.count))
        gradient[0, at] = self.sign * self.weight / 2
        return gradient if linear.tree.live[at] else None

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        beyond = linear.flow.w[linear.s, at] - self._limit(linear.problem)[at] ** 2
        return [(self.sign * self.weight / 2 * beyond, effects, by_output)]

    def w_range(self, problem: Problem) -> tuple[Any, Any]:
        w = self._limit(problem) ** 2
        return (0.0, w) if self.sign > 0 else (w, np.inf)

    def tightened(self, problem: Problem, by: np.ndarray | float) -> Problem:
        moved: Any = {
            "vm_max" if self.sign > 0 else "vm_min": self._limit(problem) - self.sign * by
        }
        return replace(problem, nodes=replace(problem.nodes, **moved))

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        nodes = flow.problem.nodes
        bus = int((nodes.high_bus if self.sign > 0 else nodes.low_bus)[node])
        return "bus", bus, max(flow.w[s, node], 0) ** 0.5, self._limit(flow.problem)[node]

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        node = problem.nodes.of_bus[violation["index"]]
        return node, self.sign * (violation["value"] - violation["limit"])


class Loading(Limit):
    """``|I| / rating − 1 ≤ 0`` at each terminal of each line and transformer."""

    at_nodes = False

    def excess(self, flow: PowerFlow) -> np.ndarray:
        return flow.loading - 1

    def estimate(self, problem: Problem, at: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.sqrt(value) / problem.variants.capacity[at] - 1

    def near(self, linear: Linearisation, excess: np.ndarray) -> list[int]:
        """Also those that would be near without their upgrade."""
        closed = np.flatnonzero(linear.fed != NONE)
        in_use, plain = (
            linear.flow.variant[linear.s, linear.fed[closed]],
            linear.problem.plain[closed],
        )
        loading = np.maximum(linear.loading[in_use], linear.loading[plain])
        return closed[loading > 1 - self.nearness].tolist()

    def gradient(self, linear: Linearisation, at: int) -> np.ndarray | None:
        problem, flow, s, node = linear.problem, linear.flow, linear.s, linear.fed[at]
        if node == NONE or linear.loading[variant := flow.variant[s, node]] < _IDLE:
            return None
        terminal = flow.terminal_loadings(s, np.array([node]), np.array([variant])).argmax()
        by_l, by_w, by_p, by_q = problem.variants.rating[variant, terminal]
        tail, gain = problem.branches.tail[at], problem.variants.gain[variant]
        power, w = flow.power[s, node], gain * flow.safe_w[s, tail]
        gradient = np.zeros((3, linear.count))
        gradient[0, tail] = gain * (by_w - by_l * abs(power) ** 2 / w**2)
        gradient[1, node] = 2 * by_l * power.real / w + by_p
        gradient[2, node] = 2 * by_l * power.imag / w + by_q
        return gradient * self.weight / (2 * linear.loading[variant])

    def rows(
        self, linear: Linearisation, at: int, effects: np.ndarray, by_output: np.ndarray
    ) -> list[Row]:
        """``±|I| ≤ capacity`` of whichever variant is chosen, in shares of the present one's.

        The row for the opposite direction is needed only where injections could turn the flow.
        """
        problem, in_use = linear.problem, linear.flow.variant[linear.s, linear.fed[at]]
        own = problem.branches.variants[at]
        capacity = problem.variants.capacity[own] / problem.variants.capacity[in_use]
        reach = abs(by_output) @ problem.injections.available[linear.s] / self.weight
        rows = []
        for sign in (1, -1) if reach > linear.loading[in_use] + capacity.min() else (1,):
            excess = (sign * linear.loading[own] - 1) * capacity
            excess = self.weight * np.maximum(excess, -_MOST_RELIEF)
            value, signed = excess[in_use - own.start], sign * effects
            signed[own] += excess - value
            rows.append((value, signed, sign * by_output))
        return rows

    def too_weak(self, linear: Linearisation, watched: list[int]) -> np.ndarray:
        return (linear.loading > 1) & ~np.isin(linear.problem.variants.branch, watched)

    def variant_rows(self, problem: Problem) -> np.ndarray:
        return problem.variants.rating

    def tightened(self, problem: Problem, by: np.ndarray | float) -> Problem:
        left = np.broadcast_to(1 - by, len(problem.branches.tail))[problem.variants.branch]
        rating = problem.variants.rating / np.maximum(left, _IDLE)[:, None, None] ** 2
        return replace(problem, variants=replace(problem.variants, rating=rating))

    def describe(self, flow: PowerFlow, s: int, node: int) -> tuple[str, int, float, float]:
        variant = flow.variant[s, node]
        (loadings,) = flow.terminal_loadings(s, np.array([node]), np.array([variant]))
        element, index, limit = flow.problem.variants.rated[variant][loadings.argmax()]
        return element, index, loadings.max() * limit, limit

    def locate(self, problem: Problem, violation: dict[str, Any]) -> tuple[int, float]:
        branch = problem.branches.of_element.get((violation["element"], violation["index"]), NONE)
        return branch, violation["value"] / violation["limit"] - 1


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
    )
}
