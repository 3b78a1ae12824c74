"""What stands at one bus, as OpenDSS objects: sources, loads, generators and shunts."""

import math
from collections.abc import Iterator
from typing import Any

from ..inputs.phasing import (
    ALL,
    DELTA,
    LOAD_MODEL,
    OF_LOADS,
    OHMS,
    PHASES,
    SHARES,
    SPLIT,
    THREE_WIRE,
    cell,
    live,
    numbers,
    phases_of,
)
from .parts import Element, End, Part, Power, Row, Shared, State, properties

CONTROLLED = "controlled"
"""In a shunt's row: whether a control switches it."""
# pandapower keeps a load's model at any voltage, and OpenDSS only within these.
_ANY_VOLTAGE = {"vminpu": 0.3, "vmaxpu": 3.0}
_ZIP, _IMPEDANCE = 8, 2
# Of an ideal source, in Ω per kV².
_TOKEN = 1e-8


def source(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    bus, conductors = row["bus"], live(cell(row, PHASES.name, ALL))
    kv, count = shared.kv[bus], len(conductors)
    token = complex(0, _TOKEN * kv**2)
    r, x, r0, x0 = (cell(row, column.name, 0.0) for column in OHMS)
    one = two = complex(r, x) or token
    zero = complex(r0, x0) or one
    if not shared.has_phases and (mva := cell(row, "s_sc_max_mva")):
        # As in `runpp_3ph`: the positive sequence is held, and the others see the grid's impedance.
        ratio = cell(row, "rx_max", 0.1)
        two = 1.1 * kv**2 / mva * complex(ratio, 1) / math.hypot(ratio, 1)
        zero = two.imag * cell(row, "x0x_max", 1.0) * complex(cell(row, "r0x0_max", ratio), 1)
        one = two * 1e-6
    # The phases lie evenly on a circle, and the base is the voltage between two of them.
    data: dict[str, Any] = {
        "basekv": kv / 3**0.5 * (2 * math.sin(math.pi / count) if count > 1 else 1)
    }
    data |= {"pu": row["vm_pu"], "angle": row["va_degree"]}
    data |= {f"z{n}": [z.real, z.imag] for n, z in ((1, one), (0, zero), (2, two))}
    wiring = f"phases={count} bus1={shared.at((bus, conductors))}"
    name = shared.name("Vsource", owner, cell(row, "name", "source"))
    yield Part(name, owner, wiring, properties(data), ((bus, conductors),))


def _connection(shared: Shared, element: str, row: Row) -> tuple[End, str, float]:
    """Where it stands, the properties that say so, and its nominal voltage as OpenDSS means it."""
    bus, conductors = row["bus"], phases_of(element, row, shared.buses)[0]
    system, count = shared.buses[bus].system, len(live(conductors))
    is_delta = cell(row, "type") == "delta" or bool(cell(row, DELTA.name, False))
    is_delta |= system == THREE_WIRE and not cell(row, PHASES.name)
    kv = shared.kv[bus]
    if is_delta := is_delta and count > 1:
        kv, count = kv * (2 / 3**0.5 if system == SPLIT else 1.0), 3 if count == 3 else 1
    elif count == 1:
        kv /= 3**0.5
    end = bus, conductors
    return end, f"phases={count} bus1={shared.at(end)} conn={'delta' if is_delta else 'wye'}", kv


def _shape(wiring: str) -> tuple[str, ...]:
    """Its count of phases and their connection, which OpenDSS cannot edit."""
    return tuple(wiring.split()[:3:2])


def _with_power(part: Part, row: Row, power: Power) -> Part:
    scaling = row["scaling"]
    kw, kvar = (
        row[power.p_mw] * power.per_mw * scaling,
        row[power.q_mvar] * power.per_mvar * scaling,
    )
    return part._replace(data=f"{part.data} {properties({'kw': kw, 'kvar': kvar})}", power=power)


def load(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    """Its model counts for as long as its ``const_*`` cells are those that stand for it."""
    end, wiring, kv = _connection(shared, "load", row)
    model, shares = (
        shared.load_models.get(cell(row, LOAD_MODEL.name)),
        [cell(row, x, 0.0) for x in SHARES],
    )
    power = Power("p_mw", "q_mvar", 1e3, 1e3)
    data: dict[str, Any] = {"kv": kv, "model": 1, "vlowpu": 0.2, **_ANY_VOLTAGE}
    if model and all(abs(model[x] - y) < 1e-6 for x, y in zip(SHARES, shares, strict=True)):
        data |= {x: model[x] for x in OF_LOADS} | {"kv": kv * model["kv_share"]}
        wiring += f" status={model['status'] or 'variable'}"
        data["zipv"] = model["zipv"] and numbers(model["zipv"])
        power = power._replace(per_mw=1e3 * model["p_share"], per_mvar=1e3 * model["q_share"])
    elif any(shares) and shared.has_phases:
        z_p, i_p, z_q, i_q = (x / 100 for x in shares)
        data |= {"model": _ZIP, "zipv": [z_p, i_p, 1 - z_p - i_p, z_q, i_q, 1 - z_q - i_q, 0]}
    name = shared.name("Load", owner, row["name"], _shape(wiring))
    yield _with_power(Part(name, owner, wiring, properties(data), (end,)), row, power)


def generator(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    """An sgen, or anything else of constant power."""
    end, wiring, kv = _connection(shared, "sgen", row)
    name = shared.name("Generator", owner, row["name"], _shape(wiring))
    part = Part(name, owner, wiring, properties({"kv": kv, **_ANY_VOLTAGE}), (end,))
    sign = 1e3 if owner[0] in ("sgen", "gen") else -1e3
    yield _with_power(part, row, Power("p_mw", "q_mvar", sign, sign))


def asymmetric(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    """One for each phase, or in delta for each pair."""
    kind, is_delta = "Load" if owner[0].endswith("load") else "Generator", row["type"] == "delta"
    for phase, following in zip(ALL, "bca", strict=True):
        power = Power(f"p_{phase}_mw", f"q_{phase}_mvar", 1e3, 1e3)
        own = phase + following * is_delta
        if set(own) <= set(shared.buses[row["bus"]].phases) or row[power.p_mw] or row[power.q_mvar]:
            end, wiring, kv = _connection(shared, "load", {**row, PHASES.name: own})
            name = shared.name(kind, owner, f"{cell(row, 'name', owner[1])} {phase}", phase)
            data = {"kv": kv, **_ANY_VOLTAGE} | ({"vlowpu": 0.2} if kind == "Load" else {})
            yield _with_power(Part(name, owner, wiring, properties(data), (end,)), row, power)


def shunt(shared: Shared, owner: Element, row: Row) -> Iterator[Part]:
    bus, conductors = row["bus"], phases_of("shunt", row, shared.buses)[0]
    if not live(conductors):  # It earths a neutral.
        wiring = f"phases=1 bus1={shared.at((bus, conductors[0]))}"
        ohm = properties({"z": [cell(row, x.name, 0.0) for x in OHMS[:2]], "normamps": 0})
        yield Part(
            shared.name("Reactor", owner, row["name"]), owner, wiring, ohm, ((bus, conductors),)
        )
        return
    end, wiring, kv = _connection(shared, "shunt", row)
    kv *= cell(row, "vn_kv", shared.kv[bus]) / shared.kv[bus]
    step, most = round(row["step"]), round(max(cell(row, "max_step", 1), row["step"], 1))
    if row["p_mw"] or row["q_mvar"] >= 0:
        data = {"kv": kv, "model": _IMPEDANCE, "kw": 1e3 * step * row["p_mw"]}
        text = f"status=fixed {properties(data | {'kvar': 1e3 * step * row['q_mvar']})}"
        name = shared.name("Load", owner, row["name"], _shape(wiring))
        yield Part(name, owner, wiring, text, (end,))
        return
    if (star := conductors[len(live(conductors)) :]).strip("e"):
        wiring += f" bus2={shared.at((bus, star[0] * len(live(conductors))))}"
    steps = {"numsteps": most, "kv": kv, "kvar": [-1e3 * row["q_mvar"]] * most}
    text = properties(steps | {"states": [int(n < step) for n in range(most)], "normamps": 0})
    name = shared.name("Capacitor", owner, row["name"], wiring.split()[0])
    state = State("step", step) if row.get(CONTROLLED) else None
    yield Part(name, owner, wiring, text, (end,), state=state)
