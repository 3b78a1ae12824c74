"""Profiles, controllers, phases and hosting capacity at the command line."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.files.profile_folder import read_profile_folder
from pp_planning.studies import by_name
from tests.product.feeder import feeder
from tests.product.test_command_line import command, workplace  # noqa: F401

TABLE = "time,0,2\n2030-01-31 18:00,1.5,0.25\n2030-01-31 18:15,9,1.125\n"
TIMES = pd.DatetimeIndex(["2030-01-31 18:00", "2030-01-31 18:15"])


def folder(text=TABLE, name="load.p_mw.csv"):
    Path("year").mkdir(exist_ok=True)
    Path("year", name).write_text(text, encoding="utf-8")
    return Path("year")


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (TABLE, TIMES),
        ("Last\n\n;0;Mühle\n31.01.2030 18:00;1,5;0,25\n31.01.2030 18:15;9;1,125\n", TIMES),
        (TABLE.replace(":00,", ":00Z,").replace("18:15", "19:15+01:00"), TIMES.tz_localize("UTC")),
        ("0,2\n1.5,0.25\n9,1.125\n", [0, 1]),
        ("step,0,2\n5,1.5,0.25\n6,9,1.125\n", [5, 6]),
        ("case,0,2\nlow,1.5,0.25\nhigh,9,1.125\n", ["low", "high"]),
    ],
)
def test_tables_as_people_save_them(text, labels):
    net = feeder()
    net.load.loc[2, "name"] = "Mühle"
    profiles, _ = read_profile_folder(folder(text, "Load_P_MW.csv"), net)
    expected = pd.DataFrame({0: [1.5, 9], 2: [0.25, 1.125]}, labels)
    pd.testing.assert_frame_equal(profiles["load", "p_mw"], expected)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (TABLE, "loads.p_mw.csv", "did you mean load_p_mw"),
        (TABLE.replace("9,", ","), "load.p_mw.csv", "row 3, 0: must be a number"),
        (TABLE.replace(",2\n", ",mill\n"), "load.p_mw.csv", "'mill' must be the index or the name"),
        (TABLE.replace("2030-01-31", "01/02/2030"), "load.p_mw.csv", "the day or the month first"),
        (TABLE.replace("2030-01-31", "31 Foo 2030"), "load.p_mw.csv", "must be a time"),
        (TABLE.partition("\n")[2], "load.p_mw.csv", "needs a header"),
    ],
)
def test_faulty_tables(text, name, message):
    with pytest.raises(ppl.InputError, match=message):
        read_profile_folder(folder(text, name), feeder())


def test_validate():
    folder()
    printed = command(
        "validate feeder.json --profiles year --run-control --stage 2030 --out checked", 1
    )
    assert "1 of 2 steps fail (0.25 h)" in printed and "controllers acting" in printed
    assert list(pd.read_csv("checked/steps.csv").ok) == [True, False]
    assert "r0_ohm_per_km" in command("validate feeder.json --unbalanced", 2)
    assert "has no profiles" in command("validate feeder.json --profiles own", 2)


@pytest.mark.parametrize("verb", ["run", "reconfigure", "reinforce"])
def test_the_options_reach_the_study(verb, monkeypatch):
    given = {}

    def run_study(net, study, settings, progress):
        given.update(settings)
        raise ppl.PlanningError("enough")

    monkeypatch.setattr(by_name, "run_study", run_study)
    folder()
    folder("time,price\n2030-01-31 18:00,80\n2030-01-31 18:15,95\n", "price_per_mwh.csv")
    command(f"{verb} feeder.json --profiles year --run-control --unbalanced", 1)
    assert given["run_control"] and given["unbalanced"]
    assert list(given["profiles"]) == [("load", "p_mw")]
    assert given["price_per_mwh"].to_dict() == dict(zip(TIMES, [80, 95], strict=True))


def test_hosting():
    command("hosting feeder.json --element load --buses 3,20 --set load_scaling=0.5 --out h")
    table = pd.read_csv("h/hosting.csv", index_col="bus")
    # The first cable takes 8.73 MVA. In 2035 it carries 5.25 MW and 0.56 Mvar, and loses 74 kW.
    assert table.p_mw[3] == pytest.approx((8.73**2 - 0.56**2) ** 0.5 - 5.25 - 0.074, abs=0.01)
    assert Path("h/hosting.png").read_bytes().startswith(b"\x89PNG")
    assert "True" in command("hosting feeder.json --buses 3", 1)
    shutil.copytree(Path(__file__).parent / "format_1" / "result", "plan")
    assert "True" not in command("hosting plan")
