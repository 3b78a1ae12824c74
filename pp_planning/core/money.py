"""Discounting. Year 1 is the first stage's year, and money is valued one year before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .errors import Fault, InputError


def recovery_rate(interest_rate: float, lifetime_years: float) -> float:
    """The yearly share of a price that pays it off: ``RR(n) = i / (1 − (1+i)^−n)``."""
    if interest_rate == 0:
        return 1 / lifetime_years
    return interest_rate / (1 - (1 + interest_rate) ** -lifetime_years)


@dataclass(frozen=True)
class Money:
    """What a yearly payment is worth today, for each stage.

    A stage lasts until the next one's year, and the last one to the horizon or for ever. Running
    costs fall due in their year; an asset's annuity, ``RR · cost``, a year later, and it goes on
    through renewals. With yearly stages and no horizon that makes::

        total = Σt (1+i)^−t / i · Σ RR · cost of what is built in t
              + Σt (1+i)^−t · running(t)  +  (1+i)^−T / i · running(T)
    """

    interest_rate: float
    running: np.ndarray
    """Present value of 1 a year of running cost during each stage."""
    once: np.ndarray
    """Present value of 1 that is paid at the start of each stage."""

    @classmethod
    def of(cls, years: Sequence[int], interest_rate: float, horizon_years: int | None) -> "Money":
        starts = np.array(years, dtype=float) - years[0]
        if horizon_years is None and interest_rate == 0:
            message = "without interest the costs never fade, so horizon_years is needed"
            raise InputError([Fault("settings", None, "interest_rate", message)])
        if horizon_years is not None and horizon_years <= starts[-1]:
            message = f"must be at least {starts[-1] + 1:g}, to reach the last stage"
            raise InputError([Fault("settings", None, "horizon_years", message)])
        edges = np.append(starts, np.inf if horizon_years is None else horizon_years)
        if interest_rate == 0:
            return cls(0.0, np.diff(edges), np.ones(len(starts)))
        worth = (1 + interest_rate) ** -edges
        return cls(interest_rate, -np.diff(worth) / interest_rate, worth[:-1] / (1 + interest_rate))

    def owning(self, cost: float, lifetime_years: float) -> np.ndarray:
        """Present value of owning an asset during each stage. Sum it from the stage of purchase."""
        annuity = recovery_rate(self.interest_rate, lifetime_years) * cost
        return annuity * self.running / (1 + self.interest_rate)
