"""Lines and transformers as arcs: the candidates with their options, and those that exist.

The existing net stays as it is switched, so each of its buses keeps its feed. A part of it that has
no supply yet can be entered at any bus of its highest level, and is then live as a whole.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...grid.arrays import Purchase
from ...grid.assets import Asset
from ...grid.two_ports import TwoPort, convert_rows
from ...inputs.checks import listed
from ...inputs.limits import Limits
from .problem import Arcs

OPEN_END_VM_PU = 0.6, 1.4
"""The open end of a line has no limits of its own, but the models need a range for it."""


@dataclass(frozen=True)
class Option:
    """The fields are those of `Arcs`. By default it is the padding of a short catalogue."""

    cost: float = math.inf
    purchase: Purchase | None = None
    impedance: complex = 0j
    end_admittance: complex = 0j
    ratio: float = 1.0
    rating: float = 1e-9
    head_weight: float = 1.0


@dataclass(frozen=True)
class Branch:
    """One arc. An existing one has several ``assets`` where they run side by side."""

    tail: int
    head: int
    assets: list[Asset]
    options: list[Option]

    def turned(self) -> "Branch":
        """A line is the same from both ends."""
        return replace(self, tail=self.head, head=self.tail)


def option_of(port: TwoPort, cost: float = 0.0, purchase: Purchase | None = None) -> Option:
    _, mutual, own = port.y
    series = -mutual * port.ratio
    shunt = own - series
    # The subtraction leaves rounding noise where there is no conductance or no capacitance.
    parts = (x if abs(x) > 1e-13 * abs(series) else 0.0 for x in (shunt.real, shunt.imag))
    at_tail, at_head = port.max_current[0] * port.ratio, port.max_current[1]
    weight = at_tail / at_head if math.isfinite(at_head) else 1.0
    return Option(cost, purchase, 1 / series, complex(*parts), 1 / port.ratio, at_tail, weight)


class ExistingNet:
    """The ``branches`` that exist, each turned away from where its power comes from.

    As in pandapower, a line that is open at one end leads to a bus of its own, and so keeps its
    charging. These ``open_ends`` are numbered on from ``buses``, and name the bus beyond the gap.
    """

    def __init__(
        self,
        rest: pandapowerNet,
        assets: Collection[Asset],
        buses: int,
        sources: Collection[int],
        limits: Limits,
    ) -> None:
        self.branches: list[Branch] = []
        self.open_ends: list[int] = []
        self.supplied: set[int] = set()
        """The buses that have supply today, but for the sources."""
        self.taken = set(sources)
        """The buses that no candidate can feed."""
        self._buses, self._graph, self._downhill = buses, nx.Graph(), nx.DiGraph()
        for element in ("line", "trafo"):
            live = [x for x in assets if x.element == element and _is_live(x)]
            ports = convert_rows(rest, element, [(x.index, x.row) for x in live], limits)
            for asset, port in zip(live, ports, strict=True):
                self._add(asset, port)
        for part in nx.connected_components(self._graph):
            self._orient(part, sorted(part.intersection(sources)))

    def _add(self, asset: Asset, port: TwoPort) -> None:
        ends = list(asset.nodes)
        if is_open := not asset.is_on and not all(asset.attached_when_off):
            loose = asset.attached_when_off.index(False)
            ends[loose] = self._buses + len(self.open_ends)
            columns = ("from_bus", "to_bus") if asset.element == "line" else ("hv_bus", "lv_bus")
            self.open_ends.append(asset.row[columns[loose]])
            if loose == 0:
                ends, port = ends[::-1], port.reversed()
        if not self._graph.has_edge(*ends):
            self._graph.add_edge(*ends, members=[])
        self._graph.edges[ends]["members"].append((asset, port, ends[0]))
        self._downhill.add_edge(*ends)
        if asset.element == "line" and not is_open:
            self._downhill.add_edge(*ends[::-1])

    def _orient(self, part: set[int], sources: list[int]) -> None:
        graph = self._graph.subgraph(part)
        if not nx.is_tree(graph):
            raise self._refusal(nx.find_cycle(graph), "there is a loop through")
        if len(sources) > 1:
            path = nx.utils.pairwise(nx.shortest_path(graph, *sources[:2]))
            raise self._refusal(path, "two external grids are joined by")
        top = set(sources) or self._highest_level(part)
        for tail, head in nx.bfs_edges(graph, min(top)):
            members = graph.edges[tail, head]["members"]
            ports = [port if start == tail else port.reversed() for _, port, start in members]
            if not _are_alike(ports):
                raise self._refusal([(tail, head)], "a current circulates between")
            branch = Branch(tail, head, [asset for asset, *_ in members], [_side_by_side(ports)])
            self.branches += [branch, branch.turned()] if head in top else [branch]
        self.taken |= part - top
        self.supplied |= part - top if sources else set()

    def _highest_level(self, part: set[int]) -> set[int]:
        """The buses from which all of a part without supply can be fed, down its transformers."""
        downhill = self._downhill.subgraph(part)
        tops = list(nx.attracting_components(downhill.reverse()))
        if len(tops) > 1:
            path = nx.shortest_path(self._graph, min(tops[0]), min(tops[1]))
            raise self._refusal(nx.utils.pairwise(path), "two ways in are joined by")
        return set(tops[0])

    def _refusal(self, edges: Iterable[Any], cause: str) -> InputError:
        assets = [x for edge in edges for x, *_ in self._graph.edges[edge]["members"]]
        names = listed([f"{x.element} {x.index}" for x in assets], most=60)
        message = f"a design can only join a radial net, but {cause} {names}; switch one off"
        return InputError([Fault(assets[-1].element, assets[-1].index, None, message)])


def _is_live(asset: Asset) -> bool:
    return not asset.is_candidate and (asset.is_on or any(asset.attached_when_off))


def _are_alike(ports: list[TwoPort]) -> bool:
    """Whether they are of one kind, ratio and phase shift, and so only share the load."""
    first = ports[0]
    return all(
        x.rated[0] == first.rated[0]
        and math.isclose(x.ratio, first.ratio)
        and (x.shift_degree - first.shift_degree) % 360 == 0
        for x in ports
    )


def _side_by_side(ports: list[TwoPort]) -> Option:
    """One π section for all, which is full when the first of them is.

    Each takes a share of the current by its series admittance. Where its shunt admittance is out of
    that proportion, the rating errs upwards by the difference, so that bounds stay true.
    """
    options = [option_of(port) for port in ports]
    impedance = 1 / sum(1 / x.impedance for x in options)
    admittance = sum(x.end_admittance for x in options)
    at_tail = at_head = math.inf
    for option in options:
        share = impedance / option.impedance
        doubt = abs(option.end_admittance - share * admittance) * OPEN_END_VM_PU[1]
        at_tail = min(at_tail, (option.rating + doubt) / abs(share))
        at_head = min(at_head, (option.rating / option.head_weight + doubt) / abs(share))
    weight = at_tail / at_head if math.isfinite(at_head) else 1.0
    return Option(0.0, None, impedance, admittance, options[0].ratio, at_tail, weight)


def as_arcs(candidates: list[Branch], existing: ExistingNet) -> Arcs:
    """The candidates, both ways if they are lines, and then what exists."""
    turned = [x.turned() for x in candidates if x.assets[0].element == "line"]
    arcs = [x for x in candidates + turned if x.head not in existing.taken] + existing.branches
    firsts = [x.assets[0] for x in arcs]
    width = max((len(x.options) for x in arcs), default=1)
    padded = [y for x in arcs for y in x.options + [Option()] * (width - len(x.options))]
    by_option = {
        name: np.array([getattr(x, name) for x in padded], type(pad)).reshape(-1, width)
        for name, pad in vars(Option()).items()
    }
    return Arcs(
        tail=np.array([x.tail for x in arcs], int),
        head=np.array([x.head for x in arcs], int),
        is_trafo=np.array([x.element == "trafo" for x in firsts], bool),
        exists=np.array([not x.is_candidate for x in firsts], bool),
        rows=[[asset.index for asset in x.assets] for x in arcs],
        reverse=np.fromiter(_reverses(firsts), int),
        length_km=np.array([x.row.get("length_km", 0.0) for x in firsts], float),
        **by_option,
    )


def _reverses(assets: list[Asset]) -> Iterator[int]:
    arcs_of = defaultdict(list)
    for arc, asset in enumerate(assets):
        arcs_of[asset.element, asset.index].append(arc)
    for arc, asset in enumerate(assets):
        yield next((x for x in arcs_of[asset.element, asset.index] if x != arc), -1)
