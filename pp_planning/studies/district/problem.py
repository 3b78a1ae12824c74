"""The siting problem as arrays, and the cost of an assignment.

An assignment is an integer array ``site_of[carrier, consumer]``, with `NOWHERE` where nothing is
supplied. It is a whole solution: each site gets the cheapest option that holds its load.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

ELECTRICITY, HEAT, COOLING = range(3)
NOWHERE = -1
# Demands that fill a plant exactly must not fail on the last digit.
FULL = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class District:
    """Energy is in MWh a year. Consumers, sites and options are positions, not net indices."""

    wanted: np.ndarray
    """[carrier, consumer]: whether this demand has to be supplied."""
    distance_km: np.ndarray
    """[consumer, site]: infinite where there is no route."""
    need: np.ndarray
    """[carrier, consumer, site]: the demand with its losses; infinite out of reach."""
    transport: np.ndarray
    """[carrier, consumer, site]: the cost of carrying it."""
    capacity: np.ndarray
    """[carrier, site, option]"""
    price: np.ndarray
    """[site, option]: infinite where the site's catalogue lacks the option."""
    grid_effect: np.ndarray
    """[limit, site]: how a site's electricity strains a limit of the network."""
    grid_room: np.ndarray
    """[limit]: how much of that strain the limit takes."""
    scarcest: int = ELECTRICITY
    """The carrier that the search packs first. Any is correct; the right one is faster."""

    @property
    def site_count(self) -> int:
        return len(self.price)

    @cached_property
    def useful(self) -> np.ndarray:
        """[site, option]: offered, and no other option is as large and as cheap."""
        size = self.capacity
        as_good = (size[..., :, None] >= size[..., None, :]).all(axis=0) & (
            self.price[:, :, None] <= self.price[:, None, :]
        )
        earlier = np.triu(np.ones(as_good.shape[1:], bool), 1)
        beats = as_good & (earlier | ~as_good.transpose(0, 2, 1))
        return np.isfinite(self.price) & ~beats.any(axis=1)

    @cached_property
    def largest(self) -> np.ndarray:
        """[carrier, site]: the most that any option gives."""
        return np.where(self.useful, self.capacity, 0.0).max(axis=2, initial=0.0)

    @cached_property
    def allowed(self) -> np.ndarray:
        """[carrier, consumer, site]: wanted, within reach, and some option is large enough."""
        return self.wanted[..., None] & (self.need <= FULL * self.largest[:, None, :])

    def with_scarcest(self) -> "District":
        """The district, with the carrier noted whose demand alone would cost the most."""
        shares = [self.fair_share(c)[wanted].sum() for c, wanted in enumerate(self.wanted)]
        return replace(self, scarcest=int(np.argmax(shares)))

    def fair_share(self, carrier: int) -> np.ndarray:
        """[consumer]: the least cost of its supply, if plants could be bought by the MWh."""
        size = np.where(self.useful, self.capacity[carrier], 0.0)
        per_mwh = np.divide(self.price, size, out=np.full(size.shape, np.inf), where=size > 0)
        allowed = self.allowed[carrier]
        plant = np.where(allowed, self.need[carrier], 1.0) * per_mwh.min(axis=1)
        return np.where(allowed, plant + self.transport[carrier], np.inf).min(axis=1)

    def loads(self, site_of: np.ndarray) -> np.ndarray:
        """[carrier, site]: what each site has to give."""
        carrier, consumer = np.nonzero(site_of != NOWHERE)
        site = site_of[carrier, consumer]
        loads = np.zeros(self.largest.shape)
        np.add.at(loads, (carrier, site), self.need[carrier, consumer, site])
        return loads

    def fitting_prices(self, loads: np.ndarray) -> np.ndarray:
        """[site, option]: the price, infinite for an option that does not hold the loads."""
        return np.where((loads[..., None] <= FULL * self.capacity).all(axis=0), self.price, np.inf)

    def options(self, site_of: np.ndarray, useful_only: bool = False) -> np.ndarray:
        """[site]: the option to build, or `NOWHERE`. Of equal prices the first listed wins."""
        loads = self.loads(site_of)
        prices = np.where(self.useful | (not useful_only), self.fitting_prices(loads), np.inf)
        return np.where(loads.any(axis=0), prices.argmin(axis=1), NOWHERE)

    def cost(self, site_of: np.ndarray) -> float:
        """Plants and transport. Infinite if a demand is unmet or any limit is broken."""
        loads = self.loads(site_of)
        if ((site_of != NOWHERE) != self.wanted).any() or not np.isfinite(loads).all():
            return math.inf
        if (self.grid_effect @ loads[ELECTRICITY] > self.grid_room + 1e-3).any():
            return math.inf
        plants = self.fitting_prices(loads).min(axis=1)[loads.any(axis=0)].sum()
        routes = (*np.nonzero(self.wanted), site_of[self.wanted])
        return float(plants + self.transport[routes].sum())

    def around(self, site_of: np.ndarray, sites: np.ndarray) -> "District":
        """What is left to decide if only ``sites`` and the demands on them may change.

        The other plants stay as they are, and offer their spare capacity for nothing.
        """
        freed = np.isin(site_of, sites)
        kept = self.loads(np.where(freed, NOWHERE, site_of))
        stays = np.arange(self.price.shape[1]) == self.options(site_of, True)[:, None]
        price = np.where(stays, 0.0, np.inf)
        price[sites] = self.price[sites]
        return replace(
            self,
            wanted=freed,
            capacity=np.maximum(self.capacity - kept[..., None], 0.0),
            price=price,
            grid_room=self.grid_room - self.grid_effect @ kept[ELECTRICITY],
        )

    def only(self, allowed: np.ndarray) -> "District":
        """The same district with no other routes than ``allowed[carrier, consumer, site]``."""
        return replace(self, need=np.where(allowed, self.need, np.inf))
