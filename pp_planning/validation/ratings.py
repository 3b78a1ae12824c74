"""What switches, inverters and sources carry, beside what they are rated for."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ..inputs.profiles import Profiles, step_labels
from ..inputs.ratings import (
    INVERTERS,
    SOURCE_LIMITS,
    figures,
    max_unbalance,
    rated_mva,
    rated_switches,
    source_limits,
    unit_mva,
)
from .power_flow import BY_OPENDSS

Values = Callable[[str, str], np.ndarray]
"""From an element table's name and a column to its values, (rows, cases)."""


def own_values(net: pandapowerNet) -> Values:
    def values(element: str, column: str) -> np.ndarray:
        cells = net[element].get(column)
        return np.zeros((len(net[element]), 1)) if cells is None else cells.to_numpy(float)[:, None]

    return values


def step_values(net: pandapowerNet, profiles: Profiles, positions: Any) -> Values:
    """The net's own values with the profiles' in their place, in these steps."""
    count = len(step_labels(profiles)[positions]) if profiles else len(positions)

    @cache
    def values(element: str, column: str) -> np.ndarray:
        cells = own_values(net)(element, column).repeat(count, axis=1)
        if (table := profiles.get((element, column))) is not None:
            cells[net[element].index.get_indexer(table.columns)] = table.to_numpy(float)[
                positions
            ].T
        return cells

    return values


def scaled_power(values: Values, element: str) -> np.ndarray:
    """Complex, over all phases. A gen's reactive power is not its own to give."""
    phases = ("_a", "_b", "_c") if element.startswith("asymmetric") else ("",)
    parts = (
        values(element, f"p{x}_mw")
        + (0j if element == "gen" else 1j * values(element, f"q{x}_mvar"))
        for x in phases
    )
    return sum(parts) * values(element, "scaling")


class Ratings:
    """The rated switches, the limits of sources, the rated inverters and gens, and, where phases
    are checked, each bus's voltage unbalance."""

    def __init__(self, net: pandapowerNet, unbalanced: bool = False) -> None:
        self.switches, sources = rated_switches(net), list(source_limits(net))
        self.sources = [(element, index) for _, element, index, _ in sources]
        self._is_reactive = np.array([SOURCE_LIMITS[x[0]].endswith("mvar") for x in sources], bool)
        self._units: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for element in (x for x in INVERTERS if len(net[x])):
            table, mva = net[element], unit_mva(net, element)
            is_running = table.in_service.to_numpy(bool) & ~np.asarray(table.get("slack", 0), bool)
            if len(rows := np.flatnonzero(np.isfinite(mva) & is_running)):
                self._units[element] = rows, mva[rows, None]
        limits = [
            *(("overload", "switch", int(index), 100.0) for index in self.switches.index),
            *sources,
            *(
                ("overload", element, int(index), 100.0)
                for element, (rows, _) in self._units.items()
                for index in net[element].index[rows]
            ),
        ]
        self.switch_ka = self.switches.in_ka.to_numpy(float)
        self.inverters = slice(len(self.switches) + len(sources), len(limits))
        self.unbalance, self._unbalanced = slice(len(limits), None), unbalanced
        if unbalanced:
            limits += [("unbalance", "bus", int(i), x) for i, x in max_unbalance(net).items()]
        self.names = [x[:3] for x in limits]
        self.limit = np.array([x[3] for x in limits], float)

    def of_cases(self, switches: np.ndarray, source_mva: np.ndarray, values: Values) -> np.ndarray:
        """(ratings, cases), from the loading of the `switches` and the power of the `sources`."""
        found = np.full((len(self.names), switches.shape[1]), np.nan)
        found[: self.inverters.start] = self.of_switches_and_sources(switches, source_mva)
        found[self.inverters] = self.inverter_loadings(values)
        return found

    def of_switches_and_sources(self, switches: np.ndarray, source_mva: np.ndarray) -> np.ndarray:
        sources = np.where(self._is_reactive[:, None], source_mva.imag, source_mva.real)
        return np.vstack([switches, sources])

    def inverter_loadings(self, values: Values) -> np.ndarray:
        loadings = [
            100 * abs(scaled_power(values, x)[rows]) / rated_mva(mva, values(x, "scaling")[rows])
            for x, (rows, mva) in self._units.items()
        ]
        return np.vstack(loadings) if loadings else np.zeros((0, 1))

    def of_net(self, net: pandapowerNet) -> np.ndarray:
        """(ratings,) of a solved net."""
        i_ka = np.array([self._switch_ka(net, *x[:4]) for x in self.switches.itertuples()])
        results = [(net.get(BY_OPENDSS, net[f"res_{x}"]), index) for x, index in self.sources]
        mva = [complex(*table.loc[index, ["p_mw", "q_mvar"]]) for table, index in results]
        found = self.of_cases(np.c_[100 * i_ka / self.switch_ka], np.c_[mva], own_values(net))[:, 0]
        if self._unbalanced:
            found[self.unbalance] = figures(
                net.res_bus_3ph.reindex(net.bus.index), "unbalance_percent"
            )
        return found

    def _switch_ka(self, net: pandapowerNet, index: int, bus: int, element: int, et: str) -> float:
        """pandapower gives a line's switch the higher current of both ends, a winding's none."""
        if not net.switch.closed[index]:
            return 0.0
        if BY_OPENDSS in net:
            return net.res_switch_3ph.i_ka[index]
        if et == "b":
            phases = net.get("res_switch_3ph", {}) if self._unbalanced else {}
            return np.fmax(net.res_switch.i_ka[index], phases.get("i_ka", {}).get(index, 0.0))
        table = SWITCHED_TABLES[et]
        end = next(x for x in BUS_COLUMNS[table] if net[table].at[element, x] == bus)[:-4]
        i_ka = net[f"res_{table}"].at[element, f"i_{end}_ka"]
        if self._unbalanced and element in net.get(f"res_{table}_3ph", pd.DataFrame()).index:
            return np.fmax(
                i_ka, net[f"res_{table}_3ph"].loc[element].filter(regex=f"^i_[abc]_{end}").max()
            )
        return i_ka
