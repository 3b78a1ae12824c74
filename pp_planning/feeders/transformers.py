"""Balanced equivalents of transformers and regulators.

The single-phase units between two buses are one bank. If each of them carries the share ``s`` of
its power, which is 1/n, or 1/√3 in open delta, then

    rating = min(S_i) / s,        z = rating · s² · Σ z_i / S_i
"""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from .circuit import Bus, Circuit, Element
from .lines import Row

# In tap steps. A controller hunts if one step can take the voltage right across its band.
_NARROWEST_BAND = 1.2


@dataclass
class _Winding:
    bus: Bus
    nodes: list[int]
    is_delta: bool
    kv: float
    """Between lines, as for three phases."""
    mva: float
    r_percent: float
    tap: float
    tap_range: tuple[float, float]
    tap_step: float


@dataclass
class _Control:
    tapped: Bus
    held: Bus
    vm_pu: float
    band_pu: float
    is_on: bool


@dataclass
class _Unit:
    element: Element
    bank: str
    windings: list[_Winding]
    x_percent: tuple[float, float, float]
    """Between windings 1 and 2, 1 and 3, and 2 and 3. Like ``r_percent``, on the first's rating."""
    pfe_kw: float
    no_load_kva: float
    control: _Control | None = None

    @property
    def z_percent(self) -> complex:
        """The two halves of a centre-tapped winding each carry half of the power."""
        (r1, r2, *r3), (x12, x13, x23) = (x.r_percent for x in self.windings), self.x_percent
        if not r3:
            return complex(r1 + r2, x12)
        return complex(r1 + (r2 + r3[0]) / 4, (x12 + x13) / 2 - x23 / 4)

    def at(self, bus: Bus) -> _Winding:
        return next(x for x in self.windings if x.bus is bus)


def transformers(circuit: Circuit) -> tuple[list[Row], list[Row], set[str]]:
    """Those with two windings, those with three, and the lines that are part of a regulator."""
    units = {x.name: _read_unit(circuit, x) for x in circuit.each("transformer")}
    for control in circuit.each("regcontrol"):
        _read_control(circuit, control, units)
    banks, three_winding = defaultdict(list), []
    for name, unit in units.items():
        element, buses = unit.element, [x.bus.name for x in unit.windings]
        if len(set(buses)) == 2 and buses[2:] in ([], buses[1:2]):
            alone = name if element.phases > 1 else None
            banks[frozenset(buses), element.in_service, alone].append(unit)
        elif len(set(buses)) == len(buses) == 3:
            three_winding.append(_three_winding_row(circuit, unit))
        else:
            circuit.left_out.append(str(element))
    closed_lines = defaultdict(list)
    for line in circuit.each("line"):
        if line.in_service:
            closed_lines[frozenset(bus.name for bus in line.buses)].append(line)
    rows, jumpers = [], []
    for (ends, in_service, alone), bank in banks.items():
        beside = closed_lines[ends] if in_service and not alone else []
        rows.append(_bank_row(bank, sum(line.phases for line in beside)))
        jumpers += beside
    for line in jumpers:
        circuit.simplified["Taken into the regulator bank beside it"].append(str(line))
    return rows, three_winding, {line.name for line in jumpers}


def _read_unit(circuit: Circuit, element: Element) -> _Unit:
    unit, windings = circuit.dss.Transformers, []
    unit.Name(element.name)
    for number, (bus, nodes) in enumerate(zip(element.buses, element.nodes, strict=True), 1):
        unit.Wdg(number)
        # A single-phase winding is rated for the voltage across it.
        across = bus.kv_across(nodes) if element.phases == 1 else bus.vn_kv
        kv, low, high = unit.kV() * bus.vn_kv / (across or bus.vn_kv), unit.MinTap(), unit.MaxTap()
        taps = unit.Tap(), (low, high), (high - low) / max(unit.NumTaps(), 1)
        windings.append(_Winding(bus, nodes, unit.IsDelta(), kv, unit.kVA() / 1e3, unit.R(), *taps))
    iron, magnetising = (circuit.number(x) * windings[0].mva * 10 for x in ("%noloadloss", "%imag"))
    reactances = unit.Xhl(), unit.Xht(), unit.Xlt()
    bank = circuit.text("bank").lower()
    return _Unit(element, bank, windings, reactances, iron, math.hypot(iron, magnetising))


def _read_control(circuit: Circuit, element: Element, units: dict[str, _Unit]) -> None:
    control = circuit.dss.RegControls
    control.Name(element.name)
    unit = units[control.Transformer().lower()]
    held, tapped = (unit.windings[x - 1] for x in (control.Winding(), control.TapWinding()))
    is_between_lines = held.is_delta and unit.element.phases > 1
    kv = held.bus.kv_across(held.nodes if is_between_lines or unit.element.phases == 1 else [1, 0])
    pu_per_volt = control.PTRatio() / (1e3 * kv)
    vm_pu = control.ForwardVreg() * pu_per_volt
    if control.ForwardR() or control.ForwardX() or control.MonitoredBus():
        note = "Regulates a distant point, but here holds the voltage that it gives at this load"
        circuit.simplified[note].append(str(element))
        vm_pu = held.bus.mean_vm_pu if held.bus.voltages else vm_pu
    if control.IsReversible():
        circuit.simplified["Reversible, but here regulates forwards only"].append(str(element))
    controls_act = circuit.dss.Solution.ControlMode() >= 0
    is_on = element.enabled and controls_act and control.MaxTapChange() > 0
    unit.control = _Control(tapped.bus, held.bus, vm_pu, control.ForwardBand() * pu_per_volt, is_on)


def _bank_row(bank: list[_Unit], bypassed_phases: int) -> Row:
    first = bank[0]
    hv, lv = (x.bus for x in sorted(first.windings[:2], key=lambda x: -x.bus.vn_kv))
    secondary = {node for unit in bank for node in unit.at(lv).nodes[:2]}
    is_open_delta = len(bank) == 2 and secondary == {1, 2, 3}
    # In open delta the line is the common phase. Otherwise it takes its share past the bank.
    phases = len(bank) + bypassed_phases
    share, reach = (3**-0.5, 1.0) if is_open_delta else (1 / phases, len(bank) / phases)
    sn_mva = min(x.windings[0].mva for x in bank) / share
    z = sn_mva * share**2 * sum(x.z_percent / x.windings[0].mva for x in bank)
    controls = [x.control for x in bank if x.control]
    row = {
        "name": first.bank or first.element.name,
        "hv_bus": hv.name,
        "lv_bus": lv.name,
        "sn_mva": sn_mva,
        "vk_percent": abs(z),
        "vkr_percent": z.real,
        "pfe_kw": sum(x.pfe_kw for x in bank),
        "i0_percent": sum(x.no_load_kva for x in bank) / (10 * sn_mva),
        "shift_degree": _shift_degree(hv, lv),
        "in_service": first.element.in_service,
    }
    for side, bus in (("hv", hv), ("lv", lv)):
        windings = [x.at(bus) for x in bank]
        kv, boost = fmean(x.kv for x in windings), reach * fmean(x.tap - 1 for x in windings)
        if controls and controls[0].tapped is bus:
            row |= _regulator(controls, windings[0], boost, reach)
            row |= {"tap_side": side, "control_side": "hv" if controls[0].held is hv else "lv"}
            boost = 0.0
        row[f"vn_{side}_kv"] = kv * (1 + boost)
    return row


def _regulator(controls: list[_Control], winding: _Winding, boost: float, reach: float) -> Row:
    step = reach * winding.tap_step
    low, high = (round((x - 1) / winding.tap_step) for x in winding.tap_range)
    vm_pu = fmean(x.vm_pu for x in controls)
    band = max(fmean(x.band_pu for x in controls), _NARROWEST_BAND * step)
    return (
        {"tap_changer_type": "Ratio", "tap_step_percent": 100 * step}
        | {"tap_min": low, "tap_neutral": 0, "tap_max": high, "tap_pos": round(boost / step)}
        | {"vm_lower_pu": vm_pu - band / 2, "vm_upper_pu": vm_pu + band / 2}
        | {"control_on": any(x.is_on for x in controls)}
    )


def _three_winding_row(circuit: Circuit, unit: _Unit) -> Row:
    """pandapower gives the impedance between two windings on the lesser of their ratings."""
    if unit.control:
        circuit.simplified["Has three windings, so its tap is fixed"].append(str(unit.element))
    windings = unit.windings
    order = sorted(range(3), key=lambda x: -windings[x].kv)
    top = windings[order[0]]
    row = {"name": unit.element.name, "in_service": unit.element.in_service}
    row |= {"pfe_kw": unit.pfe_kw, "i0_percent": unit.no_load_kva / (10 * top.mva)}
    for side, i, j in zip(("hv", "mv", "lv"), order, order[1:] + order[:1], strict=True):
        one, other = windings[i], windings[j]
        z = complex(one.r_percent + other.r_percent, unit.x_percent[i + j - 1])
        z *= min(one.mva, other.mva) / windings[0].mva
        row |= {f"{side}_bus": one.bus.name, f"vn_{side}_kv": one.kv * one.tap}
        row |= {f"sn_{side}_mva": one.mva}
        row |= {f"vk_{side}_percent": abs(z), f"vkr_{side}_percent": z.real}
        if one is not top:
            row[f"shift_{side}_degree"] = _shift_degree(top.bus, one.bus)
    return row


def _shift_degree(hv: Bus, lv: Bus) -> float:
    """The lag in OpenDSS's solution, to the nearest 30°, which suits any way of connecting."""
    if not len(hv.voltages) == len(lv.voltages) == 3:
        return 0.0
    high, low = (x.voltages[1] - x.voltages[2] for x in (hv, lv))
    return 30.0 * round(math.degrees(cmath.phase(high / low)) / 30)
