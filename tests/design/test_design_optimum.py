"""Every method against enumeration."""

import pytest

import pp_planning as ppl
from pp_planning.core.clock import Clock, TimeUp
from pp_planning.solvers.linear import Solver
from pp_planning.studies.design.published import node_model, split_model
from pp_planning.studies.design.published.exact import MODELS
from pp_planning.studies.design.published.physics import Physics
from pp_planning.studies.design.published.samples import SampleDesigner
from pp_planning.studies.design.reading import read_problem

from . import tiny

SETTINGS = {
    "interest_rate": 0.0,
    "max_vm_pu": 1.0,
    "max_dg_share": 1.0,
    "emission_cost_per_t": 0.0,
    "grid_t_per_mwh": 0.0,
}
STUDIES = [tiny.shared_route, tiny.tempting_island, tiny.two_villages]


def model_optimum(net, name, segments):
    problem = read_problem(net, SETTINGS)
    physics = Physics(problem, segments)
    outcome = Solver(MODELS[name](problem, physics), "highs", Clock(600)).solve()
    assert outcome.status == "optimal"
    return problem.base_cost + outcome.objective


@pytest.mark.parametrize("study", STUDIES)
def test_exact_models_equal_each_other_and_enumeration(study):
    net = study()
    node, split = (model_optimum(net, name, segments=100) for name in MODELS)
    assert node == pytest.approx(split, rel=1e-8)
    assert node == pytest.approx(tiny.thesis_optimum(net), abs=0.2)


@pytest.mark.parametrize(("name", "module"), [("node", node_model), ("split", split_model)])
def test_the_island_would_be_chosen_if_it_were_allowed(name, module, monkeypatch):
    net = tiny.tempting_island()
    monkeypatch.setattr(module, "forbid_islands", lambda *_: None)
    assert model_optimum(net, name, segments=8) < tiny.thesis_optimum(net) - 4000


def test_one_route_carries_both_levels():
    net = ppl.plan_design(tiny.shared_route(), "node", time_limit_s=600).to_net()
    assert {(1, 2), (11, 12)} <= set(zip(net.line.from_bus, net.line.to_bus, strict=True))


@pytest.mark.parametrize("study", STUDIES)
def test_auto_proves_the_ac_optimum(study):
    net = study()
    ppl.set_settings(net, max_vm_pu=None)
    plan = ppl.plan_design(net, gap=0.0, time_limit_s=600)
    assert plan.status == "optimal"
    assert plan.total_cost == pytest.approx(tiny.ac_optimum(net), rel=1e-6)


def test_branching_finds_the_optimum_without_the_search(monkeypatch):
    monkeypatch.setattr("pp_planning.studies.design.auto._MOST_FIRST_STEPS", 0)
    net = tiny.misleading_start()
    costs = []
    plan = ppl.plan_design(
        net, gap=0.0, time_limit_s=600, progress=lambda x: costs.append(x.best_cost)
    )
    assert plan.status == "optimal"
    assert plan.total_cost < max(filter(None, costs)) - 10
    assert plan.total_cost == pytest.approx(tiny.ac_optimum(net), rel=1e-6)


@pytest.fixture(scope="module")
def strict():
    """A voltage limit that the otherwise best design breaks, and the optimum under it."""
    net = tiny.shared_route()
    optimum = tiny.ac_optimum(net, min_vm_pu=0.983)
    assert tiny.ac_optimum(net) + 100 < optimum < float("inf")
    ppl.set_settings(net, min_vm_pu=0.983)
    return net, optimum


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_auto_proves_the_optimum_under_a_binding_voltage_limit(strict, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    net, optimum = strict
    plan = ppl.plan_design(net, solver=solver, time_limit_s=600)
    assert plan.status == "optimal"
    assert plan.total_cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("method", ["node", "split", "hybrid1", "hybrid2", "hybrid3", "hybrid4"])
def test_published_methods_are_corrected_and_their_bounds_hold(strict, method):
    net, optimum = strict
    plan = ppl.plan_design(net, method, time_limit_s=600)
    assert plan.to_net().res_bus.vm_pu.min() >= 0.983
    assert plan.lower_bound < optimum <= plan.total_cost + 1e-3
    # Hybrid 1 leaves the model no say in LV, which its samples have got right by AC power flow.
    assert any("AC power flow" in note for note in plan.notes) == (method != "hybrid1")


@pytest.mark.parametrize("method", ["hybrid2", "hybrid3", "hybrid4"])
def test_hybrids_reach_the_optimum_of_a_tiny_study(method):
    net = tiny.two_villages()
    plan = ppl.plan_design(net, method, time_limit_s=600)
    assert plan.total_cost == pytest.approx(tiny.ac_optimum(net), rel=1e-6)
    assert plan.samples_priced <= 3
    assert plan.sampling_converged


def test_sampling_that_is_cut_short_says_so(monkeypatch):
    design = SampleDesigner.design

    def out_of_time(*_):
        raise TimeUp

    def only_once(*arguments):
        monkeypatch.setattr(SampleDesigner, "design", out_of_time)
        return design(*arguments)

    monkeypatch.setattr(SampleDesigner, "design", only_once)
    plan = ppl.plan_design(tiny.two_villages(), "hybrid4", time_limit_s=600)
    assert (plan.samples_priced, plan.sampling_converged) == (1, False)
    assert any("before the sampling's own rule" in note for note in plan.notes)
