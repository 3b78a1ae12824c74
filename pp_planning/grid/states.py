"""The operating states in which a plan must hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import NONE, Circuit


@dataclass(frozen=True)
class Contingency:
    """A fault, once it is isolated. Faults in one section leave the same net, and are equal."""

    element: str = field(compare=False)
    index: int = field(compare=False)
    stage: int
    dead: tuple[int, ...]
    """The branches that cannot be closed until the repair."""
    dark: tuple[int, ...] = ()
    """The nodes that are isolated with the fault."""
    branch: int = NONE
    """The branch that loses just one ``circuit`` if it has others. Nothing is dead or dark then."""
    circuit: Circuit = (0, 0)
    own: int = NONE
    """The branch that must be in use for the fault to happen, unless it ``strikes_when_open``."""
    strikes_when_open: bool = False
    further_operations: int = 0
    """Where the isolation splits a busbar, each further piece needs a coupler closed of its own."""
    levels: tuple[str, ...] = ()
    """Those for which one switching must hold."""


class StageTree(NamedTuple):
    """Each is (T,). A scenario's stages follow each other, in order of their years."""

    parent: np.ndarray
    """The stage that each follows from; NONE for a scenario's first."""
    decision: np.ndarray
    """The first stage of those that must buy the same, as their scenarios cannot be told apart."""
    alike: np.ndarray
    """Likewise, of those whose scenarios have had the same demand so far."""


@dataclass(frozen=True)
class States:
    """A state is a stage, a demand and a switch state. There are S of them, in T stages.

    States with the same switch state run the same equipment. Of the C switch states, the first T
    are the stages' normal ones, and each of the others follows a contingency.
    """

    years: list[int]
    stage: np.ndarray
    level: list[str]
    """The name of each state's demand."""
    hours: np.ndarray
    """Its weight in a year's cost. With 0 it only tests the limits."""
    switching: np.ndarray
    """The number of its switch state."""
    previous: np.ndarray
    """The state before it in time. A day's first follows its last, and a load level itself."""
    normal: np.ndarray
    """The same demand without a fault, whose outputs it keeps. Mostly the state itself."""
    tree: StageTree
    contingencies: tuple[Contingency, ...] = ()

    @classmethod
    def of(
        cls,
        years: Sequence[int],
        levels: Sequence[str],
        hours: Sequence[float],
        previous: Sequence[int],
    ) -> "States":
        """Every load level in every stage, with one switch state per stage."""
        stage = np.repeat(np.arange(len(years)), len(levels))
        return cls(
            list(years),
            stage,
            [*levels] * len(years),
            np.tile(hours, len(years)),
            switching=stage,
            previous=np.tile(previous, len(years)) + stage * len(levels),
            normal=np.arange(len(stage)),
            tree=StageTree(np.arange(len(years)) - 1, *[np.arange(len(years))] * 2),
        )

    @property
    def parent(self) -> np.ndarray:
        return self.tree.parent

    @cached_property
    def precedes(self) -> np.ndarray:
        """(T, T): whether what is bought in the first stage is owned in the second."""
        found = self.tree.decision[:, None] == self.tree.decision
        for t, parent in enumerate(self.parent.tolist()):
            found[:, t] |= found[:, parent] & (parent != NONE)
        return found

    @cached_property
    def last(self) -> list[int]:
        """Each scenario's last stage."""
        return np.setdiff1d(np.arange(len(self.years)), self.parent).tolist()

    def bought(self, owned: np.ndarray) -> np.ndarray:
        """(T, J): what a stage owns, and the one before it did not."""
        return owned & ~(owned[self.parent] & (self.parent != NONE)[:, None])

    @cached_property
    def _numbers(self) -> dict[tuple[int, str], int]:
        return {(self.stage[s], self.level[s]): s for s in np.unique(self.normal).tolist()}

    def of_fault(self, fault: Contingency) -> list[int]:
        """The normal states in which it is tested."""
        return [self._numbers[fault.stage, level] for level in fault.levels]

    def with_contingencies(self, faults: Sequence[Contingency]) -> "States":
        """These normal states, and each fault in its levels."""
        states = {fault: self.of_fault(fault) for fault in faults}
        added = [s for listed in states.values() for s in listed]
        normal = np.array([*self.normal, *added], int)
        own = len(self.years) + np.arange(len(states))
        return replace(
            self,
            stage=self.stage[normal],
            level=[self.level[s] for s in normal],
            hours=np.append(self.hours, np.zeros(len(added))),
            switching=np.append(self.switching, own.repeat([*map(len, states.values())])),
            previous=np.append(self.previous, np.arange(len(self), len(normal))),
            normal=normal,
            contingencies=tuple(states),
        )

    def contingency(self, switching: int) -> Contingency | None:
        number = switching - len(self.years)
        return self.contingencies[number] if number >= 0 else None

    def __len__(self) -> int:
        return len(self.stage)

    @cached_property
    def stage_of_switching(self) -> np.ndarray:
        """(C,)"""
        return self.stage[np.unique(self.switching, return_index=True)[1]]

    @cached_property
    def ends_a_day(self) -> np.ndarray:
        """(S,): whether a day's first state follows it."""
        states = np.arange(len(self))
        return np.isin(states, self.previous[self.previous > states])

    def of_switching(self, switching: int) -> list[int]:
        return np.flatnonzero(self.switching == switching).tolist()

    def key(self, state: int) -> tuple[int, str]:
        return self.years[self.stage[state]], self.level[state]

    def when(self, state: int) -> dict[str, Any]:
        return dict(zip(("stage", "level"), self.key(state), strict=True))
