"""How cost and limits respond to other equipment and other output, on the same trees.

With the power flow's equations ``F(x) = 0`` and any quantity ``h(x)``, a change that upsets the
equations by ``ΔF`` changes it by ``Δh ≈ −λ·ΔF``, where ``Jᵀλ = ∇h``. The equations are nearly
linear in impedances and ratios, so this holds well even for a whole new conductor.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.problem import NONE
from .point import WEIGHT, Point

Limit = tuple[str, int, int]
"""Kind, scenario, and node or (for an overload) branch."""

# How near a limit must be to be watched: in pu, or as a share of the rating.
_NEAR_VOLTAGE, _NEAR_RATING = 0.012, 0.07
# A node this close in voltage to the path to a watched one needs no row of its own.
_SAME_VOLTAGE = 0.004
# Smaller effects, in the units of WEIGHT, are left to the next linearisation.
_NEGLIGIBLE = {"undervoltage": 5e-4, "overvoltage": 5e-4, "overload": 4e-3}


@dataclass(frozen=True)
class Row:
    """``value + Σ effects·use + by_unit·Δoutput ≤ 0``. The variants in use have no effect."""

    limit: Limit
    value: float
    variants: np.ndarray
    effects: np.ndarray
    by_unit: np.ndarray


class Sensitivity:
    def __init__(self, point: Point, watched: set[Limit]) -> None:
        """``watched`` gains the limits that are near here, or would be without upgrades."""
        self.point, self.problem = point, point.problem
        problem = self.problem
        self.variant_cost = np.zeros((len(problem.years), len(problem.variants.branch)))
        """(T, V): the cost of energy with a variant, less that with the one in use."""
        self.unit_cost = np.zeros(point.decisions.output.shape)
        """(S, G): the cost of energy from the grid and of losses, per unit of output."""
        self.overloaded = np.zeros(self.variant_cost.shape, bool)
        """(T, V): too weak for the present flow on a branch that has no row."""
        self.rows: list[Row] = []
        by_scenario = defaultdict(set)
        for limit in watched:
            by_scenario[limit[1]].add(limit)
        jacobian, size = point.flow.jacobian(), 3 * point.flow.w.shape[1]
        for s in range(len(problem.stage_of)):
            block = slice(s * size, (s + 1) * size)
            scenario = _Scenario(point, s, jacobian[block, block])
            limits = by_scenario[s] | scenario.near_limits()
            watched |= limits
            self._add(scenario, sorted(limits))

    def _add(self, scenario: "_Scenario", limits: list[Limit]) -> None:
        problem, s = self.problem, scenario.s
        stage, branch_of = problem.stage_of[s], problem.variants.branch
        gradients = {x: found for x in limits if (found := scenario.gradient(x)) is not None}
        by_variant, by_unit = scenario.effects([scenario.cost_gradient(), *gradients.values()])
        self.variant_cost[stage] += by_variant[0]
        self.unit_cost[s] = by_unit[0] + problem.loss_price[s] * self.point.flow.fed_in(s).real
        has_row = [at for kind, _, at in gradients if kind == "overload"]
        self.overloaded[stage] |= (scenario.loading > 1) & ~np.isin(branch_of, has_row)
        for limit, effects, units in zip(gradients, by_variant[1:], by_unit[1:], strict=True):
            kind, _, at = limit
            effects = np.where(abs(effects) > _NEGLIGIBLE[kind], effects, 0.0)
            units = np.where(abs(units) * problem.units.size > 1e-7, units, 0.0)
            if kind == "overload":
                self.rows += scenario.rating_rows(limit, effects, units)
            else:
                vm = getattr(problem.nodes, "vm_min" if kind == "undervoltage" else "vm_max")[at]
                value = scenario.per_w(limit) * (self.point.flow.w[s, at] - vm**2)
                self.rows.append(_row(limit, value, effects, units))


def _row(limit: Limit, value: float, effects: np.ndarray, units: np.ndarray) -> Row:
    variants = np.flatnonzero(effects)
    return Row(limit, float(value), variants, effects[variants], units)


class _Scenario:
    def __init__(self, point: Point, s: int, jacobian: sparse.csc_array) -> None:
        self.point, self.s, self._jacobian = point, s, jacobian
        self.problem, self.flow = problem, flow = point.problem, point.flow
        self.count = flow.w.shape[1]
        self.fed = np.full(len(problem.branches.tail), NONE)
        """The node that each closed branch feeds."""
        self.fed[flow.via[s][flow.via[s] != NONE]] = np.flatnonzero(flow.via[s] != NONE)
        self._variants = np.flatnonzero(self.fed[problem.variants.branch] != NONE)
        self._nodes = self.fed[problem.variants.branch[self._variants]]
        self.loading = np.zeros(len(problem.variants.branch))
        """Of each variant, if it carried its branch's present flow."""
        self.loading[self._variants] = flow.terminal_loadings(s, self._nodes, self._variants).max(
            axis=1
        )

    def near_limits(self) -> set[Limit]:
        closed = np.flatnonzero(self.fed != NONE)
        in_use = self.flow.variant[self.s, self.fed[closed]]
        near = (
            np.maximum(self.loading[in_use], self.loading[self.problem.plain[closed]])
            > 1 - _NEAR_RATING
        )
        limits = {("overload", self.s, branch) for branch in closed[near].tolist()}
        for kind in ("undervoltage", "overvoltage"):
            limits.update((kind, self.s, node) for node in self._worst_nodes(kind))
        return limits

    def _worst_nodes(self, kind: str) -> list[int]:
        """Of the nodes near a voltage limit, enough to stand for them all."""
        excess = self.point.excess[kind][self.s]
        parent = self.point.trees[self.problem.stage_of[self.s]].parent
        near = np.flatnonzero((excess > -_NEAR_VOLTAGE) & (parent != NONE))
        chosen, covered = [], set()
        for node in near[np.argsort(-excess[near], kind="stable")].tolist():
            path = [node]
            while path[-1] not in covered and parent[path[-1]] != NONE:
                path.append(parent[path[-1]])
            if path[-1] not in covered or excess[node] - excess[path[-1]] > _SAME_VOLTAGE:
                chosen.append(node)
                covered.update(path[:-1])
        return chosen

    def per_w(self, limit: Limit) -> float:
        return WEIGHT[limit[0]] / 2 * (1 if limit[0] == "overvoltage" else -1)

    def cost_gradient(self) -> np.ndarray:
        """Losses are the import and the injections, less the demand."""
        problem, s = self.problem, self.s
        gradient = np.zeros((3, self.count))
        gradient[0] = -problem.loss_price[s] * self.flow.demand_slope()[s].real
        gradient[1, problem.nodes.is_source] = problem.import_price[s] + problem.loss_price[s]
        return gradient

    def gradient(self, limit: Limit) -> np.ndarray | None:
        """None if the node or branch carries nothing on these trees."""
        kind, s, at = limit
        gradient = np.zeros((3, self.count))
        if kind != "overload":
            gradient[0, at] = self.per_w(limit)
            return gradient if self.flow.live[s, at] else None
        if (node := self.fed[at]) == NONE or self.loading[self.flow.variant[s, node]] < 1e-4:
            return None
        variants, variant = self.problem.variants, self.flow.variant[s, node]
        terminal = self.flow.terminal_loadings(s, np.array([node]), np.array([variant])).argmax()
        by_l, by_w, by_p, by_q = variants.rating[variant, terminal]
        tail, gain, power = (
            self.problem.branches.tail[at],
            variants.gain[variant],
            self.flow.power[s, node],
        )
        w = gain * self.flow.safe_w[s, tail]
        gradient[0, tail] = gain * (by_w - by_l * abs(power) ** 2 / w**2)
        gradient[1, node] = 2 * by_l * power.real / w + by_p
        gradient[2, node] = 2 * by_l * power.imag / w + by_q
        return gradient * WEIGHT[kind] / (2 * self.loading[variant])

    def effects(self, gradients: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For each gradient, the change that each variant and each unit's output makes."""
        problem, s = self.problem, self.s
        stacked = np.reshape(gradients, (len(gradients), -1)).T
        weights = splu(self._jacobian).solve(stacked, trans="T")
        weights[2 * self.count :][self.flow.holds_voltage[s]] = 0.0
        node, fed_in = problem.units.node, self.flow.fed_in(s)[:, None]
        by_unit = (
            weights[self.count + node] * fed_in.real + weights[2 * self.count + node] * fed_in.imag
        )
        return -(self._upsets() @ weights).T, by_unit.T

    def _upsets(self) -> sparse.csr_array:
        """(V, 3N): ``ΔF`` of putting each variant in place of the one in use."""
        problem, s, node, count = self.problem, self.s, self._nodes, self.count
        variants, branch = problem.variants, problem.variants.branch[self._variants]
        tail, head = problem.branches.tail[branch], problem.branches.head[branch]
        power, w = self.flow.power[s, node], self.flow.safe_w[s]

        def terms(k: np.ndarray) -> np.ndarray:
            z, inner = variants.z[k], variants.gain[k] * w[tail]
            current2 = abs(power) ** 2 / inner * self.flow.converged[s]
            voltage = 2 * (z.conj() * power).real - inner - abs(z) ** 2 * current2
            at_tail, at_head = variants.y[k, 0] * w[tail], variants.y[k, 1] * w[head] + z * current2
            return np.concatenate([voltage, at_tail.real, at_head.real, at_tail.imag, at_head.imag])

        values = terms(self._variants) - terms(self.flow.variant[s, node])
        columns = np.concatenate(
            [node, count + tail, count + head, 2 * count + tail, 2 * count + head]
        )
        return sparse.csr_array(
            (values, (np.tile(self._variants, 5), columns)), (len(variants.branch), 3 * count)
        )

    def rating_rows(self, limit: Limit, effects: np.ndarray, units: np.ndarray) -> list[Row]:
        """``±|I| ≤ capacity`` of whichever variant is chosen, in shares of the present one's.

        The row for the opposite direction is needed only where units could turn the flow round.
        """
        own = self.problem.branches.variants[limit[2]]
        in_use = self.flow.variant[self.s, self.fed[limit[2]]]
        capacity = self.problem.variants.capacity
        reach = abs(units) @ self.problem.units.available[self.s] / WEIGHT["overload"]
        rows = []
        for sign in (
            (1, -1)
            if reach > self.loading[in_use] + capacity[own].min() / capacity[in_use]
            else (1,)
        ):
            excess = (sign * self.loading[own] - 1) * capacity[own] / capacity[in_use]
            excess = WEIGHT["overload"] * np.maximum(excess, -100.0)
            value, signed = excess[in_use - own.start], sign * effects
            signed[own] += excess - value
            rows.append(_row(limit, value, signed, sign * units))
        return rows
