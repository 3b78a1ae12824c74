"""One path per LV load, which stops the LP from running a sliver of a transformer at full load."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import dijkstra

from .blocks import holds
from .cuts import SLACK, Capacities
from .relaxation import Relaxation

_ANY_OPTION = -1


class Paths:
    """The share of each load that comes over each line, and each size of transformer, near it.

    ::

        Σ share[load, in] − Σ share[load, out] = 1 at the load's bus, and 0 at the others near it
        share[load, choice] ≤ built[choice]
        along[choice] ≥ Σ demand[load] · share[load, choice] − supply · built[choice]

    Beyond its ``reach`` nearest buses a path is not followed, which only weakens the bound.
    """

    def __init__(self, relaxation: Relaxation, reach: int) -> None:
        self._relaxation, self._clock = relaxation, relaxation.clock
        problem, arcs = relaxation.problem, relaxation.problem.arcs
        lines = problem.line_graph()
        near = {}
        for load in self._clock.in_time(problem.lv_loads):
            km = dijkstra(lines, indices=load)
            near[load] = [bus for bus in km.argsort()[:reach].tolist() if km[bus] < np.inf]
        keys = [
            (load, arc, option)
            for load, buses in near.items()
            for bus in buses
            for arc in problem.into[bus]
            if arcs.tail[arc] != load
            for option in (relaxation.options[arc] if arcs.is_trafo[arc] else [_ANY_OPTION])
        ]
        self.block = relaxation.model.paths = pyo.Block()
        self.block.share = pyo.Var(keys, within=pyo.NonNegativeReals)
        self.block.rules = pyo.ConstraintList()
        self._add_continuity(near)
        self._add_carrying()

    def _add_continuity(self, near: dict[int, list[int]]) -> None:
        arcs = self._relaxation.problem.arcs
        arrives: dict[tuple[int, int], Any] = defaultdict(int)
        self._from_above: dict[int, list[tuple[int, Any]]] = defaultdict(list)
        for (load, arc, _), share in self._clock.in_time(self.block.share.items()):
            arrives[load, arcs.head[arc]] += share
            arrives[load, arcs.tail[arc]] -= share
            if arcs.is_trafo[arc]:
                self._from_above[load].append((int(arcs.tail[arc]), share))
        for load, buses in self._clock.in_time(near.items()):
            for bus in buses:
                if bus not in self._relaxation.problem.sources:
                    self.block.rules.add(holds(arrives[load, bus] == int(bus == load)))

    def _add_carrying(self) -> None:
        relaxation, model = self._relaxation, self._relaxation.model
        demand = np.maximum(relaxation.ranges.demand, 0)
        carried = defaultdict(list)
        for (load, arc, option), share in self._clock.in_time(self.block.share.items()):
            carried[arc, option].append((load, share))
        for (arc, option), shares in self._clock.in_time(carried.items()):
            options = relaxation.options[arc] if option == _ANY_OPTION else [option]
            built = relaxation.used[arc] if option == _ANY_OPTION else model.built[arc, option]
            for _, share in shares:
                self.block.rules.add(share <= built)
            for s, supply in enumerate(relaxation.ranges.supply[relaxation.problem.arcs.head[arc]]):
                flow = sum(relaxation.along((arc, n, s)) for n in options)
                served = sum(demand[load, s] * share for load, share in shares)
                self.block.rules.add(flow >= served - supply * built)

    def connect(self) -> int:
        """Add ``Σ share[load, transformers in a set] ≤ Σ used[arcs into it]`` where needed."""
        problem, used = self._relaxation.problem, self._relaxation.used
        capacities, added = Capacities(problem, self._relaxation.usage()), 0
        for shares in self._clock.in_time(self._from_above.values()):
            draws: dict[int, float] = defaultdict(float)
            for bus, share in shares:
                draws[bus] += max(share.value, 0.0) * (bus not in problem.sources)
            if cut := capacities.bottleneck(draws, SLACK):
                taken = sum(share for bus, share in shares if cut.inside[bus])
                self.block.rules.add(taken <= sum(used[arc] for arc in cut.entering))
                added += 1
        return added
