"""All of a net as OpenDSS objects, also with some of its cells changed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import DiscreteShuntController, DiscreteTapControl, VmSetTapControl

from ..core.errors import Fault, raise_faults
from ..inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ..inputs.phasing import (
    BRANCHES,
    CAPACITOR_CONTROLS,
    LABEL,
    OF_CAPACITOR_CONTROLS,
    cell,
    phasing_faults,
)
from . import injections, lines, transformers
from .parts import Element, Part, Row, Shared, properties
from .transformers import BAND, Band, conductor_number

Cells = Mapping[Element, Row]
"""In place of the net's own. A row that the net lacks is whole."""

AS_SOLVED = ("gen", "ward", "motor")
"""These keep the power that `runpp` finds for them."""
_OWN_SOURCE = "Vsource.source"
_SETTINGS = "Set MaxIterations=100 MaxControlIter=200 Tolerance=1e-8"
_UNKNOWN = ("xward", "dcline", "svc", "tcsc", "ssc", "vsc")
_WRITERS: dict[str, Callable[[Shared, Element, Row], Iterator[Part]]] = {
    "ext_grid": injections.source,
    "impedance": lines.impedance,
    **dict.fromkeys(("trafo", "trafo3w", "regulator"), transformers.transformer),
    **dict.fromkeys(("line", "twin"), lines.line),
    "switch": lines.coupler,
    "shunt": injections.shunt,
    "load": injections.load,
    **dict.fromkeys(("sgen", "storage", *AS_SOLVED), injections.generator),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), injections.asymmetric),
}
ADDED = {"regulator": "trafo", "twin": "line"}
"""What a plan may add to a line, and the table that its row is like."""


def circuit_faults(net: pandapowerNet) -> Iterator[Fault]:
    """What stands in the way of writing the net as a circuit."""
    yield from phasing_faults(net)
    for element in (x for x in _UNKNOWN if x in net):
        for index in net[element].index[net[element].in_service.astype(bool)]:
            yield Fault(element, index, None, "OpenDSS cannot model it")
    for index in net.gen.index[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)]:
        yield Fault("gen", index, "slack", "OpenDSS needs an ext_grid as its source")


def is_in_circuit(controller: Any) -> bool:
    """Whether OpenDSS has a control that does its work."""
    is_stand_in = type(controller) in (VmSetTapControl, DiscreteShuntController)
    return type(controller) is DiscreteTapControl or (is_stand_in and hasattr(controller, "label"))


class Script:
    def __init__(
        self, net: pandapowerNet, run_control: bool, three_wire: Iterable[int] = ()
    ) -> None:
        raise_faults(circuit_faults(net))
        self.f_hz, self.shared = float(net.f_hz), Shared(net, three_wire)
        self._dead = set(net.bus.index[~net.bus.in_service.astype(bool)])
        self.rows: dict[Element, dict[str, Any]] = {
            (element, index): row
            for element in _WRITERS
            if element not in ADDED and len(net[element])
            for index, row in _table(net, element).to_dict("index").items()
        }
        self._switches: dict[Element, list[Element]] = defaultdict(list)
        self._at_bus: dict[int, list[Element]] = defaultdict(list)
        for owner, row in self.rows.items():
            if owner[0] == "switch" and row["et"] != "b":
                self._switches[SWITCHED_TABLES[row["et"]], row["element"]].append(owner)
            for bus in _buses(owner, row):
                self._at_bus[bus].append(owner)
        self._capacitor_controls: dict[Element, tuple[Row, Element]] = {}
        if run_control:
            self._read_controllers(net)
        self._own = {owner: list(self._parts(owner, {})) for owner in self.rows}
        self._changed: dict[Any, list[Part]] = {}

    def _read_controllers(self, net: pandapowerNet) -> None:
        acting = net.controller.object[net.controller.in_service.astype(bool)]
        compensated = {
            x.output_element_index: x.values for x in acting if type(x) is VmSetTapControl
        }
        for number, x in acting[[type(x) is DiscreteTapControl for x in acting]].items():
            usual = compensated.get(number)
            for index, low, high in np.broadcast(x.element_index, x.vm_lower_pu, x.vm_upper_pu):
                if row := self.rows.get((x.element, index)):
                    row[BAND] = Band(x.side, float(low), float(high), usual and float(usual))
        idle = net.controller.object[~net.controller.in_service.astype(bool)]
        off = {getattr(x, "label", None) for x in idle if type(x) is DiscreteShuntController}
        labelled = {y: (x, n) for x in (*BRANCHES, "shunt") for n, y in LABEL.read(net, x).items()}
        for x in CAPACITOR_CONTROLS.rows(net).values():
            if (owner := labelled.get(x["capacitor"])) and x["capacitor"] not in off:
                self.rows[owner][injections.CONTROLLED] = True
                self._capacitor_controls[owner] = x, labelled[x["meters"]]

    def parts(self, cells: Cells | None = None) -> list[Part]:
        """Those that are out of service too."""
        cells, found = cells or {}, dict(self._own)
        touched = {x: self._switches.get(x, ()) for x in cells if x[0] != "bus"}
        for element, index in cells:
            if element == "bus":
                touched |= {
                    x: [*self._switches.get(x, ()), ("bus", index)] for x in self._at_bus[index]
                }
            elif element == "switch" and (row := self.rows[element, index])["et"] != "b":
                owner = SWITCHED_TABLES[row["et"]], row["element"]
                touched.setdefault(owner, self._switches[owner])
        dead = tuple(x for x in cells if x[0] == "bus")
        for owner, others in touched.items():
            key = owner, dead, repr([cells.get(x) for x in (owner, *others)])
            if key not in self._changed:
                self._changed[key] = list(self._parts(owner, cells))
            found[owner] = self._changed[key]
        controls = (self._capacitor_control(x, found) for x in self._capacitor_controls)
        return [*(x for own in found.values() for x in own), *filter(None, controls)]

    def _parts(self, owner: Element, cells: Cells) -> Iterator[Part]:
        row = {**self.rows.get(owner, {}), **cells.get(owner, {})}
        if owner[0] == "switch" and row["et"] != "b":
            return
        dead = {
            bus
            for bus in _buses(owner, row)
            if not cells.get(("bus", bus), {}).get("in_service", bus not in self._dead)
        }
        is_on = bool(row.get("in_service", True)) and (not dead or owner[0] in ("line", "twin"))
        switches = {x: {**self.rows[x], **cells.get(x, {})} for x in self._switches.get(owner, ())}
        # A regulator takes over one end of its line, and the line keeps its switch there.
        moved = dict(zip(_buses(owner, self.rows.get(owner, row)), _buses(owner, row), strict=True))
        open_buses = dead | {moved[x["bus"]] for x in switches.values() if not x["closed"]}
        if not is_on and (cell(row, "ppl_candidate") or row.get("parallel") == 0):
            return
        for part in _WRITERS[owner[0]](self.shared, owner, row):
            buses = [bus for bus, _ in part.ends]
            rated = [
                (switch, buses.index(moved[x["bus"]]), 1e3 * x["in_ka"])
                for switch, x in switches.items()
                if buses and cell(x, "in_ka", 0.0) > 0
            ]
            opened = [(n, 0) for n, bus in enumerate(buses, 1) if bus in open_buses]
            yield part._replace(
                opened=(*part.opened, *opened), ratings=(*part.ratings, *rated), is_on=is_on
            )

    def _capacitor_control(
        self, owner: Element, found: Mapping[Element, list[Part]]
    ) -> Part | None:
        row, metered = self._capacitor_controls[owner]
        capacitor, element = (
            next((x for x in found[y] if x.is_on), None) for y in (owner, metered)
        )
        if capacitor is None or element is None or capacitor.kind != "Capacitor":
            return None
        name = capacitor.name.partition(".")[2]
        wiring = f"capacitor={name} element={element.name} type={row['type']} "
        wiring += " ".join(f"{x}={conductor_number(row[x])}" for x in ("ptphase", "ctphase"))
        wiring += f" vbus={self.shared.labelled(row['at_bus'])}" if row["at_bus"] else ""
        data = properties({x: row[x] for x in (*OF_CAPACITOR_CONTROLS, "voltoverride")})
        return Part(self.shared.name("CapControl", owner, name), owner, wiring, data)


def _table(net: pandapowerNet, element: str) -> Any:
    if element not in AS_SOLVED:
        return net[element]
    table = net[element][net[element].in_service.astype(bool)][["name", "bus"]]
    power = net[f"res_{element}"].reindex(table.index)[["p_mw", "q_mvar"]].fillna(0.0)
    return table.join(power).assign(scaling=1.0)


def _buses(owner: Element, row: Row) -> list[int]:
    buses = [row[x] for x in BUS_COLUMNS[ADDED.get(owner[0], owner[0])]]
    return [*buses, row["element"]] if owner[0] == "switch" and row["et"] == "b" else buses


def making(part: Part) -> str:
    """The command that makes it. A circuit has its first source already."""
    verb = "Edit" if part.name == _OWN_SOURCE else "New"
    return f"{verb} {part.name} {part.wiring} {part.data}{'' if part.is_on else ' enabled=no'}"


def opening(part: Part) -> list[str]:
    return [f"Open {part.name} {terminal} {conductor}" for terminal, conductor in part.opened]


def start(name: str, f_hz: float, parts: list[Part]) -> list[str]:
    lines = ["Clear", f"Set DefaultBaseFrequency={f_hz:g}", f"New Circuit.{name}"]
    is_used = any(x.name == _OWN_SOURCE for x in parts)
    return [*lines, _SETTINGS, *[f"Disable {_OWN_SOURCE}"] * (not is_used)]
