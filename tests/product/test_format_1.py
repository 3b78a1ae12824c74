"""Files in format version 1 must open in every later release. Never write these samples anew."""

import json
import shutil
from pathlib import Path

import pytest

import pp_planning as ppl
from tests.product.feeder import THICK, assert_same_study

SAMPLES = Path(__file__).parent / "format_1"


def test_a_study_in_each_form():
    net = ppl.load_study(SAMPLES / "study.json")
    for name in ("study.xlsx", "study"):
        read = ppl.load_study(SAMPLES / name)
        read.std_types = {x: {k: read.std_types[x][k] for k in v} for x, v in net.std_types.items()}
        assert_same_study(read, net)
    assert net.bus.name.to_dict() == {10: "Umspannwerk Süd", 3: "Çiğli", 7: 7, 20: "=007"}
    assert net.ppl_settings["interest_rate"] == 0.04
    assert net.group.element_index[0] == [3, 7]
    bought = ppl.plan_expansion(net).investments
    assert bought[["stage", "index", "option", "cost"]].values.tolist() == [
        [2035, 5, THICK, 74_040]
    ]


def test_a_result():
    plan = ppl.load_plan(SAMPLES / "result")
    assert (plan.status, plan.stages, plan.levels) == ("optimal", [2035], ["Winter Peak"])
    assert plan.investments.cost.item() == 74_040
    assert plan.validation.ok
    assert ppl.validate(plan.to_net()).ok
    plan.apply(net := ppl.load_study(SAMPLES / "study.json"))
    assert net.line.std_type[5] == THICK
    assert "74,040" in plan._repr_html_()


@pytest.mark.parametrize("study", ["design", "district", "voltage_level", "dispatch"])
def test_the_other_studies(study, tmp_path):
    shutil.unpack_archive(SAMPLES / f"{study}.zip", tmp_path)
    saved = json.loads((tmp_path / "result" / "summary.json").read_text("utf-8"))
    plan = ppl.load_plan(tmp_path / "result")
    assert (plan.study, plan.status, plan.costs) == (study, saved["status"], saved["costs"])
    assert {f"{name}.csv" for name in plan.tables} == {
        path.name for path in (tmp_path / "result").glob("*.csv")
    } - {"investments.csv", "violations.csv", "power_flows.csv"}
    assert ppl.validate(plan.to_net(), require_radial=False).ok
    assert plan.plot().axes

    net, sheets = (ppl.load_study(tmp_path / name) for name in ("study.json", "study.xlsx"))
    sheets.std_types = net.std_types
    assert_same_study(sheets, net)
    again = getattr(ppl, f"plan_{study}")(sheets, time_limit_s=60)
    assert again.total_cost == pytest.approx(saved["total_cost"], rel=1e-3)
    plan.apply(net)
