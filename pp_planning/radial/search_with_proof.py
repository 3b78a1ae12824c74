"""Searching here while the proof runs in a second process, and stopping where the two meet.

So that their speeds cannot change the result, the proof's n-th finding is set against the search's
n-th milestone: its best plan when it had been idle for 4, 6, 8... steps. The findings on a large
model come slowly, so each counts several times. Only a run that the clock ends takes the best of
everything, and one that is ended because it has stalled.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.clock import Clock, Progress
from ..core.worker import Worker, WorkerError
from .options import Options
from .physics.solution import Solution, better
from .proof.background import prove_in_background
from .proof.pace import Pace
from .search.search import Search

# The idle steps after which the search's first milestone is taken.
FIRST_PATIENCE = 4
# The second process stops this much sooner, so that its last bound arrives in time.
_HANDOVER_S = 1.0
# A finding counts once more for each so many variants times states.
_SLOW_MODEL = 800


@dataclass(frozen=True)
class Incumbent:
    """The best solution, which may break limits, and a bound, infinite if no plan is valid."""

    solution: Solution | None = None
    bound: float | None = None
    notes: tuple[str, ...] = ()

    def is_settled(self, options: Options) -> bool:
        if self.solution is not None and self.solution.valid:
            return options.is_proved(self.solution.cost, self.bound)
        return self.bound == np.inf


class SearchWithProof:
    def __init__(self, search: Search, options: Options, clock: Clock) -> None:
        self._search, self._options, self._clock = search, options, clock
        self._findings: list[Incumbent] = []
        self._milestones: list[Solution | None] = []
        self._is_searched = self._is_proof_over = False
        self._compared = 0
        self._bound: float | None = None
        """The highest that the proof has told of, in a finding or between two."""
        self._pace = Pace(options, clock.elapsed_s + clock.remaining_s)
        self.notes: list[str] = []

    def run(self) -> Incumbent:
        search, clock = self._search, self._clock
        problem, known = search.problem, [solution.decisions for solution in search.known]
        deadline = time.time() + clock.remaining_s - _HANDOVER_S
        with Worker().start(prove_in_background, problem, self._options, known, deadline) as proof:
            while not clock.expired and not search.is_free and not self._has_enough:
                self._listen(proof)
                self._is_proof_over = proof.finished and time.time() < deadline
                self._mark_milestone()
                if (result := self._meeting()) is not None:
                    return result
                if self._has_stalled():
                    break
                if search.idle_steps < search.patience:
                    search.step()
                else:
                    time.sleep(0.05)
            self._listen(proof)
        return Incumbent(self._best, self._bound)

    @property
    def _best(self) -> Solution | None:
        return better(self._search.best, *(x.solution for x in self._findings[-1:]))

    def _has_stalled(self) -> bool:
        """Never without a valid plan, nor before the search has had its steps since a real gain."""
        if (best := self._best) is None or not best.valid:
            return False
        self._pace.note(self._clock.elapsed_s, best.cost, self._bound)
        is_searched = self._is_searched or self._pace.idle_steps >= self._search.patience
        return is_searched and self._pace.has_stalled(self._clock.elapsed_s)

    @property
    def _has_enough(self) -> bool:
        best = self._search.best
        return self._options.first_only and best is not None and best.valid

    def _listen(self, proof: Worker) -> None:
        while (finding := self._take(proof)) is not None:
            if isinstance(finding, Progress):
                self._raise_bound(finding.lower_bound)
                continue
            problem = self._search.problem
            solution = finding.decisions and Solution(problem, finding.decisions)
            repeats = 1 + problem.size // _SLOW_MODEL
            self._findings += [Incumbent(solution, finding.bound)] * repeats
            self._clock.report(cost=solution.cost if solution and solution.valid else None)
            self._raise_bound(finding.bound)

    def _raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            self._bound = bound if self._bound is None else max(self._bound, bound)
            self._clock.report(bound=bound)

    def _take(self, proof: Worker) -> Any:
        """A proof that fails takes nothing from the search."""
        try:
            return proof.take()
        except WorkerError as error:
            self.notes.append(f"The bound was given up. {str(error).splitlines()[-1]}")
            return None

    def _mark_milestone(self) -> None:
        idle, patience = self._search.idle_steps, self._search.patience
        if not self._is_searched and idle >= min(
            FIRST_PATIENCE + 2 * len(self._milestones), patience
        ):
            self._milestones.append(self._search.best)
            self._is_searched = idle >= patience

    def _meeting(self) -> Incumbent | None:
        """The first pair that settles the matter, or the last pair once both sides have ended."""
        findings, milestones = self._findings, self._milestones
        while (n := self._compared) < max(len(findings), len(milestones)):
            if (n >= len(findings) and not self._is_proof_over) or (
                n >= len(milestones) and not self._is_searched
            ):
                return None
            if (pair := self._pair(n)).is_settled(self._options):
                return pair
            self._compared += 1
        if not (self._is_proof_over and self._is_searched):
            return None
        pair = self._pair(n)
        if pair.solution is not None and pair.solution.valid:
            return pair
        return Incumbent(self._search.best, pair.bound)

    def _pair(self, n: int) -> Incumbent:
        finding = self._findings[: n + 1][-1] if self._findings else Incumbent()
        return Incumbent(better(self._milestones[: n + 1][-1], finding.solution), finding.bound)
