"""Batches of samples, designed on two cores with the same result as on one."""

from collections.abc import Iterator
from contextlib import ExitStack

from ....core.clock import NO_LIMIT, Clock
from ....core.worker import Worker
from ..pricing import Priced
from ..problem import Problem
from .cross_entropy import Sample
from .samples import SampleDesigner

# A second process takes about this long to start, so a shorter sampling does without it.
_ALONE_S = 3.0
# Fewer samples are designed sooner than handed over.
_FEWEST_SHARED = 4


class TwoCores(ExitStack):
    """This process works from the front of a batch, and a second one from the back.

    The first never waits, so a slow second process costs nothing. It ends with the ``with`` block.
    """

    def __init__(self, problem: Problem, reroutes_lv: bool, clock: Clock) -> None:
        super().__init__()
        self.designer = SampleDesigner(problem, reroutes_lv, clock)
        self._job, self._clock = (problem, reroutes_lv), clock
        self._second: Worker | None = None

    def designs(self, samples: list[Sample]) -> Iterator[Priced]:
        """In the order of the samples."""
        ready: dict[Sample, Priced] = {}
        for number, sample in enumerate(samples):
            self._share(samples[number + 1 :], ready)
            yield ready.get(sample) or self.designer.design(sample)

    def _share(self, later: list[Sample], ready: dict[Sample, Priced]) -> None:
        """Collect what the second process has ``ready``. If it is idle, it gets half the rest."""
        while self._second and (found := self._second.take()):
            ready.update(found)
        later = [sample for sample in later if sample not in ready]
        if len(later) >= _FEWEST_SHARED and self._clock.elapsed_s >= _ALONE_S:
            self._second = self._second or self.enter_context(Worker())
            if self._second.finished:
                self._second.start(_design, *self._job, later[::-1][: len(later) // 2])


def _design(
    problem: Problem, reroutes_lv: bool, samples: list[Sample]
) -> Iterator[dict[Sample, Priced]]:
    designer = SampleDesigner(problem, reroutes_lv, NO_LIMIT)
    return ({sample: designer.design(sample)} for sample in samples)
