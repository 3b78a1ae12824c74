"""One plan for several futures, against enumeration."""

from collections import defaultdict

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl

from ..expansion.enumeration import annuity
from ..expansion.feeders import INTEREST, LIFETIME, PRICES, Study, feeder
from .small_ring import least_cost, least_switching, price, purchases, study, types_at

FUTURES = {"low": (0.6, 1.0), "middle": (0.3, 1.25), "high": (0.1, 1.74)}
"""Each one's probability, and its load in the second stage over that in the first."""
FIRST = 1.15


def with_futures(seed):
    net = study(seed, (FIRST, FIRST))
    for name, (probability, factor) in FUTURES.items():
        ppl.create_scenario(net, name, probability, load_scaling={2031: factor})
    return net


def costs_by_first_purchases(seed):
    """For each choice in the first stage, the least cost of each future."""
    found = defaultdict(lambda: np.full(len(FUTURES), np.inf))
    for plan in purchases(2):
        cost, least = price(seed, plan), found[types_at(plan, 0)]
        for n, (_, factor) in enumerate(FUTURES.values()):
            if cost < least[n]:
                least[n] = min(
                    least[n], cost + least_switching(seed, plan, (FIRST, FIRST * factor))
                )
    return np.array([x for x in found.values() if np.isfinite(x).all()]), np.min(
        [*found.values()], 0
    )


@pytest.fixture(scope="module")
def plan():
    return ppl.plan_expansion(with_futures(0))


def test_the_least_expected_cost_and_each_regret(plan):
    costs, alone = costs_by_first_purchases(0)
    best = costs[(costs @ [x for x, _ in FUTURES.values()]).argmin()]
    assert plan.scenarios.cost.tolist() == pytest.approx(best)
    assert plan.scenarios.cost_with_foresight.tolist() == pytest.approx(alone)
    assert plan.scenarios.regret.max() > 1e3 and plan.status == "optimal"
    assert plan.saving_over_mean >= 0 and plan.saving_over_highest > 0


def test_the_least_largest_regret(plan):
    costs, alone = costs_by_first_purchases(0)
    careful = ppl.plan_expansion(with_futures(0), risk="regret")
    assert careful.scenarios.regret.max() == pytest.approx((costs - alone).max(axis=1).min())
    assert careful.total_cost > plan.total_cost + 1


def test_one_scenario_gives_the_plan_without_any():
    ppl.create_scenario(net := study(1, (1.5, 1.5)), "only", 1, {2031: 1.9 / 1.5})
    plan = ppl.plan_expansion(net)
    assert plan.total_cost == pytest.approx(least_cost(1, (1.5, 1.9)))
    assert plan.investments.scenario.isna().all()


def test_purchases_are_shared_until_the_year_given():
    plan = ppl.plan_expansion(with_futures(0), common_until=2031)
    assert plan.total_cost == pytest.approx(least_cost(0, (FIRST, FIRST * 1.74)))
    assert plan.investments.scenario.isna().all()


def test_a_saved_plan_has_each_scenarios_nets_and_applies_what_is_shared(plan, tmp_path):
    again, net = ppl.load_plan(plan.save(tmp_path)), with_futures(0)
    assert repr(again) == repr(plan) and "Build now, in any case" in (
        tmp_path / "report.html"
    ).read_text("utf-8")
    for name, (_, factor) in FUTURES.items():
        assert again.to_net(2031, scenario=name).load.scaling[0] == pytest.approx(FIRST * factor)
    again.apply(net)
    shared = plan.investments[plan.investments.scenario.isna()]
    assert net.line.std_type[net.line.std_type != "thin"].tolist() == shared.option.tolist()
    assert "high" in set(ppl.validate(net).violations.scenario) and ppl.validate(net, stage=2030).ok
    again.apply(net, scenario="high")
    assert ppl.validate(net, scenario="high").ok and "ppl_set_point" not in net
    assert ppl.evaluate_plan(with_futures(0), plan).total_cost == pytest.approx(plan.total_cost)


def test_a_curve_and_a_customer_go_by_scenario_also_from_a_workbook(tmp_path):
    net = Study(feeder([0, 0], [1.0, 2.0], [2.0, 6.0]), [0, 1], growth=[1, 1, 1]).planning_net()
    ppl.create_growth_curve(net, "cars", [2030, 2032], [1.0, 1.2])
    ppl.set_growth_curve(net, "load", 0, "cars")
    ppl.set_first_year(net, "load", 1, 2032)
    ppl.create_scenario(
        net, "cars", 0.5, growth_curves={"cars": {2031: 1.1, 2032: 3}}, without={"load": 1}
    )
    ppl.create_scenario(net, "factory", 0.5)
    plan = ppl.plan_expansion(ppl.load_study(ppl.save_study(net, tmp_path / "study.xlsx")))
    bought = plan.investments[["scenario", "stage", "index"]].to_numpy().tolist()
    assert bought == [["cars", 2032, 0], ["factory", 2032, 1]]
    assert plan.settings["common_until"] == 2031


@pytest.mark.parametrize(
    ("probability", "scaling", "keywords", "words"),
    [
        (0.9, 1, {}, "must add up to 1, not to 0.9"),
        (1, {2050: 2}, {}, "no stage in 2050"),
        (1, 1, {"common_until": 2029}, "common_until.*not 2029"),
    ],
)
def test_wrong_scenarios_are_named(probability, scaling, keywords, words):
    ppl.create_scenario(net := study(0, (1, 1)), "a", probability, scaling)
    with pytest.raises(ppl.InputError, match=words):
        ppl.plan_expansion(net, **keywords)


def with_chargers(growth, levels):
    """The line carries 4.85 MVA, and the load is 5 MW at its peak."""
    net = feeder([0], [1.0], [5.0])
    net.load["q_mvar"] = 0.0
    planning = Study(net, [0], growth=growth, levels=levels).planning_net()
    ppl.allow_flexible_load(planning, 0, share=0.1, hours=100, cost_per_mwh=200)
    return planning


def test_a_contract_lets_a_purchase_wait_until_the_future_is_known():
    net = with_chargers([1, 1], [(50, 1, 1, 0), (8710, 0.6, 1, 0)])
    ppl.create_scenario(net, "less", 0.5, {2031: 0.8})
    ppl.create_scenario(net, "more", 0.5, {2031: 1.5})
    plan = ppl.plan_expansion(net)
    assert plan.investments[["scenario", "stage"]].to_numpy().tolist() == [["more", 2031]]
    pp.runpp(first := plan.to_net(2030, "level 0"), numba=False)
    assert first.res_line.loading_percent[0] == pytest.approx(100, abs=0.01)
    cable = annuity(PRICES["medium"], LIFETIME, INTEREST) / INTEREST / (1 + INTEREST) ** 2
    contract = 200 * 50 * (5 - first.load.p_mw[0]) / (1 + INTEREST)
    assert plan.total_cost == pytest.approx(contract + cable / 2)


@pytest.mark.parametrize(("peak_steps", "is_enough"), [(2, True), (3, False)])
def test_a_contract_holds_only_for_its_hours(peak_steps, is_enough):
    net, p_mw = with_chargers([1], []), np.linspace(1, 4, 200)  # A step lasts 43.8 h.
    p_mw[:peak_steps] = 4.9
    plan = ppl.plan_expansion(net, profiles={("load", "p_mw"): pd.DataFrame({0: p_mw})})
    assert plan.investments.empty == is_enough
