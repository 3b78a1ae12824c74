"""A lower bound from putting a price on each demand for the scarcest carrier.

With "supply each demand once" priced instead of enforced, each site solves a knapsack of its own:

    bound = Σ_consumer price + Σ_site min(0, min_option (cost − best packing of price − transport))

That holds for any prices, and unlike the linear relaxation it knows that demands are whole.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.clock import Clock
from .problem import FULL, District

# The knapsacks' resolution: rounding to it weakens the bound by under 0.1 % per consumer.
_CELLS = 1500
# The steps end after so many, or this share of the time, which leaves the rest for plans.
_ROUNDS, _TIME_SHARE = 250, 0.2
# Polyak steps of this length aim at a target that lies a share above the best bound. After so many
# steps without gain that share is divided by `_SHRINK`, until it reaches the last.
_STEP, _FIRST_TARGET, _LAST_TARGET = 0.1, 0.02, 1e-5
_PATIENCE, _SHRINK = 12, 1.6
# Averaging the directions damps the zigzag of plain subgradients.
_OLD_WEIGHT, _NEW_WEIGHT = 0.7, 0.3


def find_prices(district: District, clock: Clock) -> tuple[float, np.ndarray]:
    """The best bound that subgradient steps reach, and its price for each consumer."""
    carrier = district.scarcest
    wanted = district.wanted[carrier]
    nearest = np.where(district.allowed, district.transport, np.inf).min(axis=2)
    others = nearest[district.wanted].sum() - nearest[carrier, wanted].sum()
    best_prices = prices = np.where(wanted, district.fair_share(carrier), 0.0)
    best, direction = float(prices.sum()), np.zeros(len(prices))
    target, stalled = _FIRST_TARGET, 0
    leave_s = (1 - _TIME_SHARE) * clock.remaining_s
    for _ in range(_ROUNDS):
        priced = _priced_plants(district, prices, lambda: clock.remaining_s <= leave_s)
        if priced is None or target < _LAST_TARGET:
            break
        bound, served = priced
        stalled += 1
        if bound > best:
            best, best_prices, stalled = bound, prices, 0
        if stalled >= _PATIENCE:
            target, stalled = target / _SHRINK, 0
        direction = _OLD_WEIGHT * direction + _NEW_WEIGHT * (wanted - served)
        if (length := direction @ direction) < 1e-9:
            break
        step = _STEP * (best * (1 + target) - bound) / length
        prices = np.maximum(prices + step * direction, 0.0)
    return best + float(others), best_prices


def profits(district: District, prices: np.ndarray) -> np.ndarray:
    """[consumer, site]: what supplying the scarcest carrier earns."""
    carrier = district.scarcest
    earned = prices[:, None] - district.transport[carrier]
    return np.where(district.allowed[carrier], earned, -math.inf)


def _priced_plants(
    district: District, prices: np.ndarray, must_stop: Callable[[], bool]
) -> tuple[float, np.ndarray] | None:
    """The bound at these prices, and how many plants would serve each consumer, if in time."""
    carrier = district.scarcest
    sites = np.flatnonzero(district.allowed[carrier].any(axis=0))
    profit = profits(district, prices)[:, sites]
    # Sizes are rounded down to whole cells, which can only lower the bound.
    cell = district.largest[carrier, sites] / _CELLS
    need = np.where(profit > 0, district.need[carrier][:, sites], 0.0)
    weight = (need / cell).astype(int)
    room = np.minimum(FULL * district.capacity[carrier, sites] / cell[:, None], _CELLS).astype(int)
    total, served = float(prices.sum()), np.zeros(len(prices))
    table = np.zeros((len(prices) + 1, _CELLS + 1))
    for n, site in enumerate(sites):
        if must_stop():
            return None
        items = np.flatnonzero(profit[:, n] > 0)
        packed = _knapsack(weight[items, n], profit[items, n], table[: len(items) + 1])
        net_cost = district.price[site] - packed[-1, room[n]]
        option = net_cost.argmin()
        if net_cost[option] < 0:
            total += net_cost[option]
            left = room[n, option]
            for row in range(len(items), 0, -1):
                if packed[row, left] > packed[row - 1, left]:
                    served[items[row - 1]] += 1
                    left -= weight[items[row - 1], n]
    return total, served


def _knapsack(weight: np.ndarray, profit: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """Fill ``packed[n, room]`` with the most that the first n items earn in so many cells."""
    for n, (size, gain) in enumerate(zip(weight.tolist(), profit.tolist(), strict=True)):
        before, after = packed[n], packed[n + 1]
        after[:size] = before[:size]
        np.maximum(before[size:], before[: _CELLS + 1 - size] + gain, out=after[size:])
    return packed
