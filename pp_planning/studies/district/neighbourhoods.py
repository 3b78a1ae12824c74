"""Improving an assignment by planning one part of the district anew, again and again."""

from itertools import chain, cycle, repeat
from typing import Any

import numpy as np

from ...solvers.request import Outcome
from .model import build_model, money_unit, read_assignment, write_assignment
from .packings import best_packings, build_packing_model, chosen_routes, packings_of
from .problem import NOWHERE, District
from .search import SitingSearch

# Plants planned anew at once: the first number to begin with, then the others in turn.
_PACKED_PLANTS = (7, 12, 16, 20)
_PLAIN_PLANTS = (2, 3, 4, 6)
# These three keep the model of a neighbourhood small enough to be solved in about a second.
_PACKINGS_PER_PLANT = 40
_MOST_CONSUMERS_PER_PACKING = 8
_NEAREST_SITES = 6
# One solve takes at most these seconds, and this share of the time left.
_STEP_S, _STEP_SHARE = 10.0, 0.6
# Packings are only proposals, so they get less effort than the assignment that follows.
_PACKING_EFFORT = {"gap": 1e-3, "node_limit": 1}
_ASSIGNMENT_EFFORT = {"gap": 1e-5, "node_limit": 20}
# A step that saves a smaller share of the cost counts as a failure.
_WORTHWHILE = 1e-4
# Distances are scaled at random within this range, so that neighbourhoods differ between visits.
_NOISE = (0.6, 1.4)


def suits_packings(district: District) -> bool:
    """Whether the largest plants hold only a few consumers each."""
    carrier = district.scarcest
    usual = district.need[carrier].min(axis=1)[district.wanted[carrier]].mean()
    return bool(district.largest[carrier].max() <= _MOST_CONSUMERS_PER_PACKING * usual)


def improve(search: SitingSearch, prices: np.ndarray) -> None:
    """Go on until as many steps in a row gain nothing as there are plants."""
    if search.best is None:
        return
    district, rng = search.district, np.random.default_rng(search.seed)
    packed = suits_packings(district)
    smallest, *larger = _PACKED_PLANTS if packed else _PLAIN_PLANTS
    # Small parts first: they gain the most per second while the plan is still rough.
    first_sweep = 2 * (len(np.unique(search.best)) // (smallest + 1))
    visits, failures = np.where(district.wanted[district.scarcest], 0.0, np.inf), 0
    for size in chain(repeat(smallest, first_sweep), cycle(larger)):
        if search.over:
            return
        site_of, before = search.best, search.cost
        is_open = district.options(site_of) != NOWHERE
        centre = int((visits + 2 * rng.random(len(visits))).argmin())
        sites = _sites_near(district, centre, is_open, size, rng)
        part = district.around(site_of, sites)
        visits += part.wanted[district.scarcest]
        start = np.where(part.wanted, site_of, NOWHERE)
        routes = short_routes(part, start, _NEAREST_SITES)
        if packed:
            routes[part.scarcest, :, sites] = True
            found = repack(search, part.only(routes), prices, size, start)
        else:
            found = reassign(search, part.only(routes), start)
        if found is not None:
            search.offer(np.where(part.wanted, found, site_of))
        failures = 0 if search.cost < before * (1 - _WORTHWHILE) else failures + 1
        if failures >= (1 if is_open.sum() <= size else is_open.sum()):
            return


def repack(
    search: SitingSearch,
    part: District,
    prices: np.ndarray,
    plants: int,
    start: np.ndarray | None = None,
) -> np.ndarray | None:
    """Choose packings of the scarcest carrier, then fit the other carriers around them."""
    present = [] if start is None else packings_of(part, start)
    promising = best_packings(part, prices, _PACKINGS_PER_PLANT * plants, search.clock)
    packings = list(dict.fromkeys(present + promising))
    if len(packings) + part.allowed.sum() > search.affordable_routes:
        return None
    model = build_packing_model(part, packings)
    if start is not None:
        for n, chosen in model.chosen.items():
            chosen.value = int(n < len(present))
    outcome = _solve(search, model, part, start, _PACKING_EFFORT)
    to_beat = np.inf if start is None else part.cost(start)
    if outcome.objective is None or outcome.objective * money_unit(part) >= to_beat:
        return None
    return reassign(search, part.only(chosen_routes(model, part, packings)))


def reassign(
    search: SitingSearch, part: District, start: np.ndarray | None = None
) -> np.ndarray | None:
    if part.allowed.sum() > search.affordable_routes:
        return None
    model = build_model(part)
    outcome = _solve(search, model, part, start, _ASSIGNMENT_EFFORT)
    return read_assignment(model, part) if outcome.found else None


def _solve(
    search: SitingSearch, model: Any, part: District, start: np.ndarray | None, effort: Any
) -> Outcome:
    if start is not None:
        write_assignment(model, part, start)
    seconds = min(_STEP_S, _STEP_SHARE * search.clock.remaining_s)
    return search.solver(model).solve(time_limit_s=seconds, warm_start=start is not None, **effort)


def _sites_near(
    district: District, consumer: int, is_open: np.ndarray, plants: int, rng: np.random.Generator
) -> np.ndarray:
    """The sites around a consumer, out to so many plants, in a slightly shuffled order."""
    noise = rng.uniform(*_NOISE, district.site_count)
    order = np.lexsort((noise, district.distance_km[consumer] * noise))
    return order[np.cumsum(is_open[order]) <= plants]


def short_routes(part: District, start: np.ndarray, nearest: int) -> np.ndarray:
    """[carrier, consumer, site]: the routes in use, and those to the ``nearest`` sites."""
    length = np.where(part.allowed, part.distance_km, np.inf)
    shortest = length.argsort(axis=2).argsort(axis=2) < nearest
    return shortest | (start[..., None] == np.arange(part.site_count))
