"""A first assignment, in milliseconds."""

import numpy as np

from .problem import FULL, NOWHERE, District


def greedy_assignment(district: District) -> np.ndarray:
    """The better of two passes: one that saves on plants, and one that saves capacity.

    Either can leave demands unmet where capacity is tight; `District.cost` tells.
    """
    return min((_fill(district, thrift) for thrift in (1.0, 0.0)), key=district.cost)


def _fill(district: District, thrift: float) -> np.ndarray:
    """Give each demand, the hardest first, to the site where it adds the least cost."""
    site_of = np.full(district.wanted.shape, NOWHERE)
    loads, paid = np.zeros(district.largest.shape), np.zeros(district.site_count)
    holds = np.isfinite(district.price)
    carriers, consumers = np.nonzero(district.wanted)
    choices = district.allowed.sum(axis=2)[district.wanted]
    size = district.need.min(axis=2)[district.wanted]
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
