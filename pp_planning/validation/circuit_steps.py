"""The time steps of a net with phases, one after the other in one OpenDSS circuit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.profiles import Profiles
from ..opendss.circuit import Circuit, Result
from ..opendss.parts import Element, Part
from .batch_flow import Flows
from .circuits import InverterControl, limited_values, needs_runpp, rated_elements, script_of
from .ratings import Ratings, Values
from .switched_net import Changes, changed_cells

Moving = tuple[str, str, int]
"""The table, column and index of a cell that a controller moves."""
_ADDED = "sgen", -1


class CircuitSteps:
    def __init__(self, net: pandapowerNet, profiles: Profiles, run_control: bool) -> None:
        self._net, self._ratings = net, Ratings(net, unbalanced=True)
        self.is_slow = needs_runpp(net, run_control)
        """Whether each step needs `runpp` first, so that this class cannot solve it."""
        self._circuit = Circuit(script_of(net, run_control), rated_elements(net))
        self._inverters = InverterControl(net, run_control)
        self._cells: dict[Element, dict[str, Any]] = {}
        self._shaped = {(x, y, index) for (x, y), table in profiles.items() for index in table}
        self._varying = {(x, index) for x, _, index in self._shaped}
        self._now: Any = None
        self.own_states = {
            _cell(x): x.state.value for x in self._circuit.script.parts() if x.state and x.is_on
        }
        # Whatever else a profile sets needs an edit of the circuit.
        self._edited = sorted(
            x
            for x in self._shaped - self.own_states.keys()
            if not x[1].startswith(("p_", "q_", "scaling")) or x[0] == "shunt"
        )

    def switch(self, changes: Changes) -> None:
        self._cells, self._now = changed_cells(self._net, changes), None

    def solve(
        self,
        values: Values,
        flows: Flows,
        hunting: dict[int, np.ndarray],
        moving: list[Moving],
        taps: np.ndarray,
        added: Any = None,
    ) -> np.ndarray:
        """Fill in ``flows`` and ``hunting``. Returns where ``moving`` end that start at ``taps``.

        With one column of those, each case starts where the one before has ended.
        """
        circuit, cases = self._circuit, len(flows.converged)
        ends = np.broadcast_to(taps, (len(taps), cases)).copy()
        row_of = {cell: n for n, cell in enumerate(moving)}
        for case in self._prepared(values, cases, added):
            if case and taps.shape[1] == 1:
                ends[:, case] = ends[:, case - 1]
            cells = [_cell(x) for x in circuit.controlled]
            starts = [
                ends[row_of[x], case] if x in row_of else self._value(values, x)[case]
                for x in cells
            ]
            if result := self._inverters.solve(circuit, _of_case(values, case), starts):
                for index in self._inverters.hunting:
                    hunting.setdefault(index, np.zeros(cases, bool))[case] = True
                for (element, index), mva in self._inverters.set_points.items():
                    self._value(values, (element, "p_mw", index))[case] = mva.real
                    self._value(values, (element, "q_mvar", index))[case] = mva.imag
                self._note(flows, case, result)
                for cell, value in zip(cells, circuit.states(), strict=True):
                    if cell in row_of:
                        ends[row_of[cell], case] = value
        flows.rated[self._ratings.inverters] = self._ratings.inverter_loadings(values)
        flows.rated[:, ~flows.converged] = np.nan
        return ends

    def _value(self, values: Values, cell: Moving) -> np.ndarray:
        return values(*cell[:2])[self._net[cell[0]].index.get_loc(cell[2])]

    def _prepared(self, values: Values, cases: int, added: Any) -> Iterator[int]:
        """Each case, once the circuit has its cells and powers."""
        circuit, edited = self._circuit, [self._value(values, x).tolist() for x in self._edited]
        parts: list[Part] = []
        kw, kvar, is_new = np.zeros((0, cases)), np.zeros((0, cases)), True
        for case in range(cases):
            bus = None if added is None else self._net.bus.index[added.buses[case]]
            if (now := (bus, [x[case] for x in edited])) != self._now:
                self._now, is_new = now, True
                circuit.update(circuit.script.parts(self._with(*now)))
            if is_new:
                owners = self._varying | {_ADDED}
                parts = [x for x in circuit.parts.values() if x.power and x.owner in owners]
                kw, kvar = np.reshape(
                    [self._powers(x, values, added) for x in parts], (-1, 2, cases)
                ).swapaxes(0, 1)
                is_new = False
            circuit.set_powers(parts, kw[:, case].tolist(), kvar[:, case].tolist())
            yield case

    def _with(self, bus: int | None, edited: list[float]) -> dict[Element, dict[str, Any]]:
        cells = dict(self._cells)
        for (element, column, index), value in zip(self._edited, edited, strict=True):
            cells[element, index] = cells.get((element, index), {}) | {column: value}
        if bus is not None:
            cells[_ADDED] = {"name": None, "bus": bus, "p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0}
        return cells

    def _powers(self, part: Part, values: Values, added: Any) -> list[np.ndarray]:
        assert part.power is not None
        if part.owner == _ADDED:
            return [-1e3 * added.drawn_mva.real, -1e3 * added.drawn_mva.imag]
        p_mw, q_mvar, scaling = (
            self._value(values, (part.owner[0], x, part.owner[1]))
            for x in (*part.power[:2], "scaling")
        )
        return [p_mw * scaling * part.power.per_mw, q_mvar * scaling * part.power.per_mvar]

    def _note(self, flows: Flows, case: int, result: Result) -> None:
        values, first = limited_values(self._circuit, result, self._ratings), 0
        for table in flows.vm_pu, flows.vm_high_pu, flows.loading_percent, flows.rated:
            table[:, case] = values[first : (first := first + len(table))]
        flows.converged[case] = True
        flows.losses_mw[case], flows.import_mw[case] = result.losses_mw, result.source_mva.real


def _of_case(values: Values, case: int) -> Values:
    return lambda element, column: values(element, column)[:, case : case + 1]


def _cell(part: Part) -> Moving:
    assert part.state is not None
    return part.owner[0], part.state.column, part.owner[1]
