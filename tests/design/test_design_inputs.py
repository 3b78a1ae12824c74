"""Making a study from points and streets, and what is refused."""

import json
from types import SimpleNamespace

import networkx as nx
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl

from . import tiny


def lv_routes(net):
    lines = net.line[net.line.ppl_catalogue == "lv"]
    return dict(zip(lines.name.str.removesuffix(" LV"), lines.length_km, strict=True))


def points(x, y, columns=("x", "y")):
    first = [True] + [False] * (len(x) - 1)
    return pd.DataFrame({columns[0]: x, columns[1]: y, "p_mw": 0.01, "substation": first})


def test_points_are_joined_by_delaunay_routes():
    net = ppl.networks.from_points(points([0, 300, 600, 300], [0, 100, 0, -100]))
    side = 0.1 * 10**0.5
    expected = {"0 - 1": side, "0 - 3": side, "1 - 2": side, "2 - 3": side, "1 - 3": 0.2}
    assert lv_routes(net) == pytest.approx(expected)


@pytest.mark.parametrize("columns", [("lon", "lat"), ("x", "y")])
def test_degrees_are_measured_on_the_globe(columns):
    """At 60° north a hundredth of a degree is 1.112 km northwards and half of that eastwards."""
    net = ppl.networks.from_points(points([10, 10.01, 10], [60, 60, 60.01], columns))
    routes = lv_routes(net)
    assert (routes["0 - 1"], routes["0 - 2"]) == pytest.approx((0.55598, 1.11195), rel=1e-4)
    assert json.loads(net.bus.geo[1])["coordinates"] == [10.01, 60]


@pytest.mark.parametrize(
    ("x", "y"), [([0], [0]), ([0, 400, 200], [0, 0, 0]), ([0, 90, 90, 0], [0, 0, 0, 80])]
)
def test_a_single_point_points_in_a_row_and_points_at_one_place(x, y):
    plan = ppl.plan_design(ppl.networks.from_points(points(x, y)), gap=0.2, time_limit_s=600)
    assert plan.to_net().res_load.p_mw.sum() == pytest.approx(0.01 * len(x))


def test_streets_keep_their_length_and_course_and_houses_are_joined():
    graph = nx.MultiDiGraph(crs="epsg:32632")
    graph.add_node("a", x=0, y=0, substation=True)
    graph.add_node("b", pos=(300, 0), trafo=True)
    graph.add_node("c", x=300, y=400)
    graph.add_edges_from([("a", "b", {"length": 500}), ("b", "a", {"length": 320}), ("c", "c")])
    graph.add_edge("a", "c", geometry=SimpleNamespace(coords=[(0, 0), (0, 400), (300, 400)]))
    houses = pd.DataFrame({"x": [330], "y": [440], "p_mw": [0.02]}, index=["house"])
    net = ppl.networks.from_street_graph(graph, houses)
    assert lv_routes(net) == pytest.approx({"b - a": 0.32, "a - c": 0.7, "c - house": 0.05})
    assert list(net.trafo.name) == ["a", "b"]
    assert len(json.loads(net.line.geo[1])["coordinates"]) == 3


def test_all_faults_of_the_points_are_named():
    table = pd.DataFrame({"x": [0, None], "y": [0, 1], "p_mw": [-1, 1]}, index=["p", "q"])
    with pytest.raises(ppl.InputError) as caught:
        ppl.networks.from_points(table)
    assert {(x.index, x.column) for x in caught.value.faults} == {("q", "x"), ("p", "p_mw")}
    with pytest.raises(ppl.InputError, match="substation: must be True"):
        ppl.networks.from_points(points([0, 9], [0, 9]).drop(columns="substation"))
    with pytest.raises(ppl.InputError, match="no longitude and latitude"):
        ppl.networks.from_points(points([0, 900], [0, 9]), geodata_unit="degrees")


def test_what_a_design_cannot_hold_is_refused_at_once():
    net = tiny.two_villages()
    pp.create_shunt(net, 1, 0.1)
    net.load.loc[0, "const_z_p_percent"] = 50.0
    ppl.create_stage(net, 2030, budget=5.0)
    with pytest.raises(ppl.InputError) as caught:
        ppl.plan_design(net, "best")
    tables = {fault.table for fault in caught.value.faults}
    assert tables == {"arguments", "shunt", "load", "ppl_stage"}


def test_demand_that_no_route_reaches_is_named():
    net = tiny.two_villages()
    pp.create_load(net, pp.create_bus(net, 0.4, index=77), 0.01, index=9)
    with pytest.raises(ppl.InfeasibleError, match="load 9 at bus 77 is reached by no"):
        ppl.plan_design(net)


@pytest.mark.parametrize(
    ("loads_kw", "message"),
    [
        ({1: 10, 3: 70, 4: 80}, "0.15 MVA is drawn by load 1, load 2, .* 0.119. MVA .* trafo 1$"),
        ({1: 130, 3: 10}, "0.13 MVA is drawn by load 0, .* 0.119. MVA .* trafo 0$"),
    ],
)
def test_demand_that_the_transformers_cannot_cover_is_named(loads_kw, message):
    net = tiny.study([(0, 1, 1.0), (1, 3, 1.0)], [(3, 4, 0.1)], loads_kw, sites=[1, 3])
    with pytest.raises(ppl.InfeasibleError, match=message):
        ppl.plan_design(net)


def test_a_voltage_that_no_design_holds_is_named():
    net = tiny.study([(0, 1, 1.0)], [(1, 2, 1.5)], {2: 60}, sites=[1])
    with pytest.raises(ppl.InfeasibleError, match=r"bus 12 is at 0\.7"):
        ppl.plan_design(net, time_limit_s=600)


def test_a_grid_voltage_beyond_the_limits_is_named():
    with pytest.raises(ppl.InfeasibleError, match=r"bus 0 is at 1\.00000 pu, 0\.01000 above"):
        ppl.plan_design(tiny.two_villages(), max_vm_pu=0.99)


def test_random_designs_repeat_and_differ():
    first, again, other = (ppl.networks.random_design(20, seed) for seed in (1, 1, 2))
    assert first.line.equals(again.line)
    assert first.load.equals(again.load)
    assert not first.load.equals(other.load)
    assert len(first.line) == 2 * 2 * 20
    kva = 1e3 * (first.load.p_mw**2 + first.load.q_mvar**2) ** 0.5
    assert kva.between(5, 15).all()


def test_headers_units_and_truth_values_as_people_type_them():
    table = pd.DataFrame(
        {
            "Name": ["grid", "a", "b"],
            "Longitude ": [10, 10.01, 10],
            "Latitude": ["60", "60", "60,01"],
            "P (kW)": ["", 12, "7,5"],
            "Substation": ["Yes", "no", None],
            "trafo": ["", "x", 0],
        }
    )
    net = ppl.networks.from_points(table)
    assert lv_routes(net)["grid - a"] == pytest.approx(0.55598, rel=1e-4)
    assert list(net.load.p_mw) == pytest.approx([0.012, 0.0075])
    assert list(net.trafo.name) == ["grid", "a"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.rename(columns={"p_mw": "kVA"}), "no site has any demand.*'kVA'"),
        (lambda x: x.rename(columns={"x": "lon"}), "lon and y do not pair"),
        (lambda x: x.assign(substation=["yes", "maybe"]), "1, substation: .* not 'maybe'"),
        (lambda x: x.drop(columns="p_mw").assign(p_kw=[1, -1]), "1, p_kw: .* not -1"),
    ],
)
def test_the_real_fault_of_a_table_is_named(change, message):
    with pytest.raises(ppl.InputError, match=message):
        ppl.networks.from_points(change(points([0, 9], [0, 9])))


def test_a_column_that_is_nearly_ours_is_not_passed_over_in_silence():
    with pytest.warns(ppl.PlanningWarning, match="'trafos' is not read; did you mean trafo"):
        ppl.networks.from_points(points([0, 9], [0, 9]).assign(trafos=True))


def test_a_street_graph_of_text_as_graphml_holds_it():
    graph = nx.Graph()
    graph.add_node("a", x="0", y="0", substation="True")
    graph.add_node("b", x="300.5", y="0", p_kw="20")
    graph.add_edge("a", "b", length="320.25")
    assert lv_routes(ppl.networks.from_street_graph(graph)) == pytest.approx({"a - b": 0.32025})
    with pytest.raises(ppl.InputError, match="no longitude and latitude"):
        ppl.networks.from_street_graph(graph, points([9.0], [51.0], ("lon", "lat")))


def test_what_has_no_effect_is_no_reason_to_refuse():
    net = tiny.study([(0, 1, 1.0)], [], {1: 40}, sites=[1])
    optimum = tiny.ac_optimum(net)
    pp.create_switch(net, 0, pp.create_line(net, 0, 1, 2.0, "mv", in_service=False), "l", False)
    pp.create_switch(net, 0, 0, "l")
    pp.create_switch(net, 1, pp.create_bus(net, 10.0), "b", closed=False)
    net.load["const_z_p_percent"] = 50.0
    pp.set_user_pf_options(net, voltage_depend_loads=False, max_iteration=30)
    net.load = net.load.astype({"p_mw": object, "in_service": object, "scaling": int})
    net.trafo["sn_mva"] = 1
    plan = ppl.plan_design(net, time_limit_s=600)
    assert (plan.status, plan.total_cost) == ("optimal", pytest.approx(optimum))
    assert list(plan.to_net().switch.index) == [1] and "left out: line 1" in repr(plan)


def test_a_load_is_fed_even_if_its_own_generator_covers_it():
    net = tiny.study([(0, 1, 1.0)], [(1, 2, 0.1)], {1: 40, 2: 5}, sites=[1])
    pp.create_sgen(net, 12, 0.005)
    assert list(ppl.plan_design(net, time_limit_s=600).to_net().line.to_bus) == [1, 12]
