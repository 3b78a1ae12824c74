"""`plan_dispatch` and `check_dispatch`."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock, ProgressArgument
from ...core.errors import Fault, InputError, PlanningError, PlanningWarning
from ...core.study import Study
from ...inputs.profiles import Profiles
from ...results.plan import Plan
from ...solvers.nonlinear import DEFAULT_SOLVER, solver_faults
from ...validation.verdict import describe_violations
from ..running import run
from .accounts import Accounts
from .checks import argument_faults, dispatch_faults, emission_caps
from .front import add_front
from .genetic import best_valid, evolve
from .notes import reading_notes
from .optimise import optimise, require_burnable
from .outside import schedule_from_table, table_faults
from .problem import Problem, Solution, read_problem
from .requirements import TOLERANCE
from .result import make_plan
from .shortfalls import raise_shortfalls
from .verify import Verified, verify

_DEFAULTS = {"solver": DEFAULT_SOLVER, "time_limit_s": 300.0, "emission_cost_per_t": 1000.0}
_DEFAULTS |= {"weight": 1.0, "contract": "billed", "front_points": 11}
_DEFAULTS |= {"population": 150, "generations": 150}
# Checking and writing up a schedule takes about this many times as long as reading its periods.
_CHECK_FACTOR = 1.5


def plan_dispatch(
    net: pandapowerNet,
    weight: float | None = None,
    contract: str | None = None,
    method: str | None = None,
    *,
    emission_cost_per_t: float | None = None,
    max_emission_t: float | Mapping[str, float] | None = None,
    front: str | None = None,
    front_points: int | Iterable[float] | None = None,
    front_pollutant: str | None = None,
    stage: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    profiles: Profiles | bool | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    progress: ProgressArgument = False,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
) -> Plan:
    """Schedule the net's units over its load levels, or for one hour if it has none.

    Minimises ``weight · fuel bill + (1 − weight) · emission_cost_per_t · tonnes``.

    Args:
        weight: 1, for the fuel bill alone.
        contract: ``"billed"``, the default, minimises the true bill, ``"enforced"`` burns exactly
            each minimum take, and ``"ignored"`` dispatches as if fuel were paid as burnt.
        method: ``"ac"``, which ``"auto"`` means, finds a local optimum of the full AC model.
            ``"genetic"`` breeds ``generations`` of ``population`` schedules, 150 of each.
        emission_cost_per_t: For pollutants without a price of their own. 1000 by default.
        max_emission_t: Caps over all periods, by pollutant; or a number if there is only one.
        front: ``"weights"`` or ``"caps"`` also traces the cost–emission front, into
            ``plan.front``. ``front_points`` is a count, 11, or the weights or caps themselves, and
            ``front_pollutant`` says which of several is capped.
        stage: The year whose demand counts, by default the last.
        solver: ``"pounce"``, or a nonlinear solver that Pyomo finds, such as ``"ipopt"``.
        gap: Has no effect, since neither method has a lower bound.

    Returns:
        A plan with the tables ``schedule``, ``periods``, ``contracts``, ``emissions``,
        ``storage`` and ``prices``. `pandapower.runpp` has confirmed every period.

    Raises:
        InputError: With every fault of the input.
        InfeasibleError: With the limits that cannot be met. Whatever ``contract`` is, a minimum
            take that the units cannot burn is one of them.
        PlanningError: If the time runs out with no schedule. Where the net's own set points keep
            the limits, they are returned instead, with a note.
    """
    return run(STUDIES[0], locals())


def _solve(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    settings["max_emission_t"] = emission_caps(net, settings["max_emission_t"])
    if clock.expired:
        raise clock.out_of_time()
    checked_s = clock.elapsed_s
    problem = read_problem(net, settings)
    clock.reserve_s = _CHECK_FACTOR * (clock.elapsed_s - checked_s)
    raise_shortfalls(problem)
    solution, verified = _solve_or_keep(problem, settings, clock)
    plan = make_plan(problem, solution, verified, settings)
    # With a weight on emissions, an earlier schedule may have had a lower bill.
    clock.best_cost = None if plan.total_cost > (clock.best_cost or 0.0) else clock.best_cost
    clock.report(plan.total_cost)
    local_solver = DEFAULT_SOLVER if settings["method"] == "genetic" else settings["solver"]
    require_burnable(problem, verified.schedule, local_solver, clock)
    if settings["front"]:
        add_front(plan, problem, partial(_solve_again, problem, verified, settings, clock), clock)
    plan.notes += reading_notes(problem)
    return plan


def check_dispatch(
    net: pandapowerNet,
    schedule: pd.DataFrame,
    contract: str | None = None,
    *,
    max_emission_t: float | Mapping[str, float] | None = None,
    stage: int | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
) -> Plan:
    """Price a schedule from elsewhere, and put it to the check that `plan_dispatch` passes.

    ``schedule`` has the columns ``level``, ``element``, ``index`` and ``p_mw``, and may have
    ``q_mvar`` and ``vm_pu``, as ``plan.schedule`` does. It is priced as it stands, and whatever it
    breaks is in ``validation``. ``periods.imbalance_mw`` is what the slack must give beyond it,
    and ``balanced_cost`` the bill with that.
    """
    arguments = locals() | {"weight": 1.0, "emission_cost_per_t": None}
    return run(replace(STUDIES[0], solve=_price, may_be_invalid=lambda _: True), arguments)


def _price(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    schedule = settings.pop("schedule")
    settings["max_emission_t"] = emission_caps(net, settings["max_emission_t"])
    problem = read_problem(net, settings)
    given = schedule_from_table(problem, schedule)
    verified = verify(problem, given)
    solution = Solution(given, ["This schedule was given, not optimised."])
    plan = make_plan(problem, solution, verified, settings)
    if verified.validation.converged:
        plan.values["balanced_cost"] = float(problem.accounts.bill(verified.balanced))
    plan.notes += reading_notes(problem)
    return plan


def _faults(net: pandapowerNet, given: Mapping[str, Any]) -> Iterator[Fault]:
    yield from argument_faults(net, given)
    yield from dispatch_faults(net)
    if "schedule" in given:
        yield from table_faults(given["schedule"])
    elif given["method"] != "genetic":
        yield from solver_faults(given["solver"])


def _solve_or_keep(
    problem: Problem, settings: dict[str, Any], clock: Clock
) -> tuple[Solution, Verified]:
    """The method's schedule or, if it finds none as good, a valid one that needs no search."""
    accounts = problem.accounts
    incumbent = best_valid(problem, [problem.present_schedule(), problem.first_guess()])
    if incumbent is None:
        return _confirmed(problem, _search(problem, settings, clock))
    clock.report(float(accounts.bill(incumbent)))
    try:
        found = _search(problem, settings, clock)
        known = float(accounts.objective(incumbent))
        if accounts.objective(found.schedule) <= known + TOLERANCE * max(abs(known), 1.0):
            return _confirmed(problem, found)
        failure = PlanningError("Its best schedule was worse.")
    except InputError:
        raise
    except PlanningError as error:
        failure = error
    note = (
        "This schedule keeps the limits but is not optimised: it has the net's own set points, or "
        f"shares the demand among the units by their ranges. The optimisation failed: {failure}"
    )
    verified = verify(problem, incumbent)
    if not verified.validation.ok:
        raise failure
    warnings.warn(note, PlanningWarning, stacklevel=4)
    return Solution(incumbent, [note]), verified


def _search(problem: Problem, settings: dict[str, Any], clock: Clock) -> Solution:
    if settings["method"] == "genetic":
        sizes = {name: int(settings[name]) for name in ("population", "generations", "seed")}
        return evolve(problem, clock, **sizes)
    return optimise(problem, settings["solver"], clock)


def _confirmed(problem: Problem, solution: Solution) -> tuple[Solution, Verified]:
    verified = verify(problem, solution.schedule)
    if not verified.validation.ok:
        raise PlanningError(
            "pandapower's power flow does not confirm the schedule that was found:\n"
            + describe_violations(verified.validation.violations)
        )
    return solution, verified


def _solve_again(
    problem: Problem, known: Verified, settings: dict[str, Any], clock: Clock, accounts: Accounts
) -> Verified:
    """The schedule for other weights or caps. ``known`` is that for the problem's own."""
    own = problem.accounts
    if (accounts.weight, accounts.pollutants) == (own.weight, own.pollutants):
        return known
    if clock.expired:
        raise clock.out_of_time()
    changed = problem.with_accounts(accounts)
    return _confirmed(changed, _search(changed, settings, clock))[1]


STUDIES = [
    Study("dispatch", plan_dispatch, _faults, _solve, _DEFAULTS, invests=False, is_linear=False)
]
