"""The four hybrids of cross-entropy sampling and the split model."""

import math
import os
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from ....core.clock import Clock, TimeUp
from ....radial.options import Options
from ....solvers.linear import Solver
from ..blocks import read_design, suggest
from ..cuts import weak_connections
from ..inputs import HYBRIDS
from ..pricing import Result, improve
from ..problem import Design, Problem
from ..search import Annealing
from .assignment import Assignment
from .cross_entropy import CrossEntropy, Sample
from .exact import SOLVING_SHARE, Proposal, PublishedMethod, is_clearly_better
from .p_median import p_median
from .physics import Physics
from .split_model import split_model

# Each thread needs a copy of the model, and building those may take this share of the time.
_MOST_WORKERS, _COPIES_SHARE = 4, 0.2
# So many of the model's best samples are priced by AC power flow, which may rank them otherwise.
_RUNNERS_UP = 30
# A sample gets this share of the time limit, to leave time for others, but at least these seconds.
_SAMPLE_SHARE, _LEAST_SAMPLE_S = 0.1, 2.0
# The thesis's first probabilities, at and away from the p-median solution, and without one.
_FAVOURED, _UNFAVOURED, _EVEN = 0.75, 0.25, 0.5


class Pricer:
    """One copy of the split model, solved with parts of it fixed."""

    def __init__(self, problem: Problem, physics: Physics, options: Options, clock: Clock) -> None:
        self._problem, self._gap, self._clock = problem, options.gap, clock
        self.model = split_model(problem, physics, clock)
        self.solver = Solver(self.model, options.solver, clock, options.seed)

    def solve(self, fixed: dict[int, bool], seconds: float, start: Design | None) -> Proposal:
        """The best design that uses or avoids the ``fixed`` arcs, as they say."""
        for arc, used in self.model.used.items():
            used.bounds = (int(fixed[arc]),) * 2 if arc in fixed else (0, 1)
        deadline = time.monotonic() + seconds
        with suppress(TimeUp):
            self._connect(deadline - seconds / 2)
        if start:
            suggest(self.model, start)
        outcome = self.solver.solve(
            self._gap, time_limit_s=deadline - time.monotonic(), warm_start=start is not None
        )
        if outcome.objective is None:
            return Proposal()
        return Proposal(outcome.objective, read_design(self.model, self._problem))

    def _connect(self, deadline: float) -> None:
        """Add directed cuts, which change no optimum and make the MV tree quick to solve."""
        model = self.model
        while self.solver.solve(relax=True, time_limit_s=deadline - time.monotonic()).found:
            usage = np.array([used.value for used in model.used.values()])
            if not (cuts := list(weak_connections(self._problem, usage, self._clock))):
                return
            for bus, entering in cuts:
                model.tree.add(model.entered[bus] <= sum(model.used[arc] for arc in entering))


class Hybrid(PublishedMethod):
    """1 assigns demand to the nearest site and solves only MV; 2 then solves the whole model on the
    elite's sites; 3 prices each sample by the whole model; 4 does so from a p-median start."""

    def __init__(self, problem: Problem, options: Options, clock: Clock, start: Design) -> None:
        super().__init__(problem, options, clock, start)
        self._number = number = HYBRIDS.index(options.method) + 1
        self._assignment = Assignment(problem)
        self._lv_arcs = np.flatnonzero(problem.is_lv[problem.arcs.head]).tolist()
        # HiGHS frees the interpreter while it solves, so threads are enough. Others may not.
        most = min(os.cpu_count() or 1, _MOST_WORKERS) if options.solver == "highs" else 1
        physics, began_s = Physics(problem), clock.elapsed_s
        self._own = Pricer(problem, physics, options, clock)
        build_s = max(clock.elapsed_s - began_s, 1e-3)
        self._workers = int(min(most, 1 + _COPIES_SHARE * clock.remaining_s / build_s))
        self._pricers: SimpleQueue[Pricer] = SimpleQueue()
        for _ in range(self._workers - 1):
            self._pricers.put(Pricer(problem, physics, options, clock))
        self._pricers.put(self._own)
        self._priced: dict[Sample, Proposal] = {}
        self._deadline_s = clock.elapsed_s + SOLVING_SHARE * clock.remaining_s / (1 + (number == 2))

    def run(self) -> Result:
        problem, clock, sites = self.problem, self.clock, self.problem.trafo_sites
        relaxed = self._own.solver.solve(relax=True, time_limit_s=clock.remaining_s / 4)
        is_infeasible = relaxed.status == "infeasible"
        probability = np.full(len(sites), _EVEN)
        if self._number == 4 and self._seconds_left > 0:
            probability = self._p_median_start()
        capacity, demand = self._assignment.capacity, self._assignment.demand
        sampler = CrossEntropy(probability, capacity, demand, self._price, self.options.seed)
        sampler.run(lambda: is_infeasible or self._seconds_left <= 0)
        best = min([Proposal(), *self._priced.values()])
        if self._number == 2 and not clock.expired:
            kept = {sites[site] for sample in sampler.elite for site in sample}
            kept.update(best.design.options if best.design else ())
            closed = {arc: False for arc in sites if arc not in kept}
            whole = self._own.solve(closed, SOLVING_SHARE * clock.remaining_s, best.design)
            best = min(best, whole)
        values = {"iterations": len(sampler.sample_sizes), "samples_priced": len(self._priced)}
        bound = math.inf if is_infeasible else relaxed.bound
        result = self.conclude(best, bound, relaxed.objective, values)
        # Where the best sample needs repair, one of the next best may be cheaper as it stands.
        ranked = sorted(self._priced.values())[:_RUNNERS_UP]
        others = [improve(problem, x.design) for x in ranked if x.design and not clock.expired]
        if is_clearly_better(chosen := min([result.best, *others]), result.best):
            note = "The best sample in the model lost to another in AC power flow."
            return replace(result, best=chosen, notes=[note])
        return result

    @property
    def _seconds_left(self) -> float:
        return min(self._deadline_s - self.clock.elapsed_s, self.clock.remaining_s)

    def _price(self, samples: Collection[Sample]) -> list[float]:
        new = [sample for sample in samples if sample not in self._priced]
        with ThreadPoolExecutor(self._workers) as pool:
            found = zip(new, pool.map(self._price_one, new), strict=True)
            self._priced.update({sample: x for sample, x in found if x is not None})
        return [self._priced.get(sample, Proposal()).cost for sample in samples]

    def _price_one(self, sample: Sample) -> Proposal | None:
        if self._seconds_left <= 0:
            return None
        most_s = max(_SAMPLE_SHARE * self.clock.time_limit_s, _LEAST_SAMPLE_S)
        try:
            assigned = set(self._assignment.arcs(sample, self.clock))
        except TimeUp:
            return None
        lv_trees = Design(dict.fromkeys(assigned, 0))
        start = Annealing(self.problem, 0, lv_trees, self.clock).best.design
        if self._seconds_left <= 0:
            return None
        pricer = self._pricers.get()
        try:
            fixed = {arc: arc in assigned for arc in self._lv_arcs}
            first = pricer.solve(fixed, min(most_s, self._seconds_left), start)
            if self._number <= 2:
                return first
            fixed = {arc: site in sample for site, arc in enumerate(self.problem.trafo_sites)}
            whole = pricer.solve(fixed, min(most_s, self._seconds_left), first.design)
            return min(whole, first)
        finally:
            self._pricers.put(pricer)

    def _p_median_start(self) -> np.ndarray:
        """Favour the sites of the best p-median solution and their nearest neighbours."""
        problem, assignment = self.problem, self._assignment
        count = len(problem.trafo_sites)
        km = assignment.all_km
        cost = km[:, assignment.loads] * problem.peak[assignment.loads]
        fewest = 1 + int((np.sort(assignment.capacity)[::-1].cumsum() < assignment.demand).sum())
        best, medians = math.inf, []
        for p in range(min(fewest, count), count + 1):
            sites, _ = p_median(cost, p, lambda: self._seconds_left <= 0)
            (priced,) = self._price([frozenset(sites)])
            if self._seconds_left <= 0 or (priced >= best and best < math.inf):
                break
            best, medians = priced, sites
        nodes = int(problem.is_lv.sum())
        neighbours = 1 if nodes <= 30 else 2 if nodes <= 90 else 4
        between = km[:, assignment.roots]
        probability = np.full(count, _UNFAVOURED)
        probability[between[medians].argsort(axis=1)[:, : neighbours + 1]] = _FAVOURED
        return probability
