"""The time limit, Ctrl-C and progress reports of one call."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from .errors import Fault, InputError, PlanningError

Item = TypeVar("Item")

# However slow the last check is thought to be, a search gets the rest of the limit.
_LARGEST_RESERVE = 0.6
# A gap that rounds to 100 % tells no more than that costs are positive.
_USELESS_GAP = 0.995


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    """How far ``cost`` can be above the optimum, as a fraction of it."""
    if cost is None or bound is None:
        return None
    excess = max(cost - bound, 0.0)
    return 0.0 if excess <= 1e-9 else excess / max(abs(cost), 1e-9)


def is_useful_bound(cost: float | None, bound: float | None) -> bool:
    """Whether the bound says anything: 0 does not, unless the plan costs nothing."""
    gap = relative_gap(cost, bound)
    return bool(bound) if gap is None else gap < _USELESS_GAP


@dataclass(frozen=True)
class Progress:
    """What a ``progress`` callback is told whenever the cost or the bound improves."""

    elapsed_s: float
    best_cost: float | None
    lower_bound: float | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.best_cost, self.lower_bound)

    def __str__(self) -> str:
        cost = "-" if self.best_cost is None else f"{self.best_cost:,.0f}"
        text = f"{self.elapsed_s:6.1f} s   best {cost}"
        if not is_useful_bound(self.best_cost, self.lower_bound):
            return f"{text}   no useful bound yet"
        gap = "-" if self.gap is None else f"{self.gap:.2%}"
        return f"{text}   bound {self.lower_bound:,.0f}   gap {gap}"


ProgressArgument = bool | Callable[[Progress], None] | None


class TimeUp(Exception):
    """A loop was left unfinished, so what it was building is of no use. No user sees this."""


class Clock:
    """Counts down a time limit. Inside ``with``, the first Ctrl-C makes the time run out."""

    def __init__(self, time_limit_s: float, progress: ProgressArgument = False) -> None:
        if progress not in (None, True, False) and not callable(progress):
            message = f"must be True, False or a function, not {progress!r}"
            raise InputError([Fault("arguments", None, "progress", message)])
        self.time_limit_s = time_limit_s
        self.reserve_s = 0.0
        """Time held back for the work after the search, such as the last AC check. It counts only
        once a plan has been reported: until then there is nothing to check."""
        self._call, self._within = self, [self]
        self._interrupted = False
        self.best_cost: float | None = None
        self.lower_bound: float | None = None
        self._started = time.monotonic()
        self._listener = _print_progress if progress is True else progress or None
        self._takes_ctrl_c = False

    def __enter__(self) -> Self:
        self._takes_ctrl_c = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._takes_ctrl_c:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if self._takes_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def part(self, seconds: float) -> "Clock":
        """A clock for a part of the work, with a plan and a reserve of its own. Ctrl-C ends it."""
        part = Clock(seconds)
        part._call, part._within = self._call, [part, *self._within]
        return part

    @property
    def interrupted(self) -> bool:
        return self._call._interrupted

    def _interrupt(self, *_: Any) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self._interrupted = True

    @contextmanager
    def reserving(self, seconds: float) -> Iterator[None]:
        """Hold back this much more time inside the block."""
        self.reserve_s += seconds
        try:
            yield
        finally:
            self.reserve_s -= seconds

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The block's time counts neither here nor in the clocks that this is a part of."""
        since = time.monotonic()
        try:
            yield
        finally:
            for clock in self._within:
                clock._started += time.monotonic() - since

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining_s(self) -> float:
        if self.interrupted:
            return 0.0
        reserve_s = min(self.reserve_s, _LARGEST_RESERVE * self.time_limit_s)
        if self.best_cost is None:
            reserve_s = 0.0
        return max(self.time_limit_s - reserve_s - self.elapsed_s, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining_s <= 0.0

    def in_time(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items, or `TimeUp` in place of the first one that comes too late."""
        for item in items:
            if self.expired:
                raise TimeUp
            yield item

    def report(self, cost: float | None = None, bound: float | None = None) -> None:
        """Note the cost of a valid plan or a true bound, and pass on any improvement."""
        before = self.best_cost, self.lower_bound
        if cost is not None:
            self.best_cost = cost if self.best_cost is None else min(self.best_cost, cost)
        if bound is not None and math.isfinite(bound):
            self.lower_bound = bound if self.lower_bound is None else max(self.lower_bound, bound)
        if self._listener and before != (self.best_cost, self.lower_bound):
            try:
                self._listener(Progress(self.elapsed_s, self.best_cost, self.lower_bound))
            except KeyboardInterrupt:
                self._interrupted = True

    def out_of_time(self, detail: str = "") -> PlanningError:
        """The error for a search that ended with no plan and no proof that there is none."""
        if self.interrupted:
            return PlanningError(f"Interrupted before a valid plan was found. {detail}".strip())
        return PlanningError(
            f"No valid plan was found within the time limit of {self._call.time_limit_s:g} s. "
            f"Raise time_limit_s. {detail}".strip()
        )


NO_LIMIT = Clock(math.inf)


def _print_progress(progress: Progress) -> None:
    print(progress, file=sys.stderr, flush=True)
