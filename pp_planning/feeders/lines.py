"""Balanced equivalents of lines, and of reactors and capacitors in series.

Let an element have ``n`` phases, whose balanced voltages are the unit phasors ``u``, and let them
share its power equally. Three phases then have the same losses, mean voltage drop, charging power
and loading if

    z = 3/n · uᴴ·Z·u / n,        y = uᴴ·Y·u / 3,        rating = n/3 · amps

So ``z`` is the positive-sequence impedance for three phases, and three times ``Z`` for one.
"""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from .circuit import Circuit, Element

Row = dict[str, Any]

# By OpenDSS's number for the unit: mi, kft, km, m, ft, in, cm and mm.
_KM = dict(enumerate((1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6), start=1))
_DEFAULT_AMPS = (400, 600)  # normal and emergency
# On 1 MVA. pandapower's first guess divides by the reactance, and with much less than this its
# rounding errors exceed its tolerance.
_LEAST_REACTANCE_PU = 1e-6


def lines_and_switches(circuit: Circuit, jumpers: Collection[str]) -> tuple[list[Row], list[Row]]:
    """A switch is a short line with a line switch, which is what a plan can open and close."""
    lines, switches = [], []
    for line in circuit.each("line"):
        if line.name in jumpers:
            continue
        if (equivalent := _equivalent(circuit, line)) is None:
            circuit.left_out.append(str(line))
            continue
        (z, y, phases), ends = equivalent, [bus.name for bus in line.buses]
        circuit.dss.Lines.Name(line.name)
        is_switch, code = circuit.dss.Lines.IsSwitch(), circuit.dss.Lines.LineCode()
        km = _length_km(circuit, line)
        if (circuit.dss.Lines.NormAmps(), circuit.dss.Lines.EmergAmps()) == _DEFAULT_AMPS:
            circuit.simplified["Rated at OpenDSS's default of 400 A a phase"].append(str(line))
        lines.append(
            {"name": line.name, "from_bus": ends[0], "to_bus": ends[1], "length_km": km}
            | {"r_ohm_per_km": z.real / km, "x_ohm_per_km": z.imag / km}
            | {"c_nf_per_km": y.imag / (2 * math.pi * circuit.f_hz) * 1e9 / km}
            | {"max_i_ka": circuit.dss.Lines.NormAmps() / 1e3 * phases / 3}
            | {"std_type": None if is_switch else code or None}
        )
        opened = [end for end, x in zip(ends, line.opened, strict=True) if x or not line.enabled]
        for bus in opened or ends[:is_switch]:
            switches.append({"line": line.name, "bus": bus, "closed": not opened})
    return lines, switches


def series_impedances(circuit: Circuit) -> Iterator[Row]:
    for element in circuit.each("reactor", "capacitor"):
        if element.buses[0] is element.buses[-1]:
            continue
        if (equivalent := _equivalent(circuit, element)) is None:
            circuit.left_out.append(str(element))
            continue
        z_pu = equivalent[0] / element.buses[0].vn_kv ** 2
        yield impedance_row(element, element.buses[0].name, element.buses[1].name, z_pu)


def impedance_row(element: Element, from_bus: str, to_bus: str, z_pu: complex) -> Row:
    """``z_pu`` is on 1 MVA."""
    return (
        {"name": element.name, "from_bus": from_bus, "to_bus": to_bus}
        | {"rft_pu": z_pu.real, "xft_pu": z_pu.imag, "sn_mva": 1.0}
        | {"in_service": element.in_service}
    )


def _equivalent(circuit: Circuit, element: Element) -> tuple[complex, complex, int] | None:
    """``z`` in ohms, ``y`` in siemens and ``n``. None if it carries no phase to another bus."""
    bus, u = element.buses[0], element.buses[0].phasors(element.nodes[0])
    phases = np.flatnonzero(u)
    if not (n := len(phases)) or bus is element.buses[1]:
        return None
    # Dropping the neutrals' rows and columns of an admittance matrix earths them at both ends.
    matrix = circuit.admittance()
    own, across = (matrix[np.ix_(phases, phases + offset)] for offset in (0, len(u)))
    u = u[phases]
    z = 3 / n**2 * complex(u.conj() @ np.linalg.solve(-across, u))
    y = 2 / 3 * complex(u.conj() @ (own + across) @ u)
    if abs(z.imag) < (least := _LEAST_REACTANCE_PU * bus.vn_kv**2):
        z, y = complex(z.real, least), 0j
    return z, y, n


def _length_km(circuit: Circuit, line: Element) -> float:
    """A length without a unit is in that of its line code."""
    lines, codes = circuit.dss.Lines, circuit.dss.LineCodes
    unit = lines.Units()
    if not unit and lines.LineCode() and not lines.IsSwitch():
        codes.Name(lines.LineCode())
        unit = codes.Units()
    if not unit and not lines.IsSwitch():
        circuit.simplified["No unit of length, so km is assumed"].append(str(line))
    return lines.Length() * _KM.get(unit, 1.0)
