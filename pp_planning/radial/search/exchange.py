"""Branch exchange: close a tie, and open the best other branch of the loop that it makes.

Trees are judged by an estimate that takes a fraction of a millisecond: a few backward-forward
sweeps, each branch with the variant that suits its flow best, and a fine for broken limits.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import Tree, grow_tree, supplied_part
from ..physics.limits import LOCAL_LIMITS, Limit
from ..problem import Problem

# Enough to bring the losses within half a percent.
_SWEEPS = 3
# Keeps a collapsing tree's estimate finite.
_LEAST_W = 0.2
# In fines for one limit: more than all the broken limits of a tree add up to.
_WORST = 1e3


@dataclass(frozen=True)
class TreeCosts:
    """What trees are judged by, over some stages: U stages, L levels, K variants per branch."""

    problem: Problem
    demand: np.ndarray
    """Complex, (N, U, L)."""
    needed: np.ndarray
    """(N, U): 1 where a node must be supplied. A branch with no such node behind it is free."""
    w_source: np.ndarray
    """(N, U, L): what a source holds, or a tap controller adds; 0 elsewhere."""
    w_tail: np.ndarray
    """(B,): about what it will be."""
    price: np.ndarray
    """(U, L): of losses."""
    variant: np.ndarray
    """(B, K)"""
    row: np.ndarray
    """(B, K): the equivalent that each runs as."""
    fixed: np.ndarray
    """(B, U, K): the cost of a variant that does not depend on its flow."""
    branch_fine: float
    """For an excess of 1 over a limit of branches. ``node_fine`` likewise."""
    node_fine: float
    can_open: np.ndarray
    can_close: np.ndarray
    states: np.ndarray
    """(U, L)"""
    scale: float
    """The cost of a typical purchase or, with none, a multiple of that of the losses."""
    leeway: float = 0.0
    """The excess over a limit of nodes that is let pass."""

    @cached_property
    def boost(self) -> np.ndarray:
        """(B, K): the rise of ``w`` from tail to head that a variant's ratio gives."""
        return (self.problem.variants.equivalents.gain[self.row] - 1) * self.w_tail[:, None]

    @cached_property
    def _bounds(self) -> list[tuple[Limit, np.ndarray]]:
        """Those of nodes in the last stage's levels, and those of branches at their tightest."""
        bounds = [(x, x.bound(self.problem)[self.states[-1]].T) for x in LOCAL_LIMITS.values()]
        return [(x, bound if x.at_nodes else bound.min(axis=1)) for x, bound in bounds]

    @cached_property
    def signs(self) -> list[float]:
        """For each limit of nodes, how its excess changes with ``w``."""
        one, w = np.ones(1), np.array([0.0, 1.0])
        return [np.diff(x.estimate(one, w)).item() for x, _ in self._bounds if x.at_nodes]

    def varied(
        self,
        problem: Problem,
        variant: np.ndarray,
        row: np.ndarray,
        levels: np.ndarray,
        states: np.ndarray,
        fixed: np.ndarray,
        can_close: np.ndarray,
    ) -> "TreeCosts":
        """For other equipment in some levels of the one stage, with free losses."""
        return replace(
            self,
            problem=problem,
            demand=self.demand[..., levels],
            w_source=self.w_source[..., levels],
            price=np.zeros((1, len(levels))),
            variant=variant,
            row=row,
            fixed=fixed[:, None],
            can_open=self.problem.branches.can_open,
            can_close=can_close,
            states=states[None],
        )

    def by_variant(self, branch: np.ndarray, current2: np.ndarray) -> np.ndarray:
        """(..., E, U, K): the cost of branches with these squared currents."""
        variants, rows = self.problem.variants, self.row[branch][:, None]
        losses = (current2 * self.price).sum(axis=-1)[..., None] * variants.equivalents.z.real[rows]
        cost = self.fixed[branch] + losses
        loading = np.sqrt(current2.max(axis=-1))[..., None] / variants.capacity[rows]
        for limit, bound in (x for x in self._bounds if not x[0].at_nodes):
            excess = limit.estimate(bound[branch, None, None], loading)
            cost += self.branch_fine * np.maximum(excess, 0.0)
        return cost

    def equip(self, branch: np.ndarray, current2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least cost (..., E, U) of branches with these squared currents, and its variant."""
        cost = self.by_variant(branch, current2)
        return cost.min(axis=-1), cost.argmin(axis=-1)

    def excess(self, node: np.ndarray, w: np.ndarray) -> list[np.ndarray]:
        """Over each limit of nodes, of the voltages (..., nodes, L) of the last stage."""
        return [x.estimate(bound[node], w) - self.leeway for x, bound in self._bounds if x.at_nodes]

    def fine(self, node: np.ndarray, w: np.ndarray) -> np.ndarray:
        worst = reduce(np.maximum, self.excess(node, w))
        return self.node_fine * np.maximum(worst, 0.0).sum(axis=(-2, -1))


class Sweep:
    """The flows and voltages of any trees. Arrays follow ``order``, which is depth first."""

    def __init__(
        self,
        costs: TreeCosts,
        order: np.ndarray,
        branch: np.ndarray,
        size: np.ndarray,
        demand: np.ndarray,
        shunt: np.ndarray,
        w_source: np.ndarray,
        sweeps: int = _SWEEPS,
    ) -> None:
        """``branch`` feeds each node, ``size`` counts its subtree, and it draws ``shunt·w`` too."""
        self.costs = costs
        self.end = np.arange(len(order)) + size
        """Each node's subtree is ``place : end``."""
        self._by_end = np.argsort(self.end)
        self._ended = np.searchsorted(self.end[self._by_end], np.arange(len(order)), "right")
        self.count = self.behind(costs.needed[order])
        self.active = (self.count > 0) & (branch != NONE)[:, None]
        self.onward = onward = (costs.problem.branches.head[branch] == order).astype(int)[:, None]
        """1 where a node is at the head of its branch."""
        variants = costs.problem.variants.equivalents

        self.flow = self.behind(demand + (shunt := shunt[:, None, None]))
        """The power that reaches each node through its branch."""
        self.w = np.ones(demand.shape)
        for sweep in range(sweeps):
            current2 = abs(self.flow) ** 2 / self.w
            if sweep < 2:
                _, self.swept = costs.equip(branch, current2)
                k = costs.row[branch[:, None], self.swept]
                z, y_here, y_above, boost = (
                    (x * self.active)[..., None]
                    for x in (
                        variants.z[k],
                        variants.y[k, onward],
                        variants.y[k, 1 - onward],
                        costs.boost[branch[:, None], self.swept] * (2 * onward - 1),
                    )
                )
            lost = z * current2 + y_above * self.w
            self.flow = self.behind(demand + (shunt + y_here) * self.w + lost) - lost
            drop = 2 * (z.conj() * self.flow).real + abs(z) ** 2 * current2
            self.w = np.maximum(self.above(w_source + boost - drop), _LEAST_W)
        self.drawn = demand + (shunt + y_here + y_above) * self.w
        """By each node and the shunts of its branch."""
        self.by_variant = costs.by_variant(branch, abs(self.flow) ** 2 / self.w)
        self.by_variant *= self.active[..., None]
        self.choice = self.by_variant.argmin(axis=-1)

    def behind(self, values: np.ndarray) -> np.ndarray:
        """Sums over each node's subtree."""
        total = values.cumsum(axis=0)
        return total[self.end - 1] - total + values

    def above(self, values: np.ndarray) -> np.ndarray:
        """Sums over each node's path: all before it, less the subtrees that have ended."""
        ended = np.concatenate([np.zeros_like(values[:1]), values[self._by_end].cumsum(axis=0)])
        return values.cumsum(axis=0) - ended[self._ended]


class TreeEstimate(Sweep):
    """The estimate of one spanning forest. Its arrays follow ``tree.order``."""

    def __init__(self, costs: TreeCosts, closed: np.ndarray) -> None:
        self.closed = closed
        self.tree: Tree = grow_tree(costs.problem, closed)
        order = self.tree.order
        self.place = np.zeros(len(self.tree.live), int)
        self.place[order] = np.arange(len(order))
        by_node = self.tree.via, self.tree.size, costs.demand, hanging(costs.problem, ~closed)
        branch, size, demand, shunt = (x[order] for x in by_node)
        super().__init__(costs, order, branch, size, demand, shunt, costs.w_source[order])
        self.cost = float(self.by_variant.min(axis=-1).sum() + costs.fine(order, self.w[:, -1]))

    def variants(self) -> np.ndarray:
        """(U, B): the variants in use. Branches that supply nothing are left as they are today."""
        problem, order = self.costs.problem, self.tree.order
        fed = np.flatnonzero(self.tree.via[order] != NONE)
        branch = self.tree.via[order[fed]]
        present = problem.branches.present[branch]
        chosen = np.full((self.active.shape[1], len(self.closed)), NONE)
        for u, used in enumerate(chosen):
            used[branch] = np.where(
                self.active[fed, u], self.costs.variant[branch, self.choice[fed, u]], present
            )
            used[:] = supplied_part(problem, used)
        return chosen

    def ties(self) -> np.ndarray:
        branches = self.costs.problem.branches
        reached = self.tree.live[branches.tail] & self.tree.live[branches.head]
        return np.flatnonzero(~self.closed & self.costs.can_close & reached)

    def exchanged(self, tie: int, opened: int | None) -> "TreeEstimate":
        closed = self.closed.copy()
        closed[tie] = True
        if opened is not None:
            closed[opened] = False
        return TreeEstimate(self.costs, closed)

    def fined(self, faults: float) -> "TreeEstimate":
        """With a fine for faults that are worse than any broken limit."""
        fined = copy.copy(self)
        fined.cost += faults * _WORST * (self.costs.node_fine + self.costs.branch_fine)
        return fined

    def moves(self, tie: int) -> tuple[np.ndarray, np.ndarray]:
        """The branches that could open if ``tie`` closed, best first, with the change in cost.

        Walk round the loop through the tie. Opening a branch takes its flow off all the others.
        """
        costs, tree = self.costs, self.tree
        branches = costs.problem.branches
        start, end = branches.tail[tie], branches.head[tie]
        down, up = ([x for x in side if tree.via[x] != NONE] for side in tree.sides(start, end))
        nodes = np.array([*down[::-1], end, *up], int)
        at, place = len(down), self.place[nodes]
        branch = tree.via[nodes]
        branch[at] = tie
        sign = np.sign(at - np.arange(len(nodes)))
        options = np.flatnonzero(costs.can_open[branch] & (sign != 0))
        if not len(options):
            return options, np.zeros(0)
        cuts = np.append(options, at)
        flow, count = self.flow[place] * sign[:, None, None], self.count[place] * sign[:, None]
        flow = flow - flow[cuts, None]
        cost, choice = costs.equip(branch, (flow.real**2 + flow.imag**2) / self.w[place])
        total = (cost * (count != count[cuts, None])).sum(axis=(1, 2))

        onward = np.where((branches.head[branch] == nodes) == (sign >= 0), 1, -1)
        z = costs.problem.variants.equivalents.z[costs.row[branch, choice[..., -1]]]
        drop = 2 * (z.conj()[..., None] * flow[:, :, -1]).real
        drop -= (costs.boost[branch, choice[..., -1]] * onward)[..., None]
        total += self._fines(
            np.delete(place, at),
            at,
            cuts,
            drop,
            (tree.parent[down[-1]] if down else start, tree.parent[up[-1]] if up else end),
        )
        change = total[:-1] - total[-1]
        ranking = np.argsort(change, kind="stable")
        return branch[options[ranking]], change[ranking]

    def _fines(
        self, places: np.ndarray, at: int, cuts: np.ndarray, drop: np.ndarray, tops: tuple[int, int]
    ) -> np.ndarray:
        """The voltage fine after each cut. What hangs on a node of the loop moves with it."""
        first, last = self.w[self.place[list(tops)], -1]
        fallen = drop.cumsum(axis=1)
        before_cut = (np.arange(len(places)) < cuts[:, None])[..., None]
        w = np.where(before_cut, first, last + fallen[:, -1:]) - fallen[:, :-1]
        hangs_on = np.full(len(self.end), NONE)
        for step in (*range(at), *range(len(places) - 1, at - 1, -1)):
            hangs_on[places[step] : self.end[places[step]]] = step
        moved = np.flatnonzero(hangs_on != NONE)
        return self.costs.fine(
            self.tree.order[moved], self.w[moved, -1] + (w - w[-1])[:, hangs_on[moved]]
        )


def hanging(problem: Problem, is_open: np.ndarray) -> np.ndarray:
    """(N,): what these branches draw at each node while they are open."""
    branches, drawn = problem.branches, np.zeros(len(problem.nodes.is_source), complex)
    for side, ends in enumerate((branches.tail, branches.head)):
        np.add.at(drawn, ends[is_open], branches.y_open[is_open, side])
    return drawn
