"""Choosing how to search and prove, by the method asked for and the size of the problem."""

import numpy as np

from ..clock import Clock
from ..grid.problem import Problem
from .options import Options
from .point import Point
from .proof import LARGEST_MODEL, Proof, model_size
from .race import FIRST_PATIENCE, Optimum, Race
from .search import Search

# In variants times scenarios: up to here a proof is quicker than starting a second process.
_SMALL = 60


def optimise(problem: Problem, options: Options, clock: Clock) -> Optimum:
    # With no energy to sell, nothing costs less than nothing.
    floor = None if problem.import_price.any() else 0.0
    if options.method == "milp":
        found = _prove_here(problem, options, clock, [])
    else:
        found = _search_and_prove(problem, options, clock)
    bounds = [bound for bound in (found.bound, floor) if bound is not None]
    return Optimum(found.point, max(bounds, default=None))


def _search_and_prove(problem: Problem, options: Options, clock: Clock) -> Optimum:
    search, size = Search(problem, options, clock), model_size(problem)
    search.start()
    has_nothing_to_decide = not search.patience and not options.hook
    if search.best and search.best.valid and (search.is_free or has_nothing_to_decide):
        return Optimum(search.best, search.best.cost)
    if search.best and search.best.valid and options.first_only:
        return Optimum(search.best)
    if size / len(problem.stages) > LARGEST_MODEL:
        search.run(np.inf)
        return Optimum(search.best)
    # A user's constraints cannot travel to another process.
    is_here = size <= _SMALL or options.hook is not None
    if is_here or not problem.has_choices:
        search.run(FIRST_PATIENCE * (1 if problem.has_choices and size <= _SMALL else 4))
    if is_here:
        return _prove_here(problem, options, clock, search.known)
    return Race(search, options, clock).run()


def _prove_here(problem: Problem, options: Options, clock: Clock, known: list[Point]) -> Optimum:
    proof = Proof(problem, options, clock, known)
    for _ in proof.findings():
        pass
    return Optimum(proof.best, proof.bound)
