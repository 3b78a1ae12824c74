import itertools
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pp_planning.core.clock import Clock
from pp_planning.core.errors import InputError, PlanningError
from pp_planning.core.worker import Worker
from pp_planning.solvers.linear import Solver, require_solver
from pp_planning.solvers.node_lp import NodeLp


def cover():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2, 3], within=pyo.Binary)
    model.enough = pyo.Constraint(expr=sum(model.x.values()) >= 1.5)
    model.cost = pyo.Objective(expr=5 + sum(i * x for i, x in model.x.items()))
    return model


def knapsacks():
    """Too hard to prove in a second. Taking everything is a solution, and the LP's is a bound."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    weights = rng.integers(1, 1000, (20, 150))
    costs = weights.mean(axis=0) + rng.integers(0, 100, 150)
    model.x, model.rows = pyo.Var(range(150), within=pyo.Binary), pyo.ConstraintList()
    for row in weights.tolist():
        model.rows.add(sum(a * model.x[i] for i, a in enumerate(row)) >= sum(row) // 2)
    model.cost = pyo.Objective(expr=1e4 + sum(c * model.x[i] for i, c in enumerate(costs.tolist())))
    return model, 1e4 + linprog(costs, -weights, -(weights.sum(axis=1) // 2), bounds=(0, 1)).fun


@pytest.fixture(params=["highs", "appsi_highs", "scip", "glpk", "cbc", "cplex", "gurobi"])
def name(request):
    try:
        require_solver(request.param)
    except InputError:
        pytest.skip(f"{request.param} is not installed")
    return request.param


def test_gap_bound_and_time_limit_are_heeded(name):
    model, lp_bound = knapsacks()
    outcome = Solver(model, name, Clock(60)).solve(0.05)
    assert outcome.status == "optimal"
    assert max(lp_bound - 0.01, 0.95 * outcome.objective) <= outcome.bound < outcome.objective
    outcome = Solver(model, name, Clock(60)).solve(time_limit_s=1)
    assert outcome.status != "optimal"
    assert outcome.bound is None or outcome.bound < 1.01 * lp_bound


def test_the_bound_of_a_partial_warm_start_is_not_taken_for_the_models():
    model, lp_bound = knapsacks()
    for i in range(60):
        model.x[i].value = 1
    bounds = []
    outcome = Solver(model, "highs", Clock(60)).solve(
        warm_start=True, time_limit_s=1, on_bound=bounds.append
    )
    # 50,804.3 is a known solution, which no plan that takes the first 60 items comes near.
    assert max([*bounds, outcome.bound or lp_bound]) < 50_804.3


def test_a_users_own_highs_and_ours_leave_each_other_alone():
    def own_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(3, 5))
        return highs.getObjectiveValue()

    def in_turn():
        lp = NodeLp(model := cover(), Clock(60))
        lp.watch(list(model.x.values()))
        ours = lambda: lp.solve_within(np.zeros(3), np.ones(3), np.inf).objective  # noqa: E731
        return ours(), own_solve(), ours(), Solver(cover(), "highs", Clock(60)).solve().objective

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(in_turn).result() == pytest.approx((7, 3, 7, 8))


def test_changes_between_solves_are_heeded(name):
    model = cover()
    solver = Solver(model, name, Clock(60))
    assert solver.solve().objective == pytest.approx(8)
    assert solver.solve(relax=True).objective == pytest.approx(7)
    assert solver.solve(cutoff=7.5).status == "infeasible"
    model.x[1].fix(0)
    assert solver.solve().objective == pytest.approx(10)
    model.few = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    assert solver.solve().status == "infeasible"
    model.enough.deactivate()
    assert solver.solve().objective == pytest.approx(5)


@pytest.mark.parametrize("coefficient", [1e15, float("inf"), float("nan")])
def test_a_coefficient_that_highs_would_mishandle_is_refused(coefficient):
    model = cover()
    model.odd = pyo.Constraint(expr=coefficient * model.x[1] + model.x[2] <= 1)
    with pytest.raises(PlanningError, match="too large"):
        Solver(model, "highs", Clock(60)).solve()


def test_a_background_generator_hands_over_items_and_errors():
    with Worker().start(itertools.repeat, "a", 2) as job:
        assert [job.take(60) for _ in range(3)] == ["a", "a", None]
        assert job.finished
    with Worker().start(itertools.repeat) as job, pytest.raises(PlanningError, match="TypeError"):
        job.take(60)
