"""The one door to the nonlinear solvers: pounce, which pip installs, or any that Pyomo knows."""

import logging
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from ..clock import Clock
from ..errors import Fault

DEFAULT_SOLVER = "pounce"

_INTERIOR_POINT = ("pounce", "ipopt")
_NO_AC_EQUATIONS = ("highs", "cbc", "glpk", "cplex")
_OPTIONS: dict[str, Any] = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
}
# Left alone, pounce repeats a failed solve in several ways. The caller knows better what to try.
_NO_RETRIES = {
    "mu_strategy_fallback": "no",
    "feral_increase_quality_retry": "no",
    "feral_infeasibility_scaling_retry": "no",
    "infeasibility_mu_strategy_retry": "no",
    "infeasibility_perturbed_start_retry": "no",
}


@dataclass(frozen=True)
class LocalOutcome:
    """How a local search ended. Even ``"infeasible"`` is no proof: it holds only nearby.

    ``"stopped"`` leaves the last iterate in the model, and ``"failed"`` leaves nothing.
    """

    status: Literal["converged", "stopped", "infeasible", "failed"]
    duals: Mapping[Any, float] = field(default_factory=dict)
    """By constraint, what the objective gains per unit by which its bound is raised."""


def solver_faults(name: str) -> Iterator[Fault]:
    """What keeps the named solver from solving a nonlinear model."""
    if any(linear in name for linear in _NO_AC_EQUATIONS):
        message = f"{name!r} cannot solve the AC equations; {DEFAULT_SOLVER!r} can"
        yield Fault("settings", None, "solver", message)
    elif _find(name) is None:
        message = f"Pyomo finds no solver {name!r}; {DEFAULT_SOLVER!r} comes with pyomo-pounce"
        yield Fault("settings", None, "solver", message)


def solve_locally(model: Any, name: str, clock: Clock, iterations: int = 1000) -> LocalOutcome:
    """Minimise from the variables' present values, within the clock's time.

    Only pounce and Ipopt heed ``iterations``.
    """
    if clock.expired:
        return LocalOutcome("failed")
    options = _OPTIONS | {"max_iter": iterations} | (_NO_RETRIES if name == "pounce" else {})
    try:
        # Pyomo warns of log lines that it cannot parse, and of endings that are handled here.
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            if name in _INTERIOR_POINT:
                return _solve_interior_point(_find(name), model, clock.remaining_s, options)
            return _solve_other(_find(name), model, clock.remaining_s)
    except (subprocess.TimeoutExpired, ApplicationError):
        return LocalOutcome("failed")


def _find(name: str) -> Any:
    if name == "pounce":
        # Importing registers it, with the executable inside its wheel and not one on PATH.
        import_module("pyomo_pounce")
    if name in _INTERIOR_POINT:
        solver = SolverFactory(name)
        return solver if solver.available() else None
    for known in (f"{name}_direct", name):
        if known in pyo.SolverFactory and (solver := pyo.SolverFactory(known)).available(False):
            return solver
    return None


def _solve_interior_point(
    solver: Any, model: Any, seconds: float, options: dict[str, Any]
) -> LocalOutcome:
    results = solver.solve(
        model,
        time_limit=seconds,
        solver_options=options | {"max_wall_time": seconds},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        # Pyomo's presolve loses the duals.
        writer_config={"linear_presolve": False, "scale_model": False},
    )
    ending = results.termination_condition
    if ending in (TerminationCondition.locallyInfeasible, TerminationCondition.provenInfeasible):
        return LocalOutcome("infeasible")
    if results.solution_status == SolutionStatus.noSolution:
        return LocalOutcome("failed")
    results.solution_loader.load_vars()
    if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
        return LocalOutcome("converged", results.solution_loader.get_duals())
    return LocalOutcome("stopped")


def _solve_other(solver: Any, model: Any, seconds: float) -> LocalOutcome:
    """Not every solver has duals, so none are asked for."""
    results = solver.solve(model, timelimit=max(int(seconds), 1), load_solutions=False)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return LocalOutcome("infeasible")
    if not len(results.solution):
        return LocalOutcome("failed")
    model.solutions.load_from(results)
    return LocalOutcome("converged" if pyo.check_optimal_termination(results) else "stopped")
