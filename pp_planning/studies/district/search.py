"""What every method shares: the best assignment and the best bound so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.clock import Clock
from ...solvers.linear import Solver
from .problem import District

# Seconds to build and load a model, per route, with room for a busy machine.
_SECONDS_PER_ROUTE = 3e-4


@dataclass
class SitingSearch:
    clock: Clock
    solver_name: str
    gap: float
    seed: int
    district: District
    on_change: Callable[["SitingSearch"], None] = lambda _: None
    best: np.ndarray | None = None
    cost: float = math.inf
    bound: float = 0.0
    """Infinite once it is proved that no assignment exists."""
    notes: list[str] = field(default_factory=list)

    @property
    def over(self) -> bool:
        is_proved = self.bound >= self.cost * (1 - self.gap - 1e-9) or self.bound == math.inf
        return is_proved or self.clock.expired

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
