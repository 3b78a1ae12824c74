"""First assignments, without a solver."""

import math
from dataclasses import replace

import numpy as np

from ...clock import Clock
from .packings import scored_packings
from .problem import FULL, NOWHERE, District

_BEAM = 30
_SHARE_PER_WAVE = 0.3
_ATTEMPTS = 6
_RAISE = 1.1


def greedy_assignment(district: District) -> np.ndarray:
    """The better of two passes: one that saves on plants, and one that saves capacity.

    Either can leave demands unmet where capacity is tight; `District.cost` tells.
    """
    site_of = np.full(district.wanted.shape, NOWHERE)
    return min((_fill(district, site_of, thrift) for thrift in (1.0, 0.0)), key=district.cost)


def packed_assignment(district: District, prices: np.ndarray, clock: Clock) -> np.ndarray:
    """Packings first, then a greedy pass. A demand left unmet bids more in the next attempt."""
    for _ in range(_ATTEMPTS):
        site_of = _fill(district, _pack(district, prices, clock), 1.0)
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
        if not (scored := scored_packings(left, prices, _BEAM)):
            break
        to_pack = math.ceil(_SHARE_PER_WAVE * left.wanted[district.scarcest].sum())
        for _, (site, _option, consumers) in sorted(scored):
            if np.isfinite(price[site]).any() and (packed[list(consumers)] == NOWHERE).all():
                packed[list(consumers)], price[site] = site, np.inf
                if (to_pack := to_pack - len(consumers)) <= 0:
                    break
    return site_of


def _fill(district: District, start: np.ndarray, thrift: float) -> np.ndarray:
    """Give each open demand, the hardest first, to the site where it adds the least cost."""
    site_of, loads = start.copy(), district.loads(start)
    prices = district.fitting_prices(loads)
    holds, paid = np.isfinite(prices), np.where(loads.any(axis=0), prices.min(axis=1), 0.0)
    waiting = district.wanted & (start == NOWHERE)
    carriers, consumers = np.nonzero(waiting)
    choices, size = district.allowed.sum(axis=2)[waiting], district.need.min(axis=2)[waiting]
    for n in np.lexsort((-size, np.minimum(choices, 4), carriers != district.scarcest)):
        carrier, consumer = carriers[n], consumers[n]
        load = loads[carrier] + district.need[carrier, consumer]
        would_hold = holds & (load[:, None] <= FULL * district.capacity[carrier])
        price = np.where(would_hold, district.price, np.inf).min(axis=1)
        if len(sites := np.flatnonzero(np.isfinite(price))):
            added = thrift * (price - paid)[sites] + district.transport[carrier, consumer, sites]
            site = site_of[carrier, consumer] = sites[added.argmin()]
            loads[carrier, site], paid[site] = load[site], price[site]
            holds[site] = would_hold[site]
    return site_of
