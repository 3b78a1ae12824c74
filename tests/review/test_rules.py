"""Projects, switching, routes and the planner's rules, against enumeration."""

import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_planning as ppl

from ..expansion.feeders import PRICES
from .small_ring import least_cost, plain_net, study

GROWTH = 1.5, 1.9


@pytest.mark.parametrize(
    ("project_cost", "switching_cost", "method"),
    [(1e6, 0, "auto"), (4e4, 1e5, "auto"), (1e3, 1e6, "milp")],
)
def test_projects_and_switching_are_part_of_what_is_minimised(project_cost, switching_cost, method):
    seed, growth = 0, (0.9, 1.5)
    prices = {"project_cost": project_cost, "switching_cost": switching_cost}
    plan = ppl.plan_expansion(study(seed, growth), method=method, **prices)
    assert plan.total_cost == pytest.approx(least_cost(seed, growth, **prices))
    assert plan.status == "optimal"
    free = least_cost(seed, growth)
    assert plan.costs["investment"] > free + 1
    moves = (plan.switching.action == "open").sum()
    others = project_cost * len(plan.projects) + switching_cost * moves
    assert plan.spending.total.sum() == pytest.approx(plan.investments.cost.sum() + others)


RULES = {
    "route": (lambda x: ppl.create_route(x, "far", [0, 2]), lambda x: x[0] == x[2]),
    "option": (
        lambda x: ppl.require_purchase(x, "line", 2, "thick", by_year=2030),
        lambda x: x[2] == ("thick", 0),
    ),
    "any option": (lambda x: ppl.require_purchase(x, "line", 2), lambda x: x[2][0]),
    "not yet": (
        lambda x: ppl.forbid_purchase(x, "line", 0, before_year=2031),
        lambda x: x[0][1] > 0,
    ),
    "no such type": (
        lambda x: ppl.forbid_purchase(x, "line", [0, 1], "medium"),
        lambda x: "medium" not in (x[0][0], x[1][0]),
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_the_cheapest_plan_that_keeps_a_rule(name):
    (add, allowed), net = RULES[name], study(1, GROWTH)
    add(net)
    plan, right = ppl.plan_expansion(net), least_cost(1, GROWTH, allowed=allowed)
    assert right > least_cost(1, GROWTH) + 1
    assert plan.total_cost == pytest.approx(right) and plan.lower_bound <= right + 1e-3
    reasons = plan.investments.set_index("index").reason
    assert reasons.get(2, "").startswith("required") == ("option" in name)


@pytest.fixture(scope="module")
def free():
    return ppl.plan_expansion(study(1, GROWTH))


def test_a_project_is_overruled_and_the_rule_survives_a_workbook(free, tmp_path):
    net, first = study(1, (0.5, 1.9)), free.investments[free.investments.project == 1]
    ppl.forbid_purchase(net, free, 1, "medium")
    net = ppl.load_study(ppl.save_study(net, tmp_path / "study.xlsx"))
    bought = ppl.plan_expansion(net).investments
    assert "medium" in set(first.option)
    assert set(bought.option[bought["index"].isin(first["index"])]) == {"thick"}


def test_a_required_project_stays_without_any_growth_and_leaves_no_rule_behind(free):
    ppl.require_purchase(net := study(1, (1, 1)), free, list(free.projects.project))
    plan, columns = ppl.plan_expansion(net), ["stage", "index", "option"]
    assert plan.investments[columns].equals(free.investments[columns])
    plan.apply(net)
    assert ppl.plan_expansion(net).investments.empty


def test_renewal_by_age_replaces_what_is_due():
    net = study(0, (1, 1))
    ppl.create_line_option(net, "cables", "medium", 1.0, parallel=True)
    ppl.require_purchase(net, "line", [0, 1, 2], by_year=[2020, 2031, 2060])
    plan = ppl.plan_expansion(net)
    bought = plan.investments[["stage", "index", "action"]].to_numpy().tolist()
    assert bought == [[2030, 0, "replace"], [2031, 1, "replace"]]
    assert "after the last stage, and so not in this plan: line 2" in str(plan.notes)


@pytest.mark.parametrize(
    ("rules", "budget", "words"),
    [
        ([("require", 0, None, 2030), ("forbid", 0, None, 2031)], None, "line 0.*forbidden"),
        ([("require", 0, "thick", None), ("require", 0, "medium", None)], None, "another option"),
        ([("require", 1, None, None), ("forbid", 2, None, None)], None, "for line 2, in route"),
        ([("require", 0, "thick", 2030)], 1e5, "line 0 by 2030 costs at least .* 100,000"),
        ([("require", 0, "thik", None)], None, "'thik' is not on offer.*medium, thick"),
        ([("require", 3, None, None)], None, "line 3.*needs a catalogue"),
    ],
)
def test_a_contradiction_is_named_before_any_search(rules, budget, words, monkeypatch):
    monkeypatch.setattr("pp_planning.radial.rounds.optimise", None)
    ppl.create_route(net := study(0, (1, 1)), "far", [1, 2])
    for rule, *arguments in rules:
        getattr(ppl, f"{rule}_purchase")(net, "line", *arguments)
    with pytest.raises(ppl.PlanningError, match=words):
        ppl.plan_expansion(net, budget=budget)


def test_a_required_tie_is_built_open_and_its_switchgear_is_in_the_bill():
    net = study(0, (0.5,))
    ppl.create_line_option(net, "new", "thick", PRICES["thick"], switch_cost=4e3, bay_cost=25e3)
    tie = ppl.create_candidate_line(net, 0, 2, 9.0, "new")
    pp.create_switches(net, [0, 2], [tie] * 2, "l", closed=False)
    ppl.require_purchase(net, "line", tie)
    plan = ppl.plan_expansion(net)
    bill = plan.bill_of_quantities.set_index("element")
    assert bill.cost.to_dict() == {"bay": 25e3, "line": 9 * PRICES["thick"], "switch": 4e3}
    assert plan.investments.cost.sum() == bill.cost.sum()
    assert plan.switching[["line", "action"]].to_numpy().tolist() == [[tie, "build open"]]
    assert plan.to_net().switch.closed.tolist() == [*plain_net(0).switch.closed, False, False]


def test_allow_reinforcement_prices_the_work_and_joins_sections_at_plain_joints():
    net = pn.simple_mv_open_ring_net()
    net.load = net.load[net.load.bus != 3]
    ppl.set_settings(net, switching_cost=7.0)
    net.switch = net.switch[net.switch.bus != 3]
    ppl.allow_reinforcement(net)
    assert net.line.ppl_route.dropna().index.tolist() == [1, 2]
    assert net.ppl_settings["project_cost"] > 0 and net.ppl_settings["switching_cost"] == 7
    assert (net.ppl_line_option[["switch_cost", "bay_cost"]] > 0).all(axis=None)
