"""Ties in reserve and open points, for fewer and shorter interruptions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.clock import Clock
from ..grid.arrays import NONE
from .checks.checks import Checks
from .checks.reliability import Judged
from .options import Options
from .physics.solution import UNSUPPLIED, Solution
from .search.search import Search
from .terms import Decisions

# On a loop with more open points than this, only those at these distances from the tie are tried.
_SHORT_LOOP, _DISTANCES = 10, (0, 1, 3, 7)
# With more ties in reserve times candidates than this, none is swapped for another.
_MOST_SWAPS = 60

Move = tuple[np.ndarray, frozenset[tuple[int, int]]]
"""The normal trees, and the ties in reserve as pairs of stage and purchase."""


class Descent:
    """First with every route taken as strong enough, and then with power flows.

    Interruptions depend on the switches of the written net, which the kernel does not know.
    """

    def __init__(self, checks: Checks, options: Options, clock: Clock) -> None:
        self._judged, self._options, self._clock = checks.judged, options, clock

    def improved(self, solution: Solution, until_valid: bool) -> Judged:
        first = best = self._judged(solution)
        for power_flows in (False, True):
            if not (until_valid and not best.excess_h) and not self._clock.expired:
                start = best if power_flows else self._judged(solution, power_flows=False)
                best = self._descend(start, power_flows, until_valid)
                if not power_flows:
                    best = (
                        first
                        if best is start
                        else min(first, self._judged(best.solution), key=lambda x: x.rank)
                    )
        return best

    def _descend(self, best: Judged, power_flows: bool, until_valid: bool) -> Judged:
        """Each pass tries all moves, and then takes those that gained, the best first."""
        while not self._clock.expired and not (until_valid and not best.excess_h):
            start = best
            gains: list[tuple[float, int, Move, Judged]] = []
            for move in self._moves(best.solution, power_flows):
                if self._clock.expired:
                    break
                if (tried := self._tried(start, move, power_flows)) is not None:
                    gains.append((_merit(start, tried), len(gains), move, tried))
            for _, _, move, tried in sorted(gains):
                if best is not start:
                    tried = (
                        None
                        if self._clock.expired
                        else self._tried(
                            best, _again(start.solution, move, best.solution), power_flows
                        )
                    )
                best = tried or best
                if start.excess_h and not best.excess_h:
                    break
            if best is start:
                break
        return best

    def _tried(self, best: Judged, move: Move | None, power_flows: bool) -> Judged | None:
        """The move's plan, if that is valid and better."""
        if move is None:
            return None
        variant, reserve = move
        old = best.solution.decisions
        normal = replace(best.solution.in_normal_states.problem, standing_by=tuple(sorted(reserve)))
        owned = normal.owned_for(variant, old.owned)
        if (np.bincount(normal.site[owned[-1]]) > 1).any():
            return None
        guess = Solution(normal, Decisions(variant, owned, old.output[: len(normal.states)]))
        is_dark = guess.rank[0] >= UNSUPPLIED
        if is_dark or (tried := self._judged(guess, power_flows)).rank >= best.rank:
            return None
        if guess.valid and not (normal.security or self._options.hook):
            return tried
        sized = Search(normal, self._options, self._clock).on_trees_of(guess)
        if sized is None or not sized.valid:
            return None
        return tried if (tried := self._judged(sized, power_flows)).rank < best.rank else None

    def _moves(self, solution: Solution, all_options: bool) -> Iterator[Move]:
        problem, reserve = solution.problem, frozenset(solution.problem.standing_by)
        variant, branches = solution.decisions.variant[: len(problem.stages)], problem.branches
        is_open = (variant[-1] == NONE) & branches.can_open & ~branches.is_standby
        live = solution.trees[len(variant) - 1].live
        ties = np.flatnonzero(is_open & live[branches.tail] & live[branches.head]).tolist()
        added = []
        for tie in ties:
            options = [k for k in branches.variants[tie] if problem.variants.is_single[k]]
            if not (all_options and problem.variants.purchases[problem.plain[tie]]):
                options = [problem.plain[tie]]
            bought = [j for k in options for j in problem.variants.purchases[k]]
            others = {x for x in reserve if problem.site[x[1]] in problem.site[bought]}
            added += [
                (others, (t, j)) for j in bought for t in problem.stages if (t, j) not in reserve
            ]
        yield from ((variant, reserve - others | {x}) for others, x in added)
        yield from ((variant, reserve - {x}) for x in reserve)
        if len(reserve) * len(added) <= _MOST_SWAPS:
            yield from (
                (variant, reserve - others - {y} | {x})
                for others, x in added
                for y in reserve - others
            )
        for tie in ties:
            yield from self._exchanges(solution, tie)

    def _exchanges(self, solution: Solution, tie: int) -> Iterator[Move]:
        """In all stages that have the last one's loop. What is opened stays in reserve."""
        problem, reserve = solution.problem, frozenset(solution.problem.standing_by)
        variant, branches = solution.decisions.variant[: len(problem.stages)], problem.branches
        tree, owned = solution.trees[len(variant) - 1], solution.decisions.ever_owned
        options = [k for k in branches.variants[tie] if owned[problem.variants.purchases[k]].all()]
        closing = max(
            options, key=lambda k: len(problem.variants.purchases[k]), default=problem.plain[tie]
        )
        sides = [tree.via[side] for side in tree.sides(branches.tail[tie], branches.head[tie])]
        stages = (variant[:, tie] == NONE) & (
            variant[:, [b for side in sides for b in side if b != NONE]] != NONE
        ).all(axis=1)
        for side in ([b for b in side if b != NONE and branches.can_open[b]] for side in sides):
            is_short = len(side) <= _SHORT_LOOP
            for opened in side if is_short else (side[n] for n in _DISTANCES):
                moved = variant.copy()
                moved[stages, tie], moved[stages, opened] = closing, NONE
                is_new = (
                    not branches.members[opened][0].is_on
                    and problem.variants.purchases[problem.plain[opened]]
                )
                kept = {
                    (int(stages.argmax()), j)
                    for j in problem.variants.purchases[variant[-1, opened]]
                    if is_new
                }
                yield moved, reserve | kept


def _merit(start: Judged, tried: Judged) -> float:
    """Less is better. While SAIDI is too high, that is the cost for each hour gained."""
    dearer, gained = tried.rank[1] - start.rank[1], start.excess_h - tried.excess_h
    return dearer / gained if gained > 0 else dearer


def _again(start: Solution, move: Move, now: Solution) -> Move | None:
    """A move that was made for ``start``, on a later solution. None if it no longer fits."""
    count = len(start.problem.stages)
    was, variant = start.decisions.variant[:count], now.decisions.variant[:count]
    if (changed := was != move[0]).any() and ((was != NONE) != (variant != NONE))[changed].any():
        return None
    old, reserve = frozenset(start.problem.standing_by), frozenset(now.problem.standing_by)
    return np.where(changed, move[0], variant), reserve - (old - move[1]) | (move[1] - old)
