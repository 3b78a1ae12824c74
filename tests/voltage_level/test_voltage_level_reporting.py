"""The order of the solves, and what a plan says of all that it leaves open or changes."""

import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.studies.voltage_level import planning
from tests.voltage_level.small_area import priced_area


def record_solves(monkeypatch, fails):
    """Treats the area as a large one. The solves with these numbers run out of time."""
    calls, size = [], planning.size

    def recorded(offer, accounts, powers, settings, clock, first_only):
        calls.append((offer.level_kv, first_only))
        if len(calls) in fails:
            raise clock.out_of_time()
        return size(offer, accounts, powers, settings, clock, first_only)

    monkeypatch.setattr(planning, "size", recorded)
    monkeypatch.setattr(planning, "_SMALL_AREA", 0)
    return calls


def test_every_alternative_has_a_plan_before_any_is_improved(monkeypatch):
    calls = record_solves(monkeypatch, fails={1, 5})
    plan = ppl.plan_voltage_level(priced_area())
    assert calls == [(10, True), (20, True), (10, True), (10, False), (20, False)]
    assert plan.alternatives.status.tolist() == ["optimal", "feasible"]


def test_an_undecided_alternative_is_the_first_note_and_a_warning(monkeypatch):
    record_solves(monkeypatch, fails={1, 3, 4})
    with pytest.warns(ppl.PlanningWarning, match="undecided.*renewed at 10 kV.*time limit"):
        plan = ppl.plan_voltage_level(priced_area())
    assert "undecided" in plan.notes[0]
    assert (plan.status, plan.saving) == ("feasible", None)


def test_another_ratio_and_a_tap_off_neutral_are_reported():
    net = priced_area()
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2}
    taps |= {"tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    for data in net.std_types["trafo"].values():
        data |= taps
    net.trafo = net.trafo.assign(**taps, tap_pos=[0.0, 0.0, -1.0])
    net.trafo.loc[1, "vn_lv_kv"] = 0.42
    plan = ppl.plan_voltage_level(net, keep_conductors=True, max_units=1)
    assert plan.taps[["trafo", "tap_pos"]].to_numpy().tolist() == [[2, -1]]
    assert any(note.endswith(": trafo 1 (10/0.42 kV to 20/0.4 kV).") for note in plan.notes)


def test_whole_number_columns_take_a_fractional_level():
    net = priced_area()
    net.bus, net.trafo = net.bus.drop([4, 5]).astype({"vn_kv": int}), net.trafo.drop([1, 2])
    net.load["bus"] = [2, 3]
    pp.create_shunt(net, 2, q_mvar=-0.1)
    net.shunt = net.shunt.astype({"vn_kv": int})
    net.line = net.line.astype({"in_service": object})
    plan = ppl.plan_voltage_level(net, 10.5, add_transformers=False, max_units=1)
    converted = ppl.alternative_net(plan, 10.5)
    assert converted.bus.vn_kv.tolist() == [20, 10.5, 10.5, 10.5]
    assert converted.shunt.vn_kv[0] == 10.5


def test_each_row_of_a_site_keeps_its_own_columns():
    net = priced_area()
    pp.create_transformer(net, 2, 4, "0.4 at 10")
    # Only the second row may be fully loaded, so its unit is bought, and moves to the first.
    net.trafo["df"], net.trafo["bay"] = [1.0, 0.1, 1.0, 1.0], list("abcd")
    plan = ppl.plan_voltage_level(net, 10, keep_conductors=True, max_units=2, gap=0.05)
    assert plan.to_net().trafo.bay[:4].tolist() == list("abcd")
    assert plan.to_net().trafo.in_service[[1, 3]].tolist() == [True, False]
