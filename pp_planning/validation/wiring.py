"""A net as a graph that knows its switches."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from networkx.utils import UnionFind
from pandapower import pandapowerNet

from ..core.errors import Fault
from ..inputs.candidates import candidates
from ..inputs.limits import RATED_ELEMENTS
from ..inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ..inputs.phasing import bus_phases, has_phases, phases_of
from ..inputs.rules import WHOLE
from ..inputs.schema import as_list, missing_rows
from .topology import Element, connected_parts, shared_star_points

Switchable = str | Iterable[int]
_BREAKERS = ("cb", "fuse")
_HIGH_KV = 50.0


class End(NamedTuple):
    """Where a link meets a vertex."""

    vertex: int
    switches: tuple[int, ...] = ()
    is_attached: bool = True
    can_open: bool = False
    has_breaker: bool = False


class Link(NamedTuple):
    """A line, a transformer or one winding of three, an impedance, a bus coupler or a source."""

    element: Element
    ends: tuple[End, End]
    is_operable: bool = False
    """Whether it may be opened or closed to restore supply."""
    circuits: int = 1
    fuses: bool = False
    """Whether, closed, it makes one node of its buses."""
    is_in_mesh: bool = False
    """Whether breakers at its ends take it out alone, and no switching follows."""

    @property
    def is_closed(self) -> bool:
        return self.ends[0].is_attached and self.ends[1].is_attached


class Tree(NamedTuple):
    """What the sources reach, breadth first."""

    above: dict[int, tuple[int, int]]
    """For each vertex, in the order found: its parent, and the link to it."""
    chords: set[int]
    """The links that close a cycle."""


class Wiring:
    """The vertices are the buses in their table's order, the star points of three-winding
    transformers, and a root from which all sources hang. What can never run is left out.
    """

    def __init__(
        self, net: pandapowerNet, switchable: Switchable = "switches", meshed: bool = False
    ) -> None:
        self.is_meshed = meshed
        self.buses: list[int] = net.bus.index.tolist()
        self.vertex = {bus: n for n, bus in enumerate(self.buses)}
        self.root = len(self.buses) + len(net.trafo3w)
        self._live = set(net.bus.index[net.bus.in_service.astype(bool)])
        self.links = [*self._branches(net, switchable), *self._couplers(net), *self._sources(net)]
        self.links_of: dict[Element, list[int]] = defaultdict(list)
        self.neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.root + 1)]
        for n, link in enumerate(self.links):
            self.links_of[link.element].append(n)
            for near, far in link.ends, link.ends[::-1]:
                self.neighbours[near.vertex].append((n, far.vertex))
        self.ends = np.array([[x.vertex for x in link.ends] for link in self.links], int)
        self.closed = np.array([link.is_closed for link in self.links], bool)
        self.fuses = np.array([link.fuses for link in self.links], bool)
        if meshed:
            self._give_breakers(net)
        self.operable = np.array([link.is_operable for link in self.links], bool)
        self.too_narrow = set(self._lacking_phases(net)) if has_phases(net) else set()
        """Each line that cannot feed one of its ends, with that vertex."""

    def _lacking_phases(self, net: pandapowerNet) -> Iterator[tuple[int, int]]:
        """A line that is switched must have all phases of what no switch parts from its end."""
        buses, rows = bus_phases(net), net.line.to_dict("index")
        lines = {n: x.element[1] for n, x in enumerate(self.links) if x.element[0] == "line"}
        section = connected_parts(self.ends[[n for n in lines if not self.operable[n]]], self.root)
        needed, given = defaultdict[int, set[str]](set), defaultdict[Any, set[str]](set)
        for bus, vertex in self.vertex.items():
            needed[section[vertex]].update(buses[bus].phases)
        for n, index in lines.items():
            for end, phases in zip(
                self.ends[n], phases_of("line", rows[index], buses), strict=True
            ):
                given[frozenset(self.ends[n]), end].update(phases)
        for n in (n for n in lines if self.operable[n]):
            own = ((x, given[frozenset(self.ends[n]), x]) for x in self.ends[n].tolist())
            yield from ((n, end) for end, phases in own if needed[section[end]] - phases)

    def _give_breakers(self, net: pandapowerNet) -> None:
        """To what lies on a ring or at high voltage, and to all in a net that shows no switches."""
        is_high = np.append(net.bus.vn_kv > _HIGH_KV, np.zeros(len(net.trafo3w) + 1, bool))
        on_rings = self.on_rings(self.closed)
        for n in np.flatnonzero(on_rings | is_high[self.ends].any(axis=1) | net.switch.empty):
            link = self.links[n]
            near, far = (x._replace(can_open=x.vertex < len(self.buses)) for x in link.ends)
            if link.element[0] not in ("ext_grid", "gen"):
                is_tie = link.is_operable and not link.is_closed
                self.links[n] = link._replace(ends=(near, far), is_operable=is_tie, is_in_mesh=True)

    def on_rings(self, closed: np.ndarray) -> np.ndarray:
        """By link. Two sources make a ring too, but circuits side by side do not."""
        node = connected_parts(self.ends[closed & self.fuses], self.root + 1)[self.shared_stars]
        pairs = [tuple(sorted(x)) for x in node[self.ends].tolist()]
        graph = nx.Graph(x for x in compress(pairs, closed) if x[0] != x[1])
        bridges = {tuple(sorted(x)) for x in nx.bridges(graph)}
        return closed & np.array([x[0] != x[1] and x not in bridges for x in pairs], bool)

    def _branches(self, net: pandapowerNet, switchable: Switchable) -> Iterator[Link]:
        gear = defaultdict(list)
        for x in net.switch[net.switch.et != "b"].itertuples():
            gear[SWITCHED_TABLES[x.et], x.element, x.bus].append(x)
        is_listed = not isinstance(switchable, str) or switchable == "all"
        listed = set(net.line.index if isinstance(switchable, str) else as_list(switchable))
        for name in (*RATED_ELEMENTS, "impedance", "tcsc"):
            table, unbuilt = net[name], set(candidates(net, name))
            buses = table[list(BUS_COLUMNS.get(name, ("from_bus", "to_bus")))].to_numpy().tolist()
            circuits = table["parallel"].tolist() if "parallel" in table else [1] * len(table)
            for n, (index, is_on) in enumerate(table.in_service.astype(bool).items()):
                is_free = name == "line" and is_listed and index in listed
                if not is_on and (not is_free or index in unbuilt):
                    continue
                ends = [self._end(x, gear[name, index, x], is_on, is_free) for x in buses[n]]
                if name == "trafo3w":
                    star = End(len(self.buses) + n)
                    yield from (Link((name, index), (end, star)) for end in ends)
                    continue
                has_switch = any(end.switches for end in ends)
                is_operable = is_free if name == "line" and is_listed else has_switch
                is_operable &= self._live.issuperset(buses[n])
                yield Link((name, index), (ends[0], ends[1]), is_operable, int(circuits[n]))

    def _end(self, bus: int, switches: list[Any], is_on: bool, is_free: bool) -> End:
        return End(
            self.vertex[bus],
            tuple(x.Index for x in switches),
            is_attached=is_on and bus in self._live and all(x.closed for x in switches),
            can_open=is_free or bool(switches),
            has_breaker=any(str(getattr(x, "type", "")).lower() in _BREAKERS for x in switches),
        )

    def _couplers(self, net: pandapowerNet) -> Iterator[Link]:
        for x in net.switch[net.switch.et == "b"].itertuples():
            if self._live.issuperset((x.bus, x.element)):
                near, far = (self._end(bus, [x], True, False) for bus in (x.bus, x.element))
                yield Link(("switch", x.Index), (near, far), True, fuses=not x.z_ohm > 0)

    def _sources(self, net: pandapowerNet) -> Iterator[Link]:
        root = End(self.root, can_open=True, has_breaker=True)
        for name, table in ("ext_grid", net.ext_grid), ("gen", net.gen[net.gen.slack.astype(bool)]):
            for index, bus in table.bus[table.in_service & table.bus.isin(self._live)].items():
                yield Link((name, index), (root, End(self.vertex[bus])))

    def tree(self, closed: np.ndarray, barred: Collection[tuple[int, int]] = ()) -> Tree:
        is_closed, order = closed.tolist(), [self.root]
        above, chords = {self.root: (-1, -1)}, set()
        for vertex in order:
            via = above[vertex][1]
            for link, other in self.neighbours[vertex]:
                if is_closed[link] and link != via and not (barred and (link, other) in barred):
                    if other in above:
                        chords.add(link)
                    else:
                        above[other] = vertex, link
                        order.append(other)
        return Tree(above, chords)

    def reached(self, closed: np.ndarray, barred: Collection[tuple[int, int]] = ()) -> np.ndarray:
        """Whether each vertex has supply through these links."""
        flags = np.zeros(self.root + 1, bool)
        flags[list(self.tree(closed, barred).above)] = True
        return flags

    @cached_property
    def supplied(self) -> np.ndarray:
        return self.reached(self.closed)

    @cached_property
    def energised(self) -> list[Element]:
        """The lines and transformers that have voltage, if only from one end."""
        return [
            element
            for element, links in self.links_of.items()
            if element[0] in RATED_ELEMENTS
            and any(
                end.is_attached and self.supplied[end.vertex]
                for n in links
                for end in self.links[n].ends
            )
        ]

    @cached_property
    def _nodes(self) -> UnionFind:
        nodes = UnionFind()
        for a, b in self.ends[self.closed & self.fuses].tolist():
            nodes.union(a, b)
        return nodes

    @cached_property
    def shared_stars(self) -> np.ndarray:
        """For each vertex, itself, or the star point of the transformer that it runs beside."""
        windings = defaultdict(list)
        for link in self.links:
            if link.element[0] == "trafo3w" and link.is_closed:
                windings[link.ends[1].vertex].append(self._nodes[link.ends[0].vertex])
        same = np.arange(self.root + 1)
        for star, shared in shared_star_points(windings).items():
            same[star] = shared
        return same

    @cached_property
    def side_by_side(self) -> set[Element]:
        """The elements that others run beside, between the same nodes."""
        groups = defaultdict(list)
        for n in np.flatnonzero(self.closed & ~self.fuses):
            nodes = frozenset(self._nodes[x] for x in self.shared_stars[self.ends[n]].tolist())
            groups[nodes].append(self.links[n].element)
        return {element for group in groups.values() if len(group) > 1 for element in group}

    def feeders(self) -> dict[int, int]:
        """For each vertex behind a line: the first line of the last voltage level on its path."""
        first: dict[int, int] = {}
        starts_level = {self.root: True}
        for vertex, (parent, link) in list(self.tree(self.closed).above.items())[1:]:
            name, index = self.links[link].element
            starts_level[vertex] = "trafo" in name or (name != "line" and starts_level[parent])
            if name == "line" and starts_level[parent]:
                first[vertex] = index
            elif parent in first:
                first[vertex] = first[parent]
        return first

    def buses_at(self, vertices: Collection[int]) -> list[int]:
        return [self.buses[x] for x in sorted(vertices) if x < len(self.buses)]


def switchable_faults(net: pandapowerNet, switchable: Any, meshed: bool = False) -> Iterator[Fault]:
    """A wrong choice of lines, or a net in which no fault could be isolated."""
    if not isinstance(switchable, str) and all(map(WHOLE.accepts, as_list(switchable))):
        yield from missing_rows(net, "line", as_list(switchable))
    elif not isinstance(switchable, str) or switchable not in ("switches", "all"):
        message = "must be 'switches', 'all' or indices of lines"
        yield Fault("arguments", None, "switchable", message)
    elif switchable == "switches" and net.switch.empty and not meshed:
        message = (
            "the net has none, so no fault can be isolated; add them, "
            "or pass switchable='all' to let every line be opened"
        )
        yield Fault("switch", None, None, message)
