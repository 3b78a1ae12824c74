"""The published genetic algorithm with annealing acceptance.

An individual is an assignment. A round's crossovers are made together, from the population as
it stood when the round began.
"""

from collections.abc import Callable

import numpy as np

from .model import money_unit
from .problem import COOLING, ELECTRICITY, FULL, NOWHERE, District
from .search import SitingSearch

# The middle of each published range.
_INDIVIDUALS = 750
_CROSSOVERS = 210
_START_TEMPERATURE = 5250.0
_TEMPERATURE_KEPT = 0.97
_WITHIN_CAPACITY = 0.25
_GROWTH = 1.2


def evolve(search: SitingSearch) -> None:
    district, rng = search.district, np.random.default_rng(search.seed)
    # Half of the time is left for another method, should this one meet no plan.
    leave_s = search.clock.remaining_s / 2

    def must_stop() -> bool:
        return search.over or (search.best is None and search.clock.remaining_s < leave_s)

    if (population := _first_population(district, rng, must_stop)) is None:
        return
    cost = _penalised_costs(search, population)
    temperature, tied = _START_TEMPERATURE, _tied(district)
    while temperature > 1 and not must_stop():
        fitness = 1 / np.maximum(cost, 1e-9)
        mothers, fathers = rng.choice(len(cost), (2, _CROSSOVERS), p=fitness / fitness.sum())
        swapped = rng.random((_CROSSOVERS, *district.wanted.shape)) < 0.5
        first, second = population[mothers], population[fathers]
        children = np.concatenate(
            [np.where(swapped, first, second), np.where(swapped, second, first)]
        )
        children[:, COOLING, tied] = children[:, ELECTRICITY, tied]
        child_cost = _penalised_costs(search, children)
        worse_by = child_cost - np.tile(np.minimum(cost[mothers], cost[fathers]), 2)
        chance = np.exp(-np.maximum(worse_by, 0) / money_unit(district) / temperature)
        admitted = rng.random(len(children)) < chance
        population = np.concatenate([population, children[admitted]])
        cost = np.concatenate([cost, child_cost[admitted]])
        kept = np.argsort(cost, kind="stable")[: int(_GROWTH * _INDIVIDUALS)]
        population, cost = population[kept], cost[kept]
        temperature *= _TEMPERATURE_KEPT


def _tied(district: District) -> np.ndarray:
    """[consumer]: whether cooling follows electricity, as it does wherever a site gives both."""
    return (district.allowed[ELECTRICITY] & district.allowed[COOLING]).any(axis=1)


def _first_population(
    district: District, rng: np.random.Generator, must_stop: Callable[[], bool]
) -> np.ndarray | None:
    """Random sites within reach. A share of the individuals also looks for spare capacity."""
    population = np.full((_INDIVIDUALS, *district.wanted.shape), NOWHERE)
    spare = np.tile(FULL * district.largest, (_INDIVIDUALS, 1, 1))
    everyone = np.arange(_INDIVIDUALS)
    careful = everyone[:, None] < _WITHIN_CAPACITY * _INDIVIDUALS
    tied = _tied(district)
    size = district.need.min(axis=2)
    for carrier, consumer in sorted(np.argwhere(district.wanted).tolist(), key=lambda x: -size[*x]):
        if must_stop():
            return None
        if tied[consumer] and carrier == COOLING:
            continue
        together = [carrier, COOLING] if tied[consumer] and carrier == ELECTRICITY else [carrier]
        need = district.need[together, consumer]
        fits = (need <= spare[:, together]).all(axis=1)
        draw = rng.random(fits.shape) + (careful & fits)
        sites = np.where(district.allowed[together, consumer].all(axis=0), draw, -1).argmax(axis=1)
        for row, supplied in enumerate(together):
            population[:, supplied, consumer] = sites
            spare[everyone, supplied, sites] -= need[row, sites]
    return population


def _penalised_costs(search: SitingSearch, population: np.ndarray) -> np.ndarray:
    """Each individual's cost with a penalty for overloads. Offers the best one that has none."""
    district = search.district
    carrier, consumer = np.nonzero(district.wanted)
    sites = population[:, carrier, consumer]
    shape = (len(population), *district.largest.shape)
    cells = np.ravel_multi_index((np.arange(len(population))[:, None], carrier, sites), shape)
    need = district.need[carrier, consumer, sites]
    loads = np.bincount(cells.ravel(), need.ravel(), np.prod(shape)).reshape(shape)

    holds = (loads[..., None] <= FULL * district.capacity).all(axis=1)
    price = np.where(holds, district.price, np.inf).min(axis=2)
    dearest = district.price[district.useful].max()
    excess = (np.maximum(loads - district.largest, 0) / np.maximum(district.largest, 1e-9)).sum(1)
    overloaded = np.isinf(price)
    plants = np.where(overloaded, dearest * (2 + excess), price * loads.any(axis=1)).sum(axis=1)
    strain = loads[:, ELECTRICITY] @ district.grid_effect.T
    broken = (strain > district.grid_room).sum(axis=1)
    cost = plants + dearest * broken + district.transport[carrier, consumer, sites].sum(axis=1)

    valid = ~overloaded.any(axis=1) & (broken == 0)
    if valid.any():
        search.offer(population[np.where(valid, cost, np.inf).argmin()].copy())
    return cost
