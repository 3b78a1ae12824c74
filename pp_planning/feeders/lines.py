"""Lines, and reactors and capacitors in series. `inputs/conductors.py` has their equivalent."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..inputs.conductors import as_text
from ..inputs.phasing import LINE_CELLS, live
from .circuit import PROTECTION, Circuit, Element

Row = dict[str, Any]

# By OpenDSS's number for the unit: mi, kft, km, m, ft, in, cm and mm.
_KM = dict(enumerate((1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6), start=1))
_METRE = 4
_DEFAULT_AMPS = (400, 600)  # normal and emergency
# On 1 MVA. pandapower's first guess divides by the reactance, and with much less than this its
# rounding errors exceed its tolerance.
_LEAST_REACTANCE_PU = 1e-6
# Beside the admittance along a line, less than this share across it is rounding.
_NOISE = 1e-13


class _Types:
    """Lines with the same matrices share a type, which is named as their line code where it can."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._known: dict[str, list[tuple[str, np.ndarray]]] = {}

    def name(self, code: str, matrices: np.ndarray, cells: Row) -> str:
        figures, alike = (
            np.r_[matrices.ravel(), list(cells.values())],
            self._known.setdefault(code, []),
        )
        for name, other in alike:
            if len(other) == len(figures) and np.allclose(other, figures, 1e-4, 1e-9):
                return name
        alike.append((name := f"{code} ({len(alike) + 1})" if alike else code, figures))
        texts = {f"{x}_matrix": as_text(y) for x, y in zip("rxc", matrices, strict=True)}
        self.rows.append({"std_type": name} | texts | cells)
        return name


def lines_and_types(circuit: Circuit, jumpers: Collection[str]) -> tuple[list[Row], list[Row]]:
    lines, types, api = [], _Types(), circuit.dss.Lines
    for line in (x for x in circuit.each("line") if x.name not in jumpers):
        z, y, u = _matrices(circuit, line)
        api.Name(line.name)
        code = "switch" if api.IsSwitch() else api.LineCode() or api.Geometry() or "line"
        km, count = _length_km(circuit, line), np.count_nonzero(u)
        if (api.NormAmps(), api.EmergAmps()) == _DEFAULT_AMPS:
            circuit.simplified["Rated at OpenDSS's default of 400 A a phase"].append(str(line))
        c = y.imag / (2 * math.pi * circuit.f_hz) * 1e9
        one = _equivalent(line, z, u)
        figures = one.real, one.imag, (u.conj() @ c @ u).real / 3
        cells = {name: x / km for name, x in zip(LINE_CELLS, figures, strict=True)}
        lines.append(
            {"name": line.name, "from_bus": line.buses[0].name, "to_bus": line.buses[1].name}
            | {"length_km": km, **cells, "max_i_ka": api.NormAmps() / 1e3 * count / 3}
            | {"std_type": types.name(code, np.array([z.real, z.imag, c]) / km, cells)}
            | {"ppl_phases": _phases(circuit, line), "ppl_label": line.label}
            | {
                "ppl_open_phases": "".join(_phases(circuit, line)[n] for n in line.half_open)
                or None
            }
        )
    return lines, types.rows


def switches(circuit: Circuit, rows: dict[str, tuple[str, str]]) -> list[Row]:
    """A switch is a short line with a line switch, which is what a plan can open and close.

    ``rows`` has the table and the name of the row that each line and transformer has become.
    """
    found: dict[tuple[str, str, str], Row] = {}

    def at(element: Element, terminal: int) -> Row:
        table, name = rows[str(element)]
        bus = element.buses[terminal].name
        row = {"table": table, "element": name, "bus": bus, "closed": True}
        return found.setdefault((table, name, bus), row | {"type": None, "in_ka": math.nan})

    for line in (x for x in circuit.each("line") if rows[str(x)][0] == "line"):
        circuit.dss.Lines.Name(line.name)
        opened = [n for n, x in enumerate(line.opened) if x or not line.enabled]
        for terminal in opened or [0][: circuit.dss.Lines.IsSwitch()]:
            at(line, terminal)["closed"] = not opened
    for device in circuit.each(*PROTECTION):
        name = (circuit.text("switchedobj") or circuit.text("monitoredobj")).lower()
        if not device.enabled or name not in rows:
            circuit.left_out.append(str(device))
            continue
        row = at(circuit.named[name], int(circuit.number("switchedterm")) - 1)
        row["type"] = "fuse" if device.kind == "fuse" else "CB"
        # 1 is the default, for a curve that is in amperes itself.
        if device.kind == "fuse" and (amps := circuit.number("ratedcurrent")) > 1:
            row["in_ka"] = np.fmin(row["in_ka"], amps / 1e3)
    return list(found.values())


def series_impedances(circuit: Circuit) -> Iterator[Row]:
    for element in circuit.each("reactor", "capacitor"):
        if element.buses[0] is not element.buses[-1]:
            (z, _, u), (one, other) = _matrices(circuit, element), element.buses
            zero = complex(z.sum()) / len(z) * 3 / len(z)
            row = impedance_row(element, one.name, other.name, _equivalent(element, z, u), zero)
            yield row | {"ppl_phases": _phases(circuit, element), "ppl_label": element.label}


def impedance_row(element: Element, from_bus: str, to_bus: str, one: complex, zero: complex) -> Row:
    """From its positive and zero sequence in Ω."""
    one, zero = (x / element.buses[0].vn_kv ** 2 for x in (one, zero))
    return (
        {"name": element.name, "from_bus": from_bus, "to_bus": to_bus}
        | {"rft_pu": one.real, "xft_pu": one.imag, "rft0_pu": zero.real, "xft0_pu": zero.imag}
        | {"sn_mva": 1.0, "in_service": element.in_service}
    )


def _phases(circuit: Circuit, element: Element) -> str:
    return "/".join(dict.fromkeys(circuit.letters(element, x) for x in element.nodes))


def _matrices(circuit: Circuit, element: Element) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``Z`` in Ω and ``Y`` in S by conductor, and the conductors' balanced voltages."""
    bus, u = element.buses[0], element.buses[0].phasors(element.nodes[0])
    if not live(_phases(circuit, element)) or bus is element.buses[1]:
        circuit.refuse(element, "it carries no phase to another bus")
    own, across = np.hsplit(circuit.admittance()[: len(u)], 2)
    y = 2 * (own + across)
    return np.linalg.inv(-across), y * (abs(y) > _NOISE * abs(across).max()), u


def _equivalent(element: Element, z: np.ndarray, u: np.ndarray) -> complex:
    """Dropping the neutrals' rows and columns of an admittance matrix earths them at both ends."""
    phases = np.flatnonzero(u)
    y = np.linalg.inv(z)[np.ix_(phases, phases)]
    one = 3 / len(phases) ** 2 * complex(u[phases].conj() @ np.linalg.solve(y, u[phases]))
    least = _LEAST_REACTANCE_PU * element.buses[0].vn_kv ** 2
    return complex(one.real, least) if abs(one.imag) < least else one


def _length_km(circuit: Circuit, line: Element) -> float:
    """A length without a unit is in that of its line code, or in metres with a geometry."""
    lines, codes = circuit.dss.Lines, circuit.dss.LineCodes
    unit = lines.Units()
    if not unit and not lines.IsSwitch():
        if lines.Geometry() or lines.Spacing():
            unit = _METRE
        elif lines.LineCode():
            codes.Name(lines.LineCode())
            unit = codes.Units()
        if not unit:
            circuit.simplified["No unit of length, so km is assumed"].append(str(line))
    return lines.Length() * _KM.get(unit, 1.0)
