"""Trees judged by their losses alone, at some microseconds for all the cuts of a loop.

Each node is taken to draw a fixed current. Opening a branch that carries ``I`` then sends ``I``
round the loop, whose resistance is ``R``, and the losses change by (Civanlar et al., 1988)::

    R·|I|² − 2·Re(I*·(E − E')),     E = Σ r·I over the cut's side, and E' over the other
"""

import numpy as np

from ...grid.arrays import NONE
from .exchange import TreeEstimate
from .forest import Forest

# A share of the losses that is well above the rounding errors of a move.
_ROUNDING = 1e-10


class LossForest(Forest):
    def __init__(self, start: TreeEstimate) -> None:
        super().__init__(start)
        costs, order = self.costs, start.tree.order
        resistance = np.append(costs.problem.variants.equivalents.z.real[costs.row[:, 0]], 0.0)
        self._resistance: list[float] = resistance.tolist()
        drawn = _currents(start, resistance[start.tree.via[order]])
        drawn *= np.sqrt(np.maximum(costs.price, 0.0))
        current = np.zeros(len(self.parent), complex)
        current[order] = start.behind(_as_one_level(drawn.reshape(len(order), -1)))
        self._current: list[complex] = current.tolist()
        self.cost = float(resistance[start.tree.via] @ abs(current) ** 2)
        self.tolerance = _ROUNDING * self.cost

    def _loop(self, tie: int, one: list[int], other: list[int]) -> tuple[float, complex]:
        """``R`` and ``2·(E − E')*``."""
        resistance, via, current = self._resistance, self.via, self._current
        total, drop = resistance[tie], 0j
        for node in one:
            total += (r := resistance[via[node]])
            drop += r * current[node]
        for node in other:
            total += (r := resistance[via[node]])
            drop -= r * current[node]
        self.work += 3 + len(one) + len(other)
        return total, 2 * drop.conjugate()

    def best(self, tie: int) -> int:
        one, other = self.sides(tie)
        total, drop = self._loop(tie, one, other)
        via, current, least, best = self.via, self._current, -self.tolerance, NONE
        for side, pull in (one, drop), (other, -drop):
            for node in side:
                moved = current[node]
                change = (moved * (total * moved.conjugate() - pull)).real
                if change < least and via[node] != NONE and self.can_move[via[node]]:
                    least, best = change, via[node]
        return best

    def exchange(self, tie: int, cut: int) -> None:
        side, other, at = self._sides_from(tie, cut)
        total, drop = self._loop(tie, side, other)
        current = self._current
        moved, before = current[side[at]], 0j
        self.cost += (moved * (total * moved.conjugate() - drop)).real
        for node in side[: at + 1]:
            current[node], before = moved - before, current[node]
        for node in side[at + 1 :]:
            current[node] -= moved
        for node in other:
            current[node] += moved
        self._turn(tie, side, other, at)


def _currents(start: TreeEstimate, resistance: np.ndarray) -> np.ndarray:
    """(N, U, L): what each node draws, with the charging of its cable.

    A load that is moved to a lower voltage draws more. The factor ``1 + E/|V|`` allows for that,
    to the first order.
    """
    vm = np.sqrt(start.w)
    drawn = start.drawn / vm
    return drawn * (1 + start.above(resistance[:, None, None] * start.behind(drawn)) / vm).real


def _as_one_level(currents: np.ndarray) -> np.ndarray:
    """(N,): currents whose losses come nearest to those of all levels, (N, L), added up.

    They are the two main components of the real and imaginary parts. That is exact for one level,
    and for levels that scale all nodes alike.
    """
    parts = np.hstack([currents.real, currents.imag])
    _, axes = np.linalg.eigh(parts.T @ parts)
    return parts @ axes[:, -1] + 1j * (parts @ axes[:, -2])
