"""The examples, and the Python code in the README and the manual, run to their end."""

import re
import runpy
from inspect import isfunction
from pathlib import Path

import pytest

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.inputs.settings import DEFAULTS
from pp_planning.studies import running
from pp_planning.sweeps import schedule
from pp_planning.sweeps.runs import perform

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if "```python" in page.read_text("utf-8")]
# Their time is up at the first valid plan. That would cut short a study that takes several rounds.
LONG_SEARCHES = {"README", "expansion", "expansion14", "cheap_measures", "ieee123_growth_and_pv"}
LONG_SEARCHES |= {"sweep_budget", "sweep_dg_share", "sweep_lv_nets"}
LONG_SEARCHES |= {"architecture", "design", "report", "ieee_feeders"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def first_valid_plan(monkeypatch, request):
    """Searches take any gap, long ones end at their first plan, and sweeps stay in this process.

    How good the plans get is for the studies' own tests. The tutorial quotes its result, so it
    gets the gap that it asks for.
    """
    check_study, report = running.check_study, Clock.report

    def with_any_gap(*arguments, **keywords):
        settings = check_study(*arguments, **keywords)
        return settings | {"gap": 1.0} if "gap" in settings else settings

    def report_and_stop(clock, cost=None, bound=None):
        report(clock, cost, bound)
        if cost is not None:
            clock.time_limit_s = 0.0

    name = request.node.name.partition("[")[2].removesuffix("]")
    if name in LONG_SEARCHES:
        monkeypatch.setattr(Clock, "report", report_and_stop)
    if name != "tutorial":
        monkeypatch.setitem(DEFAULTS, "time_limit_s", 12.0)
        monkeypatch.setattr(running, "check_study", with_any_gap)
    monkeypatch.setattr(
        schedule, "run_locally", lambda runs, _: ((key, perform(x)) for key, x in runs.items())
    )


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda x: x.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "FAILS" not in printed


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda x: x.stem)
def test_code_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    if page.stem == "tutorial":
        printed = capsys.readouterr().out
        for quoted in blocks(page, "text"):
            assert re.search(".*".join(map(re.escape, quoted.split("..."))), printed), quoted
    assert names.keys() & {"net", "validation", "plan", "result"}
    if "plan" in names:
        assert names["plan"].validation.ok


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"`ppl\.([\w.]+)`", (ROOT / "docs/reference.md").read_text("utf-8"))
    cases = [name for name, x in vars(ppl.networks).items() if isfunction(x)]
    public = {*ppl.__all__, *(f"networks.{name}" for name in cases)}
    assert sorted(listed) == sorted(public - {"networks", "networks.all_studies"})
