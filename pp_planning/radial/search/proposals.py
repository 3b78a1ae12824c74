"""Proposing trees for every stage, by branch exchange."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.trees import grow_tree, spanning_forest, supplied_part
from ..physics.solution import Solution
from ..problem import Decisions, Problem
from .descent import descend, perturb
from .exchange import TreeEstimate
from .exploration import Exploration
from .tree_costs import Weights, tree_costs

# A proposal is the best of this many random restarts.
_RESTARTS = 4
# How often a proposal changes a single stage, expects injections to relieve an overload, and
# supplies a given site that has no demand.
_ONE_STAGE, _INJECTIONS_HELP, _IDLE_SITE = 0.3, 0.4, 0.2
# Drawn from for each proposal: the share of upgrades taken as paid for, and the ties that move.
_SUNK_SHARES, _TIE_COUNTS = (0, 0, 0.7, 0.95), (4, 8, 24)
# A long search that has run dry starts again, as if its estimate of ``w`` were up to so much too
# strict.
_MOST_LEEWAY = 5e-4
# In microseconds. On huge feeders it takes far more, and then pauses to leave time for the sizing.
_WORK_PER_CALL = 7e5


class Proposer:
    """A proposal is a (T, B) array of variants, of which only the trees are meant to be kept."""

    def __init__(self, problem: Problem, rng: np.random.Generator, clock: Clock) -> None:
        self._problem, self._rng, self._clock = problem, rng, clock
        self._proposed: set[bytes] = set()
        self._entry_cost = problem.variant_price.sum(axis=0)[problem.plain]
        closed = self._forest(problem.branches.present[None], shuffle=False)
        self.tie_count = int((~closed & ~problem.branches.is_standby).sum())
        self.today = self._plain_solution(closed)
        """Today's trees, with the cheapest links to new loads and no upgrades."""
        self._explored, self._owed = self.today, 0.0
        self._explorations: dict[tuple[int, ...], Exploration] = {}

    def first(self) -> np.ndarray:
        if self._problem.has_choices:
            return self._all_stages(self.today, Weights(), restarts=0)
        solution = self.today
        for stage in self._problem.stages:
            if (variant := self._exploration(solution, (stage,)).next()) is not None:
                solution = Solution(self._problem, replace(solution.decisions, variant=variant))
        return solution.decisions.variant

    def promising(self, solution: Solution) -> np.ndarray | None:
        """The next find of a long search around the solution, if any may be better than it."""
        stages = tuple(self._problem.stages)
        if not self._problem.has_choices or (solution.valid and self._rng.random() < _ONE_STAGE):
            stages = (int(self._rng.choice(stages)),)
        self._owed = max(self._owed - _WORK_PER_CALL, 0.0)
        if self._owed:
            return None
        before = (exploration := self._exploration(solution, stages)).work
        variant = exploration.next()
        self._owed = (exploration.work - before) * self._problem.has_choices
        if variant is None and self._problem.has_choices and solution.valid:
            self._explorations[stages] = self._started(stages, self._rng.uniform(0, _MOST_LEEWAY))
        return variant

    def _exploration(self, solution: Solution, stages: tuple[int, ...]) -> Exploration:
        """It goes on from where it was, for as long as the solution is the same."""
        if solution is not self._explored:
            self._explored, self._explorations = solution, {}
        if stages not in self._explorations:
            self._explorations[stages] = self._started(stages, leeway=0.0)
        return self._explorations[stages]

    def _started(self, stages: tuple[int, ...], leeway: float) -> Exploration:
        variant = self._explored.decisions.variant[[stages[-1], *self._problem.stages[::-1]]]
        closed, seed = self._forest(variant, shuffle=False), int(self._rng.integers(2**31))
        return Exploration(self._explored, stages, closed, leeway, seed, self._clock)

    def on_todays_trees(self) -> np.ndarray:
        """With equipment that roughly carries the flows."""
        variant = self.today.decisions.variant
        if not self._problem.has_choices or not variant.size:
            return variant
        costs = tree_costs(self.today, self._problem.stages, variant, Weights())
        return TreeEstimate(costs, self._forest(variant[::-1], shuffle=False)).variants()

    def near(self, solution: Solution) -> np.ndarray:
        """Other trees in one stage or in all, if possible never proposed before."""
        weights, stages = self.weights(solution), self._problem.stages
        if len(stages) > 1 and solution.valid and self._rng.random() < _ONE_STAGE:
            stage = int(self._rng.choice(stages))
            return self._explore(solution, [stage], solution.decisions.variant, weights, _RESTARTS)
        return self._all_stages(solution, weights, _RESTARTS)

    def leading_up_to(self, last: Decisions) -> Decisions:
        """Trees for the earlier stages, given the last stage of ``last``."""
        problem, levels = self._problem, len(self._problem.states.of_switching(0))
        load, available = problem.nodes.load, problem.injections.available
        growth = load / np.tile(np.maximum(load[-levels:], 1e-12), len(problem.stages))
        output = np.minimum(
            growth[:, None] * np.tile(last.output[-levels:], (len(problem.stages), 1)), available
        )
        variant, owned = (
            np.tile(x[-1], (len(problem.stages), 1)) for x in (last.variant, last.owned)
        )
        solution = Solution(problem, Decisions(variant, owned, output))
        for stage in problem.stages[:-1]:
            variant = self._explore(solution, [stage], variant, Weights(), restarts=0)
        return Decisions(variant, problem.owned_for(variant, owned), output)

    def _all_stages(self, solution: Solution, weights: Weights, restarts: int) -> np.ndarray:
        """One tree for all stages, then for each stage in turn what suits it better."""
        stages = self._problem.stages
        variant = self._explore(solution, stages, solution.decisions.variant, weights, restarts)
        for stage in stages if len(stages) > 1 else ():
            variant = self._explore(
                solution, [stage], variant, replace(weights, sunk=None), restarts=0
            )
        return variant

    def _explore(
        self,
        solution: Solution,
        stages: Sequence[int],
        variant: np.ndarray,
        weights: Weights,
        restarts: int,
    ) -> np.ndarray:
        """``variant`` with these stages on the best tree found; with restarts, a new one."""
        costs = tree_costs(solution, stages, variant, weights)
        closed = self._forest(
            variant[[stages[-1], *self._problem.stages[::-1]]], shuffle=restarts > 0
        )
        estimate = TreeEstimate(costs, closed)
        ties = self._nearby_ties(estimate, solution) if restarts else estimate.ties().tolist()
        found = [estimate := descend(estimate, ties, self._clock)]
        for _ in range(restarts if ties else 0):
            tried, tried_ties = perturb(estimate, ties, self._rng, self._clock)
            found.append(tried)
            if tried.cost < estimate.cost:
                estimate, ties = tried, tried_ties
        for estimate in sorted(found, key=lambda x: x.cost):
            result = variant.copy()
            result[list(stages)] = estimate.variants()
            if not restarts or is_new(self._proposed, result):
                break
        return result

    def plainer(self, variant: np.ndarray) -> np.ndarray:
        """Each branch's plainest variant, unless the one given sets a tap."""
        tapping, plain = self._problem.variants.tapping, self._problem.plain
        is_tapped = np.array([any(x) for x in tapping], bool)
        return np.where(is_tapped[variant], variant, plain)

    def weights(self, solution: Solution) -> Weights:
        rng, problem = self._rng, self._problem
        idle_sites = problem.injections.node[~problem.nodes.required[-1, problem.injections.node]]
        may_help = len(problem.injections.node) > 0 and rng.random() < _INJECTIONS_HELP
        return Weights(
            node_limits=10 ** rng.uniform(-2.5, 1.0 if problem.has_choices else 2.0),
            branch_limits=10 ** rng.uniform(-1, 1) if may_help else 1e3,
            energy=1.0 if solution.valid else rng.choice([0.0, 1.0]),
            sunk=solution.upgraded & (rng.random(len(problem.plain)) < rng.choice(_SUNK_SHARES)),
            also_needed=idle_sites[rng.random(len(idle_sites)) < _IDLE_SITE].tolist(),
        )

    def _nearby_ties(self, estimate: TreeEstimate, solution: Solution) -> list[int]:
        """Some ties around a place where money is spent or a limit is broken; or all of them."""
        ties, rng, problem = estimate.ties(), self._rng, self._problem
        count = rng.choice(_TIE_COUNTS)
        if len(ties) <= count:
            return rng.permutation(ties).tolist()
        places = np.flatnonzero(np.any([x.any(axis=0) for x in solution.broken.values()], axis=0))
        if not len(places) and not problem.is_energy_priced:
            places = problem.branches.head[solution.upgraded]
        reached = [int(rng.choice(places if len(places) else problem.branches.head[ties]))]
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

    def _plain_solution(self, closed: np.ndarray) -> Solution:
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
        nothing = problem.nothing_bought(variant)
        return Solution(problem, replace(nothing, owned=problem.owned_for(variant, nothing.owned)))


def is_new(known: set[bytes], variant: np.ndarray) -> bool:
    """Whether these trees are met for the first time."""
    count = len(known)
    known.add(np.packbits(variant != NONE).tobytes())
    return len(known) > count
