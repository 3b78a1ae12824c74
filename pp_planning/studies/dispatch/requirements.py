"""The limits that a schedule must keep besides the grid's, measured without any solver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...validation.verdict import violation
from .accounts import Contract
from .problem import Problem
from .units import Schedule

TOLERANCE = 1e-6
"""A limit holds to within this share of its scale: the peak demand, the take or the cap."""


@dataclass(frozen=True)
class Requirement:
    """``low ≤ value ≤ high``, by period and subject. One for all periods has a single row."""

    kind: str
    subjects: Sequence[tuple[str, Any]]
    sentence: str
    """Completes the subject's name, with a place for the value."""
    value: np.ndarray
    low: Any
    high: Any
    scale: float
    per_period: bool = True

    @property
    def excess(self) -> np.ndarray:
        """How far each value is outside, as a share of the scale."""
        beyond = np.fmax(self.low - self.value, self.value - self.high)
        return np.fmax(beyond, 0.0) / self.scale

    def violations(self, problem: Problem) -> Iterator[dict[str, Any]]:
        nearest = np.clip(self.value, self.low, self.high)
        for period, subject in np.argwhere(self.excess > TOLERANCE):
            value, limit = self.value[period, subject], nearest[period, subject]
            element, index = self.subjects[subject]
            side = "above" if value > limit else "below"
            detail = (
                f"{element} {index} {self.sentence.format(figure(value))}, "
                f"{figure(abs(value - limit), 4)} {side} {figure(limit)}"
            )
            when = problem.when(period) if self.per_period else {}
            yield violation(self.kind, element, index, value, limit, detail, **when)


def figure(value: float, digits: int = 7) -> str:
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:,.{digits}g}"


def requirements(problem: Problem, schedule: Schedule) -> Iterator[Requirement]:
    """Of one schedule, or of a stack of them."""
    yield from _unit_limits(problem, schedule)
    yield from _storage_limits(problem, schedule)
    yield from _total_limits(problem, schedule)


def short_takes(problem: Problem, schedule: Schedule) -> Iterator[tuple[Contract, float]]:
    """The contracts whose minimum take is not burnt, each with what is."""
    for contract in problem.accounts.contracts:
        burnt = float(problem.accounts.total(contract, schedule))
        if burnt < contract.min_take - TOLERANCE * contract.size:
            yield contract, burnt


def _unit_limits(problem: Problem, schedule: Schedule) -> Iterator[Requirement]:
    units, scale = problem.units, problem.network.peak_mva
    for kind, name, sentence, size in (
        ("active_power", "p_mw", "is at {} MW", scale),
        ("reactive_power", "q_mvar", "is at {} Mvar", scale),
        ("voltage_set_point", "vm_pu", "holds {} pu", 1.0),
    ):
        limits, value = getattr(units, name), getattr(schedule, name)
        yield Requirement(kind, units.keys, sentence, value, limits.low, limits.high, size)
    mva = np.hypot(schedule.p_mw, schedule.q_mvar)
    yield Requirement("apparent_power", units.keys, "is at {} MVA", mva, 0.0, units.max_mva, scale)
    before = np.roll(schedule.p_mw, 1, axis=-2)
    before[..., 0, :] = units.initial_p_mw
    step, ramp = schedule.p_mw - before, problem.ramp_mw
    yield Requirement("ramp", units.keys, "moves by {} MW", step, ramp.low, ramp.high, scale)


def _storage_limits(problem: Problem, schedule: Schedule) -> Iterator[Requirement]:
    hours = problem.accounts.hours
    scale = problem.network.peak_mva * max(hours.max(), 1.0)
    for storage in problem.storages:
        energy = storage.energy_mwh(schedule.p_mw, hours)[..., None]
        after = energy[..., 1:, :]
        low = np.full_like(after, storage.min_mwh)
        low[..., -1, :] = energy[..., 0, :] if storage.is_cyclic else storage.final_mwh
        subject = [problem.units.keys[storage.unit]]
        kind, high = "state_of_charge", storage.max_mwh
        yield Requirement(kind, subject, "ends with {} MWh", after, low, high, scale)
        if storage.initial_mwh is None:
            start = energy[..., :1, :]
            yield Requirement(kind, subject, "starts with {} MWh", start, 0.0, high, scale)


def _total_limits(problem: Problem, schedule: Schedule) -> Iterator[Requirement]:
    accounts = problem.accounts
    for contract in accounts.contracts:
        burnt = accounts.total(contract, schedule)[..., None, None]
        kind, low, high = "max_take", -np.inf, contract.max_take
        if accounts.is_enforced(contract):
            kind, low, high = "enforced_take", contract.min_take, contract.min_take
        subject = [("contract", contract.name)]
        yield Requirement(kind, subject, "has {} burnt", burnt, low, high, contract.size, False)
    for pollutant in accounts.pollutants:
        if np.isfinite(cap := pollutant.max_t):
            tonnes = accounts.total(pollutant, schedule)[..., None, None]
            kind, subject, scale = "emission_cap", [("pollutant", pollutant.name)], cap or 1.0
            yield Requirement(kind, subject, "comes to {} t", tonnes, -np.inf, cap, scale, False)
