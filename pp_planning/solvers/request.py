"""What is asked of a solver, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Request:
    seconds: float
    gap: float
    abs_gap: float
    node_limit: int | None
    relax: bool
    warm_start: bool
    cutoff: float
    is_easy: bool
    is_quick: bool
    on_bound: Callable[[float], None] | None
    on_solution: Callable[[], None] | None


@dataclass(frozen=True)
class Outcome:
    """``"optimal"`` is within the gap asked for; ``"unknown"`` is a limit met with no solution."""

    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    objective: float | None = None
    bound: float | None = None

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")
