"""Interval sweeps on a tree that no plan changes: narrow ranges of each flow and voltage."""

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import Tree
from .ranges import Ranges, drawn_between, split
from .reach import Reach

# Each pair of sweeps starts from the voltages of the last. The fourth changes next to nothing.
_SWEEPS = 3
# Rounding must not rule out a variant that is just at a limit.
_ROUNDING = 1e-9


class Boxes:
    """What holds in one state of every valid plan. The first axis of an array is (low, high).

    With ``F`` the power that a branch's impedance gives to the node that it feeds, and the ratio
    ``gain`` at the tail, so that it is either ``here`` or ``above`` and the other is 1::

        F = demand(w) − injections + y·w + Σ (F + z·l + y·w) of the branches that the node feeds
        l = |F|² / (here·w)
        here·w = above·w_parent − 2·Re(z*·F) − |z|²·l

    The voltages start at their limits. Each equation is then evaluated in interval arithmetic for
    each variant, and the hull over a branch's variants is passed on. So no valid state is ever
    lost, and a variant that breaks a limit throughout its intervals is in no valid plan.
    """

    def __init__(self, reach: Reach, tree: Tree, s: int) -> None:
        self._problem = problem = reach.problem
        self._s, self.ranges = s, Ranges(reach, s)
        variants, branches = problem.variants, problem.branches
        fed = np.flatnonzero(tree.via != NONE)
        child = np.full(len(branches.tail), NONE)
        child[tree.via[fed]] = fed
        self._child = child[variants.branch]
        self._parent = tree.parent[self._child]
        self._is_onward = branches.head[variants.branch] == self._child
        self._above, self._here = np.where([self._is_onward, ~self._is_onward], variants.gain, 1.0)

        self.usable = self._child != NONE
        """(V,): False for the variants that no valid plan has."""
        self.w = np.array([self.ranges.w_low, self.ranges.w_high])
        """(2, N)"""
        self.power = np.zeros((2, len(variants.branch), 2))
        """(2, V, 2): P and Q into the impedance at its tail, if the variant is in use."""
        self._drop = np.zeros((2, len(variants.branch)))
        self.demand = problem.nodes.demand[:, s].copy()
        """(3, N): with what the open branches draw."""
        for side, ends in enumerate((branches.tail, branches.head)):
            np.add.at(self.demand[2], ends, branches.y_open[:, side] * (child == NONE))

        depth = np.zeros(len(tree.parent), int)
        for node in tree.order[tree.parent[tree.order] != NONE].tolist():
            depth[node] = depth[tree.parent[node]] + 1
        levels = [np.flatnonzero(depth[self._child] == d) for d in range(1, depth.max() + 1)]
        self.is_empty = not all(self._sweep(levels) for _ in range(_SWEEPS))
        """Whether no plan is valid. The other figures then mean nothing."""

    def _sweep(self, levels: list[np.ndarray]) -> bool:
        """Up the tree and down again. False if a branch is left without a variant."""
        injections = self._problem.injections
        drawn = drawn_between(self.demand, *self.w)
        fed_in = self.ranges.fed_in * injections.available[self._s, :, None]
        np.subtract.at(drawn[0], injections.node, np.maximum(fed_in[1], 0))
        np.subtract.at(drawn[1], injections.node, np.minimum(fed_in[0], 0))
        upward = (self._pass_up(k[self.usable[k]], drawn) for k in reversed(levels))
        return all(upward) and all(self._pass_down(k[self.usable[k]]) for k in levels)

    def _pass_up(self, k: np.ndarray, drawn: np.ndarray) -> bool:
        """The flows of the variants at one depth, which are added to what their parents draw."""
        variants, child, parent = self._problem.variants, self._child[k], self._parent[k]
        z, is_onward = variants.z[k], self._is_onward[k]
        y_here, y_above = (split(variants.y[k, side * 1]) for side in (is_onward, ~is_onward))
        given = drawn[:, child] + _times(y_here, self.w[:, child, None])
        current2 = _squared(given).sum(axis=2) / (self._here[k] * self.w[::-1, child])
        current2[1] = np.minimum(current2[1], self.ranges.current[k] ** 2)
        taken = given + _times(split(z), current2[..., None])
        self.power[:, k] = np.where(is_onward[:, None], taken, -given[::-1])
        self._drop[:, k] = _times(2 * split(z), given).sum(axis=2) + abs(z) ** 2 * current2

        inner = variants.gain[k] * self.w[:, np.where(is_onward, parent, child)]
        state = np.dstack([current2, inner, self.power[:, k]])
        loading = _times(self.ranges.rows[k], state[:, :, None])[0].sum(axis=2).max(axis=1)
        if not self._keep(k, loading <= 1 + _ROUNDING):
            return False
        _, passed = self._hull(k, taken + _times(y_above, self.w[:, parent, None]))
        _, needed = self._hull(
            k, (self._here[k] * self.w[:, child] + self._drop[:, k]) / self._above[k]
        )
        above = parent[np.unique(child, return_index=True)[1]]
        np.add.at(drawn.swapaxes(0, 1), above, passed.swapaxes(0, 1))
        return self._narrow(above, needed)

    def _pass_down(self, k: np.ndarray) -> bool:
        """The voltages that the variants at one depth can give."""
        w = (self._above[k] * self.w[:, self._parent[k]] - self._drop[::-1, k]) / self._here[k]
        low, high = self.w[:, self._child[k]]
        fits = (w[0] <= high + _ROUNDING) & (w[1] >= low - _ROUNDING)
        return self._keep(k, fits) and self._narrow(*self._hull(k, w))

    def _keep(self, k: np.ndarray, fits: np.ndarray) -> bool:
        self.usable[k] = fits
        return bool(np.isin(self._child[k], self._child[k[fits]]).all())

    def _hull(self, k: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that these variants feed, and the hull over the usable ones of each."""
        nodes, owner = np.unique(self._child[k], return_inverse=True)
        usable, hull = self.usable[k], np.full((2, len(nodes), *values.shape[2:]), np.inf)
        hull[1] = -np.inf
        np.minimum.at(hull[0], owner[usable], values[0, usable])
        np.maximum.at(hull[1], owner[usable], values[1, usable])
        return nodes, hull

    def _narrow(self, nodes: np.ndarray, w: np.ndarray) -> bool:
        np.maximum.at(self.w[0], nodes, w[0] - _ROUNDING)
        np.minimum.at(self.w[1], nodes, w[1] + _ROUNDING)
        return bool((self.w[0, nodes] <= self.w[1, nodes]).all())


def _times(factor: np.ndarray, interval: np.ndarray) -> np.ndarray:
    return np.where(factor >= 0, factor * interval, factor * interval[::-1])


def _squared(interval: np.ndarray) -> np.ndarray:
    return np.array([np.clip(0.0, *interval) ** 2, (interval**2).max(axis=0)])
