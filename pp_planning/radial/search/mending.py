"""The cheapest conductors that bring a feeder's voltages within their limits, its flows held."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The steps of the largest excess. Rounding to them errs by about a third of a percent of it.
_STEPS = 255
_GRID = np.arange(_STEPS + 1)


def mend(
    parent: list[int], excess: np.ndarray, relief: np.ndarray, price: np.ndarray, fine: float
) -> tuple[float, np.ndarray]:
    """The least sum of prices and fines for one limit in one level, and each branch's variant.

    Node 0 is the root, and parents come before their children. ``excess`` is (N,). A variant of the
    branch into a node has a ``price``, and takes its ``relief`` off the excess of all nodes behind
    it; both are (N, K), and each branch has a free variant. With ``r`` the relief that reaches a
    node, a dynamic programme works up from the leaves::

        f(node, r) = fine·max(excess − r, 0) + Σ children  min_k  price_k + f(child, r + relief_k)
    """
    step = excess.max() / _STEPS
    shift = np.clip(np.rint(relief / step), 0, _STEPS).astype(int)
    f = np.zeros((len(parent), 2 * _STEPS + 1))
    reached = f[:, : _STEPS + 1]
    reached += fine * np.maximum(excess[:, None] - step * _GRID, 0.0)
    shifted = sliding_window_view(f, _STEPS + 1, axis=1)
    matters, options = (excess > 0).tolist(), {}
    for node in range(len(parent) - 1, 0, -1):
        if matters[node]:
            matters[parent[node]] = True
            options[node] = by_variant = shifted[node, shift[node]] + price[node, :, None]
            reached[parent[node]] += by_variant.min(axis=0)
    choice, arrives = price.argmin(axis=1), [0] * len(parent)
    for node in reversed(options):
        r = arrives[parent[node]]
        choice[node] = k = options[node][:, r].argmin()
        arrives[node] = min(r + shift[node, k], _STEPS)
    return float(f[0, 0]), choice
