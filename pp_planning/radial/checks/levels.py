"""The few levels that stand for a year of time steps while a plan is sought."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import NONE
from ...grid.steps import LONGEST_STEP_H, Steps
from ...inputs.profiles import (
    Profiles,
    clusters,
    extreme_steps,
    net_demand,
    step_hours,
    step_labels,
    yearly_hours,
)

# Up to so many steps, each is a level of its own, and nothing is approximated.
MOST_EXACT = 48
# Typical steps or days, by which energy is priced.
_CLUSTERS = 4
# Curtailment falls into the few hours of highest export, which a cluster's mean would hide. These
# shares of the year get levels of their own.
_EXPORT_TAILS, _DAY_TAILS = (0.003, 0.012, 0.035, 0.08, 0.16), (0.04, 0.16)
# A day of more steps than the first figure is taken in as many parts as the second.
_LONGEST_DAY, _PARTS = 24, 12


class YearLevels:
    """Critical steps, which test the limits, and typical ones, which carry the hours.

    ``in_days`` keeps time in order: whole typical days, and the whole day of each critical step.
    """

    def __init__(
        self, net: pandapowerNet, profiles: Profiles, prices: np.ndarray, in_days: bool
    ) -> None:
        self.labels, self.hours, self.prices = step_labels(profiles), yearly_hours(profiles), prices
        self._lengths = step_hours(profiles)
        self.day = _days(self.labels, self._lengths) if in_days else np.full(len(self.hours), NONE)
        self.is_exact = len(self.hours) <= MOST_EXACT
        self._demand = net_demand(net, profiles)
        self.critical = {step for _, step in extreme_steps(net, profiles)} or {0}
        self.has_typical = self.has_peaks = False
        """Whether any levels carry hours, and whether those of highest demand have their own."""

    def single(self, positions: Iterable[int], with_hours: bool = True) -> list[Steps]:
        return [self._level(str(self.labels[n]), np.array([n]), with_hours) for n in positions]

    def whole_days(self, positions: Iterable[int]) -> np.ndarray:
        """These steps, and all that are tied to them in time."""
        chosen = np.array(sorted(positions), int)
        return (
            chosen if self.day[0] == NONE else np.flatnonzero(np.isin(self.day, self.day[chosen]))
        )

    def levels(self) -> list[Steps]:
        if self.is_exact:
            return self.single(range(len(self.hours)))
        typical = list(self._typical()) if self.has_typical else []
        if self.day[0] == NONE:
            return [*self.single(sorted(self.critical), with_hours=False), *typical]
        positions = self.whole_days(self.critical)
        is_critical = np.isin(positions, list(self.critical))
        part = self._parts()[positions] + _LONGEST_DAY * self.day[positions]
        starts = np.flatnonzero((np.diff(part) != 0) | is_critical[1:] | is_critical[:-1]) + 1
        return [
            *(
                self._level(f"{self.labels[x[0]]}{' onward' * (len(x) > 1)}", x, with_hours=False)
                for x in np.split(positions, starts)
            ),
            *typical,
        ]

    def _level(
        self, name: str, positions: np.ndarray, with_hours: bool = True, day: int | None = None
    ) -> Steps:
        hours, days = self.hours[positions], self.day[positions]
        return Steps(
            name,
            hours=float(hours.sum()) * with_hours,
            price_per_mwh=float(self.prices[positions] @ hours / hours.sum()),
            positions=tuple(positions.tolist()),
            duration_h=float(self._lengths[positions].sum()) / len(set(days.tolist())),
            day=int(days[0]) if day is None else day,
        )

    def _parts(self) -> np.ndarray:
        """For each step, the part of its day that it lies in."""
        count = np.bincount(self.day)
        within = np.arange(len(self.day)) - (np.cumsum(count) - count)[self.day]
        parts = count.max() if count.max() <= _LONGEST_DAY else _PARTS
        return within * parts // count[self.day]

    def _typical(self) -> Iterator[Steps]:
        points = np.column_stack([x / (x.std() or 1.0) for x in (self._demand, self.prices)])
        if self.day[0] == NONE:
            group = _groups(points, -self._demand, _EXPORT_TAILS)
            if self.has_peaks:
                peaks = _groups(points[:, :0], self._demand, _EXPORT_TAILS[:3])
                group = np.where(peaks < 3, group.max() + 1 + peaks, group)
            for n in np.unique(group):
                yield self._level(f"typical {n + 1}", np.flatnonzero(group == n))
            return
        part = self._parts()
        by_day = pd.DataFrame(points).groupby([self.day, part]).mean().unstack().fillna(0.0)
        group = _groups(by_day.to_numpy(), -by_day[0].min(axis=1).to_numpy(), _DAY_TAILS)[self.day]
        for n, p in np.unique(np.column_stack([group, part]), axis=0).tolist():
            positions = np.flatnonzero((group == n) & (part == p))
            yield self._level(f"typical day {n + 1}, part {p + 1}", positions, day=len(part) + n)


def _days(labels: pd.Index, hours: np.ndarray) -> np.ndarray:
    """The day of each step. Steps too long to make up days all form one cycle."""
    if hours.max() > LONGEST_STEP_H:
        return np.zeros(len(hours), int)
    if isinstance(labels, pd.DatetimeIndex):
        return pd.factorize(labels.date)[0]
    return np.arange(len(hours)) // round(24 / hours[0])


def _groups(points: np.ndarray, export: np.ndarray, tails: tuple[float, ...]) -> np.ndarray:
    rank = np.argsort(np.argsort(-export, kind="stable")) / len(export)
    group = np.where(export > 0, np.searchsorted(tails, rank, "right"), len(tails))
    if (rest := group == len(tails)).any() and points.size:
        group[rest] += clusters(points[rest], _CLUSTERS, seed=0)
    return group
