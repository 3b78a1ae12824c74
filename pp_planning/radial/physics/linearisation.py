"""The power flow, linearised in equipment and output.

With the power flow's equations ``F(x) = 0`` and any quantity ``h(x)``, a change that upsets the
equations by ``ΔF`` changes it by ``Δh ≈ −λ·ΔF``, where ``Jᵀλ = ∇h``. The equations are nearly
linear in impedances and ratios, so this holds well even for a whole new conductor.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid.arrays import NONE, Equivalents
from .power_flow import PowerFlow

Gradient = dict[tuple[int, int], float]
"""By unknown (0 for ``w``, 1 for P, 2 for Q) and node."""


def adjoints(
    flow: PowerFlow, gradients: dict[int, list[Gradient]]
) -> Iterator[tuple[int, np.ndarray]]:
    """For these states, (3N, 1 + gradients): ``λ`` of the cost of energy, and of each gradient.

    The states do not bear on each other, so one solve serves a gradient of many. Those with about
    as many gradients go together.
    """
    problem, count = flow.problem, flow.w.shape[1]
    jacobian, slope = flow.jacobian(regulated=True), flow.demand_slope().real
    ordered = sorted(gradients, key=lambda s: len(gradients[s]))
    for _, group in groupby(ordered, key=lambda s: len(gradients[s]).bit_length()):
        states = np.array(list(group))
        stacked = np.zeros((len(states), 3, count, 1 + len(gradients[states[-1]])))
        # The losses are the import less what the nodes draw.
        stacked[:, 0, :, 0] = -problem.prices.losses[states, None] * slope[states]
        stacked[:, 1, :, 0] = np.outer(problem.loss_price[states], problem.nodes.is_source)
        for own, s in zip(stacked, states.tolist(), strict=True):
            for column, gradient in enumerate(gradients[s], 1):
                for (unknown, node), value in gradient.items():
                    own[unknown, node, column] = value
        rows = (states[:, None] * 3 * count + np.arange(3 * count)).ravel()
        # A tree's factors are too sparse to gain from dense blocks.
        factors = splu(jacobian[:, rows][rows].T.tocsc(), panel_size=1, relax=1)
        weights = factors.solve(stacked.reshape(len(rows), -1)).reshape(stacked.shape)
        weights[:, 2][flow.holds_voltage[states]] = 0.0
        for own, s in zip(weights, states.tolist(), strict=True):
            yield s, own.reshape(3 * count, -1)[:, : 1 + len(gradients[s])]


class Linearisation:
    """One state, for those of ``variants`` whose branch is closed in it."""

    def __init__(self, flow: PowerFlow, s: int, variants: np.ndarray) -> None:
        self.problem, self.flow, self.s = flow.problem, flow, s
        self.variants = variants[flow.fed[s, flow.problem.variants.branch[variants]] != NONE]
        self._branch = flow.problem.variants.branch[self.variants]
        self._nodes = flow.fed[s, self._branch]
        self._ports = flow.ports(s, self._nodes, self.variants)

    def of_branch(self, branch: int) -> slice:
        return slice(*self._branch.searchsorted([branch, branch + 1]))

    @cached_property
    def loading(self) -> np.ndarray:
        """Of each variant, if it carried its branch's present flow."""
        return self.flow.terminal_loadings(self.s, self._nodes, self._ports).max(axis=1)

    @cached_property
    def capacity(self) -> np.ndarray:
        rows = self.problem.rows_of(np.full(len(self.variants), self.s), self.variants)
        return self.problem.variants.capacity[rows]

    def effects(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each column of `adjoints`, the change that each variant and each output makes."""
        count, node = self.flow.w.shape[1], self.problem.injections.node
        fed_in = self.flow.fed_in[self.s, :, None]
        by_output = weights[count + node] * fed_in.real + weights[2 * count + node] * fed_in.imag
        if not len(self.variants):
            return np.zeros((weights.shape[1], 0)), by_output.T
        return -(self._mismatches() @ weights).T, by_output.T

    def _mismatches(self) -> sparse.csr_array:
        """(variants, 3N): ``ΔF`` of putting each in place of the one in use."""
        flow, s, node, count = self.flow, self.s, self._nodes, self.flow.w.shape[1]
        tail, head = (
            x[self._branch] for x in (self.problem.branches.tail, self.problem.branches.head)
        )
        power, w = flow.power[s, node], np.maximum(flow.w[s], 1e-2)

        def terms(ports: Equivalents) -> np.ndarray:
            z, inner = ports.z, ports.gain * w[tail]
            current2 = abs(power) ** 2 / inner * flow.converged[s]
            voltage = 2 * (z.conj() * power).real - inner - abs(z) ** 2 * current2
            at_tail, at_head = ports.y[:, 0] * w[tail], ports.y[:, 1] * w[head] + z * current2
            return np.column_stack(
                [voltage, at_tail.real, at_head.real, at_tail.imag, at_head.imag]
            )

        values = terms(self._ports) - terms(flow.ports(s, node))
        columns = np.column_stack(
            [node, count + tail, count + head, 2 * count + tail, 2 * count + head]
        )
        starts = np.arange(0, values.size + 1, values.shape[1])
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(node), 3 * count))
