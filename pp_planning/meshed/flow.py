"""The power flow of a meshed problem in one state and outage, and how it answers a change.

Sizes are named as in `radial/problem.py`. A state vector has the N angles, and then the N
magnitudes' logarithms.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.arrays import NONE, at_voltage
from ..radial.problem import Problem
from ..validation.topology import connected_parts

_MOST_ITERATIONS, _TOLERANCE = 12, 1e-7
# Taking out a branch that nothing bypasses has no finite effect.
_LEAST_BYPASS = 0.05


def supplied(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """(N,): what the sources reach through the branches that have a row."""
    ends = np.c_[problem.branches.tail, problem.branches.head][rows != NONE]
    part = connected_parts(ends, len(problem.nodes.is_source))
    return np.isin(part, part[problem.nodes.is_source])


def reactance(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """As a DC power flow takes it, with the ratio."""
    equivalents = problem.variants.equivalents
    return equivalents.z[rows].imag / equivalents.gain[rows] ** 0.5


class DcFlow:
    """``P = (θ_tail − θ_head − shift) / x``, and the P of each node but a source add up to 0."""

    converged = True

    def __init__(
        self, problem: Problem, s: int, rows: np.ndarray, output: np.ndarray, angle: np.ndarray
    ) -> None:
        self.problem, self.s, self.live = problem, s, supplied(problem, rows)
        self.tail, self.head = problem.branches.tail, problem.branches.head
        self.rows = np.where(self.live[self.tail], rows, NONE)
        """(B,): the row of equivalents as which each branch runs."""
        self.demand = problem.nodes.demand[:, s].copy()
        np.subtract.at(
            self.demand.T, problem.injections.node, (problem.injections.parts[:, s] * output).T
        )
        self._is_given = problem.nodes.is_source | ~self.live
        self._solve(angle)

    def _solve(self, angle: np.ndarray) -> None:
        tail, head, count = self.tail, self.head, len(self.live)
        b = (self.rows != NONE) / np.maximum(reactance(self.problem, self.rows), 1e-12)
        shift, drawn = self.problem.variants.shift[self.rows], self.demand.sum(axis=0).real
        places = np.r_[tail, head, tail, head], np.r_[tail, head, head, tail]
        matrix = _with_given(np.r_[b, b, -b, -b], *places, self._is_given)
        pushed = np.bincount(tail, b * shift, count) - np.bincount(head, b * shift, count)
        self.angle = splu(matrix).solve(np.where(self._is_given, angle, pushed - drawn))
        power = b * (self.angle[tail] - self.angle[head] - shift)
        self.loading = abs(power) / self.problem.variants.capacity[self.rows]
        self.given = drawn + np.bincount(tail, power, count) - np.bincount(head, power, count)
        """(N,): what a source or a gen gives beyond the node's demand."""
        self.vm = np.full(count, np.nan)


class AcFlow(DcFlow):
    """Newton's method. A gen beyond its reactive limits is held at them, as in `runpp`.

    With no solution it keeps the nearest thing to one, from which to tell what would help.
    """

    def _solve(self, angle: np.ndarray) -> None:
        super()._solve(angle)
        nodes, s = self.problem.nodes, self.s
        self._is_held = ~np.isnan(nodes.w_set[s]) | ~self.live
        self._ports = self.ports(self.rows)
        self.voltage = np.nan_to_num(nodes.w_set[s], nan=1.0) ** 0.5 * np.exp(1j * self.angle)
        low, high = nodes.output[:, 1, s]
        self.converged = self._newton()
        while self.converged:
            q = self._mismatch().imag
            beyond = self._is_held & ~self._is_given & ((q < low - 1e-7) | (q > high + 1e-7))
            if not beyond.any():
                break
            before = self._is_held, self.demand.copy()
            self.demand[0] -= 1j * np.where(beyond, q.clip(low, high), 0.0)
            self._is_held = self._is_held & ~beyond
            if not self._newton():
                (self._is_held, self.demand), self.converged = before, False
        self.vm, self.given = np.where(self.live, abs(self.voltage), np.nan), self._mismatch()
        inner, current = self.series(self.rows)
        power = inner * current.conj()
        terms = np.c_[abs(current) ** 2, abs(inner) ** 2, power.real, power.imag]
        rating = self.problem.variants.equivalents.rating[self.rows]
        squares = np.einsum("bkx,bx->bk", rating, terms).max(axis=1, initial=0.0)
        self.loading = squares**0.5 * (self.rows != NONE)

    def _newton(self) -> bool:
        start, count = self.voltage, len(self.live)
        for _ in range(_MOST_ITERATIONS):
            mismatch = self._mismatch()
            error = np.r_[mismatch.real, mismatch.imag] * ~self._is_fixed
            if abs(error).max() < _TOLERANCE:
                return True
            step = splu(_with_given(*self._jacobian(), self._is_fixed)).solve(-error)
            if not abs(step[count:]).max() < 0.5:
                break
            self.voltage = self.voltage * np.exp(step[count:] + 1j * step[:count])
        self.voltage = start
        return False

    @property
    def _is_fixed(self) -> np.ndarray:
        return np.r_[self._is_given, self._is_held]

    def ports(self, rows: np.ndarray) -> np.ndarray:
        """(4, rows): tail to tail, tail to head, head to tail and head to head."""
        z, gain, y, _ = self.problem.variants.equivalents
        series, turn = 1 / z[rows], self._turn(rows)
        own = series * gain[rows] + y[rows, 0].conj(), series + y[rows, 1].conj()
        return np.array([own[0], -series * turn.conj(), -series * turn, own[1]]) * (rows != NONE)

    def _turn(self, rows: np.ndarray) -> np.ndarray:
        variants = self.problem.variants
        return variants.equivalents.gain[rows] ** 0.5 * np.exp(-1j * variants.shift[rows])

    def series(self, rows: np.ndarray, b: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(2, rows): the voltage behind the ratio and the current, if branches ``b`` ran so."""
        inner = self.voltage[self.tail[b]] * self._turn(rows)
        z = self.problem.variants.equivalents.z[rows]
        return np.array([inner, (inner - self.voltage[self.head[b]]) / z * (rows != NONE)])

    def _taken(self, ports: np.ndarray, b: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Like ``ports``: the power into each end that is due to each end's voltage."""
        near, far = self.voltage[self.tail[b]], self.voltage[self.head[b]]
        return np.array([near, near, far, far]) * (ports * [near, far, near, far]).conj()

    def _mismatch(self) -> np.ndarray:
        taken, total = self._taken(self._ports), at_voltage(self.demand, abs(self.voltage) ** 2)
        np.add.at(total, np.r_[self.tail, self.head], (taken[::2] + taken[1::2]).ravel())
        return total

    def _jacobian(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A term ``S = V_i · conj(Y · V_j)`` grows by ``S·(j·dθ_i − j·dθ_j + dv_i + dv_j)``."""
        count, vm, taken = len(self.live), abs(self.voltage), self._taken(self._ports).ravel()
        i, j = (
            np.r_[self.tail, self.tail, self.head, self.head],
            np.tile([self.tail, self.head], (2, 1)),
        )
        nodes, j = np.arange(count), j.ravel()
        by_demand = self.demand[1] * vm + 2 * self.demand[2] * vm**2
        values = np.r_[1j * taken, -1j * taken, taken, taken, by_demand]
        rows, columns = np.r_[i, i, i, i, nodes], np.r_[i, j, i + count, j + count, nodes + count]
        return np.r_[values.real, values.imag], np.r_[rows, rows + count], np.r_[columns, columns]

    @cached_property
    def _response(self) -> np.ndarray:
        """(2N, 2N): how the state moves for more P and Q drawn."""
        inverse = splu(_with_given(*self._jacobian(), self._is_fixed))
        return -inverse.solve(np.diag(1.0 * ~self._is_fixed))

    def effects(self, places: np.ndarray, b: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(places, changes + G): of each branch ``b`` running as its row alone, and of each output.

        The places count through the B currents, and the N magnitudes, P given and Q given. A
        change of susceptance ``Δb`` across a reactance ``X`` acts as ``Δb / (1 + Δb·X)``.
        """
        count, branches, tail, head = len(self.live), len(self.rows), self.tail[b], self.head[b]
        by_power = self._gradients(places) @ self._response
        given = np.flatnonzero(places >= branches + count)
        by_power[given, places[given] - branches - count] += 1.0
        by_power = by_power[:, :count] - 1j * by_power[:, count:]

        change, r = self.ports(rows) - self._ports[:, b], self._response
        across = r[tail, head] + r[head, tail] - r[tail, tail] - r[head, head]
        added = (change[2] / self._turn(np.maximum(rows, self.rows[b]))).imag
        taken = self._taken(change, b)
        found = (by_power[:, tail] * taken[:2].sum(0) + by_power[:, head] * taken[2:].sum(0)).real
        now = self.series(self.rows[b], b)[1]
        own = (self.series(rows, b)[1] * np.exp(-1j * np.angle(now))).real - abs(now)
        found += (places[:, None] == b) * own
        found *= (self.live[tail] & self.live[head]) / np.maximum(1 + added * across, _LEAST_BYPASS)

        node, parts = self.problem.injections.node, self.problem.injections.parts[:, self.s]
        fed_in = at_voltage(parts, abs(self.voltage[node]) ** 2) * self.live[node]
        return np.c_[found, -(by_power[:, node] * fed_in).real]

    def _gradients(self, places: np.ndarray) -> np.ndarray:
        """(places, 2N): by the state."""
        count, b = len(self.live), np.arange(len(self.rows))
        inner, current = self.series(self.rows)
        along = np.exp(-1j * np.angle(current)) / self.problem.variants.equivalents.z[self.rows]
        near, far = np.array([inner, -self.voltage[self.head]]) * along * (self.rows != NONE)
        values = np.r_[-near.imag, -far.imag, near.real, far.real]
        columns = np.r_[self.tail, self.head, self.tail + count, self.head + count]
        nodes, (of_power, power, by) = np.arange(count), self._jacobian()
        rows = np.r_[np.tile(b, 4), len(b) + nodes, len(b) + count + power]
        entries = (
            np.r_[values, abs(self.voltage), of_power],
            (rows, np.r_[columns, nodes + count, by]),
        )
        return sparse.csr_array(entries, (len(b) + 3 * count, 2 * count))[places].toarray()


def _with_given(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, is_given: np.ndarray
) -> sparse.csc_array:
    """The matrix with 1 on the diagonal in place of the rows that are given."""
    diagonal = np.arange(len(is_given))
    values = np.r_[values * ~is_given[rows], np.where(is_given, 1.0, 1e-12)]
    return sparse.csc_array((values, (np.r_[rows, diagonal], np.r_[columns, diagonal])))
