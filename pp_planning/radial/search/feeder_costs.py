"""Trees judged feeder by feeder, each with the equipment that it would need to hold all limits.

So a move changes the tree and the equipment together. The same feeders turn up in many trees, and
each is swept and priced once.
"""

from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import subtree_sizes
from .exchange import Sweep, TreeCosts, TreeEstimate, hanging
from .forest import Forest
from .mending import mend

# A move looks at this many cuts on each side. The next move can go on from there.
_REACH = 5
# Each gains about a digit, and the best trees' losses may differ only in the sixth.
_SWEEPS = 6
# A busbar's ``w`` moves in these steps, of 0.0002 pu, so that a feeder's prices can be used again.
_W_STEP = 4e-4
# Gains that count, in typical purchases. With anything to buy, fewer switchings alone are none, so
# that the search may drift among trees of the same cost.
_NO_GAIN, _NO_LOSS = 1e-6, 1e-11
# Feeders are forgotten once they hold about this many bytes; and a node's, besides its arrays.
_MEMORY, _BYTES_PER_NODE = 5e7, 100
# Microseconds, roughly: for a call of numpy's routines, and for each node in it.
_SWEEP_WORK, _MEND_WORK, _TRUNK_WORK, _MOVE_WORK = (600, 4), (100, 8), 150, 3

Shift = tuple[int, ...]
"""For each level of the last stage, by how many steps a busbar's ``w`` has risen."""


class Layout(NamedTuple):
    """A busbar and the nodes of one of its feeders, depth first."""

    nodes: tuple[int, ...]
    via: tuple[int, ...]
    parent: list[int]
    """As places in ``nodes``."""


@dataclass(eq=False)
class Feeder:
    costs: TreeCosts
    layout: Layout
    demand: np.ndarray
    """(U, L), without losses, and with each node's charging as it was at the start."""
    needed: np.ndarray
    """(U,): how many of its nodes must be supplied."""
    least: float
    """Its cost if voltages had no limits."""
    choice: np.ndarray
    """(N,): the variants for that. This and the following are of the last stage."""
    w: np.ndarray
    price: np.ndarray
    """(N, K): what another variant costs more."""
    rise: np.ndarray
    """(N, K, L): what it adds to the ``w`` of all nodes behind it."""
    mended: dict[Shift, tuple[float, np.ndarray]] = field(default_factory=dict)
    """The cost and the variants with which it holds the voltage limits too."""

    def mend(self, shift: Shift) -> int:
        """Mend the worst limit first, and keep what it buys for the next. Returns their number."""
        nodes, parent = np.array(self.layout.nodes), self.layout.parent
        cost, choice, each = self.least, self.choice, np.arange(len(nodes))
        w = self.w + _W_STEP * np.array(shift)
        excess = np.array(self.costs.excess(nodes, w))
        excess[:, 0] = 0.0
        worst = excess.max(axis=1)
        broken = np.argwhere(worst > 0)[np.argsort(-worst[worst > 0])].tolist()
        for count, (limit, level) in enumerate(broken):
            left, sign = excess[limit, :, level], self.costs.signs[limit]
            relief = -sign * self.rise[..., level]
            if count:
                had = relief[each, choice].tolist()
                for node in range(1, len(nodes)):
                    had[node] += had[parent[node]]
                left = left - had
            if left.max() > 0:
                relief = relief - relief[each, choice, None]
                price = self.price - self.price[each, choice, None]
                price[price < 0] = np.inf
                added, choice = mend(parent, left, relief, price, self.costs.node_fine)
                cost += added
        self.mended[shift] = cost, choice
        return len(broken)


class Trunk:
    """Its cost and voltages, as demand moves from one busbar to another."""

    def __init__(self, start: TreeEstimate, is_trunk: np.ndarray) -> None:
        self._costs = costs = start.costs
        tree = start.tree
        fed = np.flatnonzero(is_trunk & (tree.via != NONE))
        self.busbars: list[int] = fed.tolist()
        """All its nodes but the sources, which nothing changes."""
        self._place = {node: i for i, node in enumerate(self.busbars)}
        self._branch, at = tree.via[fed], start.place[fed]
        self._paths = 1.0 * ((at <= at[:, None]) & (at[:, None] < start.end[at]))
        z = costs.problem.variants.equivalents.z[costs.row[self._branch, start.choice[at, -1]]]
        self._z, self._w, self._first = z[:, None], start.w[at], start.flow[at]
        self._flow, self._count = start.flow[at], start.count[at]
        self.cost, self.shifts = self.after([], [])

    def _moved(self, old: list[Feeder], new: list[Feeder]) -> tuple[np.ndarray, np.ndarray]:
        flow, count = self._flow.copy(), self._count.copy()
        for sign, feeders in (-1, old), (1, new):
            for feeder in feeders:
                if (place := self._place.get(feeder.layout.nodes[0])) is not None:
                    path = self._paths[place] > 0
                    flow[path] += sign * feeder.demand
                    count[path] += sign * feeder.needed
        return flow, count

    def after(self, old: list[Feeder], new: list[Feeder]) -> tuple[float, dict[int, Shift]]:
        """If the new feeders took the place of the old."""
        flow, count = self._moved(old, new)
        cost, _ = self._costs.equip(self._branch, abs(flow) ** 2 / self._w)
        drop = self._paths @ (2 * self._z.conj() * (flow - self._first)[:, -1]).real
        steps = np.rint(-drop / _W_STEP).astype(int).tolist()
        return float((cost * (count > 0)).sum()), dict(
            zip(self.busbars, map(tuple, steps), strict=True)
        )

    def replace(self, old: list[Feeder], new: list[Feeder]) -> None:
        self.cost, self.shifts = self.after(old, new)
        self._flow, self._count = self._moved(old, new)

    def is_changed_by(self, feeders: list[Feeder]) -> bool:
        return len({self._place.get(x.layout.nodes[0]) for x in feeders}) > 1


class FeederForest(Forest):
    def __init__(self, start: TreeEstimate, w: np.ndarray) -> None:
        """``w``, (N, U, L), has the voltages of the trunk in these trees."""
        super().__init__(start)
        self._w, self._unmoved = w, (0,) * w.shape[-1]
        self._hanging = hanging(self.costs.problem, np.ones(len(self.closed), bool))
        self._drawn = start.drawn[start.place]
        self._trunk = Trunk(start, np.array(self.is_trunk))
        self._bytes = 0
        self._known: dict[tuple[int, ...], Feeder] = {}
        self._moves: dict[tuple[int, tuple[Feeder, ...]], list[tuple[int, list[Feeder]]]] = {}
        firsts = [
            self.via[node]
            for node in start.tree.order.tolist()
            if not self.is_trunk[node] and self.is_trunk[self.parent[node]]
        ]
        (feeders,) = self._priced([self._layouts(firsts)])
        self._feeders = {x.layout.nodes[1]: x for x in feeders}
        self.cost = self._trunk.cost + self._sum(feeders, self._trunk.shifts)
        self.tolerance = self.costs.scale * (
            _NO_GAIN if self.costs.problem.has_choices else _NO_LOSS
        )

    def best(self, tie: int) -> int:
        old = [self._feeders[x] for x in self.heads(tie)]
        if (key := (tie, tuple(old))) not in self._moves:
            cuts = [cut for side in self.cuts(tie) for cut in side[:_REACH]]
            found = self._priced([self._layouts_after(tie, cut, old) for cut in cuts])
            self._moves[key] = list(zip(cuts, found, strict=True))
        least, best = -self.tolerance, NONE
        for cut, new in self._moves[key]:
            if (change := self._change(old, new, least)) < least:
                least, best = change, cut
        return best

    def exchange(self, tie: int, cut: int) -> None:
        old = [self._feeders[x] for x in self.heads(tie)]
        (new,) = self._priced([self._layouts_after(tie, cut, old)])
        self.cost += self._change(old, new)
        if self._trunk.is_changed_by(old + new):
            self._trunk.replace(old, new)
        for feeder in old:
            del self._feeders[feeder.layout.nodes[1]]
        self._feeders |= {x.layout.nodes[1]: x for x in new}
        super().exchange(tie, cut)

    def equipment(self) -> np.ndarray:
        """(B,): the variants that the last stage needs for its voltages; NONE elsewhere."""
        variant = np.full(len(self.closed), NONE)
        for feeder in self._feeders.values():
            _, choice = self._mended(feeder, self._trunk.shifts)
            branch = np.array(feeder.layout.via)[is_more := choice != feeder.choice]
            variant[branch] = self.costs.variant[branch, choice[is_more]]
        return variant

    def _change(self, old: list[Feeder], new: list[Feeder], enough: float = np.inf) -> float:
        """In cost. Once it cannot be less than ``enough``, it is not worked out further."""
        self.work += _MOVE_WORK
        trunk, change = self._trunk, 0.0
        shifts = trunk.shifts
        if trunk.is_changed_by(old + new):
            self.work += _TRUNK_WORK
            cost, shifts = trunk.after(old, new)
            change = cost - trunk.cost
            moved = {x for x in shifts if shifts[x] != trunk.shifts[x]}
            others = [
                x for x in self._feeders.values() if x.layout.nodes[0] in moved and x not in old
            ]
            old, new = old + others, new + others
        change += sum(x.least for x in new) - self._sum(old, trunk.shifts)
        for feeder in new:
            if change >= enough:
                break
            change += self._mended(feeder, shifts)[0] - feeder.least
        return change

    def _sum(self, feeders: list[Feeder], shifts: dict[int, Shift]) -> float:
        return sum(self._mended(x, shifts)[0] for x in feeders)

    def _mended(self, feeder: Feeder, shifts: dict[int, Shift]) -> tuple[float, np.ndarray]:
        if (shift := shifts.get(feeder.layout.nodes[0], self._unmoved)) not in feeder.mended:
            self.work += _MEND_WORK[0] / 2
            self._bytes += feeder.choice.nbytes + _BYTES_PER_NODE
            self.work += feeder.mend(shift) * (_MEND_WORK[0] + _MEND_WORK[1] * len(feeder.w))
        return feeder.mended[shift]

    def _layouts_after(self, tie: int, cut: int, old: list[Feeder]) -> list[Layout]:
        firsts = [x.layout.via[1] for x in old if x.layout.via[1] != cut]
        firsts += [tie for node in self.ends[tie] if self.is_trunk[node]]
        self.closed[tie], self.closed[cut] = True, False
        layouts = self._layouts(firsts)
        self.closed[tie], self.closed[cut] = False, True
        return layouts

    def _layouts(self, firsts: list[int]) -> list[Layout]:
        """Of the feeders that begin with these branches."""
        layouts, closed, neighbours = [], self.closed, self.neighbours
        for first in firsts:
            busbar, head = sorted(self.ends[first], key=self.is_trunk.__getitem__, reverse=True)
            nodes, via, parent, stack = [busbar], [NONE], [NONE], [(head, first, 0)]
            while stack:
                node, branch, above = stack.pop()
                for link, other in neighbours[node]:
                    if closed[link] and link != branch:
                        stack.append((other, link, len(nodes)))
                nodes.append(node)
                via.append(branch)
                parent.append(above)
            layouts.append(Layout(tuple(nodes), tuple(via), parent))
            self.work += len(nodes) / 2
        return layouts

    def _priced(self, groups: list[list[Layout]]) -> list[list[Feeder]]:
        """Those that are new are swept together."""
        if self._bytes > _MEMORY:
            self._bytes, self._known, self._moves = 0, {}, {}
        new = {x.via: x for group in groups for x in group if x.via not in self._known}
        if new:
            self._known |= zip(new, self._swept(list(new.values())), strict=True)
        return [[self._known[x.via] for x in group] for group in groups]

    def _swept(self, layouts: list[Layout]) -> list[Feeder]:
        costs, branches = self.costs, self.costs.problem.branches
        order, branch, parent = (np.fromiter(chain(*x), int) for x in zip(*layouts, strict=True))
        counts = [len(x.nodes) for x in layouts]
        roots = np.cumsum([0, *counts[:-1]])
        parent += np.repeat(roots, counts)
        parent[roots] = NONE
        self.work += _SWEEP_WORK[0] + _SWEEP_WORK[1] * len(order) * self._w[0].size ** 0.5

        side = (branches.head[branch] == order).astype(int)
        drawn = self._hanging[order] - branches.y_open[branch, side]
        np.subtract.at(drawn, parent, branches.y_open[branch, 1 - side] * (parent != NONE))
        demand, w_source = costs.demand[order], costs.w_source[order]
        demand[roots], drawn[roots], w_source[roots] = 0.0, 0.0, self._w[order[roots]]
        sweep = Sweep(costs, order, branch, subtree_sizes(parent), demand, drawn, w_source, _SWEEPS)

        choice, rise = sweep.choice[:, -1], _rise(sweep, branch)
        each = np.arange(len(order))
        w = sweep.w[:, -1] + sweep.above(rise[each, choice] - rise[each, sweep.swept[:, -1]])
        rise -= rise[each, choice, None]
        least = sweep.by_variant.min(axis=-1)
        price = sweep.by_variant[:, -1] - least[:, -1:]
        self._bytes += w.nbytes + price.nbytes + rise.nbytes + _BYTES_PER_NODE * len(order)
        return [
            Feeder(
                costs,
                layout,
                total,
                sweep.count[at + 1],
                cost,
                choice[own := slice(at, at + count)],
                w[own],
                price[own],
                rise[own],
            )
            for layout, at, count, total, cost in zip(
                layouts,
                roots.tolist(),
                counts,
                np.add.reduceat(self._drawn[order], roots) - self._drawn[order[roots]],
                np.add.reduceat(least.sum(axis=1), roots).tolist(),
                strict=True,
            )
        ]


def _rise(sweep: Sweep, branch: np.ndarray) -> np.ndarray:
    """(N, K, L): what each variant adds to the ``w`` behind it in the last stage.

    That is its own drop, and the drop that its losses and charging cause on the way to it.
    """
    costs, is_active = sweep.costs, sweep.active[:, -1:]
    rows, variants = costs.row[branch], costs.problem.variants.equivalents
    z, y = variants.z[rows] * is_active, variants.y[rows].sum(axis=-1) * is_active
    own = z[np.arange(len(z)), sweep.swept[:, -1]]
    before = (sweep.above(own) - own)[:, None, None]
    flow, w, z = sweep.flow[:, -1:], sweep.w[:, -1:], z[..., None]
    current2 = abs(flow) ** 2 / w
    drop = 2 * (z.conj() * flow + before.conj() * (z * current2 + y[..., None] * w)).real
    boost = costs.boost[branch] * (2 * sweep.onward - 1) * is_active
    return boost[..., None] - drop - abs(z) ** 2 * current2
