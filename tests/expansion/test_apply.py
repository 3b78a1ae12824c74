"""Writing a plan into the user's net, and planning that net again."""

import pandapower as pp
import pytest

import pp_planning as ppl

from .enumeration import holds_limits, is_radial_and_supplied
from .feeders import Study, feeder


def test_stage_by_stage_a_switch_goes_back():
    net = feeder([0, 1, 2], [1.0] * 3, [0.1] * 3)
    pp.create_line(net, 0, 3, 1.0, "thin")
    pp.create_switches(net, net.line.to_bus, net.line.index, "l", closed=[True] * 3 + [False])
    ppl.create_stages(net, [2030, 2035])
    ppl.set_stage_power(net, "load", [0, 1, 2], 2030, [0.5, 0.5, 2])
    ppl.set_stage_power(net, "load", [0, 1, 2], 2035, [2, 0.5, 0.5])
    plan = ppl.plan_reconfiguration(net)
    for stage, opened in (2030, 2), (2035, 1):
        plan.apply(net, stage)
        assert list(net.switch.element[~net.switch.closed]) == [opened]
        assert is_radial_and_supplied(net)


def test_a_later_cable_is_not_written_early_nor_over_the_users_own():
    net = Study(feeder([0], [2.0], [3.0]), [0], growth=[1, 2]).planning_net()
    ppl.create_line_option(net, "cables", "thin", 20_000.0, parallel=True)
    plan = ppl.plan_expansion(net)
    plan.apply(net, 2030)
    assert len(net.line) == 1
    pp.create_line(net, 0, 1, 7.0, "thin", name="mine")
    with pytest.raises(ppl.InputError, match="line 1"):
        plan.apply(net)
    assert net.line.name[1] == "mine"


def test_a_substation_is_paid_once():
    net = feeder([0], [0.1], [0.1])
    low = pp.create_bus(net, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    load = pp.create_load(net, low, 0.3)
    ppl.create_trafo_option(net, "units", "0.4 MVA 20/0.4 kV", 1e4)
    ppl.create_substation(net, "kiosk", 5e4)
    ppl.create_candidate_trafos(net, [1, 1], low, "units", substation="kiosk")
    first = ppl.plan_expansion(net)
    first.apply(net)
    net.load.loc[load, "p_mw"] = 0.6
    assert [x.investments.cost.sum() for x in (first, ppl.plan_expansion(net))] == [6e4, 1e4]


def test_a_planned_net_can_be_planned_again():
    net = Study(feeder([0], [2.0], [6.0]), [0]).planning_net()
    ppl.create_sgen_option(net, "wind", 1.0, 1e7, availability={"level 0": 0.3})
    ppl.create_candidate_sgen(net, 1, "wind")
    result = ppl.plan_expansion(net).to_net()
    assert holds_limits(result)
    assert ppl.plan_expansion(result).investments.empty


def test_a_replacement_keeps_the_ratio_and_shift_of_the_old_transformer():
    net = feeder([0], [0.1], [0.1], band=0.1)
    low = pp.create_bus(net, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, low, 0.33)
    pp.create_transformer(net, 1, low, "0.25 MVA 20/0.4 kV", tap_pos=2)
    net.trafo[["tap_side", "tap_step_percent", "shift_degree"]] = "lv", 1.25, 0.0
    ppl.allow_reinforcement(net)
    trafo = ppl.plan_expansion(net).to_net().trafo.loc[0]
    assert (trafo.sn_mva, trafo.tap_side, trafo.tap_pos, trafo.shift_degree) == (0.4, "hv", -1, 0)
