"""Which way power can be fed through each branch, and what can then lie behind it."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from ...grid.arrays import NONE
from ...grid.trees import Tree, grow_tree
from ..problem import Problem

_ROOT = -1


class Arc(NamedTuple):
    """``parent`` feeds ``child`` through ``branch``; ``sign`` is 1 if from tail to head."""

    branch: int
    sign: int
    parent: int
    child: int


class Reach:
    """Arcs that no radial state can have are left out, and with them nodes that nothing feeds."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        graph = nx.DiGraph(
            (_ROOT, node) for node in np.flatnonzero(problem.nodes.is_source).tolist()
        )
        arcs = list(self._arcs())
        graph.add_edges_from((arc.parent, arc.child) for arc in arcs)
        dominator = nx.immediate_dominators(graph, _ROOT)
        dominator.pop(_ROOT, None)
        self.nodes = sorted(dominator)
        # Every supply of a node passes through each node above it in this tree.
        behind: dict[int, set[int]] = {node: set() for node in self.nodes}
        for node in self.nodes:
            above = node
            while above != _ROOT:
                behind[above].add(node)
                above = dominator[above]
        self.arcs = [x for x in arcs if x.parent in behind and x.parent not in behind[x.child]]
        self.into: dict[int, list[int]] = {node: [] for node in self.nodes}
        """The numbers of the arcs that can feed each node."""
        self.of_branch: dict[int, list[int]] = {}
        self._children: dict[int, list[int]] = {node: [] for node in self.nodes}
        for number, arc in enumerate(self.arcs):
            self.into[arc.child].append(number)
            self.of_branch.setdefault(arc.branch, []).append(number)
            self._children[arc.parent].append(arc.child)
        self.must = self._matrix([behind[arc.child] for arc in self.arcs])
        """(arcs, N): the nodes that are behind an arc whenever both are in the tree."""
        self.may = self._matrix([self._reachable(arc) for arc in self.arcs])

    def _arcs(self) -> Iterator[Arc]:
        branches = self.problem.branches
        rigid = grow_tree(self.problem, ~branches.can_open)
        for branch, (tail, head) in enumerate(
            zip(branches.tail.tolist(), branches.head.tolist(), strict=True)
        ):
            for arc in Arc(branch, 1, tail, head), Arc(branch, -1, head, tail):
                is_free = not (rigid.live[arc.child] or branches.is_standby[branch])
                if is_free or (rigid.via[arc.child] == branch != NONE):
                    yield arc

    def _reachable(self, arc: Arc) -> set[int]:
        found, stack = {arc.parent, arc.child}, [arc.child]
        while stack:
            for child in self._children[stack.pop()]:
                if child not in found:
                    found.add(child)
                    stack.append(child)
        return found - {arc.parent}

    def _matrix(self, sets: list[set[int]]) -> sparse.csr_array:
        starts = np.cumsum([0, *map(len, sets)])
        columns = np.array([node for nodes in sets for node in sorted(nodes)], int)
        return sparse.csr_array(
            (np.ones(len(columns)), columns, starts), (len(sets), len(self.problem.neighbours))
        )

    def is_always_closed(self, branch: int, switching: int) -> bool:
        """Whether the branch is closed whenever either of its ends is supplied."""
        child = self.arcs[self.of_branch[branch][0]].child
        only_way = len(self.into[child]) == 1 and self.problem.nodes.required[switching, child]
        return only_way or not self.problem.branches.can_open[branch]

    @cached_property
    def fixed_tree(self) -> Tree | None:
        """The tree of all valid plans, if they all have the same one in every switch state."""
        switchings = range(len(self.problem.nodes.required))
        if any(len(arcs) > 1 for arcs in self.into.values()) or not all(
            self.is_always_closed(branch, c) for branch in self.of_branch for c in switchings
        ):
            return None
        branches = np.arange(len(self.problem.branches.tail))
        return grow_tree(self.problem, np.isin(branches, list(self.of_branch)))
