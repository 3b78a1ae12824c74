"""When and how much: stages, load levels, growth curves and per-element values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from .rules import FLAG, NAME, NOT_NEGATIVE, NUMBER, POSITIVE, WHOLE, optional, value_faults
from .schema import Column, Indices, Table, broadcast, write_columns

Numbers = float | Iterable[float]

STAGES = Table(
    "ppl_stage",
    {
        "year": WHOLE,
        "load_scaling": NOT_NEGATIVE,
        "sgen_scaling": NOT_NEGATIVE,
        "budget": optional(NOT_NEGATIVE),
    },
    key=("year",),
)
LEVELS = Table(
    "ppl_load_level",
    {
        "name": NAME,
        "hours": NOT_NEGATIVE,
        "load_scaling": NOT_NEGATIVE,
        "sgen_scaling": NOT_NEGATIVE,
        "price_per_mwh": NUMBER,
        "slack_vm_pu": optional(POSITIVE),
    },
    key=("name",),
)
IN_SCENARIO = "scaling_in_"
CURVES = Table(
    "ppl_growth_curve",
    {"name": NAME, "year": WHOLE, "scaling": NOT_NEGATIVE},
    key=("name", "year"),
    families={IN_SCENARIO: optional(NOT_NEGATIVE)},
)

GROWING = ("load", "sgen", "storage")
CURVE = Column("ppl_growth_curve", GROWING, optional(NAME))
FIRST_YEAR = Column("ppl_first_year", GROWING, optional(WHOLE))
UNSCALED = Column("ppl_unscaled", ("load", "sgen"), optional(FLAG))
STAGE_POWER = {
    power: Column(f"ppl_{power}_year_", GROWING, optional(NUMBER), family=True)
    for power in ("p_mw", "q_mvar")
}
LEVEL_POWER = {
    "p_mw": Column("ppl_p_mw_level_", (*GROWING, "gen"), optional(NUMBER), family=True),
    "q_mvar": Column("ppl_q_mvar_level_", GROWING, optional(NUMBER), family=True),
}


@dataclass(frozen=True)
class Stage:
    year: int = 1
    load_scaling: float = 1.0
    sgen_scaling: float = 1.0
    budget: float | None = None


@dataclass(frozen=True)
class Level:
    name: str = "base"
    hours: float = 8760.0
    load_scaling: float = 1.0
    sgen_scaling: float = 1.0
    price_per_mwh: float = 0.0
    slack_vm_pu: float | None = None


def read_stages(net: pandapowerNet) -> list[Stage]:
    """The net's stages; with none, one that is the net as it stands."""
    rows = STAGES.rows(net).values()
    return [Stage(**row | {"year": int(row["year"])}) for row in rows] or [Stage()]


def read_levels(net: pandapowerNet) -> list[Level]:
    """The net's load levels; with none, one that lasts all year."""
    return [Level(**row) for row in LEVELS.rows(net).values()] or [Level()]


def create_stage(
    net: pandapowerNet,
    year: int,
    load_scaling: float = 1.0,
    sgen_scaling: float = 1.0,
    budget: float | None = None,
) -> int:
    """Add a planning stage, later than all before it. Its demand holds until the next one.

    ``budget`` caps the undiscounted cost of what is bought in the stage.
    """
    return create_stages(net, [year], load_scaling, sgen_scaling, budget)[0]


def create_stages(
    net: pandapowerNet,
    years: Iterable[int],
    load_scaling: Numbers = 1.0,
    sgen_scaling: Numbers = 1.0,
    budget: Numbers | None = None,
) -> list[int]:
    """`create_stage` for many years. The other arguments are one value, or one per year."""
    rows = broadcast(
        year=years, load_scaling=load_scaling, sgen_scaling=sgen_scaling, budget=budget
    )
    all_years = [*STAGES.read(net).year, *(row["year"] for row in rows)]
    return STAGES.append(net, rows, _order_faults(pd.Series(all_years, dtype=object)))


def create_load_level(
    net: pandapowerNet,
    name: str,
    hours: float,
    load_scaling: float = 1.0,
    sgen_scaling: float = 1.0,
    price_per_mwh: float = 0.0,
    slack_vm_pu: float | None = None,
) -> int:
    """Add an operating point that lasts ``hours`` a year. With 0 hours it only tests the limits.

    ``price_per_mwh`` is paid for energy from the external grids, and so for losses.
    ``slack_vm_pu`` replaces the voltage of every source.
    """
    return create_load_levels(
        net, [name], hours, load_scaling, sgen_scaling, price_per_mwh, slack_vm_pu
    )[0]


def create_load_levels(
    net: pandapowerNet,
    names: Iterable[str],
    hours: Numbers,
    load_scaling: Numbers = 1.0,
    sgen_scaling: Numbers = 1.0,
    price_per_mwh: Numbers = 0.0,
    slack_vm_pu: Numbers | None = None,
) -> list[int]:
    """`create_load_level` for many names. The other arguments are one value, or one per name."""
    rows = broadcast(
        name=names,
        hours=hours,
        load_scaling=load_scaling,
        sgen_scaling=sgen_scaling,
        price_per_mwh=price_per_mwh,
        slack_vm_pu=slack_vm_pu,
    )
    return LEVELS.append(net, rows)


def create_growth_curve(
    net: pandapowerNet, name: str, years: Iterable[int], scaling: Numbers
) -> list[int]:
    """Add a named curve of scalings: linear between its years, and level beyond them."""
    return CURVES.append(net, broadcast(name=name, year=years, scaling=scaling))


def set_growth_curve(
    net: pandapowerNet, element: str, index: Indices, curve: str | Iterable[str]
) -> None:
    """Let one or many rows of ``"load"``, ``"sgen"`` or ``"storage"`` follow a growth curve."""
    CURVE.write(net, element, index, curve)


def set_first_year(net: pandapowerNet, element: str, index: Indices, year: Indices) -> None:
    """Keep one or many rows of ``"load"``, ``"sgen"`` or ``"storage"`` off before ``year``."""
    FIRST_YEAR.write(net, element, index, year)


def set_stage_power(
    net: pandapowerNet,
    element: str,
    index: Indices,
    year: int,
    p_mw: Numbers,
    q_mvar: Numbers | None = None,
) -> None:
    """Give one or many elements their own power from the stage of ``year`` until another is set.

    Scalings still apply. Without ``q_mvar`` an element keeps its power factor.
    """
    raise_faults(value_faults(element, None, {"year": WHOLE}, {"year": year}))
    _write_power(net, element, index, STAGE_POWER, int(year), p_mw, q_mvar)


def set_level_power(
    net: pandapowerNet,
    element: str,
    index: Indices,
    level: str,
    p_mw: Numbers,
    q_mvar: Numbers | None = None,
) -> None:
    """Give one or many loads, sgens, storages or gens their own power at a load level.

    Scalings and growth still apply. Without ``q_mvar`` an element keeps its power factor.
    """
    raise_faults(value_faults(element, None, {"level": NAME}, {"level": level}))
    _write_power(net, element, index, LEVEL_POWER, level, p_mw, q_mvar)


def _write_power(
    net: pandapowerNet,
    element: str,
    index: Indices,
    columns: dict[str, Column],
    suffix: object,
    p_mw: Numbers,
    q_mvar: Numbers | None,
) -> None:
    cells: dict[tuple[Column, object], Any] = {(columns["p_mw"], suffix): p_mw}
    if q_mvar is not None or element != "gen":
        cells[columns["q_mvar"], suffix] = q_mvar
    write_columns(net, element, index, cells)


def demand_faults(net: pandapowerNet) -> Iterator[Fault]:
    """Stages out of order, and references to stages, levels or curves that do not exist."""
    yield from _order_faults(STAGES.read(net).year)
    curves = set(CURVES.read(net).name)
    for element in GROWING:
        for index, curve in CURVE.read(net, element).items():
            if curve not in curves:
                yield Fault(element, index, CURVE.name, f"there is no growth curve {curve!r}")
    years = {str(int(year)) for year in STAGES.read(net).year if WHOLE.accepts(year)}
    levels = set(LEVELS.read(net).name)
    for columns, known, kind in (STAGE_POWER, years, "stage"), (LEVEL_POWER, levels, "load level"):
        for column in columns.values():
            for element in column.elements:
                for name in column.names(net, element):
                    suffix = name.removeprefix(column.name)
                    if suffix not in known and net[element][name].notna().any():
                        yield Fault(element, None, name, f"there is no {kind} {suffix!r}")
    for element in GROWING:
        yield from _unscalable_faults(net, element)
        for column in (CURVE, FIRST_YEAR) if not years else ():
            if len(column.read(net, element)):
                yield Fault(
                    element, None, column.name, "years mean nothing until a stage is created"
                )
        for columns in (STAGE_POWER, LEVEL_POWER):
            for name in columns["q_mvar"].names(net, element):
                suffix = name.removeprefix(columns["q_mvar"].name)
                p_mw, q_mvar = (x.read(net, element, suffix).index for x in columns.values())
                for index in q_mvar.difference(p_mw):
                    yield Fault(element, index, name, "is given without the active power")


def negative_price_faults(net: pandapowerNet) -> Iterator[Fault]:
    """For the studies whose methods rest on losses that cost money."""
    prices = pd.to_numeric(LEVELS.read(net).price_per_mwh, errors="coerce")
    message = "must not be below 0 in this study; join such hours with dearer ones in one level"
    yield from (Fault(LEVELS.name, x, "price_per_mwh", message) for x in prices.index[prices < 0])


def _unscalable_faults(net: pandapowerNet, element: str) -> Iterator[Fault]:
    table = net[element]
    per_stage, per_level = (
        table[columns["p_mw"].names(net, element)].notna().any(axis=1)
        for columns in (STAGE_POWER, LEVEL_POWER)
    )
    for index in table.index[per_stage & per_level & (table.p_mw == 0)]:
        message = "must not be 0: the power per level grows as the power per stage over this one"
        yield Fault(element, index, "p_mw", message)


def _order_faults(years: pd.Series) -> Iterator[Fault]:
    latest = None
    for index, year in years.items():
        if WHOLE.accepts(year):
            if latest is not None and year < latest:
                message = f"stages must be in rising order, but {year:g} follows {latest:g}"
                yield Fault(STAGES.name, index, "year", message)
            latest = year
