"""Branch and bound on the purchases of one stage, the dearest first.

An LP buys a tenth of a transformer where a plan must buy all of it. A solver's own branching is
slow to mend that, as it spends its time on the many cheap choices.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..model.capacity import CapacityModel
from ..model.decisions import weighted
from .bounds import bound_of

# A leaf's LP is solved at most so often, and not again if this share of its bound is in doubt.
_MOST_ROUNDS, _DEAR = 4, 0.1
# It ends when so many splits have together raised the bound by less than this share.
_IDLE_SPLITS, _LEAST_GAIN = 8, 0.02
# A purchase that is this close to 0 or 1 is whole.
_WHOLE = 1e-4


@dataclass(order=True)
class _Leaf:
    bound: float
    splits: list[tuple[np.ndarray, int, Any]] = field(compare=False)
    """Each has some options of one element, whether one of them is owned, and its row."""
    rounds_left: int = field(default=_MOST_ROUNDS, compare=False)
    in_doubt: np.ndarray | None = field(default=None, compare=False)
    """The options on which to split next."""


class DearestFirst:
    """Each split parts the plans into those that own one of an element's options from some price
    up, and those that do not. So every plan is in one leaf, and the least leaf's LP is a bound."""

    def __init__(self, relaxation: CapacityModel) -> None:
        self._relaxation, self._problem = relaxation, relaxation.problem
        self._price = relaxation.problem.prices.owning[relaxation.stage]
        self._owned = list(relaxation.model.invest.owned.values())
        self._rows = relaxation.model.splits = pyo.ConstraintList()
        self._leaves = [_Leaf(0.0, [])]

    def bounds(self) -> Iterator[float]:
        """Rising lower bounds on the cost of the stage, one after each LP."""
        leaves, at_splits = self._leaves, []
        while (leaf := leaves[0]).bound < np.inf:
            if leaf.rounds_left:
                self._solve(leaf)
                heapq.heapreplace(leaves, leaf)
                yield leaves[0].bound
                continue
            at_splits.append(leaf.bound)
            earlier = at_splits[-1 - _IDLE_SPLITS] if len(at_splits) > _IDLE_SPLITS else -np.inf
            if (options := leaf.in_doubt) is None or leaf.bound <= earlier * (1 + _LEAST_GAIN):
                return
            heapq.heappop(leaves)
            for value in (0, 1):
                row = self._rows.add(weighted((1, self._owned[j]) for j in options) == value)
                row.deactivate()
                heapq.heappush(leaves, _Leaf(leaf.bound, [*leaf.splits, (options, value, row)]))

    def affordable(self, cap: float) -> np.ndarray:
        """(J,): False for the purchases that no plan has whose stage costs at most ``cap``.

        Such a plan is in a leaf with a bound up to the cap. Beside the purchase, it pays for what
        the leaf owns at other elements, and no other cost is negative.
        """
        site, found = self._problem.site, np.zeros(len(self._price), bool)
        for leaf in (x for x in self._leaves if x.bound <= cap):
            least, is_open = np.zeros(len(site)), np.ones(len(site), bool)
            for options, is_owned, _ in leaf.splits:
                if is_owned:
                    at = site[options[0]]
                    least[at] = max(least[at], self._price[options].min())
                    is_open &= (site != at) | np.isin(np.arange(len(site)), options)
                else:
                    is_open[options] = False
            found |= is_open & (least.sum() - least[site] + self._price <= cap)
        return found

    def _solve(self, leaf: _Leaf) -> None:
        """A leaf is solved again with new rows, until a split promises more than they do."""
        for *_, row in leaf.splits:
            row.activate()
        outcome = self._relaxation.solve()
        for *_, row in leaf.splits:
            row.deactivate()
        leaf.bound = max(leaf.bound, bound_of(outcome, self._problem))
        doubt, leaf.in_doubt = self._most_in_doubt() if outcome.found else (0.0, None)
        has_rows = outcome.found and self._relaxation.cut_off() > 0
        leaf.rounds_left = leaf.rounds_left - 1 if has_rows and doubt <= _DEAR * leaf.bound else 0

    def _most_in_doubt(self) -> tuple[float, np.ndarray | None]:
        """The options whose sum is furthest from whole, and how far that is in money."""
        site, share = self._problem.site, np.array([x.value for x in self._owned])
        most, found = 0.0, None
        for element in np.unique(site[(share > _WHOLE) & (share < 1 - _WHOLE)]):
            options = np.flatnonzero(site == element)
            options = options[np.argsort(self._price[options], kind="stable")]
            total = share[options][::-1].cumsum()[::-1]
            spread = np.maximum(total * (1 - total) - _WHOLE, 0.0) ** 0.5
            doubt = np.diff(self._price[options], prepend=0.0) * spread
            if doubt.max() > most:
                most, found = doubt.max(), options[doubt.argmax() :]
        return most, found
