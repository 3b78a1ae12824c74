"""The search for the capacity of all buses at once: each bus is a case of the batch power flow."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..inputs.limits import Limits
from ..inputs.scope import State
from ..validation.batch_flow import Flows
from ..validation.carried_taps import carried
from ..validation.controllers import acting_controllers
from ..validation.margins import LimitList
from ..validation.step_bounds import StepBounds
from ..validation.steps import Added, Chunk, StepFlow
from ..validation.switched_net import Changes
from ..validation.topology import read_topology

# From the least on, the power grows by at most the first factor; under controllers by the second.
_LEAST_MW, _GROWTH, _MOST_MW = 1e-3, (100.0, 3.0), 1e5
_RELATIVE_PRECISION, _PRECISION_MW = 1e-4, 1e-7
# So many trials follow the secants. Any more halve the range.
_SECANTS = 10
# Beyond so many pairs of a bus and a step, the steps that leave each limit the least room go first.
_MOST_PAIRS, _STEPS_PER_LIMIT = 50_000, 2
# The same case, solved in another batch, may differ by this much.
_NOISE_PU = 1e-8


class _Cases(NamedTuple):
    """Each has the new element at a bus, in a step that starts from these taps."""

    buses: np.ndarray
    steps: np.ndarray
    taps: np.ndarray
    """(cases, taps)"""

    def at(self, chosen: Any) -> "_Cases":
        return _Cases(*(x[chosen] for x in self))


class Search:
    """The capacities in one stage: at one level, or over all steps."""

    def __init__(
        self,
        state: State,
        limits: Limits,
        element: str,
        drawn: complex,
        max_rise: float | None = None,
        **flow: bool,
    ) -> None:
        """``drawn`` is the demand that each MW of the new ``element`` makes."""
        self._net, self._element, self._drawn = state.net, element, drawn
        self._limits, self._max_rise = LimitList(state.net, limits, flow["unbalanced"]), max_rise
        self._flow = StepFlow(state.net, state.profiles, like=None, **flow)
        self._bounds, self._positions = StepBounds(self._flow), np.arange(self._flow.count)
        self._carries = bool(self._flow.moving) and self._flow.count > 1
        controllers = acting_controllers(state.net).index if flow["run_control"] else []
        self._causes = [
            *((*x, y) for x, y in zip(self._limits.names, self._limits.limit, strict=True)),
            *(("voltage_rise", "bus", x, max_rise) for x in state.net.bus.index if max_rise),
            *(("hunting", "controller", x, None) for x in controllers),
            ("not_converged", "net", None, None),
        ]
        self._controllers = {x: n - len(controllers) - 1 for n, x in enumerate(controllers)}
        self._allowed, self._broken = self._limits.tolerance, np.zeros(0, int)
        self._today = np.zeros((0, self._flow.count))
        """By how much each limit that is ``_broken`` is so without the new element."""
        self.broken_today: tuple[Any, ...] | None = None
        """The worst of them in the last search."""
        # pandapower gives all power at a bus the voltage dependence of the loads there. A real
        # inverter or charger has none, so the new element must fit either way.
        shares = state.net.load.filter(regex="^const_[zi]").astype(float).fillna(0.0)
        self._models = (
            [False, True] if shares.any(axis=None) and not self._flow.is_in_turn else [False]
        )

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
        steps, failure = self._survey(len(fed))
        if failure is not None:
            return {x: self._row(0.0, *failure) for x in fed}
        at = self._net.bus.index.get_indexer(fed)
        p_mw, cause, step = self._least(at, steps, known[fed].to_numpy(copy=True))
        lowered = np.flatnonzero(p_mw < known[fed])
        return {fed[n]: self._row(p_mw[n], cause[n], step[n]) for n in lowered}

    def _row(self, p_mw: float, cause: int, step: int) -> dict[str, Any]:
        named = zip(("kind", "element", "index", "limit"), self._causes[cause], strict=True)
        return {"p_mw": p_mw, "step": step, **dict(named)}

    def _chunks(self, added: Added | None, positions: np.ndarray) -> Iterator[_Cases]:
        """With the taps that the steps before leave, while the element is there."""
        bus, size = 0 if added is None else added.buses[0], self._flow.chunk
        if self._carries:
            for at, start, _ in carried(self._flow, added):
                yield _Cases(np.full(len(at), bus), at, start.T)
            return
        for at in (positions[n : n + size] for n in range(0, len(positions), size)):
            yield _Cases(np.full(len(at), bus), at, np.tile(self._flow.own_taps, (len(at), 1)))

    def _survey(self, buses: int) -> tuple[_Cases, tuple[int, int] | None]:
        """Solve all steps without the new element.

        Returns those to try first, and the cause and step if any has no solution to start from.
        """
        limits, chunks = self._limits, list(self._chunks(None, self._positions))
        steps = _Cases(*map(np.concatenate, zip(*chunks, strict=True)))
        highest = np.full(len(limits.names), -np.inf)
        today: dict[int, np.ndarray] = {}
        tightness, tightest = np.zeros(
            (2, len(limits.names) + len(limits.limit[limits.branches]), 0)
        )
        for cases in chunks:
            chunk = self._flow.solve(cases.steps, taps=cases.taps.T)
            for cause, fails in self._failures(chunk).items():
                if fails.any():
                    self.broken_today = self._causes[cause]
                    return steps, (cause, cases.steps[fails.argmax()])
            excess = limits.excess(limits.values(chunk.flows))
            highest = np.maximum(highest, excess.max(axis=1))
            for row in np.flatnonzero(excess.max(axis=1) > limits.tolerance).tolist():
                today.setdefault(row, np.zeros(self._flow.count))[cases.steps] = excess[row].clip(0)
            branches = limits.branches
            room = self._room(chunk.flows, limits.limit[branches])
            score = np.vstack([excess[: branches.start], -room, excess[branches.stop :]])
            at = np.hstack([tightest, np.broadcast_to(cases.steps, score.shape)])
            score = np.hstack([tightness, score])
            kept = np.argsort(-score, axis=1)[:, :_STEPS_PER_LIMIT]
            tightness, tightest = (np.take_along_axis(x, kept, axis=1) for x in (score, at))
        self._broken = np.array(list(today), int)
        self._today = np.reshape(list(today.values()), (-1, self._flow.count))
        worst = max(today, key=highest.__getitem__, default=None)
        self.broken_today = None if worst is None else self._causes[worst]
        # Limits hold strictly, but for those that are met only within their tolerance today.
        self._allowed = np.where(highest > -limits.tolerance, limits.tolerance, 0.0)
        if self._carries:  # The element changes where each step starts, but for the first.
            return steps.at([0]), None
        if len(steps.steps) * buses > _MOST_PAIRS:
            return steps.at(np.isin(steps.steps, tightest[np.isfinite(tightness)])), None
        return steps, None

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
        self, buses: np.ndarray, first: _Cases, p_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the power in one step, try it in all, and go on in the one that fails worst."""
        cases = first.at(np.zeros(len(buses), int))._replace(buses=buses)
        cause, count = np.zeros(len(buses), int), len(first.steps)
        failing, left = np.flatnonzero(np.isinf(p_mw)), np.arange(len(buses))
        while len(left):
            p_mw[failing], cause[failing] = self._capacity(cases.at(failing), p_mw[failing])
            left = left if len(self._positions) > 1 else np.setdiff1d(left, failing)
            left = left[np.isfinite(p_mw[left]) & (p_mw[left] > 0)]
            pairs = first.at(np.tile(np.arange(count), len(left)))
            pairs = pairs._replace(buses=buses[left].repeat(count))
            excess = self._worst(pairs, p_mw[left].repeat(count)).reshape(len(left), count)
            fails, worst = excess.max(axis=1) > _NOISE_PU, first.at(excess.argmax(axis=1))
            for n in np.flatnonzero(~fails) if count < len(self._positions) else ():
                if found := self._failing_step(buses[left[n]], p_mw[left[n]]):
                    fails[n], worst.steps[n], worst.taps[n] = True, found.steps, found.taps
            left = failing = left[fails]
            cases.steps[left], cases.taps[left] = worst.steps[fails], worst.taps[fails]
        return p_mw, cause, cases.steps

    def _failing_step(self, bus: int, p_mw: float) -> _Cases | None:
        """The worst of all. Only those are left out that a bound proves to hold."""
        added = Added(self._element, np.array([bus]), np.array([p_mw * self._drawn]))
        positions, most, found = self._positions, _NOISE_PU, None
        if self._max_rise is None:
            positions = self._bounds.in_doubt(positions, lambda x: self._over(x).max(axis=0), added)
        for is_constant in self._models if self._carries else [False]:
            for cases in self._chunks(added._replace(is_constant=is_constant), positions):
                excess = self._worst(cases, np.full(len(cases.steps), p_mw))
                if excess.max() > most:
                    most, found = excess.max(), cases.at(excess.argmax())
        return found

    def _capacity(self, cases: _Cases, fails_at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`runpp` is slow to fail, so it is asked only where nothing but convergence binds."""
        p_mw, cause = np.zeros(len(fails_at)), np.zeros(len(fails_at), int)
        for part in self._parts(len(p_mw)):
            p_mw[part], cause[part] = self._narrow(
                cases.at(part), p_mw[part], fails_at[part], False
            )
        again = np.isfinite(p_mw) & (cause == len(self._causes) - 1)
        if self._flow.is_batched and again.any():
            p_mw[again], cause[again] = self._narrow(
                cases.at(again), p_mw[again], fails_at[again], retry=True
            )
        return p_mw, cause

    def _parts(self, count: int) -> Iterator[slice]:
        return (slice(n, n + self._flow.chunk) for n in range(0, count, self._flow.chunk))

    def _narrow(
        self, cases: _Cases, low: np.ndarray, high: np.ndarray, retry: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that holds, just below the first that fails, and the cause of that failure.

        The next trial is where the first limit would bind, on the secants through the last two.
        Taps make limits jump, so under controllers the range is halved instead.
        """
        low, high, cause = low.copy(), high.copy(), np.full(len(low), len(self._causes) - 1)
        left, p_mw = np.arange(len(low)), np.where(np.isinf(high), _LEAST_MW, high).clip(min=low)
        was_mw, was, trials = low.copy(), np.full((len(self._causes), len(low)), np.nan), 0
        growth = _GROWTH[bool(self._controllers)]
        while len(left):
            excess, tried = self._excess(cases.at(left), p_mw[left], retry), p_mw[left]
            fails, trials = excess.max(axis=0) > 0, trials + 1
            high[left[fails]], cause[left[fails]] = tried[fails], excess[:, fails].argmax(axis=0)
            low[left[~fails]] = tried[~fails]
            with np.errstate(all="ignore"):
                slope = (excess - was[:, left]) / (tried - was_mw[left])
                binds = np.where(slope > 0, tried - excess / slope, np.inf)
            aim = np.fmin.reduce(binds) * (1 + np.where(fails, -0.4, 0.4) * _RELATIVE_PRECISION)
            was_mw[left], was[:, left] = tried, excess
            p_mw = np.where(np.isinf(high), low * growth, (low + high) / 2)
            most = np.where(np.isinf(high), p_mw, high)[left]
            is_aimed = (low[left] < aim) & (aim < most) & (trials < _SECANTS)
            p_mw[left] = np.where(is_aimed & (not self._controllers), aim, p_mw[left])
            is_open = high - low > _RELATIVE_PRECISION * low + _PRECISION_MW
            left = np.flatnonzero(is_open & (low < _MOST_MW))
        return np.where(low < _MOST_MW, low, np.inf), cause

    def _worst(self, cases: _Cases, p_mw: np.ndarray) -> np.ndarray:
        parts = (self._excess(cases.at(x), p_mw[x], True) for x in self._parts(len(p_mw)))
        return np.concatenate([p_mw[:0], *(x.max(axis=0) for x in parts)])

    def _over(self, flows: Flows) -> np.ndarray:
        return self._limits.excess(self._limits.values(flows)) - self._allowed[:, None]

    def _excess(self, cases: _Cases, p_mw: np.ndarray, retry: bool) -> np.ndarray:
        """(causes, cases). A case fails if any is over 0. What is broken must get no worse."""
        found = np.full((len(self._causes), len(p_mw)), -np.inf)
        for is_constant in self._models:
            added = Added(self._element, cases.buses, p_mw * self._drawn, is_constant)
            chunk = self._flow.solve(cases.steps, added, retry, cases.taps.T)
            over = self._over(chunk.flows)
            over[self._broken] -= self._today[:, cases.steps]
            if self._max_rise is not None:
                flows, before = chunk.flows, self._flow.solve(cases.steps, taps=cases.taps.T).flows
                change = np.fmax(
                    abs(flows.vm_pu - before.vm_pu), abs(flows.vm_high_pu - before.vm_high_pu)
                )
                over = np.vstack([over, change - self._max_rise])
            found[: len(over)] = np.fmax(found[: len(over)], over)
            for cause, fails in self._failures(chunk).items():
                found[cause, fails] = np.inf
        return found

    def _failures(self, chunk: Chunk) -> dict[int, np.ndarray]:
        """By cause, counted from the end."""
        hunting = {self._controllers[index]: x for index, x in chunk.hunting.items()}
        return hunting | {-1: ~chunk.flows.converged}
