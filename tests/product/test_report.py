"""The report, the pictures and the notebook card."""

import base64
import html
import itertools
import json
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_planning as ppl
from pp_planning.results.before import validation_before
from pp_planning.results.plots.positions import layout
from pp_planning.results.report import render_report
from pp_planning.results.report.map import map_data
from pp_planning.validation.verdict import violation, violation_table
from tests.product.feeder import MARKUP, MATHS, THICK, feeder


def test_names_stay_text_in_page_pictures_and_card(report, named_plan):
    page = report.read_text(encoding="utf-8")
    for text in (page, named_plan._repr_html_()):
        assert not re.search('<script>doc|<img src="x|<b>', text)
        assert MARKUP in html.unescape(text)
    images = [base64.b64decode(x).decode() for x in re.findall(r'svg.xml;base64,([^"]+)"', page)]
    assert any(MATHS in image and "&lt;b&gt;bold" in image for image in images)


def test_before_is_the_given_net_under_the_same_demand(plan):
    net = feeder()
    net.load.scaling = 1.5
    pp.runpp(net, numba=False)
    row = validation_before(plan).summary.set_index(["stage", "level"]).loc[2035, "Winter Peak"]
    assert row.max_line_loading_percent == pytest.approx(net.res_line.loading_percent.max())
    assert row.max_line_loading_percent > 100


def test_a_failed_check_and_a_failed_picture_are_both_told(plan, monkeypatch):
    broken = violation_table([violation("overload", "line", 5, 120.0, 100.0, "", 2035, "low")])
    plan = replace(plan, validation=replace(plan.validation, violations=broken))
    monkeypatch.setattr("pp_planning.results.report.page.draw", lambda *_: 1 / 0)
    monkeypatch.setattr("pp_planning.results.report.page.map_data", lambda *_: 1 / 0)
    with pytest.warns(ppl.PlanningWarning, match="could not be drawn"):
        page = render_report(plan)
    for text in ("Not valid.", "line 5 is loaded 120.00 %", "could not be drawn"):
        assert text in page
    assert "optimal" not in page
    assert repr(plan).startswith("Expansion plan: FAILS the AC check")


def test_the_map_tells_of_levels_at_which_the_given_net_has_no_solution(plan):
    def remarks(km):
        net = feeder()
        net.line.length_km = km
        return {
            tuple(x["choices"].values()): x["remark"]
            for x in map_data(replace(plan, _net=net))["views"]
        }

    # 40 km of this cable carry half the peak, but not the peak of 2035.
    assert not any(remarks(1.0).values())
    assert remarks([40.0, 1.0, 1.0])["2035", "before"].endswith("solution: level Winter Peak.")
    assert remarks(1000.0)["2035", "before"].endswith("level Winter Peak, low.")


def test_a_figure_shows_in_a_notebook(plan):
    assert plan.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_generated_layout_of_a_tree_has_no_crossings():
    edges = list(nx.random_labeled_tree(150, seed=1).edges)
    net = pp.create_empty_network()
    pp.create_buses(net, 151, 20.0)  # the last stands alone
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, *zip(*edges, strict=True), 1.0, THICK)
    at = layout(net)

    def parts(a, b, c, d):
        sides = [np.linalg.det([at[b] - at[a], at[x] - at[a]]) for x in (c, d)]
        return sides[0] * sides[1] < -1e-12

    assert len({tuple(point.round(6)) for point in at.values()}) == 151
    assert not any(parts(*e, *f) and parts(*f, *e) for e, f in itertools.combinations(edges, 2))


def test_a_bus_without_geodata_is_drawn_at_its_neighbour():
    net = pn.create_cigre_network_mv()
    new = pp.create_bus(net, 20.0)
    pp.create_line(net, 6, new, 1.0, THICK)
    assert list(layout(net)[new]) == json.loads(net.bus.geo[6])["coordinates"]
