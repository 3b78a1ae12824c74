"""Exact AC power flow of radial states, for all states at once: sweeps, then Newton's method.

Each node has three unknowns: its ``w``, and the ``P`` and ``Q`` of the branch that feeds it (at a
source, what it feeds in). With tail i and head j the equations are::

    w_j = gain·w_i − 2(r·P + x·Q) + |z|²·l,     l = (P² + Q²) / (gain·w_i)
    Σ out (P + jQ) − Σ in (P + jQ − z·l) + demand(w) + shunts·w = injection

A gen's node holds its ``w`` instead of balancing Q.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid.arrays import NONE, Equivalents, at_voltage
from ...grid.trees import grow_tree
from ..problem import Problem
from ..terms import Decisions
from . import control
from .sweeps import Sweeps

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
        nodes, branches, switching = problem.nodes, problem.branches, problem.states.switching
        self.live = np.array([tree.live for tree in trees])[switching]
        self.via = np.array([tree.via for tree in trees])[switching]
        self._s, self._node = s, node = np.nonzero(self.via != NONE)
        branch = self.via[s, node]
        self.variant = np.full(self.via.shape, NONE)
        self.variant[s, node] = decisions.variant[switching[s], branch]
        self._tail, self._head = branches.tail[branch], branches.head[branch]
        self._is_root = self.via == NONE
        self._w_set = np.where(self.live, nodes.w_set, 0.0)
        self.holds_voltage = ~self._is_root & ~np.isnan(self._w_set)

        self._hanging = np.zeros(self.via.shape, complex)
        when, opened = np.nonzero(decisions.variant[switching] == NONE)
        for side, ends in enumerate((branches.tail, branches.head)):
            np.add.at(self._hanging, (when, ends[opened]), branches.y_open[opened, side])
        self.demand = nodes.demand.copy()
        """(3, S, N): what each node draws, less what its injections feed in."""
        when, running = np.nonzero(decisions.output)
        fed_in = problem.injections.parts[:, when, running] * decisions.output[when, running]
        np.subtract.at(self.demand.T, (problem.injections.node[running], when), fed_in.T)

        self.converged = np.ones(len(switching), bool)
        self.w = np.where(self._is_root, self._w_set, 1.0)
        self.power = np.zeros(self.via.shape, complex)
        self._sweeps = Sweeps(trees, switching)
        self._regulate(problem.rows_of(s, self.variant[s, node]))

    def _regulate(self, rows: np.ndarray) -> None:
        """Solve, and let the tap controllers act until they rest."""
        variants, s = self.problem.variants, self._s
        rule = control.regulation_of(variants, rows)
        position = np.where(rule.node == NONE, rows, rule.start).astype(float)
        for rounds_left in reversed(range(control.MOST_ROUNDS)):
            self._ports = control.at_position(variants, position, rule)
            self._z, self._gain, y, _ = self._ports
            self._shunt = self._hanging.copy()
            for side, ends in enumerate((self._tail, self._head)):
                np.add.at(self._shunt, (s, ends), y[:, side])
            self._sweep()
            self._solve()
            while self._limit_gens():
                self._solve()
            if not variants.is_regulated:
                break
            vm = np.sqrt(abs(self.w[s, rule.node])) * self.converged[s]
            moved = control.stepped(position, rule, vm)
            if not rounds_left:
                self.converged[s[moved != position]] = False
            elif (moved == position).all():
                break
            position = moved
        self._holds = (rule.node == self._node) & (rule.first < position) & (position < rule.last)
        self.row = np.full(self.via.shape, NONE)
        """The row of equivalents that each branch runs as, before any controller acts."""
        self.row[s, self._node] = rows
        self._entry = np.zeros(self.via.shape, int)
        self._entry[s, self._node] = np.arange(len(s))

    def _limit_gens(self) -> bool:
        """Let each gen that is beyond its reactive limits give just those. False if none is."""
        if not self.holds_voltage.any():
            return False
        q = self._balance().imag
        within = q.clip(*self.problem.nodes.output[:, 1])
        is_beyond = self.holds_voltage & self.converged[:, None] & (abs(within - q) > _TOLERANCE)
        self.holds_voltage &= ~is_beyond
        self.demand[0, is_beyond] -= 1j * within[is_beyond]
        return bool(is_beyond.any())

    def _sweep(self) -> None:
        at, is_onward = (self._s, self._node), self._head == self._node
        z, (above, here) = np.zeros(self.w.shape, complex), np.ones((2, *self.w.shape))
        z[at] = self._z
        above[at], here[at] = np.where([is_onward, ~is_onward], self._gain, 1.0)
        demand = [self.demand[0], self.demand[1], self.demand[2] + self._shunt]
        w, power, lost = self._sweeps.solve(self.w, np.array(demand), z, above, here)
        power[at] = np.where(is_onward, power[at] + lost[at], -power[at])
        found = self.converged & ~np.isnan(w[:, 0])
        self.w[found], self.power[found] = w[found], power[found]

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
        w_tail = np.maximum(self.w[self._s, self._tail], _COLLAPSED)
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

    def jacobian(self, regulated: bool = False) -> sparse.csc_array:
        """Rows and columns are ordered by state, then by equation or unknown, then by node.

        With ``regulated``, a tap controller within its range holds the voltage that it feeds.
        """
        count = self.w.shape[1]
        first = np.arange(len(self.w))[:, None] * 3 * count + np.arange(count)
        node, tail, head = (first[self._s, x] for x in (self._node, self._tail, self._head))
        p, q, z = node + count, node + 2 * count, self._z
        power, w_tail, per_square = self._series()
        l_by_p, l_by_q = 2 * power.real * per_square, 2 * power.imag * per_square
        l_by_w = -(abs(power) ** 2) * per_square / w_tail
        roots, held = first[self._is_root], first[self.holds_voltage]
        passes = ~self._holds if regulated else True
        entries = [
            (node, head, 1.0 * (passes | (head == node))),
            (node, tail, (-self._gain - abs(z) ** 2 * l_by_w) * (passes | (tail == node))),
            (node, p, (2 * z.real - abs(z) ** 2 * l_by_p) * passes),
            (node, q, (2 * z.imag - abs(z) ** 2 * l_by_q) * passes),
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
        """As ``demand``, less the reactive power of the gens that hold a voltage."""
        demand = self.demand.copy()
        demand[0] -= np.where(self.holds_voltage, 1j * self._balance().imag, 0.0)
        return demand

    @cached_property
    def fed(self) -> np.ndarray:
        """(S, B): the node that each closed branch feeds."""
        fed = np.full((len(self.w), len(self.problem.branches.tail)), NONE)
        fed[self._s, self.via[self._s, self._node]] = self._node
        return fed

    @cached_property
    def fed_in(self) -> np.ndarray:
        """(S, G): what one unit of each output feeds in at these voltages."""
        injections = self.problem.injections
        return at_voltage(injections.parts, self.safe_w[:, injections.node])

    def ports(self, s: Any, node: Any, variant: np.ndarray | None = None) -> Equivalents:
        """What runs into these nodes; or what ``variant`` would run as, with the same flow."""
        own = Equivalents(*(x[self._entry[s, node]] for x in self._ports))
        if variant is None:
            return own
        variants, s = self.problem.variants, np.broadcast_to(s, variant.shape)
        rows = self.problem.rows_of(s, variant)
        rule, position = control.regulation_of(variants, rows), rows.astype(float)
        if len(moving := np.flatnonzero(rule.node != NONE)):
            acting = control.regulation_of(variants, rows[moving])
            low, high, start = (
                self._regulated_vm(s[moving], node[moving], tap, acting.node)
                for tap in (acting.first, acting.last, acting.start)
            )
            per_step = (high - low) / np.maximum(acting.last - acting.first, 1)
            position[moving] = control.settled(acting, start, per_step)
        found = control.at_position(variants, position, rule)
        in_use = variant == self.variant[s, node]
        for part, values in zip(found, own, strict=True):
            part[in_use] = values[in_use]
        return found

    def _regulated_vm(
        self, s: np.ndarray, node: np.ndarray, row: np.ndarray, watched: np.ndarray
    ) -> np.ndarray:
        """The voltage at ``watched`` if ``row`` fed ``node``. Only that node's own would change."""
        entry, power = self._entry[s, node], self.power[s, node]
        z, gain = (x[row] for x in self.problem.variants.equivalents[:2])
        w_tail, w_head = (self.safe_w[s, x[entry]] for x in (self._tail, self._head))
        drop = 2 * (z.conj() * power).real - abs(z * power) ** 2 / (gain * w_tail)
        w = np.where(self._head[entry] == node, gain * w_tail - drop, (w_head + drop) / gain)
        return np.sqrt(np.maximum(np.where(watched == node, w, self.w[s, watched]), _COLLAPSED))

    def terminal_loadings(self, s: Any, node: Any, ports: Equivalents) -> np.ndarray:
        """Current over rating at each terminal, if ``ports`` carried the flow into ``node``."""
        tail = self._tail[self._entry[s, node]]
        power, w = self.power[s, node], ports.gain * np.maximum(self.w[s, tail], _COLLAPSED)
        state = np.stack([abs(power) ** 2 / w, w, power.real, power.imag], axis=-1)
        return np.sqrt(np.maximum(np.einsum("...kc,...c->...k", ports.rating, state), 0.0))

    @cached_property
    def loading(self) -> np.ndarray:
        loading, at = np.zeros(self.w.shape), (self._s, self._node)
        loading[at] = self.terminal_loadings(*at, self._ports).max(axis=1)
        return loading
