"""Meshed nets, against published optima, enumeration and plain pandapower."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.contingency import run_contingency

import pp_planning as ppl

from ..expansion.enumeration import holds_limits
from ..expansion.feeders import PRICES, Study, feeder

UPGRADABLE = [0, 1, 3]


def ring(seed, scaling=1.0):
    """Lines 0 to 3 run from the source through three loads and back."""
    rng = np.random.default_rng(seed)
    net = feeder([0, 1, 2], rng.uniform(1, 3, 3), rng.uniform(1.2, 2.0, 3))
    pp.create_line(net, 3, 0, rng.uniform(1, 3), "thin")
    net.load["scaling"] = scaling
    return net


def is_secure(net, outages):
    for line in [None, *outages]:
        net.line["in_service"] = net.line.index != line
        if not holds_limits(net):
            return False
    return True


@cache
def least_spending(seed, scaling, n_minus_1):
    net = ring(seed, scaling)
    km = net.line.length_km[UPGRADABLE]
    plans = {x: km @ [PRICES.get(y, 0) for y in x] for x in product(["thin", *PRICES], repeat=3)}
    for types in sorted(plans, key=plans.get):
        for line, name in zip(UPGRADABLE, types, strict=True):
            pp.change_std_type(net, line, name)
        if is_secure(net, [0, 3, 1, 2] * n_minus_1):
            return plans[types]
    raise AssertionError


def study(seed, growth):
    return Study(ring(seed), UPGRADABLE, growth=growth).planning_net()


@pytest.mark.parametrize(
    ("redispatch", "n_minus_1", "cost"),
    [(True, False, 110), (False, False, 200), (True, True, 180)],
)
def test_the_published_optima_of_garvers_system(redispatch, n_minus_1, cost):
    plan = ppl.plan_expansion(ppl.networks.garver(redispatch), physics="dc", n_minus_1=n_minus_1)
    assert plan.total_cost == pytest.approx(cost) and plan.status == "optimal"
    pp.rundcpp(net := plan.to_net())
    assert net.res_line.loading_percent.max() < 100.001 and net.res_ext_grid.p_mw[0] < 150.001


@pytest.mark.parametrize(
    ("seed", "scaling", "n_minus_1"), [(0, 2.0, False), (1, 1.1, True), (2, 1.2, True)]
)
def test_the_cheapest_plan_under_ac(seed, scaling, n_minus_1):
    plan = ppl.plan_expansion(net := study(seed, [scaling]), radial=False, n_minus_1=n_minus_1)
    assert plan.investments.cost.sum() == pytest.approx(least_spending(seed, scaling, n_minus_1))
    assert len(plan.investments) and plan.investments.reason.str.contains("loaded|pu").all()
    plan.apply(net)
    assert ppl.validate(net, n_minus_1=n_minus_1).ok


def test_stages_scenarios_rules_and_the_report(tmp_path):
    ppl.create_scenario(net := study(0, [1.0, 1.0]), "flat", 0.5)
    ppl.create_scenario(net, "more", 0.5, {2031: 2.0})
    plan = ppl.plan_expansion(net, radial=False)
    assert set(zip(plan.investments.scenario, plan.investments.stage, strict=True)) == {
        ("more", 2031)
    }
    assert plan.investments.cost.sum() == pytest.approx(least_spending(0, 2.0, False))
    assert ppl.load_plan(plan.save(tmp_path)).total_cost == pytest.approx(plan.total_cost)
    ppl.require_purchase(net, "line", 1, "thick", by_year=2030)
    first = ppl.plan_expansion(net, radial=False).investments.iloc[0]
    assert (first.stage, first["index"], first.reason[:8]) == (2030, 1, "required")


@pytest.mark.parametrize("steps", [4, 300])
def test_a_plan_holds_in_every_step(steps):
    net, shape = study(0, [1.0]), np.linspace(0.2, 2.0, steps)[:, None]
    profiles = {
        ("load", x): pd.DataFrame(shape * net.load[x].to_numpy()) for x in ("p_mw", "q_mvar")
    }
    plan = ppl.plan_expansion(net, radial=False, profiles=profiles, price_per_mwh=1e-6)
    assert plan.investments.cost.sum() == pytest.approx(least_spending(0, 2.0, False))
    assert len(plan.validation.steps) == steps
    mwh = 8760 * plan.validation.steps.import_mw.mean()
    assert plan.costs["grid_energy"] == pytest.approx(1e-6 * mwh / 0.06)


def test_curtailment_and_a_shunt_take_the_place_of_digging(tmp_path):
    net = Study(ring(0), levels=[(10, 0.1, 1, 0), (10, 1.2, 0, 0)]).planning_net()
    pp.create_sgen(net, 2, 12.0)
    ppl.allow_curtailment(net, 0, 50.0)
    ppl.create_shunt_option(net, "banks", -2.0, 1e4)
    ppl.create_candidate_shunt(net, 2, "banks")
    pp.runpp(before := ring(0, 1.2), numba=False)
    plan = ppl.plan_expansion(net, radial=False, min_vm_pu=before.res_bus.vm_pu.min() + 0.001)
    assert list(plan.investments.element) == ["shunt"]
    pp.runpp(sunny := plan.to_net(level="level 0"), numba=False)
    assert sunny.res_line.loading_percent.max() == pytest.approx(100, abs=0.1)
    assert ppl.evaluate_plan(net, plan).total_cost == pytest.approx(plan.total_cost, rel=0.01)


def test_outages_agree_with_pandapowers_contingency_analysis():
    net = pn.case14()
    net.gen = net.gen.drop(columns=["min_q_mvar", "max_q_mvar"])
    net.ext_grid = net.ext_grid.drop(columns=net.ext_grid.filter(regex="^m.._[pq]_"))
    table = ppl.check_outages(net, min_vm_pu=0.5, max_vm_pu=1.5).outages
    assert len(table) == len(net.line) + len(net.trafo) and not table.close.any()
    for x in table.iloc[::3].itertuples():
        found = run_contingency(copy.deepcopy(net), {x.element: {"index": [x.index]}}, numba=False)
        most = max(np.nanmax(found[y]["max_loading_percent"]) for y in ("line", "trafo"))
        assert x.max_loading_percent == pytest.approx(most, rel=1e-5)


def test_a_radial_feeder_below_a_mesh_is_restored_by_its_tie():
    net = pn.simple_mv_open_ring_net()
    far = pp.create_buses(net, 2, 110.0)
    pp.create_lines(net, [0, far[0], far[1]], [*far, 0], 20.0, "149-AL1/24-ST1A 110.0")
    spur = pp.create_line(
        net, far[0], site := pp.create_bus(net, 110.0), 5.0, "149-AL1/24-ST1A 110.0"
    )
    pp.create_sgen(net, site, 30.0)
    table = ppl.check_outages(net, "line").outages.set_index("index")
    assert table.close[0] == [["line", 3]] and not table.close[6] and table.status[6] == "restored"
    assert (table.status[spur], table.no_route_mw[spur]) == ("no_route", 30.0)


def test_hosting_capacity_of_a_ring_after_any_fault():
    ppl.set_outage_rule(net := ring(0, 0.5))
    p_mw = ppl.hosting_capacity(net, 2).p_mw[2]
    pp.create_sgen(net, 2, p_mw * 0.995)
    assert is_secure(net, range(4))
    net.sgen["p_mw"] = p_mw * 1.01
    assert not is_secure(net, range(4))


def test_doing_nothing_is_judged_and_no_plan_names_the_outage():
    net = Study(ring(1, 1.3), [1]).planning_net()
    nothing = ppl.evaluate_plan(net, radial=False, n_minus_1=True)
    assert set(nothing.validation.violations.kind) == {"outage_limits"}
    for physics in "ac", "dc":
        with pytest.raises(ppl.InfeasibleError, match=r"line \d is loaded 1.* outage of line [03]"):
            ppl.plan_expansion(net, radial=False, n_minus_1=True, physics=physics)


def test_what_does_not_go_together_is_named():
    with pytest.raises(ppl.InfeasibleError, match="radial=False"):
        ppl.plan_expansion(net := study(0, [1.0]))
    with pytest.raises(ppl.InputError, match="'dc' goes with radial=False"):
        ppl.plan_expansion(net, physics="dc")
    ppl.allow_flexible_load(net, 0, 0.1, 10, 100)
    with pytest.raises(ppl.InputError, match="cannot take flexible load"):
        ppl.plan_expansion(net, radial=False)
