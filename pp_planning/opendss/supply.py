"""Which conductors reach a source. Voltages cannot tell, as a load in delta feeds a dead phase."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from ..inputs.phasing import ALL
from .parts import End, Part

Node = tuple[int, str]


def supply(parts: Iterable[Part]) -> tuple[set[Node], set[int]]:
    """The phases that have supply, and the buses that would have it if all had all phases."""
    links = ((x.name[0], x.ends, x.opened) for x in parts if len(x.ends) > 1 or x.name[0] == "V")
    return _supply(tuple(dict.fromkeys(links)))


@lru_cache(maxsize=16)
def _supply(links: tuple[tuple[str, tuple[End, ...], tuple], ...]) -> tuple[set[Node], set[int]]:
    """Each link has the initial of its class, its ends, and what is open."""
    wires: dict[Node, list[Node]] = defaultdict(list)
    windings: dict[Node, list[tuple[list[Node], list[Node]]]] = defaultdict(list)
    sources = []  # A blank stands for the bus as a whole.
    for kind, all_ends, opened in links:
        if kind == "V":
            sources += [(all_ends[0][0], y) for y in f"{all_ends[0][1]} "]
        else:
            ends = [y for n, y in enumerate(all_ends, 1) if (n, 0) not in opened]
            for bus, _ in ends:
                wires[bus, " "] += [(other, " ") for other, _ in ends]
            if kind == "T":
                nodes = [[(bus, y) for y in own if y in ALL] for bus, own in ends]
                everything = [y for own in nodes for y in own]
                for own in nodes:
                    for node in own:
                        windings[node].append((own, everything))
            elif len(ends) == 2:
                (one, first), (other, second) = ends
                for n, (a, b) in enumerate(zip(first, second, strict=True), 1):
                    if a != "e" and (1, n) not in opened:
                        wires[one, a].append((other, b))
                        wires[other, b].append((one, a))
    found = set(sources)
    for node in (queue := list(found)):
        fed = [y for own, others in windings.get(node, ()) if found.issuperset(own) for y in others]
        for reached in (*wires.get(node, ()), *fed):
            if reached not in found:
                found.add(reached)
                queue.append(reached)
    return {x for x in found if x[1] != " "}, {bus for bus, x in found if x == " "}
