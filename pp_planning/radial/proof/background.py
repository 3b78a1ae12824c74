"""The proof as a job for a second process, which also tells of its bound between two findings."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import Queue

from ...core.clock import Clock, Progress
from ..options import Options
from ..physics.solution import Solution
from ..problem import Problem
from ..terms import Decisions
from .proof import Finding, Proof


def prove_in_background(
    problem: Problem, options: Options, known: list[Decisions], deadline: float
) -> Iterator[Finding | Progress]:
    """The findings are the same in every run. When progress is told depends on the clock."""
    news: Queue[Finding | Progress | None] = Queue()

    def prove() -> None:
        try:
            solutions = [Solution(problem, decisions) for decisions in known]
            clock = Clock(deadline - time.time(), news.put)
            for finding in Proof(problem, options, clock, solutions).findings():
                news.put(finding)
        finally:
            news.put(None)

    # A generator cannot yield from within a solver's callback.
    with ThreadPoolExecutor(1) as thread:
        proving = thread.submit(prove)
        while (item := news.get()) is not None:
            yield item
        proving.result()
