"""What `allow_reinforcement` offers on request, in place of copper."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...files import bundled_folder, read_csv_table
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, candidates
from ...inputs.catalogues import OPTIONS, TRAFO_OPTIONS, create_trafo_option
from ...inputs.net_checks import with_plain_types
from ...inputs.supply import source_buses
from . import inputs

ILLUSTRATIVE = "illustrative "
"""How the names of the bundled catalogues start."""

_REGULATED = {"tap_min": -4, "tap_max": 4, "tap_neutral": 0, "tap_step_percent": 2.5}
_REGULATION_COST = 12_000
_MIN_POWER_FACTOR = 0.95
# A regulator does most where part of the voltage drop lies before it and part behind. These are
# shares of the impedance from the busbar to the feeder's far end.
_REGULATOR_PLACES = (0.2, 0.5)
# A shorter feeder than this share of the longest has little drop to mend.
_SHORT_FEEDER = 0.25


class _Feeder(NamedTuple):
    """The way to its far end."""

    busbar: int
    end: int
    lines: list[tuple[int, float]]
    """Each with the impedance up to its own end."""


def offer_alternatives(
    net: pandapowerNet, regulators: bool, shunts: bool, reactive_power: bool, storage: bool
) -> None:
    """What has such an offer already keeps it."""
    if reactive_power:
        has_own = inputs.MIN_POWER_FACTOR.read(net, "sgen").index
        sgens = net.sgen.index.difference(has_own.union(candidates(net, "sgen")))
        inputs.allow_reactive_power(net, sgens, _MIN_POWER_FACTOR)
    feeders = list(_feeders(with_plain_types(net))) if regulators or shunts or storage else []
    if regulators:
        _offer_regulated_trafos(net)
        lines = {
            next(line for line, ohm in x.lines if ohm >= share * x.lines[-1][1])
            for x in feeders
            for share in _REGULATOR_PLACES
        }
        for line in sorted(lines.difference(inputs.REGULATOR.read(net, "line").index)):
            if name := _catalogue(net, "regulator", net.line.from_bus[line]):
                inputs.allow_regulator(net, line, name)
    ends = [x.end for x in feeders]
    for element, create, buses in (
        ("shunt", inputs.create_candidate_shunt, ends * shunts),
        (
            "storage",
            inputs.create_candidate_storage,
            [*ends, *(x.busbar for x in feeders)] * storage,
        ),
    ):
        for bus in sorted(set(buses).difference(net[element].bus[candidates(net, element)])):
            if name := _catalogue(net, element, bus):
                create(net, bus, name)


def _catalogue(net: pandapowerNet, kind: str, bus: int) -> str | None:
    """The bundled catalogue for the bus's voltage, made on first use. None if there is none."""
    kv, table = net.bus.vn_kv[bus], OPTIONS.get(kind, inputs.REGULATOR_OPTIONS)
    name = f"{ILLUSTRATIVE}{kv:g} kV"
    if name not in set(table.read(net).catalogue):
        prices = read_csv_table(bundled_folder("prices") / "alternatives.csv")
        prices = prices[(prices.kind == kind) & (prices.above_kv < kv) & (kv <= prices.up_to_kv)]
        for figures in prices[["size", "second", "cost"]].to_numpy(float):
            create = getattr(inputs, f"create_{kind}_option")
            create(net, name, *figures[pd.notna(figures)].tolist())
    return name if name in set(table.read(net).catalogue) else None


def _offer_regulated_trafos(net: pandapowerNet) -> None:
    used = set(CATALOGUE.read(net, "trafo"))
    options = list(TRAFO_OPTIONS.rows(net).values())
    used -= {x["catalogue"] for x in options if x["regulated"]}
    for x in (x for x in options if x["catalogue"] in used):
        data, name = net.std_types["trafo"][x["std_type"]], f"{x['std_type']} regulated"
        if x["catalogue"].startswith(ILLUSTRATIVE) and data["vn_lv_kv"] <= HIGHEST_LV_KV:
            net.std_types["trafo"].setdefault(name, data | _REGULATED)
            cost = x["cost"] + _REGULATION_COST
            create_trafo_option(net, x["catalogue"], name, cost, regulated=True)


def _feeders(net: pandapowerNet) -> Iterator[_Feeder]:
    graph = create_nxgraph(net)
    line = net.line
    ohm = (line.r_ohm_per_km**2 + line.x_ohm_per_km**2) ** 0.5 * line.length_km / line.parallel
    graph.add_edges_from(("grid", bus) for bus in source_buses(net))
    ways: dict[object, _Feeder] = {}
    far: dict[int, _Feeder] = {}
    for above, bus in nx.bfs_edges(graph, "grid") if "grid" in graph else ():
        element = next(iter(graph[above][bus]))
        way = ways[bus] = _Feeder(bus, bus, [])
        if above != "grid" and element[0] in ("line", "switch"):
            lines = ways[above].lines
            if element[0] == "line":
                lines = [*lines, (element[1], ohm[element[1]] + (lines[-1][1] if lines else 0.0))]
            way = ways[bus] = _Feeder(ways[above].busbar, bus, lines)
        if way.lines and far.setdefault(way.lines[0][0], way).lines[-1][1] < way.lines[-1][1]:
            far[way.lines[0][0]] = way
    for x in far.values():
        longest = max(y.lines[-1][1] for y in far.values() if y.busbar == x.busbar)
        if x.lines[-1][1] >= _SHORT_FEEDER * longest:
            yield x
