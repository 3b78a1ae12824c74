"""What may be bought or set in place of copper: regulators, shunts, reactive power, batteries."""

from collections.abc import Iterator

import pandapower as pp
from pandapower import pandapowerNet

from ..core.errors import Fault
from .candidates import CATALOGUE, Names, candidates, checked_candidates, mark_candidates
from .catalogues import SHUNT_OPTIONS, STORAGE_OPTIONS, TRAFO_OPTIONS
from .demand import Numbers
from .optional_columns import adding_rows
from .placeholders import PLACEHOLDERS
from .rules import NAME, NOT_NEGATIVE, POSITIVE, POSITIVE_SHARE, number, optional
from .schema import Column, Indices, Table, broadcast

REGULATOR_OPTIONS = Table(
    "ppl_regulator_option",
    {
        "catalogue": NAME,
        "sn_mva": POSITIVE,
        "range_percent": number("a number above 0 and up to 30", lambda x: 0 < x <= 30),
        "cost": NOT_NEGATIVE,
        "lifetime_years": POSITIVE,
        "upkeep_per_year": optional(NOT_NEGATIVE),
    },
    key=("catalogue", "sn_mva", "range_percent"),
)
REGULATOR = Column("ppl_regulator_catalogue", ("line",), optional(NAME))
MIN_POWER_FACTOR = Column("ppl_min_power_factor", ("sgen",), optional(POSITIVE_SHARE))


def create_regulator_option(
    net: pandapowerNet,
    catalogue: str,
    sn_mva: float,
    range_percent: float,
    cost: float,
    lifetime_years: float = 40,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a line voltage regulator that carries ``sn_mva`` and adds ± ``range_percent``."""
    return REGULATOR_OPTIONS.append(net, _row(locals()))[0]


def allow_regulator(net: pandapowerNet, line: Indices, catalogue: Names) -> None:
    """Let one or many lines get a regulator, at the end that is away from the source today."""
    REGULATOR.write(net, "line", line, catalogue)


def create_shunt_option(
    net: pandapowerNet,
    catalogue: str,
    q_mvar: float,
    cost: float,
    lifetime_years: float = 20,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a shunt that is always on: a capacitor bank below 0 Mvar, and a reactor above."""
    return SHUNT_OPTIONS.append(net, _row(locals()))[0]


def create_candidate_shunt(
    net: pandapowerNet, bus: int, catalogue: str, *, name: str | None = None
) -> int:
    """Add a site for one shunt of the catalogue. Returns its shunt index."""
    return _candidate(net, "shunt", bus, catalogue, name)


def allow_reactive_power(net: pandapowerNet, sgen: Indices, min_power_factor: Numbers) -> None:
    """Let the plan set the reactive power of one or many existing sgens, in either direction."""
    MIN_POWER_FACTOR.write(net, "sgen", sgen, min_power_factor)


def create_storage_option(
    net: pandapowerNet,
    catalogue: str,
    p_mw: float,
    e_mwh: float,
    cost: float,
    round_trip_efficiency: float = 0.9,
    lifetime_years: float = 15,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a battery that takes or gives up to ``p_mw``, and holds ``e_mwh``.

    It loses alike in charging and in discharging.
    """
    return STORAGE_OPTIONS.append(net, _row(locals()))[0]


def create_candidate_storage(
    net: pandapowerNet, bus: int, catalogue: str, *, name: str | None = None
) -> int:
    """Add a site for one battery of the catalogue. Returns its storage index."""
    return _candidate(net, "storage", bus, catalogue, name)


def _row(arguments: dict) -> list[dict]:
    return broadcast(1, **{name: x for name, x in arguments.items() if name != "net"})


def _candidate(net: pandapowerNet, element: str, bus: int, catalogue: str, name: str | None) -> int:
    rows = checked_candidates(net, element, bus=[bus], catalogue=catalogue, name=name)
    create = pp.create_shunt if element == "shunt" else pp.create_storage
    with adding_rows(net, element):
        index = create(net, bus, name=name, in_service=False, **PLACEHOLDERS[element])
    return mark_candidates(net, element, [index], rows)[0]


def offers_regulators(net: pandapowerNet) -> bool:
    options = TRAFO_OPTIONS.read(net)
    regulated = options.catalogue[options.regulated.isin([True])]
    return bool(
        len(REGULATOR.read(net, "line")) or CATALOGUE.read(net, "trafo").isin(regulated).any()
    )


def alternatives_on_offer(net: pandapowerNet) -> list[str]:
    offered = {
        "regulators": offers_regulators(net),
        "shunts": len(candidates(net, "shunt")),
        "reactive power": len(MIN_POWER_FACTOR.read(net, "sgen")),
        "batteries": len(candidates(net, "storage")),
    }
    return [name for name, is_offered in offered.items() if is_offered]


def regulator_faults(net: pandapowerNet) -> Iterator[Fault]:
    named = REGULATOR.read(net, "line")
    for index, name in named[~named.isin(REGULATOR_OPTIONS.read(net).catalogue)].items():
        yield Fault("line", index, REGULATOR.name, f"there is no regulator catalogue {name!r}")
