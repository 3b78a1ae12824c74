"""What a dispatch needs beyond pandapower's tables: fuel, emissions, ramps and storage."""

from collections.abc import Iterable, Mapping
from numbers import Real

from pandapower import pandapowerNet

from ...core.errors import raise_faults
from ...inputs.demand import Numbers
from ...inputs.rules import (
    COUNT,
    NAME,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    SHARE,
    WHOLE,
    Rule,
    number,
    one_of,
    one_or_many,
    optional,
    value_faults,
)
from ...inputs.schema import Column, Indices, Table, write_columns
from ...inputs.settings import SETTINGS

GENERATORS = ("ext_grid", "gen", "sgen")
UNITS = (*GENERATORS, "storage", "load")
"""The tables whose rows can be dispatched."""
DC_ENDS = {"dcline_from": "from", "dcline_to": "to"}
DRAWING = ("storage", "load", *DC_ENDS)
"""The units that count what they draw as positive."""

SEVERAL = number("a whole number of 2 or more", lambda x: x == int(x) and x >= 2, "int64")
_CAPS = Rule(
    "object", "a number, or one for each pollutant", lambda x: isinstance(x, Real | Mapping)
)
SETTINGS.update(
    weight=SHARE,
    contract=one_of("billed", "enforced", "ignored"),
    max_emission_t=_CAPS,
    front=one_of("weights", "caps"),
    front_points=one_or_many(NUMBER),
    front_pollutant=NAME,
    stage=WHOLE,
    population=SEVERAL,
    generations=COUNT,
)

CONTRACTS = Table(
    "ppl_fuel_contract",
    {
        "name": NAME,
        "price": NOT_NEGATIVE,
        "min_take": NOT_NEGATIVE,
        "max_take": optional(NOT_NEGATIVE),
        "fuel_per_heat": POSITIVE,
    },
    key=("name",),
)
POLLUTANTS = Table(
    "ppl_pollutant",
    {"name": NAME, "cost_per_t": optional(NOT_NEGATIVE), "max_t": optional(NOT_NEGATIVE)},
    key=("name",),
)

CONTRACT = Column("ppl_fuel_contract", GENERATORS, optional(NAME))
HEAT_RATE = [Column(f"ppl_heat_{x}", GENERATORS, optional(NUMBER)) for x in ("h0", "h1", "h2")]
EMISSION = [
    Column(f"ppl_emission_{x}_", GENERATORS, optional(NUMBER), family=True)
    for x in ("e0", "e1", "e2", "exp_factor", "exp_rate")
]
RAMP_UP = Column("ppl_ramp_up_mw_per_h", UNITS, optional(NOT_NEGATIVE))
RAMP_DOWN = Column("ppl_ramp_down_mw_per_h", UNITS, optional(NOT_NEGATIVE))
INITIAL_POWER = Column("ppl_initial_p_mw", UNITS, optional(NUMBER))
LEVEL_LIMITS = {
    name: Column(f"ppl_{name}_level_", UNITS, optional(NUMBER), family=True)
    for name in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
}

PERCENT = number("a number from 0 to 100", lambda x: 0 <= x <= 100)
_EFFICIENCY = optional(number("a fraction above 0 and up to 1", lambda x: 0 < x <= 1))
CHARGE_EFFICIENCY = Column("ppl_charge_efficiency", ("storage",), _EFFICIENCY)
DISCHARGE_EFFICIENCY = Column("ppl_discharge_efficiency", ("storage",), _EFFICIENCY)
FINAL_SOC = Column("ppl_final_soc_percent", ("storage",), optional(PERCENT))


def create_fuel_contract(
    net: pandapowerNet,
    name: str,
    price: float,
    min_take: float = 0.0,
    max_take: float | None = None,
    fuel_per_heat: float = 1.0,
) -> int:
    """Add a fuel supply, of which ``min_take`` is paid for whether it is burnt or not.

    The takes cover all periods together. They and ``price`` are in any one unit of fuel, of which
    a unit of heat needs ``fuel_per_heat``. Generators join by `create_heat_rate_curve`.
    """
    row = zip(CONTRACTS.rules, (name, price, min_take, max_take, fuel_per_heat), strict=True)
    return CONTRACTS.append(net, [dict(row)])[0]


def create_heat_rate_curve(
    net: pandapowerNet,
    element: str,
    index: Indices,
    contract: str | Iterable[str],
    h0: Numbers = 0.0,
    h1: Numbers = 0.0,
    h2: Numbers = 0.0,
) -> None:
    """Let one or many rows of ``"gen"``, ``"sgen"`` or ``"ext_grid"`` burn a contract's fuel.

    At P MW each needs ``h0 + h1·P + h2·P²`` units of heat an hour. A ``poly_cost`` or ``pwl_cost``
    of the same row is paid on top of the fuel.
    """
    cells = zip([CONTRACT, *HEAT_RATE], (contract, h0, h1, h2), strict=True)
    write_columns(net, element, index, {(column, ""): x for column, x in cells})


def create_emission_curve(
    net: pandapowerNet,
    element: str,
    index: Indices,
    pollutant: str,
    e0: Numbers = 0.0,
    e1: Numbers = 0.0,
    e2: Numbers = 0.0,
    exp_factor: Numbers = 0.0,
    exp_rate: Numbers = 0.0,
) -> None:
    """Let one or many rows of ``"gen"``, ``"sgen"`` or ``"ext_grid"`` emit a pollutant.

    At P MW each emits ``e0 + e1·P + e2·P² + exp_factor·exp(exp_rate·P)`` tonnes an hour.
    """
    raise_faults(value_faults(element, None, {"pollutant": NAME}, {"pollutant": pollutant}))
    cells = zip(EMISSION, (e0, e1, e2, exp_factor, exp_rate), strict=True)
    write_columns(net, element, index, {(column, pollutant): x for column, x in cells})


def create_pollutant(
    net: pandapowerNet, name: str, cost_per_t: float | None = None, max_t: float | None = None
) -> int:
    """Give a pollutant its own price in the weighted objective, or a cap over all periods.

    Without a price it weighs ``emission_cost_per_t``. Neither is part of the fuel bill.
    """
    return POLLUTANTS.append(net, [{"name": name, "cost_per_t": cost_per_t, "max_t": max_t}])[0]


def set_ramp_limit(
    net: pandapowerNet,
    element: str,
    index: Indices,
    up_mw_per_h: Numbers | None,
    down_mw_per_h: Numbers | None = None,
    initial_p_mw: Numbers | None = None,
) -> None:
    """Limit how fast ``p_mw`` of one or many units moves from one period's middle to the next's.

    Down is as up unless given. ``initial_p_mw`` is the power in the period before the first.
    """
    down_mw_per_h = up_mw_per_h if down_mw_per_h is None else down_mw_per_h
    cells = {RAMP_UP: up_mw_per_h, RAMP_DOWN: down_mw_per_h, INITIAL_POWER: initial_p_mw}
    write_columns(net, element, index, {(column, ""): x for column, x in cells.items()})


def set_storage_cycle(
    net: pandapowerNet,
    index: Indices,
    charge_efficiency: Numbers = 1.0,
    discharge_efficiency: Numbers = 1.0,
    final_soc_percent: Numbers | None = None,
) -> None:
    """Set the losses of one or many storages, and the least charge after the last period.

    Without ``final_soc_percent`` a storage ends several periods at least as full as it began.
    """
    columns = CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, FINAL_SOC
    cells = zip(columns, (charge_efficiency, discharge_efficiency, final_soc_percent), strict=True)
    write_columns(net, "storage", index, {(column, ""): x for column, x in cells})


def set_level_limits(
    net: pandapowerNet,
    element: str,
    index: Indices,
    level: str,
    min_p_mw: Numbers | None = None,
    max_p_mw: Numbers | None = None,
    min_q_mvar: Numbers | None = None,
    max_q_mvar: Numbers | None = None,
) -> None:
    """Give one or many dispatched units their own limits in one period, such as the wind there is.

    A limit that is not given stays as it is. Equal limits fix the power.
    """
    raise_faults(value_faults(element, None, {"level": NAME}, {"level": level}))
    cells = zip(LEVEL_LIMITS.values(), (min_p_mw, max_p_mw, min_q_mvar, max_q_mvar), strict=True)
    write_columns(net, element, index, {(column, level): x for column, x in cells if x is not None})


def emitted_pollutants(net: pandapowerNet) -> list[str]:
    """The pollutants that have a curve."""
    names = (
        name.removeprefix(column.name)
        for column in EMISSION
        for element in GENERATORS
        for name in column.names(net, element)
        if net[element][name].notna().any()
    )
    return list(dict.fromkeys(names))
