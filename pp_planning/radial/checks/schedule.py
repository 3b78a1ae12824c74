"""The outputs of given equipment in many time steps: one sparse LP, linearised again and again."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...core.clock import Clock, TimeUp
from ...core.errors import PlanningError
from ...grid.arrays import NONE
from ..physics.limits import LIMITS
from ..physics.sensitivity import LimitRow, Sensitivity
from ..physics.solution import Solution, Watched
from ..problem import Problem
from ..terms import Decisions

# Linearisations mostly settle in three.
_MOST_ROUNDS = 8
# Each limit is aimed at from this far inside, in the units of `Limit.weight`: 0.005 % of a rating.
_MARGIN = 5e-4
# Where no output costs anything, it is from so much further inside that one round mostly does.
_FREE_MARGIN = 0.05
# In the same units, a limit is watched from this close on.
_NEAR = 0.15
# In prices of the dearest output: what any output costs, so that none is used needlessly, and what
# a limit that is broken by 1 costs.
_NUDGE, _FINE = 1e-4, 1e5
# Giving up the free margin costs far less, so that no limit is broken for the margins of others.
_SMALL_FINE = 1e2


def cheapest_outputs(problem: Problem, start: Decisions, clock: Clock) -> np.ndarray:
    """(S, G), whatever the limits of the net."""
    return _Programme(problem, start, clock).solve([], start.output, {})


def outputs_within_limits(problem: Problem, start: Decisions, clock: Clock) -> Solution:
    """In the states where no output will do, the limits are broken as little as can be.

    ``start`` has the outputs of the normal states, which those after a fault keep.
    """
    programme, normal = _Programme(problem, start, clock), problem.states.normal
    output = start.output
    solution = Solution(problem, replace(start, output=output[normal]))
    watched: set[Watched] = set()
    margins: dict[Watched, float] = {}
    for count in range(_MOST_ROUNDS):
        for kind, excess in solution.excess.items():
            limit = LIMITS[kind]
            is_near = programme.is_free[normal, None] & (limit.weight * excess > -_NEAR)
            watched |= {Watched(kind, *x) for x in limit.near(solution.flow, excess, is_near)}
        rows = Sensitivity(solution, watched, branches=False, just_watched=True).rows
        output = programme.solve(rows, output, margins)
        solution = Solution(problem, replace(start, output=output[normal]))
        is_broken = np.bincount(normal, solution.is_broken) > 0
        # What is paid for is worth a second, closer linearisation.
        is_open = (
            is_broken & ~programme.is_hopeless if count else is_broken | programme.is_paid(output)
        )
        if not is_open.any():
            break
        programme.settle(~(is_broken | is_open), output)
        watched = {x for x in watched if programme.is_free[normal[x.state]]}
        for x, beyond in solution.violations.items() if count else ():
            margins[x] = 2 * margins.get(x, 0.0) + beyond
    return solution


class _Programme:
    """A problem of one stage. A stored energy ends each day as it does in ``start``::

    min Σ price·output + small fine·Σ given up + fine·Σ excess
    value + by_output·Δoutput + margin ≤ given up + excess,  and the measures' own constraints
    """

    def __init__(self, problem: Problem, start: Decisions, clock: Clock) -> None:
        self._normal, problem = problem.states.normal, problem.normal or problem
        self._problem, self._clock, injections = problem, clock, problem.injections
        count = len(problem.states)
        self._high = injections.available * injections.exist(start.owned[0])
        is_given = injections.is_fixed | np.outer(problem.states.ends_a_day, injections.is_stored)
        self._low = np.where(is_given, start.output, 0.0)
        self._high[is_given] = self._low[is_given]
        price = problem.prices.output - problem.prices.imported[:, None] * injections.nominal.real
        self._price = price / (abs(price).max(initial=0.0) or 1.0) + _NUDGE * ~injections.is_stored
        self._is_paid = (price != 0) | injections.is_stored
        has_prices = (self._is_paid & (self._high > self._low)).any()
        self._spare = 0.0 if has_prices else _FREE_MARGIN
        self.is_free, self.is_hopeless = np.ones(count, bool), np.zeros(count, bool)

    def is_paid(self, output: np.ndarray) -> np.ndarray:
        return (self._is_paid & (output > 0)).any(axis=1)

    def settle(self, states: np.ndarray, output: np.ndarray) -> None:
        """Keep the output of these states, where that goes for all of their day."""
        previous = self._problem.states.previous
        day = np.cumsum(previous >= np.arange(len(previous)))
        self.is_free &= np.isin(day, day[~states])
        self._low[~self.is_free] = self._high[~self.is_free] = output[~self.is_free]

    def solve(
        self, rows: list[LimitRow], output: np.ndarray, margins: dict[Watched, float]
    ) -> np.ndarray:
        rows = [row for row in rows if self.is_free[self._normal[row.limit.state]]]
        state = self._normal[[row.limit.state for row in rows]]
        by_output = np.reshape([row.by_output for row in rows], (len(rows), output.shape[1]))
        room = np.array([-row.value - margins.get(row.limit, 0.0) for row in rows])
        room += (by_output * output[state]).sum(axis=1) - _MARGIN - self._spare
        is_useful = (self._price < 0) | (self._problem.injections.purchase != NONE)
        np.logical_or.at(is_useful, state, by_output < 0)
        high = np.where(is_useful, self._high, self._low)
        entries = sparse.coo_array(by_output)
        columns = state[entries.row] * output.shape[1] + entries.col
        limits = sparse.csr_array((entries.data, (entries.row, columns)), (len(rows), output.size))
        while True:
            found, excess = self._optimum(limits, room, high)
            # A battery could burn energy by charging and discharging at once.
            if not (opposed := self._problem.injections.opposed(found)).any():
                break
            high[opposed] = 0.0
        self.is_hopeless[:] = False
        self.is_hopeless[state[excess > 11 * _MARGIN]] = True
        return found

    def _optimum(
        self, limits: sparse.csr_array, room: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if not len(free := np.flatnonzero(high > self._low)):
            return self._low.copy(), limits @ self._low.ravel() - room - self._spare
        own, own_low, own_high = self._constraints(high > self._low)
        matrix = sparse.vstack([limits, own], "csc")
        given = matrix @ np.where(high > self._low, 0.0, self._low).ravel()
        relief = -sparse.eye(matrix.shape[0], count := len(room))
        matrix = sparse.hstack([matrix[:, free], relief, relief], "csr")
        upper = np.append(room, own_high) - given
        is_equal = np.append(np.zeros(count, bool), own_low == own_high)
        result = linprog(
            np.append(self._price.ravel()[free], np.repeat([_SMALL_FINE, _FINE], count)),
            *(matrix[~is_equal], upper[~is_equal], matrix[is_equal], upper[is_equal]),
            [
                (0, x)
                for x in (*high.ravel()[free].tolist(), *[self._spare] * count, *[None] * count)
            ],
            options={"time_limit": max(min(self._clock.remaining_s, 1e6), 1e-3)},
        )
        if not result.success:
            raise TimeUp if self._clock.expired else PlanningError(f"No schedule: {result.message}")
        output = self._low.copy()
        output.ravel()[free] = np.clip(result.x[: len(free)], 0.0, high.ravel()[free])
        output[output < 1e-9 * self._problem.injections.size] = 0.0
        return output, result.x[len(free) + count :]

    def _constraints(self, is_free: np.ndarray) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Those of the measures that have a free output. Each is an equation or an upper limit."""
        problem, count = self._problem, is_free.shape[1]
        entries: list[tuple[np.ndarray, ...]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        bounds, first = [np.zeros((2, 0))], 0
        for constraint in problem.constraints:
            states = np.flatnonzero(is_free[:, list(constraint.outputs)].any(axis=1))
            numbers = first + np.arange(len(states))
            for terms, at in (
                (constraint.outputs, states),
                (constraint.before, problem.states.previous[states]),
            ):
                entries += [
                    (np.broadcast_to(c, len(is_free))[states], numbers, at * count + g)
                    for g, c in terms.items()
                ]
            sides = constraint.low, constraint.high
            bounds.append(np.array([np.broadcast_to(x, len(is_free))[states] for x in sides]))
            first += len(states)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        low, high = np.hstack(bounds)
        return sparse.csr_array((values, (rows, columns)), (first, is_free.size)), low, high
