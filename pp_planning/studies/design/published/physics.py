"""What the node and split models share: one lossless kVA flow, priced losses, and no islands."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....core.clock import Clock
from ..blocks import holds
from ..problem import Problem
from ..ranges import find_ranges

# The pieces of the loss curve. Eight understate it by 0.4 % of its top at most.
SEGMENTS = 8


class Physics:
    """The data of the thesis's flow model, as [arc, option, scenario].

    The thesis takes the nominal voltage. We take the highest that any bus can have, so that a
    model's optimum is a true bound on the AC cost, where `is_a_bound`.
    """

    def __init__(self, problem: Problem, segments: int = SEGMENTS) -> None:
        arcs, ranges = problem.arcs, find_ranges(problem)
        self.scenarios = range(len(problem.scenarios))
        self.demand = (problem.demand * ranges.turn).real
        self.generation = [(unit.power * ranges.turn).real for unit in problem.generators]
        """The flow that each generator gives per unit of output."""
        self.fixed_cost = ranges.idle_cost
        self.least_flow, self.most_flow = ranges.least_flow, ranges.most_flow
        self.shunt = ranges.least_shunt
        squared_voltage = arcs.ratio[..., None] ** 2 * ranges.high_v.max(axis=0)
        self._loss_price = arcs.impedance.real[..., None] * problem.price / squared_voltage
        self._segments = segments

    def loss_lines(self, key: tuple[int, ...]) -> Iterator[tuple[float, float]]:
        """The intercept and slope of evenly spaced tangents to the loss cost, ``k · flow²``."""
        k, low, high = self._loss_price[key], self.least_flow[key], self.most_flow[key]
        step = max(-low, high) / self._segments
        for flow in step * np.arange(-self._segments, self._segments + 1) if k * step > 0 else ():
            if flow and low - step < flow < high + step:
                yield -k * flow**2, 2 * k * flow


def is_a_bound(problem: Problem) -> bool:
    """Not where power is pushed back, by generators or cables that exist: losses lessen that flow.

    The lossless flow would then overstate both the loading and the losses.
    """
    return not problem.arcs.exists.any() and bool((find_ranges(problem).demand >= 0).all())


def forbid_islands(model: Any, problem: Problem, clock: Clock) -> None:
    """Whatever feeds in draws one unit of a fictitious flow that only the grid supplies.

    ::

        Σ tie[arcs in] − Σ tie[arcs out] = generators built at the bus, + 1 if it feeds in itself
        tie[arc] ≤ (number of all of these) · Σ built[arc, option]

    Without it a generator could feed a ring of its own.
    """
    draws: dict[int, Any] = {b: 1 for b in problem.new_loads if problem.demand[b].real.min() <= 0}
    most = len(draws) + len(problem.generator_sites)
    for site, numbers in problem.generator_sites.items():
        bus = problem.generators[numbers[0]].bus
        draws[bus] = draws.get(bus, 0) + model.site_used[site]
    reaches_lv = problem.is_lv[list(draws)].any()
    buses = [b for b in problem.buses if draws and (reaches_lv or not problem.is_lv[b])]
    arcs = [arc for bus in buses for arc in problem.into[bus]]
    model.tie = pyo.Var(arcs, within=pyo.NonNegativeReals)
    model.no_islands = pyo.ConstraintList()
    for arc in clock.in_time(arcs):
        built = sum(model.built[arc, option] for option in problem.arcs.options[arc])
        model.no_islands.add(model.tie[arc] <= most * built)
    for bus in clock.in_time(bus for bus in buses if bus not in problem.sources):
        arriving = sum(model.tie[arc] for arc in problem.into[bus])
        leaving = sum(model.tie[arc] for arc in problem.out_of[bus] if arc in model.tie)
        model.no_islands.add(holds(arriving - leaving == draws.get(bus, 0)))
