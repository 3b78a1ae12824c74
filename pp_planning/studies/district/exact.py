"""Solving the whole model, by branching first on how many plants of each option are built.

The relaxation buys just the capacity it needs, so a solver's bound stalls below the next whole
plant while it tries site after site. With the mix fixed, so are the cost of plants and the total
capacity, and most mixes fall to one linear program.
"""

import heapq
import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ...solvers.request import Outcome
from .model import add_mix, build_model, money_unit, read_assignment, write_assignment
from .search import SitingSearch

# With more options than this there are too many mixes to go through.
_MOST_OPTIONS = 8
# Choosing plants for split demands is only a start, so it stops at this gap or so many nodes.
_ROUGH_GAP, _ROUGH_NODES = 1e-3, 50


class _Mixes(NamedTuple):
    """The plans with ``fewest`` to ``most`` plants of each option."""

    bound: float
    fewest: tuple[int, ...]
    most: tuple[int, ...]


class WholeModel:
    """The model of the whole district, feeding its plans and bounds into the search."""

    def __init__(self, search: SitingSearch) -> None:
        self._search = search
        self._unit = money_unit(search.district)
        self._model = build_model(search.district)
        self._solver = search.solver(self._model)

    def plants_first(self) -> None:
        """Choose the plants as if demands could be split, then assign the demands whole.

        The first step is a relaxation, and a close one where plants have many consumers each.
        """
        search, model = self._search, self._model
        gap = max(search.gap / 2, _ROUGH_GAP)
        model.supplies.domain = pyo.UnitInterval
        outcome = self._solver.solve(gap, time_limit_s=search.clock.remaining_s / 2)
        model.supplies.domain = pyo.Binary
        search.raise_bound(self._bound(outcome))
        if outcome.found:
            model.built.fix()
            self._solve(gap=gap, node_limit=_ROUGH_NODES, time_limit_s=search.clock.remaining_s / 2)
            model.built.unfix()

    def find_any(self) -> None:
        self._search.raise_bound(self._bound(self._solve(gap=1.0)))

    def prove(self) -> None:
        """Go on until the gap is closed or the time is up."""
        search = self._search
        if search.over:
            return
        if search.district.useful.any(axis=0).sum() > _MOST_OPTIONS:
            self._solve_plainly()
            return
        self._solve_plainly(node_limit=1, time_limit_s=search.clock.remaining_s / 3)
        if not search.over:
            self._branch_on_mixes()

    def _solve_plainly(self, **limits: Any) -> None:
        search = self._search
        if search.best is not None:
            write_assignment(self._model, search.district, search.best)
            # HiGHS charges earlier solves to the time it has for reading a start.
            self._solver = search.solver(self._model)
        outcome = self._solve(
            gap=search.gap,
            warm_start=search.best is not None,
            on_bound=lambda bound: search.raise_bound(bound * self._unit),
            **limits,
        )
        search.raise_bound(self._bound(outcome))

    def _branch_on_mixes(self) -> None:
        """Best bound first. A mix that uses up its share of the time goes back into the queue."""
        search, model = self._search, self._model
        add_mix(model)
        counts = list(model.count.values())
        queue = [_Mixes(search.bound, (0,) * len(counts), tuple(x.ub for x in counts))]
        settled = math.inf
        while queue and not search.over:
            mixes = heapq.heappop(queue)
            cutoff = search.cost * (1 - search.gap)
            if cutoff < math.inf:
                model.cutoff.fix(cutoff / self._unit)
            for count, fewest, most in zip(counts, mixes.fewest, mixes.most, strict=True):
                count.bounds = fewest, most
            if mixes.fewest == mixes.most:
                share_s = max(search.clock.remaining_s / 2, 1.0)
                outcome = self._solve(gap=search.gap, time_limit_s=share_s)
            else:
                outcome = self._solver.solve(relax=True)
            mixes = mixes._replace(bound=max(mixes.bound, min(self._bound(outcome), cutoff)))
            if outcome.status in ("feasible", "unknown"):
                heapq.heappush(queue, mixes)
            elif outcome.status == "infeasible" or mixes.fewest == mixes.most:
                settled = min(settled, mixes.bound)
            else:
                for half in _split(mixes, [count.value for count in counts]):
                    heapq.heappush(queue, half)
            search.raise_bound(min(settled, queue[0].bound) if queue else settled)

    def _solve(self, **request: Any) -> Outcome:
        """Solve the model, and offer any plan to the search."""
        if (outcome := self._solver.solve(**request)).found:
            self._search.offer(read_assignment(self._model, self._search.district))
        return outcome

    def _bound(self, outcome: Outcome) -> float:
        return math.inf if outcome.status == "infeasible" else (outcome.bound or 0.0) * self._unit


def _split(mixes: _Mixes, relaxed: list[float]) -> tuple[_Mixes, _Mixes]:
    """Two halves, divided at the count that the relaxation leaves furthest from whole."""
    undecided = [n for n, fewest in enumerate(mixes.fewest) if fewest < mixes.most[n]]
    n = max(undecided, key=lambda n: abs(relaxed[n] - round(relaxed[n])))
    at = min(math.floor(relaxed[n] + 1e-6), mixes.most[n] - 1)
    return (
        mixes._replace(most=(*mixes.most[:n], at, *mixes.most[n + 1 :])),
        mixes._replace(fewest=(*mixes.fewest[:n], at + 1, *mixes.fewest[n + 1 :])),
    )
