"""Cost, fuel and emission per hour as functions of power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Curve:
    """``c0 + c1·P + c2·P² + exp_factor·exp(exp_rate·P)``."""

    c0: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    exp_factor: float = 0.0
    exp_rate: float = 0.0

    def __call__(self, power: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
        """The value at an array of powers, or with Pyomo's ``exp`` at an expression."""
        value = self.c0 + self.c1 * power
        if self.c2:
            value = value + self.c2 * power**2
        if self.exp_factor:
            value = value + self.exp_factor * exp(self.exp_rate * power)
        return value

    def slope(self, power: np.ndarray) -> np.ndarray:
        growth = self.exp_factor * self.exp_rate * np.exp(self.exp_rate * power)
        return self.c1 + 2 * self.c2 * power + growth

    def extremes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of a quadratic curve between limits, which may be infinite."""
        vertex = np.clip(-self.c1 / (2 * self.c2), low, high) if self.c2 else low
        values = self(np.clip([low, vertex, high], -1e100, 1e100))
        return values.min(axis=0), values.max(axis=0)


@dataclass(frozen=True)
class Piecewise:
    """A convex piecewise linear cost: the highest of its lines."""

    lines: tuple[Curve, ...]

    @classmethod
    def from_points(cls, points: Sequence[Sequence[float]]) -> Self:
        """From ``pwl_cost.points``. As in `pandapower.runopp`, the first line meets the origin."""
        lines = [Curve(0.0, points[0][2])]
        for start, _, slope in points[1:]:
            lines.append(Curve(lines[-1](start) - slope * start, slope))
        return cls(tuple(lines))

    def __call__(self, power: np.ndarray) -> np.ndarray:
        return np.max([line(power) for line in self.lines], axis=0)
