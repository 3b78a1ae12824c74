"""A program that follows the manual of a release keeps working. Defaults may change.

released_interface.json has the names that the manual shows. Add to it, and never take from it.
"""

import json
from pathlib import Path

import pytest

from .interface import interface

RELEASED = json.loads((Path(__file__).parent / "released_interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def today():
    return interface()


def positional(arguments):
    return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]


def test_every_released_name_is_there(today):
    assert [name for name in RELEASED if name not in today] == []


def test_released_arguments_keep_their_names_and_places(today):
    for name, released in RELEASED.items():
        now = today.get(name, [])
        assert positional(now)[: len(positional(released))] == positional(released), name
        assert {x[0] for x in released} <= {x[0] for x in now}, name
        assert {x[0] for x in now if x[2]} <= {x[0] for x in released if x[2]}, name
