"""What a plan breaks on each phase. Each state has a circuit, which is edited from plan to plan."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.arrays import NONE, Setting
from ...grid.assets import Asset
from ...grid.equipment import Row
from ...grid.tables import working_copy, write_rows
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.phasing import PHASES
from ...inputs.security import read_outage_rule
from ...opendss.circuit import Circuit
from ...opendss.script import ADDED
from ...opendss.transformers import BAND, Band
from ...validation.circuits import (
    InverterControl,
    at_set_points,
    limited_values,
    rated_elements,
    script_of,
)
from ...validation.margins import LimitList
from ...validation.outage_table import outage_changes
from ...validation.ratings import Values, own_values
from ...validation.switched_net import changed_cells
from ...validation.topology import Element
from ...validation.verdict import violation
from ..checks.check import Checked, Known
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
# Of the outages that a plan fails, so many are learnt.
_MOST_OUTAGES = 4


class Flow(NamedTuple):
    violation: float
    """The weighted excess of all limits."""
    worst: int = NONE
    """In the `LimitList`."""
    excess: float = 0.0
    import_mw: float = 0.0
    losses_mw: float = 0.0
    is_outage: bool = False
    """Whether the worst is after one."""


class Evaluator:
    """For the states of one scenario."""

    def __init__(self, reading: Reading, first: Decisions, known: Known) -> None:
        self.reading, self._first, self._outages = reading, first, known.outages_by_phase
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

    def _new_circuit(self, s: int) -> tuple[Circuit, InverterControl, Values]:
        reading, net = self.reading, working_copy(self._net)
        for measure in (x for x in reading.measures if not isinstance(x, _VARIED)):
            measure.write_stage(net, reading, self._first, reading.states.stage[s])
        at_set_points(net := reading.state_net(net, self._first, s), self._run_control)
        circuit = Circuit(script_of(net, self._run_control), rated_elements(net))
        return circuit, InverterControl(net, self._run_control), cache(own_values(net))

    def flow(self, s: int, variant: np.ndarray, owned: np.ndarray) -> Flow:
        """With the variants and the purchases of the state's stage, and in the outages learnt."""
        if (key := (s, variant.tobytes() + np.packbits(owned).tobytes())) not in self._flows:
            flows = [
                self._flow(s, variant, owned, x)
                for x in (None, *self._outages.get(self.reading.states.key(s), ()))
            ]
            worst = max(flows, key=lambda x: x.violation)
            self._flows[key] = worst._replace(
                violation=sum(x.violation for x in flows),
                import_mw=flows[0].import_mw,
                losses_mw=flows[0].losses_mw,
            )
        return self._flows[key]

    def _flow(self, s: int, variant: np.ndarray, owned: np.ndarray, outage: Cells | None) -> Flow:
        excess, imported, lost = self._excess(s, variant, owned, outage)
        if excess is None:
            return Flow(NO_SOLUTION)
        over = excess + (0.0 if outage else self._margins.get(self.reading.states.key(s), 0.0))
        over = np.where(over > self.limits.tolerance / 2, over * self._weights, 0.0)
        worst = int(over.argmax())
        return Flow(float(over.sum()), worst, excess[worst], imported, lost, bool(outage))

    def _excess(
        self, s: int, variant: np.ndarray, owned: np.ndarray, outage: Cells | None = None
    ) -> tuple[Any, float, float]:
        (circuit, inverters, own), self.solved = self._circuit(s), self.solved + 1
        cells = self._cells(circuit, variant, owned)
        for key, more in (outage or {}).items():
            if key[0] not in ADDED or key in cells:
                cells[key] = cells.get(key, {}) | more
        circuit.update(circuit.script.parts(cells))
        if (result := inverters.solve(circuit, own)) is None or inverters.hunting:
            return None, 0.0, 0.0
        values = limited_values(circuit, result, self.limits.ratings)[:, None]
        limits = self._after_a_fault if outage else self.limits
        return limits.excess(values)[:, 0], result.source_mva.real, result.losses_mw

    @cached_property
    def _after_a_fault(self) -> LimitList:
        limits = read_outage_rule(self._net).limits(self.reading.limits)
        return LimitList(self._net, limits, unbalanced=True)

    def learn_outages(self, found: Checked) -> bool:
        """From now on, the worst that fail are solved too, each with its best switching so far."""
        if (table := found.tables.get("outages")) is None:
            return False
        states, count = self.reading.states, 0
        written_as = self.reading.written_as(found.solution.in_normal_states.decisions)
        numbers = {states.key(s): s for s in range(len(states))}
        table = table[table.status == "limits_broken"].sort_values("excess", ascending=False)
        for row in table.to_dict("records"):
            if (
                count == _MOST_OUTAGES
                or (s := numbers.get((row["stage"], str(row["level"])))) is None
            ):
                continue
            net, cells = found.states(states.stage[s])[0].net, Cells()
            for (element, index), own in changed_cells(net, outage_changes(net, row)).items():
                if element == "switch" and index not in self._net.switch.index:
                    element, index, own = (
                        "line",
                        net.switch.element[index],
                        {"in_service": own["closed"]},
                    )
                if (asset := written_as.get((element, index))) is None:
                    cells[element, index] = own
                elif element != "bus":
                    cells["twin" if element == "line" else "regulator", asset[1]] = own
            if cells not in (learnt := self._outages.setdefault(states.key(s), [])):
                learnt.append(cells)
                count += 1
        self._flows.clear()
        return count > 0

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
