"""The search for a switching that restores supply within limits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from ..inputs.profiles import Profiles, step_labels
from ..inputs.security import CONSUMERS
from .controllers import TAP_CONTROLLERS, acting_controllers, controlled
from .isolation import Isolation
from .margins import LimitList
from .ratings import scaled_power, step_values
from .screen import VOLTAGE_SCALE_PU, Bands, Screen
from .steps import StepFlow
from .switched_net import Changes, changes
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
_IN_PERCENT, _LOWER_LIMITS = (
    ("overload", "unbalance"),
    ("undervoltage", "below_min_p", "below_min_q"),
)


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

    def __init__(self, net: pandapowerNet, limits: Limits, unbalanced: bool = False) -> None:
        self.limits = listing = LimitList(net, limits, unbalanced)
        self._buses = count = len(net.bus)
        kinds = np.array([kind for kind, *_ in listing.names])
        is_voltage, is_percent = np.char.endswith(kinds, "voltage"), np.isin(kinds, _IN_PERCENT)
        self._sign = np.where(np.isin(kinds, _LOWER_LIMITS), -1.0, 1.0)
        self._edge = listing.limit + self._sign * listing.tolerance * np.where(is_percent, 100, 1)
        self._scale = np.where(is_voltage, VOLTAGE_SCALE_PU, np.maximum(abs(self._edge), 1.0))
        self.bands = Bands(*np.split(self._edge[: listing.branches.stop], [count, 2 * count]))
        # What no switching changes is not what limits it, for as long as it holds.
        self._is_given = np.arange(len(kinds)) >= listing.branches.stop + len(
            listing.ratings.switches
        )
        self._is_given[: 2 * count] = np.tile(
            net.bus.index.isin([*net.ext_grid.bus, *net.gen.bus]), 2
        )

    def excess(self, values: np.ndarray) -> np.ndarray:
        """(limits, cases), as in `Tightest`."""
        with np.errstate(invalid="ignore"):
            excess = (values - self._edge[:, None]) * (self._sign / self._scale)[:, None]
        return np.where(self._is_given[:, None] & (excess <= 0), -np.inf, np.fmax(excess, -np.inf))

    def of_net(self, switching: Switching, net: pandapowerNet) -> Outcome:
        """The net has been through `solve_net`."""
        if not net.converged:
            return Outcome(switching, Tightest("not_converged"))
        return self.of_values(switching, self.limits.values_of(net))

    def of_values(self, switching: Switching, values: np.ndarray) -> Outcome:
        """Over all cases of `LimitList.values`."""
        excess, limits = self.excess(values), self.limits
        n, case = np.unravel_index(excess.argmax(), excess.shape)
        kind, name, index = limits.names[n]
        tightest = Tightest(
            kind, (name, int(index)), values[n, case], limits.limit[n], excess[n, case]
        )
        loading = values[limits.branches][np.isfinite(limits.limit[limits.branches])]
        return Outcome(
            switching,
            tightest if np.isfinite(tightest.excess) else Tightest("", excess=-np.inf),
            np.fmin.reduce(values[: self._buses], None),
            np.fmax.reduce(values[self._buses : 2 * self._buses], None),
            np.fmax.reduce(loading, None, initial=np.nan),
        )


class Operation:
    """One plain net, ready for the power flows of any number of outages."""

    def __init__(
        self,
        net: pandapowerNet,
        wiring: Wiring,
        limits: Limits,
        run_control: bool = False,
        like: StepFlow | None = None,
        unbalanced: bool = False,
    ) -> None:
        """``like`` is the same equipment at another demand, whose tap table serves here too."""
        self.net, self.wiring, self.judge = net, wiring, Judge(net, limits, unbalanced)
        self.controllers = list(acting_controllers(net).object) if run_control else []
        self.load_mw = np.zeros(wiring.root + 1)
        """By vertex."""
        self.load_mw[: len(net.bus)] = bus_load_mw(net)
        self.is_powered = powered_vertices(net, wiring)
        self.served: set[int] = set()
        """The links of the last valid switching of several operations."""
        self.steps: StepFlow = StepFlow(
            net, run_control=run_control, unbalanced=unbalanced, like=like
        )

    @cached_property
    def screen(self) -> Screen | None:
        """None where its equations do not hold."""
        shares_stars = (self.wiring.shared_stars != np.arange(self.wiring.root + 1)).any()
        only_taps_move = all(type(x) in TAP_CONTROLLERS for x in self.controllers)
        if (flow := self.steps.batch) is None or shares_stars or not only_taps_move:
            return None
        moving = {(x.element, index) for x in self.controllers for index in controlled(x)}
        return Screen(flow.net, self.wiring, flow, self.judge.bands, moving)

    def solve(self, switching: Switching, made: Changes, retry: bool = False) -> Outcome:
        """With ``retry``, `runpp` has a go where the batch does not converge."""
        self.steps.switch(made)
        chunk = self.steps.solve(np.zeros(1, int), retry=retry)
        if chunk.hunting or not chunk.flows.converged[0]:
            return Outcome(switching, Tightest("not_converged"))
        return self.judge.of_values(switching, self.judge.limits.values(chunk.flows))


def powered_vertices(net: pandapowerNet, wiring: Wiring) -> np.ndarray:
    """By vertex: whether anything draws or gives power there before the fault."""
    is_powered = np.zeros(wiring.root + 1, bool)
    for (name, index), _ in powered_elements(net, set(wiring.buses)):
        is_powered[wiring.vertex[net[name].bus.at[index]]] = True
    return is_powered & wiring.supplied


def load_mw(net: pandapowerNet, element: str = "load") -> pd.Series:
    """What each of one kind of `CONSUMERS` draws."""
    table = net[element]
    p_mw = table.filter(regex="^p(_[abc]|s|z)?_mw$").sum(axis=1)
    if element == "motor":
        p_mw = table.pn_mech_mw * table.loading_percent / table.efficiency_percent
    return (p_mw * table.get("scaling", 1.0) * table.in_service).astype(float).clip(lower=0)


def bus_load_mw(
    net: pandapowerNet, profiles: Profiles | None = None, elements: Sequence[str] = CONSUMERS
) -> np.ndarray:
    """By bus, or with ``profiles`` by bus and step."""
    total = np.zeros((len(net.bus), len(step_labels(profiles)) if profiles else 1))
    for element in (x for x in elements if len(net[x])):
        p_mw = load_mw(net, element).to_numpy()[:, None]
        if profiles and any(x == element for x, _ in profiles):
            power = scaled_power(step_values(net, profiles, slice(None)), element).real
            p_mw = power.clip(0) * net[element].in_service.to_numpy(bool)[:, None]
        np.add.at(total, net.bus.index.get_indexer(net[element].bus), p_mw)
    return total if profiles else total[:, 0]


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
        most *= self.switchings.has_dark or not self.isolation.is_in_mesh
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
        """In a meshed net, whether it makes no further ring."""
        if self.wiring.is_meshed:
            state = self.switchings.state
            return not (switching and self.wiring.on_rings(state(switching))[list(switching)].any())
        above, chords = self.wiring.tree(self.switchings.state(switching))
        # Two links between the same vertices make no loop.
        pairs = self.wiring.ends[list(chords)].tolist()
        has_cycle = any(above[a][0] != b and above[b][0] != a for a, b in pairs)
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
        if self.wiring.is_meshed:
            return np.array([0.0 if self._is_radial(x) else np.inf for x in switchings])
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
        made, links = self.changes(()), self.wiring.links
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

    def changes(self, switching: Switching) -> Changes:
        cut = self.isolation
        return changes(
            self.wiring, self.dead, cut.switches, *self.steps(switching), cut.one_circuit
        )

    def _solve(self, switching: Switching) -> Outcome:
        operation, made = self.operation, self.changes(switching)
        outcome = operation.solve(switching, made)
        # Newton's method may converge where the batch's iteration does not.
        is_unsolved = outcome.tightest.kind == "not_converged" and operation.steps.is_batched
        if is_unsolved and self._bounds([switching], _PASSES[-1])[0] <= 0:
            return operation.solve(switching, made, retry=True)
        return outcome
