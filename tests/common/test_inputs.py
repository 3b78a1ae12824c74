"""The create functions, and how demand is written into a net."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_planning as ppl

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 1.0, CABLE)
    pp.create_loads(net, [1, 1, 2, 2], 0.1, 0.05)
    pp.create_sgen(net, 2, 0.2)
    return net


def test_a_study_survives_json_whole(net):
    ppl.create_stages(net, [2030, 2035], [1.0, 1.2], budget=[None, 5e5])
    ppl.create_load_level(net, "007", 8760, slack_vm_pu=1.02)
    ppl.create_line_option(net, "NA", CABLE, 7e4, parallel=True)
    ppl.create_trafo_option(net, "t", "0.4 MVA 20/0.4 kV", 1e4)
    ppl.create_sgen_option(net, "g", 1.0, 1e6, availability={"007": 0.4})
    ppl.create_substation(net, "east", 1e5)
    ppl.allow_upgrade(net, "line", 0, "NA")
    ppl.create_candidate_lines(net, [0, 1], 2, [2.0, 3.0], "NA")
    ppl.create_candidate_trafo(net, 2, pp.create_bus(net, 0.4), "t", substation="east")
    ppl.create_candidate_sgen(net, 2, "g")
    ppl.set_stage_power(net, "load", 0, 2035, 0.4)
    ppl.set_settings(net, interest_rate=0.07)
    reopened = pp.from_json_string(pp.to_json(net))
    assert reopened.ppl_settings == {"format_version": 1, "interest_rate": 0.07}
    for name in [x for x in net if x.startswith("ppl_") and x != "ppl_settings"] + ["line", "load"]:
        pd.testing.assert_frame_equal(reopened[name], net[name])
    assert ppl.plan_expansion(reopened).settings["interest_rate"] == 0.07
    assert ppl.plan_expansion(reopened, interest_rate=0.03).settings["interest_rate"] == 0.03


def test_all_kinds_of_growth_multiply(net):
    net.load["scaling"] = 0.5
    ppl.create_stages(net, [2030, 2035], load_scaling=[1, 2], sgen_scaling=[1, 3])
    ppl.create_load_levels(net, ["low", "high"], 4380, load_scaling=[0.4, 1], sgen_scaling=[1, 0.1])
    ppl.create_growth_curve(net, "heat pumps", [2030, 2040], [1, 2])
    ppl.set_growth_curve(net, "load", 1, "heat pumps")
    ppl.set_stage_power(net, "load", 2, 2035, 0.3)
    ppl.set_level_power(net, "load", 2, "low", 0.02)
    ppl.set_first_year(net, "load", 3, 2035)
    plan = ppl.plan_expansion(net)
    assert list(plan.to_net(2030, "high").res_load.p_mw) == pytest.approx([0.05, 0.05, 0.05, 0])
    assert list(plan.to_net().res_load.p_mw) == pytest.approx([0.1, 0.15, 0.3, 0.1])
    low = plan.to_net(2035, "low")
    assert list(low.res_load.q_mvar) == pytest.approx([0.02, 0.03, 0.012, 0.02])
    assert low.res_sgen.p_mw[0] == pytest.approx(0.6)
    assert "ppl_stage" not in low


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda net: ppl.create_stages(net, [2035, 2030]), "rising order"),
        (lambda net: ppl.create_stage(net, 2030, load_scaling=np.nan), "load_scaling"),
        (lambda net: ppl.create_load_levels(net, ["a", "a"], 1), "there already"),
        (lambda net: ppl.create_load_levels(net, ["a", "b"], [1, 2, 3]), "3 values where 2"),
        (lambda net: ppl.create_line_option(net, "c", "gold", 1), "no line standard type 'gold'"),
        (lambda net: ppl.create_line_option(net, "c", CABLE, -1), "cost_per_km"),
        (lambda net: ppl.create_candidate_lines(net, [0, 9], [1, 2], 1.0, "c"), "no bus 9"),
        (lambda net: ppl.create_candidate_line(net, 1, 1, 1.0, "c"), "both ends"),
        (lambda net: ppl.allow_upgrade(net, "line", [0, 5], "c"), "line 5"),
        (lambda net: ppl.allow_upgrade(net, "bus", 0, "c"), "'line' or 'trafo'"),
        (lambda net: ppl.set_settings(net, intrest_rate=0.1), "did you mean interest_rate"),
    ],
)
def test_a_refused_call_names_its_cause_and_changes_nothing(net, call, cause):
    before = copy.deepcopy(net)
    with pytest.raises(ppl.InputError, match=cause):
        call(net)
    assert set(net) == set(before) and nets_equal(net, before)


def test_our_columns_and_the_users_do_not_disturb_each_other(net):
    net.line["is_old"] = True
    line = ppl.create_candidate_line(net, 0, 2, 1.0, "c")
    assert list(net.line.is_old) == [True, True, False]
    net.line = net.line.drop(columns="is_old")
    pp.create_lines(net, [0], [1], 1.0, CABLE)
    assert list(net.line.index[net.line.ppl_candidate.fillna(False)]) == [line]


def test_levels_from_profiles_keep_energy_and_extremes(net):
    rng = np.random.default_rng(0)
    load = pd.DataFrame(rng.uniform(0.05, 0.3, (500, 4)))
    sun = pd.DataFrame(rng.uniform(0, 1, (500, 1)) ** 3)
    profiles = {
        ("load", "p_mw"): load,
        ("load", "q_mvar"): load / 3,
        ("sgen", "p_mw"): sun,
        ("gen", "p_mw"): pd.DataFrame(),
    }
    ppl.create_load_levels_from_profiles(net, profiles, count=3)
    plan = ppl.plan_expansion(net)
    hours = net.ppl_load_level.set_index("name").hours
    nets = {level: plan.to_net(level=level) for level in plan.levels}
    assert hours.sum() == pytest.approx(8760)
    assert sum(name.startswith("typical") for name in nets) == 3
    energy = sum(hours[level] * x.res_load.p_mw for level, x in nets.items())
    assert list(energy) == pytest.approx(list(load.mean() * 8760))
    balance = [x.res_load.p_mw.sum() - x.res_sgen.p_mw.sum() for x in nets.values()]
    hourly = load.sum(axis=1) - sun[0]
    assert (min(balance), max(balance)) == pytest.approx((hourly.min(), hourly.max()))
    assert nets["peak load"].res_load.q_mvar.sum() == pytest.approx(load.sum(axis=1).max() / 3)


def test_bad_profiles_are_named(net):
    profiles = {
        ("load", "p_mw"): pd.DataFrame({0: [1, np.nan], 8: [1, 1]}),
        ("line", "p_mw"): pd.DataFrame({0: [1]}),
    }
    with pytest.raises(ppl.InputError) as error:
        ppl.create_load_levels_from_profiles(net, profiles)
    assert len(error.value.faults) == 4


def test_a_series_is_read_by_label_and_a_level_keeps_the_stages_power_factor(net):
    ppl.create_stage(net, 2030)
    ppl.create_load_level(net, "half", 1)
    ppl.set_stage_power(net, "load", [0, 1], 2030, pd.Series({1: 0.3, 0: 0.2}), q_mvar=0.2)
    ppl.set_level_power(net, "load", 0, "half", 0.05)
    result = ppl.plan_expansion(net).to_net().res_load
    assert result.loc[[0, 1]].to_numpy().ravel() == pytest.approx([0.1, 0.1, 0.3, 0.2])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda net: ppl.set_first_year(net, "load", 0, 2030), "until a stage"),
        (lambda net: net.line.insert(0, "ppl_catalog", "c"), "did you mean ppl_catalogue"),
        (lambda net: net.line.pop("r_ohm_per_km"), "r_ohm_per_km: the column is missing"),
        (lambda net: pp.set_user_pf_options(net, ac=False), "AC power flow"),
        (lambda net: ppl.allow_upgrade(net, "line", np.where([True]), "c"), "whole number"),
        (lambda net: ppl.create_sgen_option(net, "g", 1, 1, availability=0.5), "level names"),
        (lambda net: ppl.create_stage(None, 2030), "pandapower net"),
    ],
)
def test_what_would_go_unnoticed_is_refused(net, spoil, cause):
    with pytest.raises(ppl.InputError, match=cause):
        spoil(net)
        ppl.plan_expansion(net)


def test_numbers_in_object_columns_are_taken_as_numbers(net):
    losses_mw = ppl.validate(net).losses_mw
    for element in ("bus", "line", "load", "ext_grid"):
        net[element] = net[element].astype(object)
    assert ppl.validate(net).losses_mw == ppl.plan_expansion(net).validation.losses_mw == losses_mw


def test_two_studies_can_be_merged(net):
    ppl.create_stages(net, [2030, 2035])
    ppl.create_line_option(net, "c", CABLE, 1.0)
    ppl.allow_upgrade(net, "line", 0, "c")
    merged = pp.toolbox.merge_nets(
        net, copy.deepcopy(net), validate=False, net2_reindex_log_level=None
    )
    assert ppl.plan_expansion(merged).stages == [2030, 2035]
