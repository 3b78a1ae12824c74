"""The design problem as per-unit arrays, and a design as a choice among them.

Buses and arcs are numbered from 0, and buses that closed switches join count as one. A scenario is
a stage and a load level. Money is per year.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...grid.arrays import Purchase

Choice = tuple[int, int]
"""An arc and one of its options."""


@dataclass(frozen=True)
class Arcs:
    """Each way in which one bus can feed another: two arcs per route, one per transformer.

    The arrays from ``cost`` on are [arc, option]. An option is an ideal transformer of ``ratio``
    followed by a π section. ``cost`` is infinite where an arc has no such option. An arc that
    ``exists`` has one option, which costs nothing and is no ``purchase``.
    """

    tail: np.ndarray
    head: np.ndarray
    is_trafo: np.ndarray
    exists: np.ndarray
    rows: list[list[int]]
    """Of ``net.line`` or ``net.trafo``: one, or those that exist side by side."""
    reverse: np.ndarray
    """The arc the other way along the same route, or −1."""
    length_km: np.ndarray
    cost: np.ndarray
    purchase: np.ndarray
    impedance: np.ndarray
    end_admittance: np.ndarray
    ratio: np.ndarray
    rating: np.ndarray
    """The highest current allowed into the π section."""
    head_weight: np.ndarray
    """What the current out of it counts for against the rating: not 1 off the neutral tap."""

    def __len__(self) -> int:
        return len(self.tail)

    @cached_property
    def options(self) -> list[list[int]]:
        return [np.flatnonzero(offered).tolist() for offered in np.isfinite(self.cost)]

    @cached_property
    def typical_cost(self) -> float:
        """The scale of money on which designs differ."""
        costs = [cost for cost in self.cost.min(axis=1) if 0 < cost < np.inf]
        return float(np.median(costs)) if len(costs) else 1.0

    @cached_property
    def choices(self) -> list[Choice]:
        return [(arc, option) for arc, options in enumerate(self.options) for option in options]


@dataclass(frozen=True)
class Generator:
    """One option at one candidate sgen."""

    purchase: Purchase
    bus: int
    cost: float
    rated: float
    power: complex
    """Complex power per unit of active power."""
    available: np.ndarray
    """The most that it can give in each scenario."""
    price: np.ndarray
    """The yearly cost of giving 1 pu in each scenario."""


@dataclass(frozen=True, eq=False)
class Problem:
    base_mva: float
    scenarios: list[tuple[int, str]]
    price: np.ndarray
    """The yearly cost of drawing 1 pu from the grid in each scenario."""
    bus_index: np.ndarray
    """A row of ``net.bus`` for each bus, or −1 for the open end of a line or transformer."""
    bus_number: dict[int, int]
    """The bus for each row of ``net.bus`` that is in service."""
    is_lv: np.ndarray
    min_vm: np.ndarray
    max_vm: np.ndarray
    demand: np.ndarray
    """Complex power at 1 pu, [bus, scenario]."""
    dependent: np.ndarray | None
    """Its parts that go with |V| and with |V|², if any do. Only ``supplied`` buses have them."""
    sources: dict[int, np.ndarray]
    """The voltage of each bus with an external grid, by scenario."""
    terminals: list[int]
    """The buses that must be fed: those with demand, and those that are ``supplied``."""
    supplied: frozenset[int]
    """The buses that the existing net feeds today. The only arc into each is that feed."""
    arcs: Arcs
    generators: list[Generator]
    max_generation: np.ndarray
    losses_today: float = 0.0
    """What the losses of the existing net cost with nothing added."""

    @property
    def buses(self) -> range:
        return range(len(self.bus_index))

    @cached_property
    def into(self) -> list[list[int]]:
        return self._arcs_by(self.arcs.head)

    @cached_property
    def out_of(self) -> list[list[int]]:
        return self._arcs_by(self.arcs.tail)

    @cached_property
    def generator_sites(self) -> dict[int, list[int]]:
        """The generators of each site, of which one may be built."""
        sites: dict[int, list[int]] = {}
        for number, generator in enumerate(self.generators):
            sites.setdefault(generator.purchase.index, []).append(number)
        return sites

    @cached_property
    def substations(self) -> list[int]:
        """The arcs that leave a source."""
        return [arc for bus in self.sources for arc in self.out_of[bus]]

    @cached_property
    def standing(self) -> list[int]:
        """The arcs that feed the ``supplied`` buses, and so are part of every design."""
        return [self.into[bus][0] for bus in sorted(self.supplied)]

    @cached_property
    def trafo_sites(self) -> list[int]:
        """The arcs of the transformers that feed LV; existing ones only if they reach new loads."""
        km = dijkstra(self.line_graph().T, indices=self.lv_loads, min_only=True)
        is_useful = ~self.arcs.exists | np.isfinite(km[self.arcs.head])
        return np.flatnonzero(self.arcs.is_trafo & self.is_lv[self.arcs.head] & is_useful).tolist()

    @cached_property
    def new_loads(self) -> list[int]:
        """The buses with demand that have no supply yet."""
        return [bus for bus in self.terminals if bus not in self.supplied]

    @cached_property
    def lv_loads(self) -> list[int]:
        return [bus for bus in self.new_loads if self.is_lv[bus]]

    @cached_property
    def peak(self) -> np.ndarray:
        """The highest apparent power of each bus."""
        return np.abs(self.demand).max(axis=1)

    @cached_property
    def demand_bill(self) -> float:
        """What the demand that is not ``supplied`` would cost from the grid, without losses."""
        return float(np.delete(self.demand.real, list(self.supplied), 0).sum(axis=0) @ self.price)

    @property
    def base_cost(self) -> float:
        """What a design costs beyond its equipment, its generation and the whole net's losses.

        The cost is that of what a design adds, so today's losses are taken off.
        """
        return self.demand_bill - self.losses_today

    def demand_shifts(self) -> np.ndarray:
        """What each ``dependent`` part adds at the voltage limits: [part, limit, bus, scenario]."""
        limits = np.array([self.min_vm, self.max_vm])[..., None]
        parts = np.zeros((2, *self.demand.shape)) if self.dependent is None else self.dependent
        return parts[:, None] * np.array([limits - 1, limits**2 - 1])

    def least_demand(self, turn: complex) -> np.ndarray:
        """The least of ``(power · turn).real`` that each bus draws within its voltage limits."""
        shifts = (self.demand_shifts() * turn).real
        return (self.demand * turn).real + shifts.min(axis=1).sum(axis=0)

    def energised(self, chosen: Iterable[int]) -> Iterable[int]:
        """The arcs that are live once these are built: what exists needs no choosing.

        A second way into an existing part would close a loop, and is left out.
        """
        arcs = self.arcs
        if not arcs.exists.any():
            return chosen
        leaving: dict[int, list[int]] = {}
        for arc in (arc for arc in chosen if not arcs.exists[arc]):
            leaving.setdefault(arcs.tail[arc], []).append(arc)
        fed, live = {*self.sources, *self.supplied}, self.standing.copy()
        waiting = [arc for bus, found in leaving.items() if bus in fed for arc in found]
        while waiting:
            if (bus := arcs.head[arc := waiting.pop()]) not in fed:
                fed.add(bus)
                live.append(arc)
                # What exists goes on top, so that all of it is fed before any other way in.
                waiting[:0] = leaving.get(bus, ())
                waiting += (arc for arc in self.out_of[bus] if arcs.exists[arc])
        return live

    def with_only(self, options: Mapping[int, int | None]) -> "Problem":
        """The same problem, with the catalogues of these arcs cut down to one option or none."""
        cost = self.arcs.cost.copy()
        for arc, option in options.items():
            cost[arc, np.arange(cost.shape[1]) != option] = np.inf
        return replace(self, arcs=replace(self.arcs, cost=cost))

    def tightened(self, violations: pd.DataFrame) -> "Problem":
        """The same problem, with each broken limit moved in by as much as it was broken."""
        arcs = replace(self.arcs, rating=self.arcs.rating.copy())
        min_vm, max_vm = self.min_vm.copy(), self.max_vm.copy()
        for row in violations.to_dict("records"):
            if row["kind"] == "overload":
                rows = np.array([row["index"] in indices for indices in arcs.rows])
                rows &= arcs.is_trafo == (row["element"] == "trafo")
                arcs.rating[rows] *= row["limit"] / row["value"]
            elif row["kind"] in ("undervoltage", "overvoltage"):
                limits = min_vm if row["kind"] == "undervoltage" else max_vm
                limits[self.bus_number[row["index"]]] += row["limit"] - row["value"]
        return replace(self, arcs=arcs, min_vm=min_vm, max_vm=max_vm)

    def graph(self, weight: np.ndarray) -> csr_array:
        """The arcs of finite ``weight`` for scipy's graph search; the lightest of parallel ones."""
        order = np.argsort(weight, kind="stable")[: np.isfinite(weight).sum()]
        ends = np.array([self.arcs.tail[order], self.arcs.head[order]], dtype=np.int32)
        ends, first = np.unique(ends, axis=1, return_index=True)
        return csr_array((weight[order][first], tuple(ends)), shape=(len(self.buses),) * 2)

    def line_graph(self) -> csr_array:
        """The lines by their length, without the transformers."""
        return self.graph(np.where(self.arcs.is_trafo, np.inf, self.arcs.length_km))

    def reached(self, usable: np.ndarray | bool = True) -> np.ndarray:
        """Which buses the sources reach over the ``usable`` arcs."""
        graph = self.graph(np.where(usable, np.ones(len(self.arcs)), np.inf))
        return np.isfinite(dijkstra(graph, indices=list(self.sources), min_only=True))

    def _arcs_by(self, end: np.ndarray) -> list[list[int]]:
        arcs: list[list[int]] = [[] for _ in self.buses]
        for arc, bus in enumerate(end.tolist()):
            arcs[bus].append(arc)
        return arcs


@dataclass(frozen=True)
class Design:
    options: dict[int, int]
    """The option of each arc that is built."""
    output: dict[int, np.ndarray] = field(default_factory=dict)
    """The active power of each generator that is built, by scenario."""
