"""Exact AC power flow of radial states, for all states at once, by Newton's method.

Each node has three unknowns: its ``w``, and the ``P`` and ``Q`` of the branch that feeds it (at a
source, what it feeds in). With tail i and head j the equations are::

    w_j = gain·w_i − 2(r·P + x·Q) + |z|²·l,     l = (P² + Q²) / (gain·w_i)
    Σ out (P + jQ) − Σ in (P + jQ − z·l) + demand(w) + shunts·w = injection

A gen's node holds its ``w`` instead of balancing Q.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid.arrays import NONE, at_voltage
from ...grid.trees import grow_tree
from ..problem import Decisions, Problem

# Below this ``w`` the voltage has collapsed.
_COLLAPSED = 0.09
_TOLERANCE = 1e-9
_MOST_STEPS = 14


class PowerFlow:
    """Arrays are (S, N), and a branch's values stand at the node that it feeds.

    A state that does not converge gets the lossless flow, which still shows what to reinforce.
    """

    def __init__(self, problem: Problem, decisions: Decisions) -> None:
        self.problem = problem
        self.trees = trees = [grow_tree(problem, used != NONE) for used in decisions.variant]
        nodes, branches, variants = problem.nodes, problem.branches, problem.variants
        switching = problem.states.switching
        self.live = np.array([tree.live for tree in trees])[switching]
        self.via = np.array([tree.via for tree in trees])[switching]
        self._s, self._node = s, node = np.nonzero(self.via != NONE)
        branch = self.via[s, node]
        self.variant = np.full(self.via.shape, NONE)
        self.variant[s, node] = variant = decisions.variant[switching[s], branch]
        self._tail, self._head = branches.tail[branch], branches.head[branch]
        self._z, self._gain = variants.z[variant], variants.gain[variant]
        self._is_root = self.via == NONE
        self._w_set = np.where(self.live, nodes.w_set, 0.0)
        self.holds_voltage = ~self._is_root & ~np.isnan(self._w_set)

        self._shunt = np.zeros(self.via.shape, complex)
        when, opened = np.nonzero(decisions.variant[switching] == NONE)
        for side, ends in enumerate((branches.tail, branches.head)):
            np.add.at(self._shunt, (s, ends[branch]), variants.y[variant, side])
            np.add.at(self._shunt, (when, ends[opened]), branches.y_open[opened, side])
        self.demand = nodes.demand.copy()
        """(3, S, N): what each node draws, less what its injections feed in."""
        fed_in = problem.injections.parts * decisions.output
        np.subtract.at(self.demand.T, problem.injections.node, fed_in.T)

        self.converged = np.ones(len(switching), bool)
        self.w = np.where(self._is_root, self._w_set, 1.0)
        self.power = np.zeros(self.via.shape, complex)
        self._solve()

    def _solve(self) -> None:
        for count in range(_MOST_STEPS + 3):
            mismatch = self._mismatch()
            scale = 1 + np.abs(self.power).max(axis=1)
            pending = ~(np.abs(mismatch).max(axis=(1, 2)) < _TOLERANCE * scale)
            if not pending.any():
                return
            collapsed = ~(np.where(self.live, self.w, 1.0) > _COLLAPSED).all(axis=1)
            if (failed := self.converged & pending & (collapsed | (count == _MOST_STEPS))).any():
                self.converged &= ~failed
                self.w[failed], self.power[failed] = self.live[failed], 0.0
                mismatch = self._mismatch()
            try:
                step = splu(self.jacobian()).solve(mismatch.ravel()).reshape(mismatch.shape)
            except RuntimeError:
                self.converged[:] = False
                return
            self.w = self.w - step[:, 0]
            self.power = self.power - step[:, 1] - 1j * step[:, 2]

    @property
    def safe_w(self) -> np.ndarray:
        """``w``, kept far enough from 0 to divide by."""
        return np.maximum(self.w, _COLLAPSED)

    def _series(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per closed branch: its power, ``w_i``, and ``l / (P² + Q²)``."""
        w_tail = self.safe_w[self._s, self._tail]
        return (
            self.power[self._s, self._node],
            w_tail,
            self.converged[self._s] / (self._gain * w_tail),
        )

    def _drawn(self) -> np.ndarray:
        return at_voltage(self.demand, np.maximum(self.w, 0.0)) * self.live

    def _balance(self) -> np.ndarray:
        power, _, per_square = self._series()
        balance = self._drawn() + self._shunt * self.w - self.power * self._is_root
        np.add.at(balance, (self._s, self._tail), power)
        np.add.at(balance, (self._s, self._head), self._z * abs(power) ** 2 * per_square - power)
        return balance

    def _mismatch(self) -> np.ndarray:
        s, z = self._s, self._z
        power, _, per_square = self._series()
        off_set_point = self.w - self._w_set
        voltage = off_set_point.copy()
        voltage[s, self._node] = (
            self.w[s, self._head]
            - self._gain * self.w[s, self._tail]
            + 2 * (z.conj() * power).real
            - abs(z * power) ** 2 * per_square
        )
        balance = self._balance()
        reactive = np.where(self.holds_voltage, off_set_point, balance.imag)
        return np.stack([voltage, balance.real, reactive], axis=1)

    def demand_slope(self) -> np.ndarray:
        """How each node's demand changes with its ``w``."""
        demand = self.demand
        return (demand[1] / (2 * np.sqrt(self.safe_w)) + demand[2]) * self.live

    def jacobian(self) -> sparse.csc_array:
        """Rows and columns are ordered by state, then by equation or unknown, then by node."""
        count = self.w.shape[1]
        first = np.arange(len(self.w))[:, None] * 3 * count + np.arange(count)
        node, tail, head = (first[self._s, x] for x in (self._node, self._tail, self._head))
        p, q, z = node + count, node + 2 * count, self._z
        power, w_tail, per_square = self._series()
        l_by_p, l_by_q = 2 * power.real * per_square, 2 * power.imag * per_square
        l_by_w = -(abs(power) ** 2) * per_square / w_tail
        roots, held = first[self._is_root], first[self.holds_voltage]
        entries = [
            (node, head, 1.0),
            (node, tail, -self._gain - abs(z) ** 2 * l_by_w),
            (node, p, 2 * z.real - abs(z) ** 2 * l_by_p),
            (node, q, 2 * z.imag - abs(z) ** 2 * l_by_q),
            (roots, roots, 1.0),
            (held + 2 * count, held, 1.0),
        ]
        balances_q = np.ones(3 * self.w.size)
        balances_q[held] = 0.0
        for row, column, value in (
            (first.ravel(), first.ravel(), (self.demand_slope() + self._shunt).ravel()),
            (roots, roots + count, -1.0),
            (roots, roots + 2 * count, -1j),
            (tail, p, 1.0),
            (tail, q, 1j),
            (head, p, z * l_by_p - 1),
            (head, q, z * l_by_q - 1j),
            (head, tail, z * l_by_w),
        ):
            entries.append((row + count, column, np.real(value)))
            entries.append((row + 2 * count, column, np.imag(value) * balances_q[row]))
        rows, columns = (np.concatenate([entry[i] for entry in entries]) for i in (0, 1))
        values = np.concatenate([np.broadcast_to(value, row.shape) for row, _, value in entries])
        kept = values != 0
        size = 3 * self.w.size
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])), (size, size))

    @property
    def imported(self) -> np.ndarray:
        return self.power.real[:, self.problem.nodes.is_source].sum(axis=1)

    @property
    def losses(self) -> np.ndarray:
        return self.imported - self._drawn().real.sum(axis=1)

    @property
    def net_demand(self) -> np.ndarray:
        """What each node takes from its branches, with the reactive power of gens."""
        from_gens = np.where(self.holds_voltage, 1j * self._balance().imag, 0.0)
        w = np.where(self.live, self.safe_w, 1.0)
        return at_voltage(self.demand, w) - from_gens

    def fed_in(self, s: int) -> np.ndarray:
        """(G,): what one unit of each output feeds in at these voltages."""
        injections = self.problem.injections
        return at_voltage(injections.parts[:, s], self.safe_w[s, injections.node])

    def terminal_loadings(
        self, s: np.ndarray | int, node: np.ndarray, variant: np.ndarray
    ) -> np.ndarray:
        """Current over limit at each terminal, if ``variant`` carried the flow into ``node``."""
        variants = self.problem.variants
        tail = self.problem.branches.tail[variants.branch[variant]]
        power, w = self.power[s, node], variants.gain[variant] * self.safe_w[s, tail]
        state = np.stack([abs(power) ** 2 / w, w, power.real, power.imag], axis=-1)
        return np.sqrt(np.maximum(np.einsum("vkc,vc->vk", variants.rating[variant], state), 0.0))

    @property
    def loading(self) -> np.ndarray:
        loading = np.zeros(self.w.shape)
        at = self._s, self._node
        loading[at] = self.terminal_loadings(*at, self.variant[at]).max(axis=1)
        return loading
