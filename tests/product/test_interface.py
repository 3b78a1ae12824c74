"""A program written against a release keeps working. Add to the lists, and never change them."""

import json
from pathlib import Path

import pytest

from .interface import interface

RELEASED = json.loads((Path(__file__).parent / "released_interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def today():
    return interface()


def positional(arguments):
    return [x for x in arguments if x[1].startswith("POSITIONAL")]


def test_every_released_name_is_there(today):
    assert [name for name in RELEASED if name not in today] == []


def test_released_arguments_keep_their_places_and_defaults(today):
    for name, released in RELEASED.items():
        now = today.get(name, [])
        assert positional(now)[: len(positional(released))] == positional(released), name
        assert [x for x in released if x not in now] == [], name
        assert [x for x in now if x not in released and x[2] is None] == [], name
