import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli import app
from tests.district.districts import district, pair


def distances(plan):
    return list(plan.assignments.groupby("load").distance_km.first())


def test_degrees_are_recognised():
    net = district(
        [(8.0, 60.01, 1, 0, 0), (8.01, 60.0, 1, 0, 0)], [(8.0, 60.0)], [("a", 3, 1, 0, 1)]
    )
    plan = ppl.plan_district(net, geodata_unit="auto")
    assert distances(plan) == approx([1.112, 0.556], abs=1e-3)


def test_paths_follow_the_lines_even_through_an_open_switch():
    net = pair()
    pp.create_ext_grid(net, 2)
    for a, b, km in (2, 0, 0.35), (0, 1, 0.45), (2, 1, 0.6):
        line = pp.create_line(net, a, b, km, "NA2XS2Y 1x95 RM/25 6/10 kV")
    pp.create_switch(net, 1, line, "l", closed=False)
    assert distances(ppl.plan_district(net, distances="lines")) == approx([0.35, 0.6])
    assert distances(ppl.plan_district(net, geodata_unit="auto")) == approx([0.3, 0.5])


def test_a_table_wins_and_survives_json_and_new_indices():
    net = pair()
    ppl.set_site_distances(net, pd.DataFrame({0: [0.7, np.nan]}))
    net = pp.from_json_string(pp.to_json(net))
    net.sgen.index, net.load.index = [9], [4, 2]
    net.bus["geo"] = None
    plan = ppl.plan_district(net)
    assert distances(plan) == [0.7] and list(plan.out_of_reach.load) == [2]
    assert plan.validation.ok and len(plan.plot().axes) == 3


def test_consumers_out_of_reach_are_listed_or_refused():
    plan = ppl.plan_district(pair(), 0.3)
    assert plan.out_of_reach[["load", "nearest_site_km", "heat_mwh"]].to_numpy().tolist() == [
        [1, 0.5, 2000]
    ]
    with pytest.raises(ppl.InfeasibleError, match="heat: no site is within reach of load 1"):
        ppl.plan_district(pair(), 0.3, require_all=True)
    with pytest.raises(ppl.InfeasibleError, match="loads 0, 1"):
        ppl.plan_district(pair(), 0.1)


def shortage(net, coverage_km=None, **settings):
    with pytest.raises(ppl.InfeasibleError, match="Too little capacity") as caught:
        ppl.plan_district(net, coverage_km, **settings)
    violations = caught.value.violations
    return set(violations.kind), sorted(set(violations["index"])), str(caught.value)


def test_cooling_needs_trigeneration():
    net = district([(0, 0, 1, 10, 0), (9, 0, 1, 10, 10)], [(0, 9)], [("co", 9, 9, 0, 1)])
    kinds, loads, text = shortage(net)
    assert (kinds, loads) == ({"cooling_shortage"}, [1])
    assert "cooling" in text and "load 1" in text and "heat" not in text


def test_a_local_shortage_names_only_those_who_compete():
    consumers = [(0, 0, 0.1, 4000, 0), (5000, 0, 0.1, 100, 0), (10, 0, 0.1, 4000, 0)]
    net = district(consumers, [(0, 10), (5000, 10)], [("a", 1, 1, 0, 1)])
    kinds, loads, text = shortage(net, 1.0)
    assert (kinds, loads) == ({"heat_shortage"}, [0, 2])
    assert "heat" in text and "loads 0, 2" in text and "6,570" in text


def test_demands_that_fit_in_sum_but_not_whole():
    net = district([(0, 0, 0.1, 4000, 0)] * 3, [(0, 10), (10, 0)], [("a", 1, 1, 0, 1)])
    for method in ("auto", "milp", "genetic"):
        kinds, loads, text = shortage(net, method=method)
        assert (kinds, loads) == ({"heat_shortage"}, [0, 1, 2]) and "whole" in text


def test_carriers_that_fit_only_one_at_a_time():
    plants = [("hot", 1, 2, 0, 1), ("cold", 1, 0.1, 2, 1)]
    kinds, loads, _ = shortage(district([(0, 0, 0.1, 5000, 5000)], [(0, 10)], plants))
    assert loads == [0] and kinds <= {"heat_shortage", "cooling_shortage"}


def test_all_faults_come_at_once():
    net = pair()
    net.load.loc[0, "ppl_heat_mwh"] = -1
    net.load["ppl_distance_km_nowhere"] = 1.0
    net.ppl_plant_option.loc[0, "name"] = "renamed"
    with pytest.raises(ppl.InputError) as caught:
        ppl.plan_district(net, -1, method="guess", feeder_catalogue="none")
    assert {fault.column for fault in caught.value.faults} == {
        "ppl_heat_mwh",
        "ppl_distance_km_nowhere",
        "name",
        "coverage_km",
        "method",
        "feeder_catalogue",
    }


def test_missing_sites_and_distances_are_named():
    with pytest.raises(ppl.InputError, match="there is no site"):
        ppl.plan_district(pp.create_empty_network())
    net = pair()
    net.bus.loc[1, "geo"] = None
    with pytest.raises(ppl.InputError, match="bus 1, geo"):
        ppl.plan_district(net)
    with pytest.raises(ppl.InputError, match="no distances to this site"):
        ppl.plan_district(net, distances="table")
    with pytest.raises(ppl.InputError, match="sgen 4: is not a candidate"):
        ppl.set_site_distances(net, pd.DataFrame({4: [1.0]}))


def test_a_faulty_plant_adds_nothing():
    net = pair()
    with pytest.raises(ppl.InputError) as caught:
        ppl.create_plant_option(net, "plants", "new", -1, -1, 5)
    assert {fault.column for fault in caught.value.faults} == {"p_mw", "heat_mw"}
    assert len(net.ppl_plant_option) == len(net.ppl_sgen_option) == 2


def test_plain_generator_options_supply_electricity_and_the_unused_is_noted():
    net = district([(0, 0, 1, 0, 0), (0, 5, 1, 0, 0)], [(0, 10)], [])
    net.load.loc[1, "in_service"] = False
    ppl.create_sgen_option(net, "plants", 2.0, 7.0, upkeep_per_year=3.0)
    plan = ppl.plan_district(net)
    assert plan.plants[["option", "kind"]].to_numpy().tolist() == [["2 MW", "electricity only"]]
    assert "no consumers: load 1" in repr(plan) and "upkeep" in repr(plan)


def test_cost_by_coverage_as_a_table_and_a_plot():
    table = ppl.cost_by_coverage(pair(), [0.6, 0.1, 0.4], electricity_cost_per_mwh_km=0)
    assert list(table.status) == ["infeasible", "optimal", "optimal"]
    assert list(table.total_cost[1:]) == approx([1_208_100, 1_214_100])
    assert list(table.out_of_reach[1:]) == [1, 0]
    axes = ppl.plot_cost_by_coverage(table).axes[0]
    assert [text.get_text() for text in axes.texts] == ["1 out"]


def test_the_command_line_runs_the_bundled_case(tmp_path):
    arguments = ["run", "district20", "--set", "coverage_km=0.2", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["total_cost"] == approx(12_770_200, abs=50)


def test_distances_are_taken_by_name_and_as_text():
    net = pair()
    net.load["name"], net.sgen["name"] = ["school", "pool"], 7
    ppl.set_site_distances(net, pd.DataFrame({"7": [" 0,25", "0,5"]}, index=["pool", "0"]))
    assert list(net.load.ppl_distance_km_7) == [0.5, 0.25] and list(net.sgen.name) == [7]
    with pytest.raises(ppl.InputError, match="load 0: stands more than once"):
        ppl.set_site_distances(net, pd.DataFrame({0: [1, 2]}, index=["school", 0]))


def test_an_interrupt_ends_the_whole_coverage_table():
    def stop(progress):
        raise KeyboardInterrupt

    table = ppl.cost_by_coverage(pair(), [0.4, 0.6], progress=stop)
    assert list(table.total_cost.notna()) == [True, False]
    assert "Interrupted" in table.message[1]


@pytest.mark.filterwarnings("error::FutureWarning")
def test_odd_column_types_and_columns_of_the_users_own():
    net = district([(0, 0, 1.5, 0, 0)], [(100, 0)], [("a", 3, 1, 0, 1)])
    net.bus.loc[0, "vn_kv"] = 0.4
    net.bus["owner"], net.bus["checked"], net.gen["checked"] = ["town", "utility"], True, True
    net.gen = net.gen.astype({"checked": bool})
    net.load = net.load.astype({"p_mw": object, "in_service": object})
    net.sgen = net.sgen.astype({"p_mw": int, "q_mvar": int})
    built = ppl.plan_district(net).to_net()
    pp.runpp(built, numba=False)
    assert built.res_sgen.p_mw[0] == approx(1.5 + built.res_line.pl_mw.sum(), abs=1e-6)
    assert list(built.bus.loc[built.load.bus[0], ["vn_kv", "owner", "checked"]]) == [
        10,
        "town",
        True,
    ]
