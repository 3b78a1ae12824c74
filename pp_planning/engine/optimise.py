"""Search and proof together, on two cores."""

import time
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..grid.problem import Problem
from ..modelling.background import Background
from .options import Options
from .point import Point, better
from .proof import LARGEST_MODEL, Finding, Proof, model_size, prove_in_background
from .search import Search

# In variants times scenarios. Below the first a proof is quicker than starting a second process,
# and below the second it is worth waiting for a good plan to start it from.
_SMALL, _MEDIUM = 120, 1000
_FIRST_PATIENCE = 4
# The second process stops this much sooner, so that its last bound arrives in time.
_HANDOVER_S = 1.0


@dataclass(frozen=True)
class Optimum:
    """The best point, which may break limits, and a bound, infinite if no plan is valid."""

    point: Point | None
    bound: float | None


def optimise(problem: Problem, options: Options, clock: Clock) -> Optimum:
    if options.method == "milp":
        return _prove_here(problem, options, clock, [], by_stage=False)
    search = Search(problem, options, clock)
    search.start()
    # With no energy to sell, nothing costs less than nothing.
    floor = None if problem.import_price.any() else 0.0
    if search.best is not None and search.best.valid:
        if options.is_proved(search.best.cost, floor):
            return Optimum(search.best, floor)
        if not search.patience:  # There is nothing to decide.
            return Optimum(search.best, search.best.cost)
    size = model_size(problem)
    if size <= _MEDIUM or options.hook:
        _search_until(search, 4 * _FIRST_PATIENCE if options.gap < 1e-3 else _FIRST_PATIENCE, clock)
    known = list(dict.fromkeys(x for x in (search.best, *search.runners_up) if x is not None))
    if size <= _SMALL or options.hook:
        found = _prove_here(problem, options, clock, known, by_stage=size > _MEDIUM)
    elif size / len(problem.stages) > LARGEST_MODEL:
        _search_until(search, np.inf, clock)
        found = Optimum(search.best, None)
    else:
        deadline = time.time() + clock.remaining_s - _HANDOVER_S
        with Background(
            prove_in_background, problem, options, [x.decisions for x in known], deadline
        ) as proof:
            found = _race(search, proof, options, clock)
    return Optimum(
        found.point, max((x for x in (found.bound, floor) if x is not None), default=None)
    )


def _search_until(search: Search, most_idle: float, clock: Clock) -> None:
    while (
        search.idle_steps < min(most_idle, search.patience)
        and not clock.expired
        and not _is_free(search.best)
    ):
        search.step()


def _is_free(point: Point | None) -> bool:
    return point is not None and point.valid and point.cost == 0


def _prove_here(
    problem: Problem, options: Options, clock: Clock, known: list[Point], by_stage: bool
) -> Optimum:
    proof = Proof(problem, options, clock, known)
    for _ in proof.findings(by_stage):
        pass
    return Optimum(proof.best, proof.bound)


def _race(search: Search, proof: Background, options: Options, clock: Clock) -> Optimum:
    """Search here while the proof runs there, and stop where the two meet.

    So that their speeds cannot change the result, the proof's n-th finding is set against the
    search's n-th milestone: its best plan when it had been idle for 4, 8, 16... steps. Only a run
    that the clock ends takes the best of everything.
    """
    findings: list[Finding] = []
    milestones: list[Point | None] = []
    proof_best, compared, is_searched = None, 0, False
    while not clock.expired:
        patience = search.patience
        while (finding := proof.take(0.2 if not patience else 0.0)) is not None:
            findings.append(finding)
            proof_best = better(proof_best, _point(search.problem, finding))
            if proof_best is not None and proof_best.valid:
                clock.report(cost=proof_best.cost)
            clock.report(bound=finding.bound)
        if not is_searched and search.idle_steps >= min(
            _FIRST_PATIENCE << len(milestones), patience
        ):
            milestones.append(search.best)
            is_searched = search.idle_steps >= patience
        while (compared < len(findings) or proof.finished) and (
            compared < len(milestones) or is_searched
        ):
            finding = (
                findings[min(compared, len(findings) - 1)] if findings else Finding(None, None)
            )
            point = better(
                milestones[min(compared, len(milestones) - 1)], _point(search.problem, finding)
            )
            compared += 1
            proved = (
                point is not None and point.valid and options.is_proved(point.cost, finding.bound)
            )
            is_over = (
                proof.finished and is_searched and compared >= max(len(findings), len(milestones))
            )
            if is_over and clock.remaining_s <= _HANDOVER_S:
                point = better(point, search.best)
            if proved or is_over or finding.bound == np.inf:
                return Optimum(
                    better(point, search.best) if finding.bound == np.inf else point, finding.bound
                )
        if _is_free(search.best):
            break
        if patience:
            search.step()
    return Optimum(better(search.best, proof_best), findings[-1].bound if findings else None)


def _point(problem: Problem, finding: Finding) -> Point | None:
    return None if finding.decisions is None else Point(problem, finding.decisions)
