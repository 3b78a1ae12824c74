"""A solved OpenDSS circuit: its buses, the state of its elements, and its power flow."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import networkx as nx
import numpy as np

from ..files.text import refusal
from ..inputs.checks import listed
from ..inputs.phasing import CONDUCTORS, SPLIT, THREE_WIRE
from ..opendss.engine import Engine

_CONVERTED = (
    *("vsource", "line", "reactor", "capacitor", "transformer"),
    *("load", "generator", "pvsystem", "storage"),
)
PROTECTION = ("fuse", "recloser", "relay")
_CONTROLS = ("regcontrol", "capcontrol", *PROTECTION)
# These change nothing in a snapshot but the state of a switch, which is read from its line.
_HARMLESS = ("monitor", "energymeter", "sensor", "swtcontrol")
# By OpenDSS's convention, node 0 is earth and those above 3 are neutrals.
_PHASORS = {node: cmath.rect(1, -2 * math.pi / 3 * (node - 1)) for node in (1, 2, 3)}
_SPLIT_PHASORS = {1: 1 + 0j, 2: -1 + 0j}
# Halfway between two phases of three, and the two halves of a centre-tapped winding.
_SPLIT_FROM_DEGREES = 150
# A dead node picks up a little voltage from its neighbours.
_LIVE_FROM_PU = 0.1


@dataclass(eq=False)
class Bus:
    name: str
    vn_kv: float
    position: tuple[float, float]
    voltages: dict[int, complex]
    """In pu, of each phase that has supply."""
    system: str | None = None
    label: str | None = None

    @property
    def is_split(self) -> bool:
        return self.voltages.keys() == {1, 2} and bool(
            abs(np.angle(self.voltages[1] / self.voltages[2], deg=True)) > _SPLIT_FROM_DEGREES
        )

    @property
    def mean_vm_pu(self) -> float:
        return sum(map(abs, self.voltages.values())) / len(self.voltages)

    def phasors(self, nodes: list[int]) -> np.ndarray:
        """The nodes' voltages in pu, were the bus balanced and at its nominal voltage."""
        known = _SPLIT_PHASORS if self.is_split else _PHASORS
        return np.array([known.get(x, 0j) for x in nodes])

    def kv_across(self, nodes: list[int]) -> float:
        """The nominal voltage between the first two nodes."""
        first, second = self.phasors(nodes[:2])
        return abs(first - second) * self.vn_kv / math.sqrt(3)


@dataclass(eq=False)
class Element:
    kind: str
    name: str
    phases: int
    enabled: bool
    opened: list[bool]
    """For each terminal, whether all its phases are open."""
    half_open: list[int]
    """The phases, from 0, that are open at a terminal while others are closed."""
    voltages: np.ndarray
    currents: np.ndarray
    """In V and A, as solved: (terminals, conductors). Empty where nothing asks for them."""
    steps: int
    """Those of a capacitor that are switched in."""
    buses: list[Bus] = field(default_factory=list)
    nodes: list[list[int]] = field(default_factory=list)
    label: str | None = None
    """Set if a control refers to it."""

    def power_mva(self, terminal: int = 0) -> complex:
        """Into it."""
        if not self.currents.size:
            return 0j
        return complex(self.voltages[terminal] @ self.currents[terminal].conj()) / 1e6

    @property
    def in_service(self) -> bool:
        return self.enabled and not any(self.opened)

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"


class Circuit:
    """Reading leaves the engine with everything switched on, as only then has it every matrix."""

    def __init__(self, dss: Engine, path: Path) -> None:
        self.dss, self.name, self.f_hz = dss, dss.Circuit.Name(), dss.Solution.Frequency()
        self._path = path
        self.losses_mw = float(dss.Circuit.Losses()[0]) / 1e6
        self.left_out: list[str] = []
        self.simplified: dict[str, list[str]] = defaultdict(list)
        """The elements to which each simplification applies."""
        self.buses = {name: self._read_bus(name) for name in dss.Circuit.AllBusNames()}
        self._elements = list(self._read_elements())
        self.source_mw = -sum(x.power_mva().real for x in self.each("vsource"))
        self.named = {str(x): x for x in self._elements}
        self._require_bases(path)
        self._switch_everything_on()
        self.joined = list(self._join_phases())
        """Each bus whose elements have moved to another, with that one."""
        self._find_systems()

    def refuse(self, element: object, cause: str) -> NoReturn:
        raise refusal(self._path, f"{element} cannot be carried over: {cause}")

    def letters(self, element: Element, nodes: list[int]) -> str:
        if max(nodes) >= len(CONDUCTORS):
            self.refuse(element, f"it is at node {max(nodes)}, above {len(CONDUCTORS) - 1}")
        return "".join(CONDUCTORS[x] for x in nodes)

    def label_of_bus(self, name: str) -> str | None:
        if not name:
            return None
        bus = self.buses[name.partition(".")[0].lower()]
        bus.label = f"bus.{bus.name}"
        return bus.label

    def each(self, *kinds: str) -> Iterator[Element]:
        """The elements of these kinds, each while it is the engine's active one."""
        for element in self._elements:
            if element.kind in kinds:
                self.dss.Circuit.SetActiveElement(str(element))
                yield element

    def text(self, name: str) -> str:
        """A property of the active element."""
        return self.dss.Properties.Value(name)

    def number(self, name: str) -> float:
        return float(self.text(name))

    def flag(self, name: str) -> bool:
        return self.text(name).lower().startswith(("y", "t"))

    def phase(self, name: str) -> str:
        return CONDUCTORS[int(x)] if (x := self.text(name).lower()).isdigit() else x

    def admittance(self) -> np.ndarray:
        """The active element's matrix in siemens, with a row per conductor of each terminal."""
        cells = np.array(self.dss.CktElement.YPrim(), float).view(complex)
        return cells.reshape(math.isqrt(len(cells)), -1)

    def _read_bus(self, name: str) -> Bus:
        self.dss.Circuit.SetActiveBus(name)
        bus = self.dss.Bus
        voltages = zip(bus.Nodes(), np.array(bus.PuVoltage(), float).view(complex), strict=True)
        return Bus(
            name,
            # Seven digits undo the division by √3.
            float(f"{bus.kVBase() * math.sqrt(3):.7g}"),
            (bus.X(), bus.Y()) if bus.Coorddefined() else (math.nan, math.nan),
            {node: x for node, x in voltages if node in _PHASORS and abs(x) > _LIVE_FROM_PU},
        )

    def _read_elements(self) -> Iterator[Element]:
        active = self.dss.CktElement
        for label in map(str.lower, self.dss.Circuit.AllElementNames()):
            self.dss.Circuit.SetActiveElement(label)
            kind, _, name = label.partition(".")
            phases, enabled = active.NumPhases(), active.Enabled()
            if kind not in (*_CONVERTED, *_CONTROLS):
                if enabled and kind not in _HARMLESS:
                    self.refuse(label, "the net has nothing like it; disable it to go without")
                self.left_out.append(label)
                continue
            opened = [
                [active.IsOpen(terminal + 1, phase + 1) for phase in range(phases)]
                for terminal in range(active.NumTerminals())
            ]
            half_open = sorted(
                {n for x in opened if not all(x) for n in np.flatnonzero(x).tolist()}
            )
            if half_open and kind != "line":
                self.refuse(label, "it is open in some phases only")
            solved, steps = [np.zeros((0, 0))] * 2, 0
            if enabled and kind in ("vsource", "generator", "pvsystem", "storage", "transformer"):
                own = active.Voltages(), active.Currents()
                solved = [x.view(complex).reshape(len(opened), -1) for x in own]
            if kind == "capacitor":
                self.dss.Capacitors.Name(name)
                steps = int(sum(self.dss.Capacitors.States()))
            is_open = [all(x) for x in opened]
            yield Element(
                kind, name, phases, enabled, is_open, half_open, solved[0], solved[1], steps
            )

    def _require_bases(self, path: Path) -> None:
        if missing := [x.name for x in self.buses.values() if x.voltages and not x.vn_kv]:
            raise refusal(
                path,
                f"bus {listed(missing)} has no voltage base; "
                "end the script with 'Set VoltageBases=[...]' and 'CalcVoltageBases'",
            )

    def _switch_everything_on(self) -> None:
        active = self.dss.CktElement
        for element in self.each(*_CONVERTED):
            active.Enabled(True)
            for terminal in range(len(element.opened)):
                active.Close(terminal + 1, 0)
            if element.kind == "capacitor":
                self.dss.Capacitors.Name(element.name)
                # Its matrix is then that of one step.
                self.dss.Capacitors.States([1] + [0] * (self.dss.Capacitors.NumSteps() - 1))
        # A bus without supply had no voltage from which to tell its base.
        self.dss.Text.Command("CalcVoltageBases")
        self.dss.Solution.BuildYMatrix(2, True)  # 2: the whole matrix
        for name in self.dss.Circuit.AllBusNames():
            if name not in self.buses or not self.buses[name].voltages:
                self.buses[name] = self._read_bus(name)
                self.buses[name].voltages = {}
        for element in self.each(*_CONVERTED):
            element.buses = [self.buses[x.partition(".")[0].lower()] for x in active.BusNames()]
            element.nodes = np.reshape(active.NodeOrder(), (len(element.buses), -1)).tolist()

    def _in_series(self) -> Iterator[Element]:
        return (x for x in self._elements if x.in_service and len({*map(id, x.buses)}) > 1)

    def _join_phases(self) -> Iterator[tuple[Bus, Bus]]:
        """Phases that part and meet again make a loop of buses, but of no conductor.

        So two buses of such a loop that share no node become one.
        """
        while True:
            graph, nodes = nx.Graph(), defaultdict[str, set[int]](set)
            for x in self._in_series():
                graph.add_edges_from((x.buses[0].name, y.name) for y in x.buses[1:])
            for x in self._elements:
                for bus, own in zip(x.buses, x.nodes, strict=True):
                    nodes[bus.name].update(filter(None, own))
            pairs = (
                sorted((self.buses[x], self.buses[y]), key=lambda bus: bus.name)
                for cycle in nx.cycle_basis(graph)
                for x, y in zip(cycle, [*cycle[2:], *cycle[:2]], strict=True)
                if x != y and nodes[x].isdisjoint(nodes[y])
            )
            if (pair := next((x for x in pairs if x[0].vn_kv == x[1].vn_kv), None)) is None:
                return
            kept, other = pair
            kept.voltages |= other.voltages
            for x in self._elements:
                x.buses = [kept if bus is other else bus for bus in x.buses]
            yield other, kept

    def _find_systems(self) -> None:
        """A part of the net has three wires if neither a source nor a winding earths it."""
        joined = nx.utils.UnionFind()
        for x in self._elements:
            if x.kind == "transformer":
                pairs = zip(x.buses, x.nodes, strict=True)
                for n, (bus, nodes) in enumerate(pairs, 1):
                    self.dss.Transformers.Name(x.name)
                    self.dss.Transformers.Wdg(n)
                    is_delta = x.phases > 1 and self.dss.Transformers.IsDelta()
                    if not is_delta and not set(nodes) <= set(_PHASORS):
                        joined.union(None, bus.name)
            elif x.buses:
                joined.union(*(bus.name for bus in x.buses), *[None] * (x.kind == "vsource"))
        for bus in self.buses.values():
            is_earthed = joined[bus.name] == joined[None] or any(bus is x for x, _ in self.joined)
            bus.system = SPLIT if bus.is_split else None if is_earthed else THREE_WIRE
