"""Demand that no design can serve, named before any search starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from scipy.sparse.csgraph import dijkstra

from ...core.errors import Fault, InfeasibleError, InputError
from ...inputs.checks import listed
from ...inputs.limits import VOLTAGE_TOLERANCE_PU
from ...validation.verdict import describe_violations, violation, violation_table
from .cuts import Capacities
from .inputs import POWER_SIGNS, STANDING_ONLY
from .problem import Problem
from .ranges import find_ranges


def require_coverage(problem: Problem, net: pandapowerNet) -> None:
    """Raise an `InfeasibleError` for such demand."""
    if not problem.new_loads:
        message = "all demand is 0, or has supply already, so there is nothing to design"
        message += "; plan_expansion reinforces an existing net" * bool(problem.supplied)
        raise InputError([Fault("load", None, "p_mw", message)])
    found = list(_unreached(problem, net)) or list(_uncovered(problem, net))
    found += _sources_beyond_limits(problem)
    if found:
        table = violation_table(found)
        raise InfeasibleError(
            f"No design can serve all demand:\n{describe_violations(table)}", table
        )


def _demand_at(problem: Problem, net: pandapowerNet, bus: int) -> list[tuple[str, int]]:
    joined = [index for index, number in problem.bus_number.items() if number == bus]
    elements = *POWER_SIGNS, *STANDING_ONLY
    rows = {x: net[x].index[net[x].in_service & net[x].bus.isin(joined)] for x in elements}
    return [(element, index) for element, indices in rows.items() for index in indices]


def _sources_beyond_limits(problem: Problem) -> Iterator[dict[str, Any]]:
    for bus, voltages in problem.sources.items():
        for vm, when in zip(voltages, problem.scenarios, strict=True):
            limit = vm.clip(problem.min_vm[bus], problem.max_vm[bus])
            if abs(vm - limit) > VOLTAGE_TOLERANCE_PU:
                kind = "overvoltage" if vm > limit else "undervoltage"
                yield violation(kind, "bus", problem.bus_index[bus], vm, limit, "", *when)


def _unreached(problem: Problem, net: pandapowerNet) -> Iterator[dict[str, Any]]:
    reached = problem.reached()
    for bus in problem.terminals:
        index, mva = problem.bus_index[bus], problem.peak[bus] * problem.base_mva
        for element in [] if reached[bus] else _demand_at(problem, net, bus):
            detail = (
                f"{element[0]} {element[1]} at bus {index} is reached by no chain of lines and "
                "transformers, existing or candidate, from an external grid"
            )
            yield violation("unreachable", *element, mva, 0.0, detail)


def _uncovered(problem: Problem, net: pandapowerNet) -> Iterator[dict[str, Any]]:
    """With the largest option everywhere, all generators running, and no losses."""
    arcs, ranges = problem.arcs, find_ranges(problem)
    for s, (stage, level) in enumerate(problem.scenarios):
        demand = ranges.demand[:, s]
        capacity = ranges.capacity[..., s].max(axis=1) + ranges.supply[arcs.head, s]
        for inside, entering in _bottlenecks(problem, demand, capacity):
            buses = np.flatnonzero(inside & (demand > 0)).tolist()
            loads = [element for bus in buses for element in _demand_at(problem, net, bus)]
            needed, most = np.maximum(demand, 0)[inside].sum(), capacity[entering]
            limit = most.sum() if inside.sum() > 1 else most.max()
            needed, limit = needed * problem.base_mva, limit * problem.base_mva
            ways = {
                f"{'existing' if arcs.exists[a] else 'candidate'} "
                f"{'trafo' if arcs.is_trafo[a] else 'line'} {index}"
                for a in entering
                for index in arcs.rows[a]
            }
            detail = (
                f"{needed:.4g} MVA is drawn by {listed([f'{x} {n}' for x, n in loads])}, but no "
                f"more than {limit:.4g} MVA can come over {listed(sorted(ways))}"
            )
            yield violation("uncovered", *loads[0], needed, limit, detail, stage, level)


def _bottlenecks(
    problem: Problem, demand: np.ndarray, capacity: np.ndarray
) -> list[tuple[np.ndarray, list[int]]]:
    """Single loads that no one path carries; else the set of loads that lacks the most."""
    arcs, alone = problem.arcs, []
    for bus in sorted(problem.terminals, key=lambda bus: -demand[bus]):
        if demand[bus] <= capacity.min(initial=np.inf):
            break
        reached = problem.reached(capacity >= demand[bus])
        if not reached[bus]:
            towards = dijkstra(
                problem.graph(np.where(reached[arcs.head], np.inf, 1.0)).T, indices=bus
            )
            entering = np.flatnonzero(
                reached[arcs.tail] & ~reached[arcs.head] & np.isfinite(towards[arcs.head])
            )
            alone.append((np.arange(len(demand)) == bus, entering.tolist()))
    draws = {bus: demand[bus] for bus in problem.terminals if demand[bus] > 0}
    if alone or not draws:
        return alone
    # In thousandths of the whole demand, so that the flow fits scipy's whole numbers.
    unit = sum(draws.values()) / 1000
    capacities = Capacities(problem, np.minimum(capacity / unit, 1000))
    cut = capacities.bottleneck({bus: draw / unit for bus, draw in draws.items()}, 0.01)
    return [cut] if cut else []
