"""Nets as people have them: no false proof, no silent change and no needless refusal."""

import copy
import re
from itertools import product

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl

from ..common.odd_nets import CABLE, THREE_WINDING, TRAFO, give_tap_table
from .enumeration import holds_limits
from .feeders import Study, feeder

THICK = "NA2XS2Y 1x240 RM/25 12/20 kV"


def station(load_mw, source_pu=1.0, std_type="0.4 MVA 20/0.4 kV", **trafo):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4], min_vm_pu=[0.9, 0.95], max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, source_pu)
    pp.create_transformer(net, 0, 1, std_type, **trafo)
    pp.create_load(net, 1, load_mw)
    return net


def long_feeders(*loads_mw):
    """A transformer and 15 km of cable for each load."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1))
    for p_mw in loads_mw:
        busbar, end = pp.create_buses(net, 2, 20, min_vm_pu=0.96, max_vm_pu=1.04)
        pp.create_transformer(net, 0, busbar, TRAFO)
        pp.create_line(net, busbar, end, 15, CABLE)
        pp.create_load(net, end, p_mw)
    return net


@pytest.mark.parametrize("changer", ["Tabular", None])
def test_taps_from_a_table_save_the_cable(changer):
    net = long_feeders(4.8)
    give_tap_table(net)
    net.trafo["tap_changer_type"] = changer
    fitting = []
    for net.trafo["tap_pos"] in (-3.0, -2.0, -1.0, 1.0, 0.0):
        fitting += [net.trafo.tap_pos[0]] * holds_limits(net)
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, taps=True)
    assert (plan.total_cost, list(plan.taps.tap_pos)) == (0, [max(fitting)])


def test_transformers_that_share_a_tap_table_can_stand_at_different_taps():
    net = long_feeders(4.8, -4.8)
    give_tap_table(net)
    plan = ppl.plan_expansion(net, taps=True)
    plan.apply(net)
    assert holds_limits(net)
    assert np.sign(net.trafo.tap_pos).tolist() == [-1, 1]


@pytest.mark.parametrize("share", ["const_z_p_percent", "const_i_p_percent"])
def test_curtailment_beside_a_voltage_dependent_load(share):
    net = feeder([0], [2.0], [0.4], band=0.1)
    net.load[share], net.ext_grid["vm_pu"] = 100.0, 1.04
    pp.create_sgen(net, 1, 7.0)
    trial, low, high = copy.deepcopy(net), 0.0, 7.0
    while high - low > 1e-4:
        trial.sgen["p_mw"] = middle = (low + high) / 2
        low, high = (middle, high) if holds_limits(trial) else (low, middle)
    ppl.allow_curtailment(net, 0, 1.0)
    plan = ppl.plan_expansion(net, time_limit_s=20)
    assert plan.curtailment.curtailed_mw[0] == pytest.approx(7 - low, abs=1e-3)
    assert 0.5 * plan.total_cost < plan.lower_bound <= (7 - low) * 8760 / 0.05


@pytest.mark.parametrize("taps", [False, True])
def test_a_second_transformer_takes_the_tap_of_the_first(taps):
    net = station(0.7, 0.95, tap_pos=-2)
    ppl.create_trafo_option(net, "trafos", "0.4 MVA 20/0.4 kV", 10_000)
    new = ppl.create_candidate_trafo(net, 0, 1, "trafos")
    plan = ppl.plan_expansion(net, taps=taps)
    assert plan.taps[["trafo", "tap_pos"]].values.tolist() == [[new, -2]]
    assert holds_limits(plan.to_net())


def test_taps_side_by_side_can_be_brought_into_step():
    net = station(0.7, tap_pos=-2)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=2)
    assert not holds_limits(net)
    assert holds_limits(ppl.plan_expansion(net, taps=True).to_net())


def test_the_tap_of_a_replaced_transformer_is_listed():
    net = station(0.1, 0.92, "0.25 MVA 20/0.4 kV", tap_pos=-2)
    net.trafo["tap_changer_type"] = None
    ppl.allow_reinforcement(net)
    with pytest.warns(ppl.PlanningWarning, match="ignores tap_pos"):
        plan = ppl.plan_expansion(net, taps=True)
    assert plan.taps.tap_pos.tolist() == [-2]


def test_a_new_transformer_is_wound_as_the_old_one():
    net = station(0.5)
    net.trafo["vn_lv_kv"] = 0.42
    ppl.allow_reinforcement(net)
    bought = ppl.plan_expansion(net).to_net().trafo.iloc[0]
    assert (bought.sn_mva, bought.vn_hv_kv, bought.vn_lv_kv) == (0.63, 20, 0.42)


def test_a_new_cable_may_run_alone():
    net = feeder([0], [1.0], [9.0])
    net.line["max_i_ka"] = 0.01
    pp.create_switch(net, 0, 0, "l")
    ppl.create_line_option(net, "cables", "thick", 70_000, parallel=True)
    ppl.allow_upgrade(net, "line", 0, "cables")
    plan = ppl.plan_expansion(net)
    assert plan.switching.action.tolist() == ["open"]
    plan.apply(net)
    assert holds_limits(net)
    assert net.res_line.loading_percent[1] == pytest.approx(65, abs=1)  # 271 A of 420 A


def test_many_cables_side_by_side_get_a_plan_but_no_proof():
    net = feeder([0], [1.0], [32.0])
    pp.create_lines(net, [0] * 5, [1] * 5, 1.0, "thin")
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, time_limit_s=20)
    assert holds_limits(plan.to_net())
    assert plan.status == "feasible" and "too many ways" in plan.notes[0]


@pytest.mark.parametrize("is_twin", [True, False])
def test_three_winding_transformers_side_by_side(is_twin):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 10, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for tertiary in (2, 2 if is_twin else 3):
        pp.create_transformer3w(net, 0, 1, tertiary, THREE_WINDING)
    pp.create_loads(net, [1, 2], 12)
    ppl.create_load_level(net, "all year", 8760, price_per_mwh=40)
    plan = ppl.plan_expansion(net)
    assert ppl.validate(net).ok and holds_limits(plan.to_net())
    # One star point stands for both, which is exact only if they are loaded alike.
    assert (plan.status == "optimal") == is_twin
    assert any("the model and pandapower differ" in note for note in plan.notes) != is_twin


def test_a_valid_net_gets_its_plan_whatever_the_model_or_the_clock_say():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, THREE_WINDING)
    pp.create_transformer(net, 0, 1, TRAFO, shift_degree=0.0)
    net.trafo["shift_degree"] = 0.0
    pp.create_switch(net, 2, 0, "t3", closed=False)
    assert ppl.plan_expansion(net).investments.empty
    net = Study(feeder([0], [1.0], [0.1]), [0], growth=[1, 2]).planning_net()
    assert ppl.plan_expansion(net, time_limit_s=1e-6).status == "optimal"


def test_what_is_bought_has_no_data_of_the_old_equipment():
    net = feeder([0, 0], [1.0, 1.0], [6.0, 6.0])
    net.line[["r0_ohm_per_km", "asset_id", "owned"]] = 3.5, "old", True
    ppl.create_line_option(net, "instead", "thick", 1000)
    ppl.create_line_option(net, "beside", "thick", 1000, parallel=True)
    ppl.allow_upgrade(net, "line", [0, 1], ["instead", "beside"])
    plan = ppl.plan_expansion(net)
    line = plan.to_net().line
    assert line.r0_ohm_per_km.notna().tolist() == [False, True, False]
    assert line.asset_id.notna().tolist() == line.owned.tolist() == [True, True, False]
    notes = " ".join(plan.notes)
    assert re.search("columns of line: (type, )?r0_ohm_per_km, asset_id", notes)
    assert "one's asset_id, owned" in notes


def test_a_candidate_gets_the_optional_cells_that_a_power_flow_needs():
    net = station(0.7)
    net.trafo["leakage_reactance_ratio_hv"] = 0.3
    ppl.create_trafo_option(net, "trafos", "0.4 MVA 20/0.4 kV", 10_000)
    ppl.create_candidate_trafo(net, 0, 1, "trafos")
    assert not holds_limits(net) and net.converged
    assert holds_limits(ppl.plan_expansion(net).to_net())


def test_an_option_is_refused_only_where_it_has_an_effect():
    option, column = "enforce_p_lims", "max_p_mw"
    net = feeder([0], [1.0], [0.1])
    pp.create_gen(net, 1, 0.2)
    net.gen = net.gen.drop(columns=net.gen.filter(regex="^m(in|ax)_[pq]_").columns)
    pp.set_user_pf_options(net, **{option: True})
    net.gen[column] = 0.1
    with pytest.raises(ppl.InputError, match=option):
        ppl.plan_expansion(net)
    net.gen["in_service"] = False
    assert ppl.plan_expansion(net).validation.ok


def test_a_negative_resistance_is_planned_with():
    net = feeder([0, 1, 0], [3.0, 3.0, 3.0], [1.0, 1.0, 1.0])
    pp.create_line(net, 2, 3, 2.0, "thin", in_service=False)
    net.line.loc[2, "r_ohm_per_km"] = -0.9
    losses = []
    for closed in product([True, False], repeat=4):
        net.line["in_service"] = closed
        if sum(closed) == 3 and holds_limits(net):
            losses.append(net.res_line.pl_mw.sum() * 8760)
    net.line["in_service"] = [True, True, True, False]
    plan = ppl.plan_reconfiguration(net, "all", time_limit_s=20)
    assert plan.total_cost == pytest.approx(min(losses))
    assert min(losses) < 0
