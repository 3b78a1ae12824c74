"""Choosing how to search and prove, by the method asked for and the size of the problem."""

from dataclasses import replace

import numpy as np

from ..core.clock import Clock, is_useful_bound
from ..solvers.linear import SolverError
from .options import Options
from .parts import can_be_split
from .physics.solution import Solution
from .problem import Decisions, Problem
from .proof.proof import LARGEST_LIGHT_MODEL, LARGEST_MODEL, Proof
from .search.by_parts import search_by_parts
from .search.local_search import LocalSearch
from .search_with_proof import FIRST_PATIENCE, Incumbent, SearchWithProof

# In variants times states: up to here a proof is quicker than starting a second process.
_SMALL = 60
# A run that ends with less than this share of its time left has used its limit.
_EARLY = 0.1
# A proof that follows the search, and does not run beside it, gets this share of the time left.
_PROOF_AFTER = 0.3

_ENDED_EARLY = (
    "The run ended before its time limit, as the plan had stopped improving and {}. "
    "Another seed may still find a cheaper plan."
)


def optimise(
    problem: Problem, options: Options, clock: Clock, earlier: Decisions | None = None
) -> Incumbent:
    """``earlier`` is a plan for the same net in other states, to start from."""
    floor, allowed_s = problem.least_cost, clock.remaining_s
    if options.method == "milp" and problem.is_relaxable and not problem.normal:
        found = _prove_here(problem, options, clock, [])
    elif can_be_split(problem) and not options.hook:
        found = _bounded_after(search_by_parts(problem, options, clock, earlier), options, clock)
    else:
        found = _search_and_prove(problem, options, clock, earlier)
    bounds = [x for x in (found.bound if options.proves else None, floor) if x is not None]
    found = replace(found, bound=max(bounds, default=None))
    is_early = clock.remaining_s >= _EARLY * allowed_s > 0 and not options.first_only
    if is_early and found.solution and found.solution.valid and not found.is_settled(options):
        return replace(found, notes=found.notes or (_why_ended(found.solution.cost, found.bound),))
    return found


def _why_ended(cost: float, bound: float | None) -> str:
    if is_useful_bound(cost, bound):
        return _ENDED_EARLY.format("the gap asked for was out of reach")
    return _ENDED_EARLY.format("no useful bound could be proved")


def _bounded_after(plan: Solution | None, options: Options, clock: Clock) -> Incumbent:
    """A large net's plan, with a bound if no line can be switched. Others take too long."""
    if plan is None or not plan.valid or options.first_only or not options.proves:
        return Incumbent(plan)
    problem = plan.problem
    is_light = problem.size <= LARGEST_LIGHT_MODEL and not problem.branches.can_open.any()
    if clock.expired or plan.cost == problem.least_cost or not (is_light and problem.is_relaxable):
        return Incumbent(plan)
    return _prove_here(problem, options, clock.part(_PROOF_AFTER * clock.remaining_s), [plan])


def _search_and_prove(
    problem: Problem, options: Options, clock: Clock, earlier: Decisions | None
) -> Incumbent:
    search, size = LocalSearch(problem, options, clock), (problem.normal or problem).size
    search.start(earlier)
    has_nothing_to_decide = not search.patience and not options.hook
    if search.best and search.best.valid and (search.is_free or has_nothing_to_decide):
        return Incumbent(search.best, search.best.cost)
    if search.best and search.best.valid and options.first_only:
        return Incumbent(search.best)
    is_small = size <= _SMALL and not problem.normal
    may_prove = (
        problem.is_relaxable
        and (options.proves or is_small)
        and not (options.hook and problem.normal)
    )
    largest = LARGEST_MODEL if options.hook else LARGEST_LIGHT_MODEL
    if size / len(problem.stages) > largest or not may_prove:
        search.run(np.inf)
        while search.has_trees_to_try and not clock.expired:
            search.step()
        return Incumbent(search.best)
    # A user's constraints cannot travel to another process.
    is_here = is_small or options.hook is not None
    if is_here or not problem.has_choices:
        search.run(FIRST_PATIENCE * (1 if problem.has_choices and size <= _SMALL else 4))
    if is_here:
        return _prove_here(problem, options, clock, search.known)
    both = SearchWithProof(search, options, clock)
    return replace(both.run(), notes=tuple(both.notes))


def _prove_here(
    problem: Problem, options: Options, clock: Clock, known: list[Solution]
) -> Incumbent:
    proof = Proof(problem, options, clock, known)
    try:
        for _ in proof.findings():
            pass
    except SolverError as error:
        if proof.best is None or not proof.best.valid:
            raise
        return Incumbent(proof.best, proof.bound, (f"The bound was given up. {error}",))
    return Incumbent(proof.best, proof.bound)
