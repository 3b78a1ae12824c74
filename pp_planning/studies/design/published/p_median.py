"""The p-median problem, by Lagrangian relaxation of its assignment constraints."""

import math
from collections.abc import Callable

import numpy as np

# The thesis's step rule: the factor is halved after so many steps without gain.
_FIRST_FACTOR, _LAST_FACTOR = 2.0, 0.005
_PATIENCE = 30


def p_median(
    cost: np.ndarray, p: int, must_stop: Callable[[], bool] = lambda: False
) -> tuple[list[int], float]:
    """The ``p`` best sites found for ``cost[site, demand]``, and a lower bound on their cost.

    With a multiplier λ for each demand, a site is worth ``Σ min(0, cost − λ)``, the relaxation
    opens the ``p`` best, and a subgradient step moves λ towards serving each demand once.
    """
    multipliers = cost.min(axis=0)
    best, upper, lower = list(range(p)), math.inf, -math.inf
    factor, idle = _FIRST_FACTOR, 0
    while factor >= _LAST_FACTOR and not must_stop():
        gains = np.minimum(cost - multipliers, 0)
        opened = gains.sum(axis=1).argsort(kind="stable")[:p]
        bound = gains[opened].sum() + multipliers.sum()
        if (total := cost[opened].min(axis=0).sum()) < upper:
            best, upper = sorted(opened.tolist()), total
        idle = 0 if bound > lower + 1e-9 * abs(upper) else idle + 1
        lower = max(lower, bound)
        if idle == _PATIENCE:
            factor, idle = factor / 2, 0
        unserved = 1 - (gains[opened] < 0).sum(axis=0)
        if not unserved.any() or upper - lower <= 1e-9 * abs(upper):
            break
        multipliers = multipliers + factor * (upper - bound) / (unserved @ unserved) * unserved
    return best, float(lower)
