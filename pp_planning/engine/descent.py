"""Local search by branch exchange."""

import numpy as np

from ..clock import Clock
from .exchange import Survey

# A move whose estimate is this little worse, as a share of the cost, may still be a gain.
_DOUBT = 1e-3


def descend(survey: Survey, ties: list[int], clock: Clock, thorough: bool = False) -> Survey:
    """Exchange until no tie gains. In ``ties``, the branch that opens takes the tie's place."""
    idle, slot = 0, 0
    while idle < len(ties) and not clock.expired:
        slot, idle = (slot + 1) % len(ties), idle + 1
        opened, change = survey.moves(ties[slot])
        doubt = _DOUBT * abs(survey.cost) if thorough else -1e-12 * abs(survey.cost)
        for branch in opened[:2][change[:2] < doubt].tolist():
            tried = survey.exchanged(ties[slot], branch)
            if tried.cost < survey.cost - 1e-12 * abs(survey.cost):
                survey, ties[slot], idle = tried, branch, 0
                break
    return survey


def kick(
    survey: Survey, ties: list[int], rng: np.random.Generator, clock: Clock
) -> tuple[Survey, list[int]]:
    """Make a few exchanges at random, let the other ties adapt to them, then descend freely."""
    ties = list(ties)
    kicked = rng.permutation(len(ties))[: rng.integers(1, 4)].tolist()
    for slot in kicked:
        opened, _ = survey.moves(ties[slot])
        if len(opened):
            branch = int(opened[int(len(opened) * rng.random() ** 2)])
            survey, ties[slot] = survey.exchanged(ties[slot], branch), branch
    others = [tie for slot, tie in enumerate(ties) if slot not in kicked]
    survey = descend(survey, others, clock)
    ties = [*others, *(ties[slot] for slot in kicked)]
    return descend(survey, ties, clock), ties
