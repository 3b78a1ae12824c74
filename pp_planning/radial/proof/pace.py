"""Whether a run is still getting anywhere."""

from bisect import bisect_right

from ..options import Options

# A good while is the longest of these: seconds, a share of the time limit, and one of the time
# used. A larger model is silent for longer, and a user who gives more time has more patience.
_WHILE_S, _OF_LIMIT, _OF_ELAPSED = 10.0, 0.2, 0.4
# What matters in that while: a gap narrower by this share of itself, or a plan cheaper by this one.
_NARROWER, _CHEAPER = 0.05, 5e-4


class Pace:
    """The history of the best valid plan's cost and of its gap, in money."""

    def __init__(self, options: Options, time_limit_s: float) -> None:
        self._options, self._limit_s = options, time_limit_s
        self._history: list[tuple[float, float, float]] = []
        self._last_gain = float("inf")
        self.idle_steps = 0
        """Since the plan last got cheaper by anything that matters."""

    def note(self, elapsed_s: float, cost: float, bound: float | None) -> None:
        """Once for each step of the search."""
        figures = cost, abs(cost) if bound is None else cost - bound
        self.idle_steps += 1
        if self._last_gain - cost > min(_NARROWER * figures[1], _CHEAPER * abs(cost)):
            self._last_gain, self.idle_steps = cost, 0
        if not self._history or figures != self._history[-1][1:]:
            self._history.append((elapsed_s, *figures))

    def has_stalled(self, elapsed_s: float) -> bool:
        """Whether nothing that matters was gained for a good while, and at the pace of that while
        the gap asked for would not be reached in the time that is left."""
        patience_s = _OF_LIMIT * self._limit_s if self._limit_s < float("inf") else 0.0
        while_s = max(_WHILE_S, patience_s, _OF_ELAPSED * elapsed_s)
        count = bisect_right(self._history, elapsed_s - while_s, key=lambda x: x[0])
        if not count:
            return False
        (_, cost_then, gap_then), (_, cost, gap) = self._history[count - 1], self._history[-1]
        closed = gap_then - gap
        if closed > _NARROWER * gap_then or cost_then - cost > _CHEAPER * abs(cost):
            return False
        within_reach = closed / while_s * (self._limit_s - elapsed_s) if closed > 0 else 0.0
        return gap - within_reach > self._options.allowance(cost)
