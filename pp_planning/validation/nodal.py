"""The nodal equations ``Y·V = conj(S / V)``, solved for many cases with one factorisation."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..core.blas import one_blas_thread

# The last step's size. What is left is far below the tolerance of any limit.
_TOLERANCE_PU = 1e-9
# Each step shrinks the error by about the relative voltage drop, so few cases need over 15.
_MOST_STEPS = 60
# A step of this size shows that the iteration diverges.
_DIVERGED_PU = 5.0


class NodalEquations:
    """The fixed-point iteration ``V ← Y⁻¹·conj(S(V) / V)``, from the voltages without load.

    The row of a source, or of a node without supply, is ``V = given``. A gen's reactive power is
    corrected in each step through ``Y⁻¹``.
    """

    def __init__(
        self,
        ends: np.ndarray,
        ports: np.ndarray,
        shunt: np.ndarray,
        dependence: np.ndarray,
        held: np.ndarray,
        is_source: np.ndarray,
        fed: np.ndarray,
    ) -> None:
        """``dependence`` has the shares of demand that go with |V| and |V|², by node.

        ``is_source`` tells, for each node in ``held``, a source from a gen.
        """
        self.shunt, self._dependence = shunt, dependence[..., None]
        self._is_source, self._sources, self._gens = is_source, held[is_source], held[~is_source]
        self._dark = ~fed
        self._free = free = fed.copy()
        free[self._sources] = False
        nodes = np.arange(len(fed))
        rows, columns = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
        values = np.concatenate([ports.ravel() * free[rows], np.where(free, shunt, 1)])
        places = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])
        self._matrix = sparse.csc_array((values, places), shape=(len(fed), len(fed)))

    @cached_property
    def _factors(self) -> SuperLU:
        # Feeders have no dense blocks, and SuperLU is several times quicker if it seeks none.
        return splu(self._matrix, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)

    def impedances(self) -> np.ndarray:
        """``Y⁻¹``, with no column for a node whose voltage is given."""
        return self._impedances(np.arange(len(self._free))) * self._free

    def _impedances(self, nodes: np.ndarray) -> np.ndarray:
        """These columns of ``Y⁻¹``."""
        unit = np.zeros((len(self._free), len(nodes)), complex)
        unit[nodes, np.arange(len(nodes))] = 1
        return self._factors.solve(unit)

    def solve(
        self,
        power: np.ndarray,
        dependent: np.ndarray,
        held: np.ndarray,
        q_range: np.ndarray,
        changed: tuple[np.ndarray, np.ndarray] | None = None,
        start: np.ndarray | None = None,
    ) -> np.ndarray:
        """Complex voltages, (nodes, cases). They are NaN where a case does not converge.

        ``power`` is fed in at 1 pu, and ``dependent`` is the demand that ``dependence`` applies to.
        A gen that would leave its ``q_range``, (2, gens, cases), stays at that end of it.
        ``changed`` has the ends of some branches, and what each case adds to their two-ports.
        ``start`` has voltages near the solution.
        """
        cases = max(x.shape[-1] for x in (power, dependent, held, *(changed or ())[1:]))
        solved = np.full((len(self._free), cases), np.nan, complex)

        def wide(x: np.ndarray) -> np.ndarray:
            return np.broadcast_to(x, (*x.shape[:-1], cases))

        changed = changed and (changed[0], wide(changed[1]))
        singular = suppress(RuntimeError, np.linalg.LinAlgError)
        with one_blas_thread(), np.errstate(all="ignore"), singular:
            # As in pandapower, a gen that has once reached a limit is not let go again.
            fixed_q = np.full((len(self._gens), cases), np.nan)
            while True:
                solved[:] = np.nan
                given = wide(power).copy(), wide(dependent), wide(held)
                q = self._iterate(solved, *given, fixed_q, changed, start)
                within = q.clip(*q_range)
                if not (is_beyond := abs(within - q) > _TOLERANCE_PU).any():
                    break
                fixed_q[is_beyond] = within[is_beyond]
        return solved

    def _iterate(
        self,
        solved: np.ndarray,
        power: np.ndarray,
        dependent: np.ndarray,
        held: np.ndarray,
        fixed_q: np.ndarray,
        changed: tuple[np.ndarray, np.ndarray] | None,
        start: np.ndarray | None,
    ) -> np.ndarray:
        """Fill ``solved``, and return the reactive power of the gens."""
        gens, sources, left = self._gens, self._sources, np.arange(solved.shape[1])
        q, is_fixed = np.nan_to_num(fixed_q), ~np.isnan(fixed_q.T)
        power[gens] += 1j * q
        if changed:
            touched, through, update = self._low_rank_update(*changed)
        from_gens = self._impedances(gens) if len(gens) else None

        def corrected(voltage: np.ndarray) -> np.ndarray:
            if not changed:
                return voltage
            return voltage - through @ np.einsum("cij,jc->ic", update[left], voltage[touched])

        def step(current: np.ndarray) -> np.ndarray:
            current[self._dark] = 1
            current[sources] = held[self._is_source][:, left]
            return corrected(self._factors.solve(current))

        voltage = step(np.zeros(solved.shape, complex)) if start is None else start
        depends = self._dependence.any()
        for _ in range(_MOST_STEPS):
            total = power - self._more_demand(dependent[:, left], voltage) if depends else power
            before, voltage = voltage, step((total / voltage).conj())
            if from_gens is not None:
                # d|V_i| / dQ_j = Re(conj(V_i) / |V_i| · Z_ij · I_j), where I_j = -j / conj(V_j).
                at, per_q = voltage[gens].T, -1j / before[gens].T.conj()
                z = from_gens[gens]
                if changed:
                    z = z - through[gens] @ update[left] @ from_gens[touched]
                slope = ((at.conj() / abs(at))[:, :, None] * z * per_q[:, None]).real
                lack = abs(held[~self._is_source][:, left].T) - abs(at)
                slope = np.where(is_fixed[left, :, None], np.eye(len(gens)), slope)
                more_q = np.linalg.solve(slope, (lack * ~is_fixed[left])[..., None])[..., 0]
                q[:, left] += more_q.T
                power[gens] += 1j * more_q.T
                voltage += corrected(from_gens @ (more_q * per_q).T)
            moved = abs(voltage - before).max(axis=0)
            going = (moved >= _TOLERANCE_PU) & (moved < _DIVERGED_PU)
            if not going.all():
                done = moved < _TOLERANCE_PU
                solved[:, left[done]] = voltage[:, done]
                left, voltage, power = left[going], voltage[:, going], power[:, going]
                if not len(left):
                    break
        return np.where(np.isnan(solved[gens]), np.nan, q)

    def linear(
        self, changed: tuple[np.ndarray, np.ndarray] | None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From currents, and the voltages of sources in their place, to all voltages."""
        if not changed:
            return self._factors.solve
        touched, through, update = self._low_rank_update(*changed)

        def solve(current: np.ndarray) -> np.ndarray:
            voltage = self._factors.solve(current)
            return voltage - through @ np.einsum("cij,jc->ic", update, voltage[touched])

        return solve

    def _more_demand(self, demand: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """What voltage-dependent loads draw above their power at 1 pu."""
        vm = abs(voltage)
        shares = self._dependence[0] * (vm - 1) + self._dependence[1] * (vm**2 - 1)
        return demand.real * shares.real + 1j * demand.imag * shares.imag

    def _low_rank_update(
        self, ends: np.ndarray, ports: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Woodbury's identity: adding D at the nodes k turns V into ``V - Z[:, k]·M·V[k]``.

        Returns k, ``Z[:, k]``, and ``M = (1 + D·Z[k, k])⁻¹·D`` for each case.
        """
        touched, place = np.unique(ends, return_inverse=True)
        place = place.reshape(ends.shape)
        added = np.zeros((len(touched), len(touched), ports.shape[-1]), complex)
        np.add.at(added, (place[:, :, None], place[:, None, :]), ports)
        added = added.transpose(2, 0, 1) * self._free[touched, None]
        through = self._impedances(touched)
        update = np.linalg.solve(np.eye(len(touched)) + added @ through[touched], added)
        return touched, through, update
