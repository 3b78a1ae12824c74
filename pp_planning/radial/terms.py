"""Decisions, and the terms of their cost. Sizes are named as in `problem.py`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# Of plans with the same largest regret, the one with the least expected cost is best.
_TIE_BREAK = 1e-5


@dataclass(frozen=True)
class Decisions:
    variant: np.ndarray
    """(C, B): what is in use. NONE where the branch is open or has no supply."""
    owned: np.ndarray
    """(T, J): bought in this stage or before."""
    output: np.ndarray
    """(S, G)"""

    @property
    def ever_owned(self) -> np.ndarray:
        return np.any(self.owned, axis=0).ravel()


@dataclass(frozen=True)
class CostTerm:
    """A part of the cost, as the present value of each thing that it is paid for.

    It is linear in these, so the prices are also its gradient and its share of any objective.
    """

    owning: np.ndarray
    """(T, J): a purchase, during a stage."""
    project: np.ndarray
    """(T,): purchases of one stage that meet."""
    opening: np.ndarray
    """(T,): a branch that was closed in the stage before."""
    in_use: np.ndarray
    """(C, V): a variant."""
    output: np.ndarray
    """(S, G)"""
    imported: np.ndarray
    """(S,): 1 pu from the sources."""
    losses: np.ndarray
    """(S,)"""

    def __add__(self, other: "CostTerm") -> "CostTerm":
        return CostTerm(**{name: x + getattr(other, name) for name, x in vars(self).items()})

    def padded(self, states: int, switchings: int) -> "CostTerm":
        """With further states and switch states, in which nothing is paid."""

        def longer(prices: np.ndarray, rows: int) -> np.ndarray:
            return np.concatenate([prices, np.zeros((rows - len(prices), *prices.shape[1:]))])

        by_state = {x: longer(getattr(self, x), states) for x in ("output", "imported", "losses")}
        return replace(self, in_use=longer(self.in_use, switchings), **by_state)


class Regret(NamedTuple):
    """The largest amount by which a scenario costs more than it would with foresight."""

    weights: np.ndarray
    """(scenarios, T): 1 over its probability, in its own stages."""
    with_foresight: np.ndarray

    def of(self, by_stage: np.ndarray) -> float:
        """Added to the expected cost with foresight, so that gaps and shares keep their sense."""
        regrets = self.weights @ by_stage - self.with_foresight
        probability = 1 / self.weights.max(axis=1)
        return float(probability @ (self.with_foresight + _TIE_BREAK * regrets) + regrets.max())
