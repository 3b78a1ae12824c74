"""What one stage's generators, batteries and flexible loads do in every time step."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import Contingency
from ...grid.steps import Steps
from ...inputs.candidates import candidates
from ..measures.measure import FEEDS_IN, Reading
from ..physics.limits import LIMITS
from ..physics.solution import Solution
from ..problem import Problem
from ..reading import read_problem
from ..terms import CostTerm, Decisions
from .levels import YearLevels
from .outages import Outages
from .schedule import outputs_within_limits
from .tap_starts import Tap, starting_at

# Steps times nodes that are scheduled at once, which bounds the memory.
_CHUNK = 150_000

Restored = Mapping[Contingency, np.ndarray]
"""The faults that set points must allow for, each with the variants in use after it."""


class Timetable:
    """The outputs start at rest, and are set for a chunk of steps at a time."""

    def __init__(
        self,
        steps: YearLevels,
        outages: Outages | None,
        reading: Reading,
        decisions: Decisions,
        faults: Restored,
        t: int,
        net: pandapowerNet,
    ) -> None:
        self._steps, self._reading, self._t, self._net = steps, reading, t, net
        states, injections = reading.states.of_switching(t), reading.problem.injections
        self._outages, self._faults = outages, [x for x in faults if x.stage == t]
        variant = np.array([decisions.variant[t], *(faults[x] for x in self._faults)])
        self._decisions = Decisions(variant, decisions.owned[[t]], decisions.output[states])
        is_owned = injections.exist(decisions.owned[t])
        self._is_owned = is_owned & ~injections.is_fixed & ~injections.is_stored
        ends = [s for s in states if reading.states.previous[s] > s] or states
        at_rest = decisions.output[reading.states.previous[ends[0]]]
        self._at_rest = at_rest * (injections.is_fixed | injections.is_stored)
        self.has_battery = (is_owned & injections.is_stored).any()
        self.tied = steps.whole_days if self.has_battery else np.unique
        """Some steps, with those whose outputs depend on theirs."""
        self._rows: dict[int, np.ndarray] = {}
        self._fed_in: dict[tuple[str, int], np.ndarray] = {
            (x.element, x.index): np.zeros(len(steps.hours), complex)
            for g, x in enumerate(reading.injections)
            if self._is_owned[g]
            and x.element != "load"
            and x.index in candidates(reading.net, x.element)
        }

    def can_earn(self, terms: Iterable[CostTerm]) -> bool:
        """Whether any output pays, given the cost terms at one of the prices."""
        t, injections = self._t, self._reading.problem.injections
        nominal = injections.nominal[self._reading.states.of_switching(t)[0]].real
        gain: Any = sum(x.imported[t] * nominal - x.output[t] for x in terms)
        gain[injections.opposite != NONE] = np.ptp(self._steps.prices)
        return bool((gain[self._is_owned] > 0).any())

    def chunks(self, positions: np.ndarray) -> Iterator[tuple[Reading, Decisions]]:
        """Problems of some of these steps each, with the outputs so far."""
        reading, steps = self._reading, self._steps
        size = max(_CHUNK // len(reading.nodes.is_source) // (1 + len(self._faults)), 1)
        number, day = np.arange(len(positions)), steps.day[positions]
        if len(day) and day[0] != NONE:
            number = np.searchsorted(day, day)
        for part in (
            np.split(positions, np.flatnonzero(np.diff(number // size)) + 1) if len(day) else ()
        ):
            stages, levels = [reading.demands.stages[self._t]], steps.single(part.tolist())
            if not self.has_battery:
                levels = [replace(x, day=NONE) for x in levels]
            chunk = read_problem(
                reading.net, reading.measures, reading.settings, levels, stages, reading
            )
            output = np.array([self._rows.get(n, self._at_rest) for n in part.tolist()])
            yield chunk, replace(self._decisions, output=output)

    def _with_faults(self, chunk: Reading) -> Problem:
        return self._outages.added_to_steps(chunk, self._faults) if self._outages else chunk.problem

    def insecure(self, clock: Clock) -> np.ndarray:
        """The steps that fail after a fault with the outputs so far, the worst first."""
        worst = np.zeros(len(self._steps.hours))
        for chunk, start in clock.in_time(
            self.chunks(np.arange(len(worst) if self._faults else 0))
        ):
            normal = (problem := self._with_faults(chunk)).states.normal
            solution = Solution(problem, replace(start, output=start.output[normal]))
            excess = np.max(
                [LIMITS[k].weight * x.max(axis=1) for k, x in solution.excess.items()], 0
            )
            excess = np.where(solution.is_broken, excess, 0.0)
            np.maximum.at(
                worst, _positions(chunk)[normal], np.where(solution.flow.converged, excess, np.inf)
            )
        return np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]

    def mend(self, positions: np.ndarray, clock: Clock, tap: Tap = "start") -> list[int]:
        """Bring these steps within the limits. Returns those that stay beyond, the worst first."""
        for chunk, start in clock.in_time(self.chunks(self.tied(positions))):
            problem = starting_at(self._with_faults(chunk), tap)
            solution = outputs_within_limits(problem, start, clock)
            self.keep(chunk, solution.decisions.output[: len(chunk.states)])
            worst: dict[tuple[str, int], tuple[float, int]] = {}
            for (kind, s, at), excess in solution.violations.items():
                worst[kind, at] = max(worst.get((kind, at), (0.0, 0)), (excess, s))
            states = [
                *np.flatnonzero(~solution.flow.converged),
                *(s for _, s in sorted(worst.values(), reverse=True)),
            ]
            if states:
                normal = solution.problem.states.normal[states]
                return list(dict.fromkeys(_positions(chunk)[normal].tolist()))
        return []

    def keep(self, reading: Reading, output: np.ndarray, skipped: int = 0) -> None:
        """Note the outputs of a reading whose levels, after the first few, are single steps."""
        levels: Any = reading.demands.levels[skipped:]
        positions, output = [level.positions[0] for level in levels], output[skipped:]
        states = (
            np.arange(len(levels))
            + skipped
            + (len(reading.demands.levels) * self._t if len(reading.states.years) > 1 else 0)
        )
        self._rows |= dict(zip(positions, output, strict=True))
        for values in self._fed_in.values():
            values[positions] = 0.0
        for g in np.flatnonzero(self._is_owned & output.any(axis=0)):
            x = reading.injections[g]
            values = self._fed_in.setdefault(
                (x.element, x.index), np.zeros(len(self._steps.hours), complex)
            )
            values[positions] += (
                output[:, g]
                * np.broadcast_to(x.feeds_in, len(reading.states))[states]
                * reading.base_mva
            )

    @property
    def output(self) -> sparse.csr_array:
        shape = len(self._steps.hours), len(self._at_rest)
        rows = sparse.coo_array(np.reshape(list(self._rows.values()), (len(self._rows), shape[1])))
        positions = np.array(list(self._rows), int)
        return sparse.csr_array((rows.data, (positions[rows.row], rows.col)), shape)

    def set_points(self) -> dict[tuple[str, str], pd.DataFrame]:
        """The given tables, with what the plan adds to the elements that it sets."""
        given, net, labels = self._reading.demands.profiles[self._t], self._net, self._steps.labels

        def values(element: str, column: str, index: int) -> Any:
            table = given.get((element, column), ())
            return (
                table[index].to_numpy(float) if index in table else net[element].at[index, column]
            )

        columns: dict[tuple[str, str], dict[int, np.ndarray]] = {}
        for (element, index), mva in self._fed_in.items():
            is_new = element != "load" and index in candidates(self._reading.net, element)
            scaling = values(element, "scaling", index)
            added = FEEDS_IN[element] * mva / np.where(scaling == 0, np.inf, scaling)
            for column, part in ("p_mw", added.real), ("q_mvar", added.imag):
                if is_new or part.any():
                    own = 0.0 if is_new else values(element, column, index)
                    columns.setdefault((element, column), {})[index] = own + part
        return {
            key: pd.DataFrame({**given.get(key, {}), **cells}, labels)
            for key, cells in columns.items()
        }


def _positions(chunk: Reading) -> np.ndarray:
    return np.array([x.positions[0] for x in chunk.demands.levels if isinstance(x, Steps)])
