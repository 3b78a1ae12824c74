"""Lines, couplers and impedances as OpenDSS objects."""

from collections.abc import Iterator

import numpy as np

from ..inputs.conductors import as_text
from ..inputs.phasing import ALL, OPEN_PHASES, cell, live, phases_of
from .parts import Element, Part, Row, Shared, properties

# Of a coupler, or of a line with no impedance. Less would cost the solution its last digits.
_LEAST_OHM_PER_KV2 = 1e-8


def line(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    ends = _ends(shared, "line", row)
    matrices, ka = shared.conductors.of_line(row, conductors := ends[0][1])
    r, x, c = matrices * np.array([1 / row["parallel"]] * 2 + [row["parallel"]])[:, None, None]
    least = _LEAST_OHM_PER_KV2 * shared.kv[ends[0][0]] ** 2 / row["length_km"]
    r = r + least * np.eye(len(r)) * (abs(complex(r[0, 0], x[0, 0])) < least / 1e3)
    amps = 1e3 * ka * row["df"] * row["parallel"]
    yield Part(
        shared.name("Line", owner, row["name"], len(conductors)),
        owner,
        _wiring(shared, ends),
        f"rmatrix=[{as_text(r)}] xmatrix=[{as_text(x)}] cmatrix=[{as_text(c)}] "
        f"length={row['length_km']:.12g} units=km normamps={amps:.12g}",
        ends,
        tuple((1, n) for n, x in enumerate(conductors, 1) if x in cell(row, OPEN_PHASES.name, "")),
        ((owner, 0, amps), (owner, 1, amps)) * bool(amps > 0),
    )


def coupler(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    ends = _ends(shared, "line", {**row, "from_bus": row["bus"], "to_bus": row["element"]})
    ohm = cell(row, "z_ohm", 0.0) or _LEAST_OHM_PER_KV2 * shared.kv[row["bus"]] ** 2
    # pandapower gives a coupler twice as much resistance as reactance.
    data = {"r1": ohm * 0.8**0.5, "x1": ohm * 0.2**0.5, "r0": ohm * 0.8**0.5, "x0": ohm * 0.2**0.5}
    amps = 1e3 * cell(row, "in_ka", 0.0)
    yield Part(
        shared.name("Line", owner, row["name"]),
        owner,
        f"{_wiring(shared, ends)} switch=yes",
        properties(data | {"c1": 0, "c0": 0, "length": 1, "normamps": amps}),
        ends,
        () if row["closed"] else ((1, 0),),
        ((owner, 0, amps),) * (amps > 0),
    )


def impedance(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    ends = _ends(shared, "impedance", row)
    count = len(live(ends[0][1]))
    ohm = shared.kv[ends[0][0]] ** 2 / row["sn_mva"] * count / 3
    one = [row["rft_pu"] * ohm, row["xft_pu"] * ohm]
    zero = [cell(row, f"{x}ft0_pu", row[f"{x}ft_pu"]) * ohm for x in "rx"]
    data = {"z1": one, "z0": zero} if count == len(ALL) else {"z": one}
    name = shared.name("Reactor", owner, row["name"])
    yield Part(name, owner, _wiring(shared, ends), properties(data | {"normamps": 0}), ends)


def _ends(shared: Shared, element: str, row: Row) -> tuple[tuple[int, str], ...]:
    buses = row["from_bus"], row["to_bus"]
    return tuple(zip(buses, phases_of(element, row, shared.buses), strict=True))


def _wiring(shared: Shared, ends: tuple[tuple[int, str], ...]) -> str:
    return f"phases={len(ends[0][1])} bus1={shared.at(ends[0])} bus2={shared.at(ends[1])}"
