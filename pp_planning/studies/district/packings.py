"""Good plans for plants that supply only a few consumers each.

There the cost turns on how well whole demands fill the plants, which the model by consumer finds
slowly. This model picks from ready-made packings of the scarcest carrier: those that look best at
the prices of the lower bound. It yields plans, never a bound.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from .model import add_capacities, add_grid_limits, add_plants, add_supply, money_unit
from .prices import profits
from .problem import FULL, NOWHERE, District

# A packing is made from so many consumers at most, each a bit of one integer.
_CANDIDATES = 30
# The partial packings kept per plant. The time grows in proportion.
_BEAM = 400


class Packing(NamedTuple):
    site: int
    option: int
    consumers: tuple[int, ...]


def best_packings(
    district: District, prices: np.ndarray, count: int, clock: Clock
) -> list[Packing]:
    """The ``count`` most profitable packings, and a few more for each site and consumer."""
    scored = scored_packings(district, prices, _BEAM, clock)
    # A site's packings compete with its best one, or with building nothing.
    best_at: dict[int, float] = defaultdict(float)
    for net_cost, packing in scored:
        best_at[packing.site] = min(best_at[packing.site], net_cost)
    scored.sort(key=lambda x: x[0] - best_at[x[1].site])
    seen: Counter[tuple[int, str, int]] = Counter()
    chosen = []
    for rank, (_, packing) in enumerate(scored):
        keys = [(packing.option, "consumer", consumer) for consumer in packing.consumers]
        keys.append((packing.option, "site", packing.site))
        if rank < count or any(seen[key] < 2 for key in keys):
            chosen.append(packing)
            seen.update(keys)
    return chosen


def scored_packings(
    district: District, prices: np.ndarray, beam: int, clock: Clock
) -> list[tuple[float, Packing]]:
    """Up to ``beam`` packings of each plant, with their cost less the prices of their demands."""
    carrier, profit = district.scarcest, profits(district, prices)
    return [
        (district.price[site, option] - earned, Packing(site, option, consumers))
        for site, option in np.argwhere(district.useful).tolist()
        if not clock.expired
        for earned, consumers in _fillings(
            district.need[carrier, :, site],
            profit[:, site],
            district.capacity[carrier, site, option],
            beam,
        )
    ]


def _fillings(
    need: np.ndarray, profit: np.ndarray, room: float, beam: int
) -> Iterator[tuple[float, tuple[int, ...]]]:
    """The most profitable sets of consumers that fit into ``room``, by beam search."""
    fitting = np.flatnonzero((profit > 0) & (need <= FULL * room))
    items = fitting[np.argsort(-profit[fitting] / need[fitting], kind="stable")][:_CANDIDATES]
    next_yield = np.append(profit[items] / need[items], 0.0)[1:]
    used, earned, members = np.zeros(1), np.zeros(1), np.zeros(1, np.int64)
    for bit, item in enumerate(items):
        fits = used + need[item] <= FULL * room
        used = np.append(used, used[fits] + need[item])
        earned = np.append(earned, earned[fits] + profit[item])
        members = np.append(members, members[fits] | 1 << bit)
        if len(used) > beam:
            smallest = need[items[bit + 1 :]].min(initial=np.inf)
            estimate = earned + np.where(room - used >= smallest, room - used, 0) * next_yield[bit]
            kept = np.argpartition(-estimate, beam)[:beam]
            used, earned, members = used[kept], earned[kept], members[kept]
    is_member = (members[:, None] >> np.arange(len(items)) & 1).astype(bool)
    for total, row in zip(earned.tolist(), is_member, strict=True):
        if total > 0:
            yield total, tuple(sorted(items[row].tolist()))


def build_packing_model(district: District, packings: list[Packing]) -> Any:
    """Minimise plants plus transport. The other carriers may be split between plants here."""
    others = district.wanted.copy()
    others[district.scarcest] = False
    rest = replace(district, wanted=others)
    model = pyo.ConcreteModel()
    add_plants(model, district)
    add_packings(model, district, packings)
    add_supply(model, rest)
    add_capacities(model, rest)
    add_grid_limits(model, rest)
    model.supplies.domain = pyo.UnitInterval
    model.cost = pyo.Objective(expr=model.plant_cost + model.packing_cost + model.transport_cost)
    return model


def add_packings(model: Any, district: District, packings: list[Packing]) -> None:
    """``Σ chosen ≥ 1`` over a consumer's packings, and ``Σ chosen ≤ built`` over a plant's."""
    model.chosen = pyo.Var(range(len(packings)), domain=pyo.Binary)
    with_consumer, of_plant = defaultdict(list), defaultdict(list)
    for packing, chosen in zip(packings, model.chosen.values(), strict=True):
        of_plant[packing.site, packing.option].append(chosen)
        for consumer in packing.consumers:
            with_consumer[consumer].append(chosen)
    model.packed = pyo.Constraint(
        list(with_consumer), rule=lambda _, consumer: sum(with_consumer[consumer]) >= 1
    )
    model.has_plant = pyo.Constraint(
        list(of_plant), rule=lambda m, *plant: sum(of_plant[plant]) <= m.built[plant]
    )
    cost = district.transport[district.scarcest] / money_unit(district)
    model.packing_cost = pyo.Expression(
        expr=sum(
            cost[list(packing.consumers), packing.site].sum() * model.chosen[n]
            for n, packing in enumerate(packings)
        )
    )


def packings_of(district: District, site_of: np.ndarray) -> list[Packing]:
    """The packings that an assignment uses."""
    options = district.options(site_of, useful_only=True)
    sites = site_of[district.scarcest]
    return [
        Packing(site, int(options[site]), tuple(np.flatnonzero(sites == site).tolist()))
        for site in np.unique(sites[sites != NOWHERE]).tolist()
    ]


def chosen_routes(model: Any, district: District, packings: list[Packing]) -> np.ndarray:
    """[carrier, consumer, site]: the chosen packings, and any route for the other carriers."""
    routes = district.allowed.copy()
    routes[district.scarcest] = False
    for packing, chosen in zip(packings, model.chosen.values(), strict=True):
        if chosen.value > 0.5:
            routes[district.scarcest, list(packing.consumers), packing.site] = True
    return routes
