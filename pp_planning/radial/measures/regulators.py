"""Voltage regulation: transformers whose taps move with the level, and regulators in lines."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...core.errors import Fault
from ...grid.arrays import NONE, Setting
from ...grid.assets import Asset, Control
from ...grid.controllers import set_tap_controller
from ...grid.equipment import Row, Switchgear
from ...grid.tables import blank_row, write_rows
from ...inputs.candidates import (
    CATALOGUE,
    Names,
)
from ...inputs.catalogues import COMMON, TRAFO_OPTIONS
from ...inputs.checks import listed
from ...inputs.optional_columns import usual_cells
from ...inputs.phasing import has_phases
from ...inputs.rules import NAME, NOT_NEGATIVE, POSITIVE, number, optional
from ...inputs.schema import Column, Indices, Table, given_row
from ...inputs.supply import source_buses
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .controllers import rising_taps
from .measure import Measure, Reading

REGULATOR_OPTIONS = Table(
    "ppl_regulator_option",
    {
        "catalogue": NAME,
        "sn_mva": POSITIVE,
        "range_percent": number("a number above 0 and up to 30", lambda x: 0 < x <= 30),
        "cost": NOT_NEGATIVE,
        **COMMON,
    },
    key=("catalogue", "sn_mva", "range_percent"),
)
REGULATOR = Column("ppl_regulator_catalogue", ("line",), optional(NAME))

_ENDS = ("from_bus", "to_bus")
# Half the width of a controller's band, in tap steps. A step at the end of the range moves the
# voltage by more than its nominal size, and a band narrower than that makes the controller hunt.
_HALF_BAND = 0.65
# So many set points are tried between a bus's limits, and none closer than half a step.
_MOST_SET_POINTS = 9
# A line regulator is an autotransformer, so its impedance is small beside the power it passes.
_STEPS = 8
_LINE_REGULATOR = {
    **{"vk_percent": 1.0, "vkr_percent": 0.2, "pfe_kw": 0.0, "i0_percent": 0.0},
    **{"tap_side": "lv", "tap_changer_type": "Ratio", "tap_min": -_STEPS, "tap_max": _STEPS},
    **{"tap_neutral": 0.0, "tap_pos": 0.0, "shift_degree": 0.0},
    **{"parallel": 1, "df": 1.0, "in_service": True},
}
_ZERO_SEQUENCE = {
    **{"vk0_percent": 1.0, "vkr0_percent": 0.2, "mag0_percent": 1e4, "mag0_rx": 0.0},
    **{"si0_hv_partial": 0.5, "vector_group": "YNyn"},
}


def create_regulator_option(
    net: pandapowerNet,
    catalogue: str,
    sn_mva: float,
    range_percent: float,
    cost: float,
    lifetime_years: float = 40,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a line voltage regulator that carries ``sn_mva`` and adds ± ``range_percent``."""
    return REGULATOR_OPTIONS.append(net, given_row(locals()))[0]


def allow_regulator(net: pandapowerNet, line: Indices, catalogue: Names) -> None:
    """Let one or many lines get a regulator, at the end that is away from the source today."""
    REGULATOR.write(net, "line", line, catalogue)


class Regulators(Measure):
    """Each is a transformer with a discrete tap controller, whose set point is chosen by stage.

    Comes after `Equipment`, which offers the regulated transformers, and after `Controllers`: a
    transformer that has a controller keeps it.
    """

    name = "regulators"

    def is_on_offer(self, net: pandapowerNet) -> bool:
        options = TRAFO_OPTIONS.read(net)
        regulated = options.catalogue[options.regulated.isin([True])]
        has_trafos = CATALOGUE.read(net, "trafo").isin(regulated).any()
        return bool(has_trafos or len(REGULATOR.read(net, "line")))

    def faults(self, net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
        named = REGULATOR.read(net, "line")
        for index, name in named[~named.isin(REGULATOR_OPTIONS.read(net).catalogue)].items():
            yield Fault("line", index, REGULATOR.name, f"there is no regulator catalogue {name!r}")

    def offer(self, reading: Reading) -> None:
        for asset in list(reading.assets.values()):
            for j in (j for j in asset.purchases if reading.purchases[j].is_regulated):
                if Setting(True, j) in asset.rows and not asset.controls.get(Setting(True, j)):
                    _add_set_points(reading, asset, j, asset.rows.pop(Setting(True, j))[0])
        places = _places(reading)
        nodes = reading.add_nodes([line.nodes[end] for line, end in places])
        options = REGULATOR_OPTIONS.rows(reading.net).values()
        for (line, end), node in zip(places, nodes, strict=True):
            bus, bypass = line.row[_ENDS[end]], Setting(on=True)
            asset = reading.assets["regulator", line.index] = Asset(
                "regulator", line.index, {}, (node, line.nodes[end]), Switchgear(), True, True,
                False, (False, False), {bypass: []}, {}
            )  # fmt: skip
            line.nodes = (line.nodes[0], node) if end else (node, line.nodes[1])
            for option in (x for x in options if x["catalogue"] == line.row[REGULATOR.name]):
                name = f"{option['sn_mva']:g} MVA ±{option['range_percent']:g} % regulator"
                j = reading.add_option(
                    "regulator", line.index, name, option, is_regulated=True, places=(bus,)
                )
                asset.purchases.append(j)
                asset.upkeep[Setting(True, j)] = reading.purchases[j].upkeep_per_year
                _add_set_points(reading, asset, j, _regulator_row(reading.net, bus, option))

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        for asset, setting, index in _in_use(reading, decisions, stage):
            if asset.element == "regulator":
                _write_line_regulator(net, reading, asset, asset.rows[setting][0], index)
            control = asset.controls[setting]
            set_tap_controller(net, index, control.low, control.high)

    def written_as(self, reading: Reading, decisions: Decisions) -> dict[tuple[str, int], Any]:
        found: dict[tuple[str, int], Any] = {}
        for n, (line, index) in enumerate(_indices(reading, decisions).items(), 1):
            found["trafo", index] = "regulator", line
            node = reading.assets["regulator", line].nodes[0]
            found["bus", int(reading.net.bus.index.max()) + n] = "node", node
        return found

    def listed_as(self, reading: Reading, decisions: Decisions) -> dict[int, dict[str, Any]]:
        indices, cells = _indices(reading, decisions), {}
        for j in np.flatnonzero(decisions.ever_owned).tolist():
            if (x := reading.purchases[j]).element == "regulator":
                action = f"regulator in line {x.index}"
                cells[j] = {"element": "trafo", "index": indices[x.index], "action": action}
            elif x.is_regulated:
                cells[j] = {"action": f"{x.action}, regulated"}
        return cells

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        if not any(x.is_regulated for x in reading.purchases):
            return {}
        rows = [
            (year, index, setting.set_point, *asset.controls[setting][1:3])
            for t, year in enumerate(reading.states.years)
            for asset, setting, index in _in_use(reading, decisions, t)
        ]
        columns = ["stage", "trafo", "vm_set_pu", "vm_lower_pu", "vm_upper_pu"]
        return {"regulation": pd.DataFrame(rows, columns=columns)}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        named = REGULATOR.read(reading.net, "line").index
        if left_out := [x for x in named if ("regulator", x) not in reading.assets]:
            yield (
                f"No regulator was tried in line {listed(left_out)}: it runs beside another, "
                "or has no supply, or is open or unbuilt."
            )
        if _in_use(reading, decisions, reading.problem.stages[-1]) and not has_phases(reading.net):
            yield "The plan holds its limits under runpp(net, run_control=True)."


def _add_set_points(reading: Reading, asset: Asset, j: int, row: Row) -> None:
    nodes, step = reading.nodes, abs(row["tap_step_percent"]) / 100
    half, taps = _HALF_BAND * step, rising_taps(reading.net, row)
    low, high = nodes.vm_min[asset.nodes[1]] + half, nodes.vm_max[asset.nodes[1]] - half
    count = int(np.clip(2 * (high - low) / step + 1, 1, _MOST_SET_POINTS))
    set_points = np.linspace(low, high, count) if count > 1 else [(low + high) / 2]
    for set_point in sorted(np.round(set_points, 5).tolist(), key=lambda x: abs(x - 1)):
        setting = Setting(True, j, set_point=set_point)
        asset.rows[setting], asset.upkeep[setting] = [row], asset.upkeep[Setting(True, j)]
        asset.controls[setting] = Control(1, set_point - half, set_point + half, taps)


def _places(reading: Reading) -> list[tuple[Asset, int]]:
    """The lines that may get a regulator, each with its end that is further from the source."""
    if not len(named := REGULATOR.read(reading.net, "line")):
        return []
    graph = create_nxgraph(reading.net)
    graph.add_edges_from(("grid", bus) for bus in source_buses(reading.net))
    depth = nx.single_source_shortest_path_length(graph, "grid")
    side_by_side = Counter(frozenset(x.nodes) for x in reading.assets.values() if x.can_be_on)
    return [
        (line, int(depth[line.row["to_bus"]] > depth[line.row["from_bus"]]))
        for line in (reading.assets["line", index] for index in named.index)
        if line.is_on and line.row["to_bus"] in depth and side_by_side[frozenset(line.nodes)] == 1
    ]


def _indices(reading: Reading, decisions: Decisions) -> dict[int, int]:
    """By line, the trafo index of its regulator. They are numbered in order of purchase."""
    bought = (
        reading.purchases[j]
        for j in np.argwhere(reading.states.bought(decisions.owned))[:, 1].tolist()
    )
    lines = [x.index for x in bought if x.element == "regulator"]
    first = max(reading.net.trafo.index, default=NONE) + 1
    return {line: first + n for n, line in enumerate(lines)}


def _in_use(reading: Reading, decisions: Decisions, stage: int) -> list[tuple[Asset, Setting, int]]:
    """The stage's regulators with their trafo index, by that index.

    One that is bought ahead of its use stands at its first set point.
    """
    indices, found = _indices(reading, decisions), []
    if any(reading.purchases[j].is_regulated for j in np.flatnonzero(decisions.owned[stage])):
        for asset, setting in reading.asset_settings(decisions, stage):
            owned = [
                x for x in asset.controls if x.set_point and decisions.owned[stage, x.purchase]
            ]
            index = indices.get(asset.index) if asset.element == "regulator" else asset.index
            if owned and index is not None:
                found.append((asset, setting if setting in owned else owned[0], index))
    return sorted(found, key=lambda x: x[2])


def _regulator_row(net: pandapowerNet, bus: int, option: dict[str, Any]) -> Row:
    has_zero = "r0_ohm_per_km" in net.line
    return {
        **blank_row(net.trafo),
        **usual_cells(net.trafo),
        **dict.fromkeys(("hv_bus", "lv_bus"), bus),
        **dict.fromkeys(("vn_hv_kv", "vn_lv_kv"), net.bus.vn_kv[bus]),
        **_LINE_REGULATOR,
        **{column: x for column, x in _ZERO_SEQUENCE.items() if column in net.trafo or has_zero},
        "sn_mva": option["sn_mva"],
        "tap_step_percent": option["range_percent"] / _STEPS,
    }


def _write_line_regulator(
    net: pandapowerNet, reading: Reading, asset: Asset, row: Row, index: int
) -> None:
    """The line, and a cable beside it, end at a new bus. The regulator joins that to the old."""
    bus, ends = row["lv_bus"], {reading.assets["line", asset.index].row[x] for x in _ENDS}
    new = int(net.bus.index.max()) + 1
    kept = net.bus.loc[bus].filter(regex="^(vn_kv|type|zone|geo|in_service|m.._vm_pu)$").to_dict()
    name = f"regulator in line {asset.index}"
    write_rows(net, "bus", {new: blank_row(net.bus) | kept | {"name": name}})
    original = reading.assets["line", asset.index].row
    far = net.line.at[asset.index, _ENDS[original["from_bus"] == bus]]
    is_new = ~net.line.index.isin(reading.net.line.index) | (net.line.index == asset.index)
    lines = net.line[is_new & net.line[list(_ENDS)].isin([*ends, far]).all(axis=1)]
    column = _ENDS[original["to_bus"] == bus]
    write_rows(net, "line", {x: {column: new} for x in lines.index})
    switch = net.switch
    moved = switch.index[
        (switch.et == "l") & switch.element.isin(lines.index) & (switch.bus == bus)
    ]
    write_rows(net, "switch", {x: {"bus": new} for x in moved})
    write_rows(net, "trafo", {index: row | {"hv_bus": new, "name": name}})
