"""Inputs of the district study: heat and cooling demand, plants, distances and rates."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError, raise_faults
from ...files.cells import CellError, Notation, as_text, clean
from ...inputs.candidates import candidates
from ...inputs.catalogues import SGEN_OPTIONS, create_sgen_option
from ...inputs.demand import Numbers
from ...inputs.rules import (
    FLAG,
    NAME,
    NOT_NEGATIVE,
    POSITIVE,
    is_missing,
    number,
    one_of,
    optional,
    value_faults,
)
from ...inputs.schema import Column, Indices, Table, missing_rows, write_columns
from ...inputs.settings import SETTINGS

CARRIERS = ("electricity", "heat", "cooling")

DEMAND = {x: Column(f"ppl_{x}_mwh", ("load",), optional(NOT_NEGATIVE)) for x in CARRIERS}
DISTANCE = Column("ppl_distance_km_", ("load",), optional(NOT_NEGATIVE), family=True)
"""One column for each site, by the site's name."""
PLANT_OPTIONS = Table(
    "ppl_plant_option",
    {"catalogue": NAME, "name": NAME, "heat_mw": NOT_NEGATIVE, "cooling_mw": NOT_NEGATIVE},
    key=("catalogue", "name"),
)
"""What the generator option of the same catalogue and name gives beside electricity."""

SETTINGS.update(
    coverage_km=POSITIVE,
    require_all=FLAG,
    distances=one_of("auto", "table", "geodata", "lines"),
    geodata_unit=one_of("auto", "m", "km", "degrees"),
    full_load_hours=number("a number above 0 and at most 8784", lambda x: 0 < x <= 8784),
    feeder_catalogue=NAME,
    **{f"{x}_loss_per_km": NOT_NEGATIVE for x in CARRIERS},
    **{f"{x}_cost_per_mwh_km": NOT_NEGATIVE for x in CARRIERS},
)
DISTRICT_DEFAULTS: dict[str, Any] = {
    # Transport of electricity is a hundred-thousandth of the cost; a wider gap would not see it.
    "gap": 0.0,
    "require_all": False,
    "distances": "auto",
    "geodata_unit": "auto",
    "full_load_hours": 6570.0,
    "electricity_loss_per_km": 0.05,
    "heat_loss_per_km": 0.3,
    "cooling_loss_per_km": 0.3,
    "electricity_cost_per_mwh_km": 0.01,
    "heat_cost_per_mwh_km": 6.0,
    "cooling_cost_per_mwh_km": 6.0,
}


def set_district_demand(
    net: pandapowerNet,
    index: Indices,
    heat_mwh: Numbers | None = None,
    cooling_mwh: Numbers | None = None,
    electricity_mwh: Numbers | None = None,
) -> None:
    """Give one or many loads their yearly demands. Those not given stay as they are.

    Without ``electricity_mwh`` a load needs its power for ``full_load_hours`` a year.
    """
    given = zip(CARRIERS, (electricity_mwh, heat_mwh, cooling_mwh), strict=True)
    write_columns(net, "load", index, {(DEMAND[x], ""): mwh for x, mwh in given if mwh is not None})


def create_plant_option(
    net: pandapowerNet,
    catalogue: str,
    name: str,
    p_mw: float,
    heat_mw: float,
    cost: float,
    *,
    cooling_mw: float = 0.0,
    q_mvar: float = 0.0,
) -> int:
    """Offer a cogeneration plant or, with ``cooling_mw``, a trigeneration plant.

    `create_candidate_sgen` makes a site for the catalogue. Returns the generator option's index.
    """
    thermal = {"catalogue": catalogue, "name": name, "heat_mw": heat_mw, "cooling_mw": cooling_mw}
    electric = {"p_mw": p_mw, "cost": cost, "q_mvar": q_mvar}
    faults = value_faults(PLANT_OPTIONS.name, None, SGEN_OPTIONS.rules, electric)
    PLANT_OPTIONS.append(net, [thermal], faults)
    return create_sgen_option(net, catalogue, p_mw, cost, q_mvar=q_mvar, name=name)


def set_site_distances(net: pandapowerNet, distance_km: pd.DataFrame) -> None:
    """Store distances from a table with a row per load and a column per site, by index or name.

    An empty cell means no route. Sites are remembered by name; one without a name is given one.
    """
    if not isinstance(distance_km, pd.DataFrame):
        message = f"must be a DataFrame, not {type(distance_km).__name__}"
        raise InputError([Fault("distance_km", None, None, message)])
    sites = candidates(net, "sgen")
    names = {
        x: f"site {x}" if is_missing(clean(name)) else name for x, name in net.sgen.name.items()
    }
    distance_km = distance_km.set_axis(_indices(distance_km.index, net.load), axis=0)
    distance_km = distance_km.set_axis(_indices(distance_km.columns, net.sgen.loc[sites]), axis=1)
    strangers = (x for x in distance_km.columns if x not in sites)
    raise_faults(
        chain(
            missing_rows(net, "load", distance_km.index),
            (Fault("sgen", x, None, "is not a candidate generator") for x in strangers),
            _name_faults(pd.Series(names, dtype=object)[sites]),
            (
                Fault(element, x, None, "stands more than once in distance_km")
                for element, labels in zip(("load", "sgen"), distance_km.axes, strict=True)
                for x in labels[labels.duplicated()]
            ),
        )
    )
    notation = Notation.seen_in(distance_km.to_numpy().ravel())
    cells = {
        (DISTANCE, names[site]): [_km(x, notation) for x in column]
        for site, column in distance_km.items()
    }
    write_columns(net, "load", distance_km.index, cells)
    net.sgen["name"] = net.sgen.name.astype(object)
    net.sgen.loc[distance_km.columns, "name"] = [names[site] for site in distance_km.columns]


def _indices(labels: pd.Index, table: pd.DataFrame) -> list[Any]:
    """The rows that text stands for: by a name that only one has, or else by its index."""
    names = table.name.dropna().map(as_text).drop_duplicates(keep=False)
    known = {str(index): index for index in table.index} | {x: index for index, x in names.items()}
    return [known.get(x.strip(), x) if isinstance(x, str) else x for x in labels]


def _km(cell: Any, notation: Notation) -> Any:
    """Text as a number and infinity as no route. The column's rule names what is neither."""
    cell = clean(cell)
    with suppress(CellError):
        cell = notation.number(cell)
    return None if isinstance(cell, float) and cell == float("inf") else cell


def site_distances(net: pandapowerNet, sites: Iterable[int]) -> pd.DataFrame:
    """The stored distances by load and site, NaN where there is no route."""
    columns = [f"{DISTANCE.name}{net.sgen.name[site]}" for site in sites]
    return net.load.reindex(columns=columns).astype(float).set_axis(list(sites), axis=1)


def district_faults(net: pandapowerNet) -> Iterator[Fault]:
    """No sites or consumers, and plants or distances that belong to nothing."""
    sites = candidates(net, "sgen")
    if sites.empty:
        message = "there is no site; add one with create_candidate_sgen"
        yield Fault("sgen", None, None, message)
    if not net.load.in_service.any():
        yield Fault("load", None, None, "there is no load in service, and so no consumer")
    options = SGEN_OPTIONS.read(net)
    for index, row in PLANT_OPTIONS.rows(net).items():
        count = ((options.catalogue == row["catalogue"]) & (options.name == row["name"])).sum()
        if count != 1:
            message = f"needs one row of this catalogue and name in {SGEN_OPTIONS.name}"
            yield Fault(PLANT_OPTIONS.name, index, "name", f"{message}, and there are {count}")
    if columns := DISTANCE.names(net, "load"):
        yield from _name_faults(net.sgen.name[sites])
        known = set(map(str, net.sgen.name))
        for column in columns:
            if (name := column.removeprefix(DISTANCE.name)) not in known:
                yield Fault("load", None, column, f"there is no site named {name!r}")


def _name_faults(names: pd.Series) -> Iterator[Fault]:
    for site, name in names[names.notna() & names.duplicated()].items():
        message = f"another site is named {name!r} too, and distances are stored by name"
        yield Fault("sgen", site, "name", message)
