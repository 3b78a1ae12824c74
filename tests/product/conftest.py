import pytest

import pp_planning as ppl
from pp_planning.sweeps import schedule
from pp_planning.sweeps.runs import perform
from tests.product.feeder import feeder


@pytest.fixture(scope="session")
def plan():
    """Shared: a test that changes it works on `dataclasses.replace` of it."""
    return ppl.plan_expansion(feeder())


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
