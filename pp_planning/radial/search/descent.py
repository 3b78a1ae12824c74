"""Local search by branch exchange."""

import numpy as np

from ...core.clock import Clock
from .exchange import TreeEstimate


def descend(estimate: TreeEstimate, ties: list[int], clock: Clock) -> TreeEstimate:
    """Exchange until no tie gains. In ``ties``, the branch that opens takes the tie's place."""
    idle, slot = 0, 0
    while idle < len(ties) and not clock.expired:
        slot, idle = (slot + 1) % len(ties), idle + 1
        opened, change = estimate.moves(ties[slot])
        rounding = 1e-12 * abs(estimate.cost)
        for branch in opened[:2][change[:2] < -rounding].tolist():
            tried = estimate.exchanged(ties[slot], branch)
            if tried.cost < estimate.cost - rounding:
                estimate, ties[slot], idle = tried, branch, 0
                break
    return estimate


def perturb(
    estimate: TreeEstimate, ties: list[int], rng: np.random.Generator, clock: Clock
) -> tuple[TreeEstimate, list[int]]:
    """Make a few exchanges at random, let the other ties adapt to them, then descend freely."""
    ties = list(ties)
    moved = rng.permutation(len(ties))[: rng.integers(1, 4)].tolist()
    for slot in moved:
        opened, _ = estimate.moves(ties[slot])
        if len(opened):
            branch = int(opened[int(len(opened) * rng.random() ** 2)])
            estimate, ties[slot] = estimate.exchanged(ties[slot], branch), branch
    others = [tie for slot, tie in enumerate(ties) if slot not in moved]
    estimate = descend(estimate, others, clock)
    ties = [*others, *(ties[slot] for slot in moved)]
    return descend(estimate, ties, clock), ties
