"""The search for the capacity of all buses at once: each bus is a case of the batch power flow."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from ..inputs.profiles import Profiles
from ..validation.batch_flow import Flows
from ..validation.margins import LimitList
from ..validation.steps import Added, Chunk, StepFlow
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
        self,
        net: pandapowerNet,
        profiles: Profiles | None,
        limits: Limits,
        element: str,
        drawn: complex,
        run_control: bool,
    ) -> None:
        """``drawn`` is the demand that each MW of the new ``element`` makes."""
        self._net, self._element, self._drawn = net, element, drawn
        self._limits = LimitList(net, limits)
        self._flow = StepFlow(net, profiles, run_control=run_control)
        self._allowed = self._limits.tolerance

    def capacities(self, buses: pd.Index) -> dict[int, dict[str, Any]]:
        """For each bus ``p_mw``, what binds, and the position of the ``step`` in which it does."""
        topology = read_topology(self._net)
        dark = {"p_mw": 0.0, "kind": "unsupplied", "element": "bus", "step": 0}
        rows = {x: dark | {"index": x, "already_broken": True} for x in buses}
        fed = buses[buses.isin(topology.supplied_buses)]
        steps, today = self._survey(len(fed))
        if today.excess.max() > 0:
            worst = int(today.excess.argmax())
            return rows | {x: self._row(0.0, today.cause[worst], worst, True) for x in fed}
        p_mw, cause, step = self._least(self._net.bus.index.get_indexer(fed), steps)
        return rows | {x: self._row(p_mw[n], cause[n], step[n], False) for n, x in enumerate(fed)}

    def _row(self, p_mw: float, cause: int, step: int, already: bool) -> dict[str, Any]:
        row = {"p_mw": p_mw, "step": step, "already_broken": already}
        if np.isinf(p_mw):
            return row | {"step": None}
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
        for chunk in self._flow.chunks():
            trials.append(self._judge(chunk))
            excess = limits.excess(chunk.flows)
            highest = np.maximum(highest, excess.max(axis=1))
            branches = slice(2 * len(self._net.bus), None)
            room = self._room(chunk.flows, limits.limit[branches])
            score = np.vstack([excess[: branches.start], -room])
            score = np.hstack([tightness, score]) if tightness.size else score
            at = np.broadcast_to(chunk.positions, (len(score), len(chunk.positions)))
            at = np.hstack([tightest, at]) if tightest.size else at
            kept = np.argsort(-score, axis=1)[:, :_STEPS_PER_LIMIT]
            tightness, tightest = (np.take_along_axis(x, kept, axis=1) for x in (score, at))
        # Limits hold strictly, but for those that are met only within their tolerance today.
        self._allowed = np.where(highest > -limits.tolerance, limits.tolerance, 0.0)
        steps = np.arange(self._flow.count)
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
        self, buses: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bisect in one step, try the result in all, and go on in the one that fails worst."""
        p_mw, cause = np.full(len(buses), np.inf), np.zeros(len(buses), int)
        step, left = np.full(len(buses), steps[0]), np.arange(len(buses))
        while len(left):
            p_mw[left], cause[left] = self._capacity(buses[left], step[left], p_mw[left])
            left = left[np.isfinite(p_mw[left]) & (p_mw[left] > 0) & (len(steps) > 1)]
            pairs = np.repeat(left, len(steps))
            trial = self._try(buses[pairs], np.tile(steps, len(left)), p_mw[pairs], retry=True)
            excess = trial.excess.reshape(len(left), len(steps))
            fails = excess.max(axis=1) > _NOISE_PU
            left = left[fails]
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
        found = _Trial(np.zeros(len(buses)), np.zeros(len(buses), int))
        for first in range(0, len(buses), self._flow.chunk):
            part = slice(first, first + self._flow.chunk)
            added = Added(self._element, buses[part], p_mw[part] * self._drawn)
            found.excess[part], found.cause[part] = self._judge(
                self._flow.solve(steps[part], added, retry)
            )
        return found

    def _judge(self, chunk: Chunk) -> _Trial:
        excess = self._limits.excess(chunk.flows) - self._allowed[:, None]
        trial = _Trial(excess.max(axis=0), excess.argmax(axis=0))
        position = self._net.controller.index.get_loc
        failures = {_HUNTS - position(index): hunts for index, hunts in chunk.hunting.items()}
        for cause, cases in (failures | {_DIVERGES: ~chunk.flows.converged}).items():
            trial.excess[cases], trial.cause[cases] = np.inf, cause
        return trial
