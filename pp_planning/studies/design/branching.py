"""Branch and bound on the lean model, with each whole design settled by AC power flow.

A general solver spends its time on the lines, though the transformers make nearly all of the gap.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...solvers.node_lp import NodeLp, Vertex
from .blocks import read_design
from .problem import Design
from .relaxation import Relaxation

# The integrality tolerance.
_WHOLE = 1e-5
# Separating cuts takes as long as many nodes, and connectivity cuts three times as long again.
_NODES_PER_CUT_ROUND, _NODES_PER_CONNECTIVITY_ROUND = 25, 75
# Dive while a node lies in this lower share of the gap: a child LP is quicker than a far node.
_PLUNGE = 0.5
# Initial pseudo-costs, in costs of a typical arc, and how many observations they count for.
_TRAFO_GUESS, _OTHER_GUESS, _GUESS_WEIGHT = 1.2, 0.2, 0.3


@dataclass(order=True)
class _Node:
    bound: float
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    origin: tuple[int, int, float] | None = field(default=None, compare=False)
    """What the last binary was set to, which one it was, and how far that moved it."""


class Branching:
    """``settle`` prices a whole design by AC power flow, and returns a bound on its cost."""

    def __init__(
        self, relaxation: Relaxation, lp: NodeLp, settle: Callable[[Design], float]
    ) -> None:
        self._relaxation, self._lp, self._settle = relaxation, lp, settle
        model, arcs = relaxation.model, relaxation.problem.arcs
        guesses = {id(relaxation.used[arc]): _TRAFO_GUESS for arc in np.flatnonzero(arcs.is_trafo)}
        groups = (
            relaxation.used,
            *(x.values() for x in (model.built, model.generator_built, model.fed)),
        )
        binaries = list({id(binary): binary for group in groups for binary in group}.values())
        lp.watch(binaries)
        guess = arcs.typical_cost * np.array([guesses.get(id(x), _OTHER_GUESS) for x in binaries])
        self._trials = np.full((2, len(binaries)), _GUESS_WEIGHT)
        self._gains = self._trials * guess
        self._open = [_Node(-math.inf, *np.array([x.bounds for x in binaries], np.int8).T)]
        self._next: _Node | None = None
        self._closed_bound = math.inf
        self._visited = 0

    @property
    def is_finished(self) -> bool:
        return not self._open and self._next is None

    @property
    def bound(self) -> float:
        waiting = [*self._open[:1], *([self._next] if self._next else [])]
        return min([self._closed_bound, *(node.bound for node in waiting)])

    def step(self, cutoff: float) -> None:
        """Solve one node. Designs that cost ``cutoff`` or more are of no interest."""
        node, self._next = self._next or heapq.heappop(self._open), None
        vertex = Vertex(math.inf)
        if node.bound < cutoff:
            if (found := self._lp.solve_within(node.lower, node.upper, cutoff)) is None:
                self._closed_bound = min(self._closed_bound, node.bound)
                return
            self._update_pseudo_costs(node, min((vertex := found).objective, cutoff))
        # Whatever is dropped from here on costs at least this much.
        self._closed_bound = min(self._closed_bound, cutoff)
        if vertex.objective >= cutoff:
            return
        node.bound = max(node.bound, vertex.objective)
        self._visited += 1
        is_whole = bool((np.minimum(vertex.values, 1 - vertex.values) < _WHOLE).all())
        if is_whole or self._visited % _NODES_PER_CUT_ROUND == 0:
            self._cut(is_whole)
        if is_whole:
            self._next = node
        else:
            self._branch(node, vertex, cutoff)

    def _update_pseudo_costs(self, node: _Node, objective: float) -> None:
        if node.origin and math.isfinite(objective):
            value, binary, distance = node.origin
            self._gains[value, binary] += max(objective - node.bound, 0) / distance
            self._trials[value, binary] += 1
        node.origin = None

    def _cut(self, is_whole: bool) -> None:
        relaxation = self._relaxation
        self._lp.load()
        relaxation.touch_solution()
        is_due = is_whole or self._visited % _NODES_PER_CONNECTIVITY_ROUND == 0
        if is_due and not relaxation.connect() and is_whole:
            design = read_design(relaxation.model, relaxation.problem)
            self._closed_bound = min(self._closed_bound, self._settle(design))
            relaxation.exclude(design)
        self._lp.refresh()

    def _branch(self, node: _Node, vertex: Vertex, cutoff: float) -> None:
        """Fix what the reduced costs decide, and split on the binary that promises the most."""
        values, room = vertex.values, cutoff - vertex.objective
        is_free = node.lower < node.upper
        node.upper[is_free & (values < _WHOLE) & (vertex.reduced_costs > room)] = 0
        node.lower[is_free & (values > 1 - _WHOLE) & (-vertex.reduced_costs > room)] = 1
        distances = np.array([values, 1 - values])
        promise = np.maximum(self._gains / self._trials * distances, 1e-9).prod(axis=0)
        binary = int(np.where(distances.min(axis=0) >= _WHOLE, promise, -1).argmax())
        lowest = min(self.bound, node.bound)
        should_dive = node.bound <= lowest + _PLUNGE * (cutoff - lowest)
        for value in (0, 1):
            origin = value, binary, distances[value, binary]
            child = _Node(node.bound, node.lower.copy(), node.upper.copy(), origin)
            child.lower[binary] = child.upper[binary] = value
            if value == round(values[binary]) and should_dive:
                self._next = child
            else:
                heapq.heappush(self._open, child)
