import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_planning as ppl
from pp_planning.inputs.limits import Limits
from pp_planning.inputs.security import OutageRule, read_outage_rule
from pp_planning.sources import save_template
from pp_planning.validation.isolation import isolate, isolate_all
from pp_planning.validation.outages import confirmed, outage_net
from pp_planning.validation.restoration import Operation, Restoration
from pp_planning.validation.wiring import Wiring

from .rings import add_line, feeders, fewest_operations, holds, is_radial, substation

FIRST = [("line", 0)]


def only_row(net, element=("line", 0), **keywords):
    return ppl.check_outages(net, [element], **keywords).outages.iloc[0]


def three_feeders(third_mw=0.5):
    """A line carries 6.7 MW, so the second feeder must shed load to take the first."""
    return feeders([[2, 2], [1.5, 2], [third_mw]], ties=[(2, 3), (4, 5)])


@pytest.mark.parametrize(
    ("third_mw", "line", "expected"), [(0.5, 0, 3), (0.5, 1, 1), (5.5, 0, None)]
)
def test_the_fewest_operations_are_those_of_brute_force(third_mw, line, expected):
    net = three_feeders(third_mw)
    assert fewest_operations(net, line) == expected
    check = ppl.check_outages(net, [("line", line)])
    row, restored = check.outages.iloc[0], check.to_net("line", line)
    assert check.ok == holds(restored) == (expected is not None)
    assert row.proved and is_radial(restored)
    assert restored.res_load.p_mw.sum() == pytest.approx(net.load.p_mw.sum())
    assert row.max_loading_percent == pytest.approx(restored.res_line.loading_percent.max())
    assert row.min_vm_pu == pytest.approx(restored.res_bus.vm_pu.min())
    if expected:
        assert len(row.open) + len(row.close) == expected
    else:
        assert f"fault on line 0, no switching holds: line {row.limiting_index} is" in repr(check)


@pytest.mark.parametrize("seed", [3, 4])
def test_the_screen_discards_nothing_valid_and_most_of_the_rest(seed):
    net = substation(seed)
    wiring = Wiring(net)
    operation = Operation(net, wiring, Limits(0.96, 1.05))
    bounds, exact = [], []
    for element in ("line", 0), ("line", 7), ("trafo", 0):
        restoration = Restoration(operation, isolate(wiring, element))
        found = [x for length in range(4) for x in restoration.switchings.of_length(length)][::2]
        for switching, bound in zip(found, restoration._bounds(found, 3), strict=True):
            if np.isfinite(bound):
                bounds.append(bound)
                exact.append(restoration._solve(switching).tightest.excess)
    bounds, exact = np.array(bounds), np.array(exact)
    assert (bounds[exact <= 0] <= 0).all()
    assert (bounds[exact > 0.1] > 0).mean() > 0.9


def test_the_rule_and_the_keywords_set_the_limits():
    net = three_feeders()
    ppl.set_outage_rule(net, max_switchings=1)
    assert only_row(net).status == "limits_broken"
    ppl.set_outage_rule(net, max_switchings=1, max_loading_percent=130)
    assert only_row(net).close == [["line", 5]]
    assert only_row(net, max_loading_percent=105).limit == 105
    assert OutageRule(min_vm_pu=0.85).limits(Limits(0.95, 1.05)) == Limits(0.85, 1.05)


def test_a_section_reaches_to_the_nearest_switches():
    net = feeders([[1, 0.7, 0.4], [1]], ties=[(3, 4)])
    net.switch = net.switch.drop([1, 2])  # Those at bus 1.
    found = isolate_all(Wiring(net))
    assert found["line", 0] == found["line", 1] and ("line", 4) not in found
    assert found["line", 0].dark == {1} and found["line", 0].dead == (("line", 0), ("line", 1))
    row = only_row(net)
    assert (row.status, row.lost_mw, row.isolate) == ("restored", 1, [["switch", 0], ["switch", 3]])
    assert row.restored_mw == pytest.approx(1.1)
    assert only_row(net, switchable="all").lost_mw == 0


def test_a_tie_without_a_switch_at_its_live_end_darkens_that_bus():
    net = feeders([[1, 1], [1]], ties=[])
    tie = add_line(net, 2, 3, ends=(None, False))
    assert isolate_all(Wiring(net))["line", tie].dark == {2}


def test_a_stub_has_no_route_and_a_candidate_is_none():
    net = feeders([[1, 0.5], [1]], ties=[(1, 3)])
    ppl.create_candidate_line(net, 2, 3, 1.0, "cables")
    check = ppl.check_outages(net, "line", switchable="all")
    assert check.ok and list(check.outages.status) == ["restored", "no_route", "restored"]
    assert np.isnan(check.to_net("line", 1).res_bus.vm_pu[2])
    ppl.set_outage_rule(net, max_unrestored_mw=0.4)
    violations = ppl.check_outages(net, [("line", 1)]).violations
    assert violations[["kind", "index", "value"]].values.tolist() == [["outage_no_route", 1, 0.5]]


def test_more_islands_than_operations():
    net = feeders([[0.1], [0.1]], ties=[])
    for _ in range(4):
        pp.create_load(net, bus := pp.create_bus(net, 20), 0.1 * bus)
        add_line(net, 1, bus)
        add_line(net, 2, bus, ends=(True, False))
    net.switch = net.switch.drop(1)
    row = only_row(net)
    assert (row.status, row.limiting_kind, row.value) == ("limits_broken", "switchings", 4)
    assert row.restored_mw == pytest.approx(0.4 + 0.5 + 0.6)
    ppl.set_outage_rule(net, max_switchings=4)
    assert len(only_row(net).close) == 4


@pytest.mark.parametrize("in_one_row", [True, False])
def test_one_of_two_circuits_fails_alone(in_one_row):
    net = feeders([[8]], ties=[])
    if in_one_row:
        net.line["parallel"] = 2
    else:
        add_line(net, 0, 1, ends=(None, None))
    single = feeders([[8]], ties=[])
    pp.runpp(single, numba=False)
    row = only_row(net, ("line", net.line.index[-1]))
    assert (row.status, row.lost_mw) == ("limits_broken", 0)
    assert row.value == pytest.approx(single.res_line.loading_percent[0])
    assert outage_net(net, row).res_line.loading_percent[0] == pytest.approx(row.value)


def test_a_coupler_backs_a_transformer_up():
    net = substation(2)
    net.trafo["sn_mva"] = 40.0
    net.switch = net.switch[~((net.switch.et == "l") & net.switch.element.isin([9, 10, 11]))]
    net.line = net.line.drop([9, 10, 11])
    assert only_row(net, ("trafo", 0)).close == [["switch", 4]]


def test_tap_controllers_act_after_the_switching():
    net = substation(2)
    net.trafo["sn_mva"], net.trafo["tap_pos"] = 25.0, 3
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 1.02, 1.04)
    ppl.set_outage_rule(net, 3, 0.97, 1.05, 200)
    elements = [("trafo", 0), ("line", 6)]
    assert set(ppl.check_outages(net, elements, run_control=False).outages.status) == {
        "limits_broken"
    }
    for row in ppl.check_outages(net, elements).outages.to_dict("records"):
        plain = outage_net(net, row)
        pp.runpp(plain, run_control=True, numba=False)
        assert row["status"] == "restored"
        assert row["min_vm_pu"] == pytest.approx(plain.res_bus.vm_pu.min())


def test_the_only_source_may_be_lost():
    net = feeders([[1, 1]], ties=[])
    net.switch = net.switch.drop(0)
    check = ppl.check_outages(net, FIRST)
    assert check.outages.no_route_mw[0] == 2
    assert check.to_net("line", 0).res_load.p_mw.sum() == 0


def test_a_row_survives_json_and_makes_its_net():
    net = pn.case33bw()
    table = ppl.check_outages(
        net, [("line", 6)], switchable="all", min_vm_pu=0.9, max_vm_pu=1.1
    ).outages
    restored = outage_net(net, json.loads(table.to_json(orient="records"))[0])
    assert holds(restored) and is_radial(restored) and not restored.line.in_service[6]
    assert restored.res_bus.vm_pu.notna().all() and net.line.in_service.sum() == 32


def test_runpp_has_the_last_word():
    net = three_feeders()
    table = ppl.check_outages(net, FIRST, max_loading_percent=130).outages
    row = confirmed(net, table, Limits()).iloc[0]
    assert (table.status[0], row.status, row.proved) == ("restored", "limits_broken", False)


@pytest.mark.parametrize("name", ["study.json", "study"])
def test_files_carry_the_rule_and_the_rates(name, tmp_path):
    net = three_feeders()
    ppl.set_outage_rule(net, 1, min_vm_pu=0.88, max_unrestored_mw=0)
    ppl.set_failure_rate(net, "line", net.line.index, 0.1, 4)
    ppl.set_customers(net, 0, 30)
    again = ppl.load_study(ppl.save_study(net, tmp_path / name))
    assert read_outage_rule(again) == OutageRule(1, 0.88, None, None, 0, True)
    assert (again.line.ppl_repair_h == 4).all() and again.load.ppl_customers[0] == 30


def test_a_template_has_room_for_them(tmp_path):
    save_template(three_feeders(), tmp_path / "study")
    assert "max_switchings" in pd.read_csv(tmp_path / "study" / "ppl_outage_rule.csv")
    assert "ppl_failures_per_km_year" in pd.read_csv(tmp_path / "study" / "line.csv")


def test_bad_input_says_what_to_do():
    net = three_feeders()
    for call, message in [
        (lambda: ppl.check_outages(net, [3]), "pairs such as"),
        (lambda: ppl.check_outages(net, [("line", 99)]), "no such line"),
        (lambda: ppl.check_outages(net, switchable="some"), "'switches', 'all'"),
        (lambda: ppl.check_outages(net, min_vm_pu=1.2), "above max_vm_pu"),
        (lambda: ppl.set_outage_rule(net, -1), "max_switchings"),
        (lambda: ppl.set_failure_rate(net, "bus", 0, 1, 1), "must be 'line'"),
    ]:
        with pytest.raises(ppl.InputError, match=message):
            call()
    net.switch["closed"] = True
    with pytest.raises(ppl.InputError, match="operated radially; open the loop through line"):
        ppl.reliability(net)
    net.line["in_service"] = net.line.index == 0
    net.switch = net.switch.iloc[:0]
    with pytest.raises(ppl.InputError, match="pass switchable='all'"):
        ppl.check_outages(net)
