"""The search for good plans: branch exchange proposes trees, and sizing equips them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..clock import Clock
from ..grid.problem import NONE, Decisions, Problem
from ..grid.trees import grow_tree, spanning_forest
from .descent import descend, kick
from .exchange import Survey
from .options import Options
from .point import Point, better, owned_for
from .sizing import Sizer
from .sizing_model import Scope, variant_prices
from .terrain import Outlook, make_terrain

_KICKS = 4


class Search:
    """Each call of `step` does a fixed amount of work, so the seed alone decides the results."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self._options, self._clock = problem, options, clock
        self._rng = np.random.default_rng(options.seed)
        self.sizer = Sizer(problem, options, clock)
        self.best: Point | None = None
        self.idle_steps = 0
        """Steps since the last gain that matters at the gap asked for."""
        self.runners_up: list[Point] = []
        self._tried: set[bytes] = set()
        self._entry_cost = variant_prices(problem).sum(axis=0)[self.sizer.plain]
        closed = self._forest(problem.branches.present[None], shuffle=False)
        self._guess = self._point(closed)
        self.tie_count = int((~closed).sum())

    def start(self) -> None:
        """Find a first plan: on today's trees if they need nothing, else on better ones."""
        today = self._guess
        if today.valid and not self.problem.is_energy_priced:
            self.offer(self.sizer.size(today.decisions))
        elif self.tie_count:
            self._try(self.all_stages(today, Outlook(), kicks=0), self.sizer.everything)
        if self.best is None or not self.best.valid or not self.problem.is_energy_priced:
            self._try(self._rough(today), self.sizer.everything)

    def step(self) -> None:
        self.idle_steps += 1
        point, rng = self.best or self._guess, self._rng
        outlook = self._outlook(point)
        if len(self.problem.stages) > 1 and point is self.best and rng.random() < 0.3:
            stage = int(rng.integers(len(self.problem.stages)))
            variant = self._explore(point, [stage], point.decisions.variant, outlook, _KICKS)
        else:
            variant = self.all_stages(point, outlook, _KICKS)
        self._try(variant, self._scope(variant))

    def offer(self, point: Point | None) -> None:
        if point is None:
            return
        was, self.best = self.best, better(self.best, point)
        if point.valid:
            self._clock.report(cost=point.cost)
            self.runners_up = sorted([*self.runners_up, point], key=lambda x: x.cost)[:12]
        if self.best is point and (
            was is None
            or not was.valid
            or was.cost - point.cost > self._options.allowance(was.cost) / 10
        ):
            self.idle_steps = 0

    def all_stages(self, point: Point, outlook: Outlook, kicks: int) -> np.ndarray:
        """One tree for all stages, then for each stage in turn what suits it better."""
        stages = self.problem.stages
        variant = self._explore(point, stages, point.decisions.variant, outlook, kicks)
        for stage in stages if len(stages) > 1 else ():
            variant = self._explore(point, [stage], variant, replace(outlook, sunk=None), kicks=0)
        return variant

    def lead_up_to(self, last: Decisions, to_beat: float) -> Point | None:
        """The best plan found that ends with the trees and generators of ``last``'s last stage."""
        problem, levels = self.problem, len(self.problem.levels)
        variant = np.tile(last.variant[-1], (len(problem.stages), 1))
        growth = problem.nodes.load.reshape(-1, levels) / np.maximum(
            problem.nodes.load[-levels:], 1e-12
        )
        output = np.minimum(
            growth[..., None] * last.output[-levels:],
            problem.units.available.reshape(*growth.shape, -1),
        )
        owned = np.tile(last.owned[-1], (len(variant), 1))
        point = Point(problem, Decisions(variant, owned, output.reshape(last.output.shape)))
        for stage in problem.stages[:-1]:
            variant = self._explore(point, [stage], variant, Outlook(), kicks=0)
        start = Decisions(variant, owned_for(problem, variant, owned), point.decisions.output)
        return self.sizer.size(start, to_beat=to_beat if np.isfinite(to_beat) else None)

    def first_trees(self) -> np.ndarray:
        return (
            self.all_stages(self._guess, Outlook(), _KICKS)
            if self.tie_count
            else self._guess.decisions.variant
        )

    def _explore(
        self, point: Point, stages: Sequence[int], variant: np.ndarray, outlook: Outlook, kicks: int
    ) -> np.ndarray:
        """``variant`` with these stages on the best tree found, and after kicks on an untried one."""
        terrain = make_terrain(point, stages, variant, outlook)
        closed = self._forest(variant[[stages[-1], *self.problem.stages[::-1]]], shuffle=kicks > 0)
        survey = Survey(terrain, closed)
        ties = self._nearby_ties(survey, point) if kicks else survey.ties().tolist()
        found = [survey := descend(survey, ties, self._clock)]
        for _ in range(kicks if ties else 0):
            tried, tried_ties = kick(survey, ties, self._rng, self._clock)
            found.append(tried)
            if tried.cost < survey.cost:
                survey, ties = tried, tried_ties
        found.append(descend(survey, ties, self._clock, thorough=not self.sizer.has_choices))
        for survey in sorted(found, key=lambda x: x.cost):
            result = variant.copy()
            result[list(stages)] = survey.variants()
            if not kicks or self._is_new(b"survey", result):
                break
        return result

    def _is_new(self, tag: bytes, variant: np.ndarray) -> bool:
        count = len(self._tried)
        self._tried.add(tag + np.packbits(variant != NONE).tobytes())
        return len(self._tried) > count

    def _try(self, variant: np.ndarray, scope: Scope) -> None:
        best = self.best
        is_valid = best is not None and best.valid
        if not self._is_new(bytes([scope.generators]), variant):
            return
        known = (best or self._guess).decisions
        variant = np.where(scope.branches, variant, known.variant)
        live = np.array([grow_tree(self.problem, used != NONE).live for used in variant])
        output = known.output * live[self.problem.stage_of][:, self.problem.units.node]
        start = Decisions(variant, owned_for(self.problem, variant, known.owned), output)
        if best is not None and is_valid:
            # The first linearisation is at a guess, so it is given some benefit of the doubt.
            doubt = 0.002 * (self.problem.prices.owning * known.owned).sum()
            self.offer(self.sizer.size(start, scope, to_beat=best.cost + doubt))
        else:
            self.offer(first := self.sizer.size(start, scope, first=True))
            if first is not None and first.valid and self.sizer.has_choices:
                self.offer(self.sizer.size(first.decisions, scope, to_beat=first.cost))

    def _scope(self, variant: np.ndarray) -> Scope:
        """Feeders that are as in the best plan keep their equipment."""
        best, branches = self.best, self.problem.branches
        if best is None or not best.valid or np.isfinite(self.problem.prices.budget).any():
            return replace(
                self.sizer.everything,
                generators=best is None or not best.valid or self._rng.random() < 0.5,
            )
        changed = ((variant != NONE) != (best.decisions.variant != NONE)).any(axis=0)
        free = changed.copy()
        for tree in best.trees:
            feeder = tree.feeders()
            touched = feeder[np.concatenate([branches.tail[changed], branches.head[changed]])]
            free[tree.via[np.isin(feeder, touched) & (tree.via != NONE)]] = True
        generators = self._rng.random() < 0.5 and bool((self.problem.units.purchase != NONE).any())
        return Scope(free | generators, generators)

    def _outlook(self, point: Point) -> Outlook:
        rng, problem = self._rng, self.problem
        in_use = point.decisions.variant[-1]
        bought = (in_use != NONE) & (in_use != self.sizer.plain)
        idle_sites = problem.units.node[~problem.nodes.required[-1, problem.units.node]]
        has_units = len(problem.units.node) > 0
        return Outlook(
            voltage_weight=10 ** rng.uniform(-2.5, 1.0 if self.sizer.has_choices else 2.0),
            overload_weight=10 ** rng.uniform(-1, 1) if has_units and rng.random() < 0.4 else 1e3,
            energy_weight=1.0 if point.valid else rng.choice([0.0, 1.0]),
            sunk=bought & (rng.random(len(bought)) < rng.choice([0.0, 0.0, 0.7, 0.95])),
            also_needed=idle_sites[rng.random(len(idle_sites)) < 0.2].tolist(),
        )

    def _nearby_ties(self, survey: Survey, point: Point) -> list[int]:
        """Some ties around a place where money is spent or a limit is broken; or all of them."""
        ties, rng, problem = survey.ties(), self._rng, self.problem
        count = rng.choice([4, 8, 24])
        if len(ties) <= count:
            return rng.permutation(ties).tolist()
        in_use = point.decisions.variant[-1]
        sore = np.flatnonzero(np.any([x.any(axis=0) for x in point.broken.values()], axis=0))
        if not len(sore) and not problem.is_energy_priced:
            sore = problem.branches.head[(in_use != NONE) & (in_use != self.sizer.plain)]
        reached = [int(rng.choice(sore if len(sore) else problem.branches.head[ties]))]
        seen, found, is_tie = set(reached), [], set(ties.tolist())
        for node in reached:
            for branch, other in problem.neighbours[node]:
                if branch in is_tie and branch not in found:
                    found.append(branch)
                if other not in seen:
                    seen.add(other)
                    reached.append(other)
        return found[:count]

    def _forest(self, variant: np.ndarray, shuffle: bool) -> np.ndarray:
        """A spanning forest of the branches in use, row by row, and then of the cheapest others."""
        cost = self._entry_cost * (
            self._rng.uniform(0.5, 1.5, len(self._entry_cost)) if shuffle else 1
        )
        rows = [*variant, self.problem.branches.present]
        used = np.concatenate([np.flatnonzero(row != NONE) for row in rows])
        return spanning_forest(
            self.problem, [*dict.fromkeys(used.tolist()), *np.argsort(cost, kind="stable").tolist()]
        )

    def _point(self, closed: np.ndarray) -> Point:
        """The forest with its plainest equipment, cut back to what each stage needs."""
        problem, present = self.problem, self.problem.branches.present
        tree = grow_tree(problem, closed)
        variant = np.full((len(problem.stages), len(closed)), NONE)
        for used, needed in zip(
            variant, np.maximum.accumulate(problem.nodes.required), strict=True
        ):
            for node in tree.order[::-1].tolist():
                if (branch := tree.via[node]) != NONE:
                    needed[tree.parent[node]] |= needed[node]
                    used[branch] = self.sizer.plain[branch] if needed[node] else present[branch]
            used[~np.isin(np.arange(len(used)), grow_tree(problem, used != NONE).via)] = NONE
        owned = owned_for(problem, variant, np.zeros(problem.owning_price.shape, bool))
        return Point(problem, Decisions(variant, owned, np.zeros(problem.units.available.shape)))

    def _rough(self, point: Point) -> np.ndarray:
        """The point's trees with equipment that roughly carries their flows."""
        variant = point.decisions.variant
        if not self.sizer.has_choices or not len(self.sizer.plain):
            return variant
        terrain = make_terrain(point, self.problem.stages, variant, Outlook())
        return Survey(terrain, self._forest(variant[::-1], shuffle=False)).variants()
