"""Radial states of a grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from networkx.utils import UnionFind

from .arrays import NONE, Grid


@dataclass(frozen=True)
class Tree:
    """A forest with a source at each root."""

    order: np.ndarray
    """The supplied nodes, depth first: each is followed by all that it feeds."""
    parent: np.ndarray
    """NONE at a source and at a node without supply. ``via`` likewise."""
    via: np.ndarray
    """The branch from the parent."""
    live: np.ndarray

    @cached_property
    def size(self) -> np.ndarray:
        """How many nodes each node's subtree has. They follow each other in ``order``."""
        size, parent = [1] * (len(self.parent) + 1), self.parent.tolist()
        for node in self.order[::-1].tolist():
            size[parent[node]] += size[node]
        return np.array(size[:-1])

    def path(self, node: int) -> list[int]:
        """The nodes from this one up to its source."""
        nodes = [node]
        while (node := self.parent[node]) != NONE:
            nodes.append(node)
        return nodes

    def sides(self, first: int, second: int) -> tuple[list[int], list[int]]:
        """The paths up from two nodes, each without the nodes that they share."""
        one, other = self.path(first), self.path(second)
        while one and other and one[-1] == other[-1]:
            one.pop()
            other.pop()
        return one, other

    def feeders(self) -> np.ndarray:
        """For each node, the first node below the source on its path. A source's voltage is held,
        so nothing in one such feeder affects another."""
        top = np.arange(len(self.parent))
        for node in self.order.tolist():
            parent = self.parent[node]
            if parent != NONE and self.parent[parent] != NONE:
                top[node] = top[parent]
        return top


def grow_tree(grid: Grid, closed: np.ndarray) -> Tree:
    """What the sources reach through closed branches. A branch that closes a loop is left out."""
    neighbours, is_closed = grid.neighbours, closed.tolist()
    live = grid.nodes.is_source.tolist()
    parent, via = [NONE] * len(live), [NONE] * len(live)
    stack, order = np.flatnonzero(live).tolist(), []
    while stack:
        order.append(node := stack.pop())
        for branch, other in neighbours[node]:
            if is_closed[branch] and not live[other]:
                live[other], parent[other], via[other] = True, node, branch
                stack.append(other)
    return Tree(np.array(order), np.array(parent), np.array(via), np.array(live))


def supplied_part(grid: Grid, variant: np.ndarray) -> np.ndarray:
    """One stage's variants, without those of the branches that no source reaches."""
    via = grow_tree(grid, variant != NONE).via
    return np.where(np.isin(np.arange(len(variant)), via), variant, NONE)


def spanning_forest(grid: Grid, preferred: Iterable[int]) -> np.ndarray:
    """Close the branches that cannot open, then all others in the order given that make no loop."""
    branches = grid.branches
    joined = UnionFind()
    joined.union(*np.flatnonzero(grid.nodes.is_source).tolist())
    tail, head = branches.tail.tolist(), branches.head.tolist()
    closed = np.zeros(len(tail), bool)
    for branch in (*np.flatnonzero(~branches.can_open), *preferred):
        if not branches.is_standby[branch] and joined[tail[branch]] != joined[head[branch]]:
            joined.union(tail[branch], head[branch])
            closed[branch] = True
    return closed
