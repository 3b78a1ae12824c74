"""Branch and bound on the purchases alone, the dearest first.

An LP buys a tenth of a transformer where a plan must buy all of it. A solver's own branching is
slow to mend that, as it spends its time on the many cheap choices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..model.capacity import CapacityModel
from ..model.decisions import weighted
from ..model.whole import WholeModel
from .bounds import bound_of

# A leaf's LP is solved at most so often, and not again if this share of the stake is in doubt.
_MOST_ROUNDS, _DEAR = 4, 0.1
# It ends when so many splits have together raised the bound by less than this share of it.
_IDLE_SPLITS, _LEAST_GAIN = 8, 0.02
# The LPs and splits that are spent on the leaves under a cap.
_MOST_SETTLING = 30
# A purchase that is this close to 0 or 1 is whole.
_WHOLE = 1e-4


@dataclass(order=True)
class _Leaf:
    bound: float
    splits: list[tuple[list[int], int, Any]] = field(compare=False)
    """Each has some options of one element, whether one of them is owned, and its row."""
    rounds_left: int = field(compare=False)
    in_doubt: list[int] = field(default_factory=list, compare=False)
    """The options on which to split next."""
    doubt: float = field(default=0.0, compare=False)
    """How far their sum is from whole, in money."""


class Case(NamedTuple):
    """The plans that own only ``affordable`` purchases, and one of each group in ``owned``."""

    affordable: np.ndarray
    owned: list[list[int]]


class DearestFirst:
    """Each split parts the plans into those that own one of an element's options from some price
    up, and those that do not. So every plan is in one leaf, and the least leaf's LP is a bound."""

    def __init__(self, relaxation: CapacityModel | WholeModel, cost: float = np.inf) -> None:
        """Gains are measured by the gap to a plan's ``cost``, or without one by the bound."""
        self._cost = cost
        # The whole model comes with its tangents, and its LPs are slow.
        self._rounds = 1 if isinstance(relaxation, WholeModel) else _MOST_ROUNDS
        self._relaxation, self._problem = relaxation, relaxation.problem
        owning = self._problem.prices.owning[list(relaxation.stages)]
        # A purchase counts as one of its own in each stage, at its price from then on.
        self._price = owning[::-1].cumsum(axis=0)[::-1].ravel()
        self._site = np.add.outer(
            np.arange(len(owning)) * owning.shape[1], self._problem.site
        ).ravel()
        self._owned = list(relaxation.model.invest.owned.values())
        self._rows = relaxation.model.splits = pyo.ConstraintList()
        self._leaves = [_Leaf(-np.inf, [], self._rounds)]

    def bounds(self) -> Iterator[float]:
        """Rising lower bounds on the cost of the model's stages, one after each LP."""
        at_splits: list[float] = []
        while (leaf := min(self._leaves)).bound < np.inf:
            if leaf.rounds_left:
                self._solve(leaf)
                yield min(self._leaves).bound
                continue
            at_splits.append(leaf.bound)
            earlier = at_splits[-1 - _IDLE_SPLITS] if len(at_splits) > _IDLE_SPLITS else -np.inf
            if not leaf.doubt or leaf.bound - earlier <= _LEAST_GAIN * self._at_stake(leaf):
                return
            self._split(leaf)

    def _at_stake(self, leaf: _Leaf) -> float:
        return abs(leaf.bound) if self._cost == np.inf else self._cost - leaf.bound

    def cases(self, cap: float) -> list[Case]:
        """Every plan whose only stage costs at most ``cap`` is in one of these.

        They are the leaves up to the cap, after the splits that could lift them over it.
        """
        for _ in range(_MOST_SETTLING):
            below = [x for x in self._leaves if x.bound <= cap]
            if unsolved := [x for x in below if x.rounds_left]:
                self._solve(unsolved[0])
            elif in_doubt := [x for x in below if x.bound + x.doubt > cap]:
                self._split(in_doubt[0])
        return [self._case(leaf, cap) for leaf in self._leaves if leaf.bound <= cap]

    def _case(self, leaf: _Leaf, cap: float) -> Case:
        """Beside a purchase, a plan pays for what its leaf owns elsewhere, and earns nothing."""
        site = self._site
        least, is_open = np.zeros(len(site)), np.ones(len(site), bool)
        for options, is_owned, _ in leaf.splits:
            if is_owned:
                at = site[options[0]]
                least[at] = max(least[at], self._price[options].min())
                is_open &= (site != at) | np.isin(np.arange(len(site)), options)
            else:
                is_open[options] = False
        affordable = is_open & (least.sum() - least[site] + self._price <= cap)
        return Case(affordable, [options for options, is_owned, _ in leaf.splits if is_owned])

    def _split(self, leaf: _Leaf) -> None:
        self._leaves = [x for x in self._leaves if x is not leaf]
        for value in (0, 1):
            row = self._rows.add(weighted((1, self._owned[j]) for j in leaf.in_doubt) == value)
            row.deactivate()
            splits = [*leaf.splits, (leaf.in_doubt, value, row)]
            self._leaves.append(_Leaf(leaf.bound, splits, self._rounds))

    def _solve(self, leaf: _Leaf) -> None:
        """A leaf is solved again with new rows, until a split promises more than they do."""
        for *_, row in leaf.splits:
            row.activate()
        outcome = self._relaxation.solve_lp()
        for *_, row in leaf.splits:
            row.deactivate()
        leaf.bound = max(leaf.bound, bound_of(outcome, self._problem))
        leaf.doubt, leaf.in_doubt = self._most_in_doubt() if outcome.found else (0.0, [])
        has_rows = outcome.found and self._relaxation.cut_off() > 0
        leaf.rounds_left = (
            leaf.rounds_left - 1 if has_rows and leaf.doubt <= _DEAR * self._at_stake(leaf) else 0
        )

    def _most_in_doubt(self) -> tuple[float, list[int]]:
        """The options whose sum is furthest from whole, and how far that is in money."""
        site, share = self._site, np.array([x.value for x in self._owned])
        most, found = 0.0, []
        for element in np.unique(site[(share > _WHOLE) & (share < 1 - _WHOLE)]):
            options = np.flatnonzero(site == element)
            options = options[np.argsort(self._price[options], kind="stable")]
            total = share[options][::-1].cumsum()[::-1]
            spread = np.maximum(total * (1 - total) - _WHOLE, 0.0) ** 0.5
            doubt = np.diff(self._price[options], prepend=0.0) * spread
            if doubt.max() > most:
                most, found = doubt.max(), options[doubt.argmax() :].tolist()
        return most, found
