"""Whole studies as CSV folders and workbooks."""

import copy
import csv
import json
import shutil

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

import pp_planning as ppl
from pp_planning.sources import bundled_cases
from tests.product.feeder import THICK, assert_same_study, feeder, files_of

FORMS = ["tables", "study.xlsx"]


@pytest.fixture(scope="module")
def net():
    return feeder()


@pytest.fixture(scope="module")
def saved(net, tmp_path_factory):
    return ppl.save_study(net, tmp_path_factory.mktemp("saved"))


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "tables")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8-sig")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def faults_of(path):
    with pytest.raises(ppl.InputError) as caught:
        ppl.load_study(path)
    return [str(fault) for fault in caught.value.faults]


@pytest.mark.parametrize("case", bundled_cases())
def test_every_bundled_case_survives(case, tmp_path):
    net = ppl.load_study(case)
    for form in FORMS:
        assert_same_study(ppl.load_study(ppl.save_study(net, tmp_path / form)), net)


@pytest.mark.parametrize("form", FORMS)
def test_all_else_in_a_net_survives(form, tmp_path):
    net = pn.example_multivoltage()
    odd = ["007", 7, "NA", " padded ", "=1+1", "1,5", "a\nb\x07", "", "true", "_x0041_", None]
    net.bus["name"] = pd.Series(odd, dtype=object).reindex(net.bus.index).replace({np.nan: None})
    net.line["Asset ID"] = [f"00{n}" for n in net.line.index]
    net.line["max_i_ka"] = np.inf
    net.load["metered"] = pd.array([True, None, *[False] * (len(net.load) - 2)], "boolean")
    net["owners"] = pd.DataFrame({"share": [0.25, 0.75]}, index=[4, 1])
    net.user_pf_options = {"calculate_voltage_angles": False}
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 5.5]])
    pp.create_group(net, ["bus", "line"], [[0, 1], [2]], name="north")
    profile = pd.DataFrame({"a": np.arange(5000) / 8})
    ConstControl(net, "load", "p_mw", [0], profile_name=["a"], data_source=DFData(profile))

    read = ppl.load_study(ppl.save_study(net, tmp_path / form))
    assert list(read.controller.object[0].data_source.df.a) == list(profile.a)
    del net["controller"]
    assert_same_study(read, net)


def test_a_turkish_spreadsheet_gives_the_same_study(net, folder):
    for path in list(folder.glob("*.csv")):
        header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        lines = ["Şebeke planı", "", ";".join(x.replace("i", "İ").upper() for x in header)]
        for row in rows:
            cells = [x.replace(".", ",") if x.replace(".", "", 1).isdigit() else x for x in row]
            cells = [{"True": "DOĞRU", "False": "YANLIŞ"}.get(x, x) for x in cells]
            lines += [" ; ".join(cells), ";;"]
        path.unlink()
        path.with_name(path.name.upper()).write_bytes("\r\n".join(lines).encode("cp1254"))
    with pytest.warns(ppl.PlanningWarning, match="windows-1254"):
        assert_same_study(ppl.load_study(folder), net)


def test_tables_typed_by_hand_mean_what_the_create_functions_mean(tmp_path):
    tables = {
        "bus": "vn_kv\n110\n20\n20\n20",
        "ext_grid": "bus\n0",
        "trafo": "hv_bus,lv_bus,std_type\n0,1,25 MVA 110/20 kV",
        "line": "from_bus,to_bus,length_km,std_type,ppl_catalogue,ppl_candidate\n"
        f"1,2,3.5,{THICK},,\n2,3,1,,new,yes",
        "load": "bus,p_mw\n2,6",
        "ppl_line_option": f"catalogue,std_type,cost_per_km\nnew,{THICK},5",
    }
    for name, content in tables.items():
        (tmp_path / f"{name}.csv").write_text(content)
    read = ppl.load_study(tmp_path)

    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 3.5, THICK)
    pp.create_load(net, 2, 6)
    ppl.create_line_option(net, "new", THICK, 5)
    for either in (net, read):
        pp.runpp(either, numba=False)
    pd.testing.assert_frame_equal(read.res_bus, net.res_bus)
    assert list(read.line.in_service) == [True, False]
    assert read.ppl_line_option.lifetime_years.item() == 40


def test_all_faults_come_at_once_with_file_row_and_column(folder):
    edit(folder / "ppl_stage.csv", "load_scaling", "load_scalling")
    edit(folder / "line.csv", ",0.5,", ",half,")
    edit(folder / "line.csv", "7,20,2.0", "7,21,2.0")
    edit(folder / "ppl_line_option.csv", "60000.0", "-1")
    edit(folder / "ppl_settings.csv", "interest_rate", "intrest_rate")
    (folder / "sgens.csv").write_text("bus,p_mw\n3,1")
    assert set(faults_of(folder)) == {
        "ppl_stage.csv row 1, load_scalling: no such column; did you mean load_scaling?",
        "line.csv row 3, length_km: must be a number, not 'half'",
        "line.csv row 4, to_bus: the net has no bus 21",
        "ppl_line_option.csv row 2, cost_per_km: must be a number of 0 or more, not -1.0",
        "ppl_settings.csv row 4, intrest_rate: no such setting; did you mean interest_rate?",
        "sgens.csv: no such table; did you mean sgen?",
    }


def test_a_missing_column_is_one_fault(folder):
    (folder / "load.csv").write_text("bus,q_mvar\n3,1\n7,1")
    assert faults_of(folder) == ["load.csv row 1, p_mw: the column is missing"]


def test_what_is_left_out_is_named(folder):
    (folder / "minutes.csv").write_bytes(b"\x80\x04 anything")
    (folder / "ppl_stage.csv").write_text("year,remark\n2030,draft")
    with pytest.warns(ppl.PlanningWarning) as caught:
        ppl.load_study(folder)
    said = " ".join(str(x.message) for x in caught)
    assert "minutes.csv" in said
    assert "'remark'" in said


def test_a_later_format_is_refused(folder):
    edit(folder / "ppl_settings.csv", "format_version,1", "format_version,2")
    assert "has format version 2" in faults_of(folder)[0]


def test_saving_again_leaves_no_table_of_the_earlier_study(net, folder):
    smaller = copy.deepcopy(net)
    del smaller["ppl_stage"]
    (folder / "sgen.csv").write_text("bus,p_mw\n3,1")
    with pytest.warns(ppl.PlanningWarning, match="sgen.csv.bak"):
        ppl.save_study(smaller, folder)
    read = ppl.load_study(folder)
    assert "ppl_stage" not in read
    assert read.sgen.empty
    assert files_of(folder)["sgen.csv.bak"] == b"bus,p_mw\n3,1"


def test_names_are_never_formulas_in_a_workbook(tmp_path):
    names = ["=1+1", '=HYPERLINK("x")', "@A1", "#N/A"]
    path = ppl.save_study(feeder(names), tmp_path / "study.xlsx")
    cells = openpyxl.load_workbook(path)["bus"]["B"][1:]
    assert [(x.value, x.data_type) for x in cells] == [(name, "s") for name in names]


@pytest.mark.parametrize(
    ("typed", "message"),
    [("=2*2", "has no saved result"), ("1,234", "sheet load row 2, p_mw: 1,234 is ambiguous")],
)
def test_a_workbook_cell_without_a_clear_value_is_refused(net, tmp_path, typed, message):
    book = openpyxl.load_workbook(path := ppl.save_study(net, tmp_path / "study.xlsx"))
    book["load"].cell(2, [x.value for x in book["load"][1]].index("p_mw") + 1, typed)
    book.save(path)
    assert message in faults_of(path)[0]


def edited_workbook(net, path, change):
    book = openpyxl.load_workbook(ppl.save_study(net, path))
    change(book)
    book.save(path)
    return path


def test_a_retyped_std_type_is_warned_of(net, tmp_path):
    def retype(book):
        header = [cell.value for cell in book["line"][1]]
        book["line"].cell(2, header.index("std_type") + 1, THICK)

    with pytest.warns(ppl.PlanningWarning, match="line row 2: the figures are not those"):
        opened = ppl.load_study(edited_workbook(net, tmp_path / "study.xlsx", retype))
    assert list(opened.line.max_i_ka) == list(net.line.max_i_ka)


@pytest.mark.parametrize(("sheet", "column"), [("ppl_load_level", "hours"), ("load", "p_mw")])
def test_a_row_of_totals_is_left_out(net, tmp_path, sheet, column):
    def add_total(book):
        cells = {"name": "Total:", column: net[sheet][column].sum()}
        book[sheet].append([cells.get(cell.value) for cell in book[sheet][1]])

    with pytest.warns(ppl.PlanningWarning, match="is the sum of the rows above"):
        opened = ppl.load_study(edited_workbook(net, tmp_path / "study.xlsx", add_total))
    assert list(opened[sheet][column]) == list(net[sheet][column])


def test_the_coordinates_of_a_pandapower_2_workbook_are_kept(tmp_path):
    net = pp.create_empty_network()
    pp.create_line(net, *pp.create_buses(net, 2, 20), 1.0, THICK)
    with pd.ExcelWriter(path := tmp_path / "old.xlsx", engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
        pd.DataFrame({"x": [1, 3], "y": [2, 4]}).to_excel(book, sheet_name="bus_geodata")
        route = pd.DataFrame(
            [[1, 2, 3, 4, None, None]], columns=["x0", "y0", "x1", "y1", "x2", "y2"]
        )
        route.to_excel(book, sheet_name="line_geodata")
    opened = ppl.load_study(path)
    assert json.loads(opened.bus.geo[1]) == {"type": "Point", "coordinates": [3, 4]}
    assert json.loads(opened.line.geo[0])["coordinates"] == [[1, 2], [3, 4]]
