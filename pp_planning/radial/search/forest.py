"""A forest that branch exchange changes in place, so that a move costs no more in a larger net.

The *trunk* is the sources and what they reach without passing a line. It stays as it is. Each
branch that leaves it starts a *feeder*, and a move changes two feeders at most.
"""

from abc import ABC, abstractmethod

import numpy as np

from ...grid.arrays import NONE
from .exchange import TreeEstimate


class Forest(ABC):
    """A subclass says what trees cost. A *cut* is a branch that may open when a tie closes."""

    def __init__(self, start: TreeEstimate) -> None:
        self.costs, tree = start.costs, start.tree
        branches = self.costs.problem.branches
        self.closed: list[bool] = start.closed.tolist()
        self.parent: list[int] = tree.parent.tolist()
        self.via: list[int] = tree.via.tolist()
        self.ends = list(zip(branches.tail.tolist(), branches.head.tolist(), strict=True))
        self.neighbours = self.costs.problem.neighbours
        is_trunk = np.zeros(len(tree.live), bool)
        is_behind_line = branches.is_line[tree.via] & (tree.via != NONE)
        is_trunk[tree.order] = start.above(is_behind_line[tree.order].astype(int)) == 0
        self.is_trunk: list[bool] = is_trunk.tolist()
        can_move = self.costs.can_open & self.costs.can_close & tree.live[branches.tail]
        can_move &= tree.live[branches.head] & ~(is_trunk[branches.tail] & is_trunk[branches.head])
        self.can_move: list[bool] = can_move.tolist()
        self.cost = 0.0
        self.tolerance = 0.0
        """A smaller gain is not worth a move."""
        self.work = 0.0
        """About the microseconds spent, but the same in every run."""

    @abstractmethod
    def best(self, tie: int) -> int:
        """The cut that gains most; NONE if none gains."""

    def exchange(self, tie: int, cut: int) -> None:
        """Close the tie and open the cut. A subclass also brings ``cost`` up to date."""
        self._turn(tie, *self._sides_from(tie, cut))

    def become(self, closed: list[bool]) -> list[int]:
        """Exchange until these branches are closed. Returns those that opened."""
        opened = []
        for tie in self.ties():
            if closed[tie]:
                opened.append(next(x for side in self.cuts(tie) for x in side if not closed[x]))
                self.exchange(tie, opened[-1])
        return opened

    def ties(self) -> list[int]:
        return np.flatnonzero(np.array(self.can_move) > np.array(self.closed)).tolist()

    def sides(self, tie: int) -> tuple[list[int], list[int]]:
        """The paths up from a tie's ends, each without the nodes that they share."""
        parent, one, other = self.parent, [], []
        first, second = self.ends[tie]
        while first != NONE:
            one.append(first)
            first = parent[first]
        while second != NONE:
            other.append(second)
            second = parent[second]
        while one and other and one[-1] == other[-1]:
            one.pop()
            other.pop()
        return one, other

    def cuts(self, tie: int) -> list[list[int]]:
        """On each side, the nearest first."""
        via, can_move = self.via, self.can_move
        return [
            [via[x] for x in side if via[x] != NONE and can_move[via[x]]]
            for side in self.sides(tie)
        ]

    def heads(self, branch: int) -> list[int]:
        """The first nodes of the feeders that a branch touches."""
        heads, parent, is_trunk = [], self.parent, self.is_trunk
        for node in self.ends[branch]:
            if not is_trunk[node]:
                while not is_trunk[parent[node]]:
                    node = parent[node]
                if node not in heads:
                    heads.append(node)
        return heads

    def ties_near(self, branch: int) -> list[int]:
        """Those of the feeders that a branch touches. A tie may be listed twice."""
        nodes, ties, via, closed = self.heads(branch), [], self.via, self.closed
        for node in nodes:
            for link, other in self.neighbours[node]:
                if not closed[link]:
                    if self.can_move[link]:
                        ties.append(link)
                elif link != via[node]:
                    nodes.append(other)
        self.work += len(nodes) / 2
        return ties

    def _sides_from(self, tie: int, cut: int) -> tuple[list[int], list[int], int]:
        """The side of the cut, the other side, and the place of the node that the cut feeds."""
        one, other = self.sides(tie)
        tail, head = self.ends[cut]
        node = head if self.via[head] == cut else tail
        return (one, other, one.index(node)) if node in one else (other, one, other.index(node))

    def _turn(self, tie: int, side: list[int], _: list[int], at: int) -> None:
        """Feed the side from the tie, as far as the node at this place."""
        parent, via = self.parent, self.via
        self.closed[tie], self.closed[via[side[at]]] = True, False
        above, branch = sum(self.ends[tie]) - side[0], tie
        for node in side[: at + 1]:
            parent[node], above = above, node
            via[node], branch = branch, via[node]
