import itertools

import pyomo.environ as pyo
import pytest

from pp_planning.clock import Clock
from pp_planning.errors import PlanningError
from pp_planning.modelling.background import Background
from pp_planning.modelling.solver import Solver


def cover():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2, 3], within=pyo.Binary)
    model.enough = pyo.Constraint(expr=sum(model.x.values()) >= 1.5)
    model.cost = pyo.Objective(expr=5 + sum(i * x for i, x in model.x.items()))
    return model


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_changes_between_solves_are_heeded(name):
    if name == "scip":
        pytest.importorskip("pyscipopt")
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
    with Background(itertools.repeat, "a", 2) as job:
        assert [job.take(60) for _ in range(3)] == ["a", "a", None]
        assert job.finished
    with Background(itertools.repeat) as job, pytest.raises(PlanningError, match="TypeError"):
        job.take(60)
