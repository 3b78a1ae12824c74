"""Every way to switch a net back after a fault, as far as its topology can tell.

A switching is the links of a `Wiring` that change state.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations

import numpy as np
from networkx.utils import UnionFind
from scipy.sparse.csgraph import breadth_first_order

from .topology import connected_parts, sparse_graph
from .wiring import Wiring

Switching = tuple[int, ...]


class Switchings:
    """Those after one isolation. ``needed`` flags the vertices that must have supply."""

    def __init__(self, wiring: Wiring, usable: np.ndarray, needed: np.ndarray) -> None:
        self.wiring, self.needed = wiring, needed
        self.closed = wiring.closed & usable
        self.ties: list[int] = np.flatnonzero(wiring.operable & usable & ~self.closed).tolist()
        self._may_open = set(np.flatnonzero(wiring.operable & self.closed).tolist())
        self._spare: dict[Switching, list[int]] = {}
        # An island is what hangs together once the fault is cut out.
        self._island = connected_parts(wiring.ends[self.closed], wiring.root + 1)
        self._fed = int(self._island[wiring.root])
        self._dark = set(self._island[needed].tolist()) - {self._fed}
        self.has_dark = bool(self._dark)
        self._joins = {n: self._island[wiring.ends[n]].tolist() for n in self.ties}

    def state(self, switching: Switching) -> np.ndarray:
        """Whether each link is closed."""
        closed = self.closed.copy()
        closed[list(switching)] ^= True
        return closed

    def of_length(self, length: int, thorough: bool = True) -> Iterator[Switching]:
        """All that supply what is needed. `Forests` tells which of them are radial.

        Unless ``thorough``, a link is opened only to break a loop that a further tie makes.
        """
        for closings in range(len(self._dark), length + 1):
            if not thorough and length - closings > closings - len(self._dark):
                continue
            for ties in filter(self._reach_all, combinations(self.ties, closings)):
                yield from self._with_openings(ties, length - closings, -1, thorough)

    def _reach_all(self, ties: Switching) -> bool:
        """Whether these ties feed every dark island, and each of them gets supply."""
        joined = UnionFind()
        for tie in ties:
            joined.union(*self._joins[tie])
        islands = chain(self._dark, (self._joins[tie][0] for tie in ties))
        return all(joined[island] == joined[self._fed] for island in islands)

    def _with_openings(
        self, switching: Switching, count: int, after: int, thorough: bool
    ) -> Iterator[Switching]:
        if not count:
            yield switching
            return
        if switching not in self._spare:
            self._spare[switching] = self._spare_links(switching)
        for link in self._spare[switching]:
            if link > after and (
                thorough or self.wiring.links[link].element not in self.wiring.side_by_side
            ):
                yield from self._with_openings((*switching, link), count - 1, link, thorough)

    def _spare_links(self, switching: Switching) -> list[int]:
        """Those whose opening darkens nothing that is needed: on a cycle, or feeding nothing."""
        above, chords = self.wiring.tree(self.state(switching))
        spare, feeds = set(chords), self.needed.tolist()
        for vertex, (parent, link) in reversed(above.items()):
            if feeds[vertex]:
                feeds[parent] = True
            else:
                spare.add(link)
        for chord in chords:
            one, other = (_path(above, vertex) for vertex in self.wiring.ends[chord].tolist())
            spare |= one ^ other
        return sorted(spare & self._may_open)

    def closings(self, weight: np.ndarray) -> Switching:
        """Ties that feed all dark islands and make no loop, the heaviest island first."""
        of_island = np.bincount(self._island, weight)
        paths: dict[int, Switching] = {self._fed: ()}
        while crossing := [
            (of_island[far], -len(paths[near]), tie, near, far)
            for tie, ends in self._joins.items()
            for near, far in (ends, ends[::-1])
            if near in paths and far not in paths
        ]:
            *_, tie, near, far = max(crossing)
            paths[far] = (*paths[near], tie)
        return tuple(dict.fromkeys(tie for x in paths if x in self._dark for tie in paths[x]))

    def extensions(self, switching: Switching, most: int) -> Iterator[Switching]:
        """The switching with one more tie closed, and perhaps a link opened in what that feeds."""
        lit = self.wiring.reached(self.state(switching))
        for tie in self.ties if len(switching) < most else ():
            if lit[self.wiring.ends[tie]].sum() == 1:
                yield (longer := (*switching, tie))
                above = self.wiring.tree(self.state(longer)).above if len(longer) < most else {}
                for vertex, (_, link) in above.items():
                    if not lit[vertex] and link in self._may_open:
                        yield (*longer, link)


def _path(above: dict[int, tuple[int, int]], vertex: int) -> set[int]:
    links = set()
    while vertex >= 0:
        vertex, link = above[vertex]
        links.add(link)
    return links


class Forests:
    """Many switch states as one tree, so that arrays can treat them all at once.

    Closed couplers make one node of their buses. The nodes with supply are numbered breadth first
    from the root, 0, which all states share. Links side by side lead to the same node.
    """

    def __init__(self, switchings: Switchings, chosen: Sequence[Switching]) -> None:
        wiring, count = switchings.wiring, len(chosen)
        size = wiring.root + 1
        self.closed = np.array([switchings.state(x) for x in chosen])
        vertex = wiring.shared_stars + size * np.arange(count)[:, None]
        vertex[:, wiring.root] = wiring.root
        state, link = np.nonzero(self.closed & wiring.fuses)
        node = connected_parts(vertex[state[:, None], wiring.ends[link]], count * size)[vertex]
        state, link = np.nonzero(self.closed & ~wiring.fuses)
        ends = node[state[:, None], wiring.ends[link]]
        order, parent = breadth_first_order(
            sparse_graph(ends, count * size), node[0, -1], directed=False
        )
        number = np.full(count * size, -1)
        number[order] = np.arange(len(order))

        self.node: np.ndarray = number[node]
        """(states, vertices). -1 without supply."""
        self.parent: np.ndarray = np.r_[0, number[parent[order[1:]]]]
        lit = number[ends[:, 0]] >= 0
        self.link, self.ends = link[lit], number[ends[lit]]
        """The closed links with supply, but for couplers, and the nodes at their ends."""
        upper, lower = self.ends.min(axis=1), self.ends.max(axis=1)
        makes_loop = (upper != lower) & (self.parent[lower] != upper)
        self.is_radial = np.bincount(state[lit][makes_loop], minlength=count) == 0
