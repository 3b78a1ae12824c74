"""Finding the area, converting what is on it, and what becomes of the result."""

import copy
import json

import pandapower as pp
import pandapower.networks as pn
import pytest
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli import app
from pp_planning.studies.voltage_level.area import find_area
from pp_planning.studies.voltage_level.insulation import type_insulation_kv
from tests.voltage_level.small_area import CABLES, OLD_CABLE, bare_area, priced_area


def with_neighbour():
    """Adds a second 10 kV area behind trafo 3, an open tie to it, an open cable and a dead end."""
    net = priced_area()
    neighbour, dead_end = pp.create_buses(net, 2, 10)
    pp.create_transformer(net, 0, neighbour, "step 1")
    for start, end in (3, neighbour), (1, 3):
        pp.create_switch(net, end, pp.create_line(net, start, end, 0.1, OLD_CABLE), "l", False)
    pp.create_line(net, 2, dead_end, 0.1, OLD_CABLE)
    return net


def test_the_area_ends_at_open_ties():
    net = with_neighbour()
    for area in find_area(net, [0], None), find_area(net, None, [3, 5]):
        assert (area.buses, area.lines, area.ties) == ([1, 2, 3, 7], [0, 1, 3, 4], [2])
        assert (area.kv, area.upper_kv, area.step_down) == (10, 20, [0])
    assert find_area(net, None, None).step_down == [0, 3]


def test_a_motors_own_transformer_is_not_taken_for_the_step_down():
    net = pn.create_cigre_network_mv()
    pp.create_transformer_from_parameters(net, 5, pp.create_bus(net, 6), 2, 20, 6, 1, 6, 2, 0.2)
    area = find_area(net, None, None)
    assert (area.kv, area.upper_kv, area.step_down) == (20, 110, [0, 1])


def test_every_cable_of_the_area_is_replaced_and_ties_are_given_up():
    net = with_neighbour()
    pp.create_shunt(net, 2, q_mvar=-0.1)
    plan = ppl.plan_voltage_level(net, step_down=0)
    converted = ppl.alternative_net(plan, 20)
    assert converted.line.std_type[[0, 3, 4]].isin(CABLES).all()
    assert converted.line.in_service.tolist() == [True, True, False, True, True]
    assert converted.switch.closed.tolist() == [False, False, True]
    assert converted.bus.vn_kv[[6, 7]].tolist() == [10, 20]
    assert converted.res_bus.vm_pu.notna().all()
    assert converted.res_shunt.q_mvar[0] == pytest.approx(-0.1, rel=0.05)
    assert any("open ties" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("name", "kv"),
    [
        ("NA2XS2Y 1x95 RM/25 12/20 kV", 24),
        ("XLPE 3x1x150 8,7/15kV", 18),
        ("N2XSY 18/30 (36) kV", 36),
        ("NAYY 4x50 SE", 1.2),
        ("48-AL1/8-ST1A 20.0", None),
    ],
)
def test_insulation_is_read_from_a_types_name(name, kv):
    assert type_insulation_kv(pp.create_empty_network(), name) == kv


@pytest.fixture(scope="module")
def bare():
    """A net with no planning data, and a load and a generator that have no transformer."""
    net = bare_area(overhead_km=1.0)
    net.trafo = net.trafo.drop(2)
    net.bus = net.bus.drop(5)
    net.load.loc[1, "bus"] = 3
    pp.create_sgen(net, 3, 0.1)
    before = pp.to_json(net)
    plan = ppl.plan_voltage_level(net, keep_conductors=True, max_units=1)
    assert pp.to_json(net) == before
    return net, plan


def test_a_bare_net_gets_what_it_lacks_and_is_told_so(bare):
    _, plan = bare
    assert plan.alternatives.level_kv.tolist() == [10, 20]
    for said in ("illustrative prices", "loss_factor of 0.3", "80 per MWh", "no transformer"):
        assert said in " ".join(plan.notes)
    solved = plan.to_net()
    (station,) = plan.investments["index"][plan.investments.action == "build"]
    assert solved.trafo.hv_bus[station] == 3
    assert solved.trafo.lv_bus[station] == solved.load.bus[1] == solved.sgen.bus[0]
    assert not [x for x in solved if x.startswith("ppl_") and x != "ppl_settings"]
    assert solved.ward.empty


def test_a_saved_plan_applies_to_the_users_net(bare, tmp_path):
    net, plan = copy.deepcopy(bare[0]), ppl.load_plan(bare[1].save(tmp_path / "plan", report=False))
    plan.apply(net)
    pp.runpp(net, numba=False)
    assert net.bus.vn_kv[2] == plan.level_kv == 20
    assert net.res_bus.vm_pu.tolist() == pytest.approx(plan.to_net().res_bus.vm_pu.tolist())
    assert "ppl_load_level" not in net
    assert ppl.alternative_net(plan, 10).bus.vn_kv[2] == 10
    assert [x.get_text() for x in plan.plot().axes[0].get_yticklabels()] == [
        "renewed at 10 kV",
        "converted to 20 kV",
    ]


def test_a_level_between_gets_a_step_down_of_its_own_with_the_old_ratio_and_tap():
    net = bare_area()
    net.trafo["tap_changer_type"] = net.trafo.tap_changer_type.astype(object)
    columns = ["vn_lv_kv", "tap_side", "tap_changer_type", "tap_neutral", "tap_min", "tap_max"]
    net.trafo.loc[0, columns] = 10.2, "hv", "Ratio", 0, -4, 4
    net.trafo.loc[0, ["tap_pos", "tap_step_percent"]] = -1, 1.0
    plan = ppl.plan_voltage_level(net, [10, 15], keep_conductors=True, max_units=1)
    step_down = ppl.alternative_net(plan, 15).trafo.loc[0]
    assert (step_down.vn_hv_kv, step_down.vn_lv_kv, step_down.tap_pos) == (20, 15.3, -1)
    assert plan.alternatives.level_kv.tolist() == [10, 15]


def test_an_area_fed_by_the_source_goes_to_the_next_usual_level():
    net = priced_area()
    net.trafo, net.bus = net.trafo.drop(0), net.bus.drop(0)
    net.ext_grid["bus"] = 1
    plan = ppl.plan_voltage_level(net)
    assert plan.alternatives.level_kv.tolist() == [10, 20]
    assert any("source" in note for note in plan.notes)


def test_an_alternative_that_cannot_meet_the_limits_is_shown_with_its_reason():
    plan = ppl.plan_voltage_level(priced_area(overhead_km=20), keep_conductors=True)
    renewed = plan.alternatives.iloc[0]
    assert (renewed.status, plan.level_kv, plan.status) == ("infeasible", 20, "optimal")
    assert "below 0.9 pu" in renewed.reason
    assert set(ppl.validate(ppl.alternative_net(plan, 10)).violations.kind) == {"undervoltage"}
    assert "infeasible" in [x.get_text() for x in plan.plot().axes[0].texts]


def test_a_level_that_no_type_suits_does_not_end_the_study():
    net = priced_area()
    net.bus.loc[0, "vn_kv"] = net.trafo.loc[0, "vn_hv_kv"] = 110
    plan = ppl.plan_voltage_level(net, 60, keep_conductors=True)
    assert plan.level_kv == 10
    assert "no type on offer suits trafo 0, trafo 1, trafo 2, line 0" in plan.alternatives.reason[1]


def test_if_none_can_the_error_tells_of_each():
    net = priced_area()
    net.load.loc[0, "p_mw"] = 1.2
    with pytest.raises(ppl.InfeasibleError, match=r"(?s)renewed at 10.*converted to 20") as error:
        ppl.plan_voltage_level(net, max_units=1)
    assert error.value.violations.alternative.nunique() == 2


def test_a_budget_covers_the_insulators_too():
    net = priced_area()
    ppl.create_stage(net, 2030, budget=130_000)
    plan = ppl.plan_voltage_level(net, reinsulation_cost_per_km=20_000)
    assert plan.alternatives.status.tolist() == ["optimal", "infeasible"]


def test_demand_that_depends_on_the_voltage_leaves_no_bound():
    net = priced_area()
    net.load["const_z_p_percent"] = 50.0
    plan = ppl.plan_voltage_level(net, keep_conductors=True)
    assert (plan.lower_bound, plan.status) == (None, "feasible")


def test_ctrl_c_returns_the_alternatives_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    plan = ppl.plan_voltage_level(priced_area(), progress=interrupt)
    assert plan.alternatives.status.tolist() == ["optimal", "no plan found"]
    assert (plan.level_kv, plan.lower_bound) == (10, None)


def test_all_faults_of_the_input_come_at_once():
    net = priced_area()
    net.std_types["line"][OLD_CABLE]["insulation_kv"] = "12 kV"
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_voltage_level(net, [0.4], step_down=9, area=[], loss_factor=0.5, max_units=0)
    assert {x.column or x.table for x in error.value.faults} == {
        *("levels_kv", "trafo", "area", "loss_factor", "max_units", "insulation_kv")
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"levels_kv": 33}, "above the upper level"), ({"step_down": 1}, "nothing to convert")],
)
def test_a_question_without_sense_is_refused(arguments, message):
    with pytest.raises(ppl.InputError, match=message):
        ppl.plan_voltage_level(priced_area(), **arguments)


def test_a_mesh_is_refused_by_name():
    net = with_neighbour()
    net.switch["closed"] = [False, True]
    with pytest.raises(ppl.InputError, match=r"must be radial.*line 3"):
        ppl.plan_voltage_level(net)


def test_the_bundled_case_has_the_articles_prices_and_its_finding(tmp_path):
    net = ppl.networks.synthetic_voltage_level()
    (today := ppl.networks.synthetic_voltage_level()).pop("ppl_stage")
    assert ppl.validate(today).ok
    assert net.line.groupby("std_type").length_km.sum().tolist() == pytest.approx(
        [2.387, 5.6, 5.865]
    )
    prices = net.ppl_trafo_option.set_index("std_type").cost
    assert prices["10 MVA 31.5/15.8 kV"] + 9 * 8760 * 0.1266 == pytest.approx(524_306.80)
    settings = ["--set", "accounting=published", "--set", "gap=0.02"]
    arguments = ["run", "synthetic_voltage_level", "--out", str(tmp_path / "out"), *settings]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["values"]["alternative"] == "converted to 31.5 kV"
    assert "could not be drawn" not in (tmp_path / "out" / "report.html").read_text("utf-8")
