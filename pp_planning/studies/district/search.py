"""What every method shares: the best assignment and the best bound so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...clock import Clock
from ...modelling.solver import Solver
from .problem import District

# Seconds to build and load a model, per route, with room for a busy machine.
_SECONDS_PER_ROUTE = 3e-4


class SearchClock(Clock):
    """The time that a call has left, for one search.

    Its reserve counts once the search has a siting to check, which the call's clock cannot know:
    that hears only of sitings that have passed.
    """

    def __init__(self, call: Clock) -> None:
        self._call = call
        super().__init__(call.remaining_s)

    @property
    def interrupted(self) -> bool:
        return self._call.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._call.interrupted |= value


@dataclass
class Search:
    clock: Clock
    solver_name: str
    gap: float
    seed: int
    district: District
    on_change: Callable[["Search"], None] = lambda _: None
    best: np.ndarray | None = None
    cost: float = math.inf
    bound: float = 0.0
    """Infinite once it is proved that no assignment exists."""
    notes: list[str] = field(default_factory=list)

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost * (1 - self.gap - 1e-9) or self.bound == math.inf

    @property
    def over(self) -> bool:
        return self.proved or self.clock.expired

    def offer(self, site_of: np.ndarray | None) -> None:
        """Keep an assignment if it is valid and the cheapest yet."""
        if site_of is not None and (cost := self.district.cost(site_of)) < self.cost:
            self.best, self.cost = site_of, cost
            self.clock.report(cost=cost)
            self.on_change(self)

    def raise_bound(self, bound: float) -> None:
        if (bound := min(bound, self.cost)) > self.bound:
            self.bound = bound
            self.on_change(self)

    @property
    def affordable_routes(self) -> float:
        """The size of the largest model to begin, since building one cannot be interrupted."""
        return self.clock.remaining_s / _SECONDS_PER_ROUTE

    def solver(self, model: Any) -> Solver:
        return Solver(model, self.solver_name, self.clock, self.seed)
