"""Proposing trees for every stage, by branch exchange."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..clock import Clock
from ..grid.problem import NONE, Decisions, Problem
from ..grid.trees import grow_tree, spanning_forest, supplied_part
from .descent import descend, kick
from .exchange import Survey
from .point import Point, owned_for
from .terrain import Outlook, make_terrain

_KICKS = 4


class Proposer:
    """A proposal is a (T, B) array of variants, of which only the trees are meant to be kept."""

    def __init__(self, problem: Problem, rng: np.random.Generator, clock: Clock) -> None:
        self._problem, self._rng, self._clock = problem, rng, clock
        self._proposed: set[bytes] = set()
        self._entry_cost = problem.variant_price.sum(axis=0)[problem.plain]
        closed = self._forest(problem.branches.present[None], shuffle=False)
        self.tie_count = int((~closed).sum())
        self.today = self._plain_point(closed)
        """Today's trees, with the cheapest links to new loads and no upgrades."""

    def first(self) -> np.ndarray:
        return self._all_stages(self.today, Outlook(), kicks=0)

    def on_todays_trees(self) -> np.ndarray:
        """With equipment that roughly carries the flows."""
        variant = self.today.decisions.variant
        if not self._problem.has_choices or not variant.size:
            return variant
        terrain = make_terrain(self.today, self._problem.stages, variant, Outlook())
        return Survey(terrain, self._forest(variant[::-1], shuffle=False)).variants()

    def near(self, point: Point) -> np.ndarray:
        """Other trees in one stage or in all, if possible never proposed before."""
        outlook, stages = self._outlook(point), self._problem.stages
        if len(stages) > 1 and point.valid and self._rng.random() < 0.3:
            stage = int(self._rng.choice(stages))
            return self._explore(point, [stage], point.decisions.variant, outlook, _KICKS)
        return self._all_stages(point, outlook, _KICKS)

    def leading_up_to(self, last: Decisions) -> Decisions:
        """Trees for the earlier stages, given the last stage of ``last``."""
        problem, levels = self._problem, len(self._problem.levels)
        load, available = problem.nodes.load, problem.units.available
        growth = load / np.tile(np.maximum(load[-levels:], 1e-12), len(problem.stages))
        output = np.minimum(
            growth[:, None] * np.tile(last.output[-levels:], (len(problem.stages), 1)), available
        )
        variant, owned = (
            np.tile(x[-1], (len(problem.stages), 1)) for x in (last.variant, last.owned)
        )
        point = Point(problem, Decisions(variant, owned, output))
        for stage in problem.stages[:-1]:
            variant = self._explore(point, [stage], variant, Outlook(), kicks=0)
        return Decisions(variant, owned_for(problem, variant, owned), output)

    def _all_stages(self, point: Point, outlook: Outlook, kicks: int) -> np.ndarray:
        """One tree for all stages, then for each stage in turn what suits it better."""
        stages = self._problem.stages
        variant = self._explore(point, stages, point.decisions.variant, outlook, kicks)
        for stage in stages if len(stages) > 1 else ():
            variant = self._explore(point, [stage], variant, replace(outlook, sunk=None), kicks=0)
        return variant

    def _explore(
        self, point: Point, stages: Sequence[int], variant: np.ndarray, outlook: Outlook, kicks: int
    ) -> np.ndarray:
        """``variant`` with these stages on the best tree found; after kicks, the best new one."""
        terrain = make_terrain(point, stages, variant, outlook)
        closed = self._forest(variant[[stages[-1], *self._problem.stages[::-1]]], shuffle=kicks > 0)
        survey = Survey(terrain, closed)
        ties = self._nearby_ties(survey, point) if kicks else survey.ties().tolist()
        found = [survey := descend(survey, ties, self._clock)]
        for _ in range(kicks if ties else 0):
            tried, tried_ties = kick(survey, ties, self._rng, self._clock)
            found.append(tried)
            if tried.cost < survey.cost:
                survey, ties = tried, tried_ties
        if not self._problem.has_choices:
            found.append(descend(survey, ties, self._clock, thorough=True))
        for survey in sorted(found, key=lambda x: x.cost):
            result = variant.copy()
            result[list(stages)] = survey.variants()
            if not kicks or is_new(self._proposed, result):
                break
        return result

    def _outlook(self, point: Point) -> Outlook:
        rng, problem = self._rng, self._problem
        idle_sites = problem.units.node[~problem.nodes.required[-1, problem.units.node]]
        units_may_help = len(problem.units.node) > 0 and rng.random() < 0.4
        return Outlook(
            voltage_weight=10 ** rng.uniform(-2.5, 1.0 if problem.has_choices else 2.0),
            overload_weight=10 ** rng.uniform(-1, 1) if units_may_help else 1e3,
            energy_weight=1.0 if point.valid else rng.choice([0.0, 1.0]),
            sunk=point.spent_on & (rng.random(len(problem.plain)) < rng.choice([0, 0, 0.7, 0.95])),
            also_needed=idle_sites[rng.random(len(idle_sites)) < 0.2].tolist(),
        )

    def _nearby_ties(self, survey: Survey, point: Point) -> list[int]:
        """Some ties around a place where money is spent or a limit is broken; or all of them."""
        ties, rng, problem = survey.ties(), self._rng, self._problem
        count = rng.choice([4, 8, 24])
        if len(ties) <= count:
            return rng.permutation(ties).tolist()
        sore = np.flatnonzero(np.any([x.any(axis=0) for x in point.broken.values()], axis=0))
        if not len(sore) and not problem.is_energy_priced:
            sore = problem.branches.head[point.spent_on]
        reached = [int(rng.choice(sore if len(sore) else problem.branches.head[ties]))]
        seen, is_tie = set(reached), set(ties.tolist())
        found: dict[int, None] = {}
        for node in reached:
            for branch, other in problem.neighbours[node]:
                if branch in is_tie:
                    found[branch] = None
                if other not in seen:
                    seen.add(other)
                    reached.append(other)
        return list(found)[:count]

    def _forest(self, variant: np.ndarray, shuffle: bool) -> np.ndarray:
        """A spanning forest of the branches in use, row by row, and then of the cheapest others."""
        noise = self._rng.uniform(0.5, 1.5, len(self._entry_cost)) if shuffle else 1.0
        used = [np.flatnonzero(row != NONE) for row in (*variant, self._problem.branches.present)]
        order = np.concatenate([*used, np.argsort(self._entry_cost * noise, kind="stable")])
        return spanning_forest(self._problem, dict.fromkeys(order.tolist()))

    def _plain_point(self, closed: np.ndarray) -> Point:
        """The forest with its plainest equipment, cut back to what each stage needs."""
        problem, present = self._problem, self._problem.branches.present
        tree = grow_tree(problem, closed)
        variant = np.full((len(problem.stages), len(closed)), NONE)
        for used, needed in zip(
            variant, np.maximum.accumulate(problem.nodes.required), strict=True
        ):
            for node in tree.order[::-1].tolist():
                if (branch := tree.via[node]) != NONE:
                    needed[tree.parent[node]] |= needed[node]
                    used[branch] = problem.plain[branch] if needed[node] else present[branch]
            used[:] = supplied_part(problem, used)
        owned = owned_for(problem, variant, np.zeros(problem.owning_price.shape, bool))
        return Point(problem, Decisions(variant, owned, np.zeros(problem.units.available.shape)))


def is_new(known: set[bytes], variant: np.ndarray) -> bool:
    """Whether these trees are met for the first time."""
    count = len(known)
    known.add(np.packbits(variant != NONE).tobytes())
    return len(known) > count
