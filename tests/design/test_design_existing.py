"""A design that feeds in at MV, or joins an existing net."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.solvers.linear import Solver
from pp_planning.studies.design.quick_bound import quick_bound
from pp_planning.studies.design.reading import read_problem
from pp_planning.studies.design.relaxation import Relaxation
from pp_planning.studies.design.search import Annealing

from . import joined, tiny
from .test_design_optimum import SETTINGS

HOUSES = pd.DataFrame({"x": [0, 150, 220], "y": [0, 40, -30], "p_kw": [0, 60, 40]})


def spare_capacity(net):
    pass


def full_transformer(net):
    net.load.loc[7, "p_mw"] = 0.22


def full_cable(net):
    full_transformer(net)
    net.line.loc[11, "max_i_ka"] = 0.037


def low_voltage_elsewhere(net):
    """The limit is at an existing bus that is not on the way to the estate."""
    pp.runpp(net, numba=False)
    net.bus["min_vm_pu"] = 0.9
    net.bus.loc[11, "min_vm_pu"] = net.res_bus.vm_pu[11] - 0.0002


def idle_cable(net):
    """A cable without supply runs 5-6-4 and on to 7. Only a line 3-5 leads to it."""
    full_cable(net)
    pp.create_buses(net, 3, 10.0, index=[5, 6, 7])
    for a, b in (6, 5), (6, 4), (4, 7):
        pp.create_line_from_parameters(net, a, b, 0.5, **joined.CABLE)
    ppl.create_candidate_line(net, 3, 5, 0.1, "mv")


def capacitor(net):
    """It takes the reactive power off the full cable, which then has room for the estate."""
    full_cable(net)
    pp.create_shunt(net, 2, -0.2, 0.001)
    net.shunt["vn_kv"] = np.nan  # pandapower's conversion fills this in, and must leave ours alone.


def loads_follow_the_voltage(net):
    """Above 1 pu they draw more: with the estate the cable would carry 38.6 A, and not 38.0 A."""
    full_transformer(net)
    net.line.loc[11, "max_i_ka"] = 0.0383
    net.load.loc[8, ["const_z_p_percent", "const_i_p_percent"]] = 60.0, 40.0
    net.load.loc[7, ["const_z_q_percent", "const_i_q_percent"]] = 30.0, 70.0


def motor_and_others(net):
    """Together they fill the transformer."""
    pp.create_motor(net, 11, 0.04, 0.9)
    pp.create_ward(net, 11, 0.02, 0.0, 0.02, 0.01)
    pp.create_asymmetric_load(net, 11, 0.012, 0.012, 0.012)


def bought_lines(plan):
    lines = plan.to_net().line.loc[plan.investments.query("element == 'line'")["index"]]
    return set(zip(lines.from_bus, lines.to_bus, strict=True))


@pytest.mark.parametrize(
    ("change", "way_in"),
    [
        (spare_capacity, (11, 14)),
        (full_transformer, (2, 4)),
        (full_cable, (3, 4)),
        (low_voltage_elsewhere, (3, 4)),
        (idle_cable, (3, 5)),
        (capacitor, (2, 4)),
        (loads_follow_the_voltage, (3, 4)),
        (motor_and_others, (2, 4)),
    ],
)
def test_auto_proves_the_optimum_of_enumeration(change, way_in):
    change(net := joined.estate())
    optimum, bounds, before = joined.added_cost(net), [], copy.deepcopy(net)
    plan = ppl.plan_design(
        net, gap=0.0, time_limit_s=600, progress=lambda x: bounds.append(x.lower_bound)
    )
    assert (plan.status, plan.total_cost) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert max(filter(None, bounds)) < optimum + 0.01
    assert bought_lines(plan) == {way_in, (14, 15)}
    assert nets_equal(net, before)
    assert plan.network_cost == pytest.approx(optimum - tiny.HOURS * tiny.PRICE * 0.035, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_where_demand_follows_the_voltage(seed):
    """A plan's own bound never exceeds its cost, so it would hide a relaxation that is too high."""
    net, random = joined.estate(), np.random.default_rng(seed)
    net.ext_grid["vm_pu"] = random.uniform(0.95, 1.05)
    for column in net.load.filter(regex="^const_[zi]"):
        net.load.loc[[7, 8, 9], column] = random.uniform(0, 50, 3)
    pp.create_shunts(net, [1, 3], random.uniform(-0.4, 0.2, 2), 0.002)
    problem = read_problem(net, SETTINGS | {"max_vm_pu": 1.1})
    relaxation, optimum = Relaxation(problem, voltages=True), joined.added_cost(net)
    relaxation.touch_design(Annealing(problem, seed).best)
    solver = Solver(relaxation.model, "highs", Clock(600))
    outcome = solver.solve(0.0)
    while relaxation.touch_solution(1e-7):
        outcome = solver.solve(0.0)
    assert quick_bound(problem) < optimum
    # The chord from 0.9 to 1.1 pu understates a load by up to 0.5 %, and so its losses by 1 %.
    slack = optimum - problem.base_cost - outcome.objective
    assert -1e-3 < slack < 0.01 * problem.losses_today


@pytest.mark.filterwarnings("ignore:Controllers are kept")
def test_an_estate_on_an_ieee_feeder():
    """It has capacitors, a regulator, and loads of constant current and impedance."""
    old = ppl.networks.ieee13()
    points = HOUSES.assign(existing_bus=[old.bus.index[old.bus.name == "680"].item(), None, None])
    net = ppl.networks.from_points(points, existing=old, mv_kv=4.16)
    plan = ppl.plan_design(net, gap=0.01, time_limit_s=600, unbalanced=False)
    built = plan.to_net()
    for solved in old, built:
        pp.runpp(solved, numba=False)
    more_mw = [built[x].pl_mw.sum() - old[x].pl_mw.sum() for x in ("res_line", "res_trafo")]
    assert plan.costs["losses"] == pytest.approx(2500 * 100 * sum(more_mw), rel=1e-5)
    assert plan.status == "optimal"
    assert built.shunt.q_mvar.equals(old.shunt.q_mvar)
    assert any("follows the voltage" in note for note in plan.notes)


def test_demand_that_follows_the_voltage_needs_supply_today_and_no_new_generator():
    net = joined.estate()
    net.load["const_i_p_percent"] = 50.0
    pp.create_shunts(net, [2, 4], 0.1)
    with pytest.raises(ppl.InputError, match=r"(?s)shunt.*today, unlike 1\n.*load.*unlike 0, 1$"):
        ppl.plan_design(net)
    net.load.loc[[0, 1], "const_i_p_percent"], net.shunt["in_service"] = 0.0, False
    site = ppl.create_candidate_sgen(net, 2, "sgen")
    with pytest.raises(ppl.InputError, match=f"sgen {site}.*beside loads that depend on voltage"):
        ppl.plan_design(net)


@pytest.fixture(scope="module")
def with_idle_cable():
    idle_cable(net := joined.estate())
    return net, joined.added_cost(net)


@pytest.mark.parametrize("method", ["node", "split", "hybrid1", "hybrid4"])
def test_the_published_methods_join_a_net_too(with_idle_cable, method):
    net, optimum = with_idle_cable
    plan = ppl.plan_design(net, method, time_limit_s=600)
    assert plan.lower_bound < optimum == pytest.approx(plan.total_cost, rel=1e-6)


def test_a_limit_that_is_broken_already_is_named_as_such():
    net = joined.estate()
    net.bus["min_vm_pu"] = 0.9
    net.bus.loc[11, "min_vm_pu"] = 1.0
    with pytest.raises(ppl.InfeasibleError, match=r"with nothing added.*\n.*bus 11 is at 0\.98"):
        ppl.plan_design(net, time_limit_s=600)


def test_an_existing_bottleneck_is_named():
    net = joined.estate()
    net.trafo.loc[[7, 8], "sn_mva"] = 0.1
    with pytest.raises(ppl.InfeasibleError, match="over existing trafo 7, existing trafo 8"):
        ppl.plan_design(net)


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "message"),
    [
        ("switch", 1, "closed", True, r"a loop through (line 1[0-3](, |;)){4}"),
        ("trafo", 8, "tap_pos", 0, "a current circulates between trafo 7, trafo 8"),
        ("switch", 0, "z_ohm", 0.1, "a switch with an impedance"),
        ("load", [0, 1], "in_service", False, "has supply already"),
    ],
)
def test_what_cannot_be_joined_is_named(table, index, column, value, message):
    net = joined.estate()
    net[table].loc[index, column] = value
    with pytest.raises(ppl.InputError, match=message):
        ppl.plan_design(net)


def test_what_a_design_leaves_alone_is_noted_and_kept():
    net = joined.estate()
    tie = ppl.create_candidate_line(net, 1, 3, 0.1, "mv")
    ppl.allow_upgrade(net, "line", 10, "mv")
    net.line.loc[13, "in_service"] = False
    plan = ppl.plan_design(net, gap=0.5, time_limit_s=600)
    notes = "\n".join(plan.notes)
    assert f"has a feed already or is out of service: line {tie}." in notes
    assert "upgrades nothing that exists, though plan_expansion could: line 10." in notes
    assert "illustrative" not in notes
    assert not plan.to_net().line.in_service[13]


def test_feeding_in_at_mv_buys_no_substation_and_says_which_prices_are_ours():
    net = ppl.networks.from_points(HOUSES.assign(substation=[1, 0, 0]), hv_kv=20)
    net.ppl_line_option.loc[net.ppl_line_option.catalogue == "lv", "cost_per_km"] += 500
    plan = ppl.plan_design(net, gap=0.5, time_limit_s=600)
    built = plan.to_net()
    assert set(built.bus.vn_kv) == {20, 0.4}
    assert built.bus.vn_kv[built.ext_grid.bus].item() == 20
    assert plan.costs["substation"] == 0
    assert any("illustrative: 'mv', 'trafo'." in note for note in plan.notes)


def test_an_estate_on_the_cigre_net():
    """Its first transformer is full at this load, so the estate takes the longer way to bus 14."""
    old = pn.create_cigre_network_mv(with_der="pv_wind")
    old.sgen["scaling"] = 0.1
    pp.runpp(old, numba=False)
    old.trafo["max_loading_percent"] = [old.res_trafo.loading_percent[0] + 0.1, 100.0]
    joints = pd.DataFrame({"x": [-100, 1500], "y": [0, 0], "existing_bus": [8, 14]})
    before = copy.deepcopy(old)
    net = ppl.networks.from_points(pd.concat([HOUSES, joints], ignore_index=True), existing=old)
    assert nets_equal(old, before)
    plan = ppl.plan_design(net, gap=0.5, time_limit_s=600)
    assert {bus for ends in bought_lines(plan) for bus in ends} & set(old.bus.index) == {14}
    built = plan.to_net()
    pp.runpp(built, numba=False)
    assert built.switch.closed.equals(old.switch.closed)
    assert built.line.std_type[old.line.index].equals(old.line.std_type)
    more_mw = built.res_ext_grid.p_mw.sum() - old.res_ext_grid.p_mw.sum()
    cost = plan.investments.cost.sum() * 0.05 / (1 - 1.05**-40) + 2500 * 100 * more_mw
    assert plan.lower_bound < plan.total_cost == pytest.approx(cost, rel=1e-6)
    assert plan.transformers.is_new.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ([99, None, None], "has no bus 99 in service"),
        ([30, None, None], "bus 30 has 110 kV, but mv_kv is 10"),
        ([2, 2, None], "another site names bus 2 too"),
    ],
)
def test_a_wrong_joint_is_named(buses, message):
    points = HOUSES.assign(existing_bus=buses)
    with pytest.raises(ppl.InputError, match=message):
        ppl.networks.from_points(points, mv_kv=10, existing=joined.estate())
    with pytest.raises(ppl.InputError, match="needs the net that the bus is in"):
        ppl.networks.from_points(points)
