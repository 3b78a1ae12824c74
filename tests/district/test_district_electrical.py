import copy

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import nets_equal
from pytest import approx

import pp_planning as ppl
from tests.district.districts import EMPTY, district, pair

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def feeder():
    """A 2 MW consumer at the substation, with a site there and a cheaper one 10 km out."""
    net = copy.deepcopy(EMPTY)
    near, far = pp.create_buses(net, 2, 20.0, index=[7, 3])
    pp.create_ext_grid(net, near)
    pp.create_line(net, near, far, 10.0, CABLE)
    ppl.set_district_demand(net, pp.create_load(net, near, 2.0, index=5), heat_mwh=1000)
    for name, bus, cost in ("near", near, 2e6), ("far", far, 1e6):
        ppl.create_plant_option(net, name, "engine", 3.0, 3.0, cost)
        ppl.create_candidate_sgen(net, bus, name, name=name)
    ppl.set_settings(net, electricity_loss_per_km=0.001, heat_loss_per_km=0.01)
    return net


def test_plants_feed_the_users_network():
    plan = ppl.plan_district(feeder())
    net = plan.to_net()
    pp.runpp(net, numba=False)
    assert list(net.res_sgen.p_mw) == approx([0, 2.02])
    assert list(plan.assignments.distance_km) == [10, 10]
    assert plan.feeders.empty and plan.validation.ok and plan.status == "optimal"


@pytest.mark.parametrize(
    ("limit", "method"),
    [
        ({"max_vm_pu": 1.01}, "auto"),
        ({"max_loading_percent": 15}, "milp"),
        ({"max_vm_pu": 1.01}, "genetic"),
    ],
)
def test_a_siting_that_breaks_a_limit_is_replaced(limit, method):
    plan = ppl.plan_district(feeder(), method=method, **limit)
    assert list(plan.plants.name) == ["near"]
    assert ppl.validate(plan.to_net(), **limit).ok
    assert plan.status == "feasible" and plan.lower_bound < 1.1e6


def test_a_plan_that_cannot_be_repaired_is_an_error():
    net = feeder()
    net.sgen = net.sgen.drop(0)
    with pytest.raises(ppl.InfeasibleError, match=r"bus 3 is at .* above 1\.01 pu") as error:
        ppl.plan_district(net, max_vm_pu=1.01)
    assert list(error.value.violations.kind) == ["overvoltage"] and not error.value.proved
    assert list(ppl.cost_by_coverage(net, [20], max_vm_pu=1.01).status) == ["no plan"]


def test_a_repair_that_is_cut_short_says_so():
    def stop(progress):
        raise KeyboardInterrupt

    with pytest.raises(ppl.PlanningError, match=r"(?s)Interrupted before.*above 1\.01 pu"):
        ppl.plan_district(feeder(), max_vm_pu=1.01, progress=stop)


def test_plants_follow_the_load_through_stages_and_levels():
    net = feeder()
    ppl.create_stages(net, [2030, 2035], load_scaling=[1.0, 1.25], sgen_scaling=0.1)
    ppl.create_load_levels(net, ["low", "peak"], [8000, 760], load_scaling=[0.4, 1.0])
    plan = ppl.plan_district(net)
    assert plan.assignments.demand_mwh[0] == approx(2.5 * 6570)
    assert plan.to_net().res_sgen.p_mw[1] == approx(2.5 * 1.01)
    assert plan.to_net(2030, "low").res_sgen.p_mw[1] == approx(0.8 * 1.01)
    assert list(plan.investments.stage) == [2030]


def test_many_small_consumers_on_a_real_feeder():
    net = pn.case33bw()
    ppl.set_district_demand(net, net.load.index, heat_mwh=3000 * net.load.p_mw)
    ppl.create_plant_option(net, "engines", "engine", 2.2, 2.0, 1e6)
    ppl.create_candidate_sgens(net, [5, 17, 29], "engines")
    plan = ppl.plan_district(net, electricity_loss_per_km=0, heat_loss_per_km=0.01, gap=1e-3)
    assert "along the lines" in " ".join(plan.notes)
    assert len(plan.plants) == 2 and plan.validation.ok
    assert plan.to_net().res_sgen.p_mw.sum() == approx(3.715)


@pytest.mark.parametrize("vn_kv", [0.4, 20.0])
def test_feeders_carry_their_load_and_the_plant_gives_it_all(vn_kv):
    net = ppl.plan_district(pair(vn_kv=vn_kv)).to_net()
    pp.runpp(net, numba=False)
    assert sorted(net.line.length_km) == approx([0.3, 0.5])
    assert net.res_line.loading_percent.max() < 100 and net.res_bus.vm_pu.min() > 0.9
    assert net.res_sgen.p_mw.sum() == approx(1.5 + net.res_line.pl_mw.sum(), abs=1e-6)


def test_the_weakest_cable_that_holds_is_taken_from_a_catalogue():
    net = district([(100, 0, 1, 0, 0), (0, 100, 10, 0, 0)], [(0, 0)], [("a", 20, 1, 0, 1)], 20.0)
    strong = "NA2XS2Y 1x240 RM/25 12/20 kV"
    ppl.create_line_options(net, "cables", [strong, CABLE], 1.0)
    # 10.4 MVA is 301 A: above the 252 A of the one, below the 421 A of the other.
    feeders = ppl.plan_district(net, feeder_catalogue="cables").feeders
    assert list(feeders.std_type) == [CABLE, strong] and list(feeders.parallel) == [1, 1]


def test_loads_that_share_a_bus_do_not_join_two_plants():
    net = district([(0, 0, 1, 0, 0)], [(100, 0), (0, 100)], [("a", 1.7, 1, 0, 1)])
    pp.create_load(net, 0, 1.0)
    pp.create_load(net, net.sgen.bus[0], 0.5)
    plan = ppl.plan_district(net)
    assert len(plan.plants) == 2 and ppl.validate(plan.to_net()).ok


def test_an_island_whose_peak_exceeds_its_plant_is_an_error():
    net = pair()
    net.load.loc[0, "p_mw"] = 3.0
    ppl.set_district_demand(net, 0, electricity_mwh=1000)
    with pytest.raises(ppl.InfeasibleError, match="electricity_mwh") as error:
        ppl.plan_district(net)
    violations = error.value.violations
    assert violations[["kind", "element"]].to_numpy().tolist() == [["overload", "sgen"]]


@pytest.mark.parametrize("make", [feeder, pair])
def test_a_saved_plan_applies_and_draws_and_the_net_was_left_alone(make, tmp_path):
    net = make()
    before = copy.deepcopy(net)
    plan = ppl.plan_district(net)
    assert nets_equal(net, before)
    loaded = ppl.load_plan(plan.save(tmp_path, report=False))
    assert loaded.assignments.equals(plan.assignments)
    assert loaded.plot().axes[1].get_title() == "Heat"
    assert (
        loaded.plot("capacity").axes[0].patches[0].get_width() == plan.capacity_use.use_percent[0]
    )
    loaded.apply(net)
    pp.runpp(net, numba=False)
    assert list(net.res_bus.vm_pu) == approx(list(plan.to_net().res_bus.vm_pu))
