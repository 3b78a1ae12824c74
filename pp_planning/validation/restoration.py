"""The search for a switching that restores supply within limits."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from .batch_control import BatchControl
from .batch_flow import BatchFlow, CannotBatch, Flows
from .controllers import TAP_CONTROLLERS, acting_controllers, controlled
from .isolation import Isolation
from .margins import LimitList
from .power_flow import all_loadings
from .screen import VOLTAGE_SCALE_PU, Bands, Screen
from .switched_net import Changes, changes, solve_net, switched_net
from .switchings import Forests, Switching, Switchings
from .topology import Element, powered_elements
from .wiring import Wiring

# Up to this many operations, every switching is tried. Of each longer kind there can be millions.
EXHAUSTIVE_UP_TO = 3
_MOST_LONG_SWITCHINGS = 5000
# So few power flows take less time than screening them.
_FEW = 3
# States times vertices in one set of arrays, which then stay in the processor's cache.
_CHUNK_CELLS = 15_000
# The first pass of the screen misses the losses. After three, its bounds hardly narrow any more.
_PASSES = 1, 3
# A longer switching that fails too is shown only if it comes this much nearer to the limits.
_WORTH_MORE_OPERATIONS = 0.01


class Tightest(NamedTuple):
    """The limit that is broken most, or else nearest."""

    kind: str
    element: Element | None = None
    value: float = np.nan
    limit: float = np.nan
    excess: float = np.inf
    """As a share of the limit, less its tolerance. Above 0, the limit is broken."""


@dataclass(frozen=True)
class Outcome:
    """A switching with its power flow."""

    switching: Switching
    tightest: Tightest
    min_vm_pu: float = np.nan
    max_vm_pu: float = np.nan
    max_loading_percent: float = np.nan
    proved: bool = True
    """False if it fails, and not every switching was tried."""

    @property
    def is_valid(self) -> bool:
        return self.tightest.excess <= 0


class Judge:
    """Holds the results of a net's power flows against its limits."""

    def __init__(self, net: pandapowerNet, limits: Limits) -> None:
        self._limits, count = LimitList(net, limits), len(net.bus)
        limit, tolerance = (
            np.split(x, [count, 2 * count]) for x in (self._limits.limit, self._limits.tolerance)
        )
        self.bands = Bands(
            limit[0] - tolerance[0], limit[1] + tolerance[1], limit[2] + 100 * tolerance[2]
        )
        self._is_held = net.bus.index.isin([*net.ext_grid.bus, *net.gen.bus])

    def of_net(self, switching: Switching, net: pandapowerNet) -> Outcome:
        """The net has been through `solve_net`."""
        if not net.converged:
            return Outcome(switching, Tightest("not_converged"))
        loading = all_loadings(net)
        return self.of_results(switching, net.res_bus.vm_pu[net.bus.index].to_numpy(float), loading)

    def of_results(self, switching: Switching, vm_pu: np.ndarray, loading: np.ndarray) -> Outcome:
        low, high, most = self.bands
        loading = np.where(np.isfinite(most), loading, np.nan)
        off = np.array([low - vm_pu, vm_pu - high]) / VOLTAGE_SCALE_PU
        # A voltage that is held at its limit is not what limits the switching.
        off[(off <= 0) & self._is_held] = np.nan
        excess = np.fmax(np.r_[off.ravel(), loading / most - 1], -np.inf)
        kind, name, index = self._limits.names[n := int(excess.argmax())]
        value, limit = np.r_[vm_pu, vm_pu, loading][n], self._limits.limit[n]
        tightest = Tightest(kind, (name, int(index)), value, limit, excess[n])
        return Outcome(
            switching,
            tightest if np.isfinite(excess[n]) else Tightest("", excess=-np.inf),
            np.fmin.reduce(vm_pu),
            np.fmax.reduce(vm_pu),
            np.fmax.reduce(loading, initial=np.nan),
        )


class Operation:
    """One plain net, ready for the power flows of any number of outages."""

    def __init__(
        self,
        net: pandapowerNet,
        wiring: Wiring,
        limits: Limits,
        run_control: bool = False,
        like: "Operation | None" = None,
    ) -> None:
        """``like`` is the same equipment at another demand, whose tap table serves here too."""
        self.net, self.wiring, self.judge = net, wiring, Judge(net, limits)
        self.controllers = list(acting_controllers(net).object) if run_control else []
        self.load_mw = np.zeros(wiring.root + 1)
        """By vertex."""
        self.load_mw[: len(net.bus)] = bus_load_mw(net)
        self.is_powered = np.zeros(wiring.root + 1, bool)
        """By vertex: whether anything draws or gives power there before the fault."""
        for (name, index), _ in powered_elements(net, set(wiring.buses)):
            self.is_powered[wiring.vertex[net[name].bus.at[index]]] = True
        self.is_powered &= wiring.supplied
        self.served: set[int] = set()
        """The links of the last valid switching of several operations."""
        self.flow: BatchFlow | None = None
        self._control: BatchControl | None = None
        with suppress(CannotBatch):
            flow = BatchFlow(net)
            table = like._control.table if like and like._control else None
            self._control = BatchControl(net, flow, {}, True, table) if self.controllers else None
            self.flow = flow

    @cached_property
    def screen(self) -> Screen | None:
        """None where its equations do not hold."""
        shares_stars = (self.wiring.shared_stars != np.arange(self.wiring.root + 1)).any()
        only_taps_move = all(type(x) in TAP_CONTROLLERS for x in self.controllers)
        if self.flow is None or shares_stars or not only_taps_move:
            return None
        moving = {(x.element, index) for x in self.controllers for index in controlled(x)}
        return Screen(self.net, self.wiring, self.flow, self.judge.bands, moving)

    def solve(self, switching: Switching, made: Changes) -> Outcome:
        if self.flow is None:
            return self.solve_in_pandapower(switching, made)
        if (flows := self._batch(self.flow, made)) is None or not flows.converged[0]:
            return Outcome(switching, Tightest("not_converged"))
        return self.judge.of_results(switching, flows.vm_pu[:, 0], flows.loading_percent[:, 0])

    def _batch(self, flow: BatchFlow, made: Changes) -> Flows | None:
        state = flow.switched(**made._asdict())
        if self._control is None:
            return state.solve()
        flow.as_it_stands = state  # That is the state in which the controllers act.
        with suppress(CannotBatch):
            flows, hunting = self._control.solve(
                flow.injections, lambda name, column: self.net[name][[column]].to_numpy(float)
            )
            return None if hunting else flows
        return None

    def solve_in_pandapower(self, switching: Switching, made: Changes) -> Outcome:
        solve_net(net := switched_net(self.net, made), bool(self.controllers))
        return self.judge.of_net(switching, net)


def load_mw(net: pandapowerNet, element: str = "load") -> pd.Series:
    """What each load, asymmetric load or motor draws."""
    table = net[element]
    p_mw = table.filter(regex="^p(_[abc])?_mw$").sum(axis=1)
    if element == "motor":
        p_mw = table.pn_mech_mw * table.loading_percent / table.efficiency_percent
    return (p_mw * table.scaling * table.in_service).astype(float).clip(lower=0)


def bus_load_mw(net: pandapowerNet) -> np.ndarray:
    total = np.zeros(len(net.bus))
    for element in (x for x in ("load", "asymmetric_load", "motor") if len(net[x])):
        np.add.at(total, net.bus.index.get_indexer(net[element].bus), load_mw(net, element))
    return total


class Restoration:
    """The ways back from one isolation."""

    def __init__(self, operation: Operation, isolation: Isolation) -> None:
        self.operation, self.isolation = operation, isolation
        self.wiring = wiring = operation.wiring
        self._chunk = max(_CHUNK_CELLS // wiring.root, 1)
        needed = operation.is_powered.copy()
        needed[[wiring.vertex[bus] for bus in isolation.dark]] = False
        self.switchings = Switchings(wiring, isolation.usable, needed)
        self.dead = [("bus", bus) for bus in sorted(isolation.section)]
        self.dead += [x for x in isolation.dead if x[0] != "switch"]

    def steps(self, switching: Switching) -> tuple[list[Element], list[Element]]:
        """What to open, and what to close."""
        links = [self.wiring.links[n] for n in switching]
        to_open = [x.element for x in links if x.is_closed]
        return to_open, [x.element for x in links if not x.is_closed]

    def supplied(self, switching: Switching) -> np.ndarray:
        return self.wiring.reached(self.switchings.state(switching))

    def in_full(self, most: int, thorough: bool = True) -> Outcome:
        """A valid switching of the fewest operations, or else the one that comes nearest."""
        best, proved = None, self._knows_all_operations and thorough
        for length in range(most + 1):
            found: Iterable[Switching] = self.switchings.of_length(length, thorough)
            if length > EXHAUSTIVE_UP_TO:
                found = list(islice(found, _MOST_LONG_SWITCHINGS))
                proved &= len(found) < _MOST_LONG_SWITCHINGS
            # Faults along one feeder mostly have one cure, so what has served before comes first.
            served = self.operation.served
            found = sorted(found, key=lambda x: sum(link not in served for link in x))
            tried = [x for x in found[:_FEW] if x and served.issuperset(x)] * (len(found) > _FEW)
            if (outcome := self._best(tried)) is None or not outcome.is_valid:
                outcome = self._best(found)
            if outcome is None:
                continue
            if outcome.is_valid:
                self.operation.served = set(outcome.switching) if length > 1 else served
                return outcome
            if not best or outcome.tightest.excess < best.tightest.excess - _WORTH_MORE_OPERATIONS:
                best = outcome
        if best is None:
            ties = self.switchings.closings(self.operation.load_mw)
            too_few = Tightest("switchings", None, len(ties), most)
            best = replace(self._solve(ties[:most]), tightest=too_few)
        return replace(best, proved=proved)

    def in_part(self, most: int) -> Switching:
        """Where not all can be restored: feed the most load that holds, one tie after the other."""
        done: Switching = ()
        while True:
            before = self.supplied(done) @ self.operation.load_mw
            options = list(self.switchings.extensions(done, most))
            fed = {x: self.supplied(x) @ self.operation.load_mw for x in options}
            options = [x for x in options if fed[x] > before]
            excess = self._bounds(options, _PASSES[-1])
            hopeful = sorted(compress(options, excess <= 0), key=lambda x: (-fed[x], len(x)))
            if (better := next((x for x in hopeful if self._solve(x).is_valid), None)) is None:
                return done
            done = better

    @property
    def _knows_all_operations(self) -> bool:
        """Three-winding transformers are not switched, nor newly put side by side."""
        net = self.operation.net
        return net.trafo3w.in_service.sum() < 2 and not (net.switch.et == "t3").any()

    def _best(self, switchings: list[Switching]) -> Outcome | None:
        """A valid one, or else the least bad of those solved. None if none is radial."""
        outcomes = []
        if len(switchings) <= _FEW:
            switchings = [x for x in switchings if self._is_radial(x)]
            outcomes = [self._solve(x) for x in switchings]
        else:
            for switching in self._most_promising(switchings):
                outcomes.append(self._solve(switching))
                if outcomes[-1].is_valid:
                    break
        return min(outcomes, key=lambda x: x.tightest.excess, default=None)

    def _is_radial(self, switching: Switching) -> bool:
        has_cycle = self.wiring.tree(self.switchings.state(switching)).chords
        return not has_cycle or bool(Forests(self.switchings, [switching]).is_radial[0])

    def _most_promising(self, switchings: list[Switching]) -> Iterator[Switching]:
        """The best of each chunk by a rough bound, then all that a close bound cannot rule out.

        If the rough bound rules all out, the nearest is given, to show what fails.
        """
        left, nearest = [], []
        for start in range(0, len(switchings), self._chunk):
            chunk = switchings[start : start + self._chunk]
            rough = self._bounds(chunk, _PASSES[0])
            nearest.append((rough.min(), chunk[rough.argmin()]))
            hopeful = [chunk[n] for n in rough.argsort(kind="stable") if rough[n] <= 0]
            yield from hopeful[:1]
            left += hopeful[1:]
        if 0 < min(nearest)[0] < np.inf:
            yield min(nearest)[1]
        close = self._bounds(left, _PASSES[1]) if len(left) > _FEW else np.zeros(len(left))
        yield from (left[n] for n in close.argsort(kind="stable") if close[n] <= 0)

    def _bounds(self, switchings: Sequence[Switching], passes: int) -> np.ndarray:
        """The least excess that each can have. Infinite if it is not radial."""
        bounds, step = [np.zeros(0)], self._chunk
        for start in range(0, len(switchings), step):
            forests = Forests(self.switchings, switchings[start : start + step])
            screen = self.operation.screen if forests.is_radial.any() else None
            excess = screen.excess(forests, *self._hanging_and_share, passes) if screen else 0.0
            bounds.append(np.where(forests.is_radial, excess, np.inf))
        return np.concatenate(bounds)

    @cached_property
    def _hanging_and_share(self) -> tuple[np.ndarray, np.ndarray]:
        """By link: the ends at which it stays attached while open, and its share that runs."""
        made, links = self._changes(()), self.wiring.links
        opened, out = set(made.opened), set(made.out)
        hanging, share = np.zeros((len(links), 2), bool), np.ones(len(links))
        for n, link in enumerate(links):
            if link.element not in out and any(end.switches for end in link.ends):
                hanging[n] = [
                    not end.switches
                    if self.switchings.closed[n]
                    else end.is_attached and opened.isdisjoint(end.switches)
                    for end in link.ends
                ]
            if link.element == self.isolation.one_circuit:
                share[n] -= 1 / link.circuits
        return hanging, share

    def _changes(self, switching: Switching) -> Changes:
        cut = self.isolation
        return changes(
            self.wiring, self.dead, cut.switches, *self.steps(switching), cut.one_circuit
        )

    def _solve(self, switching: Switching) -> Outcome:
        operation, made = self.operation, self._changes(switching)
        outcome = operation.solve(switching, made)
        # Newton's method may converge where the batch's iteration does not.
        is_unsolved = outcome.tightest.kind == "not_converged" and operation.flow
        if is_unsolved and self._bounds([switching], _PASSES[-1])[0] <= 0:
            return operation.solve_in_pandapower(switching, made)
        return outcome
