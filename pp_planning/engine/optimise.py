"""Choosing how to search and prove, by the method asked for and the size of the problem."""

from dataclasses import replace

import numpy as np

from ..clock import Clock
from ..grid.problem import Problem
from ..modelling.solver import SolverError
from .options import Options
from .point import Point
from .proof import LARGEST_MODEL, Proof, model_size
from .race import FIRST_PATIENCE, Optimum, Race
from .search import Search

# In variants times scenarios: up to here a proof is quicker than starting a second process.
_SMALL = 60


def optimise(problem: Problem, options: Options, clock: Clock) -> Optimum:
    floor = problem.least_cost
    if options.method == "milp":
        found = _prove_here(problem, options, clock, [])
    else:
        found = _search_and_prove(problem, options, clock)
    bounds = [bound for bound in (found.bound, floor) if bound is not None]
    return replace(found, bound=max(bounds, default=None))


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
        while search.has_trees_to_try and not clock.expired:
            search.step()
        return Optimum(search.best)
    # A user's constraints cannot travel to another process.
    is_here = size <= _SMALL or options.hook is not None
    if is_here or not problem.has_choices:
        search.run(FIRST_PATIENCE * (1 if problem.has_choices and size <= _SMALL else 4))
    if is_here:
        return _prove_here(problem, options, clock, search.known)
    race = Race(search, options, clock)
    return replace(race.run(), notes=tuple(race.notes))


def _prove_here(problem: Problem, options: Options, clock: Clock, known: list[Point]) -> Optimum:
    proof = Proof(problem, options, clock, known)
    try:
        for _ in proof.findings():
            pass
    except SolverError as error:
        if proof.best is None or not proof.best.valid:
            raise
        return Optimum(proof.best, proof.bound, (f"The bound was given up. {error}",))
    return Optimum(proof.best, proof.bound)
