"""The AC power flows of many schedules at once."""

from dataclasses import replace

import numpy as np
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from .problem import Problem
from .units import Schedule

_MISMATCH_PU = 1e-8
# Steps with a shared Jacobian converge linearly, and those with a schedule's own quadratically.
_SHARED_STEPS, _OWN_STEPS = 40, 10
# For fewer schedules, a Jacobian each is quicker than sharing one.
_FEWEST_SHARING = 8
# A voltage this far from 1 pu shows that the iteration diverges.
_DIVERGED_PU = 0.8
# A Jacobian serves as long as each step leaves at most this share of the typical mismatch.
_SLOWEST_RATE = 0.2


class BatchFlow:
    """Newton's method, with one Jacobian for all the schedules of a period.

    It is taken at their median voltage, and anew whenever they converge slowly. The few that
    are too far from the median are then solved again, each with its own Jacobian.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        nodes = np.arange(network.size)
        held = [*problem.node[problem.units.holds_voltage], *network.xward_nodes]
        self._free_angle = np.setdiff1d(nodes, network.slack_nodes)
        self._free_voltage = np.setdiff1d(nodes, held)

    def run(self, schedules: Schedule) -> tuple[Schedule, np.ndarray]:
        """The balanced schedules, and the complex voltages by schedule, period and node.

        The voltages of a power flow that does not converge are NaN.
        """
        problem, network, units = self._problem, self._problem.network, self._problem.units
        holds = units.holds_voltage
        holders = problem.injection_mva(schedules, holds & ~units.is_slack).real
        others = problem.injection_mva(schedules, ~holds) - network.demand_mva
        vm = np.ones(others.shape) * problem.vm_pu.clip(np.ones(1))
        vm[..., problem.node[holds]] = schedules.vm_pu[..., holds]
        va = network.rough_angles(holders + others + network.demand_mva)
        given = vm, va, holders / network.base_mva, others / network.base_mva
        by_period = [self._solve(*(x[:, t] for x in given), share=True) for t in problem.periods]
        voltage = np.stack(by_period, axis=1)
        if (left := np.isnan(voltage[..., 0])).any():
            voltage[left] = self._solve(*(x[left] for x in given), share=False)

        needed = self._power(voltage) * network.base_mva - holders - others
        p_mw, q_mvar = schedules.p_mw.copy(), schedules.q_mvar.copy()
        for values, among, part in (p_mw, units.is_slack, np.real), (q_mvar, holds, np.imag):
            nodes, first = np.unique(problem.node[among], return_index=True)
            taker = np.flatnonzero(among)[first]
            values[..., among] = 0.0
            values[..., taker] = units.sign[taker] * part(needed[..., nodes])
        flows = replace(schedules, p_mw=p_mw, q_mvar=q_mvar, vm_pu=abs(voltage[..., problem.node]))
        return problem.balance(schedules, flows), voltage

    def _power(self, voltage: np.ndarray) -> np.ndarray:
        flat = voltage.reshape(-1, voltage.shape[-1])
        current = (self._problem.network.admittance @ flat.T).T
        return voltage * current.reshape(voltage.shape).conj()

    def _solve(self, *given: np.ndarray, share: bool) -> np.ndarray:
        """From magnitudes, angles, and the power of voltage holders and of all else, by node."""
        vm, va, holders, others = given
        network, angles, magnitudes = self._problem.network, self._free_angle, self._free_voltage
        solved = np.full(vm.shape, np.nan, dtype=complex)
        left = np.arange(len(vm))
        before = 0.0
        for _ in range(_SHARED_STEPS if share else _OWN_STEPS):
            voltage = vm * np.exp(1j * va)
            excess = self._power(voltage) - holders - network.at_voltage(others, vm)
            mismatch = np.hstack([excess.real[:, angles], excess.imag[:, magnitudes]])
            worst = np.abs(mismatch).max(axis=1, initial=0.0)
            done = worst < _MISMATCH_PU
            solved[left[done]] = voltage[done]
            going = ~done & (np.abs(vm - 1) < _DIVERGED_PU).all(axis=1)
            if not going.any():
                break
            left, vm, va, holders, others = (x[going] for x in (left, vm, va, holders, others))
            if not share:
                own = splu(self._jacobian(voltage[going]))
                change = own.solve(mismatch[going].ravel()).reshape(len(left), -1)
            else:
                if (typical := np.median(worst[going])) > _SLOWEST_RATE * before:
                    if len(left) < _FEWEST_SHARING:
                        break
                    middle = np.median(vm, axis=0) * np.exp(1j * np.median(va, axis=0))
                    shared = splu(self._jacobian(middle[None]))
                change, before = shared.solve(mismatch[going].T).T, typical
            va[:, angles] -= change[:, : len(angles)]
            vm[:, magnitudes] -= change[:, len(angles) :]
        return solved

    def _jacobian(self, voltage: np.ndarray) -> sparse.csc_matrix:
        """One block on the diagonal for each row of voltages."""
        count, size = voltage.shape
        admittance = sparse.block_diag([self._problem.network.admittance] * count, format="csr")
        by_magnitude, by_angle = dSbus_dV(admittance, voltage.ravel())
        both = sparse.hstack([by_angle, by_magnitude], format="csr")
        first = np.r_[self._free_angle, voltage.size + self._free_voltage]
        unknown = (first + size * np.arange(count)[:, None]).ravel()
        return sparse.vstack([both.real, both.imag], format="csr")[unknown][:, unknown].tocsc()
