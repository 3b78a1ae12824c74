"""Many power flows of one circuit in OpenDSS, which is edited between them."""

import weakref
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..inputs.phasing import ALL
from ..inputs.phasing import live as live_of
from .engine import borrow, give_back
from .parts import Element, End, Part
from .script import ADDED, Script, making, opening, start
from .supply import supply

_A = np.exp(2j * np.pi / 3)
_TO_SEQUENCES = np.array([[1, _A, _A**2], [1, _A**2, _A]]).T
# What holds a dead conductor at a voltage, where nothing else does.
_LEAKAGE_OHM = 1e6
_UNRATED = np.zeros((0, 4))


class Result(NamedTuple):
    voltage: np.ndarray
    """Complex, (buses, 3), in pu to earth. NaN without supply, but 0 where a load lacks it."""
    loading: np.ndarray
    """(rated, 3), in percent."""
    source_mva: complex
    losses_mw: float

    @property
    def unbalance(self) -> np.ndarray:
        """(buses,): the negative sequence in percent of the positive. NaN on a lateral."""
        positive, negative = abs(self.voltage @ _TO_SEQUENCES).T
        return 100 * negative / np.where(abs(self.voltage).min(axis=1) > 0, positive, np.nan)


class Circuit:
    def __init__(self, script: Script, rated: Sequence[Element]) -> None:
        """A `Result` has the net's buses in their order, and the loadings of ``rated``.

        What a plan adds to a line counts for that line.
        """
        self.script, self._dss = script, borrow()
        weakref.finalize(self, give_back, self._dss)
        self._bus = {bus: n for n, bus in enumerate(script.shared.kv)}
        self._slot = {owner: n for n, owner in enumerate(rated)}
        self._slot |= {(x, i): n for (y, i), n in self._slot.items() if y == "line" for x in ADDED}
        self._rated = len(rated)
        self._rated_conductors = cache(partial(_rated_conductors, self._slot))
        self._nodes = {
            f"{name}.{n}": ((bus, phase), 3 * self._bus[bus] + n - 1)
            for bus, name in script.shared.bus_names.items()
            for n, phase in enumerate(ALL, 1)
        }
        self._base = np.array(list(script.shared.kv.values()))[:, None] * 1e3 / 3**0.5
        self._made: dict[str, Part] = {}
        self._layout: _Layout | None = None
        self._given: dict[str, Part] = {}
        self.parts: dict[str, Part] = {}
        """Those that have supply."""
        self.controlled: list[Part] = []
        self.supplied: set[int] = set()
        self.live: set[tuple[int, str]] = set()

    def update(self, parts: Iterable[Part]) -> None:
        """Make it these parts. Only what differs from the last ones is edited."""
        given = {x.name: x for x in parts if x.is_on}
        changed = [x for name, x in given.items() if self._given.get(name) is not x]
        pairs = [(x, self._given.get(x.name)) for x in changed]
        is_same = len(given) == len(self._given) and all(
            old and (x.ends, x.opened) == (old.ends, old.opened) for x, old in pairs
        )
        self._given, commands = given, list[str]()
        if is_same:
            changed = [x for x in changed if x.name in self.parts]
            self.parts |= {x.name: x for x in changed}
        else:
            commands, changed = self._rewire()
        commands += [y for x in changed for y in self._edits(x)]
        self.controlled = (
            [x for x in self.parts.values() if x.state] if changed else self.controlled
        )
        if not is_same:
            commands += self._bases()
        if commands:
            self._dss.Commands("\n".join(commands))
        if self._layout and not self._layout.rate(changed):
            self._layout = None

    def _rewire(self) -> tuple[list[str], list[Part]]:
        """Leave out what has no supply, for which OpenDSS may find no solution."""
        self.live, self.supplied = supply(self._given.values())
        owners = {
            x.owner for x in self._given.values() if any(y[0] in self.supplied for y in x.ends)
        }
        parts = {name: x for name, x in self._given.items() if x.owner in owners}
        touched = {(bus, y) for x in parts.values() for bus, own in x.ends for y in own if y in ALL}
        for bus, phase in sorted(touched - self.live):
            name = self.script.shared.name("Reactor", ("bus", bus), None, phase)
            wiring = f"phases=1 bus1={self.script.shared.at((bus, phase))}"
            parts[name] = Part(name, ("bus", bus), wiring, f"r={_LEAKAGE_OHM} x=0")
        commands = [] if self._made else start("net", self.script.f_hz, list(parts.values()))
        for name in self.parts.keys() - parts.keys():
            self._made[name] = self._made[name]._replace(is_on=False)
            commands.append(f"Disable {name}")
        self.parts, self._layout = parts, None
        self.controlled = [x for x in parts.values() if x.state]
        return commands, [x for name, x in parts.items() if self._made.get(name) is not x]

    def _bases(self) -> list[str]:
        """Without its base, a node at next to no voltage would never count as settled."""
        shared, ends = self.script.shared, (y for x in self.parts.values() for y in x.ends)
        buses = {bus for bus, own in ends if own.strip("abce")}
        buses.update(x.owner[1] for x in self.parts.values() if x.owner[0] == "bus")
        own = [f"SetkVBase bus={shared.bus_names[x]} kVLL={shared.kv[x]:.12g}" for x in buses]
        return ["MakeBusList", *own] if own else []

    def _edits(self, part: Part) -> list[str]:
        old, self._made[part.name] = self._made.get(part.name), part
        if old is None:
            return [making(part), *opening(part)]
        found = [f"Enable {part.name}"] * (not old.is_on)
        if (part.wiring, part.data) != (old.wiring, old.data):
            found.append(
                f"Edit {part.name} {part.wiring * (part.wiring != old.wiring)} {part.data}"
            )
        if part.opened != old.opened:
            found += [*(f"Close {part.name} {n} 0" for n, _ in old.opened), *opening(part)]
        return found

    def set_powers(self, parts: Sequence[Part], kw: Sequence[float], kvar: Sequence[float]) -> None:
        """Of loads and generators. They stay until they are set again."""
        of_kind = {"L": self._dss.Loads, "G": self._dss.Generators}
        for part, p, q in zip(parts, kw, kvar, strict=True):
            (active := of_kind[part.name[0]]).Name(part.name.partition(".")[2])
            active.kW(p)
            active.kvar(q)

    def solve(self, states: Sequence[float] | None = None) -> Result | None:
        """From these states of `controlled`, or else from their own. None if nothing settles."""
        dss = self._dss
        if not self.parts:
            nothing = np.full((len(self._bus), 3), np.nan + 0j)
            return Result(nothing, np.zeros((self._rated, 3)), 0j, 0.0)
        own = [x.state.value for x in self.controlled if x.state] if states is None else states
        if not (self._has_solved(own) or self._has_solved(own)):
            return None
        layout = self._layout = self._layout or _Layout(self)
        voltage = np.full(self._base.shape[0] * 3, np.nan + 0j)
        voltage[layout.lacking] = 0
        voltage[layout.places] = dss.Circuit.AllBusVolts().view(complex)[layout.nodes]
        percent = abs(dss.PDElements.AllCurrents().view(complex)) if len(layout.at) else np.zeros(0)
        loading = np.zeros((self._rated + 1) * 3)
        np.maximum.at(loading, layout.slots, percent[layout.at] * layout.per_amp)
        return Result(
            voltage.reshape(-1, 3) / self._base,
            loading.reshape(-1, 3)[:-1],
            -complex(*dss.Circuit.TotalPower()) / 1e3,
            dss.Circuit.Losses()[0] / 1e6,
        )

    def _has_solved(self, states: Sequence[float]) -> bool:
        """It starts from the last solution, and after a failure from none."""
        from dss import DSSException

        dss = self._dss
        for part, value in zip(self.controlled, states, strict=True):
            self._set_state(part, value)
        with suppress(DSSException):  # Its controls go on moving, or its matrix is singular.
            dss.Solution.SolveSnap()
            if dss.Solution.Converged() and np.isfinite(dss.Circuit.TotalPower()[0]):
                return True
        dss.Commands("Reset Controls")
        dss.CtrlQueue.ClearQueue()
        dss.YMatrix.SystemYChanged(True)
        dss.YMatrix.SolutionInitialized(False)
        return False

    def _set_state(self, part: Part, value: float) -> None:
        assert part.state is not None
        if abs(self._state(part) - value) < 1e-9:
            return
        if part.state.winding:
            self._dss.Transformers.Tap(part.state.at_zero + part.state.step * value)
        else:
            steps = self._dss.Capacitors
            steps.Close() if value else steps.Open()
            steps.States([int(n < value) for n in range(steps.NumSteps())])
            self._dss.Commands(f"{'Close' if value else 'Open'} {part.name} 1 0")

    def _state(self, part: Part) -> float:
        """It leaves the part active."""
        assert part.state is not None
        name = part.name.partition(".")[2]
        if not part.state.winding:
            self._dss.Capacitors.Name(name)
            return float(
                sum(self._dss.Capacitors.States()) * (not self._dss.CktElement.IsOpen(1, 1))
            )
        self._dss.Transformers.Name(name)
        self._dss.Transformers.Wdg(part.state.winding)
        return round((self._dss.Transformers.Tap() - part.state.at_zero) / part.state.step, 7)

    def states(self) -> list[float]:
        """Where the last power flow has left `controlled`."""
        return [self._state(x) for x in self.controlled]

    def source_mva(self, owner: Element) -> complex:
        for x in (x for x in self.parts.values() if x.owner == owner):
            self._dss.Circuit.SetActiveElement(x.name)
            return -complex(*self._dss.CktElement.TotalPowers()[:2]) / 1e3
        return complex(np.nan, np.nan)


class _Layout:
    """Where OpenDSS's arrays have each voltage and each rated current."""

    def __init__(self, circuit: Circuit) -> None:
        dss, self._rated = circuit._dss, circuit._rated_conductors
        known = (circuit._nodes.get(x) for x in dss.Circuit.AllNodeNames())
        live = [(n, x[1]) for n, x in enumerate(known) if x and x[0] in circuit.live]
        self.nodes, self.places = np.array(live, int).reshape(-1, 2).T
        needed = (x.ends[0] for x in circuit.parts.values() if x.power)
        self.lacking = [
            3 * circuit._bus[x] + ALL.index(y) for x, own in needed for y in live_of(own)
        ]
        names, sizes = dss.PDElements.AllNames(), dss.PDElements.AllNumConductors()
        counts = sizes * dss.PDElements.AllNumTerminals()
        parts = map(circuit.parts.get, names)
        rows = [self._rated(x.ends, x.ratings) if x else _UNRATED for x in parts]
        lengths = [*map(len, rows)]
        starts = np.cumsum([0, *lengths]).tolist()
        self._spans = dict(zip(names, map(slice, starts, starts[1:]), strict=False))
        end, conductor, slots, self.per_amp = np.concatenate([_UNRATED, *rows]).T
        first, size = (
            np.repeat(x[: len(rows)], lengths) for x in (counts.cumsum() - counts, sizes)
        )
        self.at, self.slots = (first + end * size + conductor).astype(int), slots.astype(int)

    def rate(self, parts: Iterable[Part]) -> bool:
        """False if any has more or fewer ratings than it had."""
        for x in parts:
            span, rows = self._spans.get(x.name, slice(0, 0)), self._rated(x.ends, x.ratings)
            if len(rows) != span.stop - span.start:
                return False
            self.per_amp[span] = rows[:, -1]
        return True


def _rated_conductors(
    slot: dict[Element, int], ends: tuple[End, ...], ratings: tuple
) -> np.ndarray:
    """Each one's end and number there, its place among the loadings, and its percent per A."""
    rows = [
        (end, n, 3 * slot.get(owner, -1) + ALL.index(x), 100 / amps)
        for owner, end, amps in ratings
        for n, x in enumerate(ends[end][1])
        if x in ALL
    ]
    return np.reshape(rows, (-1, 4))
