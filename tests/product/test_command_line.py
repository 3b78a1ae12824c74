"""The ``pp-planning`` command."""

import json
import re
import signal
import subprocess
import sys

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli import app, terminal
from pp_planning.results import report
from tests.product.feeder import FIRST_KM, PRICE_PER_KM, THICK, THIN, feeder, files_of


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Drawing takes most of the time, and the report has its own tests.
    monkeypatch.setattr(report, "render_report", lambda plan: plan.study)
    ppl.save_study(feeder(), "feeder.json")


def command(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def bare_feeder(load_scaling=1.0):
    net = feeder()
    for name in [x for x in net if x.startswith("ppl_")]:
        del net[name]
    for element in ("line", "load"):
        net[element] = net[element].filter(regex="^(?!ppl_)")
    net.load.scaling = load_scaling
    return net


def test_help_imports_nothing_slow():
    arguments = [sys.executable, "-X", "importtime", "-m", "pp_planning", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandapower", "pandas", "numpy", "pyomo", "matplotlib"}
    assert "reconfigure" in done.stdout


def test_run_writes_the_result_and_a_failed_run_leaves_it(tmp_path):
    assert "74,040" in command("run feeder.json --time-limit 100 --set interest_rate=0.1")
    files = files_of(out := tmp_path / "results" / "feeder")
    assert {"summary.json", "investments.csv", "report.html"} <= set(files)
    settings = json.loads(files["summary.json"])["settings"]
    assert (settings["time_limit_s"], settings["interest_rate"]) == (100, 0.1)

    assert "line 5" in command("run feeder.json --set load_scaling=2", status=1)
    assert files_of(out) == files


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run expansion15", "did you mean expansion14?"),
        ("run feeder.json --set gap", "must be NAME=VALUE"),
        ("run feeder.json --set intrest_rate=0.1", "did you mean interest_rate?"),
        ("run feeder.json --set gap=wide", "not 'wide'"),
        ("run feeder.json --time-limit 5 --set time_limit_s=6", "both 6 and 5"),
        ("run feeder.json --out feeder.json/result", "is a file"),
        ("run feeder.json --encoding klingon", "no code page"),
        ("run .", "no table of buses"),
        ("validate feeder.json --set gap=0", "no such setting"),
        ("sweep feeder.json --vary budgt=1,2", "did you mean budget?"),
        ("sweep feeder.json --set workers=2", "is no setting"),
    ],
)
def test_bad_input_ends_with_status_2(line, message):
    assert message in command(line, status=2)


def test_validate_tells_by_its_status():
    command("validate feeder.json --stage 2030")
    command("validate feeder.json --level low")
    assert "stage 2035, level Winter Peak: line 5" in command("validate feeder.json", status=1)
    command("validate feeder.json --stage 2030 --set load_scaling=1.5", status=1)
    assert "loop" in command("validate case9", status=1)
    command("validate case9 --meshed")


def test_ctrl_c_saves_the_best_plan_so_far(monkeypatch, tmp_path):
    pressed = []

    def press_at_first_plan(text, **_):
        if "Ctrl-C" in text and not pressed:
            pressed.append(text)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(terminal, "say", press_at_first_plan)
    command("run expansion14 --progress --time-limit 3600 --set gap=0 --out out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert pressed
    assert (summary["valid"], summary["status"]) == (True, "feasible")


def test_reconfigure_moves_the_open_point():
    net = bare_feeder()
    tie = pp.create_line(net, 10, 20, 0.1, THIN, in_service=False)
    ppl.save_study(net, "ring.json")
    command(f"reconfigure ring.json --switchable 2,9,{tie} --out out")
    # The sum of MW² · km is 27 with line 2 open, 42 with line 9 open and 68 as it was.
    line = ppl.load_plan("out").to_net().line
    assert list(line.index[~line.in_service]) == [2]


def test_reinforce_needs_only_a_net():
    ppl.save_study(bare_feeder(), "bare.json")
    assert "No investments" in command("reinforce bare.json")
    command("reinforce bare.json --load-scaling 1.5 --out out")
    assert list(pd.read_csv("out/investments.csv")["index"]) == [5]


def test_a_workbook_from_init_can_be_filled_in_and_run():
    ppl.save_study(bare_feeder(1.5), "bare.json")
    command("init bare.json study.xlsx")
    book = openpyxl.load_workbook("study.xlsx")
    assert not re.search("fuel|heat", str([book.sheetnames, *book["readme"].values]))
    book["ppl_line_option"].append(["cables", THICK, PRICE_PER_KM])
    book["line"].cell(2, [x.value for x in book["line"][1]].index("ppl_catalogue") + 1, "cables")
    book.save("study.xlsx")

    assert "--force" in command("init bare.json study.xlsx", status=2)
    assert "Warning" not in command("run study.xlsx --out out")
    assert pd.read_csv("out/investments.csv").cost.item() == FIRST_KM * PRICE_PER_KM


def test_list_names_the_cases_that_need_no_argument():
    names = [line.split()[0] for line in command("list").splitlines()]
    assert {"expansion14", "dispatch15", "district20"} <= set(names)
    assert not {"from_feeder_tables", "random_design"} & set(names)


def test_sweep_ends_with_status_1_if_a_run_has_no_plan(performed):
    output = command("sweep feeder.json --vary load_scaling=1,2 --out out", status=1)
    assert "1 of 2 runs have a valid plan" in output
    assert list(pd.read_csv("out/sweep.csv").status) == ["optimal", "infeasible"]
