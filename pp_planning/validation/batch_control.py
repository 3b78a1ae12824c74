"""pandapower's control loop, for many cases at once.

Each controller here takes the very steps of its original, and stops by the same rule, because
where a tap ends within its band depends on the way there.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ContinuousTapControl, DERController
from pandapower.control.run_control import get_controller_order

from ..inputs.copies import working_copy
from .batch_flow import BatchFlow, CannotBatch, Flows, Injections
from .batch_phases import BatchPhases
from .batch_taps import TapTable
from .controllers import KNOWN_CONTROLLERS, acting_controllers, controlled, run_controllers
from .ratings import Values, own_values
from .topology import Element

# `run_control` gives up after this many steps at one level.
_MOST_ROUNDS = 31


@dataclass
class _State:
    """What controllers change. The last axis of each array is the case."""

    demand_mva: np.ndarray
    tap_pos: np.ndarray
    power: dict[int, np.ndarray]
    """Complex: the set points of each DER controller's elements."""
    weight: dict[int, np.ndarray]
    """The demand that each unit of those set points makes."""


class BatchControl:
    """The power flows of many cases, with taps that differ by case and, if asked, controllers."""

    def __init__(
        self,
        net: pandapowerNet,
        flow: BatchFlow,
        given_taps: Mapping[Element, tuple[float, float]],
        run_control: bool,
        table: TapTable | None = None,
    ) -> None:
        """``given_taps`` has the range of the taps that the cases set themselves."""
        self._flow, self._levels = flow, []
        self.demand_mva, self.tap_pos = flow.injections.demand_mva, np.zeros((0, 1))
        """As the controllers left them in the last `solve`."""
        acting = acting_controllers(net) if run_control else net.controller.iloc[:0]
        for index, x in acting.object.items():
            if type(x) not in KNOWN_CONTROLLERS:
                raise CannotBatch(f"controller {index} is a {type(x).__name__}")
            x.initialize_control(net)
        ders = [x for x in acting.object if type(x) is DERController]
        taps = [
            x for x in acting.object if type(x) is not DERController and not x.nothing_to_do(net)
        ]
        units = [(x.element, index) for x in ders for index in controlled(x)]
        if len(set(units)) < len(units):
            raise CannotBatch("an element has two controllers")
        moved = {(x.element, index): x for x in taps for index in controlled(x)}
        stepless = [key for key, x in moved.items() if type(x) is ContinuousTapControl]
        trafos = dict.fromkeys(moved, ()) | dict(given_taps)
        self.table = table or TapTable(net, flow, trafos, stepless)
        self._phases = BatchPhases(net, flow, self.table.trafos) if flow.unbalanced else None
        self._ders = {x.index: _Der(net, flow, x) for x in ders}
        steppers = {x.index: _Tap(flow, self.table, x) for x in taps} | self._ders
        if steppers:
            for level in get_controller_order(net, acting)[1]:
                self._levels.append(
                    {x.index: steppers[x.index] for x, _ in level if x.index in steppers}
                )

    @property
    def acts(self) -> bool:
        return bool(self._levels or self.table.trafos)

    def solve(self, injections: Injections, values: Values) -> tuple[Flows, dict[int, np.ndarray]]:
        """The flows where the controllers end, and the cases in which each one hunts."""
        cases = injections.demand_mva.shape[1]
        state = _State(injections.demand_mva.copy(), self.table.positions(values, cases), {}, {})
        for index, der in self._ders.items():
            state.power[index], state.weight[index] = der.start(values)
        flows = self._flow.solve(injections, self.table.taps(state.tap_pos))
        hunting: dict[int, np.ndarray] = {}
        going = flows.converged.copy()
        for level in self._levels:
            left, moved = np.flatnonzero(going), {}
            for _ in range(_MOST_ROUNDS):
                vm_pu = flows.vm_pu[:, left]
                moved = {index: left[x.step(state, vm_pu, left)] for index, x in level.items()}
                left = np.unique(np.concatenate([left[:0], *moved.values()]))
                if not len(left):
                    break
                self._solve_again(flows, injections, state, left)
                left = left[flows.converged[left]]
            for index, last in moved.items():
                if len(last):
                    hunting[index] = np.isin(np.arange(cases), last) & flows.converged
            going &= flows.converged
            going[left] = False
        self.demand_mva, self.tap_pos = state.demand_mva, state.tap_pos

        def settled(element: str, column: str) -> np.ndarray:
            found = values(element, column)
            for index, der in self._ders.items():
                found = der.written(found, element, column, state.power[index])
            return found

        flows.rated[self._flow.ratings.inverters] = self._flow.ratings.inverter_loadings(settled)
        if self._phases:
            taps = self.table.taps(state.tap_pos)
            self._phases.widen(flows, state.demand_mva, settled, state.tap_pos, taps)
        return flows, hunting

    def _solve_again(
        self, flows: Flows, injections: Injections, state: _State, left: np.ndarray
    ) -> None:
        held = (x[:, left] if x.shape[1] > 1 else x for x in injections[1:])
        again = self._flow.as_it_stands.solve(
            Injections(state.demand_mva[:, left], *held),
            self.table.taps(state.tap_pos[:, left]),
            start=flows.voltage[:, left],
        )
        for x in fields(Flows):
            getattr(flows, x.name)[..., left] = getattr(again, x.name)


def _column(value: Any) -> np.ndarray:
    return np.asarray(value, float).reshape(-1, 1)


class _Tap:
    """`DiscreteTapControl` and `ContinuousTapControl`."""

    def __init__(self, flow: BatchFlow, table: TapTable, controller: Any) -> None:
        self._controller = x = controller
        self._rows = np.array([table.trafos.index((x.element, i)) for i in controlled(x)])[:, None]
        self._buses = flow.buses.get_indexer(np.atleast_1d(x.trafobus))
        self._lowest, self._highest = _column(x.tap_min), _column(x.tap_max)
        self._lowering = _column(x.tap_side_coeff * x.tap_sign)
        """The step that lowers the voltage: 1 or -1."""

    def step(self, state: _State, vm_pu: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Step in the cases in which it has not settled, and say which those are."""
        x, vm_pu, tap = self._controller, vm_pu[self._buses], state.tap_pos[self._rows, cases]
        if type(x) is ContinuousTapControl:
            aim, is_bounded = _column(x.vm_set_pu), x.check_tap_bounds
            change = (vm_pu - aim) * 100 / _column(x.tap_step_percent * x.t_nom) * self._lowering
            way, within = np.sign(vm_pu - aim) * self._lowering, abs(1 - aim / vm_pu) < x.tol
            new = (tap + change).clip(self._lowest, self._highest) if is_bounded else tap + change
        else:
            low, high, is_bounded = _column(x.vm_lower_pu), _column(x.vm_upper_pu), True
            way = np.where(vm_pu < low, -1, vm_pu > high) * self._lowering
            within = (low < vm_pu) & (vm_pu < high)
            new = tap + way * np.where(way > 0, tap < self._highest, tap > self._lowest)
        at_end = ((way > 0) & (tap == self._highest)) | ((way < 0) & (tap == self._lowest))
        moves = ~(within | (at_end & is_bounded) | np.isnan(vm_pu)).all(axis=0)
        state.tap_pos[self._rows, cases[moves]] = new[:, moves]
        return moves


class _Der:
    """`DERController`. Its own curves and areas are asked, for all the cases as one long list."""

    def __init__(self, net: pandapowerNet, flow: BatchFlow, controller: Any) -> None:
        self._controller = x = controller
        for part in x.q_model, x.pqv_area:
            if part is not None and not type(part).__module__.startswith("pandapower."):
                raise CannotBatch(f"controller {x.index} has a {type(part).__name__}")
        self._rows = net[x.element].index.get_indexer(controlled(x))
        table = net[x.element].iloc[self._rows]
        self._measured, self._buses = (flow.buses.get_indexer(y.bus) for y in (x, table))
        self._sign = _column(table.in_service) * (-1 if x.element == "sgen" else 1)
        self._sn_mva, self._most_mva = _column(x.sn_mva), _column(x.saturate_sn_mva)

    def start(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        element = self._controller.element
        p, q, scaling = (values(element, x)[self._rows] for x in ("p_mw", "q_mvar", "scaling"))
        return p + 1j * q, scaling * self._sign

    def written(
        self, cells: np.ndarray, element: str, column: str, power: np.ndarray
    ) -> np.ndarray:
        """A column's cells, with this controller's set points in those that it sets."""
        if element == self._controller.element and column in ("p_mw", "q_mvar"):
            cells = cells.copy()
            cells[self._rows] = power.real if column == "p_mw" else power.imag
        return cells

    def step(self, state: _State, vm_pu: np.ndarray, cases: np.ndarray) -> np.ndarray:
        x = self._controller
        written = state.power[x.index][:, cases]
        now = written.real.clip(min=0) + 1j * written.imag
        aim = (
            self._aim(now / self._sn_mva, np.nan_to_num(vm_pu[self._measured], nan=1.0))
            * self._sn_mva
        )
        new = now + (aim - now) / x.damping_coef
        # The test of `numpy.allclose`.
        settled = abs(new.real - now.real) <= x.max_p_error + 1e-5 * abs(now.real)
        settled &= abs(new.imag - now.imag) <= x.max_q_error + 1e-5 * abs(now.imag)
        moves = ~settled.all(axis=0)
        cases = cases[moves]
        change = (new - written)[:, moves] * state.weight[x.index][:, cases]
        np.add.at(state.demand_mva, (self._buses[:, None], cases), change)
        state.power[x.index][:, cases] = new[:, moves]
        return moves

    def _aim(self, power_pu: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        x, p, q = self._controller, power_pu.real, power_pu.imag
        if not p.size:
            return power_pu
        if hasattr(x.q_model, "q_pu"):
            q = np.broadcast_to(_column(x.q_model.q_pu), p.shape)
        elif x.q_model is not None:
            asked = x.q_model.step(vm_pu=vm_pu.ravel(), p_pu=p.ravel())
            q = np.broadcast_to(asked, p.size).reshape(p.shape)
        if x.pqv_area is not None:
            q = self._within_area(*(pd.Series(y.flatten()) for y in (p, q, vm_pu))).reshape(p.shape)
        most = self._most_mva / self._sn_mva
        if (over := p**2 + q**2 > most**2).any():
            if x.q_prio:
                q = np.where(over, q.clip(-most, most), q)
                p = np.where(over, np.sqrt(abs(most**2 - q**2)), p)
            else:
                p = np.where(over, p.clip(0, most), p)
                q = np.where(over, np.sqrt(abs(most**2 - p**2)) * np.sign(q), q)
        return p + 1j * q

    def _within_area(self, p: pd.Series, q: pd.Series, vm: pd.Series) -> np.ndarray:
        area, within = self._controller.pqv_area, q.to_numpy(copy=True)
        try:
            if (outside := ~np.asarray(area.in_area(p, q, vm), bool)).any():
                low, high = area.q_flexibility(p_pu=p[outside], vm_pu=vm[outside]).T
                within[outside] = within[outside].clip(low, high)
        except ValueError as error:
            raise CannotBatch(str(error)) from error
        return within


def demand_added_by_inverters(net: pandapowerNet) -> pd.Series | None:
    """Complex, in MVA by bus, once their controllers have settled. None if nothing converges."""
    with suppress(CannotBatch):
        control = BatchControl(net, flow := BatchFlow(net), {}, True)
        flows, _ = control.solve(flow.injections, own_values(net))
        if flows.converged[0]:
            return pd.Series((control.demand_mva - flow.injections.demand_mva)[:, 0], flow.buses)
    if not run_controllers(solved := working_copy(net), True)[0]:
        return None
    before, after = (
        (x.p_mw + 1j * x.q_mvar) * x.scaling * x.in_service for x in (net.sgen, solved.sgen)
    )
    return (before - after).set_axis(net.sgen.bus)
