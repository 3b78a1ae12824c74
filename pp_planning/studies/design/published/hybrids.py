"""The four hybrids of cross-entropy sampling and the split model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ....core.clock import Clock, TimeUp
from ....radial.options import Options
from ....solvers.linear import Solver
from ..blocks import read_design, suggest
from ..cuts import weak_connections
from ..inputs import HYBRIDS
from ..pricing import Priced, Result
from ..problem import Design, Problem
from ..search import Annealing
from .cross_entropy import CrossEntropy, Sample
from .exact import Proposal, PublishedMethod, is_clearly_better
from .p_median import p_median
from .physics import Physics
from .split_model import split_model
from .two_cores import TwoCores

# The sampling may take this share of the time, and the annealing this share of what is then left.
_SAMPLING_SHARE, _ANNEALING_SHARE = 0.75, 0.6
# The quick prices can rank close samples wrongly, so this many of the best are annealed. The better
# half goes on each time, for twice the steps.
_FINALISTS, _FIRST_STEPS_PER_LOAD = 8, 10
# The model gets this share of the time limit, but at least these seconds. It settles small nets at
# once, and on large ones gains nothing from more.
_MODEL_SHARE, _LEAST_MODEL_S = 0.1, 2.0
# The thesis's first probabilities, at and away from the p-median solution, and without one.
_FAVOURED, _UNFAVOURED, _EVEN = 0.75, 0.25, 0.5


class Hybrid(PublishedMethod):
    """1 assigns demand to the nearest site and optimises only MV; 2 then optimises the whole on the
    elite's sites; 3 optimises the whole for each sample; 4 does so from a p-median start."""

    def __init__(self, problem: Problem, options: Options, clock: Clock, start: Design) -> None:
        super().__init__(problem, options, clock, start)
        self._number = HYBRIDS.index(options.method) + 1
        self._sampling = clock.part(_SAMPLING_SHARE * clock.remaining_s)
        self._cores = TwoCores(problem, self._number >= 3, self._sampling)
        self._designer = self._cores.designer
        self._finalists: dict[frozenset[int], Priced] = {}
        """The best designs in order, each known by the sites that it leaves closed."""

    def run(self) -> Result:
        sampler, is_converged = self._sample()
        if not self._finalists:
            raise TimeUp
        values = {
            "iterations": len(sampler.sample_sizes),
            "samples_priced": len(sampler.costs),
            "sampling_converged": is_converged,
        }
        best, fixed = self._best_design(sampler.elite)
        result = Result(best, -math.inf, values)
        with suppress(TimeUp):
            result = self.conclude(*self._solve_model(best.design, fixed), values)
        if is_clearly_better(best, result.best):
            note = "The model's design lost to the best sample's in AC power flow."
            result = replace(result, best=best, notes=[note] * ("model_cost" in result.values))
        if not is_converged:
            result.notes.append("The time ran out before the sampling's own rule stopped it.")
        return result

    def _sample(self) -> tuple[CrossEntropy, bool]:
        """The sampler after its run, and whether its own rule ended that."""
        assignment, seed = self._designer.assignment, self.options.seed
        even = np.full(len(self.problem.trafo_sites), _EVEN)
        sampler = CrossEntropy(even, assignment.spare, assignment.demand, self._price, seed)
        with self._cores, suppress(TimeUp):
            if self._number == 4:
                sampler.probability = self._p_median_start(sampler)
            sampler.run()
            return sampler, True
        return sampler, False

    def _price(self, samples: list[Sample]) -> Iterator[float]:
        for priced in self._cores.designs(samples):
            self.clock.report(cost=priced.cost if priced.valid else None)
            self._keep_if_finalist(priced)
            yield self._score(priced)

    def _score(self, priced: Priced) -> float:
        return priced.score(self.problem.arcs.typical_cost)

    def _keep_if_finalist(self, priced: Priced) -> None:
        """Samples that differ only in sites that serve nothing come to the same."""
        shut = frozenset(self._designer.closed(priced.design.options))
        self._finalists[shut] = min(self._finalists.get(shut, priced), priced, key=self._score)
        ranked = sorted(self._finalists.items(), key=lambda item: self._score(item[1]))
        self._finalists = dict(ranked[:_FINALISTS])

    def _best_design(self, elite: list[Sample]) -> tuple[Priced, dict[int, bool]]:
        """The best design on the sampled sites, and the arcs that the model must use or avoid."""
        problem, finalists = self.problem, self._finalists
        best = next(iter(finalists.values()))
        if self._number == 1:
            is_free = problem.arcs.exists | ~problem.is_lv[problem.arcs.head]
            return best, {x: x in best.design.options for x in np.flatnonzero(~is_free).tolist()}
        if self._number == 2:
            finalists = {frozenset(self._designer.closed(best.design.options, *elite)): best}
        shut, best = self._anneal(finalists)
        return best, dict.fromkeys(shut, False)

    def _anneal(self, finalists: dict[frozenset[int], Priced]) -> tuple[frozenset[int], Priced]:
        """The winner among designs, each known by the sites that stay closed for it."""
        problem, clock = self.problem, self.clock.part(_ANNEALING_SHARE * self.clock.remaining_s)
        searches = {
            shut: Annealing(problem, self.options.seed, priced.design, self.clock, shut)
            for shut, priced in finalists.items()
        }
        leaders, places = list(searches), _FINALISTS
        while places:
            steps = _FIRST_STEPS_PER_LOAD * len(problem.new_loads) * _FINALISTS // places
            for rank, shut in enumerate(leaders):
                turns = len(leaders) * places.bit_length() - rank
                for priced in searches[shut].anneal(steps, clock, share=1 / turns):
                    self.clock.report(cost=priced.cost if priced.valid else None)
            leaders.sort(key=lambda shut: searches[shut].best)
            places //= 2
            del leaders[max(places, 1) :]
        return leaders[0], searches[leaders[0]].best

    def _solve_model(
        self, start: Design, fixed: dict[int, bool]
    ) -> tuple[Proposal, float | None, float | None]:
        """The split model's best design with these arcs ``fixed``, and the whole model's LP bound.

        The bound comes twice: infinite if the LP is infeasible, and as the LP's optimum.
        """
        problem, options, clock = self.problem, self.options, self.clock
        model = split_model(problem, Physics(problem), clock)
        solver = Solver(model, options.solver, clock, options.seed)
        relaxed = solver.solve(relax=True, time_limit_s=clock.remaining_s / 2)
        if relaxed.status == "infeasible":
            return Proposal(), math.inf, None
        for arc, is_used in fixed.items():
            model.used[arc].bounds = (int(is_used),) * 2
        seconds = max(_MODEL_SHARE * clock.time_limit_s, _LEAST_MODEL_S)
        part = clock.part(min(seconds, clock.remaining_s))
        with suppress(TimeUp):
            self._connect(model, solver, part.part(part.remaining_s / 2))
        suggest(model, start)
        outcome = solver.solve(options.gap, time_limit_s=part.remaining_s, warm_start=True)
        proposal = Proposal()
        if outcome.objective is not None:
            proposal = Proposal(outcome.objective, read_design(model, problem))
        return proposal, relaxed.bound, relaxed.objective

    def _connect(self, model: Any, solver: Solver, clock: Clock) -> None:
        """Add directed cuts, which change no optimum and make the MV tree quick to solve."""
        while solver.solve(relax=True, time_limit_s=clock.remaining_s).found:
            usage = np.array([used.value for used in model.used.values()])
            if not (cuts := list(weak_connections(self.problem, usage, clock))):
                return
            for bus, entering in cuts:
                model.tree.add(model.entered[bus] <= sum(model.used[arc] for arc in entering))

    def _p_median_start(self, sampler: CrossEntropy) -> np.ndarray:
        """Favour the sites of the best p-median solution and their nearest neighbours."""
        problem, assignment = self.problem, self._designer.assignment
        count = len(problem.trafo_sites)
        km = assignment.all_km
        cost = km[:, assignment.loads] * problem.peak[assignment.loads]
        fewest = 1 + int((np.sort(assignment.spare)[::-1].cumsum() < assignment.demand).sum())
        best, medians = math.inf, []
        for p in range(min(fewest, count), count + 1):
            sites, _ = p_median(cost, p, lambda: self._sampling.expired)
            sampler.learn_costs([sample := frozenset(sites)])
            priced = sampler.costs[sample]
            if priced >= best and best < math.inf:
                break
            best, medians = priced, sites
        nodes = int(problem.is_lv.sum())
        neighbours = 1 if nodes <= 30 else 2 if nodes <= 90 else 4
        nearest = km[:, assignment.roots][medians].argsort(axis=1)
        # To favour most sites would only open too many, and start worse than from even chances.
        while neighbours and 2 * len(np.unique(nearest[:, : neighbours + 1])) > count:
            neighbours -= 1
        probability = np.full(count, _UNFAVOURED)
        probability[nearest[:, : neighbours + 1]] = _FAVOURED
        return probability
