"""A solved OpenDSS circuit: its buses, the state of its elements, and its power flow."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..files.text import refusal
from ..inputs.checks import listed
from .engine import Engine

_CONVERTED = (
    *("vsource", "line", "reactor", "capacitor", "transformer"),
    *("load", "generator", "pvsystem", "storage"),
)
# By OpenDSS's convention, node 0 is earth and those above 3 are neutrals.
_PHASORS = {node: cmath.rect(1, -2 * math.pi / 3 * (node - 1)) for node in (1, 2, 3)}
_SPLIT_PHASORS = {1: 1 + 0j, 2: -1 + 0j}
# Halfway between two phases of three, and the two halves of a centre-tapped winding.
_SPLIT_FROM_DEGREES = 150
# A dead node picks up a little voltage from its neighbours.
_LIVE_FROM_PU = 0.1


@dataclass
class Bus:
    name: str
    vn_kv: float
    position: tuple[float, float]
    voltages: dict[int, complex]
    """In pu, of each phase that has supply."""

    @property
    def mean_vm_pu(self) -> float:
        return sum(map(abs, self.voltages.values())) / len(self.voltages)

    def phasors(self, nodes: list[int]) -> np.ndarray:
        """The nodes' voltages in pu, were the bus balanced and at its nominal voltage."""
        is_split = self.voltages.keys() == {1, 2} and (
            abs(np.angle(self.voltages[1] / self.voltages[2], deg=True)) > _SPLIT_FROM_DEGREES
        )
        return np.array([(_SPLIT_PHASORS if is_split else _PHASORS).get(x, 0j) for x in nodes])

    def kv_across(self, nodes: list[int]) -> float:
        """The nominal voltage between the first two nodes."""
        first, second = self.phasors(nodes[:2])
        return abs(first - second) * self.vn_kv / math.sqrt(3)


@dataclass
class Element:
    kind: str
    name: str
    phases: int
    enabled: bool
    opened: list[bool]
    """For each terminal, whether all its phases are open."""
    power_mva: complex
    """Into its first terminal."""
    buses: list[Bus] = field(default_factory=list)
    nodes: list[list[int]] = field(default_factory=list)

    @property
    def in_service(self) -> bool:
        return self.enabled and not any(self.opened)

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"


class Circuit:
    """Reading leaves the engine with everything switched on, as only then has it every matrix."""

    def __init__(self, dss: Engine, path: Path) -> None:
        self.dss, self.name, self.f_hz = dss, dss.Circuit.Name(), dss.Solution.Frequency()
        self.losses_mw = dss.Circuit.Losses()[0] / 1e6
        self.left_out: list[str] = []
        self.simplified: dict[str, list[str]] = defaultdict(list)
        """The elements to which each simplification applies."""
        self.buses = {name: self._read_bus(name) for name in dss.Circuit.AllBusNames()}
        self._elements = list(self._read_elements())
        self.source_mw = -sum(x.power_mva.real for x in self.each("vsource"))
        self._require_bases(path)
        self._switch_everything_on()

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
            if kind not in (*_CONVERTED, "regcontrol"):
                self.left_out.append(label)
                continue
            phases, enabled = active.NumPhases(), active.Enabled()
            opened = [
                [active.IsOpen(terminal + 1, phase + 1) for phase in range(phases)]
                for terminal in range(active.NumTerminals())
            ]
            if any(any(x) and not all(x) for x in opened):
                self.simplified["Open in some phases only, and taken as closed"].append(label)
            has_power = enabled and kind in ("vsource", "generator", "pvsystem", "storage")
            power = complex(*active.TotalPowers()[:2]) / 1e3 if has_power else 0j
            yield Element(kind, name, phases, enabled, [all(x) for x in opened], power)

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
