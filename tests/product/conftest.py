from dataclasses import replace

import pandas as pd
import pytest
from pandapower.networks import simple_mv_open_ring_net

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


@pytest.fixture(scope="session")
def secure_plan(tmp_path_factory):
    """A ring that needs a second cable beside line 5, saved and opened again."""
    net = simple_mv_open_ring_net()
    net.load.scaling = 2.6
    ppl.create_line_option(net, "cables", net.line.std_type[5], 95_000, parallel=True)
    ppl.allow_upgrade(net, "line", 5, "cables")
    ppl.set_failure_rate(net, "line", net.line.index, per_year=0.02, repair_h=12)
    ppl.set_failure_rate(net, "trafo", 0, per_year=0, repair_h=24)
    plan = ppl.plan_expansion(net, reconfigure=False, n_minus_1=True, max_saidi_h=9, gap=1.0)
    return ppl.load_plan(plan.save(tmp_path_factory.mktemp("secure"), report=False))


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
