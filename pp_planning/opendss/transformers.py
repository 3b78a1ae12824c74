"""Transformers, their banks of single-phase units, and their tap controls as OpenDSS objects."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..inputs.net_checks import BUS_COLUMNS
from ..inputs.phasing import (
    ALL,
    BANK,
    BYPASS,
    OF_TAP_CONTROLS,
    PHASES,
    TAP_FLAGS,
    TAP_OFFSET,
    THREE_WIRE,
    cell,
    live,
    phases_of,
)
from ..inputs.taps import has_tap_changer, tap_position
from .lines import coupler
from .parts import Element, End, Part, Row, Shared, State, properties

UNNAMED = "unit"
"""The only unit of a bank that several transformers may share."""
BAND = "band"
"""In a row: the `Band` of the controller that moves its tap."""
_VOLTS = 120.0


class Band(NamedTuple):
    side: str
    low: float
    high: float
    usual_pu: float | None = None
    """The middle of the band unless the user has moved it, where compensation moves it too."""


def transformer(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    element = "trafo3w" if "mv_bus" in row else "trafo"
    sides = [x.removesuffix("_bus") for x in BUS_COLUMNS[element]]
    phases = dict(zip(sides, phases_of(element, row, shared.buses), strict=True))
    units = shared.banks.get(bank := cell(row, BANK.name)) or _usual_units(shared, row, phases)
    total_mva = sum(_mva(row, x[0]) for x in units.values())
    if bypass := cell(row, BYPASS.name):
        jumper = {"name": f"{cell(row, 'name', '')} bypass", "bus": row["hv_bus"], "closed": True}
        yield from coupler(shared, owner, jumper | {"element": row["lv_bus"], PHASES.name: bypass})
    for number, (unit, windings) in enumerate(units.items(), 1):
        wish = row["name"] if unit == UNNAMED else unit
        name = shared.name("Transformer", owner, wish, (unit, len(windings[0]["conductors"])))
        ends = tuple(
            (row[f"{x['side']}_bus"], x["conductors"].translate(_onto(phases[x["side"]])))
            for x in windings
        )
        part = _unit(shared, name, owner, row, windings, ends, total_mva, number)
        if (band := row.get(BAND)) is None or part.state is None:
            yield part._replace(state=None)
            continue
        known = shared.tap_controls.get((bank, unit))
        is_idle = known is None and any(x == bank for x, _ in shared.tap_controls)
        yield part._replace(state=None) if is_idle else part
        if not is_idle:
            yield _control(shared, part, row, windings, band, known)


def _onto(phases: str) -> dict[int, int]:
    """A winding's a, b and c are the first, second and third phase of its side."""
    own = live(phases)
    return str.maketrans(ALL[: len(own)], own)


def _mva(row: Row, winding: Row) -> float:
    rated = row["sn_mva"] if "sn_mva" in row else row[f"sn_{winding['side']}_mva"]
    return rated * winding["rating_share"] * row.get("parallel", 1)


def short_circuit_percent(row: Row, side: str) -> complex:
    """What a winding's ``r_share`` and ``x_share`` are shares of."""
    vk, vkr = (
        row.get(f"{x}_percent") or row.get(f"{x}_{side}_percent", 0.0) for x in ("vk", "vkr")
    )
    return complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0.0)))


def _unit(
    shared: Shared,
    name: str,
    owner: Element,
    row: Row,
    windings: list[Row],
    ends: tuple[End, ...],
    total_mva: float,
    number: int,
) -> Part:
    count, df = len(ends[0][1]) - 1, row.get("df", 1.0)
    kv = [row[f"vn_{x['side']}_kv"] * x["kv_share"] for x in windings]
    kva = [1e3 * _mva(row, x) for x in windings]
    z = [short_circuit_percent(row, x["side"]) for x in windings]
    # A winding's reactance is that to the next one, and the last one's that to the first.
    reactance = [max(x["x_share"] * y.imag, 1e-6) for x, y in zip(windings, z, strict=True)]
    iron = row["pfe_kw"] * row.get("parallel", 1) / 10 / total_mva
    rated_mva = _mva(row, {"side": "hv", "rating_share": 1.0})
    no_load = row["i0_percent"] * rated_mva / total_mva
    data = {"kvs": kv, "kvas": kva} | dict(zip(("xhl", "xlt", "xht"), reactance, strict=False))
    data |= {"%rs": [x["r_share"] * y.real for x, y in zip(windings, z, strict=True)]}
    data |= {"%noloadloss": iron, "%imag": math.sqrt(max(no_load**2 - iron**2, 0.0))}
    data |= {"normhkva": kva[0] * df, "ppm_antifloat": windings[0].get("ppm_antifloat")}
    text, state = [properties(data)], None
    for n, x in enumerate(windings, 1):
        own: dict[str, Any] = {
            "wdg": n,
            "tap": 1.0,
            "rneut": x.get("rneut"),
            "xneut": x.get("xneut"),
        }
        if has_tap_changer(row) and row["tap_side"] == x["side"] and cell(row, "tap_step_percent"):
            taps, moving = _taps(row, n, x, number)
            own, state = own | taps, state or moving
        text.append(properties(own))
    conns = " ".join("delta" if x["delta"] else "wye" for x in windings)
    per_kv = [1.0 if count == 1 else count / 3**0.5 for _ in windings]
    return Part(
        name,
        owner,
        f"phases={count} windings={len(ends)} buses=[{' '.join(map(shared.at, ends))}] "
        f"conns=[{conns}] leadlag={'lead' if windings[0].get('leads') else 'lag'}",
        " ".join(text),
        ends,
        ratings=tuple(
            (owner, n, df * kva[n] / kv[n] / per_kv[n]) for n in range(len(ends)) if df * kva[n] > 0
        ),
        state=state,
    )


def _taps(row: Row, winding: int, data: Row, unit: int) -> tuple[dict[str, float], State]:
    step = row["tap_step_percent"] / 100 * (data.get("step_share") or 1.0)
    at, column = tap_position(row), f"{TAP_OFFSET.name}{unit}"
    low, high = sorted(cell(row, x, at) for x in ("tap_min", "tap_max"))
    offset = cell(row, column, 0.0)
    offset = offset and min(max(offset, low - at), high - at)
    now, *reach = (1 + (x - row["tap_neutral"]) * step for x in (at, low, high))
    taps = {"mintap": min(reach), "maxtap": max(reach), "numtaps": max(high - low, 1)}
    return taps | {"tap": now + offset * step}, State(column, offset, winding, now, step)


def _control(
    shared: Shared, unit: Part, row: Row, windings: list[Row], band: Band, known: Row | None
) -> Part:
    """A bank's own settings move with the band of pandapower's controller."""
    assert unit.state is not None
    middle, wiring = (band.low + band.high) / 2, f"transformer={unit.name.partition('.')[2]}"
    data: dict[str, Any]
    if known:
        data = {x: known[x] for x in (*OF_TAP_CONTROLS, *TAP_FLAGS)}
        data["vreg"] *= middle / (band.usual_pu or known["vm_set_pu"])
        wiring += f" ptphase={conductor_number(known['ptphase'])}"
        wiring += f" bus={shared.labelled(known['at_bus'])}" if known["at_bus"] else ""
    else:
        held = next(n for n, x in enumerate(windings) if x["side"] == band.side)
        bus, conductors = unit.ends[held]
        is_between = windings[held]["delta"] or len(live(conductors)) == len(conductors)
        volts = 1e3 * shared.kv[bus] / (1.0 if is_between else 3**0.5)
        data = {"winding": held + 1, "ptratio": volts / _VOLTS, "vreg": middle * _VOLTS}
        data["band"] = (band.high - band.low) * _VOLTS
    name = shared.name("RegControl", unit.owner, unit.name.partition(".")[2], unit.name)
    return Part(name, unit.owner, wiring, properties(data | {"tapwinding": unit.state.winding}))


def conductor_number(phase: str) -> str:
    return str(ALL.index(phase) + 1) if len(phase) == 1 else phase


def _usual_units(shared: Shared, row: Row, phases: Mapping[str, str]) -> dict[str, list[Row]]:
    """Of a transformer that names no bank.

    It has a unit for each phase on a lateral, and as a regulator in a net with phases.
    """
    count, shift = len(live(phases["hv"])), cell(row, "shift_degree", 0.0) % 180
    is_three_wire = shared.buses[row["hv_bus"]].system == THREE_WIRE
    is_regulator = row["vn_hv_kv"] == row["vn_lv_kv"] and not shift and shared.has_phases
    shares = [_shares(row, side) for side in phases]
    if count < 3 or (is_regulator and not is_three_wire):
        single = {"delta": False, "kv_share": 3**-0.5, "rating_share": 1 / count}
        return {
            f"{cell(row, 'name', 'trafo')} {x}": [
                y | single | {"conductors": f"{x}e"} for y in shares
            ]
            for x in ALL[:count]
        }
    usual = "Dd" if is_regulator else "Dyn" if shift or is_three_wire else "YNyn"
    letters = re.findall("[DYZ]N?", str(cell(row, "vector_group", usual)).upper())
    letters = (letters + ["YN"] * 3)[: len(shares)]
    if letters[:2] == ["Y", "ZN"]:  # A zigzag earths its side as a delta opposite does.
        letters[0] = "D"
    windings: list[Any] = [
        x
        | {"delta": y == "D", "conductors": "abcn" if y in "YZ" else "abce", "leads": shift > 90}
        | {"kv_share": 1.0, "rating_share": 1.0}
        for x, y in zip(shares, letters, strict=True)
    ]
    if letters == ["D", "YN"] or letters == ["D", "ZN"]:
        windings[1] |= _earthing(row)
    return {UNNAMED: windings}


def _shares(row: Row, side: str) -> dict[str, Any]:
    """pandapower gives the impedance between two windings on the lesser of their ratings."""
    if "sn_mva" in row:
        return {"side": side, "r_share": 0.5, "x_share": 1.0}
    sides = ["hv", "mv", "lv"]
    to_first = {
        x: row["sn_hv_mva"] / min(row[f"sn_{x}_mva"], row[f"sn_{y}_mva"])
        for x, y in zip(sides, [*sides[1:], "hv"], strict=True)
    }
    r = {x: row[f"vkr_{x}_percent"] * to_first[x] for x in sides}
    own = sum(r.values()) / 2 - r[sides[(sides.index(side) + 1) % 3]]
    return {
        "side": side,
        "r_share": own / (row[f"vkr_{side}_percent"] or 1.0),
        "x_share": to_first[side],
    }


def _earthing(row: Row) -> dict[str, Any]:
    """The star point's impedance that gives the zero sequence: ``Z₀ = Z₁ + 3·Zₙ``."""
    if not cell(row, "vk0_percent"):
        return {}
    zero = {"vk_percent": row["vk0_percent"], "vkr_percent": cell(row, "vkr0_percent", 0.0)}
    z0, share = short_circuit_percent(zero, "lv"), cell(row, "si0_hv_partial", 0.0)
    if magnetising := abs(z0) * cell(row, "mag0_percent", 0.0) / 100:
        ratio = cell(row, "mag0_rx", 0.0)
        across = magnetising * complex(ratio, 1) / math.hypot(ratio, 1)
        z0 = (1 - share) * z0 + share * z0 * across / (share * z0 + across)
    ohm = row["vn_lv_kv"] ** 2 / _mva(row, {"rating_share": 1.0}) / 100
    z = (z0 - short_circuit_percent(row, "lv")) * ohm / 3
    if abs(z) < 1e-4 * ohm:
        return {}
    return {"conductors": "abcn", "rneut": max(z.real, 0.0), "xneut": z.imag}
