"""OpenDSS's transformers and regulator controls, as it has them."""

import math
from dataclasses import dataclass

from ..inputs.phasing import OF_TAP_CONTROLS, TAP_FLAGS
from .circuit import Bus, Circuit, Element
from .lines import Row


@dataclass
class Winding:
    bus: Bus
    nodes: list[int]
    is_delta: bool
    own_kv: float
    kv: float
    """Between lines, as for three phases."""
    mva: float
    r_percent: float
    tap: float
    tap_range: tuple[float, float]
    tap_step: float
    earthing: Row


@dataclass
class Control:
    tapped: Bus
    held: Bus
    vm_pu: float
    """With no load."""
    compensation_pu: float
    """What it adds to that at the solved load."""
    band_pu: float
    is_on: bool
    settings: Row


@dataclass(eq=False)
class Unit:
    element: Element
    bank: str
    windings: list[Winding]
    x_percent: tuple[float, float, float]
    """Between windings 1 and 2, 1 and 3, and 2 and 3. Like ``r_percent``, on the first's rating."""
    pfe_kw: float
    no_load_kva: float
    derating: float
    others: Row
    control: Control | None = None

    @property
    def z_percent(self) -> complex:
        """The two halves of a centre-tapped winding each carry half of the power."""
        (r1, r2, *r3), (x12, x13, x23) = (x.r_percent for x in self.windings), self.x_percent
        if not r3:
            return complex(r1 + r2, x12)
        return complex(r1 + (r2 + r3[0]) / 4, (x12 + x13) / 2 - x23 / 4)

    def at(self, bus: Bus) -> Winding:
        return next(x for x in self.windings if x.bus is bus)


def read_units(circuit: Circuit) -> list[Unit]:
    units = {x.name: _read_unit(circuit, x) for x in circuit.each("transformer")}
    for control in circuit.each("regcontrol"):
        _read_control(circuit, control, units)
    return list(units.values())


def _read_unit(circuit: Circuit, element: Element) -> Unit:
    unit, windings = circuit.dss.Transformers, []
    unit.Name(element.name)
    for number, (bus, nodes) in enumerate(zip(element.buses, element.nodes, strict=True), 1):
        unit.Wdg(number)
        # A single-phase winding is rated for the voltage across it.
        across = bus.kv_across(nodes) if element.phases == 1 else bus.vn_kv
        kv, low, high = unit.kV() * bus.vn_kv / (across or bus.vn_kv), unit.MinTap(), unit.MaxTap()
        taps = unit.Tap(), (low, high), (high - low) / max(unit.NumTaps(), 1)
        earthing = {"rneut": unit.Rneut(), "xneut": unit.Xneut()} if unit.Rneut() >= 0 else {}
        figures = unit.kV(), kv, unit.kVA() / 1e3, unit.R()
        windings.append(Winding(bus, nodes, unit.IsDelta(), *figures, *taps, earthing))
    iron, magnetising = (circuit.number(x) * windings[0].mva * 10 for x in ("%noloadloss", "%imag"))
    return Unit(
        element,
        circuit.text("bank").lower(),
        windings,
        (unit.Xhl(), unit.Xht(), unit.Xlt()),
        iron,
        math.hypot(iron, magnetising),
        min(circuit.number("normhkva") / 1e3 / windings[0].mva, 1.0),
        {"ppm_antifloat": circuit.number("ppm_antifloat")}
        | {"leads": circuit.text("leadlag").lower() in ("lead", "euro")},
    )


def _read_control(circuit: Circuit, element: Element, units: dict[str, Unit]) -> None:
    own: Row = {x: circuit.number(x) for x in OF_TAP_CONTROLS} | {
        x: circuit.flag(x) for x in TAP_FLAGS
    }
    own |= {
        "ptphase": circuit.phase("ptphase"),
        "at_bus": circuit.label_of_bus(circuit.text("bus")),
    }
    unit, number = units[circuit.text("transformer").lower()], int(own["winding"]) - 1
    if unit.control and element.enabled:
        circuit.refuse(element, f"{unit.element} has another control too")
    held, tapped = unit.windings[number], unit.windings[int(circuit.number("tapwinding")) - 1]
    is_between_lines = held.is_delta and unit.element.phases > 1
    kv = held.bus.kv_across(held.nodes if is_between_lines or unit.element.phases == 1 else [1, 0])
    pu_per_volt, compensation = own["ptratio"] / (1e3 * kv), 0.0
    if own["at_bus"] and held.bus.voltages:
        far = circuit.buses[own["at_bus"].removeprefix("bus.")]
        compensation = held.bus.mean_vm_pu - far.mean_vm_pu if far.voltages else 0.0
    elif unit.element.currents.size and held.bus.voltages:
        volts = unit.element.voltages[number]
        across = volts[0] - volts[1 if is_between_lines else -1]
        current = -unit.element.currents[number, 0] / own["ctprim"]
        drop = complex(own["r"], own["x"]) * current * abs(across) / across
        compensation = (own["ldc_z"] * abs(current) if own["ldc_z"] else drop.real) * pu_per_volt
    controls_act = circuit.dss.Solution.ControlMode() >= 0
    is_on = element.enabled and controls_act and own["maxtapchange"] > 0
    figures = own["vreg"] * pu_per_volt, float(compensation), own["band"] * pu_per_volt
    unit.control = unit.control or Control(tapped.bus, held.bus, *figures, is_on, own)
