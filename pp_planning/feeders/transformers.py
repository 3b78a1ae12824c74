"""Transformers and regulators: their balanced equivalents, and their windings.

The single-phase units between two buses are one bank. If each of them carries the share ``s`` of
its power, which is 1/n, or 1/√3 in open delta, then

    rating = min(S_i) / s,        z = rating · s² · Σ z_i / S_i
"""

import cmath
import math
from collections import Counter, defaultdict
from statistics import fmean

from ..inputs.phasing import ALL, TAP_OFFSET, live
from ..opendss.transformers import UNNAMED, short_circuit_percent
from .circuit import Bus, Circuit, Element
from .lines import Row
from .units import Unit, read_units

# In tap steps. A controller hunts if one step can take the voltage right across its band.
_NARROWEST_BAND = 1.2


class Transformers:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._banks, self._names = circuit, dict[str, str](), set[str]()
        self.rows: dict[str, list[Row]] = {"trafo": [], "trafo3w": []}
        self.windings: list[Row] = []
        self.controls: list[Row] = []
        self.row_of: dict[str, tuple[str, str]] = {}
        """The table and the row of each unit, and of each line that is part of a regulator."""
        banks, taken, beside = defaultdict(list), Counter[tuple](), defaultdict(list)
        for line in (x for x in circuit.each("line") if x.in_service):
            beside[frozenset(bus.name for bus in line.buses)].append(line)
        for unit in read_units(circuit):
            element, buses = unit.element, [x.bus.name for x in unit.windings]
            if len(set(buses)) == len(buses) == 3:
                self._add("trafo3w", *_three_winding_row(unit), [unit], [])
            elif len(set(buses)) == 2 and buses[2:] in ([], buses[1:2]):
                # Units on the same phases run side by side, each in a bank of its own.
                place = frozenset(buses), element.in_service
                taken[key := (*place, frozenset(unit.windings[0].nodes))] += 1
                banks[*place, element.name if element.phases > 1 else taken[key]].append(unit)
            else:
                circuit.refuse(element, "it has over three windings, or two of them at one bus")
        for (ends, in_service, which), bank in banks.items():
            jumpers = beside[ends] if in_service and which == 1 else []
            self._add("trafo", *_bank_row(bank, sum(x.phases for x in jumpers)), bank, jumpers)

    def _add(
        self, table: str, row: Row, sides: dict[str, Bus], bank: list[Unit], jumpers: list[Element]
    ) -> None:
        letters, phases = self._circuit.letters, dict.fromkeys(sides, "")
        row["name"] = bank[0].element.name if row["name"] in self._names else row["name"]
        self._names.add(row["name"])
        for side, bus in sides.items():
            nodes = {n for x in bank for y in x.windings if y.bus is bus for n in y.nodes}
            phases[side] = live(letters(bank[0].element, sorted(nodes)))
        windings = [y for x in bank for y in self._windings(x, bank, row, sides, phases)]
        own = [x for x in bank if x.control]
        key = repr(windings) + row["name"] * bool(own)
        if (name := self._banks.get(key)) is None:
            name = self._banks[key] = (
                f"regulator {row['name']}" if own else f"bank {len(self._banks) + 1}"
            )
            self.windings += [{"bank": name} | x for x in windings]
        for x in own:
            if x.control and (x.control.is_on or not row["control_on"]):
                cells = {"bank": name, "unit": x.element.name, "vm_set_pu": row["vm_set_pu"]}
                self.controls.append(cells | x.control.settings)
        row |= {"ppl_bank": name, "ppl_phases": "/".join(phases.values())}
        if len(set(phases.values())) == 1:
            row["ppl_phases"] = phases["hv"]
        row["ppl_bypass"] = "".join(sorted(letters(x, x.nodes[0]) for x in jumpers)) or None
        row["ppl_label"] = next((x.element.label for x in bank if x.element.label), None)
        self.rows[table].append(row)
        self.row_of |= {
            str(x): (table, row["name"]) for x in (*jumpers, *(y.element for y in bank))
        }

    def _windings(
        self, unit: Unit, bank: list[Unit], row: Row, sides: dict[str, Bus], phases: dict[str, str]
    ) -> list[Row]:
        """As shares of the row's cells. A tap that no control moves is part of the voltage."""
        x12, x13, x23 = unit.x_percent
        found, is_named = [], len(bank) > 1 or unit.control is not None
        for n, (x, reactance) in enumerate(zip(unit.windings, (x12, x23, x13), strict=False), 1):
            side = next(name for name, bus in sides.items() if bus is x.bus)
            z, is_tapped = short_circuit_percent(row, side), side == row.get("tap_side")
            onto = str.maketrans(phases[side], ALL[: len(phases[side])])
            shares = {
                "kv_share": x.own_kv * (1.0 if is_tapped else x.tap) / row[f"vn_{side}_kv"],
                "rating_share": x.mva / (row.get("sn_mva") or row[f"sn_{side}_mva"]),
                "r_share": x.r_percent / z.real if z.real else 0.5,
                "x_share": (reactance if len(unit.windings) > 2 else x12) / (z.imag or 1.0),
            }
            if is_tapped:
                shares["step_share"] = 100 * x.tap_step / row["tap_step_percent"]
                offset = (x.tap - 1) / x.tap_step - row["tap_pos"]
                row[f"{TAP_OFFSET.name}{bank.index(unit) + 1}"] = round(offset, 7)
            found.append(
                {"unit": unit.element.name if is_named else UNNAMED, "winding": n, "side": side}
                | {"conductors": self._circuit.letters(unit.element, x.nodes).translate(onto)}
                | {"delta": x.is_delta, **x.earthing, **unit.others}
                | {name: float(f"{share:.10g}") for name, share in shares.items()}
            )
        return found


def _bank_row(bank: list[Unit], bypassed_phases: int) -> tuple[Row, dict[str, Bus]]:
    first = bank[0]
    hv, lv = (x.bus for x in sorted(first.windings[:2], key=lambda x: -x.bus.vn_kv))
    secondary = {node for unit in bank for node in unit.at(lv).nodes[:2]}
    is_open_delta = len(bank) == 2 and secondary == {1, 2, 3}
    # In open delta the line is the common phase. Otherwise it takes its share past the bank.
    phases = len(bank) + bypassed_phases
    share, reach = (3**-0.5, 1.0) if is_open_delta else (1 / phases, len(bank) / phases)
    sn_mva = min(x.windings[0].mva for x in bank) / share
    z = sn_mva * share**2 * sum(x.z_percent / x.windings[0].mva for x in bank)
    row = {
        "name": first.bank or first.element.name,
        "hv_bus": hv.name,
        "lv_bus": lv.name,
        "sn_mva": sn_mva,
        "df": min(x.derating for x in bank),
        "vk_percent": abs(z),
        "vkr_percent": z.real,
        "pfe_kw": sum(x.pfe_kw for x in bank),
        "i0_percent": sum(x.no_load_kva for x in bank) / (10 * sn_mva),
        "shift_degree": _shift_degree(hv, lv),
        "in_service": first.element.in_service,
    }
    sides = {"hv": hv, "lv": lv}
    return row | _voltages_and_taps(bank, sides, reach), sides


def _voltages_and_taps(bank: list[Unit], sides: dict[str, Bus], reach: float) -> Row:
    row, controls = dict[str, object](), [x.control for x in bank if x.control]
    for side, bus in sides.items():
        windings = [x.at(bus) for x in bank]
        kv, boost = fmean(x.kv for x in windings), reach * fmean(x.tap - 1 for x in windings)
        row[f"vn_{side}_kv"] = kv * (1 + boost)
        if not controls or controls[0].tapped is not bus:
            continue
        step, hv = reach * windings[0].tap_step, sides["hv"]
        low, high = (round((x - 1) / windings[0].tap_step) for x in windings[0].tap_range)
        mw = sum(x.element.power_mva(x.element.buses.index(hv)).real for x in bank)
        added = fmean(x.compensation_pu for x in controls) * (abs(mw) > 1e-6)
        vm_pu, band = fmean(x.vm_pu for x in controls) + added, fmean(x.band_pu for x in controls)
        if added and low < round(boost / step) < high and controls[0].held.voltages:
            # Unequal phases blur what is compensated, so the solved voltage keeps within the band.
            solved = controls[0].held.mean_vm_pu
            vm_pu = min(max(vm_pu, solved - band / 4), solved + band / 4)
        row |= (
            {f"vn_{side}_kv": kv, "tap_side": side, "tap_changer_type": "Ratio"}
            | {"tap_step_percent": 100 * step, "tap_pos": round(boost / step)}
            | {"tap_min": low, "tap_neutral": 0, "tap_max": high}
            | {"control_side": next(x for x in sides if sides[x] is controls[0].held)}
            | {"vm_set_pu": vm_pu, "band_pu": max(band, _NARROWEST_BAND * step)}
            | {"at_mw": mw, "pu_per_mw": added and added / mw}
            | {"control_on": any(x.is_on for x in controls)}
        )
    return row


def _three_winding_row(unit: Unit) -> tuple[Row, dict[str, Bus]]:
    """pandapower gives the impedance between two windings on the lesser of their ratings."""
    windings = unit.windings
    order = sorted(range(3), key=lambda x: -windings[x].kv)
    top, sides = windings[order[0]], dict[str, Bus]()
    row: Row = {"name": unit.element.name, "in_service": unit.element.in_service}
    row |= {"pfe_kw": unit.pfe_kw, "i0_percent": unit.no_load_kva / (10 * top.mva)}
    for side, i, j in zip(("hv", "mv", "lv"), order, order[1:] + order[:1], strict=True):
        one, other, sides[side] = windings[i], windings[j], windings[i].bus
        z = complex(one.r_percent + other.r_percent, unit.x_percent[i + j - 1])
        z *= min(one.mva, other.mva) / windings[0].mva
        row |= {f"{side}_bus": one.bus.name, f"sn_{side}_mva": one.mva}
        row |= {f"vk_{side}_percent": abs(z), f"vkr_{side}_percent": z.real}
        if one is not top:
            row[f"shift_{side}_degree"] = _shift_degree(top.bus, one.bus)
    return row | _voltages_and_taps([unit], sides, 1.0), sides


def _shift_degree(hv: Bus, lv: Bus) -> float:
    """The lag in OpenDSS's solution, to the nearest 30°, which suits any way of connecting."""
    if not len(hv.voltages) == len(lv.voltages) == 3:
        return 0.0
    high, low = (x.voltages[1] - x.voltages[2] for x in (hv, lv))
    return 30.0 * round(math.degrees(cmath.phase(high / low)) / 30)
