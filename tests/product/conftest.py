import pytest

import pp_planning as ppl
from tests.product.feeder import feeder


@pytest.fixture(scope="session")
def plan():
    """Shared: a test that changes it works on `dataclasses.replace` of it."""
    return ppl.plan_expansion(feeder())
