"""One object of a circuit, and what all objects of a net share: names, buses and types."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from pandapower import pandapowerNet

from ..inputs.conductors import Conductors
from ..inputs.phasing import (
    CONDUCTORS,
    LABEL,
    LOAD_MODELS,
    TAP_CONTROLS,
    THREE_WIRE,
    WINDINGS,
    bus_phases,
    cell,
    has_phases,
)

Element = tuple[str, int]
Row = Mapping[str, Any]
End = tuple[int, str]
"""A bus, and the conductors there."""


class Power(NamedTuple):
    """The columns of an element that give a part's kW and kvar, and their factors."""

    p_mw: str
    q_mvar: str
    per_mw: float
    per_mvar: float


class State(NamedTuple):
    """What a control moves: a tap, of ``at_zero + step · value``, or a capacitor's steps."""

    column: str
    value: float
    winding: int = 0
    at_zero: float = 0.0
    step: float = 1.0


class Part(NamedTuple):
    name: str
    """With its class, such as "Line.l1"."""
    owner: Element
    wiring: str
    """The properties that say where it is connected."""
    data: str
    ends: tuple[End, ...] = ()
    opened: tuple[tuple[int, int], ...] = ()
    """Terminals and conductors, from 1. Conductor 0 is all of them."""
    ratings: tuple[tuple[Element, int, float], ...] = ()
    """What is rated at which end, from 0, for how many A on each phase."""
    power: Power | None = None
    state: State | None = None
    is_on: bool = True

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


class Shared:
    def __init__(self, net: pandapowerNet, three_wire: Iterable[int] = ()) -> None:
        self.has_phases, self.conductors = has_phases(net), Conductors(net)
        self.buses = bus_phases(net)
        self.buses |= {x: self.buses[x]._replace(system=THREE_WIRE) for x in three_wire}
        self.kv: dict[int, float] = net.bus.vn_kv.to_dict()
        self.load_models = {x["name"]: x for x in LOAD_MODELS.rows(net).values()}
        self.tap_controls = {(x["bank"], x["unit"]): x for x in TAP_CONTROLS.rows(net).values()}
        self.banks: dict[str, dict[str, list[Row]]] = defaultdict(dict)
        for x in sorted(WINDINGS.rows(net).values(), key=lambda x: x["winding"]):
            self.banks[x["bank"]].setdefault(x["unit"], []).append(x)
        self._labels = {label: bus for bus, label in LABEL.read(net, "bus").items()}
        self._names: dict[tuple[str, Hashable], str] = {}
        self._taken: set[tuple[str, str]] = set()
        self.bus_names = {
            bus: self._unique("bus", f"bus{bus}", name) for bus, name in net.bus.name.items()
        }

    def name(self, kind: str, owner: Element, wish: Any, variant: Hashable = None) -> str:
        """The user's own name, with "_" for whatever OpenDSS would read as more than a name."""
        if (key := (kind, (owner, variant))) not in self._names:
            self._names[key] = self._unique(kind, "{}{}".format(*owner), wish)
        return f"{kind}.{self._names[key]}"

    def _unique(self, kind: str, otherwise: str, wish: Any) -> str:
        start = name = re.sub(r"[^\w-]", "_", str(cell({"": wish}, "", "")).lower()) or otherwise
        count = 1
        while (kind, name) in self._taken:
            name = f"{start}_{(count := count + 1)}"
        self._taken.add((kind, name))
        return name

    def labelled(self, label: str) -> str:
        """The name of the bus that has this label."""
        return self.bus_names[self._labels[label]]

    def at(self, end: End) -> str:
        return ".".join([self.bus_names[end[0]], *(str(CONDUCTORS.index(x)) for x in end[1])])


def properties(values: Mapping[str, Any]) -> str:
    """Numbers, flags and lists of numbers. What is empty is left out."""

    def text(x: Any) -> str:
        if isinstance(x, list):
            return f"[{' '.join(map(text, x))}]"
        return ("yes" if x else "no") if isinstance(x, bool) else f"{x:.12g}"

    return " ".join(f"{name}={text(x)}" for name, x in values.items() if x is not None)
