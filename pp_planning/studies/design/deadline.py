"""Leaving a long loop, such as the building of a model, when the time runs out."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from ...clock import Clock

Item = TypeVar("Item")
NO_LIMIT = Clock(math.inf)


class OutOfTimeError(Exception):
    """The loop was left unfinished, so what it was building is of no use."""


def in_time(items: Iterable[Item], clock: Clock) -> Iterator[Item]:
    """The items, or an `OutOfTimeError` in place of the first one that comes too late."""
    for item in items:
        if clock.expired:
            raise OutOfTimeError
        yield item
