"""Opening a net must not import what the file names."""

import json
import pickle
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData, OutputWriter
from pandapower.toolbox import nets_equal

import pp_planning as ppl
from tests.product.feeder import IS_PANDAPOWER_3_4, feeder

FOREIGN = {"_module": "foreign_module", "_class": "Thing", "_object": "{}"}
TEXT = json.dumps(FOREIGN)


def table(content):
    return {"_module": "pandas", "_class": "DataFrame", "_object": content, "orient": "split"}


def cells(value):
    return json.dumps({"columns": ["object"], "index": [0], "data": [[value]]})


def controller(content):
    module = "pandapower.control.controller.const_control"
    return {"_module": module, "_class": "ConstControl", "_object": content}


PLACES = {
    "top": TEXT,
    "list": json.dumps([[FOREIGN]]),
    "repeated key": f'{{"a": {TEXT}, "a": 1}}',
    "cell": json.dumps(table(cells(FOREIGN))),
    "escaped key": json.dumps(table(cells(FOREIGN).replace("_module", "\\u005fmodule"))),
    "controller": json.dumps(table(cells(controller(json.dumps({"x": table(cells(FOREIGN))}))))),
    "before a syntax error": json.dumps(controller(f'{{"x": {TEXT}, oops')),
    "function": json.dumps(FOREIGN | {"_class": "function", "_object": "Thing"}),
}


@pytest.fixture(autouse=True)
def foreign_module(tmp_path, monkeypatch):
    (tmp_path / "foreign_module.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("foreign_module", None)


def net_with(extra):
    start = '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"extra": '
    return start + extra + "}}"


def assert_refused(path, reason="foreign_module"):
    with pytest.raises(ppl.InputError, match=reason):
        ppl.load_study(path)
    assert "foreign_module" not in sys.modules


@pytest.mark.parametrize("place", PLACES)
def test_a_foreign_module_is_refused_wherever_pandapower_would_import_it(place, tmp_path):
    (path := tmp_path / "net.json").write_text(net_with(PLACES[place]))
    assert_refused(path)
    try:
        pp.from_json(str(path))
    except Exception:
        assert place != "function"
    # pandapower 3.4 does not decode the cells of a table that it does not know.
    assert "foreign_module" in sys.modules or (IS_PANDAPOWER_3_4 and "DataFrame" in PLACES[place])


def test_a_table_cannot_point_to_another_file(tmp_path):
    (other := tmp_path / "other.json").write_text(cells(FOREIGN))
    (path := tmp_path / "net.json").write_text(net_with(json.dumps(table(str(other)))))
    assert_refused(path, "is not JSON")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (net_with('{"_module": "builtins", "_class": "function", "_object": "eval"}'), "builtins"),
        (net_with(json.dumps(table(cells(1)) | {"lines": True})), "unknown option"),
        ("[" * 100_000, "nested too deeply"),
        ('{"a": 1}', "is not a pandapower net"),
        (net_with("1")[:-9], "is not valid JSON"),
    ],
    ids=range(5),
)
def test_other_json_is_refused(content, reason, tmp_path):
    (path := tmp_path / "net.json").write_text(content)
    assert_refused(path, reason)


@pytest.mark.parametrize("name", ["net.p", "net.json"])
def test_pickles_are_refused_under_any_name(name, tmp_path):
    (path := tmp_path / name).write_bytes(pickle.dumps({}))
    assert_refused(path, "is a pickle")


@pytest.fixture(scope="module")
def net():
    net = feeder()
    source = DFData(pd.DataFrame({"a": [1.0, 2.0]}))
    control.ConstControl(net, "load", "p_mw", np.array([0]), "a", source)
    control.SplineCharacteristic(net, [0, 1, 2], [0.0, 1.0, 4.0])
    OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
    return net


def test_pandapowers_own_objects_pass(net, tmp_path):
    read = ppl.load_study(ppl.save_study(net, tmp_path / "net.json"))
    assert list(read.controller.object[0].data_source.df.a) == [1.0, 2.0]
    assert read.characteristic.object[0](2) == pytest.approx(4.0)


def test_our_json_is_pandapowers_and_takes_any_name(tmp_path):
    net = feeder()
    assert nets_equal(pp.from_json(str(ppl.save_study(net, tmp_path / "net.json"))), net)
    net.name = "pv_module trial"
    assert ppl.load_study(ppl.save_study(net, tmp_path / "net.json")).name == net.name


def test_cells_of_our_workbook_are_checked(net, tmp_path):
    book = openpyxl.load_workbook(path := ppl.save_study(net, tmp_path / "study.xlsx"))
    book["bus"]["B2"] = TEXT
    book.save(path)
    assert_refused(path, "sheet bus row 2.*foreign_module")
    book["bus"]["B2"] = "clean"
    book["other_data"].delete_rows(2, 99)
    for part, piece in enumerate([TEXT[:5], TEXT[5:]]):
        book["other_data"].append([part, f"|{piece}|"])
    book.save(path)
    assert_refused(path)


def test_a_workbook_in_pandapowers_layout_opens_unless_a_cell_is_foreign(net, tmp_path):
    def save():
        with pd.ExcelWriter(tmp_path / "net.xlsx") as writer:
            for name, sheet in sheets.items():
                sheet.to_excel(writer, sheet_name=name)
        return tmp_path / "net.xlsx"

    sheets = to_dict_of_dfs(net, include_empty_tables=False)
    assert list(ppl.load_study(save()).line.length_km) == list(net.line.length_km)
    sheets["controller"]["object"] = TEXT
    assert_refused(save())
