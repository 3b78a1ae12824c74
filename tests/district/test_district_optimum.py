import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.studies.district.exact import WholeModel
from pp_planning.studies.district.greedy import greedy_assignment, packed_assignment
from pp_planning.studies.district.inputs import DISTRICT_DEFAULTS
from pp_planning.studies.district.neighbourhoods import improve
from pp_planning.studies.district.prices import find_prices
from pp_planning.studies.district.reading import Reading
from pp_planning.studies.district.search import SitingSearch
from tests.district.districts import audit, cheapest_by_enumeration, district, pair

PATIENT = {"time_limit_s": 600}
PLANTS = [("s", 2, 1.5, 0, 1e6), ("t", 1.5, 2, 0.6, 1.3e6), ("l", 4, 3.5, 0.4, 2.1e6)]


def tiny(seed):
    rng = np.random.default_rng(seed)
    consumers = rng.uniform([0, 0, 0.3, 1000, -1500], [1000, 1000, 1.6, 11000, 2200], (5, 5))
    sites = [tuple(x) for x in rng.uniform(0, 1000, (3, 2)).tolist()]
    return district(np.maximum(consumers, 0).tolist(), sites, PLANTS)


def search_of(net, coverage_km):
    problem = Reading(net, DISTRICT_DEFAULTS | {"coverage_km": coverage_km}).district
    return SitingSearch(Clock(600), "highs", 0.0, 0, problem)


def test_costs_match_a_hand_calculation():
    plan = ppl.plan_district(pair())
    assert plan.costs == approx(
        {
            "plants": 1_200_000,
            "electricity_transport": 0.01 * 6570 * (1.0 * 0.3 + 0.5 * 0.5),
            "heat_transport": 6 * (4000 * 0.3 + 2000 * 0.5),
            "cooling_transport": 6 * 500 * 0.3,
        }
    )
    assert list(plan.plants.kind) == ["trigeneration"]
    assert plan.capacity_use.output_mwh[1] == approx(4000 * 1.09 + 2000 * 1.15)
    assert any("not a hydraulic calculation" in note for note in plan.notes)


def test_rates_are_settings_and_a_keyword_wins():
    net = pair()
    ppl.set_settings(net, heat_cost_per_mwh_km=1.0, heat_loss_per_km=5.0)
    plan = ppl.plan_district(net, heat_loss_per_km=0.0)
    assert plan.costs["heat_transport"] == approx(2200)
    assert plan.capacity_use.output_mwh[1] == approx(6000)


def test_a_plant_may_be_filled_exactly():
    net = district([(0, 0, 0.1, 657, 0), (0, 0, 0.2, 1314, 0)], [(0, 0)], [("a", 0.4, 0.3, 0, 5)])
    assert ppl.plan_district(net).capacity_use.use_percent[1] == approx(100)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_that_of_enumeration(seed):
    net, coverage_km = tiny(seed), (0.55, 0.8)[seed % 2]
    best = cheapest_by_enumeration(net, coverage_km)
    method = ("auto", "milp")[seed // 3]
    plan = ppl.plan_district(net, coverage_km, method=method, **PATIENT)
    audit(net, plan, coverage_km, best)
    assert (plan.status, plan.total_cost) == ("optimal", approx(best, abs=0.01))


@pytest.mark.parametrize("seed", range(8, 12))
def test_branching_on_mixes_and_both_relaxations_agree_with_enumeration(seed):
    net = tiny(seed)
    best = cheapest_by_enumeration(net, 0.9)
    search = search_of(net, 0.9)
    WholeModel(search)._branch_on_mixes()
    assert (search.cost, search.bound) == (approx(best), approx(best))
    assert 0.6 * best < find_prices(search.district, search.clock)[0] <= best + 0.01
    fresh = search_of(net, 0.9)
    WholeModel(fresh).plants_first()
    assert 0.6 * best < fresh.bound <= best + 0.01


def test_no_bound_that_the_solver_gives_is_above_the_enumerated_optimum(monkeypatch):
    """A search and a plan both cut a bound down to their cost, so it is caught before that."""
    bounds, raise_bound = [], SitingSearch.raise_bound
    monkeypatch.setattr(
        SitingSearch, "raise_bound", lambda x, y: raise_bound(x, bounds.append(y) or y)
    )
    ppl.plan_district(tiny(3), 0.8, method="milp", **PATIENT)
    assert max(bounds) == approx(cheapest_by_enumeration(tiny(3), 0.8), abs=0.01)


def tight():
    """Two plants of 6,570 MWh hold the heat only as 3 + 3 and 2 + 2 + 2, which greed misses."""
    heat = [3200, 3200, 2150, 2150, 2150]
    consumers = [(10 * (n == 1), 0, 0.01, mwh, 0) for n, mwh in enumerate(heat)]
    return district(consumers, [(0, 0), (10, 0), (9000, 0)], [("a", 1, 1, 0, 10)])


def test_the_search_goes_on_where_the_whole_model_is_too_large(monkeypatch):
    monkeypatch.setattr("pp_planning.studies.district.methods._whole_model", lambda _: None)
    monkeypatch.setattr("pp_planning.studies.district.methods.suits_packings", lambda _: False)
    problem = search_of(tight(), 1.0).district
    assert problem.cost(greedy_assignment(problem)) == np.inf
    plan = ppl.plan_district(tight(), 1.0, method="milp", **PATIENT)
    audit(tight(), plan, 1.0)
    assert sorted(plan.assignments.query("carrier == 'heat'").sgen.value_counts()) == [2, 3]


def test_a_genetic_run_that_meets_no_plan_still_ends_with_one(monkeypatch):
    monkeypatch.setattr("pp_planning.studies.district.methods.evolve", lambda _: None)
    plan = ppl.plan_district(tight(), 1.0, method="genetic", **PATIENT)
    audit(tight(), plan, 1.0)
    assert any("another method" in note for note in plan.notes)


def test_a_search_holds_time_back_only_once_it_has_a_siting_and_heeds_ctrl_c():
    call, search = Clock(1e6), search_of(pair(), None)
    search.clock = call.part(call.remaining_s)
    search.clock.reserve_s = 4e5
    assert search.clock.remaining_s == approx(1e6, rel=1e-3)
    search.offer(greedy_assignment(search.district))
    assert (search.clock.remaining_s, call.remaining_s) == approx((6e5, 1e6), rel=1e-3)
    call._interrupted = True
    assert search.over


def test_another_solver_finds_the_same_optimum():
    pytest.importorskip("pyscipopt")
    plan = ppl.plan_district(tiny(1), 0.8, solver="scip", **PATIENT)
    assert plan.status == "optimal"
    assert plan.total_cost == approx(cheapest_by_enumeration(tiny(1), 0.8))


@pytest.mark.parametrize(
    ("coverage_km", "millions", "left_out"),
    [(0.2, 12.7702, 15), (0.3, 26.0131, 8), (0.6, 37.7003, 1)],
)
def test_district20_meets_the_reference(coverage_km, millions, left_out):
    net = ppl.networks.district20()
    plan = ppl.plan_district(net, coverage_km, **PATIENT)
    audit(net, plan, coverage_km)
    assert (plan.status, round(plan.total_cost / 1e6, 4)) == ("optimal", millions)
    assert len(plan.out_of_reach) == left_out
    assert plan.notes[0].startswith("LEFT OUT")


def test_the_genetic_algorithm_repeats_and_keeps_cooling_with_electricity():
    net = ppl.networks.district20()
    first, second = (ppl.plan_district(net, 1.2, method="genetic", seed=3, **PATIENT) for _ in "ab")
    audit(net, first, 1.2, optimum=38_332_997)
    pd.testing.assert_frame_equal(first.assignments, second.assignments)
    sites = first.assignments.pivot(index="load", columns="carrier", values="sgen")
    assert sites.cooling.equals(sites.electricity)
    assert first.status == "feasible"
    assert 38_332_997 <= first.total_cost < 1.25 * 38_332_997


def test_a_larger_district_comes_within_the_gap_asked_for():
    net = ppl.networks.random_district(60, 24, seed=2)
    plan = ppl.plan_district(net, 0.9, gap=0.04, **PATIENT)
    audit(net, plan, 0.9)
    assert plan.gap <= 0.04


def test_packings_and_parts_improve_on_the_greedy_plan():
    search = search_of(ppl.networks.random_district(50, 24, seed=1), 1.2)
    search.offer(greedy_assignment(search.district))
    greedy = search.cost
    _, prices = find_prices(search.district, search.clock)
    assert search.district.cost(packed_assignment(search.district, prices, search.clock)) < greedy
    search.bound = 0.99 * greedy
    improve(search, prices)
    assert search.cost <= 0.99 * greedy


def test_an_interrupt_returns_the_best_so_far():
    def stop(progress):
        raise KeyboardInterrupt

    net = ppl.networks.district20()
    plan = ppl.plan_district(net, progress=stop, **PATIENT)
    audit(net, plan)
    assert plan.status == "feasible" and "interrupted" in plan.notes[-1]


def test_random_districts_repeat_and_keep_the_published_ranges():
    net, again = (ppl.networks.random_district(30, 12, 5) for _ in "ab")
    assert net.load.equals(again.load)
    assert (len(net.load), len(net.sgen)) == (30, 12)
    mwh = 6570 * net.load.p_mw
    assert mwh.between(5000, 35000).all()
    assert (net.load.ppl_heat_mwh / mwh).between(0.3, 1.5).all()
    assert (net.load.ppl_cooling_mwh / mwh).between(0.05, 0.3).all()
