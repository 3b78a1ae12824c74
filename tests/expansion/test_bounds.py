"""The bounds for real nets, on nets small enough to try every plan."""

from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.grid.arrays import NONE
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.model.boxes import Boxes
from pp_planning.radial.model.capacity import CapacityModel
from pp_planning.radial.model.fixed_tree import FixedTreeModel, has_fixed_tree
from pp_planning.radial.model.reach import Reach
from pp_planning.radial.model.whole import WholeModel, set_decisions
from pp_planning.radial.options import Options
from pp_planning.radial.physics.solution import Solution
from pp_planning.radial.proof import pace
from pp_planning.radial.proof.dearest_first import DearestFirst
from pp_planning.radial.proof.pace import Pace
from pp_planning.radial.proof.proof import Proof
from pp_planning.radial.reading import read_problem
from pp_planning.radial.terms import Decisions

from .enumeration import least_cost
from .feeders import INTEREST, PRICES, TYPES, Study, feeder, random_study
from .test_optimum import solved

EXACT = Options(gap=0)


def problem_of(net, settings=(), **freedom):
    measures = usual_measures(switchable=frozenset(net.switch.element), **freedom)
    return read_problem(net, measures, dict(settings, interest_rate=INTEREST)).problem


def bounds_by(step, problem):
    """The bounds of one step of a proof that starts with no plan, so that none caps them."""
    proof = Proof(problem, EXACT, Clock(60), [])
    return [proof.bound for _ in step(proof)]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", ["undervoltage", "overload", "overvoltage", "timing"])
def test_a_fixed_tree_is_bounded_at_its_optimum(kind, seed):
    study, optimum = solved(kind, seed)
    problem = problem_of(study.planning_net())
    assert has_fixed_tree(Reach(problem))
    bound = max(bounds_by(Proof.on_fixed_tree, problem))
    assert optimum * (1 - 1e-4) <= bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("kind", ["switching", "new bus"])
def test_a_tree_that_can_change_is_not_taken_as_fixed(kind):
    assert not has_fixed_tree(Reach(problem_of(random_study(kind, 1).planning_net())))


def substation(seed):
    """Two transformers side by side with taps, and long cables to loads and to a plant.

    One line is drawn towards the source, and one load depends on the voltage.
    """
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    for name, data in TYPES.items():
        pp.create_std_type(net, data, name)
    pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_buses(net, 4, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -1, "tap_max": 0}
    taps |= {"tap_step_percent": 2.0, "tap_changer_type": "Ratio"}
    for name, sn_mva in ("small", 3.0), ("large", 8.0):
        data = {"sn_mva": sn_mva, "vn_hv_kv": 110, "vn_lv_kv": 20, "vk_percent": 9.0}
        data |= {"vkr_percent": 0.5, "pfe_kw": 5, "i0_percent": 0.3, "shift_degree": 0}
        pp.create_std_type(net, data | taps, name, "trafo")
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "small")
    pp.create_lines(net, [1, 3, 1], [2, 2, 4], rng.uniform(6, 10, 3), "thin")
    loads = rng.uniform(1.2, 2.2, 3)
    pp.create_loads(net, [2, 3, 4], loads, 0.35 * loads)
    net.load.loc[2, ["const_z_p_percent", "const_i_q_percent"]] = 40.0, 60.0
    pp.create_sgen(net, 3, rng.uniform(2.5, 3.5))
    study = Study(net, [0, 1, 2], levels=[(4000, 1, 0, 0), (1000, 0.2, 1, 0)])
    net = study.planning_net()
    ppl.create_trafo_option(net, "units", "large", 150_000)
    ppl.allow_upgrade(net, "trafo", [0], "units")
    return net


@cache
def every_plan(seed):
    """By the optimiser's own power flow, which other tests compare with pandapower's."""
    problem = problem_of(substation(seed), taps=[0, 1])
    plans = []
    for choice in product(*problem.branches.variants):
        empty = problem.nothing_bought(variant := np.array([choice]))
        owned = problem.owned_for(variant, empty.owned)
        plans.append(Solution(problem, Decisions(variant, owned, empty.output)))
    return problem, plans, [x for x in plans if x.valid]


@pytest.mark.parametrize("seed", range(2))
def test_no_box_and_no_cut_loses_a_valid_plan(seed):
    problem, plans, valid = every_plan(seed)
    assert 0 < len(valid) < len(plans) and np.ptp(problem.variants.gain) > 0
    assert {x.kind for plan in plans for x in plan.violations} >= {"undervoltage", "overvoltage"}
    reach = Reach(problem)
    for s in range(len(problem.states)):
        boxes = Boxes(reach, reach.fixed_tree, s)
        for plan in valid:
            fed = plan.flow.via[s] != NONE
            k, power = plan.flow.variant[s, fed], plan.flow.power[s, fed]
            assert boxes.usable[k].all()
            for (low, high), x in (
                (boxes.w, plan.flow.w[s]),
                (boxes.power[:, k, 0], power.real),
                (boxes.power[:, k, 1], power.imag),
            ):
                assert (low - 1e-7 <= x).all() and (x <= high + 1e-7).all()
    tree = FixedTreeModel(reach, EXACT, Clock(60))
    assert sum(tree.cut_at(plan, also_near=True) for plan in plans[::9]) > 5
    tree.model.invest.overspend[0].set_value(0)
    for plan in valid:
        set_decisions(tree.model, problem, plan.decisions)
        assert min(row.uslack() for row in tree.model.cuts.values()) > -1e-6


@pytest.mark.parametrize("seed", range(2))
def test_bounds_with_taps_and_parallel_transformers(seed):
    problem, _, valid = every_plan(seed)
    optimum = min(x.cost for x in valid)
    assert max(bounds_by(Proof.on_fixed_tree, problem)) == pytest.approx(optimum, rel=1e-6)
    assert 0 < max(bounds_by(Proof.by_spending, problem)) <= optimum * (1 + 1e-6)


def test_curtailment_on_a_fixed_tree_is_bounded_from_below():
    net = random_study("overvoltage", 1).planning_net()
    plan = ppl.plan_expansion(net, curtailment_cost_per_mwh=10)
    assert plan.costs["curtailment"] > 0
    problem = problem_of(net, {"curtailment_cost_per_mwh": 10}, curtail=True)
    bound = max(bounds_by(Proof.on_fixed_tree, problem))
    assert 0.8 * plan.total_cost < bound <= plan.total_cost * (1 + 1e-6)


def test_a_fixed_tree_that_nothing_mends_has_an_infinite_bound():
    study = Study(feeder([0, 1], [1.0, 1.0], [9.0, 9.0]), [0, 1])
    assert least_cost(study) == np.inf
    assert bounds_by(Proof.on_fixed_tree, problem_of(study.planning_net())) == [np.inf]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", ["switching", "switching with PV", "overload", "overvoltage"])
def test_what_must_be_spent_is_more_than_nothing_and_no_more_than_the_optimum(kind, seed):
    study, optimum = solved(kind, seed)
    bound = max(bounds_by(Proof.by_spending, problem_of(study.planning_net())))
    assert 0 < bound <= optimum * (1 + 1e-6)


def ring(load_mw, growth):
    """Two short feeders with a tie. Each first line carries 4.8 MVA."""
    net = feeder([0, 1, 0, 3], [1.0, 0.5, 2.0, 0.5], np.multiply([1.0, 1.0, 0.2, 0.2], load_mw))
    tie = pp.create_line(net, 2, 4, 0.5, "thin")
    pp.create_switches(net, [1, 3, 2], [1, 3, tie], "l", closed=[True, True, False])
    return Study(net, [0, 2], growth=growth)


def test_capacity_that_no_switching_spares_is_found_in_its_stage():
    study = ring(3.0, [1.0, 1.45])
    optimum, problem = least_cost(study), problem_of(study.planning_net())
    first, second = (
        max(DearestFirst(CapacityModel(Reach(problem), t, EXACT, Clock(60))).bounds())
        for t in problem.stages
    )
    assert first == 0, "moving the open point will do"
    # 10.9 MVA must leave the source. The medium cable would do if a load could be fed both ways.
    assert second == pytest.approx(optimum * PRICES["medium"] / PRICES["thick"])
    assert second < max(bounds_by(Proof.by_spending, problem)) <= optimum


def test_nothing_need_be_spent_where_switching_will_do():
    study = ring(3.0, [1.0])
    assert least_cost(study) == 0
    assert max(bounds_by(Proof.by_spending, problem_of(study.planning_net()))) == 0


def test_branching_on_the_purchases_of_all_stages_lifts_the_lp_to_no_more_than_the_optimum():
    study, optimum = solved("timing", 1)
    problem = problem_of(study.planning_net())
    whole = WholeModel(Reach(problem), problem.stages, EXACT, Clock(60))
    bounds = list(DearestFirst(whole).bounds())
    assert bounds[0] < bounds[-1] <= optimum * (1 + 1e-6)


@pytest.mark.parametrize(
    ("gap", "cost", "bound", "stalls_at"),
    [
        (1e-4, lambda t: 1000 - t / 2000, lambda t: 990, 12),
        (1e-4, lambda t: 1000, lambda t: None, 12),
        (1e-4, lambda t: 1000, lambda t: 900 + 10 * min(t, 6), 18),
        (1e-4, lambda t: 1000, lambda t: 900 + t, None),
        (1e-4, lambda t: 1000 - t / 10, lambda t: 0, None),
        (0.0095, lambda t: 1000, lambda t: 990 + t / 100, None),
    ],
    ids=["gains too little", "no bound", "stops", "closing", "cheaper", "slow but within reach"],
)
def test_a_run_has_stalled_only_when_it_is_getting_nowhere(gap, cost, bound, stalls_at):
    run, stalled = Pace(Options(gap=gap), 60), []
    for t in range(45):
        run.note(t, cost(t), bound(t))
        stalled += [t] * run.has_stalled(t)
    assert next(iter(stalled), None) == stalls_at


def test_a_gain_that_is_small_beside_the_gap_buys_no_more_steps():
    run = Pace(Options(), 60)
    for t, cost in enumerate([1000.0, 999.99, 999.98]):
        run.note(t, cost, 990.0)
    assert run.idle_steps == 2
    run.note(3, 999.0, 990.0)
    assert run.idle_steps == 0


def test_a_stalled_run_ends_by_itself_and_says_so(monkeypatch):
    for name, value in ("_WHILE_S", 1.0), ("_OF_LIMIT", 0.0):
        monkeypatch.setattr(pace, name, value)
    monkeypatch.setattr("pp_planning.radial.search.search.MOST_PATIENCE", 1)
    plan = ppl.plan_expansion(ppl.networks.expansion14(), time_limit_s=300)
    assert plan.validation.ok and plan.status == "feasible" and plan.runtime_s < 150
    assert any(note.startswith("The run ended before its time limit") for note in plan.notes)


def test_a_proved_plan_has_no_such_note():
    plan = ppl.plan_expansion(random_study("overload", 1).planning_net())
    assert plan.status == "optimal" and not any("ended before" in note for note in plan.notes)
