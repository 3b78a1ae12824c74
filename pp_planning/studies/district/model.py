"""The mixed-integer model: which option at which site, and who is supplied from where."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import ELECTRICITY, FULL, NOWHERE, District


def build_model(district: District, elastic: bool = False) -> Any:
    """Minimise plants plus transport; if ``elastic``, the number of demands left unmet."""
    model = pyo.ConcreteModel()
    add_plants(model, district)
    add_supply(model, district, elastic)
    add_capacities(model, district)
    add_fit(model, district)
    add_grid_limits(model, district)
    model.cost = pyo.Objective(
        expr=pyo.quicksum(model.unmet.values())
        if elastic
        else model.plant_cost + model.transport_cost
    )
    return model


def money_unit(district: District) -> float:
    """What 1 in the objective is worth. Solvers work best with prices near 1,000."""
    return float(district.price[district.useful].max(initial=0.0)) / 1000 or 1.0


def add_plants(model: Any, district: District) -> None:
    """``Σ_option built[site, option] ≤ 1``, over the options that no other one beats."""
    offers = _positions(district.useful)
    model.options_at = _grouped(offers, by=(0,), keep=1)
    model.built = pyo.Var(offers, domain=pyo.Binary)
    model.one_plant = pyo.Constraint(
        list(model.options_at),
        rule=lambda m, site: sum(m.built[site, option] for option in m.options_at[site]) <= 1,
    )
    price = district.price / money_unit(district)
    model.plant_cost = pyo.Expression(expr=sum(price[x] * model.built[x] for x in offers))


def add_supply(model: Any, district: District, elastic: bool = False) -> None:
    """``Σ_site supplies[carrier, consumer, site] = 1``, over the sites within reach."""
    routes, demands = _positions(district.allowed), _positions(district.wanted)
    sites_for = _grouped(routes, by=(0, 1), keep=2)
    model.consumers_of = _grouped(routes, by=(0, 2), keep=1)
    model.supplies = pyo.Var(routes, domain=pyo.Binary)
    model.unmet = pyo.Var(demands, bounds=(0, int(elastic)))
    model.supplied = pyo.Constraint(
        demands,
        rule=lambda m, *demand: (
            sum(m.supplies[*demand, site] for site in sites_for[demand]) + m.unmet[demand] == 1
        ),
    )
    cost = district.transport / money_unit(district)
    model.transport_cost = pyo.Expression(expr=sum(cost[x] * model.supplies[x] for x in routes))


def add_capacities(model: Any, district: District) -> None:
    """``Σ_consumer need · supplies ≤ Σ_option capacity · built``, per carrier and site."""

    def holds(m: Any, carrier: int, site: int) -> Any:
        # Per mille of the largest option, so that the solver's tolerance is within FULL.
        scale = 1000 / district.largest[carrier, site]
        need = scale * district.need[carrier, :, site]
        size = scale * district.capacity[carrier, site]
        return sum(
            need[consumer] * m.supplies[carrier, consumer, site]
            for consumer in m.consumers_of[carrier, site]
        ) <= sum(size[option] * m.built[site, option] for option in m.options_at[site])

    model.holds = pyo.Constraint(list(model.consumers_of), rule=holds)


def add_fit(model: Any, district: District) -> None:
    """``supplies ≤ Σ built``, over the options large enough for that one demand.

    Whole solutions meet this anyway. It keeps the relaxation from buying slivers of plants.
    """

    def fits(m: Any, carrier: int, consumer: int, site: int) -> Any:
        large = FULL * district.capacity[carrier, site] >= district.need[carrier, consumer, site]
        return m.supplies[carrier, consumer, site] <= sum(
            m.built[site, option] for option in m.options_at[site] if large[option]
        )

    model.fits = pyo.Constraint(model.supplies.index_set(), rule=fits)


def add_grid_limits(model: Any, district: District) -> None:
    """``Σ_site effect · electricity of the site ≤ room``, for limits that a power flow broke."""
    routes = _positions(district.allowed[ELECTRICITY])

    def within(m: Any, limit: int) -> Any:
        effect, need = district.grid_effect[limit], district.need[ELECTRICITY]
        strain = [effect[j] * need[i, j] * m.supplies[ELECTRICITY, i, j] for i, j in routes]
        return sum(strain) <= district.grid_room[limit] if strain else pyo.Constraint.Skip

    model.grid_limit = pyo.Constraint(range(len(district.grid_room)), rule=within)


def add_mix(model: Any) -> None:
    """``count[option] = Σ_site built`` and ``cost ≤ cutoff``: the handles of the search by mix."""
    sites_with = _grouped(model.built, by=(1,), keep=0)
    model.count = pyo.Var(sorted(sites_with), bounds=lambda _, x: (0, len(sites_with[x])))
    model.counted = pyo.Constraint(
        sorted(sites_with),
        rule=lambda m, x: m.count[x] == sum(m.built[site, x] for site in sites_with[x]),
    )
    model.cutoff = pyo.Var()
    model.improves = pyo.Constraint(expr=model.cost.expr <= model.cutoff)


def read_assignment(model: Any, district: District) -> np.ndarray:
    site_of = np.full(district.wanted.shape, NOWHERE)
    for (carrier, consumer, site), variable in model.supplies.items():
        if variable.value > 0.5:
            site_of[carrier, consumer] = site
    return site_of


def write_assignment(model: Any, district: District, site_of: np.ndarray) -> None:
    """Set the variables to an assignment, for the solver to start from."""
    options = district.options(site_of, useful_only=True)
    for (site, option), variable in model.built.items():
        variable.value = int(option == options[site])
    for (carrier, consumer, site), variable in model.supplies.items():
        variable.value = int(site_of[carrier, consumer] == site)


def _positions(mask: np.ndarray) -> list[tuple[int, ...]]:
    return [tuple(position) for position in np.argwhere(mask).tolist()]


def _grouped(rows: Iterable[tuple[int, ...]], by: tuple[int, ...], keep: int) -> dict[Any, list]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[by[0]] if len(by) == 1 else tuple(row[x] for x in by)].append(row[keep])
    return groups
