from dataclasses import replace

import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.sweeps import schedule
from pp_planning.sweeps.runs import perform
from tests.product.feeder import MARKUP, MATHS, feeder


@pytest.fixture(scope="session")
def plan():
    """Shared: a test that changes it works on `dataclasses.replace` of it."""
    return ppl.plan_expansion(feeder())


@pytest.fixture(scope="session")
def named_plan():
    """The same with awkward names, and with its buses in a row from west to east, in metres."""
    net = feeder([MARKUP, MATHS, "=1+1", "d"])
    net.name, net.line["name"] = MARKUP, [MATHS, "<b>bold</b>", None]
    net.bus["geo"] = [
        f'{{"coordinates": [{x}, 0], "type": "Point"}}' for x in (0, 1234, 1734, 3734)
    ]
    plan = ppl.plan_expansion(net)
    return replace(
        plan,
        investments=plan.investments.assign(reason=MARKUP),
        notes=[MARKUP],
        tables={"extra": pd.DataFrame({MARKUP: [MARKUP], "bus": [20]})},
        values={MARKUP: MARKUP},
    )


@pytest.fixture(scope="session")
def report(named_plan, tmp_path_factory):
    return named_plan.save(tmp_path_factory.mktemp("result")) / "report.html"


@pytest.fixture
def performed(monkeypatch):
    """The settings of each run of a sweep. The runs take place in this process."""
    settings = []

    def run_here(runs, _):
        for key, run in runs.items():
            settings.append(run.settings)
            yield key, perform(run)

    monkeypatch.setattr(schedule, "run_locally", run_here)
    return settings
