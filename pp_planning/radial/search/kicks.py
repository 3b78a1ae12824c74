"""Iterated local search: force a few exchanges, let the ties nearby adapt, and keep or undo all."""

from collections.abc import Iterable, Iterator
from random import Random

from ...core.clock import Clock
from ...grid.arrays import NONE
from .forest import Forest

# The most exchanges in one kick.
_LONGEST_KICK = 4
# A kick moves an open point by about so many branches.
_STRIDE = 2.5
# In microseconds, besides that of its moves.
_KICK_WORK = 100

Moves = list[tuple[int, int]]
"""Each tie that was closed, with the cut that opened."""


def settle(forest: Forest, ties: Iterable[int], clock: Clock, held: Iterable[int] = ()) -> Moves:
    """Exchange until no tie gains but those ``held``. A move wakes the ties of its feeders."""
    waiting, held, moves = dict.fromkeys(ties), set(held), []
    while waiting and not clock.expired:
        del waiting[tie := next(iter(waiting))]
        if not forest.closed[tie] and tie not in held and (cut := forest.best(tie)) != NONE:
            forest.exchange(tie, cut)
            moves.append((tie, cut))
            waiting |= dict.fromkeys(forest.ties_near(cut))
    return moves


def kicked(
    forest: Forest, rng: Random, clock: Clock, work: float, heat: float = 0.0
) -> Iterator[None]:
    """Pauses at each local optimum. One that is worse by about ``heat`` may still be kept."""
    ties, enough = set(forest.ties()), forest.work + work
    while ties and forest.work < enough and not clock.expired:
        before = forest.cost
        moves = _kick(forest, rng.choice(tuple(ties)), rng)
        forced = [cut for _, cut in moves]
        near = [tie for cut in forced for tie in forest.ties_near(cut)]
        rng.shuffle(near)
        moves += settle(forest, near, clock, held=forced)
        moves += settle(forest, forced, clock)
        yield
        is_kept = forest.cost <= before + forest.tolerance + heat * rng.expovariate(1)
        for tie, cut in moves if is_kept else ():
            ties ^= {tie, cut}
        for tie, cut in () if is_kept else reversed(moves):
            forest.exchange(cut, tie)


def _kick(forest: Forest, tie: int, rng: Random) -> Moves:
    """A chain of exchanges at random, each in a feeder that the last has changed."""
    moves = []
    forest.work += _KICK_WORK
    for _ in range(rng.randint(1, _LONGEST_KICK)):
        if not (sides := [x for x in forest.cuts(tie) if x]):
            break
        side = rng.choice(sides)
        cut = side[int(rng.expovariate(1 / _STRIDE)) % len(side)]
        forest.exchange(tie, cut)
        moves.append((tie, cut))
        tie = rng.choice(forest.ties_near(cut))
    return moves
