"""What a fault takes out until it is repaired, and what its breaker interrupts."""

from dataclasses import dataclass, field

import numpy as np

from .topology import Element
from .wiring import Wiring


@dataclass(frozen=True)
class Isolation:
    """The net once a fault is cut out. It is equal for all faults in one section."""

    section: frozenset[int]
    """The buses inside the nearest switches."""
    dark: frozenset[int]
    """The buses without supply until repair: the section, and those that no route reaches."""
    dead: tuple[Element, ...]
    """The branches inside the section. The faulted one is among them, unless ``one_circuit``."""
    opened: tuple[Element, ...]
    """The lines, transformers and couplers that end at the section, and so cannot be closed."""
    switches: tuple[Element, ...]
    """What is opened to isolate it: switches, and lines that have none at that end."""
    one_circuit: Element | None
    """The row whose ``parallel`` falls by one, if it is above 1."""
    rest_run_on: bool
    """Whether it was one of several circuits side by side, in one row or in more."""
    is_in_mesh: bool
    usable: np.ndarray = field(compare=False, repr=False)
    """By link of the `Wiring`: whether it may still carry power."""


def isolate_all(wiring: Wiring) -> dict[Element, Isolation]:
    """For each line and transformer in use, and each open tie whose fault darkens a bus."""
    found = {element: isolate(wiring, element) for element in wiring.energised}
    return {
        element: isolation
        for element, isolation in found.items()
        if isolation.dark or wiring.closed[wiring.links_of[element]].any()
    }


def isolate(wiring: Wiring, element: Element) -> Isolation:
    own = wiring.links_of[element]
    one_circuit = element if wiring.links[own[0]].circuits > 1 else None
    rest_run_on = bool(one_circuit) or element in wiring.side_by_side
    vertices, inside = (set(), set(own)) if rest_run_on else _spread(wiring, own, "can_open")
    inside -= set(own) if one_circuit else set()
    touching = inside | {n for vertex in vertices for n, _ in wiring.neighbours[vertex]}
    usable = np.ones(len(wiring.links), bool)
    usable[list(touching)] = False

    switches: list[Element] = []
    for n in sorted(touching):
        link = wiring.links[n]
        for end in link.ends:
            if end.is_attached and (n in inside) != (end.vertex in vertices):
                switches += [("switch", x) for x in end.switches]
                switches += [link.element] * (link.element[0] == "line" and not end.switches)
    reached = wiring.reached(usable & (wiring.closed | wiring.operable), wiring.too_narrow)
    if wiring.too_narrow:
        reached |= wiring.reached(usable & wiring.closed)

    def branches(links: set[int]) -> tuple[Element, ...]:
        below_sources = (n for n in sorted(links) if wiring.ends[n, 0] != wiring.root)
        return tuple(dict.fromkeys(wiring.links[n].element for n in below_sources))

    return Isolation(
        section=frozenset(wiring.buses_at(vertices)),
        dark=frozenset(wiring.buses_at(np.flatnonzero(wiring.supplied & ~reached))),
        dead=branches(inside),
        opened=branches(touching - inside),
        switches=tuple(dict.fromkeys(switches)),
        one_circuit=one_circuit,
        rest_run_on=rest_run_on,
        is_in_mesh=wiring.links[own[0]].is_in_mesh,
        usable=usable,
    )


def interrupted(wiring: Wiring, element: Element) -> np.ndarray:
    """By vertex: whether it loses supply when breakers, fuses or the source clear this fault."""
    own = wiring.links_of[element]
    vertices, inside = _spread(wiring, own, "has_breaker")
    closed = wiring.closed.copy()
    if vertices or wiring.links[own[0]].circuits == 1:
        closed[[*inside, *(n for x in vertices for n, _ in wiring.neighbours[x])]] = False
    return wiring.supplied & ~wiring.reached(closed)


def _spread(wiring: Wiring, start: list[int], barrier: str) -> tuple[set[int], set[int]]:
    """The vertices and links that a fault reaches, up to open ends and those with the barrier."""

    def passes(link: int) -> set[int]:
        ends = wiring.links[link].ends
        return {x.vertex for x in ends if x.is_attached and not getattr(x, barrier)}

    vertices: set[int] = set()
    links, queue = set(start), list(start)
    for link in queue:
        for vertex in passes(link) - vertices:
            vertices.add(vertex)
            beyond = {n for n, _ in wiring.neighbours[vertex] if vertex in passes(n)} - links
            links |= beyond
            queue += beyond
    return vertices, links
