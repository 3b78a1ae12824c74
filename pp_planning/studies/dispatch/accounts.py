"""Curves of cost, fuel and emission, and what a schedule costs, burns and emits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pandapower import pandapowerNet

from ...inputs.demand import Level
from .checks import POLY_COST_COLUMNS, is_controllable, numbers
from .inputs import (
    CONTRACT,
    CONTRACTS,
    EMISSION,
    GENERATORS,
    HEAT_RATE,
    POLLUTANTS,
    emitted_pollutants,
)
from .units import Schedule, Units

# At weight 0 the cost still decides between schedules that are equally clean.
_LEAST_WEIGHT = 1e-6
_POWERS = {"p": "p_mw", "q": "q_mvar"}


@dataclass(frozen=True)
class Curve:
    """``c0 + c1·P + c2·P² + exp_factor·exp(exp_rate·P)``."""

    c0: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    exp_factor: float = 0.0
    exp_rate: float = 0.0

    def __call__(self, power: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
        """The value at an array of powers, or with Pyomo's ``exp`` at an expression."""
        value = self.c0 + self.c1 * power
        if self.c2:
            value = value + self.c2 * power**2
        if self.exp_factor:
            value = value + self.exp_factor * exp(self.exp_rate * power)
        return value

    def slope(self, power: np.ndarray) -> np.ndarray:
        growth = self.exp_factor * self.exp_rate * np.exp(self.exp_rate * power)
        return self.c1 + 2 * self.c2 * power + growth

    def extremes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of a quadratic curve between limits, which may be infinite."""
        vertex = np.clip(-self.c1 / (2 * self.c2), low, high) if self.c2 else low
        values = self(np.clip([low, vertex, high], -1e100, 1e100))
        return values.min(axis=0), values.max(axis=0)


@dataclass(frozen=True)
class Piecewise:
    """A convex piecewise linear cost: the highest of its lines."""

    lines: tuple[Curve, ...]

    @classmethod
    def from_points(cls, points: Sequence[Sequence[float]]) -> Self:
        """From ``pwl_cost.points``. As in `pandapower.runopp`, the first line meets the origin."""
        lines = [Curve(0.0, points[0][2])]
        for start, _, slope in points[1:]:
            lines.append(Curve(lines[-1](start) - slope * start, slope))
        return cls(tuple(lines))

    def __call__(self, power: np.ndarray) -> np.ndarray:
        return np.max([line(power) for line in self.lines], axis=0)


@dataclass(frozen=True)
class RunningCost:
    unit: int
    power: str
    """``"p_mw"`` or ``"q_mvar"``."""
    curve: Curve | Piecewise


@dataclass(frozen=True)
class Contract:
    name: str
    price: float
    min_take: float
    max_take: float
    curves: Mapping[int, Curve]
    """Fuel per hour, by unit."""

    @property
    def size(self) -> float:
        """An amount against which a miss counts as large or small."""
        return self.min_take or (self.max_take if 0 < self.max_take < np.inf else 1.0)


@dataclass(frozen=True)
class Pollutant:
    name: str
    cost_per_t: float
    max_t: float
    curves: Mapping[int, Curve]
    """Tonnes per hour, by unit."""


@dataclass(frozen=True)
class Accounts:
    """The prices and the goal. Every method takes one schedule or a stack of them."""

    hours: np.ndarray
    running: list[RunningCost]
    price_per_mwh: np.ndarray
    """By period and unit: the level's price, for external grids."""
    contracts: list[Contract]
    pollutants: list[Pollutant]
    mode: str
    weight: float

    @property
    def cost_weight(self) -> float:
        return max(self.weight, _LEAST_WEIGHT)

    def is_enforced(self, contract: Contract) -> bool:
        return self.mode == "enforced" and contract.min_take > 0

    def with_caps(self, max_t: Mapping[str, float]) -> Self:
        capped = [replace(x, max_t=max_t.get(x.name, x.max_t)) for x in self.pollutants]
        return replace(self, pollutants=capped)

    def amounts(self, curves: Mapping[int, Curve], schedule: Schedule) -> np.ndarray:
        """Fuel or tonnes by period and unit."""
        rates = np.zeros_like(schedule.p_mw)
        for unit, curve in curves.items():
            rates[..., unit] = curve(schedule.p_mw[..., unit])
        return rates * self.hours[:, None]

    def total(self, source: Contract | Pollutant, schedule: Schedule) -> np.ndarray:
        """All the fuel burnt under a contract, or all the tonnes of a pollutant."""
        return self.amounts(source.curves, schedule).sum(axis=(-2, -1))

    def running_costs(self, schedule: Schedule) -> np.ndarray:
        """What is paid apart from contracted fuel, by period and unit."""
        rates = self.price_per_mwh * schedule.p_mw
        for cost in self.running:
            rates[..., cost.unit] += cost.curve(getattr(schedule, cost.power)[..., cost.unit])
        return rates * self.hours[:, None]

    def costs(self, schedule: Schedule) -> dict[str, np.ndarray]:
        """The parts of the bill."""
        running = self.running_costs(schedule).sum(axis=(-2, -1))
        burnt, unburnt = np.zeros_like(running), np.zeros_like(running)
        for contract in self.contracts:
            amount = self.total(contract, schedule)
            paid = np.maximum(amount, contract.min_take)
            left = np.where(np.isclose(amount, paid, rtol=1e-7), 0.0, paid - amount)
            burnt += contract.price * (paid - left)
            unburnt += contract.price * left
        return {"running": running, "fuel_burnt": burnt, "fuel_not_burnt": unburnt}

    def bill(self, schedule: Schedule) -> np.ndarray:
        return np.sum(list(self.costs(schedule).values()), axis=0)

    def objective(self, schedule: Schedule) -> np.ndarray:
        costs = self.costs(schedule)
        money = costs["running"] + costs["fuel_burnt"]
        if self.mode != "ignored":
            money = money + costs["fuel_not_burnt"]
        harm = sum(x.cost_per_t * self.total(x, schedule) for x in self.pollutants)
        return self.cost_weight * money + (1 - self.weight) * harm


def has_prices(net: pandapowerNet, levels: Sequence[Level]) -> bool:
    tables = net.poly_cost, net.pwl_cost, CONTRACTS.read(net)
    return any(map(len, tables)) or any(level.price_per_mwh for level in levels)


def read_accounts(
    net: pandapowerNet, units: Units, levels: Sequence[Level], settings: Mapping[str, Any]
) -> Accounts:
    running = list(_running_costs(net, units))
    if not has_prices(net, levels):
        running = [RunningCost(u, "p_mw", Curve(c1=sign)) for u, sign in enumerate(units.sign)]
    return Accounts(
        hours=np.array([level.hours for level in levels], dtype=float),
        running=running,
        price_per_mwh=np.outer([float(x.price_per_mwh) for x in levels], units.of("ext_grid")),
        contracts=list(_contracts(net, units)),
        pollutants=list(_pollutants(net, units, settings["emission_cost_per_t"])),
        mode=settings["contract"],
        weight=settings["weight"],
    ).with_caps(settings["max_emission_t"])


def _running_costs(net: pandapowerNet, units: Units) -> Iterator[RunningCost]:
    """As in `pandapower.runopp`, an sgen that is not controllable has none."""
    fixed = {("sgen", index) for index in net.sgen.index[~is_controllable(net, "sgen")]}
    position = {key: unit for key, unit in units.position.items() if key not in fixed}
    for row in net.poly_cost.to_dict("records"):
        if (unit := position.get((row["et"], row["element"]))) is not None:
            for kind, columns in POLY_COST_COLUMNS.items():
                if any(coefficients := [row[column] for column in columns]):
                    yield RunningCost(unit, _POWERS[kind], Curve(*coefficients))
    for row in net.pwl_cost.to_dict("records"):
        if (unit := position.get((row["et"], row["element"]))) is not None:
            curve = Piecewise.from_points(row["points"])
            yield RunningCost(unit, _POWERS[row["power_type"]], curve)


def _coefficients(
    net: pandapowerNet, units: Units, columns: Sequence[str]
) -> Iterator[tuple[int, np.ndarray]]:
    for element in GENERATORS:
        table = net[element].reindex(columns=columns).dropna(how="all").astype(float).fillna(0.0)
        for index, values in zip(table.index, table.to_numpy(), strict=True):
            if (element, index) in units.position:
                yield units.position[element, index], values


def _contracts(net: pandapowerNet, units: Units) -> Iterator[Contract]:
    contract_of = {
        (element, index): name
        for element in GENERATORS
        for index, name in CONTRACT.read(net, element).items()
    }
    heat = dict(_coefficients(net, units, [column.name for column in HEAT_RATE]))
    table = CONTRACTS.read(net)
    for row in table.assign(max_take=numbers(table, "max_take", np.inf)).itertuples():
        curves = {
            unit: Curve(*(row.fuel_per_heat * values).tolist())
            for unit, values in heat.items()
            if contract_of.get(units.keys[unit]) == row.name
        }
        yield Contract(row.name, float(row.price), float(row.min_take), row.max_take, curves)


def _pollutants(net: pandapowerNet, units: Units, cost_per_t: float) -> Iterator[Pollutant]:
    table = POLLUTANTS.read(net).set_index("name").reindex(emitted_pollutants(net))
    price, cap = numbers(table, "cost_per_t", cost_per_t), numbers(table, "max_t", np.inf)
    for name in table.index:
        found = _coefficients(net, units, [column.name + name for column in EMISSION])
        curves = {unit: Curve(*values.tolist()) for unit, values in found}
        yield Pollutant(name, float(price[name]), float(cap[name]), curves)
