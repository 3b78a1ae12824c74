"""The default method: a local optimum of the full AC model."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from ...core.errors import Fault, InfeasibleError, InputError, PlanningError
from ...solvers.nonlinear import LocalOutcome, solve_locally
from ...validation.verdict import violation_table
from .genetic import best_valid
from .model import build_burning_model, build_model, read_schedule
from .network import WIDEST_VM_PU
from .problem import Problem, Solution
from .requirements import TOLERANCE, short_takes
from .shortfalls import none_found, unburnable
from .units import Schedule
from .verify import verify

_LOCAL = "The AC model is not convex: this optimum is local, and no lower bound is known."
_STOPPED = "The solver stopped before it converged, so a better schedule may be close by."
# Writing a model out for the solver takes about this many times as long as building it.
_WRITING_FACTOR = 2
# A dispatch converges in a few dozen iterations. One that takes more is usually infeasible.
_FIRST_ITERATIONS = 150


def optimise(problem: Problem, solver: str, clock: Clock) -> Solution:
    if clock.expired:
        raise clock.out_of_time()
    started = time.monotonic()
    model = build_model(problem)
    writing_s = _WRITING_FACTOR * (time.monotonic() - started)
    solve = partial(solve_locally, name=solver, clock=clock, writing_s=writing_s)
    outcome = solve(model, iterations=_FIRST_ITERATIONS)
    if outcome.status != "converged" and clock.remaining_s > writing_s:
        _start_within_limits(model, problem, solve)
        outcome = solve(model)
    while outcome.status == "converged" and _stop_storage_waste(model, problem):
        outcome = solve(model)
        if outcome.status == "infeasible":
            _raise_violations(model, problem)
    schedule = read_schedule(model, problem)
    if outcome.status == "converged":
        prices = _prices(model, problem, outcome.duals) if outcome.duals else ()
        return Solution(schedule, [_LOCAL], *prices)
    is_late = clock.remaining_s <= writing_s
    failure = f"{solver} found no optimum, though nothing shows that the limits cannot be met."
    feed = problem.units.feed_mw
    sells, buys = (np.isinf(limit).any(axis=0) for limit in (feed.high, feed.low))
    can_trade_without_limit = sells.any() and buys.any() and (sells | buys).sum() > 1
    if can_trade_without_limit and not is_late:
        advice = "The cost may fall for ever: units that trade with each other need power limits."
        raise InputError([Fault("net", None, None, f"{failure} {advice}")])
    if outcome.status == "stopped" and (valid := best_valid(problem, [schedule])):
        return Solution(valid, [_STOPPED])
    raise clock.out_of_time() if is_late else PlanningError(failure)


def require_burnable(problem: Problem, schedule: Schedule, solver: str, clock: Clock) -> None:
    """Raise if the schedule leaves fuel unburnt that no other schedule could burn either."""
    if not any(short_takes(problem, schedule)) or clock.expired:
        return
    model = build_burning_model(problem)
    converged = solve_locally(model, solver, clock, _FIRST_ITERATIONS).status == "converged"
    if converged and (short := list(short_takes(problem, read_schedule(model, problem)))):
        raise none_found(
            "No schedule was found that burns the minimum take, for the demand and the limits "
            "hold the units back",
            violation_table([unburnable(contract, burnt) for contract, burnt in short]),
        )


def _start_within_limits(
    model: Any, problem: Problem, solve: Callable[[Any], LocalOutcome]
) -> None:
    """Move the model to a schedule within all limits, or raise what the nearest one breaks."""
    soft = build_model(problem)
    _soften(soft, problem)
    outcome = solve(soft)
    if outcome.status == "converged":
        _raise_violations(soft, problem)
        for name in ("p", "q", "vm", "va"):
            for index, variable in model.component(name).items():
                if not variable.fixed:
                    variable.set_value(soft.component(name)[index].value, skip_validation=True)
    elif outcome.status == "infeasible":
        peak = problem.network.demand_mva.real.sum(axis=1).max()
        raise InfeasibleError(
            "No AC power flow was found even with the limits lifted: the grid does not seem able "
            f"to carry its demand of up to {peak:,.6g} MW.",
            proved=False,
        )


def _raise_violations(model: Any, problem: Problem) -> None:
    violations = verify(problem, read_schedule(model, problem)).validation.violations
    if len(violations):
        reason = "No schedule was found within the limits. The nearest one breaks these"
        raise none_found(reason, violations)


def _soften(model: Any, problem: Problem) -> None:
    """Let all that follows from the set points break its limits, and minimise by how much."""
    units, held = problem.units, {*problem.node[problem.units.holds_voltage]}
    held.update(problem.network.xward_nodes)
    voltages = [x for (_, node), x in model.vm.items() if node not in held]
    model.soft_bounds = pyo.ConstraintList()
    for variable in (
        *voltages,
        *(x for (_, unit), x in model.p.items() if units.is_slack[unit]),
        *(x for (_, unit), x in model.q.items() if units.holds_voltage[unit]),
        *(x for (t, _), x in model.energy.items() if t),
    ):
        if variable.has_lb() or variable.has_ub():
            model.soft_bounds.add((variable.lb, variable, variable.ub))
        variable.unfix()
        variable.bounds = None, None
    for variable in voltages:
        variable.bounds = WIDEST_VM_PU
    limits = [model.soft_bounds, model.loading, model.ramp, model.final_energy]
    limits += [model.max_take, model.emission_cap]
    if problem.accounts.mode == "enforced":
        limits.append(model.min_take)
    else:
        model.min_take.deactivate()
    model.pay_for_burnt.deactivate()
    model.above_line.deactivate()
    pyo.TransformationFactory("core.add_slack_variables").apply_to(model, targets=limits)


def _stop_storage_waste(model: Any, problem: Problem) -> bool:
    """Hold a storage to one direction wherever it charges and discharges at once."""
    noise = TOLERANCE * problem.network.peak_mva / problem.network.base_mva / len(problem.levels)
    pairs = [(model.charge[index], model.discharge[index]) for index in model.charge]
    lesser = [min(pair, key=lambda variable: variable.value) for pair in pairs]
    wasteful = [variable for variable in lesser if variable.value > noise]
    for variable in wasteful:
        variable.fix(0.0)
    return bool(wasteful)


def _prices(model: Any, problem: Problem, duals: Any) -> tuple[dict[str, float], np.ndarray]:
    """The shadow price of each contract, and the price by period and node."""
    shadow_prices = {
        contract.name: sum(
            duals.get(take[contract.name], 0.0) / contract.size
            for take in (model.min_take, model.max_take)
            if contract.name in take
        )
        for contract in problem.accounts.contracts
    }
    balances = [duals.get(row, np.nan) for row in model.active_balance.values()]
    hours = np.where(problem.accounts.hours > 0, problem.accounts.hours, np.nan)
    mwh_per_pu = hours[:, None] * problem.network.base_mva
    return shadow_prices, np.reshape(balances, (len(hours), -1)) / mwh_per_pu
