"""`suggest_lines`: candidate ties and feeders, from the geodata."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError, PlanningWarning
from ...grid.geodata import bus_positions, guess_unit, looks_like_degrees, straight_km
from ...inputs.candidates import CATALOGUE, candidates, create_candidate_lines
from ...inputs.catalogues import LINE_OPTIONS
from ...inputs.checks import check_study, listed
from ...inputs.demand import read_levels, read_stages
from ...inputs.net_checks import with_plain_types
from ...inputs.optional_columns import adding_rows
from ...inputs.rules import NAME, POSITIVE, number, one_of, optional, value_faults
from ...inputs.security import OUTAGE_RULE, read_outage_rule
from ...inputs.snapshots import snapshot_net
from ...inputs.spelling import suggestion
from ...validation.restoration import bus_load_mw
from ...validation.topology import powered_elements
from ...validation.wiring import Wiring

_ARGUMENTS = {
    "catalogue": NAME,
    "max_km": POSITIVE,
    "detour": number("a number of 1 or more", lambda x: x >= 1),
    "vn_kv": optional(POSITIVE),
    "unit": optional(one_of("degrees", "m", "km")),
}
_USUAL_DETOUR = 1.3
# Buses may share a position, and a line needs a length.
_SHORTEST_KM = 0.02
# Unless the outage rule says more, a stub is worth a route above this share of an average feeder.
_HEAVY_STUB = 0.1
# A new feeder takes over between these shares of an old one. Outside them it relieves little.
_RELIEF = 0.25, 0.75
# A second tie to the same neighbour must reach this share of a feeder that the first does not.
_NEW_BACKUP = 0.25


class Route(NamedTuple):
    start: int
    end: int
    km: float
    kind: str


def suggest_lines(
    net: pandapowerNet,
    catalogue: str,
    max_km: float,
    detour: float = 1.3,
    *,
    vn_kv: float | None = None,
    unit: str | None = None,
) -> list[int]:
    """Add a short list of candidate lines, each with open switches at both ends.

    They are routes to the heavily loaded stubs, a tie for each feeder, and a new feeder from a
    busbar into each old one. Returns their line indices. Their names tell the kinds apart.

    Args:
        catalogue: The line catalogue to build them from.
        max_km: The greatest length, which is the straight line times ``detour``.
        vn_kv: The voltage level. By default that of the lines that have this catalogue, or else
            the one with the most km of line.
        unit: Of the geodata: ``"degrees"``, ``"m"`` or ``"km"``. By default, whichever of the
            first two agrees with the lines' lengths; if neither does, the map is scaled to fit.
    """
    plain = with_plain_types(net)
    given = dict(zip(_ARGUMENTS, (catalogue, max_km, detour, vn_kv, unit), strict=True))
    check_study(plain, {}, value_faults("arguments", None, _ARGUMENTS, given))
    if catalogue not in (known := list(LINE_OPTIONS.read(net).catalogue.unique())):
        hint = suggestion(catalogue, known) or "; create_line_option makes one"
        message = f"there is no line catalogue {catalogue!r}{hint}"
        raise InputError([Fault("arguments", None, "catalogue", message)])
    feeders = _Feeders(plain, _level_kv(plain, catalogue, vn_kv), unit, detour, max_km)
    offered = plain.line.loc[candidates(plain, "line")]
    pairs = {frozenset(x) for x in zip(offered.from_bus, offered.to_bus, strict=True)}
    routes = [x for x in feeders.routes() if frozenset(x[:2]) not in pairs]
    if not routes:
        message = f"No new route of up to {max_km:g} km was found that would help."
        warnings.warn(message, PlanningWarning, stacklevel=2)
        return []
    starts, ends, lengths, kinds = map(list, zip(*routes, strict=True))
    names = [f"suggested {x.kind} {x.start}-{x.end}" for x in routes]
    lines = create_candidate_lines(net, starts, ends, lengths, catalogue, name=names)
    types = ["CB" if kind == "feeder" else "LBS" for kind in kinds] + ["LBS"] * len(routes)
    with adding_rows(net, "switch"):
        pp.create_switches(net, starts + ends, lines * 2, "l", closed=False, type=types)
    return lines


def _level_kv(net: pandapowerNet, catalogue: str, vn_kv: float | None) -> float:
    lines = net.line[net.line.in_service]
    named = CATALOGUE.read(net, "line").reindex(lines.index) == catalogue
    lines = lines[named] if named.any() and vn_kv is None else lines
    km = lines.length_km.groupby(lines.from_bus.map(net.bus.vn_kv)).sum()
    if km.empty or vn_kv not in (None, *km.index):
        level = f" at {vn_kv:g} kV" if vn_kv else ""
        raise InputError([Fault("line", None, None, f"the net has no feeder{level} to start from")])
    return vn_kv or km.idxmax()


def _fitted(net: pandapowerNet, positions: pd.DataFrame) -> tuple[str, float]:
    """A unit, and the factor that makes straight lines as long as the net's own lines suggest."""
    unit = "degrees" if looks_like_degrees(positions.to_numpy()) else "m"
    ends = (positions.reindex(net.line[end]).to_numpy() for end in ("from_bus", "to_bus"))
    km = pd.Series(straight_km(next(ends), next(ends), unit), net.line.index).dropna()
    if not km.sum():
        raise InputError([Fault("bus", None, "geo", "the ends of all lines are in one place")])
    scale = net.line.length_km[km.index].sum() / km.sum() / _USUAL_DETOUR
    message = (
        f"Read as {unit}, the positions do not fit the lines' lengths, so distances are "
        f"multiplied by {scale:.3g}. If the geodata is a diagram and no map, check the routes."
    )
    warnings.warn(message, PlanningWarning, stacklevel=5)
    return unit, scale


class _Feeders:
    """The feeders of one voltage level, by vertex of the net's `Wiring`."""

    def __init__(
        self, net: pandapowerNet, kv: float, unit: str | None, detour: float, max_km: float
    ) -> None:
        self.wiring = wiring = Wiring(net, "all")
        self.detour, self.max_km = detour, max_km
        self.above = wiring.tree(wiring.closed).above
        size, count = wiring.root + 1, len(wiring.buses)
        on_level = np.pad((net.bus.vn_kv == kv).to_numpy(), (0, size - count)) & wiring.supplied
        self._read_positions(net, on_level, unit)
        self.feeder = np.full(size, -1)
        """The feeder's first line; -1 at a busbar, and on other levels."""
        for vertex, line in wiring.feeders().items():
            self.feeder[vertex] = line if on_level[vertex] else -1
        nets = (snapshot_net(net, x, level) for x in read_stages(net) for level in read_levels(net))
        self.load, generation = np.max([self._power_below(x) for x in nets], axis=0)
        self.power = np.maximum(self.load, generation)
        self.heads = [
            vertex
            for vertex, (parent, _) in self.above.items()
            if self.feeder[vertex] >= 0 and self.feeder[parent] < 0
        ]
        usual_mw = _HEAVY_STUB * self.load[self.heads].sum() / max(len(self.heads), 1)
        allowed_mw = read_outage_rule(net).max_unrestored_mw
        is_stated = OUTAGE_RULE.read(net).max_unrestored_mw.notna().any() and allowed_mw < np.inf
        self.heavy_mw = allowed_mw if is_stated else min(usual_mw, allowed_mw)
        is_placed = ~np.isnan(self.xy[:, 0])
        self.busbars = sorted({x for head in self.heads if is_placed[x := self.above[head][0]]})
        # Joints, and the auxiliary buses of switches, have no room for another switch.
        is_joint = np.pad(net.bus["type"].isin(["m", "auxiliary"]).to_numpy(), (0, size - count))
        self.sites = np.flatnonzero((self.feeder >= 0) & is_placed & ~is_joint)
        self.shift = self._phase_shifts(net)
        ties = wiring.ends[wiring.operable & ~wiring.closed].tolist()
        self.ties = [(a, b) for a, b in ties if a in self.above and b in self.above]
        self.joined = {frozenset(x) for x in wiring.ends.tolist()}

    def _read_positions(self, net: pandapowerNet, on_level: np.ndarray, unit: str | None) -> None:
        buses = net.bus.index[on_level[: len(net.bus)]]
        positions = bus_positions(net).filter(buses, axis=0)
        if len(positions) < 2:
            message = "the buses need positions, as GeoJSON points in degrees or metres"
            raise InputError([Fault("bus", None, "geo", message)])
        if (unit := unit or guess_unit(net, positions)) is None:
            unit, scale = _fitted(net, positions)
            self.detour *= scale
        if len(missing := buses.difference(positions.index)):
            message = f"No line is suggested at buses without a position: {listed(list(missing))}."
            warnings.warn(message, PlanningWarning, stacklevel=4)
        self.unit, self.xy = unit, np.full((len(on_level), 2), np.nan)
        self.xy[net.bus.index.get_indexer(positions.index)] = positions

    def _power_below(self, net: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
        """The load and the generation at and behind each vertex."""
        load, generation = np.zeros((2, self.wiring.root + 1))
        load[: len(net.bus)] = bus_load_mw(net)
        for (name, index), s_mva in powered_elements(net, set(self.wiring.buses)):
            if name.endswith("gen"):
                generation[self.wiring.vertex[net[name].bus.at[index]]] += s_mva
        for vertex, (parent, _) in list(self.above.items())[:0:-1]:
            load[parent] += load[vertex]
            generation[parent] += generation[vertex]
        return load, generation

    def _phase_shifts(self, net: pandapowerNet) -> np.ndarray:
        """Only buses in phase can be switched together."""
        shift = np.zeros(self.wiring.root + 1)
        for vertex, (parent, n) in list(self.above.items())[1:]:
            (name, index), ends = self.wiring.links[n][:2]
            turn = net.trafo.shift_degree.at[index] if name == "trafo" else 0.0
            shift[vertex] = shift[parent] + (turn if ends[0].vertex == parent else -turn)
        return (shift / 30).round() % 12

    def path(self, vertex: int) -> list[int]:
        """The vertices from this one up to the head of its feeder."""
        found = []
        while self.feeder[vertex] >= 0:
            found.append(vertex)
            vertex = self.above[vertex][0]
        return found

    def backed_up(self) -> set[int]:
        """The vertices that a tie can feed when the line above them fails."""
        return {x for a, b in self.ties for x in set(self.path(a)) ^ set(self.path(b))}

    def nearest(self, start: int, ends: np.ndarray, kind: str) -> list[Route]:
        """The shortest new route from a vertex to any of these, if it is short enough."""
        ends = ends[self.shift[ends] == self.shift[start]]
        km = straight_km(self.xy[start], self.xy[ends], self.unit) * self.detour
        for n in km.argsort(kind="stable"):
            if km[n] > self.max_km:
                break
            if frozenset((start, ends[n])) not in self.joined:
                return [Route(start, int(ends[n]), max(float(km[n]), _SHORTEST_KM), kind)]
        return []

    def routes(self) -> Iterator[Route]:
        """The suggestions, between buses. Each is chosen as if those before it were built."""
        for step in self._stub_routes, self._feeder_ties, self._new_feeders:
            for route in step():
                self.joined.add(frozenset(route[:2]))
                self.ties.append(route[:2])
                start, end = (self.wiring.buses[x] for x in route[:2])
                yield route._replace(start=start, end=end)

    def _stub_routes(self) -> Iterator[Route]:
        """The shortest ties that give a second route to the most of each heavily loaded stub."""
        paths = {x: self.path(x) for x in self.sites.tolist()}
        while True:
            backed_up, options, outside = self.backed_up(), [], {}
            for site, path in paths.items():
                stub = [x for x in path if x not in backed_up and self.load[x] > self.heavy_mw]
                if stub:
                    if (top := stub[-1]) not in outside:
                        outside[top] = [x for x in paths if top not in paths[x]] + self.busbars
                    routes = self.nearest(site, np.array(outside[top], int), "tie")
                    options += [(-len(stub), x.km, x) for x in routes]
            if not options:
                return
            yield min(options)[-1]

    def _feeder_ties(self) -> Iterator[Route]:
        """For each feeder, the shortest tie that can shift a good part of it to a neighbour."""
        for head in sorted(self.heads, key=lambda x: -self.power[x]):
            own, options = self.feeder[self.sites] == self.feeder[head], []
            pairs = [pair for a, b in self.ties for pair in ((a, b), (b, a))]
            for site in self.sites[own].tolist():
                path, others = self.path(site), ~own
                for near, far in pairs:
                    if self.feeder[near] == self.feeder[head]:
                        alone = set(path) - set(self.path(near))
                        if self.power[list(alone)].max(initial=0) < _NEW_BACKUP * self.power[head]:
                            others &= self.feeder[self.sites] != self.feeder[far]
                if len(path) > 1 and self._takes_over(path, head):
                    options += self.nearest(site, self.sites[others], "tie")
            yield from sorted(options, key=lambda x: x.km)[:1]

    def _takes_over(self, path: list[int], head: int) -> bool:
        """Whether the feeder can be split on this path so that a good part of it changes over."""
        low, high = (share * self.power[head] for share in _RELIEF)
        return any(0 < low <= self.power[x] <= high for x in path)

    def _new_feeders(self) -> Iterator[Route]:
        """For each feeder, the shortest line from a busbar that can take over about half of it."""
        for head in self.heads:
            own = self.sites[self.feeder[self.sites] == self.feeder[head]].tolist()
            ends = np.array([x for x in own if self._takes_over(self.path(x), head)], int)
            options = [x for busbar in self.busbars for x in self.nearest(busbar, ends, "feeder")]
            # Of busbars in one place, the feeder's own.
            yield from sorted(options, key=lambda x: (x.km, x.start != self.above[head][0]))[:1]
