"""What a plan breaks on each phase. Each state has a circuit, which is edited from plan to plan."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.arrays import NONE, Setting
from ...grid.assets import Asset
from ...grid.equipment import Row
from ...grid.tables import working_copy, write_rows
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.phasing import PHASES
from ...opendss.circuit import Circuit
from ...opendss.transformers import BAND, Band
from ...validation.circuits import at_set_points, limited_values, rated_elements, script_of
from ...validation.margins import LimitList
from ...validation.topology import Element
from ...validation.verdict import violation
from ..measures.equipment import Equipment
from ..measures.measure import Reading
from ..measures.phase_moves import PhaseMoves, turned
from ..measures.regulators import Regulators
from ..measures.shunts import Shunts
from ..measures.switching import Switching
from ..measures.taps import Taps
from ..terms import Decisions

Cells = dict[Element, Row]
# What these decide may differ from plan to plan. All else stays as in the first.
_VARIED = (Switching, Equipment, Regulators, Taps, Shunts, PhaseMoves)
# 0.01 pu or 1 % of unbalance beyond a limit counts like an overload of 10 %.
_WEIGHTS = {"undervoltage": 10.0, "overvoltage": 10.0, "unbalance": 10.0}
NO_SOLUTION = 1e4
# A limit that pandapower finds broken is moved in by this much more than the error, and by twice as
# much the next time.
_OVERSHOOT = 1e-5


class Flow(NamedTuple):
    violation: float
    """The weighted excess of all limits."""
    worst: int = NONE
    """In the `LimitList`."""
    excess: float = 0.0
    import_mw: float = 0.0
    losses_mw: float = 0.0


class Evaluator:
    """For the states of one scenario."""

    def __init__(self, reading: Reading, first: Decisions) -> None:
        self.reading, self._first = reading, first
        self._run_control = bool(reading.settings.get("run_control"))
        self._moves = next((x for x in reading.measures if isinstance(x, PhaseMoves)), None)
        self._net, self._new_bus = working_copy(reading.net), dict[int, int]()
        for x in (x for x in reading.assets.values() if x.element == "regulator"):
            bus = next(rows[0]["lv_bus"] for rows in x.rows.values() if rows)
            new = self._new_bus[x.index] = int(self._net.bus.index.max()) + 1
            write_rows(self._net, "bus", {new: self._net.bus.loc[bus].to_dict() | {"name": None}})
        self.limits = LimitList(self._net, reading.limits, unbalanced=True)
        self._weights = np.array([_WEIGHTS.get(x[0], 1.0) for x in self.limits.names])
        self._margins: dict[tuple[int, str], np.ndarray] = {}
        self._circuit, self._of_variant = cache(self._new_circuit), cache(self._variant_cells)
        self._flows: dict[tuple[int, bytes], Flow] = {}
        self.solved = 0

    def _new_circuit(self, s: int) -> Circuit:
        reading, net = self.reading, working_copy(self._net)
        for measure in (x for x in reading.measures if not isinstance(x, _VARIED)):
            measure.write_stage(net, reading, self._first, reading.states.stage[s])
        at_set_points(net := reading.state_net(net, self._first, s), self._run_control)
        return Circuit(script_of(net, self._run_control), rated_elements(net))

    def flow(self, s: int, variant: np.ndarray, owned: np.ndarray) -> Flow:
        """With the variants and the purchases of the state's stage."""
        if (key := (s, variant.tobytes() + np.packbits(owned).tobytes())) not in self._flows:
            excess, *figures = self._excess(s, variant, owned)
            self._flows[key] = Flow(NO_SOLUTION)
            if excess is not None:
                over = excess + self._margins.get(self.reading.states.key(s), 0.0)
                over = np.where(over > self.limits.tolerance / 2, over * self._weights, 0.0)
                worst = int(over.argmax())
                self._flows[key] = Flow(float(over.sum()), worst, excess[worst], *figures)
        return self._flows[key]

    def _excess(self, s: int, variant: np.ndarray, owned: np.ndarray) -> tuple[Any, float, float]:
        circuit, self.solved = self._circuit(s), self.solved + 1
        circuit.update(circuit.script.parts(self._cells(circuit, variant, owned)))
        if (result := circuit.solve()) is None:
            return None, 0.0, 0.0
        values = limited_values(circuit, result, self.limits.ratings)
        return self.limits.excess(values[:, None])[:, 0], result.source_mva.real, result.losses_mw

    def learn(self, decisions: Decisions, violations: pd.DataFrame, failures: int) -> bool:
        """Move each broken limit in by as much as this evaluator erred. False if it knows none."""
        states, written_as = self.reading.states, self.reading.written_as(decisions)
        numbers = {states.key(s): s for s in range(len(states))}
        places, has_learnt = {x: n for n, x in enumerate(self.limits.names)}, False
        for x in violations.to_dict("records"):
            element, index = written_as.get(own := (x["element"], x["index"]), own)
            n = places.get((x["kind"], "line" if element == "regulator" else element, index))
            if n is None or (when := (x["stage"], str(x["level"]))) not in numbers:
                continue
            t = states.stage[numbers[when]]
            if (
                ours := self._excess(numbers[when], decisions.variant[t], decisions.owned[t])[0]
            ) is not None:
                margins = self._margins.setdefault(when, np.zeros(len(places)))
                theirs = self.limits.excess(np.full((len(places), 1), x["value"]))[n, 0]
                margins[n], has_learnt = theirs - ours[n] + _OVERSHOOT * 2**failures, True
        self._flows.clear()
        return has_learnt

    def worst(self, flow: Flow) -> dict[str, Any]:
        """As a violation. One at a regulator's new bus is named by the regulator's own."""
        if flow.worst == NONE:
            return violation("not_converged", "net")
        row = self.limits.violation(flow.worst, flow.excess)
        for line, bus in self._new_bus.items():
            if (row["element"], row["index"]) == ("bus", bus):
                row["index"] = self.reading.nodes.low_bus[
                    self.reading.assets["regulator", line].nodes[1]
                ]
        return row

    def _cells(self, circuit: Circuit, variant: np.ndarray, owned: np.ndarray) -> Cells:
        """In which the plan differs from the net."""
        reading, cells = self.reading, Cells()
        for b in np.flatnonzero(variant != reading.problem.branches.present).tolist():
            for key, own in self._of_variant(b, int(variant[b])):
                cells[key] = cells.get(key, {}) | own
        for x in (x for x in reading.injections if x.element == "shunt" and owned[x.purchase]):
            q_mvar = -x.available * x.feeds_in.imag
            cells["shunt", x.index] = {"q_mvar": q_mvar, "p_mw": 0.0, "step": 1, "in_service": True}
        turns = self._moves.turns(reading, owned) if self._moves else {}
        for (element, index), turn in turns.items():
            assert self._moves is not None
            for key in (element, index), *[("twin", index)] * (element == "line"):
                if element != "bus" and (key[0] != "twin" or key in cells):
                    row = circuit.script.rows[element, index] | cells.get(key, {})
                    cells[key] = cells.get(key, {}) | self._moves.movable.cells(element, row, turn)
        for line, new in self._new_bus.items():
            if (row := cells.get(("regulator", line), {})).get("in_service"):
                bus, own = row["lv_bus"], reading.assets["line", line].row
                phases = turned(circuit.script.shared.buses[bus].phases, turns.get(("bus", bus), 0))
                row |= {"hv_bus": new, PHASES.name: phases}
                end = {x: new for x in BUS_COLUMNS["line"] if own[x] == bus}
                cells["line", line] = cells.get(("line", line), {}) | end
                cells |= {x: cells[x] | end for x in [("twin", line)] if x in cells}
        return cells

    def _variant_cells(self, b: int, k: int) -> list[tuple[Element, Row]]:
        problem = self.reading.problem
        members = problem.branches.members[b]
        settings = [Setting(on=False)] * len(members) if k == NONE else problem.variants.settings[k]
        assets = (self.reading.assets.get((x.element, x.index)) for x in members)
        return [y for x, own in zip(assets, settings, strict=True) if x for y in _cells(x, own)]


def _cells(asset: Asset, setting: Setting) -> Iterator[tuple[Element, Row]]:
    key, rows = (asset.element, asset.index), asset.rows.get(setting, [])
    if asset.row and setting.runs_itself != asset.is_on:
        switches = asset.switchgear.indices
        yield from ((("switch", x), {"closed": setting.runs_itself}) for x in switches)
        if setting.runs_itself or not switches:
            yield key, {"in_service": setting.runs_itself}
    if len(rows) > 1 or setting.alone:
        yield ("twin", asset.index), rows[-1] | {"in_service": True, "name": None}
    elif rows:
        yield key, {x: y for x, y in rows[0].items() if x not in asset.row or y is not asset.row[x]}
    if setting.set_point:
        yield key, {BAND: Band("lv", *asset.controls[setting][1:3])}
