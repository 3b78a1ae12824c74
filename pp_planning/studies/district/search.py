"""What every method shares: the best assignment and the best bound so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...clock import Clock
from ...modelling.solver import Solver
from .problem import District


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

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost * (1 - self.gap - 1e-9) or self.bound == math.inf

    @property
    def over(self) -> bool:
        return self.proved or self.clock.expired

    def offer(self, site_of: np.ndarray) -> None:
        """Keep an assignment if it is valid and the cheapest yet."""
        if (cost := self.district.cost(site_of)) < self.cost:
            self.best, self.cost = site_of, cost
            self.on_change(self)

    def raise_bound(self, bound: float) -> None:
        if (bound := min(bound, self.cost)) > self.bound:
            self.bound = bound
            self.on_change(self)

    def solver(self, model: Any) -> Solver:
        return Solver(model, self.solver_name, self.clock, self.seed)
