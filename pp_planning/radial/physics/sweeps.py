"""Backward-forward sweeps, which bring all states close to their power flow at little cost."""

import numpy as np

from ...grid.arrays import NONE, at_voltage
from ...grid.trees import Tree

# Each sweep gains about a digit. A state that needs more is left to Newton's method.
_MOST_SWEEPS = 30
_TOLERANCE = 1e-11
_LEAST_W = 0.05


class Sweeps:
    """Arrays are (S, N). Inside, each state's nodes are put in its tree's depth-first order."""

    def __init__(self, trees: list[Tree], switching: np.ndarray) -> None:
        order = np.array([np.append(x.order, np.flatnonzero(~x.live)) for x in trees], int)
        size = np.take_along_axis(np.array([x.size for x in trees]), order, axis=1)
        count = order.shape[1]
        state = np.arange(len(switching))[:, None]
        self._order = order[switching] + state * count
        self._last = (np.arange(count) + size - 1)[switching] + state * count
        self._end = self._last + 1 + state
        self._is_live = np.array([x.live for x in trees])[switching].take(self._order)
        self._is_fed = np.array([x.via != NONE for x in trees])[switching].take(self._order)

    def _behind(self, values: np.ndarray) -> np.ndarray:
        """Sums over each node's subtree."""
        total = values.cumsum(axis=1)
        return total.take(self._last) - total + values

    def _above(self, values: np.ndarray) -> np.ndarray:
        """Sums over each node's path: all before it, less the subtrees that have ended."""
        ended = np.bincount(self._end.ravel(), values.ravel(), values.size + len(values))
        return (values - ended.reshape(len(values), -1)[:, :-1]).cumsum(axis=1)

    def solve(
        self,
        w: np.ndarray,
        demand: np.ndarray,
        z: np.ndarray,
        gain_above: np.ndarray,
        gain_here: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From a guess of ``w`` that is right at the sources, to ``w``, the power ``F`` that each
        node takes from its branch, and that branch's losses::

            gain_here·w = gain_above·w_parent − 2·Re(z*·F) − |z|²·l,     l = |F|² / (gain_here·w)

        A state that does not settle has a ``w`` of NaN.
        """
        w, z, above, here = (x.take(self._order) for x in (w, z, gain_above, gain_here))
        parts = np.array([x.take(self._order) * self._is_live for x in demand])
        ratio = np.exp(self._above(np.log(above / here)))
        held = np.where(self._is_fed, 0.0, np.where(self._is_live, w, 1.0))
        w, by_power, by_current = np.maximum(w, _LEAST_W), 2 * z.conj(), abs(z) ** 2
        current2, change = np.zeros(w.shape), np.zeros(len(w))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_SWEEPS):
                lost = z * current2
                taken = self._behind(at_voltage(parts, w) + lost) - lost
                current2 = (taken.real**2 + taken.imag**2) / (here * w)
                drop = (by_power * taken).real + by_current * current2
                was, w = w, np.maximum(ratio * self._above(held - drop / (here * ratio)), _LEAST_W)
                if not ((change := abs(w - was).max(axis=1)) > _TOLERANCE).any():
                    break
        is_settled = (change < 1e-3) & (w > _LEAST_W).all(axis=1)
        w = np.where(is_settled[:, None], w * self._is_live, np.nan)
        results = [np.empty_like(x) for x in (w, taken, taken)]
        for result, values in zip(results, (w, taken, z * current2), strict=True):
            result.put(self._order, values)
        return results[0], results[1], results[2]
