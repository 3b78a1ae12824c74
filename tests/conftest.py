"""What makes the whole suite quicker, and the same however it is started."""

import copy
import gc
import signal

import pytest
from pandapower import pandapowerNet


def pytest_collection_finish():
    """Looking through the libraries' objects for garbage would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell's background job ignores Ctrl-C, so the tests that press it would wait in vain."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True, scope="session")
def empty_tables_made_once():
    """pandapower takes 0.2 s for those of each net that it makes or reads."""
    create, made = getattr(pandapowerNet, "create_dataframes", None), {}

    def copied(structure):
        tables = {name: x for name, x in structure.items() if isinstance(x, dict)}
        if (key := repr(tables)) not in made:
            made[key] = create(tables)
        return structure | copy.deepcopy(made[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pandapowerNet, "create_dataframes", staticmethod(copied), raising=False)
        yield
