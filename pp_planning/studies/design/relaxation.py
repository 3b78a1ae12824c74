"""The model that bounds the AC cost: a tree of arcs, each with branch flow scaled by its binary.

With ``voltages`` it is exact wherever enough tangents stand. Without, every voltage counts as the
highest that it can be, and the model is less than half the size. That will not do for demand
that depends on voltage.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.clock import NO_LIMIT, Clock
from .blocks import add_generation, holds, keep_existing
from .cuts import weak_connections
from .pricing import Priced
from .problem import Design, Problem
from .ranges import find_ranges

Key = tuple[int, int, int]
"""An arc, an option and a scenario."""

# Per arc, option and scenario at the start. More are added where a solution needs them.
_MOST_TANGENTS = 10
# What tangents may miss of an arc's losses, in costs of a typical arc: at first, and once refined.
_ROUGH, _FINE = 0.2, 0.005


class Relaxation:
    """No valid design costs less than this model's optimum. Its objective omits `base_cost`."""

    def __init__(self, problem: Problem, voltages: bool, clock: Clock = NO_LIMIT) -> None:
        self.problem, self.voltages, self.clock = problem, voltages, clock
        self.ranges = ranges = find_ranges(problem)
        possible = np.asarray((ranges.least_flow <= ranges.most_flow).all(axis=2))
        self.choices = [choice for choice in problem.arcs.choices if possible[choice]]
        self.options: list[list[int]] = [[] for _ in range(len(problem.arcs))]
        for arc, option in self.choices:
            self.options[arc].append(option)
        self._scenarios = range(len(problem.scenarios))
        self._keys = [(*choice, s) for choice in self.choices for s in self._scenarios]
        self._impedance = problem.arcs.impedance * ranges.turn
        self._touched: set[tuple[Key, complex]] = set()
        self.model = pyo.ConcreteModel()
        add_generation(self.model, problem)
        self._add_tree()
        self._add_flows()
        if voltages:
            self._add_voltages()
            self._add_ratings()
        self._add_balance()
        self._add_objective()
        self._spread_tangents(_ROUGH * problem.arcs.typical_cost)

    def _add_tree(self) -> None:
        """A bus in use has one feed, passes power on only if fed, and is no dead end.

        ::

            used[arc] = Σ built[arc, option]          fed[bus] = Σ used[arcs into it]
            used[arc] + used[reverse] ≤ fed[tail]     fed[bus] ≤ Σ used[arcs out] + generators

        Only what exists may be a dead end. `connect` rules out the rings that remain possible.
        """
        model, problem, arcs = self.model, self.problem, self.problem.arcs
        needed = {*problem.terminals, *problem.sources}
        inner = [bus for bus in problem.buses if bus not in problem.sources]
        model.built = pyo.Var(self.choices, within=pyo.Binary)
        several = [arc for arc, options in enumerate(self.options) if len(options) != 1]
        model.any_built = pyo.Var(several, bounds=(0, 1))
        self.used = [
            model.built[arc, options[0]] if len(options) == 1 else model.any_built[arc]
            for arc, options in enumerate(self.options)
        ]
        model.fed = pyo.Var(problem.buses, bounds=lambda _, bus: (int(bus in needed), 1))
        model.tree = pyo.ConstraintList()
        for arc in self.clock.in_time(several):
            model.tree.add(self.used[arc] == sum(model.built[arc, n] for n in self.options[arc]))
        for arc, back in self.clock.in_time(enumerate(arcs.reverse.tolist())):
            # Where both ends are always fed, the route's two rows would be the same.
            if not (0 <= back < arc and needed.issuperset((arcs.tail[arc], arcs.head[arc]))):
                both = self.used[arc] + (self.used[back] if back >= 0 else 0)
                model.tree.add(both <= model.fed[arcs.tail[arc]])
        generators: list[Any] = [0] * len(problem.buses)
        for site, numbers in problem.generator_sites.items():
            bus = problem.generators[numbers[0]].bus
            generators[bus] += model.site_used[site]
            model.tree.add(model.site_used[site] <= model.fed[bus])
        for bus in inner:
            model.tree.add(model.fed[bus] == sum(self.used[arc] for arc in problem.into[bus]))
            if bus not in needed:
                onward = sum(self.used[arc] for arc in problem.out_of[bus])
                old = sum(self.used[arc] for arc in problem.into[bus] if arcs.exists[arc])
                model.tree.add(model.fed[bus] <= onward + generators[bus] + old)
        keep_existing(model, problem, self.used.__getitem__)

    def _add_flows(self) -> None:
        """``least_flow · built ≤ along ≤ most_flow · built``; `add_tangent` ties it to current."""
        model, ranges = self.model, self.ranges
        model.beyond_least = pyo.Var(self._keys, within=pyo.NonNegativeReals)
        model.current_squared = pyo.Var(self._keys, within=pyo.NonNegativeReals)
        model.flow_limit = pyo.ConstraintList()
        model.tangents = pyo.ConstraintList()
        span = ranges.most_flow - ranges.least_flow
        for key in self.clock.in_time(self._keys):
            model.flow_limit.add(model.beyond_least[key] <= span[key] * model.built[key[:2]])

    def along(self, key: Key) -> Any:
        least = self.ranges.least_flow[key] * self.model.built[key[:2]]
        return least + self.model.beyond_least[key]

    def _sending(self, key: Key) -> Any:
        if self.voltages:
            return self.model.sending[key]
        return self.ranges.sending_v[key] * self.model.built[key[:2]]

    def _add_voltages(self) -> None:
        """Squared voltages, which are 0 on all that is not in use.

        ::

            arriving = sending − 2·Re(z* · flow) + |z|² · current²
            voltage[bus] = Σ arriving[arcs into it]
            sending = ratio² · voltage[tail] · built          as its convex hull
        """
        model, problem, ranges = self.model, self.problem, self.ranges
        model.across = pyo.Var(self._keys)
        model.sending = pyo.Var(self._keys, within=pyo.NonNegativeReals)
        model.arriving = pyo.Var(self._keys, within=pyo.NonNegativeReals)
        model.voltage = pyo.Var(problem.buses, self._scenarios)
        model.voltage_law = law = pyo.ConstraintList()
        for key in self.clock.in_time(self._keys):
            arc, option, s = key
            built, z = model.built[arc, option], self._impedance[arc, option]
            drop = 2 * (z.real * self.along(key) + z.imag * model.across[key])
            lift = abs(z) ** 2 * model.current_squared[key]
            law.add(model.arriving[key] == model.sending[key] - drop + lift)
            law.add(model.arriving[key] >= ranges.low_v[problem.arcs.head[arc], s] * built)
            law.add(model.sending[key] <= ranges.sending_v[key] * built)
            law.add(model.across[key] <= ranges.capacity[key] * built)
            law.add(model.across[key] >= -ranges.capacity[key] * built)
        for (bus, s), voltage in self.clock.in_time(model.voltage.items()):
            low, high = ranges.low_v[bus, s], ranges.high_v[bus, s]
            arriving = sum(model.arriving[key] for key in self._at(problem.into[bus], s))
            law.add(voltage == (high if bus in problem.sources else arriving))
            law.add(voltage <= high * model.fed[bus])
            for arc in problem.out_of[bus]:
                keys, idle = self._at([arc], s), model.fed[bus] - self.used[arc]
                passed = sum(model.sending[key] / problem.arcs.ratio[key[:2]] ** 2 for key in keys)
                law.add(voltage - passed >= low * idle)
                law.add(voltage - passed <= high * idle)

    def _add_ratings(self) -> None:
        """``|series current + admittance · voltage|² ≤ rating² · built``, multiplied out."""
        model, arcs = self.model, self.problem.arcs
        model.rating = pyo.ConstraintList()
        for key in self.clock.in_time(self._keys):
            y = arcs.end_admittance[key[:2]].conjugate() * self.ranges.turn
            mixed = 2 * (y.real * self.along(key) + y.imag * model.across[key])
            at_tail = model.current_squared[key] + mixed + abs(y) ** 2 * model.sending[key]
            model.rating.add(at_tail <= arcs.rating[key[:2]] ** 2 * model.built[key[:2]])

    def _at(self, arcs: Iterable[int], scenario: int) -> list[Key]:
        return [(arc, option, scenario) for arc in arcs for option in self.options[arc]]

    def _add_dependent_demand(self) -> list[tuple[int, int, complex, Any]]:
        """Returns each bus and scenario with a part of its demand, and that part's factor.

        One part goes with the squared voltage. The other goes with its root, which lies above the
        chord between the lowest and the highest voltage, and below every tangent::

            (voltage + low · high) / (low + high) ≤ magnitude ≤ (voltage + v²) / 2v
        """
        model, ranges = self.model, self.ranges
        if self.problem.dependent is None:
            return []
        linear, squared = self.problem.dependent
        model.magnitude = pyo.Var([(bus, s) for bus, s in np.argwhere(linear).tolist()])
        for (bus, s), magnitude in self.clock.in_time(model.magnitude.items()):
            voltage = model.voltage[bus, s]
            low, high = ranges.low_v[bus, s] ** 0.5, ranges.high_v[bus, s] ** 0.5
            model.voltage_law.add((low + high) * magnitude >= voltage + low * high)
            for v in low, (low + high) / 2, high:
                model.voltage_law.add(2 * v * magnitude <= voltage + v**2)
        return [
            (bus, s, part[bus, s], factor[bus, s])
            for part, factor in ((linear, model.magnitude), (squared, model.voltage))
            for bus, s in np.argwhere(part).tolist()
        ]

    def _add_balance(self) -> None:
        """``Σ in (flow − z·current² − shunt) + generation = Σ out (flow + shunt) + demand``"""
        model, problem, turn = self.model, self.problem, self.ranges.turn
        parts: list[Any] = [(np.real, self.along)]
        if self.voltages:
            parts.append((np.imag, model.across.__getitem__))
        dependent = self._add_dependent_demand()
        model.balance = pyo.ConstraintList()
        for part, flow in parts:
            impedance = part(self._impedance)
            shunt = part(problem.arcs.end_admittance.conj() * turn)
            surplus = (-part(problem.demand * turn)).tolist()
            for bus, s, power, factor in dependent:
                surplus[bus][s] -= part(power * turn) * (factor - 1)
            for n, s in model.output:
                unit = problem.generators[n]
                surplus[unit.bus][s] += part(unit.power * turn) * model.output[n, s]
            for key in self.clock.in_time(self._keys):
                arc, option, s = key
                if self.voltages:
                    at_tail = shunt[arc, option] * model.sending[key]
                    at_head = shunt[arc, option] * model.arriving[key]
                else:
                    at_tail = at_head = self.ranges.least_shunt[key] * model.built[arc, option]
                lost = impedance[arc, option] * model.current_squared[key]
                surplus[problem.arcs.tail[arc]][s] -= flow(key) + at_tail
                surplus[problem.arcs.head[arc]][s] += flow(key) - lost - at_head
            for bus in self.clock.in_time(problem.buses):
                for s in self._scenarios if bus not in problem.sources else ():
                    model.balance.add(holds(surplus[bus][s] == 0))

    def _add_objective(self) -> None:
        """``Σ cost · built + Σ price · (r · current² + iron losses) + generation_cost``"""
        model, arcs, price = self.model, self.problem.arcs, self.problem.price
        fixed = arcs.cost if self.voltages else self.ranges.idle_cost
        cost = sum(fixed[choice] * model.built[choice] for choice in self.choices)
        for key in self.clock.in_time(self._keys):
            cost += price[key[2]] * arcs.impedance[key[:2]].real * model.current_squared[key]
            if self.voltages and (iron := arcs.end_admittance[key[:2]].real):
                cost += price[key[2]] * iron * (model.sending[key] + model.arriving[key])
        model.cost = pyo.Objective(expr=cost + model.generation_cost)

    def add_tangent(self, key: Key, point: complex) -> bool:
        """``current² ≥ |flow|² / sending``, touched where ``flow / sending`` is ``point``.

        False if the model has that tangent already.
        """
        point = complex(round(point.real, 5), round(point.imag, 5) if self.voltages else 0)
        if (key, point) in self._touched or key[:2] not in self.model.built:
            return False
        self._touched.add((key, point))
        plane = 2 * point.real * self.along(key) - abs(point) ** 2 * self._sending(key)
        if point.imag:
            plane += 2 * point.imag * self.model.across[key]
        self.model.tangents.add(self.model.current_squared[key] >= plane)
        return True

    def _spread_tangents(self, error: float) -> None:
        """Add tangents, evenly spaced so that an arc's losses are priced to within ``error``."""
        # The π equivalent of a transformer without copper losses has a resistance just below 0.
        ranges, resistance = self.ranges, np.maximum(self.problem.arcs.impedance.real, 0)
        for key in self.clock.in_time(self._keys):
            low, high = max(ranges.least_flow[key], 0), ranges.most_flow[key]
            steepness = resistance[key[:2]] * self.problem.price.sum() / ranges.sending_v[key]
            count = min(math.ceil((high - low) * math.sqrt(steepness / error) / 2), _MOST_TANGENTS)
            for step in range(count):
                flow = low + (high - low) * (step + 0.5) / count
                self.add_tangent(key, flow / ranges.sending_v[key])

    def touch_solution(self, error: float | None = None) -> int:
        """Add tangents where the solution understates losses by more than ``error``, as power."""
        model, problem, added = self.model, self.problem, 0
        if error is None:
            error = min(_FINE * problem.arcs.typical_cost / max(problem.price.sum(), 1e-9), 1e-3)
        for key in self.clock.in_time(self._keys):
            if model.built[key[:2]].value > 1e-4 and (sending := pyo.value(self._sending(key))) > 0:
                across = model.across[key].value if self.voltages else 0.0
                flow = complex(pyo.value(self.along(key)), across)
                missing = abs(flow) ** 2 / sending - model.current_squared[key].value
                if missing * abs(self._impedance[key[:2]]) > error:
                    added += self.add_tangent(key, flow / sending)
        return added

    def touch_design(self, priced: Priced) -> int:
        """Add the tangents that make the model exact for this design."""
        points = (priced.flow.current / priced.flow.sending_voltage).conj() * self.ranges.turn
        return sum(
            self.add_tangent((*choice, s), points[row, s])
            for row, choice in enumerate(priced.design.options.items())
            for s in self._scenarios
        )

    def connect(self) -> int:
        """Add the cuts that the solution breaks, and count them.

        ``fed[bus] ≤ Σ used[arcs into a set]``, for any set that holds the bus and no source.
        """
        cuts = list(weak_connections(self.problem, self.usage(), self.clock))
        for bus, entering in cuts:
            self.model.tree.add(self.model.fed[bus] <= sum(self.used[arc] for arc in entering))
        return len(cuts)

    def exclude(self, design: Design) -> None:
        """Rule out the designs with exactly these arcs, options and generators."""
        model = self.model
        supplied, head = self.problem.supplied, self.problem.arcs.head
        chosen = [model.built[x] for x in design.options.items() if head[x[0]] not in supplied]
        chosen += [model.generator_built[number] for number in design.output]
        # Further arcs could only lead to a further generator.
        others = [built for n, built in model.generator_built.items() if n not in design.output]
        model.tree.add(holds(sum(chosen) - sum(others) <= len(chosen) - 1))

    def usage(self) -> np.ndarray:
        """How much of each arc the solution uses."""
        return np.array([used.value for used in self.used])
