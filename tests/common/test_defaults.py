"""What the net says counts, unasked. The right values are plain pandapower's, or by hand."""

import copy
import inspect

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.controller.DERController import (
    DERController,
    QModelCosphiPCurve,
    QModelQVCurve,
)
from pandapower.timeseries import DFData

import pp_planning as ppl
from pp_planning.inputs.profiles import step_hours
from pp_planning.inputs.settings import SETTINGS
from pp_planning.solvers import nonlinear
from pp_planning.studies.by_name import planner

THIN, THICK = "NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV"
OVERHEAD = "94-AL1/15-ST1A 20.0"
ZERO = {"r0_ohm_per_km": 1.0, "x0_ohm_per_km": 0.4, "c0_nf_per_km": 100.0}
GRID = {"s_sc_max_mva": 500, "rx_max": 0.1, "x0x_max": 1, "r0x0_max": 0.1}


def spur(p_mw=5.0, km=1.0, std_type=THIN):
    """One line to one load. A thin cable carries 8.7 MVA."""
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, a, **GRID)
    pp.create_line(net, a, b, km, std_type)
    net.line = net.line.assign(**ZERO)
    pp.create_load(net, b, p_mw)
    return net


def ring(p_mw=2.0):
    """Two loads on an open ring of thin cables."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, buses[0], **GRID)
    for n, ends in enumerate([(0, 1), (0, 2), (1, 2)]):
        pp.create_line(net, *ends, 1.0, THIN)
        pp.create_switches(net, ends, [n, n], "l", closed=n < 2)
    net.line = net.line.assign(**ZERO)
    pp.create_loads(net, buses[1:], p_mw)
    return net


def solved(net, **options):
    pp.runpp(net := copy.deepcopy(net), numba=False, **options)
    return net


def by_stage(net):
    ppl.create_stages(net, [2030, 2040], load_scaling=[1.0, 2.5])


def by_level(net):
    ppl.create_load_levels(net, ["usual", "peak"], [8000, 760], [1.0, 2.5])


def by_curve(net):
    ppl.create_stages(net, [2030, 2040])
    ppl.create_growth_curve(net, "heat pumps", [2030, 2040], [1.0, 2.5])
    ppl.set_growth_curve(net, "load", net.load.index, "heat pumps")


def by_controller(net):
    source = DFData(pd.DataFrame({"x": net.load.p_mw[0] * np.array([1.0, 2.5, 0.5])}))
    for index in net.load.index:
        ConstControl(net, "load", "p_mw", index, "x", source)


def by_simbench(net):
    net.load["profile"] = "town"
    net["profiles"] = {"load": pd.DataFrame({"town_pload": [1.0, 2.5, 0.5], "town_qload": 0.0})}


def by_stored_profiles(net):
    table = pd.DataFrame(np.outer([1.0, 2.5, 0.5], net.load.p_mw))
    ppl.set_settings(net, profiles={("load", "p_mw"): table})


PEAKS = [by_stage, by_level, by_curve, by_controller, by_simbench, by_stored_profiles]


@pytest.mark.parametrize("add_peak", PEAKS)
def test_every_check_finds_the_nets_own_peak(add_peak):
    net, at_peak = ring(), ring(5.0)
    add_peak(net)
    loading = ppl.validate(net).loadings.loading_percent.max()
    assert loading == pytest.approx(solved(at_peak).res_line.loading_percent.max())
    after = ppl.check_outages(net)
    at_peak.switch["closed"], at_peak.line.loc[0, "in_service"] = True, False
    assert not after.ok
    assert after.outages.value.max() == pytest.approx(
        solved(at_peak).res_line.loading_percent.max(), 1e-3
    )
    assert after.to_net("line", 0).res_load.p_mw.sum() == pytest.approx(10.0)
    room = ppl.hosting_capacity(net, 1, "load").p_mw[1]
    assert room == pytest.approx(ppl.hosting_capacity(ring(5.0), 1, "load").p_mw[1], 1e-3)
    ppl.set_failure_rate(net, "line", net.line.index, 0.1, 10)
    assert ppl.reliability(net).saidi_h > 0.1 * 1.0 + 1e-9  # At the peak, some wait for the repair.


@pytest.mark.parametrize("add_peak", PEAKS)
def test_a_plan_holds_at_the_nets_own_peak_and_its_net_is_one_state(add_peak):
    add_peak(net := spur(4.0))
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net)
    assert len(plan.investments) == 1
    state = ppl.validate(plan.to_net())
    assert len(state.summary) == 1 and state.steps.empty
    assert plan.to_net().res_load.p_mw[0] == pytest.approx(10.0)
    if add_peak is by_simbench:
        assert ppl.profiles_of(plan.to_net())["load", "p_mw"][0].max() == pytest.approx(10.0)
    plan.apply(net)
    assert ppl.validate(net).ok


def test_stage_and_level_choose():
    by_stage(net := spur(2.0))
    by_level(net)
    assert not ppl.validate(net).ok and len(ppl.validate(net).summary) == 4
    assert ppl.validate(net, stage=2030).ok and ppl.validate(net, level="usual").ok
    for wrong in {"stage": 2031}, {"level": "night"}:
        with pytest.raises(ppl.InputError, match="must be one of"):
            ppl.validate(net, **wrong)


def test_the_outage_rule_counts_unasked():
    net = ring(5.0)
    assert ppl.validate(net).ok
    ppl.set_outage_rule(net)
    assert set(ppl.validate(net).violations.kind) == {"outage_limits"}
    assert ppl.validate(net, n_minus_1=False).ok
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net)
    assert "no load stays dark" in plan.validation.covers
    for line in plan.outages["index"].unique():
        after = solved(plan.to_net(outage=("line", line)))
        assert after.res_load.p_mw.sum() == 10 and after.res_line.loading_percent.max() <= 100


def test_hosting_keeps_the_outage_rule():
    ppl.set_outage_rule(net := ring())
    row = ppl.hosting_capacity(net, 1, "load").loc[1]
    pp.create_load(net, 1, row.p_mw)
    net.switch["closed"], net.line.loc[int(row.outage.split()[1]), "in_service"] = True, False
    assert solved(net).res_line.loading_percent.max() == pytest.approx(100, abs=0.02)


def test_load_with_no_route_is_a_violation_above_1_mw():
    for p_mw, is_secure in (0.9, True), (1.1, False):
        pp.create_switches(net := spur(p_mw), [0, 1], [0, 0], "l")
        check = ppl.check_outages(net)
        assert check.ok == is_secure and f"up to {p_mw} MW stays dark" in repr(check)
    ppl.set_outage_rule(net, max_unrestored_mw=np.inf)
    assert ppl.check_outages(net).ok


def test_the_only_infeed_counts_once_a_limit_is_stated_or_another_is_on_offer():
    net = pn.simple_mv_open_ring_net()
    assert "secure; up to 5 MW stays dark" in repr(ppl.check_outages(net, "trafo"))
    ppl.create_trafo_option(offered := copy.deepcopy(net), "new", "25 MVA 110/20 kV", 1)
    ppl.create_candidate_trafo(offered, 0, 1, "new")
    ppl.set_outage_rule(net, max_unrestored_mw=1.0)
    assert not ppl.check_outages(net, "trafo").ok and not ppl.check_outages(offered, "trafo").ok


def test_phases_count_after_a_fault_and_in_hosting():
    net = ring(0.0)
    for bus in 1, 2:
        pp.create_asymmetric_load(net, bus, p_a_mw=1.7)
    net.bus["max_unbalance_percent"] = 10.0
    assert ppl.validate(net).ok and ppl.check_outages(net, unbalanced=False).ok
    check = ppl.check_outages(net, [("line", 0)])
    pp.runpp_3ph(after := check.to_net("line", 0), numba=False)
    assert check.outages.value[0] == pytest.approx(after.res_line_3ph.loading_percent.max(), 1e-4)
    assert not check.ok
    pp.create_load(net, 1, ppl.hosting_capacity(net, 1, "load").p_mw[1], type="wye")
    pp.runpp_3ph(net, numba=False)
    assert net.res_line_3ph.loading_percent.max() == pytest.approx(100, abs=0.02)


def test_controllers_act_unasked():
    net = pn.simple_mv_open_ring_net()
    DiscreteTapControl(net, 0, 1.09, 1.12)
    right = solved(net, run_control=True).res_bus.vm_pu.max()
    assert ppl.validate(net).summary.max_vm_pu[0] == pytest.approx(right)


def test_an_inverter_follows_its_curve_at_a_levels_power():
    net = spur(0.0, 15, OVERHEAD)
    pp.create_sgen(net, 1, 3.0, sn_mva=6.0)
    curve = {"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)}
    DERController(net, 0, q_model=QModelCosphiPCurve(curve))
    right = solved(net, run_control=True).res_bus.vm_pu.max()
    net.sgen["p_mw"] = 6.0
    ppl.create_load_level(net, "half sun", 8760, sgen_scaling=0.5)
    assert ppl.validate(net).voltages.vm_pu.max() == pytest.approx(right, abs=1e-4)


def test_an_inverter_without_supply_does_not_hunt():
    pp.create_switches(net := spur(0.5), [0, 1], [0, 0], "l")
    pp.create_sgen(net, 1, 0.5, sn_mva=0.6)
    curve = {"vm_points_pu": (0, 0.96, 1.04, 2), "q_points_pu": (0.4, 0.4, -0.4, -0.4)}
    DERController(net, 0, q_model=QModelQVCurve(curve))
    assert ppl.check_outages(net).ok


STEPS = {("load", "scaling"): pd.DataFrame({0: [0.2, 1.0]})}


def rated_switch(net):
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    return "switch", solved(net).res_line.i_from_ka[0] / 0.1 * 100


def rated_coupler(net):
    pp.create_switch(net, 1, bus := pp.create_bus(net, 20), "b", in_ka=0.1)
    net.load["bus"] = bus
    return "switch", solved(net).res_line.i_to_ka[0] / 0.1 * 100


def rated_source(net):
    net.ext_grid["max_p_mw"] = 3.0
    return "ext_grid", solved(net).res_ext_grid.p_mw[0]


def rated_by_type(net):
    net.line["max_i_ka"], net.load["p_mw"] = np.nan, 10.0
    return "line", solved(net).res_line.i_ka[0] / 0.252 * 100


@pytest.mark.parametrize("rate", [rated_switch, rated_coupler, rated_source, rated_by_type])
def test_every_rating_is_checked_and_planned_for(rate):
    element, value = rate(net := spur())
    for profiles in None, STEPS:
        (row,) = ppl.validate(net, profiles).violations.itertuples()
        assert (row.element, row.value) == (element, pytest.approx(value, 1e-5))
    ppl.create_sgen_options(net, "engines", [1.0, 3.0], [1e5, 3e5], cost_per_mwh=1)
    ppl.create_candidate_sgen(net, net.load.bus[0], "engines")
    plan = ppl.plan_expansion(net)
    assert list(plan.investments.cost) == [3e5]
    plan.apply(net)
    assert ppl.validate(net).ok


def test_an_inverter_keeps_its_rating():
    net = spur(0.0, 15, OVERHEAD)
    net.bus["max_vm_pu"] = 1.05
    pp.create_sgen(net, 1, 5.5, 1.0, sn_mva=5.5)
    (value,) = ppl.validate(net).violations.query("element == 'sgen'").value
    assert value == pytest.approx(100 * np.hypot(5.5, 1.0) / 5.5)
    with pytest.raises(ppl.InfeasibleError, match="above its sn_mva"):
        ppl.plan_expansion(net)
    net.sgen["q_mvar"] = 0.0
    ppl.allow_reactive_power(net, 0, 0.9)
    with pytest.raises(ppl.InfeasibleError):
        ppl.plan_expansion(net, time_limit_s=5)
    ppl.allow_curtailment(net, 0, 100)
    ppl.plan_expansion(net, gap=0.01).apply(net)
    after = solved(net)
    assert after.res_bus.vm_pu[1] == pytest.approx(1.05, abs=1e-4)
    assert np.hypot(*after.res_sgen.loc[0]) <= 5.5 and after.res_sgen.q_mvar[0] < -0.5


@pytest.mark.parametrize("limits", [{"min_q_mvar": -0.3, "max_q_mvar": 0.3}, {"sn_mva": 0.34**0.5}])
def test_a_gen_keeps_its_reactive_limits(limits):
    net = spur(5.0, 20, OVERHEAD)
    net.load["q_mvar"] = 2.0
    pp.create_gen(net, 1, 0.5, vm_pu=0.98, **limits)
    plain = copy.deepcopy(net)
    plain.gen["min_q_mvar"], plain.gen["max_q_mvar"] = -0.3, 0.3
    right = solved(plain, enforce_q_lims=True).res_bus.vm_pu[1]
    assert ppl.validate(net).violations.value[0] == pytest.approx(right)
    assert ppl.validate(net, STEPS).steps.min_vm_pu.min() == pytest.approx(right)
    ppl.allow_reinforcement(net)
    assert ppl.plan_expansion(net).to_net().res_gen.q_mvar[0] == pytest.approx(0.3)


def test_an_applied_plan_keeps_its_set_points_by_level_and_by_step(tmp_path):
    net = spur(0.0, 15, OVERHEAD)
    net.bus["max_vm_pu"] = 1.05
    pp.create_sgen(net, 1, 5.5)
    ppl.allow_curtailment(net, 0, 100)
    steps = {("sgen", "p_mw"): pd.DataFrame({0: [0.0, 5.5, 5.0]})}
    ppl.create_load_levels(levelled := copy.deepcopy(net), ["noon", "dusk"], 4380, 1, [1.0, 0.9])
    for study, profiles in (levelled, None), (net, steps):
        assert not ppl.validate(study, profiles).ok
        plan = ppl.plan_expansion(study, profiles=profiles)
        plan.apply(study)
        study = ppl.load_study(ppl.save_study(study, tmp_path / "applied.xlsx"))
        assert ppl.validate(study, profiles).summary.max_vm_pu.max() == pytest.approx(
            1.05, abs=1e-4
        )
        assert ppl.validate(study, profiles).ok and study.sgen.p_mw[0] == 5.5
        assert ppl.plan_expansion(study, profiles=profiles).total_cost == pytest.approx(
            plan.total_cost, 1e-3
        )


def test_an_earlier_stage_takes_a_later_one_back():
    by_stage(net := spur(4.0))
    ppl.create_line_option(net, "cables", THICK, 90_000, parallel=True)
    ppl.allow_upgrade(net, "line", 0, "cables")
    plan = ppl.plan_expansion(net)
    plan.apply(net, 2040)
    assert len(net.line) == 2
    plan.apply(net, 2030)
    assert len(net.line) == 1 and net.line.ppl_catalogue[0] == "cables"


def test_stored_prices_count():
    net = spur(7.0, 10)
    ppl.set_settings(net, loss_cost_per_mwh=100, switching_h=3)
    ppl.create_load_level(net, "year", 8760, price_per_mwh=40)
    losses_mw = solved(net).res_line.pl_mw[0]
    yearly = 8760 * (100 * losses_mw + 40 * 7.0)
    assert ppl.plan_expansion(net).total_cost == pytest.approx(yearly / 0.05)
    ppl.set_settings(net := ring(), switching_h=3)
    ppl.set_failure_rate(net, "line", [0, 1, 2], [0.1, 0, 0], 10)
    assert ppl.reliability(net).loads.outage_h[0] == pytest.approx(0.3)


def test_a_day_with_negative_prices_stands_for_a_year():
    net, times = spur(2.0), pd.date_range("2030-01-01", periods=4, freq="6h")
    profiles = {("load", "p_mw"): pd.DataFrame({0: 2.0}, times)}
    ppl.set_settings(net, profiles=profiles, price_per_mwh=pd.Series([90, 60, -5, 110], times))
    yearly = solved(net).res_ext_grid.p_mw[0] * 2190 * 255
    assert ppl.plan_expansion(net).total_cost == pytest.approx(yearly / 0.05)


def test_a_gap_in_the_times_is_no_long_step():
    days = [pd.date_range(x, periods=24, freq="h") for x in ("2030-01-15", "2030-07-15")]
    months = pd.date_range("2030-01-01", periods=12, freq="MS")
    assert set(step_hours({"x": pd.DataFrame({0: 1}, days[0].append(days[1]))})) == {1.0}
    assert list(step_hours({"x": pd.DataFrame({0: 1}, months)})[:2]) == [744, 672]


def test_a_generator_without_a_profile_gives_what_its_worst_level_has():
    net = spur()
    ppl.create_load_levels(net, ["day", "night"], 4380)
    ppl.create_sgen_option(net, "PV", 3.0, 1.0, availability={"day": 0.3, "night": 0.0})
    ppl.create_candidate_sgen(net, 1, "PV")
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, profiles={("load", "p_mw"): pd.DataFrame({0: [9.0, 5.0]})})
    assert list(plan.investments.element) == ["line"]


def test_all_consumers_count_for_reliability():
    net = spur(0.1)
    pp.create_switch(net, 0, 0, "l", type="CB")
    pp.create_motor(net, 1, 1.0, 0.9)
    pp.create_asymmetric_load(net, 1, 0.3, 0.3, 0.3)
    pp.create_ward(net, 1, 0.2, 0, 0.1, 0)
    ppl.set_failure_rate(net, "line", 0, 0.1, 10)
    assert ppl.reliability(net).ens_mwh == pytest.approx(0.1 * 10 * (0.1 + 1.0 + 0.9 + 0.3))


@pytest.mark.parametrize("loosen", [lambda x: x.astype(object), pd.DataFrame.convert_dtypes])
def test_tables_of_loose_types_are_read(loosen):
    net = pn.example_simple()
    right = ppl.validate(net).voltages.vm_pu
    for name in "bus", "line", "trafo", "load", "sgen", "gen", "shunt", "switch", "ext_grid":
        net[name] = loosen(net[name])
    assert ppl.validate(net).voltages.vm_pu.tolist() == pytest.approx(right.tolist(), nan_ok=True)
    net.line.index = list("abcd")
    with pytest.raises(ppl.InputError, match="every index must be a whole number"):
        ppl.validate(net)


def test_the_controller_of_the_higher_level_sets_a_profile():
    net, source = spur(), DFData(pd.DataFrame({"late": [3.0], "early": [0.5]}))
    ConstControl(net, "load", "p_mw", 0, "late", source, level=1)
    ConstControl(net, "load", "p_mw", 0, "early", source, level=0)
    assert ppl.profiles_of(net)["load", "p_mw"].iloc[0, 0] == 3.0


@pytest.mark.parametrize("kind", ["sos", "logical", "objective"])
def test_no_part_of_a_users_model_is_dropped(kind):
    def constraints(model):
        model.mine = pyo.Var([0, 1], bounds=(0, 1))
        model.flag = pyo.BooleanVar() if kind == "logical" else pyo.Var()
        model.part = {
            "sos": lambda: pyo.SOSConstraint(var=model.mine, sos=1),
            "logical": lambda: pyo.LogicalConstraint(expr=~model.flag),
            "objective": lambda: pyo.Objective(expr=model.mine[0]),
        }[kind]()

    ppl.allow_reinforcement(net := spur(10.0))
    with pytest.raises(ppl.InputError, match="part"):
        ppl.plan_expansion(net, constraints=constraints)


@pytest.mark.parametrize(
    "study", ["expansion", "reconfiguration", "design", "district", "voltage_level", "dispatch"]
)
def test_every_keyword_can_be_stored(study):
    keywords = list(inspect.signature(planner(study)).parameters.values())[1:]
    keywords = [x for x in keywords if x.name not in ("progress", "constraints")]
    assert [x.name for x in keywords if x.name not in SETTINGS or x.default is not None] == []


def test_stored_choices_come_through_a_workbook(tmp_path):
    net = ring(5.0)
    ppl.allow_reinforcement(net)
    ppl.set_settings(net, n_minus_1=True, switchable=[0, 1, 2], taps=False, method="auto")
    plan = ppl.plan_expansion(ppl.load_study(ppl.save_study(net, tmp_path / "study.xlsx")))
    assert len(plan.investments) and plan.settings["switchable"] == [0, 1, 2]


def test_a_dispatch_takes_its_periods_from_the_nets_profiles_and_keeps_every_rating():
    by_controller(net := spur(2.0))
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    pp.create_sgen(
        net,
        1,
        0.0,
        sn_mva=3.0,
        controllable=True,
        min_p_mw=0,
        max_p_mw=9,
        min_q_mvar=0,
        max_q_mvar=0,
    )
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "sgen", 50)
    peak = ppl.plan_dispatch(net).to_net(level="1")
    assert peak.res_line.i_from_ka[0] == pytest.approx(0.1, 1e-4)
    net.poly_cost.loc[1, "cp1_eur_per_mw"] = 1
    assert ppl.plan_dispatch(net).to_net(level="1").res_sgen.p_mw[0] == pytest.approx(3.0, 1e-4)


def test_a_study_without_controllers_in_its_model_is_checked_under_them():
    net = pn.simple_mv_open_ring_net()
    DiscreteTapControl(net, 0, 1.11, 1.13)
    with pytest.raises(ppl.InfeasibleError, match="run_control=False"):
        ppl.plan_dispatch(net)
    assert ppl.plan_dispatch(net, run_control=False).validation.ok


def test_a_solver_that_does_not_load_is_named_with_its_cure(monkeypatch):
    def broken(name):
        raise ImportError("cannot import name 'x'")

    monkeypatch.setattr(nonlinear, "import_module", broken)
    with pytest.raises(ppl.InputError, match=r"does not load .*pip install .*pounce-solver"):
        ppl.plan_dispatch(spur())


def test_a_sweep_takes_profiles():
    profiles = {("load", "p_mw"): pd.DataFrame({0: [5.0, 10.0]})}
    ppl.allow_reinforcement(net := spur())
    result = ppl.sweep(net, {"max_loading_percent": [100, 150]}, profiles=profiles, workers=1)
    assert list(result.table.total_cost > 0) == [True, False]
