"""Given plans, comparisons and connection requests, against plain pandapower."""

import copy
from itertools import product

import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli import app

from ..expansion.enumeration import holds_limits
from ..expansion.feeders import PRICES, Study, feeder
from .small_ring import holds, least_cost, plain_net, price, study

GROWTH = 1.5, 1.9
THEIRS = pd.DataFrame({"stage": [2031], "element": "line", "index": 2, "option": "thick"})


@pytest.fixture(scope="module")
def ours():
    return ppl.plan_expansion(study(1, GROWTH), project_cost=1e4)


@pytest.fixture(scope="module")
def theirs():
    return ppl.evaluate_plan(study(1, GROWTH), THEIRS, project_cost=1e4)


def test_a_plan_that_breaks_a_limit_has_a_price(theirs):
    assert theirs.total_cost == pytest.approx(price(1, [(None, 2), (None, 2), ("thick", 1)], 1e4))
    net = copy.deepcopy(plain_net(1))
    net.load["scaling"] = GROWTH[1]
    pp.change_std_type(net, 2, "thick")
    assert not holds_limits(net) and theirs.status == "invalid"
    assert theirs.validation.summary.min_vm_pu.iloc[-1] == pytest.approx(net.res_bus.vm_pu.min())


def test_doing_nothing_fails_from_the_year_in_which_pandapower_says_so():
    growth = 0.5, 1.0, 1.9, 12.0
    plan = ppl.evaluate_plan(study(1, growth))
    failing = {2030 + t for t, x in enumerate(growth) if not holds(1, (None,) * 3, 5, x)}
    assert set(plan.broken_limits.stage) == failing and 2030 not in failing
    assert plan.total_cost == 0 and not plan.validation.converged


def test_a_plan_costs_the_same_again_and_fails_under_more_growth(ours):
    for given in [ours], [ours.investments, ours.switching]:
        again = ppl.evaluate_plan(study(1, GROWTH), *given, project_cost=1e4)
        assert again.validation.ok and again.total_cost == pytest.approx(ours.total_cost)
    assert ours.total_cost == pytest.approx(least_cost(1, GROWTH, 1e4))
    more = ppl.evaluate_plan(study(1, (1.5, 2.6)), ours, budget=1.0)
    assert set(more.validation.violations.kind) >= {"undervoltage", "budget"}


def test_a_secure_plan_with_a_second_cable_and_curtailment_is_judged_alike():
    net = study(0, (1.5,))
    pp.create_sgen(net, 5, 9.0)
    ppl.allow_curtailment(net, 0, 1.0)
    ppl.create_line_option(net, "cables", "thick", 1000.0, parallel=True)
    ppl.set_outage_rule(net, min_vm_pu=0.88, max_vm_pu=1.1, max_unrestored_mw=9)
    plan = ppl.plan_expansion(net, switchable="all")
    assert plan.investments.action.str.startswith("beside").any() and len(plan.curtailment)
    again = ppl.evaluate_plan(net, plan, switchable="all")
    assert again.validation.ok and again.total_cost == pytest.approx(plan.total_cost, rel=1e-3)
    nothing = ppl.evaluate_plan(net, switchable="all", curtail=False)
    assert "outage_limits" in set(nothing.validation.violations.kind)


def test_a_switching_that_makes_a_loop_is_shown_as_one():
    closing = pd.DataFrame({"stage": [2030], "line": 5, "action": "close"})
    plan = ppl.evaluate_plan(study(1, (1,)), None, closing)
    assert list(plan.validation.violations.kind) == ["loop"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"stage": 2040}, r"stages \[2030, 2031\], not 2040"),
        ({"index": 99}, "no such line"),
        ({"option": "gold"}, "'gold' is not on offer"),
        ({"element": "bus"}, "must be one of"),
    ],
)
def test_a_wrong_purchase_is_named(change, words):
    with pytest.raises(ppl.InputError, match=words):
        ppl.evaluate_plan(study(1, GROWTH), THEIRS.assign(**change))


def test_plans_side_by_side(ours, theirs):
    found = ppl.compare_plans({"ours": ours, "theirs": theirs})
    assert found.summary.valid.to_dict() == {"ours": True, "theirs": False}
    thick = PRICES["thick"] * plain_net(1).line.length_km[2]
    assert found.summary.loc["theirs", ["spent_2030", "spent_2031"]].tolist() == [0, thick + 1e4]
    losses_mwh = 8760 * theirs.to_net().res_line.pl_mw.sum()
    assert found.summary.losses_mwh["theirs"] == pytest.approx(losses_mwh)
    assert found.differences.set_index("index").theirs.dropna().to_dict() == {2: "2031: thick"}
    assert set(found.differences["index"]) == {2, *ours.investments["index"]}


def test_the_commands_evaluate_compare_and_connect(ours, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ppl.save_study(study(1, GROWTH), "study.json")
    ours.save("ours", report=False)
    THEIRS.to_csv("theirs.csv", index=False, sep=";")
    for command, code, words in (
        ("evaluate study.json --purchases theirs.csv --out theirs", 1, "undervoltage|below"),
        ("compare ours Theirs=theirs --out both", 0, "2031: thick"),
        ("connect study.json --p-mw 0.1 --point 4=0.5 --out request", 0, "25000"),
    ):
        result = CliRunner().invoke(app, command.split())
        assert result.exit_code == code and any(x in result.output for x in words.split("|"))
    assert (tmp_path / "both/comparison.html").is_file() and (
        tmp_path / "request/points.csv"
    ).is_file()


def cheapest_for(net, bus, km, p_mw, most_rise):
    """What the line to a new generator and all upgrades cost, in that order."""
    net, best = copy.deepcopy(net), None
    line = pp.create_line(
        net, bus, site := pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05), km, "thin"
    )
    pp.create_sgen(net, site, p_mw)
    for own, *types in product(PRICES, *[["thin", *PRICES]] * 2):
        costs = (
            PRICES[own] * km,
            sum(PRICES.get(x, 0) * y for x, y in zip(types, net.line.length_km, strict=False)),
        )
        if best is None or sum(costs) < sum(best):
            for index, name in zip((line, 0, 1), (own, *types), strict=True):
                pp.change_std_type(net, index, name)
            net.sgen["in_service"] = False
            pp.runpp(net, numba=False)
            before, net.sgen["in_service"] = net.res_bus.vm_pu.copy(), True
            if holds_limits(net) and (net.res_bus.vm_pu - before).max() <= most_rise:
                best = costs
    return best


@pytest.mark.parametrize("most_rise", [None, 0.03])
def test_points_are_ranked_by_their_line_and_the_reinforcement_that_they_add(most_rise):
    net, points = feeder([0, 1], [5.0, 4.0], [0.3, 0.3]), {2: 0.5, 1: 2.0}
    planning = Study(net, [0, 1]).planning_net()
    planning.ppl_stage["sgen_scaling"] = 3.0  # The request does not grow.
    found = ppl.connection_study(planning, 4.0, points, max_voltage_rise=most_rise).points
    right = {bus: cheapest_for(net, bus, km, 4.0, most_rise or 1) for bus, km in points.items()}
    assert list(found.index) == sorted(right, key=lambda x: sum(right[x]))
    for bus, costs in right.items():
        assert (found.connection_cost[bus], found.reinforcement_cost[bus]) == pytest.approx(costs)
