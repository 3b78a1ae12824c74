"""HiGHS, driven directly.

Pyomo's own interface offers no interrupt, no report of the bound, no node limit and no quick switch
to the LP relaxation, and passes on the huge coefficients that make HiGHS drop all constraints.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from ..core.clock import Clock
from ..core.errors import Fault, InputError, PlanningError
from .installing import missing_solver
from .request import Outcome, Request, Rows

try:
    import highspy
except ImportError as error:
    raise InputError([missing_solver("highs", error)]) from error

_STATUS = highspy.HighsModelStatus
_LARGEST_COEFFICIENT = 1e14
# How long HiGHS may run past its time before it is left behind.
_GRACE_S = 0.5
_LARGE_LP = 3000
_PROBING = 1 << 15
_PLAIN = (int, float)
_HEURISTICS = [
    f"mip_heuristic_run_{x}" for x in ("feasibility_jump", "rens", "rins", "root_reduced_cost")
]
_USUAL: dict[str, Any] = dict.fromkeys([*_HEURISTICS, "mip_allow_restart"], True) | {
    "mip_pscost_minreliable": 8,
    "mip_pool_soft_limit": 10_000,
}
_EASY: dict[str, Any] = dict.fromkeys(_HEURISTICS, False)
_QUICK = _EASY | {
    "mip_heuristic_run_rens": True,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}


class Highs:
    """Keeps one Pyomo model loaded, and passes on only what has changed."""

    def __init__(self, model: Any, clock: Clock, seed: int, rows: Rows | None = None) -> None:
        self._model, self._clock, self._seed, self._rows = model, clock, seed, rows
        self._reset()

    def _reset(self) -> None:
        self._highs = highspy.Highs()
        for option, value in ("output_flag", False), ("threads", 1), ("random_seed", self._seed):
            self._highs.setOptionValue(option, value)
        self._variables: list[Any] = []
        self._column: dict[int, int] = {}
        self._row: dict[Any, int] = {}
        self._row_bounds: list[tuple[float, float]] = []
        self._objective: Any = None

    def solve(self, request: Request) -> Outcome:
        deadline = time.monotonic() + request.seconds
        if not self._update():
            return Outcome("unknown")
        highs = self._highs
        integer = np.array(
            [v.is_integer() and not v.fixed and not request.relax for v in self._variables], bool
        )
        columns = np.arange(len(integer), dtype=np.int32)
        highs.changeColsIntegrality(len(columns), columns, integer.astype(np.uint8))
        is_partial = False
        if request.warm_start and integer.any():
            start = [self._variables[j].value for j in columns[integer]]
            # HiGHS completes such a start by a MIP of its own, and reports that one's bound.
            is_partial = any(x is None or x != round(x) for x in start)
            given = [j for j in columns[integer] if self._variables[j].value is not None]
            values = [self._variables[j].value for j in given]
            highs.setSolution(len(given), np.array(given, np.int32), np.array(values, float))
        seconds = max(deadline - time.monotonic(), 1e-3)
        # The time limit of an LP or a warm start counts from this object's first solve.
        is_own_time = integer.any() and not request.warm_start
        highs.setOptionValue("time_limit", seconds + (0.0 if is_own_time else highs.getRunTime()))
        highs.setOptionValue("mip_rel_gap", float(request.gap))
        highs.setOptionValue("mip_abs_gap", float(request.abs_gap))
        highs.setOptionValue("mip_max_nodes", request.node_limit or 2**31 - 1)
        highs.setOptionValue("objective_bound", request.cutoff if integer.any() else math.inf)
        # A large LP is solved sooner by an interior point method, unless a basis is at hand.
        is_large = highs.getNumRow() > _LARGE_LP
        is_cold = is_large and not integer.any() and not highs.getBasis().valid
        highs.setOptionValue("solver", "ipm" if is_cold else "choose")
        highs.setOptionValue("mip_lp_solver", "ipm" if is_large and request.is_easy else "choose")
        highs.setOptionValue("presolve_rule_off", 0 if request.probes else _PROBING)
        style = (_QUICK if request.is_quick else {}) | (_EASY if request.is_easy else {})
        for option, value in (_USUAL | style).items():
            highs.setOptionValue(option, value)

        def load(solution: np.ndarray) -> None:
            solution = np.where(integer, np.round(solution), solution)
            for variable, value in zip(self._variables, solution.tolist(), strict=True):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)

        watch = _Watch(highs, self._clock, deadline, request, load, has_live_bound=not is_partial)
        has_ended = watch.run()
        outcome, solution = self._read(bool(integer.any())) if has_ended else watch.last_seen()
        if solution is not None:
            load(solution)
        if not has_ended:
            self._reset()
        return outcome

    def _read(self, is_mip: bool) -> tuple[Outcome, np.ndarray | None]:
        highs = self._highs
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return Outcome("infeasible"), None
        proved = status == _STATUS.kOptimal
        objective = info.objective_function_value
        bound = info.mip_dual_bound if is_mip else objective if proved else -math.inf
        if not math.isfinite(bound):
            bound = None
        if not proved and not (
            is_mip and info.primal_solution_status == highspy.kSolutionStatusFeasible
        ):
            return Outcome("unknown", None, bound), None
        solution = np.array(highs.getSolution().col_value)
        return Outcome("optimal" if proved else "feasible", objective, bound), solution

    def _update(self) -> bool:
        """Bring HiGHS up to date with the model. False if the time ran out on the way."""
        for sos in self._model.component_objects(pyo.SOSConstraint, active=True):
            message = f"HiGHS takes no SOS constraint, and {sos.name} is one; use solver='scip'"
            raise InputError([Fault("constraints", None, None, message)])
        new = [v for v in self._model.component_data_objects(pyo.Var) if id(v) not in self._column]
        # Column 0 belongs to no variable: HiGHS does not solve a model that has no columns.
        for variable in new if self._variables else [_placeholder(), *new]:
            self._column[id(variable)] = len(self._variables)
            self._variables.append(variable)
        count = len(self._variables)
        added = count - self._highs.getNumCol()
        self._highs.addVars(added, np.zeros(added), np.zeros(added))
        bounds = [(v.value, v.value) if v.fixed else _finite(*v.bounds) for v in self._variables]
        lower, upper = np.array(bounds, float).T.copy()
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
        # A fixed variable stays a column, so that it can be freed without a new translation.
        fixed = [variable for variable in self._variables if variable.fixed]
        for variable in fixed:
            variable.unfix()
        try:
            self._update_objective()
            return self._update_rows()
        finally:
            for variable in fixed:
                variable.fix(skip_validation=True)

    def _update_objective(self) -> None:
        (objective,) = self._model.component_data_objects(pyo.Objective, active=True)
        if objective.expr is not self._objective:
            self._objective = objective.expr
            columns, values, constant = self._linear(objective, objective.expr)
            _check_scale([*values, constant])
            cost = np.zeros(len(self._variables))
            cost[columns] = values
            self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
            self._highs.changeObjectiveOffset(constant)

    def _update_rows(self) -> bool:
        starts: list[int] = []
        columns: list[int] = []
        values: list[float] = []
        active, in_time = list(range(len(self._rows.upper) if self._rows else 0)), True
        if self._rows and not self._row_bounds:
            matrix, own = self._rows.matrix, [self._column[id(x)] for x in self._rows.variables]
            starts, values = matrix.indptr[:-1].tolist(), matrix.data.tolist()
            columns = np.array(own, int)[matrix.indices].tolist()
            self._row_bounds = [(-math.inf, upper) for upper in self._rows.upper.tolist()]
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            if constraint not in self._row:
                if len(starts) % 2000 == 1999 and self._clock.expired:
                    in_time = False
                    break
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                row_columns, row_values, constant = self._linear(constraint, body)
                low, high = _finite(low, high)
                self._row[constraint] = len(self._row_bounds)
                self._row_bounds.append((low - constant, high - constant))
                starts.append(len(columns))
                columns += row_columns
                values += row_values
            active.append(self._row[constraint])
        _check_scale(values)
        free = np.full(len(starts), np.inf)
        self._highs.addRows(
            len(starts),
            -free,
            free,
            len(values),
            np.array(starts, np.int32),
            np.array(columns, np.int32),
            np.array(values, float),
        )
        if count := len(self._row_bounds):
            bounds = np.tile([-np.inf, np.inf], (count, 1))
            bounds[active] = np.array(self._row_bounds)[active]
            _check_scale(bounds[~np.isinf(bounds)])
            lower, upper = bounds.T.copy()
            self._highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
        return in_time

    def _linear(self, owner: Any, expression: Any) -> tuple[list[int], list[float], float]:
        if type(expression) is LinearExpression:  # Nearly all are, and need no general walk.
            merged: dict[int, float] = {}
            for term in expression.args:
                factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
                if (column := self._column.get(id(variable))) is None or type(factor) not in _PLAIN:
                    break
                merged[column] = merged.get(column, 0.0) + factor
            else:
                return list(merged), list(merged.values()), 0.0
        terms = generate_standard_repn(expression, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise PlanningError(f"HiGHS solves only linear models, and {owner.name} is not linear.")
        columns = [self._column[id(variable)] for variable in terms.linear_vars]
        return columns, list(terms.linear_coefs), float(terms.constant)


class _Watch:
    """Runs HiGHS in a thread, so that Ctrl-C and the time limit are heeded wherever it is.

    HiGHS keeps one scheduler per thread, so the user's own solves are not disturbed either.
    """

    def __init__(
        self,
        highs: Any,
        clock: Clock,
        deadline: float,
        request: Request,
        load: Callable[[np.ndarray], None],
        has_live_bound: bool,
    ) -> None:
        self._highs, self._clock, self._deadline = highs, clock, deadline
        self._request, self._load, self._has_live_bound = request, load, has_live_bound
        self._bound = -math.inf
        self._best: tuple[float, np.ndarray] | None = None
        self._unseen: deque[np.ndarray] = deque()
        self._stop = False

    def run(self) -> bool:
        """False if HiGHS had to be left running, to end by itself."""
        highs = self._highs
        highs.cbMipInterrupt.subscribe(self._poll)
        highs.cbMipImprovingSolution.subscribe(self._keep)
        thread = threading.Thread(target=highs.run)
        thread.start()
        try:
            while (
                thread.is_alive()
                and not self._clock.interrupted
                and time.monotonic() < self._deadline
            ):
                thread.join(0.2)
                if self._request.on_bound and thread.is_alive() and math.isfinite(self._bound):
                    self._request.on_bound(self._bound)
                self._show_solutions()
        finally:
            self._stop = True
        thread.join(_GRACE_S)
        if thread.is_alive():
            highs.setOptionValue("time_limit", 0.0)
            return False
        highs.clearCallbacks()
        self._show_solutions()
        return True

    def _show_solutions(self) -> None:
        while self._unseen and self._request.on_solution and not self._clock.expired:
            self._load(self._unseen.popleft())
            self._request.on_solution()

    def last_seen(self) -> tuple[Outcome, np.ndarray | None]:
        bound = self._bound if math.isfinite(self._bound) else None
        if self._best is None:
            return Outcome("unknown", None, bound), None
        return Outcome("feasible", self._best[0], bound), self._best[1]

    def _poll(self, event: Any) -> None:
        if self._has_live_bound:
            self._bound = event.data_out.mip_dual_bound
        event.interrupt(self._stop)

    def _keep(self, event: Any) -> None:
        self._best = event.data_out.objective_function_value, np.array(event.data_out.mip_solution)
        if self._request.on_solution:
            self._unseen.append(self._best[1])


def _placeholder() -> Any:
    variable = pyo.Var(bounds=(0, 0))
    variable.construct()
    return variable


def _finite(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _check_scale(values: Any) -> None:
    if not np.all(np.abs(np.asarray(values, float)) < _LARGEST_COEFFICIENT):
        raise PlanningError(
            "The model holds a figure that is not a number or is too large to solve with. "
            "Check the study for extreme costs, ratings or impedances."
        )
