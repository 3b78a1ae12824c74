"""What is asked of a solver, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Rows:
    """``matrix @ variables ≤ upper``. Dense rows are built far sooner as arrays than in Pyomo."""

    variables: list[Any]
    matrix: sparse.csr_array
    upper: np.ndarray


@dataclass(frozen=True)
class Request:
    """From ``node_limit`` on, only HiGHS heeds it."""

    seconds: float
    gap: float
    cutoff: float
    abs_gap: float = 1e-9
    relax: bool = False
    """Drop integrality."""
    warm_start: bool = False
    """Start from the integers' present values."""
    node_limit: int | None = None
    """Unlike a time, it repeats exactly."""
    is_easy: bool = False
    """Spend no time on heuristics."""
    is_quick: bool = False
    """Spend little on cuts, and on choosing where to branch."""
    probes: bool = True
    """Whether the presolve tries out each binary, which can cost more than it saves."""
    on_bound: Callable[[float], None] | None = None
    on_solution: Callable[[], None] | None = None
    """Called with each better solution loaded."""


@dataclass(frozen=True)
class Outcome:
    """``"optimal"`` is within the gap asked for; ``"unknown"`` is a limit met with no solution."""

    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    objective: float | None = None
    bound: float | None = None

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")
