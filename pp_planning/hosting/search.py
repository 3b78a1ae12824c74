"""The search for the capacity of all buses at once: each bus is a case of the batch power flow."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..inputs.limits import Limits
from ..inputs.scope import State
from ..validation.batch_flow import Flows
from ..validation.margins import LimitList
from ..validation.steps import Added, Chunk, StepFlow
from ..validation.switched_net import Changes
from ..validation.topology import read_topology

# The power is raised by this factor from the least until it fails, and then bisected.
_LEAST_MW, _GROWTH, _MOST_MW = 1e-3, 3.0, 1e5
_RELATIVE_PRECISION, _PRECISION_MW = 1e-4, 1e-7
# Up to so many pairs of a bus and a step, every step is tried with the new element.
_MOST_PAIRS = 50_000
# Beyond that, only so many steps for each limit: those that leave it the least room.
_STEPS_PER_LIMIT = 5
# The same case, solved in another batch, may differ by this much.
_NOISE_PU = 1e-8
_DIVERGES, _HUNTS = -1, -2


class _Trial(NamedTuple):
    """By case: the limit that is most exceeded, and by how much. A case fails if that is over 0."""

    excess: np.ndarray
    cause: np.ndarray
    """A row of the `LimitList`, or `_DIVERGES`, or `_HUNTS` less the controller's position."""


class Search:
    """The capacities in one stage: at one level, or over all steps."""

    def __init__(
        self, state: State, limits: Limits, element: str, drawn: complex, **flow: bool
    ) -> None:
        """``drawn`` is the demand that each MW of the new ``element`` makes."""
        self._net, self._element, self._drawn = state.net, element, drawn
        self._limits = LimitList(state.net, limits, flow["unbalanced"])
        self._flow = StepFlow(state.net, state.profiles, like=None, **flow)
        self._allowed, self._positions = self._limits.tolerance, np.arange(self._flow.count)
        # pandapower gives all power at a bus the voltage dependence of the loads there. A real
        # inverter or charger has none, so the new element must fit either way.
        shares = state.net.load.filter(regex="^const_[zi]").astype(float).fillna(0.0)
        self._models = [False, True] if shares.any(axis=None) else [False]

    def after(self, outage: Changes, spans: Any) -> None:
        """From now on, search in the net that an outage leaves, in these spans of steps."""
        self._flow.switch(outage)
        if isinstance(spans, list):
            self._positions = np.concatenate([np.arange(first, last + 1) for first, last in spans])

    def supplied(self, buses: pd.Index) -> pd.Index:
        if batch := self._flow.batch:
            return buses[buses.isin(batch.buses[batch.as_it_stands.supplied])]
        return buses[buses.isin(read_topology(self._flow.net_at(0)).supplied_buses)]

    def capacities(self, known: pd.Series) -> dict[int, dict[str, Any]]:
        """For the buses with supply that take less than is ``known`` to hold elsewhere: ``p_mw``,
        what binds, and the position of the ``step`` in which it does."""
        fed = self.supplied(known.index[known > 0])
        steps, today = self._survey(len(fed))
        if today.excess.max() > 0:
            worst = int(today.excess.argmax())
            return {
                x: self._row(0.0, today.cause[worst], self._positions[worst], True) for x in fed
            }
        at = self._net.bus.index.get_indexer(fed)
        p_mw, cause, step = self._least(at, steps, known[fed].to_numpy(copy=True))
        lowered = np.flatnonzero(p_mw < known[fed])
        return {fed[n]: self._row(p_mw[n], cause[n], step[n], False) for n in lowered}

    def _row(self, p_mw: float, cause: int, step: int, already: bool) -> dict[str, Any]:
        row = {"p_mw": p_mw, "step": step, "already_broken": already}
        if cause == _DIVERGES:
            return row | {"kind": "not_converged", "element": "net"}
        if cause < 0:
            index = self._net.controller.index[_HUNTS - cause]
            return row | {"kind": "hunting", "element": "controller", "index": index}
        kind, element, index = self._limits.names[cause]
        return row | {
            "kind": kind,
            "element": element,
            "index": index,
            "limit": self._limits.limit[cause],
        }

    def _survey(self, buses: int) -> tuple[np.ndarray, _Trial]:
        """Solve all steps without the new element. Returns those worth trying, and how all fare."""
        limits, trials = self._limits, []
        highest = np.full(len(limits.names), -np.inf)
        tightness = np.empty((len(limits.names), 0))
        tightest = tightness.astype(int)
        for chunk in self._flow.chunks(self._positions):
            trials.append(self._judge(chunk))
            excess = limits.excess(limits.values(chunk.flows))
            highest = np.maximum(highest, excess.max(axis=1))
            branches = limits.branches
            room = self._room(chunk.flows, limits.limit[branches])
            score = np.vstack([excess[: branches.start], -room, excess[branches.stop :]])
            score = np.hstack([tightness, score]) if tightness.size else score
            at = np.broadcast_to(chunk.positions, (len(score), len(chunk.positions)))
            at = np.hstack([tightest, at]) if tightest.size else at
            kept = np.argsort(-score, axis=1)[:, :_STEPS_PER_LIMIT]
            tightness, tightest = (np.take_along_axis(x, kept, axis=1) for x in (score, at))
        # Limits hold strictly, but for those that are met only within their tolerance today.
        self._allowed = np.where(highest > -limits.tolerance, limits.tolerance, 0.0)
        steps = self._positions
        if len(steps) * buses > _MOST_PAIRS:
            steps = np.unique(tightest[np.isfinite(tightness)])
        return steps, _Trial(*map(np.concatenate, zip(*trials, strict=True)))

    def _room(self, flows: Flows, limit: np.ndarray) -> np.ndarray:
        """How much of the new element's power each branch could take on: forwards, then backwards.

        With the flow turned so that the new power is real, that is ``√(S_max² - Q²) ∓ P``.
        """
        turned = flows.power_mva * np.conj(self._drawn) / abs(self._drawn)
        with np.errstate(all="ignore"):
            most = abs(turned) * limit[:, None] / flows.loading_percent
            width = np.sqrt(most**2 - turned.imag**2)
        return np.fmin(np.vstack([width - turned.real, width + turned.real]), np.inf)

    def _least(
        self, buses: np.ndarray, steps: np.ndarray, p_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bisect in one step, try the result in all, and go on in the one that fails worst."""
        cause, step = np.zeros(len(buses), int), np.full(len(buses), steps[0])
        failing, left = np.flatnonzero(np.isinf(p_mw)), np.arange(len(buses))
        while len(left):
            p_mw[failing], cause[failing] = self._capacity(
                buses[failing], step[failing], p_mw[failing]
            )
            left = left if len(steps) > 1 else np.setdiff1d(left, failing)
            left = left[np.isfinite(p_mw[left]) & (p_mw[left] > 0)]
            pairs = np.repeat(left, len(steps))
            trial = self._try(buses[pairs], np.tile(steps, len(left)), p_mw[pairs], retry=True)
            excess = trial.excess.reshape(len(left), len(steps))
            fails = excess.max(axis=1) > _NOISE_PU
            left = failing = left[fails]
            step[left] = steps[excess[fails].argmax(axis=1)]
        return p_mw, cause, step

    def _capacity(
        self, buses: np.ndarray, steps: np.ndarray, fails_at: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`runpp` is slow to fail, so it is asked only where nothing but convergence binds."""
        p_mw, cause = self._bisect(buses, steps, np.zeros(len(buses)), fails_at, retry=False)
        if self._flow.is_batched and (again := np.isfinite(p_mw) & (cause == _DIVERGES)).any():
            p_mw[again], cause[again] = self._bisect(
                buses[again], steps[again], p_mw[again], fails_at[again], retry=True
            )
        return p_mw, cause

    def _bisect(
        self, buses: np.ndarray, steps: np.ndarray, low: np.ndarray, high: np.ndarray, retry: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that holds, just below the first that fails, and the cause of that failure."""
        low, high, cause = low.copy(), high.copy(), np.full(len(buses), _DIVERGES)
        left, p_mw = np.arange(len(buses)), np.where(np.isinf(high), _LEAST_MW, high).clip(min=low)
        while len(left):
            trial = self._try(buses[left], steps[left], p_mw[left], retry)
            fails = trial.excess > 0
            high[left[fails]], cause[left[fails]] = p_mw[left[fails]], trial.cause[fails]
            low[left[~fails]] = p_mw[left[~fails]]
            p_mw = np.where(np.isinf(high), low * _GROWTH, (low + high) / 2)
            is_open = high - low > _RELATIVE_PRECISION * low + _PRECISION_MW
            left = np.flatnonzero(is_open & (low < _MOST_MW))
        return np.where(low < _MOST_MW, low, np.inf), cause

    def _try(self, buses: np.ndarray, steps: np.ndarray, p_mw: np.ndarray, retry: bool) -> _Trial:
        found = _Trial(np.full(len(buses), -np.inf), np.zeros(len(buses), int))
        for first, is_constant in product(range(0, len(buses), self._flow.chunk), self._models):
            part = slice(first, first + self._flow.chunk)
            added = Added(self._element, buses[part], p_mw[part] * self._drawn, is_constant)
            trial = self._judge(self._flow.solve(steps[part], added, retry))
            is_worse = trial.excess > found.excess[part]
            for kept, new in zip(found, trial, strict=True):
                kept[part] = np.where(is_worse, new, kept[part])
        return found

    def _judge(self, chunk: Chunk) -> _Trial:
        excess = self._limits.excess(self._limits.values(chunk.flows)) - self._allowed[:, None]
        trial = _Trial(excess.max(axis=0), excess.argmax(axis=0))
        position = self._net.controller.index.get_loc
        failures = {_HUNTS - position(index): hunts for index, hunts in chunk.hunting.items()}
        for cause, cases in (failures | {_DIVERGES: ~chunk.flows.converged}).items():
            trial.excess[cases], trial.cause[cases] = np.inf, cause
        return trial
