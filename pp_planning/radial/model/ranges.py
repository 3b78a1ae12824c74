"""Ranges that every valid AC state keeps to. The narrower they are, the better the bound."""

from functools import reduce
from typing import Any

import numpy as np

from ...grid.arrays import NONE
from ..physics.limits import LIMITS
from .reach import Reach

# No chain of transformers in a real net scales a per-unit current by more than this.
_MOST_RATIO = 3.0


class Ranges:
    """For one state. Pairs are (low, high), and complex ones hold P and Q separately."""

    def __init__(self, reach: Reach, s: int) -> None:
        self._reach, self._s = reach, s
        problem = reach.problem
        nodes, variants = problem.nodes, problem.variants
        is_free = np.isnan(nodes.w_set[s])
        lows, highs = zip(*(limit.w_range(problem, s) for limit in LIMITS.values()), strict=True)
        self.w_low = np.where(is_free, reduce(np.maximum, lows), nodes.w_set[s])
        self.w_high = np.where(is_free, reduce(np.minimum, highs), nodes.w_set[s])
        self.rows = np.hstack([limit.variant_rows(problem, s) for limit in LIMITS.values()])
        """(V, K, 4): the limits ``row · (l, w', P, Q) ≤ 1`` of each variant."""
        self._has_gen = reach.may @ (~is_free & ~nodes.is_source) > 0
        injections = problem.injections
        self.fed_in = self._over_voltages(injections.parts[:, s], injections.node)
        """(low and high, G, 2): what an output of 1 feeds in."""
        low, high = self._node_power()
        branch = np.array([arc.branch for arc in reach.arcs], int)
        child = np.array([arc.child for arc in reach.arcs], int)

        apparent = np.hypot(*np.maximum(abs(low), abs(high)).T)
        current = self._arc_current(apparent, branch, child)
        self.current = self._own_limit()
        """(V,): the most series current."""
        self.current = np.minimum(
            self.current, _largest(branch, current, len(problem.branches.tail))[variants.branch]
        )
        self.typical = _largest(branch, reach.may @ apparent, len(problem.branches.tail))
        """(B,): the apparent power of all that can be behind a branch."""

        lost = np.column_stack([variants.z.real, variants.z.imag]) * self.current[:, None] ** 2
        for sign, side in (-1, low), (1, high):
            per_branch = _largest(variants.branch, sign * lost, len(self.typical))
            side += sign * _largest(child, per_branch[branch], len(side))
        required = nodes.required[problem.states.switching[s], :, None]
        # An arc's own losses may lie on either side of where its power is measured.
        self.low = reach.may @ np.minimum(low, 0) + reach.must @ (np.maximum(low, 0) * required)
        self.high = reach.may @ np.maximum(high, 0) + reach.must @ (np.minimum(high, 0) * required)
        """(arcs, 2): P and Q toward the child."""
        self.low[self._has_gen, 1], self.high[self._has_gen, 1] = -np.inf, np.inf
        tail = problem.branches.tail[variants.branch]
        self.power = self.current * np.sqrt(variants.gain * self.w_high[tail])
        """(V,): the most apparent power."""
        most = _largest(variants.branch, self.power, len(self.typical))[branch, None]
        self.low, self.high = np.maximum(self.low, -most), np.minimum(self.high, most)
        mean = reach.may @ (low + high)
        self.heading = np.exp(
            1j * np.arctan2(mean[:, 1] * np.where(mean[:, 0] < 0, -1, 1), abs(mean[:, 0]))
        )
        """(arcs,): the likely direction of ``P + jQ``, or its opposite."""

    def _over_voltages(self, parts: np.ndarray, nodes: Any = ...) -> np.ndarray:
        return drawn_between(parts, self.w_low[nodes], self.w_high[nodes])

    def _node_power(self) -> tuple[np.ndarray, np.ndarray]:
        """(N, 2) each: what a node draws, with its injections and the shunts of its branches."""
        problem, s = self._reach.problem, self._s
        demand, branches, injections = (
            problem.nodes.demand[:, s],
            problem.branches,
            problem.injections,
        )
        low, high = self._over_voltages(demand)
        fed_in = self.fed_in * injections.available[s, :, None]
        np.add.at(low, injections.node, -np.maximum(fed_in.max(axis=0), 0))
        np.add.at(high, injections.node, -np.minimum(fed_in.min(axis=0), 0))
        owner = np.concatenate([problem.variants.branch, np.arange(len(branches.tail))])
        for side, node in enumerate((branches.tail, branches.head)):
            y = split(np.concatenate([problem.variants.y[:, side], branches.y_open[:, side]]))
            np.add.at(low, node, -_largest(owner, -y, len(node)) * self.w_high[node, None])
            np.add.at(high, node, _largest(owner, y, len(node)) * self.w_high[node, None])
        return low, high

    def _arc_current(
        self, apparent: np.ndarray, branch: np.ndarray, child: np.ndarray
    ) -> np.ndarray:
        """The currents of all that can be behind an arc, through all ratios that can be there."""
        variants, may = self._reach.problem.variants, self._reach.may
        ratio = _largest(
            variants.branch, abs(np.log(variants.gain)) / 2, variants.branch.max(initial=NONE) + 1
        )
        ratios = np.exp(
            np.minimum(may @ _largest(child, ratio[branch], len(apparent)), np.log(_MOST_RATIO))
        )
        return np.where(self._has_gen, np.inf, ratios * (may @ (apparent / np.sqrt(self.w_low))))

    def _own_limit(self) -> np.ndarray:
        """By the ratings, ``|α|·|I| ≤ 1 + |β|·|V'|``, and by the voltages at the two ends."""
        problem = self._reach.problem
        variants, branches = problem.variants, problem.branches
        inner = np.sqrt(variants.gain * self.w_high[branches.tail[variants.branch]])
        alpha, beta = np.sqrt(self.rows[:, :, 0]), np.sqrt(self.rows[:, :, 1])
        rated = ((1 + beta * inner[:, None]) / np.maximum(alpha, 1e-12)).min(axis=1)
        return np.minimum(
            rated, (inner + np.sqrt(self.w_high[branches.head[variants.branch]])) / abs(variants.z)
        )


def drawn_between(parts: np.ndarray, w_low: np.ndarray, w_high: np.ndarray) -> np.ndarray:
    """(low and high, nodes, 2) of ``parts[0] + parts[1]·√w + parts[2]·w``."""
    low = high = split(parts[0])
    for part, factor in (parts[1], np.sqrt), (parts[2], np.asarray):
        ends = [split(part * factor(w)) for w in (w_low, w_high)]
        low, high = low + np.minimum(*ends), high + np.maximum(*ends)
    return np.array([low, high])


def split(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values.real, values.imag])


def _largest(owner: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each owner the largest of its values, and at least 0."""
    largest = np.zeros((count, *values.shape[1:]))
    np.maximum.at(largest, owner, values)
    return largest
