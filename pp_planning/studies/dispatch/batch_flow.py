"""The AC power flows of many schedules at once."""

from dataclasses import replace

import numpy as np
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from .problem import Problem
from .units import Schedule

_MISMATCH_PU = 1e-8
_JACOBIANS = 5
_STEPS_PER_JACOBIAN = 12


class BatchFlow:
    """Newton's method, with one Jacobian for all the schedules of a period.

    It is taken at their median voltage, which one that diverges cannot spoil, and again at the
    median of those that are left.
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
        voltage = np.empty_like(others)
        for t in problem.periods:
            given = (x[:, t] / network.base_mva for x in (holders, others))
            voltage[:, t] = self._solve(vm[:, t], va[:, t], *given)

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

    def _solve(
        self, vm: np.ndarray, va: np.ndarray, holders: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        network, angles, magnitudes = self._problem.network, self._free_angle, self._free_voltage
        solved = np.full(vm.shape, np.nan, dtype=complex)
        left = np.arange(len(vm))
        for step in range(_JACOBIANS * _STEPS_PER_JACOBIAN):
            voltage = vm * np.exp(1j * va)
            excess = self._power(voltage) - holders - network.at_voltage(others, vm)
            mismatch = np.hstack([excess.real[:, angles], excess.imag[:, magnitudes]])
            done = np.abs(mismatch).max(axis=1, initial=0.0) < _MISMATCH_PU
            solved[left[done]] = voltage[done]
            going = ~done & (np.abs(vm - 1) < 0.8).all(axis=1)
            if not going.any():
                break
            left, vm, va, holders, others = (x[going] for x in (left, vm, va, holders, others))
            if step % _STEPS_PER_JACOBIAN == 0 or step == 2:
                middle = np.median(vm, axis=0) * np.exp(1j * np.median(va, axis=0))
                jacobian = splu(self._jacobian(middle))
            change = jacobian.solve(mismatch[going].T).T
            va[:, angles] -= change[:, : len(angles)]
            vm[:, magnitudes] -= change[:, len(angles) :]
        return solved

    def _jacobian(self, voltage: np.ndarray) -> sparse.csc_matrix:
        by_magnitude, by_angle = dSbus_dV(self._problem.network.admittance, voltage)
        both = sparse.hstack([by_angle, by_magnitude], format="csr")
        unknown = np.r_[self._free_angle, len(voltage) + self._free_voltage]
        return sparse.vstack([both.real, both.imag], format="csr")[unknown][:, unknown].tocsc()
