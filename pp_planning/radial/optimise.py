"""Choosing how to search and prove, by the method asked for and the size of the problem."""

from dataclasses import replace

from ..core.clock import Clock, is_useful_bound
from ..solvers.linear import SolverError
from .options import Options
from .physics.solution import Solution
from .problem import Problem
from .proof.proof import LARGEST_LIGHT_MODEL, LARGEST_MODEL, Proof
from .search.parameters import LARGE_NET
from .search.search import Search
from .search_with_proof import FIRST_PATIENCE, Incumbent, SearchWithProof

# In variants times states: up to here a proof is quicker than starting a second process.
_SMALL = 60
# A run that ends with less than this share of its time left has used its limit.
_EARLY = 0.1
# A proof that follows the search gets this share of the time, and at most so many seconds.
_PROOF_SHARE, _PROOF_S = 0.05, 5.0

_ENDED_EARLY = (
    "The run ended before its time limit, as the plan had stopped improving and {}. "
    "Another seed may still find a cheaper plan."
)


def optimise(
    problem: Problem, options: Options, clock: Clock, earlier: Solution | None = None
) -> Incumbent:
    """``earlier`` is a plan for the same net in other states, to start from."""
    floor, allowed_s = problem.least_cost, clock.remaining_s
    if options.method == "milp" and problem.is_relaxable and not problem.security:
        found = _prove_here(problem, options, clock, [])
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


def _search_and_prove(
    problem: Problem, options: Options, clock: Clock, earlier: Solution | None
) -> Incumbent:
    search, size = Search(problem, options, clock), problem.size
    search.start(earlier)
    has_nothing_to_decide = not search.patience and not options.hook
    if search.best and search.best.valid and (search.is_free or has_nothing_to_decide):
        return Incumbent(search.best, search.best.cost)
    if search.is_valid and options.first_only:
        return Incumbent(search.best)
    is_small = size <= _SMALL and not problem.security
    largest = LARGEST_MODEL if options.hook else LARGEST_LIGHT_MODEL
    # No bound of a large net comes in time if lines can be switched.
    is_slow = len(problem.nodes.is_source) >= LARGE_NET and problem.branches.can_open.any()
    may_prove = problem.is_relaxable and (options.proves or is_small)
    if not may_prove or size / len(problem.stages) > largest or (is_slow and not options.hook):
        search.run()
        return Incumbent(search.best)
    if problem.security:
        return _bounded_after(search, options, clock)
    # A user's constraints cannot travel to another process.
    is_here = is_small or options.hook is not None
    if is_here or not problem.has_choices:
        search.run(FIRST_PATIENCE)
    if is_here:
        return _prove_here(problem, options, clock, search.known)
    both = SearchWithProof(search, options, clock)
    return replace(both.run(), notes=tuple(both.notes))


def _bounded_after(search: Search, options: Options, clock: Clock) -> Incumbent:
    """The bound of a secure plan is that without faults. It is weak, and gets little time."""
    proof_s = min(_PROOF_SHARE * clock.remaining_s, _PROOF_S)
    with clock.reserving(proof_s):
        search.run()
    if not (search.best and search.is_valid) or search.is_stopped or search.is_free or options.hook:
        return Incumbent(search.best)
    known, part = [search.best.in_normal_states], clock.part(min(proof_s, clock.remaining_s))
    relaxed = replace(search.problem, security=None)
    return replace(_prove_here(relaxed, options, part, known), solution=search.best)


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
