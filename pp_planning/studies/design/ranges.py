"""What the voltages and flows of any valid design lie within. The models' bounds rest on these.

Power is split into its part *along* the demand's mean power factor and the small part *across*.
The part along adds up like active power and never exceeds the apparent power, so it is the "kVA
flow" of the literature, made exact.
"""

from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from .problem import Problem


class Ranges:
    def __init__(self, problem: Problem) -> None:
        arcs, zones = problem.arcs, _Zones(problem)
        self.turn = turn = np.exp(-1j * np.clip(np.angle(problem.demand.sum()), 0, np.pi / 3))
        """Times this, a complex power has the part along as its real part."""
        self.demand = demand = problem.least_demand(turn)
        """The least part along, [bus, scenario]."""

        low_v = np.repeat(problem.min_vm[:, None] ** 2, len(problem.scenarios), axis=1)
        for bus, vm in problem.sources.items():
            low_v[bus] = vm**2
        self.low_v, self.high_v = low_v, _highest_voltages(problem, zones)
        """Squared voltages, [bus, scenario]."""
        squared_ratio = arcs.ratio[..., None] ** 2
        self.sending_v = squared_ratio * self.high_v[arcs.tail, None]
        """The highest squared voltage before the series impedance, [arc, option, scenario]."""

        lowest = (squared_ratio * low_v[arcs.tail, None] + low_v[arcs.head, None]) / 2
        highest = (self.sending_v + self.high_v[arcs.head, None]) / 2
        shunt = (arcs.end_admittance.conj() * turn).real[..., None]
        self.least_shunt = np.minimum(shunt * lowest, shunt * highest)
        """The least that an end's admittance draws along, on average, [arc, option, scenario]."""
        self.idle_cost = arcs.cost + 2 * arcs.end_admittance.real * (lowest @ problem.price)
        """The yearly cost with the least possible iron losses, [arc, option]."""

        own_supply = _supply(problem, turn)
        self.supply = supply = zones.sum_below(own_supply)
        """The most that can be fed in below each bus, along."""
        self.lv_supply = own_supply[problem.is_lv].sum(axis=0)
        """The same for all of LV together."""

        capacity = arcs.rating[..., None] * np.sqrt(self.sending_v)
        capacity += np.abs(arcs.end_admittance)[..., None] * self.sending_v
        capacity[np.isinf(arcs.cost)] = 0.0
        least = (zones.sure_demand(demand) - supply)[arcs.head, None]
        most = _most_flow(problem, zones, demand, supply, capacity)[:, None]
        self.least_flow, self.most_flow = np.maximum(least, -capacity), np.minimum(most, capacity)
        self.capacity = capacity
        """Flows along, and apparent power, into the series impedance, [arc, option, scenario]."""


_FOUND: WeakKeyDictionary[Problem, Ranges] = WeakKeyDictionary()


def find_ranges(problem: Problem) -> Ranges:
    if problem not in _FOUND:
        _FOUND[problem] = Ranges(problem)
    return _FOUND[problem]


class _Zones:
    """The parts that lines connect, from the highest voltage level down."""

    def __init__(self, problem: Problem) -> None:
        arcs = problem.arcs
        graph = nx.DiGraph()
        graph.add_nodes_from(problem.buses)
        graph.add_edges_from(zip(arcs.tail.tolist(), arcs.head.tolist(), strict=True))
        self._graph = nx.condensation(graph)
        self.order = list(nx.topological_sort(self._graph))
        self.of = np.array([self._graph.graph["mapping"][bus] for bus in problem.buses])
        self.within = self.of[arcs.tail] == self.of[arcs.head]
        self.feeds: dict[int, list[int]] = {zone: [] for zone in self.order}
        for arc in np.flatnonzero(~self.within).tolist():
            self.feeds[self.of[arcs.head[arc]]].append(arc)
        self._below = {zone: [zone, *nx.descendants(self._graph, zone)] for zone in self.order}
        graph.add_edges_from(("grid", bus) for bus in problem.sources)
        dominators = nx.immediate_dominators(graph, "grid")
        outwards = (bus for _, bus in nx.bfs_edges(graph, "grid"))
        self._dominated = [(bus, dominators[bus]) for bus in outwards if dominators[bus] != "grid"]

    def buses(self, zone: int) -> list[int]:
        return list(self._graph.nodes[zone]["members"])

    def sum_below(self, values: np.ndarray) -> np.ndarray:
        """For each bus, the sum of ``values`` over all buses that it could feed."""
        sums = np.zeros((len(self.order), values.shape[1]))
        np.add.at(sums, self.of, values)
        return np.array([sums[self._below[zone]].sum(axis=0) for zone in range(len(sums))])[self.of]

    def sure_demand(self, demand: np.ndarray) -> np.ndarray:
        """The demand of each bus, and of all buses that can be reached only through it."""
        sure = np.maximum(demand, 0)
        for bus, dominator in reversed(self._dominated):
            sure[dominator] += sure[bus]
        return sure


def _supply(problem: Problem, turn: complex) -> np.ndarray:
    """The most of ``(power · turn).real`` that can be fed in at each bus."""
    arcs = problem.arcs
    generation = np.zeros(problem.demand.shape)
    for site in problem.generator_sites.values():
        units = [problem.generators[number] for number in site]
        gives = [max((unit.power * turn).real, 0) * unit.available for unit in units]
        generation[units[0].bus] += np.max(gives, axis=0)
    charging = np.zeros(len(problem.buses))
    at_ends = (arcs.ratio * problem.max_vm[arcs.tail, None]) ** 2 + problem.max_vm[
        arcs.head, None
    ] ** 2
    given = (-arcs.end_admittance.conj() * turn).real * at_ends
    np.maximum.at(charging, arcs.head, given.max(axis=1))
    fixed = np.maximum(-problem.least_demand(turn), 0)
    return generation + fixed + charging[:, None]


def _highest_voltages(problem: Problem, zones: _Zones) -> np.ndarray:
    """Voltage can rise only where power flows back, and a path enters each bus once."""
    arcs = problem.arcs
    active, reactive = (
        zones.sure_demand(problem.least_demand(turn))[arcs.head]
        - zones.sum_below(_supply(problem, turn))[arcs.head]
        for turn in (1 + 0j, -1j)
    )
    impedance = arcs.impedance[..., None]
    rise = -2 * (impedance.real * active[:, None] + impedance.imag * reactive[:, None])
    rise[np.isinf(arcs.cost)] = -np.inf
    bus_rise = np.zeros(problem.demand.shape)
    np.maximum.at(bus_rise, arcs.head[zones.within], rise[zones.within].max(axis=1))
    high = np.zeros(problem.demand.shape)
    for zone in zones.order:
        buses, feeds = zones.buses(zone), zones.feeds[zone]
        fed = arcs.ratio[feeds, :, None] ** 2 * high[arcs.tail[feeds], None] + rise[feeds]
        top = fed.max(axis=(0, 1), initial=0.0) + bus_rise[buses].sum(axis=0)
        high[buses] = top.clip(problem.min_vm[buses, None] ** 2, problem.max_vm[buses, None] ** 2)
        if buses[0] in problem.sources:
            high[buses] = problem.sources[buses[0]] ** 2
    return high


def _most_flow(
    problem: Problem, zones: _Zones, demand: np.ndarray, supply: np.ndarray, capacity: np.ndarray
) -> np.ndarray:
    """No arc carries more than can be drawn below it, nor a line more than can enter its zone."""
    arcs = problem.arcs
    idle = np.zeros(len(problem.buses))
    np.maximum.at(idle, arcs.head, 2 * np.abs(arcs.end_admittance).max(axis=1))
    most_power = np.abs(problem.demand) + np.abs(problem.demand_shifts()).max(axis=1).sum(axis=0)
    draws = most_power / problem.min_vm[:, None] + idle[:, None] * problem.max_vm.max()
    for unit in problem.generators:
        draws[unit.bus] += abs(unit.power) * unit.available / problem.min_vm[unit.bus]
    # Each transformer on the way can raise a current by its ratio.
    step = np.ones(len(zones.order))
    for zone, feeds in zones.feeds.items():
        above = step[zones.of[arcs.tail[feeds]], None]
        step[zone] = (above * np.maximum(arcs.ratio[feeds], 1.0)).max(initial=1.0)
    most = zones.sum_below(draws)[arcs.head] * step.max() * problem.max_vm[arcs.tail, None]
    inlet = np.zeros((len(zones.order), len(problem.scenarios)))
    for zone, feeds in zones.feeds.items():
        inlet[zone] = capacity[feeds].max(axis=(0, 1), initial=0.0)
    passed_on = (inlet[zones.of] + supply - np.maximum(demand, 0))[arcs.tail]
    return np.where(zones.within[:, None], np.minimum(most, passed_on), most)
