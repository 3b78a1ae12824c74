"""The default method: a search finds designs on one core while the other proves a bound."""

from collections.abc import Iterator
from contextlib import ExitStack

from ...core.clock import Clock
from ...core.worker import Worker
from ...radial.options import Options
from .pricing import Priced, Result
from .problem import Problem
from .proof import Incumbent, Proof
from .search import Annealing

# Below this many loads the search is over before a second process has started.
_LOADS_FOR_TWO_CORES = 16
# The annealing before the proof: enough for a good cutoff, in at most this share of the time.
_FIRST_STEPS_PER_LOAD, _MOST_FIRST_STEPS, _FIRST_SHARE = 100, 3000, 0.25
# What the second process takes to import pandapower.
_START_UP_S = 3.0
# With more arc options than this, one LP per substation size takes too long.
_MOST_CHOICES_FOR_CASES = 1500


def design_auto(problem: Problem, options: Options, clock: Clock) -> Result:
    search = Annealing(problem, options.seed, clock=clock)
    incumbent = Incumbent(search.best, options, clock)
    incumbent.offer(search.best)
    proofs = [Proof(case, incumbent) for case in _cases(problem)]

    def lowest() -> float:
        bound = min(proof.bound for proof in proofs)
        bound = min(bound, incumbent.best.cost) if incumbent.best.valid else bound
        clock.report(bound=bound)
        return bound

    with ExitStack() as stack:
        second = None
        if len(problem.new_loads) >= _LOADS_FOR_TWO_CORES and clock.remaining_s > 2 * _START_UP_S:
            seconds = clock.remaining_s - _START_UP_S
            worker = Worker().start(_search, problem, options.seed + 1, seconds)
            second = stack.enter_context(worker)
        steps = min(_FIRST_STEPS_PER_LOAD * len(problem.new_loads), _MOST_FIRST_STEPS)
        for priced in search.anneal(steps, clock, _FIRST_SHARE):
            incumbent.offer(priced)
        while True:
            while second and (found := second.take()):
                incumbent.offer(found)
            if lowest() >= incumbent.cutoff or clock.expired:
                break
            if active := [x for x in proofs if x.bound < incumbent.cutoff and not x.is_finished]:
                min(active, key=lambda proof: proof.bound).advance()
            else:
                # The bound can rise no further, so only a better design can close the gap.
                for priced in search.anneal(steps := 2 * steps, clock):
                    incumbent.offer(priced)
                    if lowest() >= incumbent.cutoff:
                        break
    return Result(incumbent.best, lowest())


def _cases(problem: Problem) -> list[Problem]:
    """One problem for each size of the substation, if there is just one and LPs are quick."""
    if len(problem.substations) != 1 or len(problem.arcs.choices) > _MOST_CHOICES_FOR_CASES:
        return [problem]
    (arc,) = problem.substations
    return [problem.with_only({arc: option}) for option in problem.arcs.options[arc]]


def _search(problem: Problem, seed: int, seconds: float) -> Iterator[Priced]:
    clock = Clock(seconds)
    return Annealing(problem, seed, clock=clock).run(clock)
