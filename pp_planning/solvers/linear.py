"""The interface to the linear and mixed-integer solvers."""

import logging
import math
import re
import subprocess
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from ..core.clock import Clock
from ..core.errors import InputError, PlanningError
from .highs import Highs
from .installing import missing_solver
from .request import Outcome, Request, Rows

# Pyomo's interfaces to try for a name, in order. `pip install cplex` brings no executable.
_INTERFACES = {
    "scip": ("scip_direct", "scip"),
    "gurobi": ("gurobi_direct", "gurobi"),
    "cplex": ("cplex_direct", "cplex"),
}
# Pyomo's older interfaces take the relative gap and the time limit under each solver's own names.
_OWN_OPTIONS = {
    "cbc": ("ratio", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "gurobi": ("MIPGap", "TimeLimit"),
}
# GLPK gives its bound only in the progress lines of its log.
_GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S*)", re.MULTILINE)


class SolverError(PlanningError):
    """The solver itself failed, as one does whose licence is too small for the model."""


class Solver:
    """Solves one minimising Pyomo model as often as needed, always within the clock's time.

    Between solves one may add, activate or deactivate constraints, switch objectives, and fix,
    free or bound variables. A solution is loaded into the model, with integers rounded.
    """

    def __init__(
        self, model: Any, name: str, clock: Clock, seed: int = 0, rows: Rows | None = None
    ) -> None:
        """``rows`` hold beside the model's own constraints."""
        self._clock = clock
        name = _plain_name(name)
        self._backend = (
            Highs(model, clock, seed, rows) if name == "highs" else _Other(model, name, rows)
        )

    def solve(
        self,
        gap: float = 0.0,
        *,
        time_limit_s: float = math.inf,
        cutoff: float | None = None,
        **wishes: Any,
    ) -> Outcome:
        """A model with no solution below ``cutoff`` counts as infeasible. See `Request`."""
        seconds = min(time_limit_s, self._clock.remaining_s)
        if seconds <= 0:
            return Outcome("unknown")
        cutoff = math.inf if cutoff is None else cutoff
        outcome = self._backend.solve(Request(seconds, gap, cutoff, **wishes))
        if outcome.objective is not None and outcome.objective > cutoff:
            is_settled = outcome.bound is not None and outcome.bound >= cutoff
            return Outcome("infeasible") if is_settled else Outcome("unknown", None, outcome.bound)
        return outcome


def require_solver(name: str) -> None:
    """Raise an `InputError` unless the named solver can be used."""
    if _plain_name(name) != "highs":
        _find(_plain_name(name))


def _plain_name(name: str) -> str:
    """Each solve is made afresh, so an interface that keeps the model would gain nothing."""
    return name.removeprefix("appsi_").removesuffix("_persistent")


def _find(name: str) -> tuple[Any, bool]:
    """The solver, and whether it has Pyomo's newer interface."""
    for known in _INTERFACES.get(name, (name,)):
        if known in SolverFactory and (solver := SolverFactory(known)).available():
            return solver, True
        if known in pyo.SolverFactory and (solver := pyo.SolverFactory(known)).available(False):
            return solver, False
    raise InputError([missing_solver(name)])


class _Other:
    """Any other solver that Pyomo knows. It is handed the whole model each time."""

    def __init__(self, model: Any, name: str, rows: Rows | None) -> None:
        self._model, self._name = model, name
        if rows is not None:
            model.rows = pyo.ConstraintList()
            for entries, upper in zip(pairwise(rows.matrix.indptr), rows.upper, strict=True):
                terms = zip(
                    rows.matrix.data[slice(*entries)],
                    rows.matrix.indices[slice(*entries)],
                    strict=True,
                )
                model.rows.add(sum(c * rows.variables[j] for c, j in terms) <= upper)

    def solve(self, request: Request) -> Outcome:
        integers = [
            (v, v.domain, v.bounds)
            for v in self._model.component_data_objects(pyo.Var)
            if v.is_integer()
        ]
        if request.relax:
            for variable, _, bounds in integers:
                variable.domain, variable.bounds = pyo.Reals, bounds
        # A reused solver object can keep old options, or charge earlier solves to the time limit.
        solver, is_new = _find(self._name)
        try:
            # Pyomo warns of endings that are handled here.
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                outcome = (self._solve_new if is_new else self._solve_legacy)(solver, request)
        except subprocess.TimeoutExpired:
            return Outcome("unknown")
        except Exception as error:
            raise SolverError(f"The solver {self._name!r} failed: {error}") from error
        finally:
            for variable, domain, _ in integers:
                variable.domain = domain
        if outcome.found:
            for variable in self._model.component_data_objects(pyo.Var):
                if variable.value is None:
                    variable.set_value(max(variable.lb or 0, 0), skip_validation=True)
                elif variable.is_integer() and not request.relax:
                    variable.set_value(round(variable.value), skip_validation=True)
        return outcome

    def _solve_new(self, solver: Any, request: Request) -> Outcome:
        variables = self._model.component_data_objects(pyo.Var)
        has_start = all(x.value is not None for x in variables if x.is_integer())
        wishes = {
            "rel_gap": request.gap,
            "abs_gap": request.abs_gap,
            "warmstart_discrete_vars": request.warm_start and has_start,
        }
        results = solver.solve(
            self._model,
            time_limit=request.seconds,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **{name: value for name, value in wishes.items() if name in solver.config},
        )
        ending = results.termination_condition
        if ending in (
            TerminationCondition.provenInfeasible,
            TerminationCondition.infeasibleOrUnbounded,
        ):
            return Outcome("infeasible")
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome("unknown", None, results.objective_bound)
        results.solution_loader.load_vars()
        proved = ending == TerminationCondition.convergenceCriteriaSatisfied
        return Outcome(
            "optimal" if proved else "feasible",
            results.incumbent_objective,
            results.objective_bound,
        )

    def _solve_legacy(self, solver: Any, request: Request) -> Outcome:
        seconds = max(round(min(request.seconds, 1e6)), 1)
        family = self._name.removesuffix("_direct")
        own: dict[str, Any] = dict(
            zip(_OWN_OPTIONS.get(family, ()), (request.gap, seconds), strict=False)
        )
        keywords = {"options": own} if own else {"timelimit": seconds}
        if family == "cbc":
            own["timeMode"] = "elapsed"
        results = solver.solve(self._model, load_solutions=False, **keywords)
        ending = results.solver.termination_condition
        if ending in (
            pyo.TerminationCondition.infeasible,
            pyo.TerminationCondition.infeasibleOrUnbounded,
        ):
            return Outcome("infeasible")
        unsolved = (pyo.TerminationCondition.intermediateNonInteger, pyo.TerminationCondition.other)
        if not len(results.solution) or ending in unsolved:
            return Outcome("unknown")
        self._model.solutions.load_from(results)
        objective = pyo.value(next(self._model.component_data_objects(pyo.Objective, active=True)))
        proved = ending == pyo.TerminationCondition.optimal
        bound = results.problem.lower_bound
        if family == "glpk" and not proved:
            bound = float(["-inf", *_GLPK_BOUND.findall(solver._log)][-1])
            proved = "GAP TOLERANCE REACHED" in solver._log
        if bound is None or not -math.inf < bound <= objective:
            is_known = proved and (own or request.relax)
            slack = 0.0 if request.relax else request.gap * abs(objective)
            bound = objective - slack if is_known else None
        return Outcome("optimal" if proved else "feasible", objective, bound)
