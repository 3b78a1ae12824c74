"""How a problem is to be solved."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .model.hook import Hook

# No solver proves more than this.
SMALLEST_GAP = 5e-7


@dataclass(frozen=True)
class Options:
    gap: float = 1e-4
    solver: str = "highs"
    seed: int = 0
    method: str = "auto"
    physics: str = "ac"
    radiality: str = "subtour"
    hook: Hook | None = None
    first_only: bool = False
    """Whether to stop at the first valid plan."""
    most_idle: float = math.inf
    """The steps without a gain after which the search ends, if sooner than it would."""
    goes_on: Callable[[Any, bool], bool] | None = None
    """Between two steps it is told the best valid solution and whether that has settled. It may
    end the search."""
    proves: bool = True
    """False where a bound on the problem would be none on the study."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], **others: Any) -> "Options":
        return cls(**{x: settings[x] for x in cls.__dataclass_fields__ if x in settings} | others)

    def allowance(self, cost: float) -> float:
        """By how much a plan of this cost may exceed the bound."""
        return max(self.gap, SMALLEST_GAP) * abs(cost) + 1e-9

    def is_proved(self, cost: float, bound: float | None) -> bool:
        return bound is not None and cost - bound <= self.allowance(cost)
