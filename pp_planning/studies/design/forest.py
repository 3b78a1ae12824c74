"""Trees that can be cut apart and joined up again, with a quick estimate of what that costs.

The estimate adds up peak loads without losses, and takes each arc's cheapest option for its load.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import compress, count
from operator import ne

import numpy as np

from ...core.clock import Clock
from .pricing import standing_load
from .problem import Problem

UNFED = -1
# An overloaded arc costs this many times its price per 100 % of overload.
_OVERLOAD_PENALTY = 30.0
# A voltage of 0.01 pu too low costs as much as one arc.
_VOLTAGE_PENALTY = 100.0
# An orphan is fed at one of so many buses near its root: turning more of it round seldom pays.
_MOST_ENTRIES = 25
# A smaller gain, in costs of a typical arc, is rounding.
_LEAST_GAIN = 1e-6


class Forest:
    """``feed[bus]`` is the arc into a bus, and ``load[bus]`` all that the bus passes on or draws.

    A part that no source reaches is an orphan, known by its root. The buses that have supply
    today keep their feeds, and start with the load that they have in AC power flow.
    """

    def __init__(self, problem: Problem) -> None:
        arcs = problem.arcs
        self.into, self.out_of = problem.into, problem.out_of
        self.tail, self.head = arcs.tail.tolist(), arcs.head.tolist()
        self.reverse, self.is_trafo = arcs.reverse.tolist(), arcs.is_trafo.tolist()
        self.sources = {bus: float(vm.min()) for bus, vm in problem.sources.items()}
        self._min_vm: list[float] = problem.min_vm.tolist()
        total = np.abs(problem.demand).sum(axis=0)
        loss_price = problem.price @ (total / max(total.max(), 1e-12)) ** 2
        table = np.stack([arcs.rating, arcs.cost, arcs.impedance.real * loss_price], axis=2)
        self._options = [
            sorted(table[arc, options].tolist(), key=lambda option: option[0])
            for arc, options in enumerate(arcs.options)
        ]
        """For each arc the rating, cost and price of losses of its options, the weakest first."""
        direction = np.exp(-1j * np.angle(problem.demand.sum()))
        offered = np.isfinite(arcs.cost)
        drops = np.where(offered, (arcs.impedance * direction).real, np.inf)
        self._least_drop: list[float] = drops.min(axis=1).tolist()
        self._best_ratio: list[float] = np.where(offered, arcs.ratio, 0).max(axis=1).tolist()
        self.unit_cost = arcs.typical_cost
        self.margin = 1.05
        """Current per unit of load, which losses and low voltage raise above 1."""
        self.loss_weight = 1.0
        self.patience = math.inf
        """How many more buses the search for a way visits once it has found one."""
        self.banned: set[int] = set()
        self.needed = set(problem.terminals)
        feed = np.full(len(problem.buses), UNFED)
        feed[arcs.head[problem.standing]] = problem.standing
        load = np.where(feed == UNFED, problem.peak, standing_load(problem) / self.margin)
        self._first_feed: list[int] = feed.tolist()
        self._first_load: list[float] = load.tolist()
        self.feed, self.load = self._first_feed.copy(), self._first_load.copy()
        self.orphans = set(problem.new_loads)
        self.change = 0.0
        """The estimated cost of all moves since this was last set to 0."""

    def adopt(self, arcs: Iterable[int]) -> None:
        """Start anew from these arcs."""
        self.feed, self.load = self._first_feed.copy(), self._first_load.copy()
        for arc in arcs:
            if self.feed[head := self.head[arc]] == UNFED:
                self.feed[head], load = arc, self.load[head]
                # As in _shift, but without pricing each arc, which would take most of the time.
                while arc != UNFED:
                    self.load[self.tail[arc]] += load
                    arc = self.feed[self.tail[arc]]
        roots = self.needed | {self.tail[arc] for arc in self.arcs()}
        self.orphans = {bus for bus in roots if self.feed[bus] == UNFED} - set(self.sources)

    def arcs(self) -> list[int]:
        return [arc for arc in self.feed if arc != UNFED]

    def children(self, bus: int) -> list[int]:
        return [self.head[arc] for arc in self.out_of[bus] if self.feed[self.head[arc]] == arc]

    def subtree(self, root: int) -> list[int]:
        """The bus and all that it feeds, nearest first."""
        buses = [root]
        for bus in buses:
            buses += self.children(bus)
        return buses

    def reroute(self, arc: int) -> None:
        """Feed the arc's head over it, instead of as before."""
        self._unlink(self.head[arc])
        self._link(arc)

    def cut(self, bus: int) -> None:
        """Take away the arc into a bus, and all that is of no use without it."""
        if (arc := self.feed[bus]) != UNFED:
            self._unlink(bus)
            self.trim(self.tail[arc])
            self._release(bus)

    def trim(self, bus: int) -> None:
        """Take away the dead end that stops at this bus, if it is one."""
        while bus not in self.needed and not self.children(bus):
            if (arc := self.feed[bus]) == UNFED:
                self.orphans.discard(bus)
                return
            self._unlink(bus)
            bus = self.tail[arc]

    def trim_all(self) -> None:
        for bus in range(len(self.feed)):
            self.trim(bus)

    def join(self, root: int, first_arc: int | None = None) -> bool:
        """Feed an orphan by the cheapest way, which may end with ``first_arc``. False if none."""
        way = self._cheapest_path(root, first_arc)
        if way:
            self._turn(self.head[way[-1]])
            self.orphans.discard(root)
            for arc in reversed(way):
                self.orphans.discard(self.head[arc])
                self._link(arc)
            self.trim(root)
        return bool(way)

    def descend(self, buses: list[int], clock: Clock) -> None:
        """Cut the line into each of these buses and join it anew, for as long as that gains.

        Meanwhile the root of each orphan counts as a source. It stays an orphan if still of use.
        """
        sources, roots, tried = self.sources, self.orphans, set()
        self.sources = dict.fromkeys(roots, max(sources.values())) | sources
        self.orphans = set()
        try:
            while waiting := [bus for bus in buses if bus not in tried]:
                for bus in clock.in_time(waiting):
                    tried.add(bus)
                    if self._ends_a_route(bus):
                        tried.difference_update(self._exchange(bus))
        finally:
            self.sources, self.orphans = sources, roots
        for root in list(roots):
            self.trim(root)

    def _ends_a_route(self, bus: int) -> bool:
        """Whether a line feeds the bus, and does not merely run on through it."""
        if (arc := self.feed[bus]) == UNFED or self.is_trafo[arc]:
            return False
        children = [] if bus in self.needed else self.children(bus)
        return len(children) != 1 or self.is_trafo[self.feed[children[0]]]

    def _exchange(self, bus: int) -> list[int]:
        """Feed the bus in a cheaper way, if there is one. Returns the buses around the change."""
        feed, load, self.change = self.feed.copy(), self.load.copy(), 0.0
        self.cut(bus)
        if self.join(bus) and self.change < -_LEAST_GAIN * self.unit_cost:
            moved = compress(count(), map(ne, feed, self.feed))
            return [self.tail[arc] for x in moved for arc in self.into[x]]
        self.feed, self.load = feed, load
        self.orphans.clear()
        return []

    def cost(self, arc: int, load: float) -> float:
        current = load * self.margin
        squared, best = current * current * self.loss_weight, math.inf
        for rating, fixed, losses in self._options[arc]:
            if current <= rating and (cost := fixed + losses * squared) < best:
                best = cost
        if best < math.inf:
            return best
        overload = current / rating - 1
        return fixed + losses * squared + (fixed + self.unit_cost) * _OVERLOAD_PENALTY * overload

    def _release(self, bus: int) -> None:
        """Take away the lines that only led on from this bus, and note the orphan that is left."""
        while bus not in self.needed:
            children = self.children(bus)
            if not children:
                return
            if len(children) > 1 or self.is_trafo[self.feed[children[0]]]:
                break
            self._unlink(bus := children[0])
        self.orphans.add(bus)

    def _link(self, arc: int) -> None:
        load = self.load[self.head[arc]]
        self.feed[self.head[arc]] = arc
        self.change += self.cost(arc, load)
        self._shift(self.tail[arc], load)

    def _unlink(self, bus: int) -> None:
        arc, self.feed[bus] = self.feed[bus], UNFED
        self.change -= self.cost(arc, self.load[bus])
        self._shift(self.tail[arc], -self.load[bus])

    def _shift(self, bus: int, load: float) -> None:
        while (arc := self.feed[bus]) != UNFED:
            self.change += self.cost(arc, self.load[bus] + load) - self.cost(arc, self.load[bus])
            self.load[bus] += load
            bus = self.tail[arc]
        self.load[bus] += load

    def _turn(self, bus: int) -> None:
        """Make this bus the root of its orphan."""
        if (arc := self.feed[bus]) != UNFED:
            self._unlink(bus)
            self._turn(self.tail[arc])
            self._link(self.reverse[arc])

    def _entries(self, root: int) -> Iterator[tuple[float, int]]:
        """The buses at which an orphan can be fed, and the cost of making each its root."""
        entries = [(0.0, root)]
        for cost, bus in entries:
            yield cost, bus
            for child in self.children(bus) if len(entries) < _MOST_ENTRIES else ():
                arc, load = self.feed[child], self.load[child]
                if self.reverse[arc] != UNFED:
                    turned = self.cost(arc, self.load[root] - load) - self.cost(arc, load)
                    entries.append((cost + turned, child))

    def _cheapest_path(self, root: int, first_arc: int | None) -> list[int]:
        """Dijkstra's search from the orphan back to a fed bus. It picks up orphans on the way."""
        starts = self._entries(root) if first_arc is None else [(0.0, root)]
        queue = [(cost, bus, self.load[root], 0.0, UNFED) for cost, bus in starts]
        heapq.heapify(queue)
        inside = {bus for _, bus, *_ in queue}
        onward: dict[int, int] = {}
        known: dict[tuple[int, float], tuple[float, float]] = {}
        best, best_arc, steps = math.inf, UNFED, 0
        while queue and queue[0][0] < best and steps < self.patience:
            cost, bus, load, drop, arc = heapq.heappop(queue)
            if bus in onward:
                continue
            onward[bus] = arc
            steps += best_arc != UNFED
            for arc in self.into[bus] if first_arc is None or bus != root else [first_arc]:
                tail = self.tail[arc]
                if tail in onward or tail in inside or arc in self.banned:
                    continue
                if (total := cost + self.cost(arc, load)) >= best:
                    continue
                fall = drop + self._voltage_drop(arc, load)
                if self.feed[tail] == UNFED and tail not in self.sources:
                    heapq.heappush(queue, (total, tail, load + self.load[tail], fall, arc))
                else:
                    upstream, vm = self._upstream(tail, load, known)
                    too_low = max(self._min_vm[root] - vm + fall, 0.0)
                    total += upstream + too_low * _VOLTAGE_PENALTY * self.unit_cost
                    if total < best:
                        best, best_arc = total, arc
        way = []
        while best_arc != UNFED:
            way.append(best_arc)
            best_arc = onward[self.head[best_arc]]
        return way

    def _voltage_drop(self, arc: int, load: float) -> float:
        return self._least_drop[arc] * load * self.margin + 1 - self._best_ratio[arc]

    def _upstream(
        self, bus: int, load: float, known: dict[tuple[int, float], tuple[float, float]]
    ) -> tuple[float, float]:
        """What more load at a bus costs on the way to it, and the best voltage it then has."""
        path = []
        while (bus, load) not in known and self.feed[bus] != UNFED:
            path.append(bus)
            bus = self.tail[self.feed[bus]]
        at_root = (0.0, self.sources[bus]) if bus in self.sources else (math.inf, 0.0)
        cost, vm = known.get((bus, load), at_root)
        for bus in reversed(path):
            arc, before = self.feed[bus], self.load[bus]
            cost += self.cost(arc, before + load) - self.cost(arc, before)
            vm -= self._voltage_drop(arc, before + load)
            known[bus, load] = cost, vm
        return cost, vm
