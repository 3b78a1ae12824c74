"""One LP solved again and again with other bounds, for a branch and bound of our own."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.clock import Clock
from .highs import Highs, highspy
from .linear import Solver

_STATUS = highspy.HighsModelStatus
_DEVEX = 1


class Vertex(NamedTuple):
    """An LP's optimum. It is infinite, with no values, if there is none below the cutoff."""

    objective: float
    values: np.ndarray = np.zeros(0)
    reduced_costs: np.ndarray = np.zeros(0)


class NodeLp(Solver):
    """A HiGHS `Solver` that can also move the bounds of some variables without asking Pyomo."""

    def __init__(self, model: Any, clock: Clock, seed: int = 0) -> None:
        self._clock = clock
        self._backend = self._direct = _Direct(model, clock, seed)
        self.watch([])

    def watch(self, variables: Sequence[Any]) -> None:
        """Name the variables whose bounds are given, and whose values are returned."""
        self._watched, self._columns = variables, np.zeros(0, np.int32)
        if variables:
            self.refresh()

    def refresh(self) -> None:
        """Take up what was added to the model."""
        self._columns = self._direct.columns(self._watched)

    def solve_within(self, lower: np.ndarray, upper: np.ndarray, cutoff: float) -> Vertex | None:
        """None if the solver gives no answer in time. The model's variables keep their values."""
        if self._clock.expired:
            return None
        return self._direct.solve_within(self._columns, lower, upper, cutoff)

    def load(self) -> None:
        """Write the last vertex into the model's variables."""
        self._direct.load()


class _Direct(Highs):
    @cached_property
    def _thread(self) -> ThreadPoolExecutor:
        """HiGHS keeps one scheduler per thread, and the user's solves may need other settings."""
        return ThreadPoolExecutor(1)

    def columns(self, variables: Sequence[Any]) -> np.ndarray:
        self._update()
        # After a small change, exact edge weights cost more to set up than they save.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        return np.array([self._column[id(variable)] for variable in variables], np.int32)

    def solve_within(
        self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray, cutoff: float
    ) -> Vertex | None:
        highs = self._highs
        highs.changeColsBounds(len(columns), columns, lower.astype(float), upper.astype(float))
        highs.setOptionValue("objective_bound", cutoff)
        for _ in range(2):
            highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.remaining_s)
            self._thread.submit(highs.run).result()
            status = highs.getModelStatus()
            if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
                return Vertex(math.inf)
            if status == _STATUS.kOptimal:
                solution = highs.getSolution()
                values, duals = np.array(solution.col_value), np.array(solution.col_dual)
                return Vertex(highs.getObjectiveValue(), values[columns], duals[columns])
            # A basis carried through many solves can go bad.
            highs.clearSolver()
        return None

    def load(self) -> None:
        for variable, value in zip(
            self._variables, self._highs.getSolution().col_value, strict=True
        ):
            variable.set_value(value, skip_validation=True)
