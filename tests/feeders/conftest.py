import pytest

import pp_planning as ppl
from tests.feeders.by_opendss import HEAD, TAIL


@pytest.fixture
def convert(tmp_path):
    def convert(body, head=HEAD, tail=TAIL):
        (path := tmp_path / "my feeder.dss").write_text(head + body + tail)
        return ppl.networks.from_opendss(path)

    return convert
