"""Load levels that are time steps of a profile, or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.demand import STAGE_POWER, Level, Stage
from .arrays import NONE
from .scenarios import scenario_net
from .tables import working_copy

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


def write_steps(net: pandapowerNet, profiles: Tables, level: Steps) -> None:
    for (element, column), table in profiles.items():
        values = net[element][column].astype(float)
        values[table.columns] = means(table, [level])[0]
        net[element][column] = values


def stage_profiles(net: pandapowerNet, stage: Stage, profiles: Tables) -> Tables:
    """Profiles grow as the cells that they replace do."""
    growing = {x for x in STAGE_POWER["p_mw"].elements if STAGE_POWER["p_mw"].names(net, x)}
    scaled = [element for element, column in profiles if column == "scaling"]
    if not (growing or scaled):
        return profiles
    unscaled, found = working_copy(net), dict(profiles)
    for element in scaled:
        unscaled[element]["scaling"] = 1.0
    grown = scenario_net(unscaled, stage, Level())
    for (element, column), table in profiles.items():
        if column == "scaling":
            found[element, column] = table * grown[element].scaling[table.columns]
        elif element in growing and column in STAGE_POWER:
            own = net[element].p_mw
            growth = (grown[element].p_mw / own).where(own != 0, 1.0)
            found[element, column] = table * growth[table.columns]
    return found
