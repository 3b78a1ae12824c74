"""Plans and bounds against enumeration under AC power flow."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.model import radiality
from pp_planning.radial.model.reach import Reach
from pp_planning.radial.model.whole import WholeModel
from pp_planning.radial.options import Options
from pp_planning.radial.proof.proof import Proof
from pp_planning.radial.reading import read_problem

from .enumeration import annuity, holds_limits, is_radial_and_supplied, least_cost
from .feeders import INTEREST, Study, feeder, random_study

KINDS = [
    "undervoltage",
    "overload",
    "overvoltage",
    "timing",
    "switching",
    "switching with PV",
    "new bus",
]


@cache
def solved(kind, seed):
    study = random_study(kind, seed)
    return study, least_cost(study)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_plan_and_bound_match_enumeration(kind, seed):
    study, optimum = solved(kind, seed)
    net = study.planning_net()
    for how in {}, {"method": "milp", "radiality": "flow"}:
        plan = ppl.plan_expansion(net, gap=0, **how)
        assert len(plan.investments), "the case should need something"
        assert plan.total_cost == pytest.approx(optimum, rel=2e-6)
        assert plan.status == "optimal"
    for stage in plan.stages:
        for level in plan.levels:
            result = plan.to_net(stage, level)
            assert is_radial_and_supplied(result) and holds_limits(result)

    # A plan's bound is capped at its cost, so ask a proof that starts with no plan.
    freedom = usual_measures(switchable=frozenset(net.switch.element))
    problem = read_problem(net, freedom, {"interest_rate": INTEREST}).problem
    bounds = [x.bound for x in Proof(problem, Options(gap=0), Clock(60), []).findings()]
    assert max(bounds) <= optimum * (1 + 1e-6)
    assert bounds[-1] >= optimum * (1 - 2e-6)


def test_scip_finds_the_same_optimum():
    pytest.importorskip("pyscipopt")
    study, optimum = solved("switching", 1)
    plan = ppl.plan_expansion(study.planning_net(), method="milp", solver="scip")
    assert plan.total_cost == pytest.approx(optimum, rel=1e-6)


def island_study():
    """Three buses in a ring with a cheap generator, far from the grid."""
    net = Study(feeder([0], [1.0], [0.5]), levels=[(8760, 1, 1, 1)]).planning_net()
    ring = pp.create_buses(net, 3, 20.0)
    pp.create_loads(net, ring, 0.2)
    for a, b in zip(ring, np.roll(ring, 1), strict=True):
        ppl.create_candidate_line(net, a, b, 0.1, "cables")
    link = ppl.create_candidate_line(net, 1, ring[0], 30.0, "cables")
    # A second, dearer link, since a ring with one way in is ruled out by its shape alone.
    ppl.create_candidate_line(net, 1, ring[1], 31.0, "cables")
    for q_mvar, bus in zip((1.0, -1.0), ring, strict=False):
        ppl.create_sgen_option(net, f"engines {bus}", 1.0, 1000.0, q_mvar=q_mvar)
        ppl.create_candidate_sgen(net, bus, f"engines {bus}")
    return net, link


@pytest.mark.parametrize("physics", ["ac", "published"])
@pytest.mark.parametrize("form", ["flow", "subtour"])
def test_a_generator_feeds_no_island(form, physics):
    net, link = island_study()
    plan = ppl.plan_expansion(net, physics=physics, method="milp", radiality=form, gap=1e-3)
    assert link in set(plan.investments.query("element == 'line'")["index"])
    assert is_radial_and_supplied(plan.to_net())


def test_it_would_without_the_radiality_rows(monkeypatch):
    net, _ = island_study()
    problem = read_problem(net, usual_measures(), {"interest_rate": INTEREST}).problem

    def rings():
        whole = WholeModel(Reach(problem), problem.stages, Options(), Clock(60))
        assert whole.solver.solve().found
        return radiality.find_rings(whole.model, whole.reach)

    assert not rings()
    monkeypatch.setattr(radiality, "add_subtours", lambda *_: None)
    assert rings()


def test_curtailment_is_the_least_that_holds_the_voltage():
    bare = feeder([0, 1], [8.0, 8.0], [0.1, 0.1])
    pp.create_sgen(bare, 2, 2.5)

    def excess(p_mw):
        bare.sgen["p_mw"] = p_mw
        pp.runpp(bare, numba=False)
        return bare.res_bus.vm_pu.max() - 1.05

    net = Study(copy.deepcopy(bare), [0, 1], levels=[(100, 1, 1, 0)]).planning_net()
    ppl.allow_curtailment(net, 0, cost_per_mwh=40.0)
    lost = 2.5 - brentq(excess, 1.0, 2.5)
    plan = ppl.plan_expansion(net)
    assert plan.investments.empty
    assert plan.curtailment.curtailed_mw.sum() == pytest.approx(lost, rel=1e-3)
    assert plan.total_cost == pytest.approx(lost * 100 * 40 / INTEREST, rel=1e-3)
    assert len(ppl.plan_expansion(net, curtail=False).investments)


def test_a_parallel_cable_is_chosen_where_it_is_cheaper():
    net = Study(feeder([0], [2.0], [5.5]), [0]).planning_net()
    pp.create_switch(net, 0, 0, "l")
    ppl.create_line_option(net, "cables", "thin", 20_000.0, parallel=True)
    plan = ppl.plan_expansion(net)
    assert plan.investments[["index", "option", "cost"]].values.tolist() == [[1, "thin", 40_000.0]]
    assert plan.total_cost == pytest.approx(
        annuity(40_000, 40, INTEREST) / INTEREST / (1 + INTEREST)
    )
    result = plan.to_net()
    assert holds_limits(result)
    assert result.res_line.i_ka[0] == pytest.approx(result.res_line.i_ka[1])
    assert sorted(result.switch.element) == [0, 1]
    plan.apply(net)
    assert ppl.validate(net).ok


def test_a_tap_is_moved_no_further_than_needed_and_only_if_allowed():
    net = Study(feeder([0, 1], [8.0, 6.0], [1.0, 1.1]), [0, 1]).planning_net()
    net.ext_grid["bus"] = grid = pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, grid, 0, "25 MVA 110/20 kV")
    trial, valid = copy.deepcopy(net), []
    for position in range(-9, 10):
        trial.trafo["tap_pos"] = float(position)
        valid += [position] * holds_limits(trial)
    assert valid and 0 not in valid
    plan = ppl.plan_expansion(net, taps=True)
    assert plan.investments.empty
    assert plan.to_net().trafo.tap_pos[0] == min(valid, key=abs)
    assert len(ppl.plan_expansion(net).investments)


def test_a_tight_budget_brings_a_purchase_forward():
    net = Study(feeder([0, 1], [1.0, 1.0], [0.1, 3.0]), [0, 1], growth=[1.0, 2.0]).planning_net()
    assert list(ppl.plan_expansion(net).investments.stage) == [2031, 2031]
    assert list(ppl.plan_expansion(net, budget=60_000).investments.stage) == [2030, 2031]


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_the_hook_adds_constraints(method):
    net = Study(feeder([0, 1], [1.0, 1.0], [3.0, 3.0]), [0, 1]).planning_net()

    def thick_first_line(model):
        model.mine = pyo.Constraint(expr=model.bought["line", 0, "thick", 2030] == 1)

    assert list(ppl.plan_expansion(net).investments.option) == ["medium"]
    plan = ppl.plan_expansion(net, constraints=thick_first_line, method=method)
    assert list(plan.investments.option) == ["thick"]
    assert plan.status == "optimal"


def test_a_plan_that_pandapower_refuses_is_corrected(monkeypatch):
    """With a model that errs by 2 % in every load, the plan must still hold, and be the best."""
    net = feeder([0], [1.0], [4.0])
    net.load["q_mvar"], net.load["p_mw"] = 0.0, 4.88
    study = Study(net, [0])

    def too_light(*arguments, **keywords):
        reading = read_problem(*arguments, **keywords)
        reading.problem.nodes.demand[:] *= 0.98
        return reading

    monkeypatch.setattr("pp_planning.radial.checks.checks.read_problem", too_light)
    plan = ppl.plan_expansion(study.planning_net())
    assert holds_limits(plan.to_net())
    assert plan.total_cost == pytest.approx(least_cost(study))
    assert (plan.total_cost > 0, plan.status) == (True, "feasible")


def test_a_generator_gives_what_is_available_at_each_level():
    levels = [(4000, 1, 1, 80), (4000, 1, 0.5, 80), (760, 1, 0.0, 80)]
    net = Study(feeder([0], [1.0], [3.0]), levels=levels).planning_net()
    ppl.create_sgen_option(net, "wind", 2.0, 1e5, availability={"level 0": 0.3, "level 2": 0.1})
    ppl.create_candidate_sgen(net, 1, "wind")
    plan = ppl.plan_expansion(net)
    output = [plan.to_net(level=level).res_sgen.p_mw[0] for level in plan.levels]
    assert output == pytest.approx([0.6, 1.0, 0.2])
