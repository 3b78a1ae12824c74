"""Present values and the payback time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.money import Money
from ...inputs.demand import read_levels, read_stages


class Accounts:
    """How purchases and losses add up.

    The published way is the discounted one with no interest, a horizon of one year, and assets
    that last only that year.
    """

    def __init__(self, net: pandapowerNet, settings: Mapping[str, Any]) -> None:
        self.is_published = settings["accounting"] == "published"
        self.stages, self.levels = read_stages(net), read_levels(net)
        self.years = [stage.year for stage in self.stages]
        self.interest_rate: float = 0.0 if self.is_published else settings["interest_rate"]
        self.horizon_years: int | None = 1 if self.is_published else settings["horizon_years"]
        self.money = Money.of(self.years, self.interest_rate, self.horizon_years)
        self.hours = np.array([level.hours for level in self.levels])
        self.per_mw_year = self.hours * [level.price_per_mwh for level in self.levels]

    def owning(self, cost: float, lifetime_years: float) -> float:
        """The present value of a purchase in the first stage."""
        return float(self.money.owning(cost, 1 if self.is_published else lifetime_years).sum())


def payback_years(years: list[int], extra: np.ndarray, saving: np.ndarray) -> float:
    """How long yearly savings take to repay extra investment, both by stage and undiscounted.

    0 if nothing extra is ever owed, and infinite if it is never repaid.
    """
    starts = np.array(years) - years[0]
    owed = payback = 0.0
    lengths = np.diff(starts, append=math.inf)
    for start, length, spent, saved in zip(starts, lengths, extra, saving, strict=True):
        owed += spent
        if owed > 0:
            payback = start + owed / saved if saved > 0 and owed <= saved * length else math.inf
        if math.isfinite(length):
            owed -= saved * length
    return float(payback)
