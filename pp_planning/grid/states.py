"""The operating states in which a plan must hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class States:
    """A state is a stage, a demand and a switch state. There are S of them, in T stages.

    States with the same switch state run the same equipment. Of the C switch states, the first T
    are the stages' normal ones.
    """

    years: list[int]
    stage: np.ndarray
    level: list[str]
    """The name of each state's demand."""
    hours: np.ndarray
    """Its weight in a year's cost. With 0 it only tests the limits."""
    switching: np.ndarray
    """The number of its switch state."""

    @classmethod
    def of(cls, years: Sequence[int], levels: Sequence[str], hours: Sequence[float]) -> "States":
        """Every load level in every stage, with one switch state per stage."""
        stage = np.repeat(np.arange(len(years)), len(levels))
        return cls(list(years), stage, [*levels] * len(years), np.tile(hours, len(years)), stage)

    def __len__(self) -> int:
        return len(self.stage)

    @property
    def stage_of_switching(self) -> np.ndarray:
        """(C,)"""
        return self.stage[np.unique(self.switching, return_index=True)[1]]

    def of_switching(self, switching: int) -> list[int]:
        return np.flatnonzero(self.switching == switching).tolist()

    def when(self, state: int) -> dict[str, Any]:
        return {"stage": self.years[self.stage[state]], "level": self.level[state]}
