"""pandapower's control loop, for many cases at once.

Each controller here takes the very steps of its original, and stops by the same rule, because
where a tap ends within its band depends on the way there.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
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
from .inverters import MOST_ROUNDS, Inverters, Settings, as_column
from .ratings import Values, own_values
from .topology import Element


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
        self._ders = {x.index: Inverters(net, x) for x in ders}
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
        state = Settings(injections.demand_mva.copy(), self.table.positions(values, cases), {}, {})
        for index, der in self._ders.items():
            state.power[index], state.weight[index] = der.start(values)
        flows = self._flow.solve(injections, self.table.taps(state.tap_pos))
        hunting: dict[int, np.ndarray] = {}
        going = flows.converged.copy()
        for level in self._levels:
            left, moved = np.flatnonzero(going), {}
            for _ in range(MOST_ROUNDS):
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
        self, flows: Flows, injections: Injections, state: Settings, left: np.ndarray
    ) -> None:
        held = (x[:, left] if x.shape[1] > 1 else x for x in injections[1:])
        again = self._flow.as_it_stands.solve(
            Injections(state.demand_mva[:, left], *held),
            self.table.taps(state.tap_pos[:, left]),
            start=flows.voltage[:, left],
        )
        for x in fields(Flows):
            getattr(flows, x.name)[..., left] = getattr(again, x.name)


class _Tap:
    """`DiscreteTapControl` and `ContinuousTapControl`."""

    def __init__(self, flow: BatchFlow, table: TapTable, controller: Any) -> None:
        self._controller = x = controller
        self._rows = np.array([table.trafos.index((x.element, i)) for i in controlled(x)])[:, None]
        self._buses = flow.buses.get_indexer(np.atleast_1d(x.trafobus))
        self._lowest, self._highest = as_column(x.tap_min), as_column(x.tap_max)
        self._lowering = as_column(x.tap_side_coeff * x.tap_sign)
        """The step that lowers the voltage: 1 or -1."""

    def step(self, state: Settings, vm_pu: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Step in the cases in which it has not settled, and say which those are."""
        x, vm_pu, tap = self._controller, vm_pu[self._buses], state.tap_pos[self._rows, cases]
        if type(x) is ContinuousTapControl:
            aim, is_bounded = as_column(x.vm_set_pu), x.check_tap_bounds
            change = (vm_pu - aim) * 100 / as_column(x.tap_step_percent * x.t_nom) * self._lowering
            way, within = np.sign(vm_pu - aim) * self._lowering, abs(1 - aim / vm_pu) < x.tol
            new = (tap + change).clip(self._lowest, self._highest) if is_bounded else tap + change
        else:
            low, high, is_bounded = as_column(x.vm_lower_pu), as_column(x.vm_upper_pu), True
            way = np.where(vm_pu < low, -1, vm_pu > high) * self._lowering
            within = (low < vm_pu) & (vm_pu < high)
            new = tap + way * np.where(way > 0, tap < self._highest, tap > self._lowest)
        at_end = ((way > 0) & (tap == self._highest)) | ((way < 0) & (tap == self._lowest))
        moves = ~(within | (at_end & is_bounded) | np.isnan(vm_pu)).all(axis=0)
        state.tap_pos[self._rows, cases[moves]] = new[:, moves]
        return moves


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
