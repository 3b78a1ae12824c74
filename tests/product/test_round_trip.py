"""A study comes back from each form as it went in, and saving harms nothing that is there."""

import datetime as dt
import os

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_planning as ppl
from pp_planning.files import read_csv_table
from pp_planning.files.folders import claim, folder_for

from .feeder import feeder

FORMS = ["study.json", "study.xlsx", "study"]
TEXTS = [
    "007",
    "1e5",
    "1,234",
    "NA",
    "TRUE",
    "nan",
    " x",
    "=1+1",
    "6%",
    "2030-01-01",
    "Łódź",
    "",
    None,
]


def columns(rng, count):
    times = pd.to_datetime(rng.integers(-(2**31), 2**32, count), unit="s")
    return {
        "digits": rng.random(count) * 10.0 ** rng.integers(-30, 30, count),
        "bounds": rng.choice([np.inf, -np.inf, np.nan, 0.1], count),
        "meter": rng.integers(-(2**63), 2**63, count),
        "unsigned": rng.integers(2**63, 2**64, count, "uint64"),
        "gappy": pd.array([None, *rng.integers(2**60, 2**62, count - 1).tolist()], "Int64"),
        "huge": [10**25 + n for n in range(count)],
        "text": rng.choice(np.array(TEXTS, object), count),
        "codes": [f"{x:05}" for x in rng.integers(0, 999, count)],
        "mixed": rng.choice(np.array([1, "1", 1.5, True, 2**60 + 1], object), count),
        "flags": pd.array(rng.choice(np.array([True, False, None]), count), "boolean"),
        "built": times.normalize(),
        "read_at": pd.DatetimeIndex([None, *(times[1:] + pd.Timedelta(nanoseconds=123_456_789))]),
        "zoned": times.tz_localize("UTC").tz_convert("Europe/Warsaw"),
        "days": [dt.date(1987, 5, n + 1) for n in range(count)],
        "lasts": pd.to_timedelta(rng.integers(0, 10**6, count), "s"),
        "kind": pd.Categorical(rng.choice(["b", "a"], count), ["c", "b", "a"], ordered=True),
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_any_study_comes_back(tmp_path, form, seed):
    rng, net = np.random.default_rng(seed), feeder()
    del net.load["ppl_q_mvar_level_Winter Peak"]  # An empty column of ours means none.
    for name in "bus", "line", "load":
        own = list(columns(rng, len(net[name])).items())
        # The last few kinds fit no cell, and take their whole table into other_data.
        for column, values in own[: len(own) if name == "bus" else 12][:: rng.integers(1, 3)]:
            net[name][column] = values
    steps = [
        pd.date_range("2030-10-27", periods=5, freq="h"),
        pd.date_range("2030-10-27", periods=5, freq="h", tz="Europe/Berlin"),
        pd.timedelta_range(0, periods=5, freq="15min"),
        pd.RangeIndex(5),
    ][seed]
    source = pd.DataFrame(rng.random((5, 2)), steps, ["007", "mill"])
    ConstControl(net, "load", "p_mw", 0, "007", DFData(source))
    stored = pd.DataFrame(rng.random((5, 2)), steps, [1, 2])
    ppl.set_settings(net, profiles={("load", "p_mw"): stored}, switchable=[5, 2], taps=True)
    ppl.set_outage_rule(net, max_unrestored_mw=np.inf)
    read = ppl.load_study(path := ppl.save_study(net, tmp_path / form))
    for name in "bus", "line", "load", "ppl_outage_rule":
        pd.testing.assert_frame_equal(
            read[name], net[name], check_exact=True, check_index_type=False
        )
        assert read[name].map(type).equals(net[name].map(type))
    exact = {"check_exact": True, "check_freq": False}
    pd.testing.assert_frame_equal(read.controller.object[0].data_source.df, source, **exact)
    pd.testing.assert_frame_equal(read.ppl_profiles["load.p_mw"], stored, **exact)
    assert read.ppl_settings == net.ppl_settings
    if form.endswith("json"):
        assert pp.from_json(str(path)).line.length_km.equals(net.line.length_km)


@pytest.mark.skipif(os.name == "nt", reason="permissions and links are those of POSIX")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_saving_keeps_permissions_and_links(tmp_path, form, link):
    path = ppl.save_study(net := feeder(), tmp_path / form)
    file = path / "load.csv" if path.is_dir() else path
    file.chmod(0o640)
    ppl.save_study(net, path)
    link(file.rename(shared := tmp_path / "shared"), file)
    before, net.load["p_mw"] = shared.read_bytes(), 0.05
    ppl.save_study(net, path)
    assert file.samefile(shared) and shared.read_bytes() != before
    assert shared.stat().st_mode & 0o777 == 0o640 and ppl.load_study(path).load.p_mw[0] == 0.05


@pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")
def test_saving_keeps_a_users_own_sheets(tmp_path):
    book = openpyxl.load_workbook(path := ppl.save_study(feeder(), tmp_path / "study.xlsx"))
    book.create_sheet("Quotes").append(["cable", 91_500, "=B1*2"])
    book.save(path)
    net = ppl.load_study(path)
    del net["ppl_stage"]
    ppl.save_study(net, path)
    assert list(openpyxl.load_workbook(path)["Quotes"].values) == [("cable", 91_500, "=B1*2")]
    assert "ppl_stage" not in ppl.load_study(path) and (tmp_path / "study.xlsx.bak").is_file()


def test_cells_mean_what_a_spreadsheet_shows(tmp_path):
    book = openpyxl.load_workbook(path := ppl.save_study(feeder(), tmp_path / "study.xlsx"))
    load, settings = book["load"], book["ppl_settings"]
    letter = {x.value: x.column_letter for x in load[1]}
    load[f"{letter['scaling']}2"] = 2.5
    load.merge_cells(f"{letter['scaling']}2:{letter['scaling']}3")
    settings.append(["max_loading_percent", 0.8])
    cells = [load[f"{letter['const_z_p_percent']}2"], load[f"{letter['scaling']}4"]]
    for cell in *cells, settings.cell(settings.max_row, 2):
        cell.value, cell.number_format = 0.8, "0%"
    load[f"{letter['const_z_p_percent']}3"] = "7,5 %"
    book.save(path)
    net = ppl.load_study(path)
    assert list(net.load.scaling) == [2.5, 2.5, 0.8] and list(net.load.const_z_p_percent) == [
        80,
        7.5,
        0,
    ]
    assert net.ppl_settings["max_loading_percent"] == 80


@pytest.mark.parametrize(
    ("name", "page"),
    [("Łódź", "cp1250"), ("São João", "cp1252"), ("Москва", "cp1251"), ("東京変電所", "cp932")],
)
def test_one_name_among_many_rows_tells_the_code_page(tmp_path, name, page):
    rows = "".join(f"Bus {n},20.0,True\n" for n in range(50))
    (path := tmp_path / "bus.csv").write_bytes(
        f"name,vn_kv,in_service\n{rows}{name},20,True\n".encode(page)
    )
    with pytest.warns(ppl.PlanningWarning, match="not UTF-8"):
        assert read_csv_table(path).name.iloc[-1] == name


def test_another_nets_results_get_a_folder_of_their_own(tmp_path):
    north, south, usual = tmp_path / "north.json", tmp_path / "south.json", tmp_path / "net"
    assert folder_for(usual, str(north)) == usual
    usual.mkdir()
    claim(usual, str(north))
    assert folder_for(usual, str(north)) == usual
    assert folder_for(usual, str(south)) == tmp_path / "net_2"
