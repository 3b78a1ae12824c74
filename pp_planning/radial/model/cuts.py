"""Rows in the decisions alone that every valid plan on a fixed tree satisfies.

Let ``E(x, plan) = 0`` be the equations of the power flow in one state, and ``h(x) ≤ 0`` a limit.
Whatever the multipliers m, a valid plan has ``h + m·E ≤ 0`` at its own x. That sum falls apart
into a term for each branch, which depends on the variant, one for each node, and one for each
output. The plan's x lies in the `Boxes`, so no term is less than its least value there, and::

    Σ least[k]·use[k] + Σ least[g]·output[g] + Σ least[node] ≤ 0

That is true of any m. It is also tight near a solution, if m makes ``h + m·E`` stationary there:
each term is then flat for the variant in use, and the width of its box hardly counts. With the
cost of the import as h, the left side is a lower bound on that cost.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...grid.arrays import NONE
from ..physics.power_flow import PowerFlow
from .boxes import Boxes
from .ranges import split

# A variant with no rating is scaled as if it had a hundred times that of the one in use.
_UNRATED = 1e-4


class Cut(NamedTuple):
    """``constant + by_use·use + by_output·output``"""

    constant: float
    by_use: np.ndarray
    """For each of `Cuts.variants`."""
    by_output: np.ndarray


class Cuts:
    """The cuts at one solution's power flow, in one state."""

    def __init__(self, flow: PowerFlow, s: int, boxes: Boxes) -> None:
        self._flow, self._s, self._boxes, self._problem = flow, s, boxes, flow.problem
        variants, branches = flow.problem.variants, flow.problem.branches
        self.variants = k = np.flatnonzero(flow.fed[s, variants.branch] != NONE)
        """Those of the closed branches."""
        self._branch = branch = variants.branch[k]
        self._node = flow.fed[s, branch]
        self._tail, self._head = branches.tail[branch], branches.head[branch]
        self._in_use = np.searchsorted(k, flow.variant[s, self._node])
        self._gain = gain = variants.gain[k]
        power, inner = flow.power[s, self._node], gain * flow.safe_w[s, self._tail]
        self._state = np.column_stack([abs(power) ** 2 / inner, inner, split(power)])
        self._tangent = np.column_stack([2 * split(power / inner), -gain * abs(power / inner) ** 2])
        """``l`` is convex, so ``l ≥ tangent·(P, Q, w_tail)`` everywhere."""
        sides = (*boxes.power[:, k].transpose(2, 0, 1), boxes.w[:, self._tail])
        self._corners = np.array(list(product(*sides))).transpose(0, 2, 1)
        """(8, variants, 3): P, Q and ``w_tail``."""
        p, q, w = self._corners.transpose(2, 0, 1)
        self._corner_l = (p**2 + q**2) / (gain * w)

    def of_voltage(self, weights: np.ndarray, node: int, slope: float) -> Cut:
        """``h = slope·(w − limit)``. ``weights`` are the `adjoints` of its gradient."""
        ranges, by_w = self._boxes.ranges, np.zeros(self._boxes.w.shape[1])
        by_w[node] = slope
        cut = self._least(weights, by_w=by_w)
        limit = (ranges.w_high if slope > 0 else ranges.w_low)[node]
        return cut._replace(constant=cut.constant - slope * limit)

    def of_rating(self, weights: np.ndarray, branch: int, weight: float) -> Cut:
        """``h = scale·(row·(l, w', P, Q) − 1)``, at each variant's most loaded terminal.

        The scales give all variants the slope that the loading times ``weight`` has now.
        """
        own, flow = np.flatnonzero(self._branch == branch), self._flow
        rows = self._boxes.ranges.rows[self.variants[own]]
        terminal = np.einsum("vkc,vc->vk", rows, self._state[own]).argmax(axis=1)
        node = flow.fed[self._s, branch]
        capacity = self._problem.variants.capacity[flow.variant[self._s, node]]
        by_l = weight / (2 * flow.loading[self._s, node] * capacity**2)
        scale = by_l / np.maximum(rows[:, :, 0].max(axis=1), _UNRATED * capacity**-2)
        by_state = np.zeros(self._state.shape)
        by_state[own] = scale[:, None] * rows[np.arange(len(own)), terminal]
        cut = self._least(weights, by_state=by_state)
        cut.by_use[own] -= scale
        return cut

    def of_import(self, weights: np.ndarray) -> Cut:
        """``h = price·import``"""
        return self._least(weights, price=self._problem.prices.imported[self._s])

    def _least(
        self,
        weights: np.ndarray,
        by_w: np.ndarray | float = 0.0,
        by_state: np.ndarray | None = None,
        price: float = 0.0,
    ) -> Cut:
        """With μ for a branch's voltage and λ for the balances at its ends, its term is::

            λ_tail·(S + y·w_tail) + λ_head·(z·l − S + y·w_head)
            + μ·(w_head − gain·w_tail + 2·z·S − |z|²·l)

        where the product of two complex numbers is that of vectors. A source's λ is the price, so
        that what it feeds in drops out. The slopes in ``w`` of the variant in use are taken out of
        each variant's term and put into the nodes', where they cancel.

        A term with a positive factor of ``l`` is above its tangent, and any other is concave.
        Either way its least value is at a corner of the box.
        """
        problem, boxes, k = self._problem, self._boxes, self.variants
        by_voltage, by_p, by_q = -weights.reshape(3, -1)
        balance = np.where(problem.nodes.is_source, price, by_p + 1j * by_q)
        mu, at_tail, at_head = by_voltage[self._node], balance[self._tail], balance[self._head]
        z, y = problem.variants.z[k], problem.variants.y[k]
        own = np.zeros(self._state.shape) if by_state is None else by_state

        by_l = _dot(at_head, z) - mu * abs(z) ** 2 + own[:, 0]
        by_tail = _dot(at_tail, y[:, 0]) + (own[:, 1] - mu) * self._gain
        linear = np.column_stack([split(at_tail - at_head + 2 * mu * z) + own[:, 2:], by_tail])
        by_head = _dot(at_head, y[:, 1]) + mu
        tail_slope = (by_tail + by_l * self._tangent[:, 2])[self._in_use]
        head_slope = by_head[self._in_use]
        linear += np.maximum(by_l, 0)[:, None] * self._tangent
        linear[:, 2] -= tail_slope
        at_corners = np.einsum("cvx,vx->cv", self._corners, linear)
        by_use = (at_corners + np.minimum(by_l, 0) * self._corner_l).min(axis=0)
        by_use += ((by_head - head_slope) * boxes.w[:, self._head]).min(axis=0)

        demand, is_used = _dot(balance, boxes.demand), self._in_use == np.arange(len(k))
        demand[2] += by_w
        for ends, slope in (self._tail, tail_slope), (self._head, head_slope):
            np.add.at(demand[2], ends[is_used], slope[is_used])
        at_nodes = _least_of_parabola(demand, np.sqrt(boxes.w))[self._flow.live[self._s]]
        by_fed_in = -split(balance[problem.injections.node]) * boxes.ranges.fed_in
        return Cut(float(at_nodes.sum()), by_use, by_fed_in.min(axis=0).sum(axis=1))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.conj() * second).real


def _least_of_parabola(parts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of ``parts[0] + parts[1]·v + parts[2]·v²``: at an end, or at a vertex between them."""
    vertex = np.divide(-parts[1], 2 * parts[2], out=ends[0].copy(), where=parts[2] > 0)
    v = np.array([*ends, np.clip(vertex, *ends)])
    return (parts[0] + parts[1] * v + parts[2] * v**2).min(axis=0)
