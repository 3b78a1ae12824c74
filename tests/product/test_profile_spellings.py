"""A profile is read as its author meant it, or refused with the cause."""

import tracemalloc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.files.profile_folder import read_profile_folder
from pp_planning.inputs.profiles import step_hours

from .feeder import feeder

TIMES = pd.date_range("2030-01-02 22:00", periods=4, freq="h")
VALUES = [0.5, 0.25, 1.25, 2.0]


@pytest.fixture
def read(tmp_path):
    def read(text, name="load.p_mw.csv", names=("Mill", None, None)):
        (net := feeder()).load["name"] = names
        (tmp_path / name).write_text(text, "utf-8")
        (table,) = read_profile_folder(tmp_path, net)[0].values()
        return table

    return read


def table(labels, header="time,0", values=VALUES):
    return header + "".join(f"\n{x},{y}" for x, y in zip(labels, values, strict=True))


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y%m%dT%H%M",
            "%Y%m%d%H%M",
            "%Y%m%d%H",
            "%Y%m%d %H%M",
            "%Y/%m/%d %H:%M",
            "%d.%m.%y %H:%M",
        ),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M", "%d-%b-%Y %H:%M"),
        "%d.%m.%Y %H:%M - 00:00",
    ],
)
def test_spellings_of_times(read, form):
    assert list(read(table(TIMES.strftime(form))).index) == list(TIMES)


def test_times_as_programs_and_meters_give_them(read):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    metered = ["2030-01-02 22:00", "2030-01-02 23:00", "2030-01-02 24:00", "2030-01-03 01:00"]
    for labels, header in (
        (days.round(5), "time,0"),
        (metered, "time,0"),
        (TIMES.strftime("%d.%m.%Y,%H:%M"), "Datum,Uhrzeit,0"),
    ):
        assert list(read(table(labels, header)).index) == list(TIMES)
    for labels in TIMES.astype("int64") // 10**9, TIMES.strftime("%Y-%m-%d %H:%M UTC"):
        assert list(read(table(labels)).index) == list(TIMES.tz_localize("UTC"))
    for labels, header in (
        (["00:00", "00:30", "01:00", "01:30"], "time,0"),
        ([0, 0.5, 1, 1.5], "hour,0"),
    ):
        assert list(step_hours({"x": read(table(labels, header))})) == [0.5] * 4


def test_local_time_with_its_doubled_hour(read):
    local = pd.date_range("2030-01-01", periods=8760, freq="h", tz="Europe/Berlin").tz_localize(
        None
    )
    found = read(table(local, values=range(8760)))
    assert list(found.index) == list(pd.date_range("2030-01-01", periods=8760, freq="h"))
    assert list(found[0]) == list(range(8760))


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Loads of the 20 kV feeder (all values in kW)\ntime,0", "load.p_mw.csv"),
        ("time,Mill [kW]", "load.p_mw.csv"),
        ("time,0 (kW)", "load.p_mw.csv"),
        ("time,Mill\n,kW", "load.p_mw.csv"),
        ("time,Mill in kWh", "load.p_mw.csv"),
        ("time,0", "load.p_kw.csv"),
    ],
)
def test_units(read, header, name):
    assert list(read(table(TIMES, header, [1000 * x for x in VALUES]), name)[0]) == pytest.approx(
        VALUES
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(TIMES, "time,Mill [kVA]"), "is in kVA"),
        (table(range(4), "step,Mill [kWh]"), "need times"),
        (table(["01/02/2030", "01/03/2030", "01/04/2030", "01/05/2030"]), "day or the month first"),
        (table(["Q1 of 2030", "Q2 of 2030", "Q3 of 2030", "Q4 of 2030"]), "must be a time"),
    ],
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(ppl.InputError, match=cause):
        read(text)


def test_names_that_look_like_indices(read):
    names = ["1", "2", "3"]
    with pytest.raises(ppl.InputError, match="'name 1'"):
        read("1,2\n0.1,0.2", names=names)
    assert list(read("name 1,index 1\n0.1,0.2", names=names)) == [0, 1]
    assert list(read("1,3\n0.1,0.2", names=names)) == [0, 2]


@pytest.mark.parametrize("header", ["Mill", "0", "Loads\nMill"])
def test_one_column_with_decimal_commas(read, header):
    assert list(read(f"{header}\n0,5\n0,25\n1,25\n2\n")[0]) == VALUES


def test_a_workbook_among_the_tables(tmp_path):
    (tmp_path / "load.p_mw.csv").write_text(table(TIMES))
    pd.DataFrame({0: VALUES}, TIMES).to_excel(tmp_path / "load.q_mvar.xlsx", index_label="time")
    profiles, _ = read_profile_folder(tmp_path, feeder())
    pd.testing.assert_frame_equal(profiles["load", "q_mvar"], profiles["load", "p_mw"])
    (tmp_path / "sgen.p_mw.ods").touch()
    with pytest.raises(ppl.InputError, match=r"sgen\.p_mw\.ods"):
        read_profile_folder(tmp_path, feeder())


def test_a_long_table_takes_little_more_memory_than_its_file(tmp_path):
    pp.create_loads(net := feeder(), [3] * 597, 0.01)
    path = tmp_path / "load.p_mw.csv"
    pd.DataFrame(np.full((1000, 600), 0.012345)).to_csv(path, index=False)
    tracemalloc.start()
    read_profile_folder(tmp_path, net)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * path.stat().st_size
