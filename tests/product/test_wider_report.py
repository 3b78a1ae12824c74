"""Time steps, controllers, outages, reliability and the measures, in a result and its files."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.networks import simple_mv_open_ring_net

import pp_planning as ppl
from pp_planning.results.before import validation_before, year_before
from pp_planning.results.report import render_report, security
from pp_planning.results.report.map import map_data

from ..security.rings import feeders


@pytest.fixture(scope="module")
def measures(tmp_path_factory):
    """Four feeders, which need a regulator, a capacitor, a battery and reactive power."""
    net = pp.create_empty_network()
    places = [(8, 48), (8.08, 48), (8, 48.081), (7.973, 48), (8, 47.919), (8.16, 48)]
    pp.create_buses(net, 6, 20, geodata=places, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    for a, b, km in (0, 1, 6), (0, 2, 9), (0, 3, 2), (0, 4, 9), (1, 5, 6):
        pp.create_line_from_parameters(net, a, b, km, 0.8, 0.4, 10, 0.14)
    pp.create_loads(net, [5, 2, 3], [2.5, 2.5, 5.4], [0.8, 0.8, 0.0])
    pp.create_sgen(net, 4, 0.0)
    times = pd.date_range("2030-06-01", periods=24, freq="h")
    shape = np.where(times.hour == 18, 1, 0.5)
    profiles = {
        ("load", "p_mw"): pd.DataFrame(np.outer(shape, net.load.p_mw), times),
        ("sgen", "p_mw"): pd.DataFrame({0: 3.2 * (times.hour == 12)}, times),
    }
    study = copy.deepcopy(net)
    ppl.create_regulator_option(study, "regulators", 5, 10, 30_000)
    ppl.allow_regulator(study, 0, "regulators")
    ppl.create_shunt_option(study, "shunts", -2, 20_000)
    ppl.create_candidate_shunt(study, 2, "shunts")
    ppl.create_storage_option(study, "batteries", 1, 2, 200_000)
    ppl.create_candidate_storage(study, 3, "batteries")
    ppl.allow_reactive_power(study, 0, 0.9)
    plan = ppl.plan_expansion(study, profiles=profiles, gap=1.0, time_limit_s=60)
    return net, plan, plan.save(tmp_path_factory.mktemp("measures"), report=False)


def test_before_has_the_given_profiles_and_none_of_the_set_points(measures):
    net, _, folder = measures
    plan, net = ppl.load_plan(folder), copy.deepcopy(net)
    steps = year_before(plan).steps
    assert list(np.flatnonzero(~steps.ok)) == [12, 18]
    net.load.p_mw /= 2
    net.sgen["p_mw"] = 3.2
    pp.runpp(net, numba=False)
    noon = validation_before(plan).summary.set_index("level").max_vm_pu["2030-06-01 12:00:00"]
    assert [noon, steps.max_vm_pu[12]] == pytest.approx([net.res_bus.vm_pu.max()] * 2)
    before, after = (axes.images[0].get_array()[12, 0] for axes in plan.plot("year").axes[2:4])
    assert before == pytest.approx(noon) and after < 1.0501 < before


def test_a_plan_saved_without_the_given_profiles_has_no_before(measures):
    plan = replace(measures[1], _given_profiles={})
    assert validation_before(plan) is None
    assert plan.plot("year").axes[0].get_title("left") == "Planned: no step fails"


def test_each_measure_is_named_in_print_report_map_and_geojson(measures):
    _, plan, folder = measures
    reopened = ppl.load_plan(folder)
    assert repr(reopened) == repr(plan)
    page = render_report(reopened)
    for text in ("1 battery", "1 line regulator", "1 capacitor", "absorbs up to", "all 24 time"):
        assert text in repr(plan) and text in page
    assert "2 → 0" in page and "could not be drawn" not in page
    marks = {x["id"]: x.get("mark") for x in map_data(reopened)["features"]}
    shown = [marks[f"{x} 0"] for x in ("trafo", "shunt", "storage", "sgen")]
    assert shown == ["regulator", "shunt", "battery", "equipment"]
    features = json.loads((folder / "network.geojson").read_text())["features"]
    rows = {x["properties"]["element"]: x["properties"] for x in features}
    assert (rows["shunt"]["q_mvar"], rows["storage"]["max_e_mwh"]) == (-2, 2)
    assert rows["trafo"]["vm_lower_pu"] == plan.to_net().controller.object[0].vm_lower_pu
    q_mvar = plan.to_net(level="2030-06-01 12:00:00").res_sgen.q_mvar[0]
    assert rows["sgen"]["most_absorbed_mvar"] == pytest.approx(-q_mvar)


def test_before_runs_the_controllers_if_the_plan_does():
    net = simple_mv_open_ring_net()
    DiscreteTapControl(net, 0, 1.02, 1.04)
    plan = ppl.plan_expansion(net, run_control=True, reconfigure=False)
    pp.runpp(net, run_control=True, numba=False)
    assert validation_before(plan).summary.max_vm_pu[0] == pytest.approx(net.res_bus.vm_pu[1])


def test_outages_before_and_after_in_words(secure_plan):
    net = simple_mv_open_ring_net()
    net.load.scaling, net.switch["closed"], net.line.at[0, "in_service"] = 2.6, True, False
    pp.runpp(net, numba=False)
    *_, table = security.outages(secure_plan)["stages"][-1]
    assert table.rows[0] == [
        "line 0",
        f"limits broken, line 5 at {net.res_line.loading_percent[5]:.1f} %",
        table.rows[0][2],
        "Open switch 0 (bus 1) and switch 1 (bus 2) to isolate the fault. "
        "Then close line 3 at switch 6 (bus 4).",
    ]
    assert table.rows[0][2].startswith("supply restored, line 4")
    assert "7 outages: 6 restored, 1 with no route to up to 13 MW" in repr(secure_plan)


def test_reliability_is_the_same_before_and_after_a_plan_that_changes_nothing():
    """Each of the two lines fails 0.2 times a year. Only with ``switchable`` is it isolated."""
    net = feeders([[1, 1]], ties=[])
    net.switch = net.switch.iloc[:0]
    ppl.set_failure_rate(net, "line", net.line.index, 0.1, 10)
    plan = ppl.plan_expansion(net, reconfigure=False, switchable="all", max_saidi_h=10)
    assert security.reliability(plan).rows[0][2] == "3.1 → 3.1"  # 0.2 · (10 + (1 + 10) / 2)


def test_reliability_before_and_after(secure_plan):
    """With no breaker in the ring, each of its live km interrupts all: six, and then seven."""
    assert security.reliability(secure_plan).rows[0][1] == "0.12 → 0.14"
