"""The interface to the nonlinear solvers: pounce, which pip installs, and others by Pyomo."""

import logging
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from ..core.clock import Clock
from ..core.errors import Fault, PlanningError
from .installing import missing_solver

DEFAULT_SOLVER = "pounce"

_INTERIOR_POINT = ("pounce", "ipopt")
# The solvers that take sines and cosines, each with its name in Pyomo.
_SOLVERS = {
    **{name: name for name in (*_INTERIOR_POINT, "knitroampl", "conopt", "baron")},
    **dict.fromkeys(("scip", "scip_direct"), "scip_direct"),
    **dict.fromkeys(("knitro", "knitro_direct"), "knitro_direct"),
    **dict.fromkeys(("gurobi", "gurobi_direct", "gurobi_direct_minlp"), "gurobi_direct_minlp"),
    **dict.fromkeys(("ipopt_v2", "appsi_ipopt"), "ipopt"),
}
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
    if name not in _SOLVERS:
        others = ", ".join(map(repr, ("ipopt", "knitro", "conopt", "scip", "gurobi")))
        message = (
            f"{name!r} cannot solve the AC equations here; {DEFAULT_SOLVER!r} can, or {others}"
        )
        yield Fault("settings", None, "solver", message)
        return
    try:
        if _find(name) is None:
            yield missing_solver(name)
    except Exception as error:  # A broken install can raise anything.
        yield missing_solver(name, error)


def solve_locally(
    model: Any, name: str, clock: Clock, iterations: int = 1000, writing_s: float = 0.0
) -> LocalOutcome:
    """Minimise from the variables' present values, within the clock's time.

    Only pounce and Ipopt heed ``iterations``. ``writing_s`` is how long Pyomo will take to write
    the model out, which a solver does not count as its own time.
    """
    if (seconds := clock.remaining_s - writing_s) <= 0:
        return LocalOutcome("failed")
    solver = _find(name)
    try:
        # Pyomo warns of log lines that it cannot parse, and of endings that are handled here.
        with LoggingIntercept(module="pyomo", level=logging.WARNING), _stopped_by_ctrl_c(clock):
            if _SOLVERS[name] in SolverFactory:
                return _solve(solver, _SOLVERS[name], model, seconds, iterations)
            return _solve_legacy(solver, model, seconds)
    except (subprocess.TimeoutExpired, ApplicationError, _Interrupted):
        return LocalOutcome("failed")
    except Exception as error:  # Each solver has errors of its own, as for a licence's size limit.
        raise PlanningError(f"The solver {name!r} failed: {error}") from error


class _Interrupted(BaseException):
    """Ctrl-C during a solve."""


@contextmanager
def _stopped_by_ctrl_c(clock: Clock) -> Iterator[None]:
    """Leave the block on the Ctrl-C that the clock takes, which also ends a solver's process."""
    before = signal.getsignal(signal.SIGINT)
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*arguments: Any) -> None:
        before(*arguments)
        if clock.interrupted:
            raise _Interrupted

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _find(name: str) -> Any:
    if name == "pounce":
        # Importing registers it, with the executable inside its wheel and not one on PATH.
        import_module("pyomo_pounce")
    if (known := _SOLVERS[name]) in SolverFactory:
        return solver if (solver := SolverFactory(known)).available() else None
    is_known = known in pyo.SolverFactory
    return solver if is_known and (solver := pyo.SolverFactory(known)).available(False) else None


def _solve(solver: Any, name: str, model: Any, seconds: float, iterations: int) -> LocalOutcome:
    """Only the interior-point solvers are asked for duals."""
    settings: dict[str, Any] = {}
    if is_interior_point := name in _INTERIOR_POINT:
        options = _OPTIONS | {"max_iter": iterations, "max_wall_time": seconds}
        settings["solver_options"] = options | (_NO_RETRIES if name == "pounce" else {})
        # Pyomo's presolve loses the duals.
        settings["writer_config"] = {"linear_presolve": False, "scale_model": False}
    results = solver.solve(
        model,
        time_limit=seconds,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **settings,
    )
    ending = results.termination_condition
    if ending in (TerminationCondition.locallyInfeasible, TerminationCondition.provenInfeasible):
        return LocalOutcome("infeasible")
    if results.solution_status == SolutionStatus.noSolution:
        return LocalOutcome("failed")
    results.solution_loader.load_vars()
    if is_interior_point and results.solution_status in (
        SolutionStatus.optimal,
        SolutionStatus.feasible,
    ):
        return LocalOutcome("converged", results.solution_loader.get_duals())
    return LocalOutcome(
        "converged" if results.solution_status == SolutionStatus.optimal else "stopped"
    )


def _solve_legacy(solver: Any, model: Any, seconds: float) -> LocalOutcome:
    results = solver.solve(model, timelimit=max(int(seconds), 1), load_solutions=False)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return LocalOutcome("infeasible")
    if not len(results.solution):
        return LocalOutcome("failed")
    model.solutions.load_from(results)
    return LocalOutcome("converged" if pyo.check_optimal_termination(results) else "stopped")
