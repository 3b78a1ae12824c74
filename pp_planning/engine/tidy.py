"""Undoing the switching and tap changes that a plan does not need."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..clock import Clock
from ..grid.problem import NONE
from .point import Point


def tidy(point: Point, clock: Clock) -> Point:
    """A valid point that costs no more and is nearer to today's state, where one is found."""
    while True:
        for variant in _nearer(point):
            if clock.expired:
                return point
            tried = Point(point.problem, replace(point.decisions, variant=variant))
            if tried.valid and tried.cost <= point.cost + 1e-10 * abs(point.cost):
                point = tried
                break
        else:
            return point


def _nearer(point: Point) -> Iterator[np.ndarray]:
    problem, variant = point.problem, point.decisions.variant
    branches, variants = problem.branches, problem.variants
    for t, tree in enumerate(point.trees):
        for branch in np.flatnonzero(
            (variant[t] != NONE) & (variants.changes[variant[t]] > 0)
        ).tolist():
            k = variant[t, branch]
            for other in sorted(branches.variants[branch], key=variants.changes.__getitem__):
                same = variants.purchases[other] == variants.purchases[k] and _may_run(
                    point, t, other
                )
                if same and variants.changes[other] < variants.changes[k]:
                    yield _with(variant, t, {branch: other})
        if problem.is_energy_priced:
            continue
        for branch in np.flatnonzero((variant[t] == NONE) & (branches.present != NONE)).tolist():
            ends = [branches.tail[branch], branches.head[branch]]
            if tree.live[ends].all() and _may_run(point, t, branches.present[branch]):
                for other in tree.via[[node for side in tree.sides(*ends) for node in side]]:
                    if (
                        other != NONE
                        and branches.present[other] == NONE
                        and not variants.purchases[variant[t, other]]
                    ):
                        yield _with(variant, t, {branch: branches.present[branch], other: NONE})


def _may_run(point: Point, stage: int, k: int) -> bool:
    """Whether no element that the variant runs as it is has been replaced."""
    members = point.problem.branches.members[point.problem.variants.branch[k]]
    return not any(
        state.on
        and state.purchase == NONE
        and point.decisions.owned[stage, member.replacements].any()
        for member, state in zip(members, point.problem.variants.states[k], strict=True)
    )


def _with(variant: np.ndarray, stage: int, changes: dict[int, int]) -> np.ndarray:
    variant = variant.copy()
    variant[stage, list(changes)] = list(changes.values())
    return variant
