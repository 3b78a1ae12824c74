"""Which conductors reach a source. Voltages cannot tell, as a load in delta feeds a dead phase."""

from collections import defaultdict
from collections.abc import Iterable

from ..inputs.phasing import ALL
from .parts import Part

Node = tuple[int, str]


def supply(parts: Iterable[Part]) -> tuple[set[Node], set[int]]:
    """The phases that have supply, and the buses that would have it if all had all phases."""
    wires: dict[Node, list[Node]] = defaultdict(list)
    windings: dict[Node, list[tuple[list[Node], list[Node]]]] = defaultdict(list)
    sources = []
    for x in parts:
        if (kind := x.kind) == "Vsource":
            sources += [(x.ends[0][0], y) for y in f"{x.ends[0][1]} "]
        elif len(x.ends) > 1:
            ends = [y for n, y in enumerate(x.ends, 1) if (n, 0) not in x.opened]
            for bus, _ in ends:
                wires[bus, " "] += [(other, " ") for other, _ in ends]
            if kind == "Transformer":
                nodes = [[(bus, y) for y in own if y in ALL] for bus, own in ends]
                everything = [y for own in nodes for y in own]
                for own in nodes:
                    for node in own:
                        windings[node].append((own, everything))
            elif len(ends) == 2:
                (one, first), (other, second) = ends
                for n, (a, b) in enumerate(zip(first, second, strict=True), 1):
                    if a != "e" and (1, n) not in x.opened:
                        wires[one, a].append((other, b))
                        wires[other, b].append((one, a))
    found = set(sources)
    for node in (queue := list(found)):
        fed = [y for own, others in windings.get(node, ()) if found.issuperset(own) for y in others]
        for other in (*wires.get(node, ()), *fed):
            if other not in found:
                found.add(other)
                queue.append(other)
    return {x for x in found if x[1] != " "}, {bus for bus, x in found if x == " "}
