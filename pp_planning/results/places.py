"""Where an element of any kind is: at which buses, and along which route."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.geodata import bus_positions, coordinates, guess_unit
from ..inputs.candidates import SUBSTATION
from ..inputs.catalogues import SUBSTATIONS

Element = tuple[str, int]

BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def elements_of(table: pd.DataFrame) -> list[Element]:
    """Of a table with the columns ``element`` and ``index``."""
    return list(zip(table["element"], table["index"], strict=True))


def cells_of(net: pandapowerNet, elements: Iterable[Element], column: str) -> list[Any]:
    """Each element's cell in that column of its own table, or None."""
    elements = list(elements)
    columns = {x: dict(net.get(x, {}).get(column, {}).items()) for x in {x for x, _ in elements}}
    return [columns[kind].get(index) for kind, index in elements]


def buses_of(net: pandapowerNet, elements: Iterable[Element]) -> list[tuple[int, ...]]:
    """Each element's buses; none if the net lacks it."""
    elements = list(elements)
    known = {kind: _buses_by_index(net, kind) for kind in {kind for kind, _ in elements}}
    return [known[kind].get(index, ()) for kind, index in elements]


def _buses_by_index(net: pandapowerNet, kind: str) -> dict[int, tuple[int, ...]]:
    if kind == "bus":
        return {bus: (bus,) for bus in net.bus.index}
    if kind == "substation":
        sites = SUBSTATION.read(net, "trafo")
        fed = {name: tuple(net.trafo.lv_bus[x.index].unique()) for name, x in sites.groupby(sites)}
        return {index: fed.get(name, ()) for index, name in SUBSTATIONS.read(net)["name"].items()}
    if kind == "switch":
        rows = net.switch[["bus", "element", "et"]].itertuples()
        return {index: (bus, other) if et == "b" else (bus,) for index, bus, other, et in rows}
    ends = net.get(kind, pd.DataFrame()).filter(_BUS_COLUMNS).dropna().astype(int)
    return {index: tuple(buses) for index, *buses in ends.itertuples()}


def with_substations(net: pandapowerNet, given: pandapowerNet) -> pandapowerNet:
    """A shallow copy in which transformers that were bought name their substations again."""
    if (sites := SUBSTATION.read(given, "trafo")).empty:
        return net
    net = copy.copy(net)
    net["trafo"] = net.trafo.assign(**{SUBSTATION.name: sites.reindex(net.trafo.index)})
    return net


def branches_of(net: pandapowerNet) -> list[Element]:
    """All that joins buses, in use or not."""
    couplers = [("switch", index) for index in net.switch.index[net.switch.et == "b"]]
    return [*((kind, index) for kind in BRANCHES for index in net[kind].index), *couplers]


def routes(
    net: pandapowerNet, elements: Iterable[Element], positions: Mapping[int, Any], mapped: bool
) -> Iterator[tuple[Element, np.ndarray]]:
    """Each element's points: its own geodata on a map, else those of its buses that have one."""
    elements = list(elements)
    found = zip(elements, buses_of(net, elements), cells_of(net, elements, "geo"), strict=True)
    for element, buses, geo in found:
        route = coordinates(geo) if mapped and len(buses) > 1 else None
        if route is None or len(route) < 2:
            route = np.array([positions[bus] for bus in buses if bus in positions]).reshape(-1, 2)
        yield element, route


def geodata_unit(net: pandapowerNet) -> str | None:
    """``"degrees"`` or ``"m"`` if the geodata is a map; None if it is a diagram, or missing."""
    known = bus_positions(net)
    return guess_unit(net, known) if len(known.drop_duplicates()) > 1 else None
