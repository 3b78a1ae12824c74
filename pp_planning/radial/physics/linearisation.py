"""The power flow of one state, linearised in equipment and output.

With the power flow's equations ``F(x) = 0`` and any quantity ``h(x)``, a change that upsets the
equations by ``ΔF`` changes it by ``Δh ≈ −λ·ΔF``, where ``Jᵀλ = ∇h``. The equations are nearly
linear in impedances and ratios, so this holds well even for a whole new conductor.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid.arrays import NONE
from .power_flow import PowerFlow


class Linearisation:
    def __init__(self, flow: PowerFlow, s: int, jacobian: sparse.csc_array) -> None:
        self.problem, self.flow, self.s, self._jacobian = flow.problem, flow, s, jacobian
        problem, via = flow.problem, flow.via[s]
        self.tree, self.count = flow.trees[problem.states.switching[s]], len(via)
        self.fed = np.full(len(problem.branches.tail), NONE)
        """The node that each closed branch feeds."""
        self.fed[via[via != NONE]] = np.flatnonzero(via != NONE)
        self._variants = closed = np.flatnonzero(self.fed[problem.variants.branch] != NONE)
        self._nodes = self.fed[problem.variants.branch[closed]]
        self.loading = np.zeros(len(problem.variants.branch))
        """Of each variant, if it carried its branch's present flow."""
        self.loading[closed] = flow.terminal_loadings(s, self._nodes, closed).max(axis=1)

    def cost_gradient(self) -> np.ndarray:
        """Of the import and of the losses, which are the import less what the nodes draw."""
        problem, s = self.problem, self.s
        gradient = np.zeros((3, self.count))
        gradient[0] = -problem.prices.losses[s] * self.flow.demand_slope()[s].real
        gradient[1, problem.nodes.is_source] = problem.loss_price[s]
        return gradient

    def effects(self, gradients: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For each gradient, the change that each variant and each output makes."""
        stacked = np.reshape(gradients, (len(gradients), -1)).T
        weights = splu(self._jacobian).solve(stacked, trans="T")
        weights[2 * self.count :][self.flow.holds_voltage[self.s]] = 0.0
        node, fed_in = self.problem.injections.node, self.flow.fed_in(self.s)[:, None]
        of_p, of_q = weights[self.count + node], weights[2 * self.count + node]
        return -(self._mismatches() @ weights).T, (of_p * fed_in.real + of_q * fed_in.imag).T

    def _mismatches(self) -> sparse.csr_array:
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
