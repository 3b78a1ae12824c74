"""The outputs that a plan sets, and the rows that tie them. Sizes are named as in `problem.py`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..grid.arrays import NONE


@dataclass(frozen=True)
class Injections:
    """Power that the plan sets in each state, from 0 up to what is available."""

    node: np.ndarray
    labels: list[tuple[str, int]]
    """The element and index that each belongs to."""
    purchase: np.ndarray
    """What must be owned to use it; NONE if nothing."""
    size: np.ndarray
    available: np.ndarray
    """(S, G)"""
    parts: np.ndarray
    """Complex, (3, S, G): an output of 1 feeds in ``parts[0] + parts[1]·√w + parts[2]·w``."""
    is_fixed: np.ndarray
    """Whether all that is available is put out, once it is owned."""
    is_stored: np.ndarray
    """Whether it is an energy in store, which is the same at the end of every day."""
    opposite: np.ndarray
    """The injection that cannot run at the same time; NONE if there is none."""

    @cached_property
    def nominal(self) -> np.ndarray:
        """(S, G): what an output of 1 feeds in at 1 pu."""
        return self.parts.sum(axis=0)

    def exist(self, owned: np.ndarray) -> np.ndarray:
        """(G,): those that need no purchase, or one of these (J,)."""
        return np.append(owned, True)[self.purchase]

    def in_states(self, s: np.ndarray) -> "Injections":
        return replace(self, available=self.available[s], parts=self.parts[:, s])

    def opposed(self, output: np.ndarray) -> np.ndarray:
        """(S, G): the outputs that run beside a larger opposite one."""
        other = np.where(self.opposite == NONE, 0.0, output[:, self.opposite])
        is_first = self.opposite > np.arange(len(self.node))
        return (output > 1e-7 * self.size) & ((other > output) | ((other == output) & is_first))

    @cached_property
    def purchases(self) -> np.ndarray:
        """The purchases that bring an injection."""
        return np.unique(self.purchase[self.purchase != NONE])


@dataclass(frozen=True)
class Constraint:
    """A measure's own row, in each state s. Every figure is one value, or one for each state::

    low ≤ Σ outputs[g]·output[s, g] + Σ before[g]·output[previous s, g] ≤ high
    """

    outputs: dict[int, Any]
    before: dict[int, Any] = field(default_factory=dict)
    low: Any = -np.inf
    high: Any = np.inf

    def row(self, s: int, previous: int) -> tuple[float, list[tuple[float, int, int]], float]:
        """Its limits in one state, and between them each term's factor, state and injection."""
        terms = [(_of(c, s), s, g) for g, c in self.outputs.items()]
        terms += [(_of(c, s), previous, g) for g, c in self.before.items()]
        return _of(self.low, s), terms, _of(self.high, s)


def _of(figure: Any, s: int) -> float:
    return float(figure[s] if isinstance(figure, np.ndarray) else figure)
