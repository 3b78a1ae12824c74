"""The AC cost of a design, and the sizes that suit its trees.

A backward/forward sweep gives pandapower's result in a hundredth of the time, so that a search
can judge every design by it. pandapower still has the last word.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...inputs.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from .problem import Design, Problem

# Enough for the sweep to converge at voltages down to 0.6 pu.
_SWEEPS, CONVERGES_ABOVE_PU = 40, 0.6
# The sweep ends at changes this small: for a result, and for a first choice of options.
_TOLERANCE_PU, _ROUGH_PU = 1e-9, 1e-2
# Rounds of power flow and stronger options. What is still broken then needs other routes.
_RESIZINGS = 4
# Likewise once so many buses are found whose voltage no option mends.
_MOST_UNMENDED = 3
# A design far beyond the limits has no power flow. It is still ranked, with voltages held here.
_COLLAPSE_PU = 0.4
# In the shortfall, 0.01 pu of voltage counts as 10 % of overload.
_VOLTAGE_WEIGHT = 10.0
# What a shortfall of 1 counts for in a search, in costs of a typical arc.
_SHORTFALL_PENALTY = 200.0


class Flow(NamedTuple):
    """A power flow, as [arc of the tree, scenario]."""

    voltage: np.ndarray
    """At the arc's head."""
    sending_voltage: np.ndarray
    current: np.ndarray
    """Through the series impedance."""
    end_current: np.ndarray
    """The magnitude at the end that is nearer to its rating."""
    losses: np.ndarray


@dataclass(frozen=True)
class Priced:
    design: Design
    """Its arcs are in the order of the rows of ``flow``."""
    cost: float
    shortfall: float
    """How far the limits are broken, in all: 0 if valid, infinite if a bus is left out."""
    violating: list[int]
    """The buses that are beyond their limits, or are fed by an overloaded arc."""
    flow: Flow

    @property
    def valid(self) -> bool:
        return self.shortfall == 0

    def score(self, unit_cost: float) -> float:
        """The cost, with a penalty for broken limits that grows with the ``shortfall``."""
        if self.valid:
            return self.cost
        return self.cost + unit_cost * (1 + _SHORTFALL_PENALTY * self.shortfall)

    def __lt__(self, other: "Priced") -> bool:
        """Closer to the limits is better, and then cheaper."""
        return (self.shortfall, self.cost) < (other.shortfall, other.cost)


@dataclass(frozen=True)
class Result:
    """What a design method returns."""

    best: Priced
    """The best design found, which may be invalid."""
    bound: float
    """Infinite if there is proof that no design is valid."""
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Tree:
    """The arcs that the sources reach, in depth-first order, so that each subtree is a slice."""

    def __init__(self, problem: Problem, arcs: Iterable[int]) -> None:
        self.problem, given = problem, np.fromiter(problem.energised(arcs), int)
        leaving: dict[int, list[tuple[int, int]]] = {}
        ends = problem.arcs.tail[given].tolist(), problem.arcs.head[given].tolist()
        for arc, tail, head in zip(given.tolist(), *ends, strict=True):
            leaving.setdefault(tail, []).append((arc, head))
        rows: list[tuple[int, int, int, int]] = []
        stack = [(*step, -1, bus) for bus in problem.sources for step in leaving.get(bus, ())]
        while stack:
            rows.append(stack.pop())
            _, head, _, source = rows[-1]
            for arc, bus in leaving.get(head, ()):
                stack.append((arc, bus, len(rows) - 1, source))
        end = list(range(1, len(rows) + 1))
        for row in reversed(range(len(rows))):
            if (parent := rows[row][2]) >= 0 and end[row] > end[parent]:
                end[parent] = end[row]
        self.arcs, self.buses, _, sources = np.array(rows, int).reshape(-1, 4).T
        self.end = np.array(end, int)
        self.source_voltage = np.zeros((len(rows), len(problem.scenarios)))
        for bus, voltage in problem.sources.items():
            self.source_voltage[sources == bus] = voltage
        self._by_end = np.argsort(self.end)
        self._ended = np.searchsorted(self.end[self._by_end], np.arange(len(rows)), "right")

    def downstream(self, values: np.ndarray) -> np.ndarray:
        """For each arc, the sum over it and all that it feeds."""
        total = _running_sum(values)
        return total[self.end] - total[:-1]

    def upstream(self, values: np.ndarray) -> np.ndarray:
        """For each arc, the sum over it and all that feed it."""
        return values.cumsum(axis=0) - _running_sum(values[self._by_end])[self._ended]

    def path_to(self, row: int) -> np.ndarray:
        return np.flatnonzero(self.end[: row + 1] > row)


def _running_sum(values: np.ndarray) -> np.ndarray:
    total = np.zeros((len(values) + 1, values.shape[1]), values.dtype)
    values.cumsum(axis=0, out=total[1:])
    return total


def price(problem: Problem, design: Design) -> Priced:
    """The design exactly as it stands."""
    tree = Tree(problem, design.options)
    options = np.array([design.options.get(arc, 0) for arc in tree.arcs], int)
    flow = _sweep(tree, options, _net_demand(tree, design.output))
    return _priced(tree, options, design.output, flow)


def as_it_stands(problem: Problem) -> Priced:
    """The existing net with nothing added."""
    return price(problem, Design({}))


def standing_load(problem: Problem) -> np.ndarray:
    """The highest current that each bus draws over its existing feed today; 0 if it has none."""
    today, load = as_it_stands(problem), np.zeros(len(problem.buses))
    draws = (today.flow.voltage * today.flow.current.conj()).real > 0
    buses = problem.arcs.head[list(today.design.options)]
    load[buses] = (today.flow.end_current * draws).max(axis=1)
    return load


def size(problem: Problem, arcs: Iterable[int], generators: Iterable[int] = ()) -> Priced:
    """The trees with the conductors, transformers and generation that suit them."""
    return min(sizings(problem, arcs, generators))


def sizings(problem: Problem, arcs: Iterable[int], generators: Iterable[int]) -> list[Priced]:
    """The trees sized for one dispatch after another, until one is valid."""
    tree = Tree(problem, arcs)
    tried = []
    for output in _dispatches(problem, list(generators)):
        tried.append(_size(tree, output))
        if tried[-1].valid:
            break
    return tried


def improve(problem: Problem, design: Design) -> Priced:
    """The better of the design as it stands and of its trees sized anew."""
    return min(price(problem, design), size(problem, design.options, design.output))


def _dispatches(problem: Problem, generators: list[int]) -> Iterator[dict[int, np.ndarray]]:
    """Generation in merit order where it pays. Should that break a limit: more of it, or less."""
    merit_order = sorted(generators, key=lambda number: problem.generators[number].price.sum())
    for if_cheap, if_dear in [(1.0, 0.0), (1.0, 1.0), (0.5, 0.0)] if generators else [(0.0, 0.0)]:
        room, output = problem.max_generation, {}
        for number in merit_order:
            generator = problem.generators[number]
            share = np.where(generator.price < problem.price, if_cheap, if_dear)
            output[number] = np.minimum(share * generator.available, room)
            room = room - output[number]
        yield output


def _net_demand(tree: Tree, output: dict[int, np.ndarray]) -> np.ndarray:
    demand, generators = tree.problem.demand.copy(), tree.problem.generators
    for number, power in output.items():
        demand[generators[number].bus] -= generators[number].power * power
    return demand[tree.buses]


def _size(tree: Tree, output: dict[int, np.ndarray]) -> Priced:
    demand = _net_demand(tree, output)
    options = _cheapest(tree, np.abs(tree.downstream(demand)))
    flow = _sweep(tree, options, demand, tolerance=_ROUGH_PU)
    options = _cheapest(tree, flow.end_current)
    for attempt in range(_RESIZINGS + 1):
        flow = _sweep(tree, options, demand, flow.voltage)
        over = flow.end_current.max(axis=1) > tree.problem.arcs.rating[tree.arcs, options]
        stronger = options.copy()
        if over.any():
            stronger[over] = _cheapest(tree, flow.end_current)[over]
        _lift_voltages(tree, stronger, flow)
        if attempt == _RESIZINGS or (stronger == options).all():
            break
        options = stronger
    return _priced(tree, options, output, flow)


def _option_costs(problem: Problem, rows: np.ndarray, current: np.ndarray) -> np.ndarray:
    """The yearly cost of each option of these arcs, with its losses at ``current``."""
    arcs = problem.arcs
    copper = arcs.impedance[rows].real * (current**2 @ problem.price)[:, None]
    return arcs.cost[rows] + copper + 2 * arcs.end_admittance[rows].real * problem.price.sum()


def _cheapest(tree: Tree, current: np.ndarray) -> np.ndarray:
    """For each arc the cheapest option that carries the current, or else the largest."""
    rating = tree.problem.arcs.rating[tree.arcs]
    needed = np.minimum(current.max(axis=1), rating.max(axis=1))
    costs = _option_costs(tree.problem, tree.arcs, current)
    return np.where(rating >= needed[:, None], costs, np.inf).argmin(axis=1)


def _beyond_limits(tree: Tree, vm: np.ndarray) -> np.ndarray:
    """How much each voltage has to rise; negative if it has to fall."""
    return (
        vm.clip(tree.problem.min_vm[tree.buses, None], tree.problem.max_vm[tree.buses, None]) - vm
    )


def _lift_voltages(tree: Tree, options: np.ndarray, flow: Flow) -> None:
    """Change ``options`` on the way to the worst bus, most volts for the money first."""
    arcs, vm = tree.problem.arcs, np.abs(flow.voltage)
    in_phase = flow.current * flow.voltage.conj() / vm
    unmended = np.zeros((len(vm), 1), bool)
    for _ in range(len(vm)):
        needed = np.where(unmended, 0.0, _beyond_limits(tree, vm))
        worst, scenario = divmod(int(np.abs(needed).argmax()), needed.shape[1])
        if needed[worst, scenario] == 0:
            return
        path = tree.path_to(worst)
        rows, now = tree.arcs[path], (np.arange(len(path)), options[path])
        drop = (arcs.impedance[rows, :, None] * in_phase[path, None]).real
        gain = arcs.ratio[rows, :, None] - drop
        gain -= gain[now][:, None]
        costs = _option_costs(tree.problem, rows, np.abs(flow.current[path]))
        useful = np.minimum(gain[..., scenario] / needed[worst, scenario], 1.0)
        useful *= arcs.rating[rows] >= flow.end_current[path].max(axis=1)[:, None]
        merit = useful / np.maximum(costs - costs[now][:, None], 1e-9)
        step, option = divmod(int(merit.argmax()), merit.shape[1])
        if merit[step, option] <= 0:
            unmended[worst] = True
            if unmended.sum() == _MOST_UNMENDED:
                return
        else:
            options[path[step]] = option
            vm[path[step] : tree.end[path[step]]] += gain[step, option]


def _sweep(
    tree: Tree,
    options: np.ndarray,
    demand: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float = _TOLERANCE_PU,
) -> Flow:
    problem, chosen = tree.problem, (tree.arcs, options)
    impedance = problem.arcs.impedance[chosen][:, None]
    admittance = problem.arcs.end_admittance[chosen][:, None]
    # Seen from the source's side of all ideal transformers, the tree is a plain ladder network.
    turns = np.exp(tree.upstream(np.log(problem.arcs.ratio[chosen])[:, None]))
    voltage = tree.source_voltage * turns + 0j if start is None else start
    sending, power = voltage, demand
    dependent = None if problem.dependent is None else problem.dependent[:, tree.buses]
    for _ in range(_SWEEPS):
        if dependent is not None:
            vm = np.abs(voltage)
            power = demand + dependent[0] * (vm - 1) + dependent[1] * (vm**2 - 1)
        at_tail = admittance * sending
        drawn = (power / voltage).conj() + admittance * voltage + at_tail
        current = tree.downstream(drawn * turns) / turns - at_tail
        drop = impedance * current
        before, voltage = voltage, (tree.source_voltage - tree.upstream(drop / turns)) * turns
        voltage[voltage.real < _COLLAPSE_PU] = _COLLAPSE_PU
        sending = voltage + drop
        if np.abs(voltage - before).max(initial=0) < tolerance:
            break
    at_head = np.abs(current - admittance * voltage) * problem.arcs.head_weight[chosen][:, None]
    ends = np.maximum(np.abs(current + admittance * sending), at_head)
    iron = admittance.real * (np.abs(sending) ** 2 + np.abs(voltage) ** 2)
    return Flow(voltage, sending, current, ends, impedance.real * np.abs(current) ** 2 + iron)


def _priced(tree: Tree, options: np.ndarray, output: dict[int, np.ndarray], flow: Flow) -> Priced:
    problem = tree.problem
    cost = problem.base_cost + problem.arcs.cost[tree.arcs, options].sum()
    cost += flow.losses.sum(axis=0) @ problem.price
    for number, power in output.items():
        generator = problem.generators[number]
        cost += generator.cost + (generator.price - problem.price) @ power
    # Half of the tolerances is kept for the difference from pandapower's power flow.
    overload = flow.end_current.max(axis=1) / problem.arcs.rating[tree.arcs, options] - 1
    off_limits = np.abs(_beyond_limits(tree, np.abs(flow.voltage))).max(axis=1)
    shortfall = overload * (overload > LOADING_TOLERANCE_PERCENT / 200)
    shortfall += _VOLTAGE_WEIGHT * off_limits * (off_limits > VOLTAGE_TOLERANCE_PU / 2)
    violating = tree.buses[shortfall > 0].tolist()
    needed = {*problem.terminals, *(problem.generators[number].bus for number in output)}
    unfed = len(needed.difference(tree.buses.tolist(), problem.sources))
    design = Design(dict(zip(tree.arcs.tolist(), options.tolist(), strict=True)), output)
    total = math.inf if unfed else float(shortfall.sum())
    return Priced(design, float(cost), total, violating, flow)
