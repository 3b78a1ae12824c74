"""Profiles, stages, outages, phases and measures together, against plain pandapower."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelQVCurve, QVCurve

import pp_planning as ppl

from ..security import rings
from .enumeration import holds_limits
from .feeders import Study, feeder
from .test_whole_year import cheapest, substation, table


def test_a_profile_of_scaling_grows_with_the_stages():
    net = feeder([0], [1.0], [3.0])
    study = Study(net, [0], growth=[1.0, 2.0], levels=[]).planning_net()
    plan = ppl.plan_expansion(study, profiles={("load", "scaling"): table({0: [0.5, 1.2]})})
    net.load["scaling"] = 2 * 1.2
    assert plan.investments.cost.sum() == cheapest(net, [0], holds_limits) > 0
    assert list(plan.investments.stage) == [2031]
    assert list(plan.profiles()["load", "scaling"][0]) == [1.0, 2.4]


def test_every_time_step_has_its_net_and_a_load_level_is_not_the_default():
    net = feeder([0], [1.0], [1.0])
    study = Study(net, growth=[1.5], levels=[(0, 2.5, 0, 0)]).planning_net()
    p_mw = table({0: np.linspace(1, 2, 5)})
    plan = ppl.plan_expansion(study, profiles={("load", "p_mw"): p_mw})
    assert plan.to_net().load.scaling[0] == 1.5 and str(p_mw.index[2]) not in plan.levels
    net.load["p_mw"], net.load["scaling"] = 1.5, 1.5
    pp.runpp(net, numba=False)
    assert plan.to_net(level=p_mw.index[2]).res_bus.vm_pu[1] == pytest.approx(net.res_bus.vm_pu[1])
    with pytest.raises(ppl.InputError, match="the steps 2030-06-01 00:00:00 to"):
        plan.to_net(level="noon")


@pytest.mark.parametrize("measure", ["curtailment", "battery"])
def test_the_set_points_of_every_step_allow_for_outages(measure):
    """Each line carries 6.9 MVA. Only a fault, which puts both buses on one, overloads it."""
    net = rings.feeders([[0.0], [0.0]], [(1, 2)])
    pp.create_sgens(net, [1, 2], 1.0)
    p_mw = np.ones(72)
    p_mw[[11, 12, 35, 36, 59, 60]] = 3.6, 3.7, 3.8, 3.9, 3.65, 3.75
    if measure == "curtailment":
        ppl.allow_curtailment(net, 0, 50.0)
    else:
        ppl.create_storage_option(net, "batteries", 1.5, 3, 1000)
        ppl.create_candidate_storage(net, 1, "batteries")
    profiles = {("sgen", "p_mw"): table({0: p_mw, 1: p_mw})}
    plan = ppl.plan_expansion(net, profiles=profiles, n_minus_1=True)
    after, set_points = plan.to_net(), plan.profiles()
    after.switch["closed"], after.line["in_service"] = True, [False, True, True]
    for step in np.flatnonzero(p_mw > 1):
        for (element, column), values in set_points.items():
            after[element][column] = values.iloc[step]
        assert rings.holds(after, loading=100.01) and after.res_line.loading_percent[1] > 99


def test_the_phases_are_held_at_the_new_bus_of_a_regulator():
    net = feeder([0, 1], [6.0, 6.0], [0.0, 1.6])
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 2.6, 1.2, 5.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000.0, 0.1, 1.0, 0.1
    net.bus["max_unbalance_percent"] = 5.0
    pp.create_asymmetric_load(net, 2, 0.15)
    study = Study(net).planning_net()
    for line, cost in (0, 2000), (1, 1000):
        ppl.create_regulator_option(study, f"for {line}", 5, 10, cost)
        ppl.allow_regulator(study, line, f"for {line}")
    # At the end of line 1 a regulator mends the loads' voltage, but not the worst phase before it.
    pp.runpp(net, numba=False)
    pp.runpp_3ph(net, numba=False)
    assert net.res_bus_3ph.vm_a_pu[2] < 0.945 < net.res_bus.vm_pu[2]
    plan = ppl.plan_expansion(study, unbalanced=True, min_vm_pu=0.945)
    pp.runpp_3ph(built := plan.to_net(), numba=False)
    assert list(plan.investments.action) == ["regulator in line 0"]
    assert built.res_bus_3ph.filter(like="vm_").min(axis=None) > 0.945


@pytest.mark.parametrize("form", ["study.xlsx", "study.json"])
def test_an_inverters_curve_survives_a_file(form, tmp_path):
    net = feeder([0], [9.0], [0.0])
    pp.create_sgen(net, 1, 2.0, sn_mva=3.0)
    DERController(net, [0], q_model=QModelQVCurve(QVCurve([0.9, 1.0, 1.1], [0.4, 0.0, -0.4])))
    with pytest.raises(ppl.InputError, match="has lost its q_model"):
        ppl.validate(pp.from_json_string(pp.to_json(net)), run_control=True)
    again = ppl.load_study(ppl.save_study(net, tmp_path / form))
    pp.runpp(again, run_control=True, numba=False)
    expected = -4 * (again.res_bus.vm_pu[1] - 1) * 3.0
    assert again.res_sgen.q_mvar[0] == pytest.approx(expected, abs=1e-4) and expected < -0.1


def test_what_a_plan_could_not_heed_in_its_profiles_is_named():
    net = feeder([0], [1.0], [0.0])
    ppl.create_stage(net, 2030)
    ppl.set_stage_power(net, "load", 0, 2030, 2.0)
    ppl.create_storage_option(net, "batteries", 1, 2, 100)
    ppl.create_candidate_storage(net, 1, "batteries")
    ones = table({0: [1.0, 1.0]})
    profiles = {("load", "p_mw"): ones, ("storage", "p_mw"): ones, ("storage", "scaling"): ones}
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_expansion(net, profiles=profiles, price_per_mwh=ones[0][::-1])
    assert [(x.table, x.column) for x in error.value.faults] == [
        ("arguments", "price_per_mwh"),
        ("load", "p_mw"),
        ("storage", "p_mw"),
    ]


def test_a_battery_in_steps_of_months_is_noted():
    net = feeder([0], [1.0], [1.0])
    ppl.create_storage_option(net, "batteries", 1, 2, 100)
    ppl.create_candidate_storage(net, 1, "batteries")
    plan = ppl.plan_expansion(net, profiles={("load", "p_mw"): pd.DataFrame({0: [1.0, 2.0]})})
    assert any("4,380 h" in note for note in plan.notes)


def test_a_controller_that_hunts_is_named_when_there_is_no_plan():
    net = substation(1.0, 1.0)
    pp.runpp(net, numba=False)
    vm_pu = net.res_bus.vm_pu[net.trafo.lv_bus[0]]
    DiscreteTapControl(net, 0, vm_pu + 0.004, vm_pu + 0.006)
    with pytest.raises(ppl.InfeasibleError, match="DiscreteTapControl of trafo 0"):
        ppl.plan_expansion(net, run_control=True, time_limit_s=10)


def peak_and_sun(steps):
    """The peak at the busbar drives the tap up, and the wide band leaves it there for the sun."""
    net = substation(0.0, 4.0)
    net.load["q_mvar"] = 0.0
    peak, sun = pp.create_load(net, net.trafo.lv_bus[0], 0.0), pp.create_sgen(net, 2, 0.0)
    DiscreteTapControl(net, 0, 0.98, 1.04)
    rising = np.linspace(0, 1, steps)
    profiles = {("load", x): table({peak: 14 * rising}) for x in ("p_mw", "q_mvar")}
    profiles["sgen", "p_mw"] = table({sun: 2.2 * (1 - rising)})
    return net, profiles, peak


@pytest.mark.parametrize("steps", [2, 60])
def test_a_plan_holds_from_the_taps_of_its_own_net_too(steps):
    net, profiles, peak = peak_and_sun(steps)
    study = Study(net, [0, 1], levels=[]).planning_net()
    plan = ppl.plan_expansion(study, profiles=profiles, run_control=True)

    def highest_in_the_sun(net):
        net.load.loc[peak, ["p_mw", "q_mvar"]], net.sgen["p_mw"] = 0.0, 2.2
        pp.runpp(net, run_control=True, numba=False)
        return net.res_bus.vm_pu.max()

    assert highest_in_the_sun(net) <= 1.05
    net.trafo["tap_pos"] = plan.to_net().trafo.tap_pos
    assert highest_in_the_sun(net) > 1.05 >= highest_in_the_sun(plan.to_net())


def test_set_points_hold_from_the_taps_of_the_plans_own_net_too():
    net, profiles, peak = peak_and_sun(60)
    study = Study(net, levels=[]).planning_net()
    ppl.allow_curtailment(study, 0, 50.0)
    plan = ppl.plan_expansion(study, profiles=profiles, run_control=True)
    p_mw = plan.profiles()["sgen", "p_mw"][0]
    assert p_mw.iloc[0] < 2.2 and p_mw.iloc[-2] == profiles["sgen", "p_mw"][0].iloc[-2]
    for tap_pos in net.trafo.tap_pos[0], plan.to_net().trafo.tap_pos[0]:
        for step in range(6):
            net.load.loc[peak, ["p_mw", "q_mvar"]] = profiles["load", "p_mw"][peak].iloc[step]
            net.sgen["p_mw"], net.trafo["tap_pos"] = p_mw.iloc[step], tap_pos
            pp.runpp(net, run_control=True, numba=False)
            assert net.res_bus.vm_pu.max() <= 1.05 + 1e-5


def test_reactive_power_is_found_in_a_narrow_window():
    """It lowers the voltage of many buses, and loads a line that has hardly any room."""
    net = feeder(range(6), [5.2] + [0.05] * 5, [0.0] * 6)
    pp.create_sgen(net, 6, 1.0, sn_mva=6.0)
    profiles = {("sgen", "p_mw"): table({0: np.linspace(0, 4.966, 60)})}
    study = Study(net, levels=[]).planning_net()
    ppl.allow_reactive_power(study, 0, 0.9)
    plan = ppl.plan_expansion(study, profiles=profiles)
    net.sgen["p_mw"] = 4.966
    assert not holds_limits(net)
    net.sgen["q_mvar"] = plan.profiles()["sgen", "q_mvar"][0].iloc[-1]
    assert holds_limits(net)
