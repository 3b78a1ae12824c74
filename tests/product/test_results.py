"""Projects, quantities, costs in words, and the files that carry them."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.core.study import all_studies
from pp_planning.results.costs import cost_basis, cost_parts
from pp_planning.results.data import investment_table
from pp_planning.results.geojson import feature_collections
from pp_planning.results.purchases import main_reasons
from pp_planning.studies.voltage_level.notes import price_notes
from tests.product.feeder import FIRST_KM, THICK, THIN, feeder


@pytest.fixture(scope="module")
def works(plan):
    """Two feeders from the busbar, 1. Buses 3 and 4 are coupled; a regulator joins 7 and 8.

    0 =trafo= 1 -a- 2 -b- 3|4 -c- 5 -d- 6        1 -e- 7 =regulator= 8 -f- 9
    """
    net = pp.create_empty_network()
    pp.create_buses(net, 10, [110.0] + [20.0] * 9, name=[None] * 5 + ["Mill"] + [None] * 4)
    pp.create_ext_grid(net, 0)
    for ends in (0, 1), (7, 8):
        pp.create_transformer(net, *ends, "25 MVA 110/20 kV")
    starts, ends, km = [1, 2, 4, 5, 1, 8], [2, 3, 5, 6, 7, 9], [1, 2, 3, 4, 5, 6]
    pp.create_lines(net, starts, ends, km, THIN, name=list("abcdef"), parallel=[1, 2, 1, 1, 1, 1])
    pp.create_switch(net, 3, 4, "b")
    pp.create_storage(net, 9, 0.0, 1.0)
    ppl.create_substation(net, "West", 50)
    final = pp.from_json_string(pp.to_json(net))  # A transformer that is bought loses its marks.
    ppl.set_substation(net, 0, "West")
    rows = [(2030, "line", n, "cable", 10.0 * x) for n, x in {0: 1, 1: 4, 2: 3, 4: 5, 5: 6}.items()]
    rows += [(2035, "line", 3, "cable", 40), (2030, "storage", 0, "battery", 7)]
    rows += [(2030, "trafo", 0, "big", 900), (2030, "trafo", 1, "regulator", 20)]
    rows += [(2030, "substation", 0, "West", 50)]
    return replace(plan, investments=investment_table(rows), _net=net, _solved={(2035, ""): final})


def test_a_purchase_has_its_name_buses_and_length_after_the_released_columns(plan, works):
    released = ["stage", "element", "index", "option", "cost", "action", "lifetime_years"]
    assert list(plan.investments) == [*released, "reason", "name", "buses", "length_km", "project"]
    rows = works.investments.set_index(["element", "index"])
    assert rows.loc[("line", 2), ["name", "buses", "length_km"]].tolist() == ["c", "4, 5", 3.0]
    assert rows.buses[[("storage", 0), ("substation", 0)]].tolist() == ["9", "1"]


def test_adjoining_purchases_of_a_stage_are_a_project(works):
    assert works.projects[["project", "stage", "work", "place", "cost"]].values.tolist() == [
        [1, 2030, "1 transformer, 1 substation", "bus 0 to 1", 950],
        [2, 2030, "2 lines, 1 transformer, 1 battery", "bus 9 to 1", 137],
        [3, 2030, "3 lines", "bus 5 (Mill) to 1", 80],
        [4, 2035, "1 line", "bus 5 (Mill) to 6", 40],
    ]
    assert works.projects.length_km.fillna(0).tolist() == [0, 11, 6, 4]
    assert repr(works).splitlines()[1] == "4 projects of 10 purchases, for 1,207 undiscounted:"


def test_quantities_count_circuits(works):
    rows = works.bill_of_quantities.set_index(["stage", "option"]).drop(columns="element")
    assert rows.loc[2030, "cable"].tolist() == [1 + 2 * 2 + 3 + 5 + 6, "km", 10, 190]
    assert rows.loc[2030, "battery"].tolist() == [1, "units", 7, 7]
    assert rows.cost.sum() == 1207
    beside = works.investments.assign(action=[f"beside line {n}" for n in range(10)])
    assert len(replace(works, investments=beside).bill_of_quantities) == len(rows)


def test_a_project_tells_each_kind_of_reason_and_the_worst_first(works):
    loaded = [f"line {n} at {x} % in 2035" for n, x in enumerate([104, 138, 99.5, 120])]
    assert main_reasons([*loaded, None, np.nan, "outage of line 3", "outage of line 3"]) == (
        "line 1 at 138 % in 2035; outage of line 3; line 3 at 120 % in 2035; and 2 more"
    )
    reasons = works.investments.element.map({"line": "saves 12,000"})
    explained = replace(works, investments=works.investments.assign(reason=reasons))
    assert explained.projects.reason.fillna("").tolist() == ["", *["saves 12,000"] * 3]
    assert "why: saves 12,000" in repr(explained) and "why" not in repr(works)


def test_losses_stand_apart_and_the_gap_is_also_of_what_a_plan_can_change(plan):
    costs = {"investment": 60.0, "grid_energy": 800.0, "emissions": 140.0}
    values = {"energy_of_loads": 900.0, "cost_of_losses": 30.0}
    plan = replace(plan, costs=costs, values=values, lower_bound=990.0)
    assert cost_parts(plan) == {"investment": 60, "emissions_of_generators": 10} | values
    for text in (repr(plan), plan._repr_html_()):
        assert "1.00 % of the total, 10.00 % of the cost without" in text
        assert "present value at 4 %" in text
    assert "10.00 % of the total, but no useful bound" in repr(replace(plan, lower_bound=900.0))


@pytest.mark.parametrize("bound", [None, 0.0, 1e-3])
def test_no_useful_bound_is_said_in_words(plan, bound):
    plan = replace(plan, lower_bound=bound)
    for text in (repr(plan), plan._repr_html_(), str(ppl.Progress(1.0, 5000.0, bound))):
        assert "no useful" in text.lower() and "gap" not in text


def test_a_bound_of_0_proves_a_plan_that_is_free(plan):
    assert "proved optimal" in replace(plan, costs={"a": 0.0}, lower_bound=0.0)._repr_html_()
    assert str(ppl.Progress(1.0, 0.0, 0.0)).endswith("gap 0.00%")
    assert str(ppl.Progress(1.0, 5000.0, 4000.0)).endswith("bound 4,000   gap 20.00%")


def test_every_study_says_what_its_total_is(plan):
    bases = {name: cost_basis(replace(plan, study=name)) for name in all_studies()}
    assert all(bases.values()), "add the study to cost_basis in results/costs.py"
    assert {x for x in bases if "present value" in bases[x]} == {"expansion", "voltage_level"}


def test_illustrative_prices_are_told():
    net = feeder()
    assert not list(price_notes(net, set()))
    del net.line["ppl_catalogue"]
    ppl.allow_reinforcement(net)
    assert "illustrative 20 kV" in next(price_notes(net, set()))

    def is_told(plan):
        return any("illustrative" in note for note in plan.notes)

    net = ppl.networks.random_district(2, 2)
    rates = {f"{x}_cost_per_mwh_km": 1.0 for x in ("electricity", "heat", "cooling")}
    assert is_told(ppl.plan_district(net, time_limit_s=20))
    assert not is_told(ppl.plan_district(net, time_limit_s=20, **rates))
    net = ppl.networks.dispatch15()
    weighed = ppl.plan_dispatch(net, weight=0.5, time_limit_s=60)
    assert is_told(weighed)
    assert not is_told(ppl.plan_dispatch(net, weight=0.5, emission_cost_per_t=9, time_limit_s=60))
    labels = [x.get_text() for x in weighed.plot("network").axes[0].texts]
    assert len([x for x in labels if x.endswith(" MW")]) == 7


def test_the_workbook_and_tables_of_a_result(plan, tmp_path):
    odd = pd.DataFrame({"text": ["=1+1", "bell\a"], "list": [[1, 2], None], "x": [np.inf, 2.0]})
    tables = {"a/b" * 20: odd, "a?b" * 20: odd, "Summary": odd}
    replace(plan, tables=tables).save(tmp_path, report=False)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames[:4] == ["summary", "projects", "investments", "bill_of_quantities"]
    assert ("Total cost", plan.total_cost, "present value at 4 %") in book["summary"].values
    ordered = (2035, "line", THICK, "replace", FIRST_KM, "km", 60_000, 74_040)
    assert list(book["bill_of_quantities"].values)[1] == ordered
    for sheet in book.worksheets[-3:]:
        assert list(sheet.values)[1:] == [("=1+1", "[1, 2]", "inf"), ("bell?", None, 2)]
        assert sheet["A2"].data_type == "s" and len(sheet.title) <= 31
    row = pd.read_csv(tmp_path / "investments.csv").iloc[0]
    assert (row.buses, row.length_km, row.project) == ("10, 3", FIRST_KM, 1)
    assert pd.read_csv(tmp_path / "projects.csv").cost.item() == 74_040
    assert not list(tmp_path.glob("*.geojson"))


def test_geojson_only_for_longitude_and_latitude(plan, tmp_path):
    def at(xs):
        solved = {key: plan.to_net(*key) for key in plan._solved}
        points = [x and json.dumps({"type": "Point", "coordinates": [x, 60.0]}) for x in xs]
        for net in solved.values():
            net.bus["geo"] = points
        return replace(plan, _solved=solved)

    # At 60° north, 0.02° of longitude is 1.1 km.
    at([10.0, 10.02, 10.028, None]).save(tmp_path, report=False)
    bought, network = (
        json.loads((tmp_path / f"{name}.geojson").read_text(), parse_constant=pytest.fail)[
            "features"
        ]
        for name in ("investments", "network")
    )
    assert bought[0]["geometry"] == {"type": "LineString", "coordinates": [[10, 60], [10.02, 60]]}
    assert bought[0]["properties"]["option"] == THICK
    last_bus, first_line = network[3:5]
    peak = plan.to_net(2035, "Winter Peak")
    assert last_bus["geometry"] is None
    assert last_bus["properties"]["lowest_vm_pu"] == peak.res_bus.vm_pu[20]
    assert first_line["properties"]["highest_loading_percent"] == peak.res_line.loading_percent[5]
    # UTM zone 32 has its central meridian, 9° east, at 500 km.
    at([500_000, 501_234, 501_734, 503_734]).save(tmp_path, report=False, crs="EPSG:25832")
    (bought,) = json.loads((tmp_path / "investments.geojson").read_text())["features"]
    assert bought["geometry"]["coordinates"][0] == pytest.approx([9, 60 / 110_530], abs=1e-5)
    for metres_or_diagram in [1, 1235, 1735, 3735], [0.1, 0.4, 0.7, 1.0]:
        assert feature_collections(at(metres_or_diagram)) == {}
