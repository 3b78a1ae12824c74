"""Simulated annealing by ruin and recreate, in which every design is judged by its AC cost."""

import math
import random
from collections.abc import Callable, Collection, Iterator
from itertools import chain

from ...core.clock import NO_LIMIT, Clock
from .forest import UNFED, Forest
from .pricing import Priced, size, sizings
from .problem import Design, Problem
from .starts import NearestSites

# A step cuts off at most so many buses: larger ruins are seldom rebuilt better.
_MOST_CUTS = 20
# How many buses the search for a path visits after the first path. Further ones are seldom cheaper.
_PATIENCE = 40
# The length of the first annealing run, which is short so that a good design comes early.
_FIRST_STEPS_PER_LOAD = 30
# A first design may take this long even if the time is up, since there is no plan without it.
_FIRST_DESIGN_S = 0.5
# Temperatures, in costs of a typical arc.
_HOT, _COLD = 0.5, 0.02
# A move that looks this much worse than is acceptable is not worth a power flow.
_ESTIMATE_ERROR = 0.5
# Noise on the estimate, so that the same ruin is rebuilt in different ways: the range of current
# per unit of load, and how often and over what range the losses are reweighted.
_MARGINS, _REWEIGHT_CHANCE, _LOSS_WEIGHTS = (0.98, 1.12), 0.2, (0.5, 3.0)
# How often a step changes generators, how often that moves one, and how often it is several.
_GENERATOR_CHANCE, _MOVE_CHANCE, _SEVERAL_CHANCE = 0.08, 0.3, 0.2
# How often a step forces a transformer open or shut, or else forbids the line that it cut first.
_TRAFO_CHANCE, _BAN_CHANCE = 0.3, 0.5
# How often a ruin centres on a broken limit, or else on a transformer, and stays on one level.
_AT_VIOLATION_CHANCE, _AT_TRAFO_CHANCE, _SAME_LEVEL_CHANCE = 0.7, 0.15, 0.7


class Annealing:
    """Each step cuts the trees around a random bus and joins the pieces up again.

    Without a ``start``, it begins at the best of a greedy design and of those around ever more
    transformers. If ``clock`` runs out first, ``best`` may leave buses out. The ``closed`` arcs are
    never built.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        start: Design | None = None,
        clock: Clock = NO_LIMIT,
        closed: Collection[int] = (),
    ) -> None:
        self._problem, self._random = problem, random.Random(seed)
        self._closed = closed
        self._forest = forest = Forest(problem)
        self._neighbours = [
            [
                tail
                for arc in problem.into[bus]
                if (tail := forest.tail[arc]) not in problem.supplied
            ]
            + [forest.head[arc] for arc in problem.out_of[bus] if forest.is_trafo[arc]]
            for bus in problem.buses
        ]
        self._exists: list[bool] = problem.arcs.exists.tolist()
        self._generators: list[int] = []
        tried: list[Priced] = []
        began_s = clock.elapsed_s

        def must_stop() -> bool:
            is_late = clock.elapsed_s - began_s > _FIRST_DESIGN_S
            return clock.expired and (is_late or any(x.valid for x in tried))

        if start is None:
            for arcs in NearestSites(problem).ever_more():
                tried.append(self._start_from(Design(dict.fromkeys(arcs, 0)), must_stop))
                clock.report(cost=tried[-1].cost if tried[-1].valid else None)
                last = tried[-3:]
                stalled = len(last) == 3 and all(x.valid and x.cost >= last[0].cost for x in last)
                if must_stop() or stalled:
                    break
        # From no start at all this is the greedy design, which is slow on a large net.
        self.best = min([self._start_from(start or Design({}), must_stop), *tried])
        forest.patience = _PATIENCE

    def anneal(self, steps: int, clock: Clock, share: float = 1.0) -> Iterator[Priced]:
        """Cool down once, within a share of the time left. Yields each new best design."""
        start, seconds = clock.elapsed_s, share * clock.remaining_s
        if not seconds:
            return
        self._start_from(self.best.design, lambda: clock.expired)
        for step in range(steps if self._new_arcs(self._current) else 0):
            cooled = max(step / steps, (clock.elapsed_s - start) / seconds)
            if clock.expired or cooled > 1:
                return
            best = self.best
            self._step(self._forest.unit_cost * _HOT * (_COLD / _HOT) ** cooled)
            if self.best is not best:
                yield self.best

    def run(self, clock: Clock) -> Iterator[Priced]:
        """Anneal until the time is up, each time for longer."""
        steps = _FIRST_STEPS_PER_LOAD * (len(self._problem.new_loads) + 1)
        while self._new_arcs(self.best) and not clock.expired:
            yield from self.anneal(steps, clock)
            steps += steps // 2

    def repair(self, clock: Clock) -> Priced:
        """The first valid design on the way downhill, or else of annealing; or the closest."""
        self._start_from(self.best.design, lambda: clock.expired)
        for _ in range(_FIRST_STEPS_PER_LOAD * len(self._problem.new_loads)):
            if self.best.valid or clock.expired or not self._new_arcs(self._current):
                return self.best
            self._step(temperature=0.0)
        annealed = chain([self.best], self.run(clock))
        return next((priced for priced in annealed if priced.valid), None) or self.best

    def _start_from(self, design: Design, must_stop: Callable[[], bool]) -> Priced:
        self._set_generators(list(design.output))
        self._forest.adopt(design.options)
        self._forest.banned = set(self._closed)
        self._forest.trim_all()
        self._rejoin(sorted(self._forest.orphans), must_stop)
        self._current = size(self._problem, self._forest.arcs(), self._generators)
        return self._current

    def _set_generators(self, generators: list[int]) -> None:
        self._generators = generators
        buses = (self._problem.generators[number].bus for number in generators)
        self._forest.needed = {*self._problem.terminals, *buses}

    def _new_arcs(self, priced: Priced) -> list[int]:
        return [arc for arc in priced.design.options if not self._exists[arc]]

    def _step(self, temperature: float) -> None:
        forest, draw = self._forest, self._random
        before = forest.feed.copy(), forest.load.copy(), forest.needed, self._generators
        forest.change, forest.banned = 0.0, set(self._closed)
        forest.margin = draw.uniform(*_MARGINS)
        keeps_weight = draw.random() < 1 - _REWEIGHT_CHANCE
        forest.loss_weight = 1.0 if keeps_weight else draw.uniform(*_LOSS_WEIGHTS)
        allowed = -temperature * math.log(1 - draw.random())
        if self._problem.generators and draw.random() < _GENERATOR_CHANCE:
            moved = self._change_generators()
        else:
            moved = self._ruin_and_recreate() and forest.feed != before[0]
            if self._current.valid:
                moved &= forest.change < allowed + _ESTIMATE_ERROR * forest.unit_cost
        if moved:
            tried = sizings(self._problem, forest.arcs(), self._generators)
            self.best = min(self.best, *tried)
            # A small overload that later steps can mend is a better way on than a dear dispatch.
            priced = min(tried, key=lambda priced: priced.score(forest.unit_cost))
            if priced.score(forest.unit_cost) < self._current.score(forest.unit_cost) + allowed:
                self._current = priced
                return
        forest.feed, forest.load, forest.needed, self._generators = before
        forest.orphans.clear()

    def _ruin_and_recreate(self) -> bool:
        forest, draw = self._forest, self._random
        near = self._around(self._ruin_centre(), round(_MOST_CUTS ** draw.random()))
        fed = [bus for bus in near if forest.feed[bus] != UNFED]
        trafos = [arc for bus in near for arc in forest.into[bus] if forest.is_trafo[arc]]
        trafos = [arc for arc in trafos if arc not in self._closed]
        closed = [arc for arc in trafos if forest.feed[forest.head[arc]] != arc]
        opened = [arc for arc in trafos if arc not in closed]
        # Greed alone would neither open a transformer nor give one up.
        new = draw.choice(closed) if closed and draw.random() < _TRAFO_CHANCE else None
        if opened and draw.random() < _TRAFO_CHANCE:
            forest.banned.add(old := draw.choice(opened))
            fed += forest.subtree(forest.head[old])[:_MOST_CUTS]
        elif draw.random() < _BAN_CHANCE:
            forest.banned.add(forest.feed[fed[0]])
        for bus in fed if new is None else [*fed, forest.head[new]]:
            forest.cut(bus)
        # Higher levels go first, because nothing can be joined to a part that is not fed.
        lower = [bus for bus in sorted(forest.orphans) if self._problem.is_lv[bus]]
        draw.shuffle(lower)
        if not self._rejoin(sorted(forest.orphans.difference(lower))):
            return False
        if new is not None and forest.feed[forest.head[new]] == UNFED:
            forest.needed, needed = forest.needed | {forest.head[new]}, forest.needed
            joined = forest.join(forest.head[new], new) and self._rejoin(lower)
            forest.needed = needed
            forest.trim(forest.head[new])
            return joined
        return self._rejoin(lower)

    def _rejoin(self, roots: list[int], must_stop: Callable[[], bool] = lambda: False) -> bool:
        orphans = self._forest.orphans
        while roots:
            waiting = [
                root
                for root in roots
                if root in orphans and (must_stop() or not self._forest.join(root))
            ]
            if len(waiting) == len(roots):
                return False
            roots = waiting
        return True

    def _change_generators(self) -> bool:
        """Add generators, change their size, take them away, or move one."""
        problem, forest, draw = self._problem, self._forest, self._random
        before, changed = self._generators, self._generators_to_change()
        sites = (problem.generators[number].purchase.index for number in changed)
        gone = {number for site in sites for number in problem.generator_sites[site]}
        if before and draw.random() < _MOVE_CHANCE:
            gone.add(draw.choice(before))
        new = [number for number in changed if number not in before]
        self._set_generators([number for number in before if number not in gone] + new)
        for number in before:
            forest.trim(problem.generators[number].bus)
        buses = (problem.generators[number].bus for number in new)
        return all(forest.feed[x] != UNFED or x in problem.sources or forest.join(x) for x in buses)

    def _generators_to_change(self) -> list[int]:
        """Mostly one. Else several, since a smaller transformer may only do with all of them."""
        generators, draw = self._problem.generators, self._random
        if draw.random() >= _SEVERAL_CHANCE:
            return [draw.randrange(len(generators))]
        sites = self._problem.generator_sites.values()
        largest = (max(site, key=lambda number: generators[number].rated) for site in sites)
        unbuilt = [number for number in largest if number not in self._generators]
        group = draw.choice([group for group in (unbuilt, self._generators) if group])
        return draw.sample(group, draw.randint(1, len(group)))

    def _ruin_centre(self) -> int:
        """A random bus in use: mostly where a limit is broken, and often at a transformer."""
        feed, supplied = self._forest.feed, self._problem.supplied
        violating = [x for x in self._current.violating if feed[x] != UNFED and x not in supplied]
        if violating and self._random.random() < _AT_VIOLATION_CHANCE:
            return self._random.choice(violating)
        arcs = self._new_arcs(self._current)
        if self._random.random() < _AT_TRAFO_CHANCE:
            arcs = [arc for arc in arcs if self._forest.is_trafo[arc]] or arcs
        return self._forest.head[self._random.choice(arcs)]

    def _around(self, centre: int, wanted: int) -> list[int]:
        """A random patch of buses around one, with about ``wanted`` of them in use."""
        patch, edge = [], [centre]
        seen = {centre}
        same_level = self._random.random() < _SAME_LEVEL_CHANCE
        while edge and wanted > 0:
            bus = edge.pop(int(len(edge) * self._random.random() ** 2))
            patch.append(bus)
            wanted -= self._forest.feed[bus] != UNFED
            for other in self._neighbours[bus]:
                apart = same_level and self._problem.is_lv[other] != self._problem.is_lv[bus]
                if other not in seen and not apart:
                    seen.add(other)
                    edge.append(other)
        return patch
