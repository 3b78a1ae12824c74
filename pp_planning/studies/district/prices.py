"""A lower bound from putting a price on each demand for the scarcest carrier.

With "supply each demand once" priced instead of enforced, each site solves a knapsack of its own:

    bound = Σ_consumer price + Σ_site min(0, min_option (cost − best packing of price − transport))

That holds for any prices, and unlike the linear relaxation it knows that demands are whole.
"""

import math

import numpy as np

from ...clock import Clock
from .problem import FULL, District

_CELLS = 1500
_ROUNDS = 250
_PATIENCE = 12
_TIME_SHARE = 0.2


def find_prices(district: District, clock: Clock) -> tuple[float, np.ndarray]:
    """The best bound that subgradient steps reach, and its price for each consumer."""
    carrier = district.scarcest
    wanted = district.wanted[carrier]
    nearest = np.where(district.allowed, district.transport, np.inf).min(axis=2)
    others = nearest[district.wanted].sum() - nearest[carrier, wanted].sum()
    best_prices = prices = np.where(wanted, district.fair_share(carrier), 0.0)
    best, direction = float(prices.sum()), np.zeros(len(prices))
    # Steps aim this far above the best bound, and less so when they stop gaining.
    hope, stalled = 0.02, 0
    leave_s = (1 - _TIME_SHARE) * clock.remaining_s
    for _ in range(_ROUNDS):
        if clock.remaining_s <= leave_s or hope < 1e-5:
            break
        bound, served = _priced_plants(district, prices)
        stalled += 1
        if bound > best:
            best, best_prices, stalled = bound, prices, 0
        if stalled >= _PATIENCE:
            hope, stalled = hope / 1.6, 0
        # Averaging the directions damps the zigzag of plain subgradients.
        direction = 0.7 * direction + 0.3 * (wanted - served)
        if (length := direction @ direction) < 1e-9:
            break
        prices = np.maximum(prices + 0.1 * (best * (1 + hope) - bound) / length * direction, 0.0)
    return best + float(others), best_prices


def profits(district: District, prices: np.ndarray) -> np.ndarray:
    """[consumer, site]: what supplying the scarcest carrier earns."""
    carrier = district.scarcest
    earned = prices[:, None] - district.transport[carrier]
    return np.where(district.allowed[carrier], earned, -math.inf)


def _priced_plants(district: District, prices: np.ndarray) -> tuple[float, np.ndarray]:
    """The bound at these prices, and how many plants would serve each consumer."""
    carrier = district.scarcest
    sites = np.flatnonzero(district.allowed[carrier].any(axis=0))
    profit = profits(district, prices)[:, sites]
    # Sizes are rounded down to whole cells, which can only lower the bound.
    cell = district.largest[carrier, sites] / _CELLS
    need = np.where(profit > 0, district.need[carrier][:, sites], 0.0)
    weight = (need / cell).astype(int)
    room = np.minimum(FULL * district.capacity[carrier, sites] / cell[:, None], _CELLS).astype(int)
    total, served = float(prices.sum()), np.zeros(len(prices))
    for n, site in enumerate(sites):
        items = np.flatnonzero(profit[:, n] > 0)
        packed = _knapsack(weight[items, n], profit[items, n])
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


def _knapsack(weight: np.ndarray, profit: np.ndarray) -> np.ndarray:
    """[n, room]: the most that the first n items earn in so many cells."""
    packed = np.zeros((len(weight) + 1, _CELLS + 1))
    for n, (size, gain) in enumerate(zip(weight.tolist(), profit.tolist(), strict=True)):
        before, after = packed[n], packed[n + 1]
        after[:size] = before[:size]
        np.maximum(before[size:], before[: _CELLS + 1 - size] + gain, out=after[size:])
    return packed
