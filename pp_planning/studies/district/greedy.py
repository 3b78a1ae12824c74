"""First assignments, without a solver."""

import math
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from .packings import scored_packings
from .problem import FULL, NOWHERE, District

# A narrow beam, for a first plan has to be quick.
_BEAM = 30
# After this share of the open demands is packed, the packings are scored anew.
_SHARE_PER_WAVE = 0.3
# So many tries, with the price of each unmet demand raised by this factor in between.
_ATTEMPTS, _RAISE = 6, 1.1
# Demands with fewer sites in reach than this go first.
_FEW_SITES = 4


def greedy_assignment(district: District) -> np.ndarray:
    """The better of two passes: one that saves on plants, and one that saves capacity.

    Either can leave demands unmet where capacity is tight; `District.cost` tells.
    """
    site_of = np.full(district.wanted.shape, NOWHERE)
    return min((fill(district, site_of, weight) for weight in (1.0, 0.0)), key=district.cost)


def packed_assignment(district: District, prices: np.ndarray, clock: Clock) -> np.ndarray:
    """Packings first, then a greedy pass. A demand left unmet bids more in the next attempt."""
    for _ in range(_ATTEMPTS):
        site_of = fill(district, _pack(district, prices, clock), 1.0)
        unmet = (district.wanted & (site_of == NOWHERE))[district.scarcest]
        if not unmet.any() or clock.expired:
            break
        prices = np.where(unmet, _RAISE * prices, prices)
    return site_of


def _pack(district: District, prices: np.ndarray, clock: Clock) -> np.ndarray:
    """Take the best packings that do not overlap, in waves."""
    site_of = np.full(district.wanted.shape, NOWHERE)
    packed, price = site_of[district.scarcest], district.price.copy()
    while not clock.expired:
        left = replace(district, wanted=district.wanted & (site_of == NOWHERE), price=price.copy())
        if not (scored := scored_packings(left, prices, _BEAM, clock)):
            break
        to_pack = math.ceil(_SHARE_PER_WAVE * left.wanted[district.scarcest].sum())
        for _, (site, _option, consumers) in sorted(scored):
            if np.isfinite(price[site]).any() and (packed[list(consumers)] == NOWHERE).all():
                packed[list(consumers)], price[site] = site, np.inf
                if (to_pack := to_pack - len(consumers)) <= 0:
                    break
    return site_of


def fill(district: District, start: np.ndarray, plant_weight: float | np.ndarray) -> np.ndarray:
    """Give each open demand, the hardest first, to the site where it adds the least cost.

    ``plant_weight``, which may differ by site, is how much the cost of plants counts in that.
    """
    site_of, loads = start.copy(), district.loads(start)
    weight = np.broadcast_to(plant_weight, district.site_count)
    prices = district.fitting_prices(loads)
    holds, paid = np.isfinite(prices), np.where(loads.any(axis=0), prices.min(axis=1), 0.0)
    waiting = district.wanted & (start == NOWHERE)
    carriers, consumers = np.nonzero(waiting)
    choices, size = district.allowed.sum(axis=2)[waiting], district.need.min(axis=2)[waiting]
    for n in np.lexsort((-size, np.minimum(choices, _FEW_SITES), carriers != district.scarcest)):
        carrier, consumer = carriers[n], consumers[n]
        load = loads[carrier] + district.need[carrier, consumer]
        would_hold = holds & (load[:, None] <= FULL * district.capacity[carrier])
        price = np.where(would_hold, district.price, np.inf).min(axis=1)
        if len(sites := np.flatnonzero(np.isfinite(price))):
            added = weight[sites] * (price - paid)[sites]
            added += district.transport[carrier, consumer, sites]
            site = site_of[carrier, consumer] = sites[added.argmin()]
            loads[carrier, site], paid[site] = load[site], price[site]
            holds[site] = would_hold[site]
    return site_of
