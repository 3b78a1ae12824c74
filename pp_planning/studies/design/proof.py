"""Lower bounds of rising strength, on the designs with one size of substation.

The size fixes how high the voltages below it can be, and so makes every bound much tighter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.clock import Clock, TimeUp
from ...radial.options import Options
from ...solvers.linear import Solver
from ...solvers.node_lp import NodeLp
from .blocks import read_design
from .branching import Branching
from .paths import Paths
from .pricing import Priced, improve, price
from .problem import Design, Problem
from .quick_bound import quick_bound
from .relaxation import Relaxation

# How many of the nearest buses a load's path is followed through. The LP grows with this.
_PATH_REACH = 12
# Up to this many loads, branching gains more from a small LP than from a strong one.
_FEW_LOADS = 35
# Seconds to build and solve a model, per flow. Time too short for that goes to the search.
_BUILD_S_PER_FLOW = 1e-3
# A round of cuts that raises the bound by a smaller share is the last: branching gains more.
_LEAST_GAIN_PER_ROUND = 5e-4
# The share of the allowed gap that is used, so that rounding cannot undo a proof.
_SAFE_SHARE = 0.999
# Losses that are understated by less than this count as exact.
_EXACT_PU = 1e-8
# The step of the finite difference in a generator's output, well above the sweep's error.
_STEP_PU = 1e-4


@dataclass
class Incumbent:
    """The best design so far, valid or not."""

    best: Priced
    options: Options
    clock: Clock

    def offer(self, priced: Priced) -> None:
        self.best = min(self.best, priced)
        if self.best.valid:
            self.clock.report(cost=self.best.cost)

    @property
    def cutoff(self) -> float:
        """A bound of this much proves the design within the gap, rounding included."""
        cost = self.best.cost
        return cost - _SAFE_SHARE * self.options.allowance(cost) if self.best.valid else math.inf


class Proof:
    """Each `advance` does one step of work, and may raise ``bound``.

    The steps yield bounds without `base_cost`, as the models have them.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent) -> None:
        self._problem, self._incumbent = problem, incumbent
        self._clock, self._options = incumbent.clock, incumbent.options
        self._steps = self._work()
        self.bound = quick_bound(problem)
        self.is_finished = False

    def advance(self) -> None:
        try:
            self.bound = max(self.bound, self._problem.base_cost + next(self._steps))
        except (StopIteration, TimeUp):
            self.is_finished = True

    @property
    def _cutoff(self) -> float:
        return self._incumbent.cutoff - self._problem.base_cost

    def _has_time(self, models: int) -> bool:
        flows = len(self._problem.arcs.choices) * len(self._problem.scenarios)
        return models * flows * _BUILD_S_PER_FLOW < self._clock.remaining_s

    def _work(self) -> Iterator[float]:
        problem, options = self._problem, self._options
        if not self._has_time(models=1):
            return
        # The losses of an existing net can dwarf the cost of what is new, so they must be exact.
        lean = Relaxation(problem, voltages=bool(problem.supplied), clock=self._clock)
        lean.touch_design(self._incumbent.best)
        lp = NodeLp(lean.model, self._clock, options.seed) if options.solver == "highs" else None
        solver = lp or self._solver(lean)
        yield from self._cut(lean, solver)
        is_small = len(problem.new_loads) <= _FEW_LOADS
        if not is_small and self._has_time(models=2):
            yield from self._cut(lean, solver, Paths(lean, _PATH_REACH))
        if (not lp or (is_small and not self._incumbent.best.valid)) and self._has_time(models=3):
            yield from self._solve_in_full(until_valid=lp is not None)
        if lp and not self._clock.expired:
            branching = Branching(lean, lp, self._settle)
            while not branching.is_finished:
                branching.step(self._cutoff)
                yield branching.bound

    def _solver(self, relaxation: Relaxation) -> Solver:
        return Solver(relaxation.model, self._options.solver, self._clock, self._options.seed)

    def _cut(
        self, relaxation: Relaxation, solver: Solver, paths: Paths | None = None
    ) -> Iterator[float]:
        """Solve the LP and add the cuts that it breaks, for as long as that pays."""
        before = -math.inf
        while (outcome := solver.solve(relax=True)).objective is not None:
            yield outcome.objective
            gain, before = outcome.objective - before, outcome.objective
            added = relaxation.connect() + relaxation.touch_solution()
            added += paths.connect() if paths else 0
            scale = abs(outcome.objective - self._problem.losses_today)
            if not added or gain < _LEAST_GAIN_PER_ROUND * scale:
                return
        yield math.inf if outcome.status == "infeasible" else -math.inf

    def _solve_in_full(self, until_valid: bool) -> Iterator[float]:
        """Give the solver the model with voltages, correct it at its optimum, and repeat.

        This is for other solvers than HiGHS, and for nets in which the search finds nothing valid.
        """
        problem, incumbent = self._problem, self._incumbent
        full = Relaxation(problem, voltages=True, clock=self._clock)
        solver, unsettled = self._solver(full), math.inf
        yield from self._cut(full, solver)
        while not (until_valid and incumbent.best.valid):
            full.touch_design(incumbent.best)
            cutoff, seconds = self._cutoff, max(self._clock.remaining_s / 2, 1.0)
            outcome = solver.solve(time_limit_s=seconds, cutoff=cutoff)
            if outcome.status == "infeasible":
                yield min(cutoff, unsettled)
                return
            if outcome.found and not full.connect():
                design = read_design(full.model, problem)
                full.touch_solution(_EXACT_PU)
                unsettled = min(unsettled, self._settle(design))
                full.exclude(design)
            yield min(cutoff, unsettled, -math.inf if outcome.bound is None else outcome.bound)

    def _settle(self, design: Design) -> float:
        """Offer a design to the incumbent. Returns the least that its equipment can cost."""
        problem, incumbent = self._problem, self._incumbent
        incumbent.offer(improve(problem, design))
        priced = price(problem, design)
        if not design.output:
            return priced.cost - problem.base_cost if priced.valid else math.inf
        if (bound := _with_any_dispatch(problem, priced, self._clock)) >= incumbent.cutoff:
            return bound - problem.base_cost
        return max(bound - problem.base_cost, self._dispatch(priced))

    def _dispatch(self, priced: Priced) -> float:
        """Find the best generation within the limits, by the full model of this design alone."""
        design = priced.design
        problem = self._problem.with_only(
            {arc: design.options.get(arc) for arc in range(len(self._problem.arcs))}
        )
        full = Relaxation(problem, voltages=True, clock=self._clock)
        for number, built in full.model.generator_built.items():
            built.fix(int(number in design.output))
        full.touch_design(priced)
        solver, bound = self._solver(full), -math.inf
        while (outcome := solver.solve(relax=True)).objective is not None:
            if (bound := outcome.objective) >= self._cutoff:
                break
            if not full.touch_solution(_EXACT_PU):
                output = read_design(full.model, problem).output
                self._incumbent.offer(price(self._problem, Design(design.options, output)))
                break
        return math.inf if outcome.status == "infeasible" else bound


def _with_any_dispatch(problem: Problem, priced: Priced, clock: Clock) -> float:
    """The cost is convex in the generators' output, so its tangent plane bounds it."""
    bound, design = priced.cost, priced.design
    for number, output in design.output.items():
        for s, step in clock.in_time(enumerate(_STEP_PU * np.eye(len(output)))):
            moved = Design(design.options, design.output | {number: output + step})
            slope = (price(problem, moved).cost - priced.cost) / _STEP_PU
            available = problem.generators[number].available[s]
            bound += min(-slope * output[s], slope * (available - output[s]))
    return bound
