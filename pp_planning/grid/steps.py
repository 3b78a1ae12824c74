"""Load levels that are time steps of a profile, or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inputs.demand import Level
from .arrays import NONE

Tables = dict[tuple[str, str], pd.DataFrame]

# Longer steps do not make up days.
LONGEST_STEP_H = 12


@dataclass(frozen=True)
class Steps(Level):
    positions: tuple[int, ...] = ()
    """In the profiles."""
    duration_h: float = 0.0
    day: int = NONE
    """Levels of the same day follow each other in time."""


def predecessors(levels: Sequence[Level]) -> list[int]:
    """The level before each. A day's first follows its last, and any other level itself."""
    previous = list(range(len(levels)))
    days: dict[int, int] = {}
    for number, level in enumerate(levels):
        if isinstance(level, Steps) and level.day != NONE:
            first = days.setdefault(level.day, number)
            previous[number], previous[first] = previous[first], number
    return previous


def means(table: pd.DataFrame, levels: Sequence[Steps]) -> np.ndarray:
    """(levels, columns)"""
    counts = np.array([len(x.positions) for x in levels])
    rows = table.to_numpy(float)[np.concatenate([x.positions for x in levels])]
    return np.add.reduceat(rows, np.cumsum(counts) - counts) / counts[:, None]
