"""Saving a plan that just misses a limit, by moving open points.

Even those of other feeders move a busbar's voltage a little, by their losses and charging. No
estimate is that fine, so each move gets an exact power flow.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..physics.solution import Solution

# As in `Solution.rank`: 0.0005 pu, or half a percent of a rating.
_NEAR = 0.05
# In all, and times the nodes: about the time of two sizings.
_MOST_FLOWS, _MOST_NODE_FLOWS = 120, 30_000


def switched_into_limits(solution: Solution, rng: np.random.Generator, clock: Clock) -> Solution:
    """With the same purchases and, if it comes near enough, less excess. For one switch state."""
    if solution.rank[0] > _NEAR:
        return solution
    left = min(_MOST_FLOWS, _MOST_NODE_FLOWS // len(solution.trees[0].live))
    while solution.rank[0] and not clock.expired:
        best = solution
        for variant in islice(_exchanges(solution, rng), left):
            left -= 1
            tried = Solution(solution.problem, replace(solution.decisions, variant=variant))
            best = min(best, tried, key=lambda x: x.rank[0])
            if not best.rank[0] or clock.expired:
                break
        if best is solution:
            break
        solution = best
    return solution


def _exchanges(solution: Solution, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Each open point moved along each side of its loop, for 1, 2, 4... branches that can open."""
    problem, (tree,), (used,) = solution.problem, solution.trees, solution.decisions.variant
    branches, is_free = problem.branches, problem.needs[problem.plain].sum(axis=1) == 0
    is_tie = (used == NONE) & is_free & ~branches.is_standby
    is_tie &= tree.live[branches.tail] & tree.live[branches.head]
    may_open = branches.can_open & is_free & ~solution.upgraded
    for tie in rng.permutation(np.flatnonzero(is_tie)).tolist():
        for side in tree.sides(branches.tail[tie], branches.head[tie]):
            cuts = [x for x in tree.via[side].tolist() if x != NONE and may_open[x]]
            for doubling in range(len(cuts).bit_length()):
                variant = used.copy()
                variant[[tie, cuts[2**doubling - 1]]] = problem.plain[tie], NONE
                yield variant[None]
