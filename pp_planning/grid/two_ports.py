"""Branch elements as admittances with current limits, taken from pandapower's conversion."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from ..inputs.net_checks import BUS_COLUMNS
from ..inputs.ratings import figures, weakest_switches, with_metered_couplers
from ..inputs.taps import separate_tap_tables
from ..validation.conversion import Conversion, convert
from ..validation.topology import shared_star_points
from .equipment import Row

_SQRT3 = 3**0.5
_LINK = -1e10j


class TwoPort(NamedTuple):
    """In a radial net a phase shift changes no magnitude, so ``y`` is without it."""

    y: tuple[complex, complex, complex]
    """Own admittance at the first end, mutual admittance, own admittance at the second."""
    ratio: float
    shift_degree: float
    max_current: tuple[float, float]
    rated: tuple[str, int, float]
    """Element, index and ``max_loading_percent``."""
    circuits: int = 1

    def less_one_circuit(self) -> "TwoPort":
        share = 1 - 1 / self.circuits
        (first, mutual, second), (near, far) = self.y, self.max_current
        return self._replace(
            y=(first * share, mutual * share, second * share),
            max_current=(near * share, far * share),
            circuits=self.circuits - 1,
        )

    def reversed(self) -> "TwoPort":
        return self._replace(
            y=self.y[::-1],
            ratio=1 / self.ratio,
            shift_degree=-self.shift_degree,
            max_current=self.max_current[::-1],
        )

    def hanging(self, attached: tuple[bool, bool]) -> tuple[complex, complex]:
        """The admittance left at each end when the element carries nothing through."""
        first, mutual, second = self.y
        if all(attached):
            return first + mutual, second + mutual
        left = first - mutual**2 / second, second - mutual**2 / first
        return left[0] * attached[0], left[1] * attached[1]


def link(element: str, index: int) -> TwoPort:
    """A closed switch: so little impedance that no voltage or loss is changed by it."""
    return TwoPort((_LINK, -_LINK, _LINK), 1.0, 0.0, (np.inf, np.inf), (element, index, np.inf))


def without_lines_and_trafos(net: pandapowerNet, base_mva: float) -> pandapowerNet:
    """The part of the net that no decision changes. It shares its other tables with ``net``."""
    rest = copy.copy(net)
    rest.sn_mva = base_mva
    rest["line"], rest["trafo"] = net.line.iloc[:0], net.trafo.iloc[:0]
    rest["_weakest_switches"] = weakest_switches(net)
    # A coupler in a ring of couplers would close a loop, so it is left to the checks.
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    if not (switch := with_metered_couplers(net)).equals(net.switch):
        bridges = set(
            map(frozenset, nx.bridges(nx.MultiGraph(couplers[["bus", "element"]].values.tolist())))
        )
        is_bridge = [frozenset(x) in bridges for x in switch[["bus", "element"]].values.tolist()]
        switch["z_ohm"] = switch.z_ohm.where(is_bridge, net.switch.z_ohm)
    rest["switch"] = switch[switch.et.isin(["b", "t3"])]
    return rest


def _limit_by_switches(
    rest: pandapowerNet, max_ka: np.ndarray, rated: list, n: int, ends: list[tuple[str, int, Any]]
) -> None:
    """Lower both ends' ``max_ka`` to what their switches carry, and name a switch that binds."""
    for side, end in enumerate(ends):
        in_ka, switch = rest["_weakest_switches"].get(end, (np.inf, None))
        if in_ka < max_ka[side]:
            max_ka[side], rated[n] = in_ka, ("switch", switch, 100.0)


def convert_rows(
    rest: pandapowerNet, element: str, rows: list[tuple[int, Row]], limits: Limits
) -> list[TwoPort]:
    """Lines or transformers, each given as its index and its row, as two-ports."""
    if not rows:
        return []
    bench = copy.copy(rest)
    table = pd.DataFrame([row for _, row in rows]).assign(in_service=True)
    figures = rest[element].select_dtypes(float).columns.difference(["std_type", "name"])
    table = table.astype({x: float for x in figures if table[x].isna().all()})
    bench[element], bench["bus"] = table, rest.bus.assign(in_service=True)
    separate_tap_tables(bench)
    conversion = convert(bench)
    percent = limits.loading(bench, element).to_numpy()
    share = (table.df * table.parallel).to_numpy(float) * percent / 100
    if element == "line":
        max_ka = np.outer(table.max_i_ka * share, [1, 1])
    else:
        rated_kv = table[["vn_hv_kv", "vn_lv_kv"]].to_numpy()
        max_ka = (table.sn_mva.to_numpy() * share)[:, None] / (_SQRT3 * rated_kv)
    max_ka[np.isinf(percent)] = np.inf
    rated = [(element, index, limit) for (index, _), limit in zip(rows, percent, strict=True)]
    for n, (index, row) in enumerate(rows):
        _limit_by_switches(
            rest, max_ka[n], rated, n, [(element, index, row[x]) for x in BUS_COLUMNS[element]]
        )
    ports = _two_ports(conversion, conversion.rows[element], max_ka / rest.sn_mva, rated)
    pairs = zip(ports, table.parallel.tolist(), strict=True)
    return [port if count == 1 else port._replace(circuits=int(count)) for port, count in pairs]


def fixed_two_ports(
    rest: pandapowerNet, conversion: Conversion, limits: Limits
) -> Iterator[tuple[tuple[int, int], TwoPort]]:
    """Windings of three-winding transformers, impedances, xwards and resistive switches."""
    stars = star_points(rest, conversion)
    for element, rows in conversion.rows.items():
        table = rest[element]
        if element == "switch":
            table = table[_is_resistive(rest)]
        max_ka = np.full((len(rows), 2), np.inf)
        percent = np.full(len(table), np.inf)
        if element == "trafo3w":
            percent = limits.loading(rest, element).to_numpy()
            for winding, (side, end) in enumerate((("hv", 0), ("mv", 1), ("lv", 1))):
                rated_ka = table[f"sn_{side}_mva"] / (_SQRT3 * table[f"vn_{side}_kv"])
                max_ka[winding * len(table) : (winding + 1) * len(table), end] = (
                    rated_ka * percent / 100
                )
        rated = [
            (element, int(table.index[i % len(table)]), percent[i % len(table)])
            for i in range(len(rows))
        ]
        if element == "switch":
            max_ka[:, 0] = np.fmin(
                np.where(figures(table, "in_ka") > 0, figures(table, "in_ka"), np.nan), np.inf
            )
            rated = [
                (*x[:2], 100.0 if ka < np.inf else ka)
                for x, ka in zip(rated, max_ka[:, 0], strict=True)
            ]
        for n in range(len(rows) if element == "trafo3w" else 0):
            bus = table[BUS_COLUMNS[element][n // len(table)]].iloc[n % len(table)]
            ends = [
                (element, rated[n][1], x) for x in ((bus, None) if n < len(table) else (None, bus))
            ]
            _limit_by_switches(rest, max_ka[n], rated, n, ends)
        ports = _two_ports(conversion, rows, max_ka / rest.sn_mva, rated)
        for row, port in zip(rows, ports, strict=True):
            if conversion.in_service[row]:
                yield tuple(stars[conversion.ends[row]].tolist()), port


def star_points(rest: pandapowerNet, conversion: Conversion) -> np.ndarray:
    """Each node itself, but one star point for three-winding transformers side by side.

    That is exact if their impedances are in proportion, as those of twins are.
    """
    nodes, buses = np.arange(len(conversion.base_kv)), set(conversion.node_of.values())
    windings: dict[int, list[int]] = {}
    for number, row in enumerate(conversion.rows.get("trafo3w", ())):
        terminal, star = conversion.ends[row][:: 1 if number < len(rest.trafo3w) else -1].tolist()
        if conversion.in_service[row] and terminal in buses:
            windings.setdefault(star, []).append(terminal)
    for star, shared in shared_star_points(windings).items():
        nodes[star] = shared
    return nodes


def _is_resistive(net: pandapowerNet) -> pd.Series:
    switch, live = net.switch, net.bus.index[net.bus.in_service.astype(bool)]
    joins = (switch.et == "b") & switch.closed & switch.bus.isin(live) & switch.element.isin(live)
    return joins & (switch.z_ohm > 0)


def _two_ports(
    conversion: Conversion,
    rows: range,
    max_ka_per_mva: np.ndarray,
    rated: list[tuple[str, int, float]],
) -> list[TwoPort]:
    y, shift = conversion.admittance[rows], conversion.shift_degree[rows]
    mutual = y[:, 1, 0] * np.exp(1j * np.radians(shift))
    max_current = max_ka_per_mva * _SQRT3 * conversion.base_kv[conversion.ends[rows]]
    columns = (
        np.column_stack([y[:, 0, 0], mutual, y[:, 1, 1]]),
        conversion.ratio[rows],
        shift,
        max_current,
    )
    return [
        TwoPort(tuple(admittances), ratio, degrees, tuple(currents), label)
        for admittances, ratio, degrees, currents, label in zip(
            *(x.tolist() for x in columns), rated, strict=True
        )
    ]
