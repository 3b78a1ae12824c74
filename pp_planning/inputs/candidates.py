"""Where something may be built, replaced or turned down."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from .catalogues import OPTIONS, SUBSTATIONS
from .demand import Numbers
from .optional_columns import adding_rows
from .placeholders import PLACEHOLDERS
from .rules import FLAG, NAME, NOT_NEGATIVE, POSITIVE, WHOLE, Rule, optional, value_faults
from .schema import Column, Indices, as_list, broadcast, require_net, write_columns

Names = str | Iterable[str]

_BOUGHT = "line", "trafo", "sgen", "shunt", "storage"
CATALOGUE = Column("ppl_catalogue", _BOUGHT, optional(NAME))
CANDIDATE = Column("ppl_candidate", _BOUGHT, optional(FLAG))
SUBSTATION = Column("ppl_substation", ("trafo",), optional(NAME))
UPKEEP = Column("ppl_upkeep_per_year", ("line", "trafo"), optional(NOT_NEGATIVE))
CURTAILMENT_COST = Column("ppl_curtailment_cost_per_mwh", ("sgen",), optional(NOT_NEGATIVE))

HIGHEST_LV_KV = 1.0
# How far a type's rated voltage may be from its bus's, as a fraction.
RATED_VOLTAGE_TOLERANCE = 0.15

_ARGUMENTS = {
    "catalogue": NAME,
    "length_km": POSITIVE,
    "substation": optional(NAME),
    "name": optional(Rule("object", "a name", lambda _: True)),
}


def candidates(net: pandapowerNet, element: str) -> pd.Index:
    """The rows of ``net[element]`` that do not exist until they are bought."""
    flags = CANDIDATE.read(net, element)
    return flags.index[flags.astype(bool)]


def allow_upgrade(net: pandapowerNet, element: str, index: Indices, catalogue: Names) -> None:
    """Let one or many rows of ``"line"`` or ``"trafo"`` be upgraded from a catalogue."""
    if element not in ("line", "trafo"):
        message = f"must be 'line' or 'trafo', not {element!r}"
        raise InputError([Fault("element", None, None, message)])
    CATALOGUE.write(net, element, index, catalogue)


def allow_curtailment(net: pandapowerNet, index: Indices, cost_per_mwh: Numbers) -> None:
    """Let one or many existing sgens be turned down, at a price for the energy lost."""
    CURTAILMENT_COST.write(net, "sgen", index, cost_per_mwh)


def set_upkeep(net: pandapowerNet, element: str, index: Indices, upkeep_per_year: Numbers) -> None:
    """Set what one or many existing rows of ``"line"`` or ``"trafo"`` cost per year in use."""
    UPKEEP.write(net, element, index, upkeep_per_year)


def set_substation(net: pandapowerNet, index: Indices, substation: Names) -> None:
    """Make buying or upgrading one or many transformers need a substation's own cost first."""
    SUBSTATION.write(net, "trafo", index, substation)


def create_candidate_line(
    net: pandapowerNet,
    from_bus: int,
    to_bus: int,
    length_km: float,
    catalogue: str,
    *,
    name: str | None = None,
) -> int:
    """Add a corridor in which one line of the catalogue may be built. Returns its line index."""
    return create_candidate_lines(net, [from_bus], [to_bus], length_km, catalogue, name=name)[0]


def create_candidate_lines(
    net: pandapowerNet,
    from_buses: Indices,
    to_buses: Indices,
    length_km: Numbers,
    catalogue: Names,
    *,
    name: Names | None = None,
) -> list[int]:
    """`create_candidate_line` for many corridors. Each argument is one value, or one for each."""
    rows = checked_candidates(
        net,
        "line",
        from_bus=from_buses,
        to_bus=to_buses,
        length_km=length_km,
        catalogue=catalogue,
        name=name,
    )
    if rows.empty:
        return []
    data = _first_types(net, "line", rows)
    with adding_rows(net, "line"):
        index = pp.create_lines_from_parameters(
            net,
            list(rows.from_bus),
            list(rows.to_bus),
            list(rows.length_km),
            name=list(rows.name),
            in_service=False,
            **data,
        )
    return mark_candidates(net, "line", index, rows)


def create_candidate_trafo(
    net: pandapowerNet,
    hv_bus: int,
    lv_bus: int,
    catalogue: str,
    *,
    substation: str | None = None,
    name: str | None = None,
) -> int:
    """Add a place for one transformer of the catalogue. Returns its trafo index.

    It runs beside any transformer between the same buses. ``substation`` names the
    `create_substation` whose cost must be paid first.
    """
    return create_candidate_trafos(
        net, [hv_bus], [lv_bus], catalogue, substation=substation, name=name
    )[0]


def create_candidate_trafos(
    net: pandapowerNet,
    hv_buses: Indices,
    lv_buses: Indices,
    catalogue: Names,
    *,
    substation: Names | None = None,
    name: Names | None = None,
) -> list[int]:
    """`create_candidate_trafo` for many places. Each argument is one value, or one for each."""
    rows = checked_candidates(
        net,
        "trafo",
        hv_bus=hv_buses,
        lv_bus=lv_buses,
        catalogue=catalogue,
        substation=substation,
        name=name,
    )
    if rows.empty:
        return []
    data = _first_types(net, "trafo", rows)
    with adding_rows(net, "trafo"):
        index = pp.create_transformers_from_parameters(
            net,
            list(rows.hv_bus),
            list(rows.lv_bus),
            vn_hv_kv=list(net.bus.vn_kv[rows.hv_bus]),
            vn_lv_kv=list(net.bus.vn_kv[rows.lv_bus]),
            name=list(rows.name),
            in_service=False,
            **data,
        )
    if rows.substation.notna().any():
        SUBSTATION.write(net, "trafo", index, rows.substation)
    return mark_candidates(net, "trafo", index, rows)


def create_candidate_sgen(
    net: pandapowerNet, bus: int, catalogue: str, *, name: str | None = None
) -> int:
    """Add a site for one generator of the catalogue. Returns its sgen index."""
    return create_candidate_sgens(net, [bus], catalogue, name=name)[0]


def create_candidate_sgens(
    net: pandapowerNet, buses: Indices, catalogue: Names, *, name: Names | None = None
) -> list[int]:
    """`create_candidate_sgen` for many sites. Each argument is one value, or one for each."""
    rows = checked_candidates(net, "sgen", bus=buses, catalogue=catalogue, name=name)
    if rows.empty:
        return []
    with adding_rows(net, "sgen"):
        index = pp.create_sgens(
            net, list(rows.bus), p_mw=0.0, name=list(rows.name), in_service=False
        )
    return mark_candidates(net, "sgen", index, rows)


def create_candidate(
    net: pandapowerNet, element: str, bus: int, catalogue: str, name: str | None
) -> int:
    """A site for one element that stands at a bus."""
    rows = checked_candidates(net, element, bus=[bus], catalogue=catalogue, name=name)
    with adding_rows(net, element):
        create = getattr(pp, f"create_{element}")
        index = create(net, bus, name=name, in_service=False, **PLACEHOLDERS[element])
    return mark_candidates(net, element, [index], rows)[0]


def checked_candidates(net: pandapowerNet, element: str, **arguments: Any) -> pd.DataFrame:
    require_net(net)
    rows = broadcast(**arguments)
    raise_faults(chain.from_iterable(_row_faults(net, f"candidate {element}", row) for row in rows))
    return pd.DataFrame(rows, columns=list(arguments), dtype=object)


def _row_faults(net: pandapowerNet, table: str, row: dict[str, Any]) -> Iterator[Fault]:
    buses = {column: bus for column, bus in row.items() if column.endswith("bus")}
    for column, bus in buses.items():
        if not WHOLE.accepts(bus):
            yield Fault(table, None, column, WHOLE.complaint(bus))
        elif bus not in net.bus.index:
            yield Fault(table, None, column, f"the net has no bus {bus}")
    if len(set(map(str, buses.values()))) < len(buses):
        yield Fault(table, None, None, f"both ends are bus {next(iter(buses.values()))}")
    yield from value_faults(table, None, _ARGUMENTS, {k: row[k] for k in row if k not in buses})


def _first_types(net: pandapowerNet, element: str, rows: pd.DataFrame) -> dict[str, list[float]]:
    """Data to hold a candidate's place: its catalogue's first type, if it has one by now."""
    first = OPTIONS[element].read(net).groupby("catalogue").std_type.first()
    types = [net.std_types[element].get(first.get(name), {}) for name in rows.catalogue]
    return {
        key: [data.get(key, value) for data in types]
        for key, value in PLACEHOLDERS[element].items()
    }


def mark_candidates(
    net: pandapowerNet, element: str, index: Iterable[int], rows: pd.DataFrame
) -> list[int]:
    write_columns(net, element, index, {(CATALOGUE, ""): rows.catalogue, (CANDIDATE, ""): True})
    return [int(i) for i in as_list(index)]


def candidate_faults(net: pandapowerNet) -> Iterator[Fault]:
    """Candidates and upgrades whose catalogue or substation is missing or does not fit."""
    for element, table in OPTIONS.items():
        known = set(table.read(net).catalogue)
        named = CATALOGUE.read(net, element)
        for index, name in named[~named.isin(known)].items():
            yield Fault(element, index, CATALOGUE.name, f"there is no {element} catalogue {name!r}")
        new = candidates(net, element)
        for index in new.difference(named.index):
            yield Fault(element, index, CATALOGUE.name, "a candidate needs a catalogue")
        for index in new[net[element].in_service[new].astype(bool)]:
            message = f"a candidate must be out of service; if it exists, clear {CANDIDATE.name}"
            yield Fault(element, index, "in_service", message)
        for index in named.index.difference(new) if element not in ("line", "trafo") else ():
            message = f"only a candidate {element} can have a catalogue"
            yield Fault(element, index, CATALOGUE.name, message)
    sites = SUBSTATION.read(net, "trafo")
    for index, name in sites[~sites.isin(SUBSTATIONS.read(net).name)].items():
        yield Fault("trafo", index, SUBSTATION.name, f"there is no substation {name!r}")
    yield from _voltage_faults(net)


def fits_voltage(rated_kv: Any, bus_kv: Any) -> Any:
    return abs(rated_kv - bus_kv) <= RATED_VOLTAGE_TOLERANCE * bus_kv


def _voltage_faults(net: pandapowerNet) -> Iterator[Fault]:
    vn_kv = pd.to_numeric(net.bus.vn_kv, errors="coerce").dropna().to_dict()
    lines = net.line.loc[candidates(net, "line")]
    for index, a, b in zip(lines.index, lines.from_bus, lines.to_bus, strict=True):
        if a in vn_kv and b in vn_kv and vn_kv[a] != vn_kv[b]:
            yield Fault("line", index, "to_bus", f"joins {vn_kv[a]:g} kV to {vn_kv[b]:g} kV")
    options = OPTIONS["trafo"].read(net)
    for index, catalogue in CATALOGUE.read(net, "trafo").items():
        for name in options.std_type[options.catalogue == catalogue]:
            for side in ("hv", "lv"):
                rated = net.std_types["trafo"].get(name, {}).get(f"vn_{side}_kv")
                bus_kv = vn_kv.get(net.trafo.at[index, f"{side}_bus"])
                if POSITIVE.accepts(rated) and bus_kv and not fits_voltage(rated, bus_kv):
                    message = (
                        f"{name!r} is rated {rated:g} kV, but its {side}_bus has {bus_kv:g} kV"
                    )
                    yield Fault("trafo", index, CATALOGUE.name, message)
