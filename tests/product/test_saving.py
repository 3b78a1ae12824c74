"""Result folders."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.files import folders
from tests.product.feeder import THICK, feeder, files_of


@pytest.fixture
def smaller(plan):
    """Another result, with fewer nets and no tables."""
    solved = {key: net for key, net in plan._solved.items() if key[1] == "low"}
    return replace(plan, _solved=solved, tables={}, costs={"other": 1.0}, lower_bound=None)


def test_a_saved_plan_opens_as_it_was(plan, tmp_path):
    table = pd.DataFrame({"text": ["007", None], "x": [np.inf, np.nan], "on": [True, False]})
    plan = replace(
        plan,
        tables={"odd/name": table},
        values={"payback_years": np.inf, "count": np.int64(3)},
        settings=plan.settings | {"hook": print, "lines": pd.Index([1, 2])},
    )
    read = ppl.load_plan(plan.save(tmp_path, report=False))
    assert (read.costs, read.status, read.values) == (plan.costs, plan.status, plan.values)
    pd.testing.assert_frame_equal(read.tables["odd/name"], table)
    pd.testing.assert_frame_equal(read.investments, plan.investments)
    pd.testing.assert_frame_equal(read.validation.voltages, plan.validation.voltages)
    read.apply(net := feeder())
    assert net.line.std_type[5] == THICK

    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["values"] == {"payback_years": None, "count": 3}
    nets = sorted((tmp_path / "nets").iterdir())
    assert len(nets) == 4
    pp.runpp(peak := pp.from_json(str(nets[2])), numba=False)
    assert peak.res_load.p_mw.sum() == pytest.approx(10.5)


def test_a_new_result_replaces_ours_and_keeps_the_users_files(plan, smaller, tmp_path):
    (tmp_path / "investments.csv").write_text("mine")
    with pytest.warns(ppl.PlanningWarning, match="investments.csv.bak"):
        replace(plan, tables={"old": plan.investments}).save(tmp_path, report=False)
    (tmp_path / "nets" / "notes.txt").write_text("mine too")
    smaller.save(tmp_path, report=False)
    files = files_of(tmp_path)
    assert "old.csv" not in files
    assert len([x for x in files if x.startswith("nets/") and x.endswith(".json")]) == 2
    assert (files["investments.csv.bak"], files["nets/notes.txt"]) == (b"mine", b"mine too")


def test_a_list_of_files_cannot_reach_outside_its_folder(smaller, tmp_path):
    (outside := tmp_path / "outside.txt").write_text("mine")
    (folder := tmp_path / "result").mkdir()
    (folder / ".pp_planning-result").write_text(json.dumps(["../outside.txt", str(outside)]))
    smaller.save(folder, report=False)
    assert outside.read_text() == "mine"


def failing_rename(monkeypatch, at, error):
    rename, calls = Path.rename, []

    def fail_once(source, target):
        calls.append(source)
        if len(calls) == at:
            raise error
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", fail_once)


@pytest.mark.parametrize(("at", "error"), [(1, OSError), (5, KeyboardInterrupt), (20, OSError)])
def test_a_failed_save_leaves_the_earlier_result(plan, smaller, tmp_path, monkeypatch, at, error):
    before = files_of(plan.save(tmp_path, report=False))
    failing_rename(monkeypatch, at, error)
    with pytest.raises(error):
        smaller.save(tmp_path, report=False)
    assert files_of(tmp_path) == before


def test_a_save_that_was_killed_is_taken_back(plan, smaller, tmp_path, monkeypatch):
    before = files_of(smaller.save(tmp_path, report=False))
    with monkeypatch.context() as killed, pytest.raises(SystemExit):
        failing_rename(killed, 15, SystemExit)
        killed.setattr(folders, "_undo", lambda *_: None)
        plan.save(tmp_path, report=False)
    assert files_of(tmp_path) != before
    assert ppl.load_plan(tmp_path).costs == smaller.costs
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format_version": 2}', "update pp_planning"),
        ("summary.json", "[]", "damaged"),
        ("details.json", "{}", "damaged"),
    ],
)
def test_a_damaged_or_later_result_is_refused(smaller, tmp_path, name, content, message):
    (smaller.save(tmp_path, report=False) / name).write_text(content)
    with pytest.raises(ppl.InputError, match=message):
        ppl.load_plan(tmp_path)
