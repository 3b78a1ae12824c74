"""What may be bought: catalogues of lines, transformers and generators, and substations."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ..core.errors import Fault, InputError
from .demand import LEVELS, Numbers
from .rules import (
    FLAG,
    NAME,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    SHARE,
    optional,
    value_faults,
)
from .schema import Table, broadcast
from .taps import has_tap_range

AVAILABLE = "available_"

COMMON = {"lifetime_years": POSITIVE, "upkeep_per_year": optional(NOT_NEGATIVE)}
LINE_OPTIONS = Table(
    "ppl_line_option",
    {
        "catalogue": NAME,
        "std_type": NAME,
        "cost_per_km": NOT_NEGATIVE,
        **COMMON,
        "parallel": optional(FLAG),
        "switch_cost": optional(NOT_NEGATIVE),
        "bay_cost": optional(NOT_NEGATIVE),
    },
    key=("catalogue", "parallel", "std_type"),
)
TRAFO_OPTIONS = Table(
    "ppl_trafo_option",
    {
        "catalogue": NAME,
        "std_type": NAME,
        "cost": NOT_NEGATIVE,
        **COMMON,
        "regulated": optional(FLAG),
    },
    key=("catalogue", "regulated", "std_type"),
)
SGEN_OPTIONS = Table(
    "ppl_sgen_option",
    {
        "catalogue": NAME,
        "name": optional(NAME),
        "p_mw": POSITIVE,
        "q_mvar": optional(NUMBER),
        "cost": NOT_NEGATIVE,
        **COMMON,
        "cost_per_mwh": optional(NOT_NEGATIVE),
        "t_per_mwh": optional(NOT_NEGATIVE),
    },
    families={AVAILABLE: optional(SHARE)},
)
SUBSTATIONS = Table(
    "ppl_substation",
    {"name": NAME, "cost": NOT_NEGATIVE, "lifetime_years": POSITIVE},
    key=("name",),
)
OPTIONS = {"line": LINE_OPTIONS, "trafo": TRAFO_OPTIONS, "sgen": SGEN_OPTIONS}
"""By element. A measure adds its own."""

_TYPE_RULES = {
    "line": {
        "r_ohm_per_km": NOT_NEGATIVE,
        "x_ohm_per_km": NOT_NEGATIVE,
        "c_nf_per_km": NOT_NEGATIVE,
        "max_i_ka": POSITIVE,
    },
    "trafo": {
        **dict.fromkeys(("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent"), POSITIVE),
        **dict.fromkeys(("vkr_percent", "pfe_kw", "i0_percent"), NOT_NEGATIVE),
    },
}


def create_line_option(
    net: pandapowerNet,
    catalogue: str,
    std_type: str,
    cost_per_km: float,
    lifetime_years: float = 40,
    *,
    upkeep_per_year: float = 0.0,
    parallel: bool = False,
    switch_cost: float = 0.0,
    bay_cost: float = 0.0,
) -> int:
    """Offer a line standard type in a catalogue. Prices and upkeep are per circuit.

    With ``parallel=True`` an upgrade lays the line beside the old one instead of replacing it. Such
    a line, or one in a new corridor, also costs ``bay_cost`` for each end at a busbar, and
    ``switch_cost`` for each of its other switches.
    """
    return create_line_options(
        net,
        catalogue,
        [std_type],
        cost_per_km,
        lifetime_years,
        upkeep_per_year=upkeep_per_year,
        parallel=parallel,
        switch_cost=switch_cost,
        bay_cost=bay_cost,
    )[0]


def create_line_options(
    net: pandapowerNet,
    catalogue: str,
    std_types: Iterable[str],
    cost_per_km: Numbers,
    lifetime_years: Numbers = 40,
    *,
    upkeep_per_year: Numbers = 0.0,
    parallel: bool | Iterable[bool] = False,
    switch_cost: Numbers = 0.0,
    bay_cost: Numbers = 0.0,
) -> list[int]:
    """`create_line_option` for many types. The other arguments are one value, or one per type."""
    rows = broadcast(
        catalogue=catalogue,
        std_type=std_types,
        cost_per_km=cost_per_km,
        lifetime_years=lifetime_years,
        upkeep_per_year=upkeep_per_year,
        parallel=parallel,
        switch_cost=switch_cost,
        bay_cost=bay_cost,
    )
    return LINE_OPTIONS.append(net, rows, _type_faults(net, "line", ((None, r) for r in rows)))


def create_trafo_option(
    net: pandapowerNet,
    catalogue: str,
    std_type: str,
    cost: float,
    lifetime_years: float = 40,
    *,
    upkeep_per_year: float = 0.0,
    regulated: bool = False,
) -> int:
    """Offer a transformer standard type in a catalogue. Prices and upkeep are per unit.

    With ``regulated=True`` it comes with a controller that moves its taps with the level.
    """
    return create_trafo_options(
        net,
        catalogue,
        [std_type],
        cost,
        lifetime_years,
        upkeep_per_year=upkeep_per_year,
        regulated=regulated,
    )[0]


def create_trafo_options(
    net: pandapowerNet,
    catalogue: str,
    std_types: Iterable[str],
    cost: Numbers,
    lifetime_years: Numbers = 40,
    *,
    upkeep_per_year: Numbers = 0.0,
    regulated: bool | Iterable[bool] = False,
) -> list[int]:
    """`create_trafo_option` for many types. The other arguments are one value, or one per type."""
    rows = broadcast(
        catalogue=catalogue,
        std_type=std_types,
        cost=cost,
        lifetime_years=lifetime_years,
        upkeep_per_year=upkeep_per_year,
        regulated=regulated,
    )
    return TRAFO_OPTIONS.append(net, rows, _type_faults(net, "trafo", ((None, r) for r in rows)))


def create_sgen_option(
    net: pandapowerNet,
    catalogue: str,
    p_mw: float,
    cost: float,
    lifetime_years: float = 20,
    *,
    q_mvar: float = 0.0,
    cost_per_mwh: float = 0.0,
    t_per_mwh: float = 0.0,
    upkeep_per_year: float = 0.0,
    availability: Mapping[str, float] | None = None,
    name: str | None = None,
) -> int:
    """Offer a generator that gives up to ``p_mw``, and ``q_mvar`` in proportion.

    ``availability`` maps level names to the share of ``p_mw`` that it can give there. At other
    levels the share is the level's ``sgen_scaling``, at most 1. ``t_per_mwh`` is its emissions.
    """
    return create_sgen_options(
        net,
        catalogue,
        [p_mw],
        cost,
        lifetime_years,
        q_mvar=q_mvar,
        cost_per_mwh=cost_per_mwh,
        t_per_mwh=t_per_mwh,
        upkeep_per_year=upkeep_per_year,
        availability=availability,
        name=name,
    )[0]


def create_sgen_options(
    net: pandapowerNet,
    catalogue: str,
    p_mw: Iterable[float],
    cost: Numbers,
    lifetime_years: Numbers = 20,
    *,
    q_mvar: Numbers = 0.0,
    cost_per_mwh: Numbers = 0.0,
    t_per_mwh: Numbers = 0.0,
    upkeep_per_year: Numbers = 0.0,
    availability: Mapping[str, Numbers] | None = None,
    name: str | Iterable[str] | None = None,
) -> list[int]:
    """`create_sgen_option` for many sizes. The other arguments are one value, or one per size."""
    if availability is not None and not hasattr(availability, "items"):
        message = "must map level names to shares, such as {'peak': 0.4}"
        raise InputError([Fault(SGEN_OPTIONS.name, None, "availability", message)])
    shares = {} if availability is None else availability
    rows = broadcast(
        catalogue=catalogue,
        name=name,
        p_mw=p_mw,
        q_mvar=q_mvar,
        cost=cost,
        lifetime_years=lifetime_years,
        upkeep_per_year=upkeep_per_year,
        cost_per_mwh=cost_per_mwh,
        t_per_mwh=t_per_mwh,
        **{f"{AVAILABLE}{level}": share for level, share in shares.items()},
    )
    return SGEN_OPTIONS.append(net, rows)


def create_substation(
    net: pandapowerNet, name: str, cost: float, lifetime_years: float = 100
) -> int:
    """Add the cost of opening or extending a substation, paid with its first new transformer."""
    return SUBSTATIONS.append(
        net, [{"name": name, "cost": cost, "lifetime_years": lifetime_years}]
    )[0]


def catalogue_faults(net: pandapowerNet) -> Iterator[Fault]:
    """Standard types and levels that the catalogues name and the net does not have."""
    for element in _TYPE_RULES:
        yield from _type_faults(net, element, OPTIONS[element].rows(net).items())
    levels = set(LEVELS.read(net).name)
    for column in SGEN_OPTIONS.read(net).filter(regex=f"^{AVAILABLE}"):
        if (level := column.removeprefix(AVAILABLE)) not in levels:
            yield Fault(SGEN_OPTIONS.name, None, column, f"there is no load level {level!r}")


def _type_faults(
    net: pandapowerNet, element: str, rows: Iterable[tuple[Any, Mapping[str, Any]]]
) -> Iterator[Fault]:
    rules = _TYPE_RULES[element]
    for index, row in rows:
        if not NAME.accepts(name := row["std_type"]):
            continue
        if (data := net.std_types[element].get(name)) is None:
            message = f"the net has no {element} standard type {name!r}"
            yield Fault(OPTIONS[element].name, index, "std_type", message)
        else:
            values = {column: data.get(column) for column in rules}
            yield from value_faults(f"{element} standard type", repr(name), rules, values)
            if FLAG.accepts(row.get("regulated")) and row["regulated"] and not has_tap_range(data):
                message = (
                    f"{name!r} has no taps to regulate with; it needs tap_side, tap_neutral, "
                    "tap_min, tap_max and tap_step_percent"
                )
                yield Fault(OPTIONS[element].name, index, "regulated", message)
