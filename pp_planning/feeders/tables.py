"""A feeder as plain tables, and the net that they describe.

Columns are those of the net, but rows refer to buses and branches by name. The transformers also
hold the settings of pandapower's tap controller, and the capacitor controls those of its own.
"""

from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.control import (
    Characteristic,
    DiscreteShuntController,
    DiscreteTapControl,
    VmSetTapControl,
)

from ..inputs.net_checks import BUS_COLUMNS
from ..inputs.phasing import CAPACITOR_CONTROLS, LINE_CELLS
from ..inputs.schema import PREFIX, TABLES

Tables = dict[str, pd.DataFrame]

# Each takes the columns of buses first, and the rest by name.
_IN_BULK = {
    "lines": ("line", pp.create_lines_from_parameters),
    "trafos": ("trafo", pp.create_transformers_from_parameters),
    "loads": ("load", pp.create_loads),
    "sgens": ("sgen", pp.create_sgens),
}
_ROW_BY_ROW = {
    "sources": ("ext_grid", pp.create_ext_grid),
    "trafo3ws": ("trafo3w", pp.create_transformer3w_from_parameters),
    "impedances": ("impedance", pp.create_impedance),
    "shunts": ("shunt", pp.create_shunt),
    "storages": ("storage", pp.create_storage),
}
_CONTROL = ["control_side", "vm_set_pu", "band_pu", "at_mw", "pu_per_mw", "control_on"]
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3", "bus": "b"}
_NAMES = ("name", "std_type", "element", "bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
# pandapower's usual 10 can be too few: its Jacobian leaves out how loads vary with voltage, and its
# flat start is far from the solution behind regulators.
_MORE_ITERATIONS = 50
# Compensation is a straight line, which pandapower takes by two points this far from the load.
_REACH_MW = 1e3


def read_tables(folder: Path) -> Tables:
    """The tables of a bundled feeder."""
    as_text = dict.fromkeys((*_NAMES, "r_matrix", "x_matrix", "c_matrix"), str)
    return {path.stem: pd.read_csv(path, dtype=as_text) for path in sorted(folder.glob("*.csv"))}


def build_net(tables: Tables, name: str, f_hz: float) -> pp.pandapowerNet:
    """Every element's index is its position in its table."""
    net = pp.create_empty_network(name=name, f_hz=f_hz)
    _add_buses(net, tables["buses"])
    bus_named = pd.Series(net.bus.index, net.bus.name)
    for title, (element, create) in (_IN_BULK | _ROW_BY_ROW).items():
        if (table := tables.get(title)) is None:
            continue
        buses = [bus_named[table[end]].to_numpy() for end in BUS_COLUMNS[element]]
        others = [*BUS_COLUMNS[element], *_CONTROL, "std_type", *table.filter(regex=f"^{PREFIX}")]
        data = table.drop(columns=others, errors="ignore")
        if title in _IN_BULK:
            create(net, *buses, **{x: _cells(column) for x, column in data.items()})
        else:
            for *ends, row in zip(*buses, data.to_dict("records"), strict=True):
                create(net, *ends, **{x: y for x, y in row.items() if pd.notna(y)})
        _add_our_columns(net[element], table)
        for index, *settings in table.reindex(columns=_CONTROL).dropna().itertuples():
            _add_tap_controller(net, element, index, *settings)
    if "std_type" in tables.get("lines", ()):
        _add_line_types(net, tables["lines"])
    for table, own in tables["switches"].groupby("table") if "switches" in tables else ():
        elements = pd.Series(net[table].index, net[table].name)[own.element].to_numpy()
        cells = {x: _cells(own[x]) for x in ("closed", "type", "in_ka") if x in own}
        buses = bus_named[own.bus].to_numpy()
        pp.create_switches(
            net, buses, elements, _SWITCHED[table], name=own.element.tolist(), **cells
        )
    for title in (x for x in tables if x in TABLES):
        TABLES[title].append(net, tables[title].filter(TABLES[title].rules).to_dict("records"))
    controls = tables.get(CAPACITOR_CONTROLS.name, pd.DataFrame())
    for x in (
        controls.reindex(columns=["capacitor", "bus", "low_pu", "high_pu"]).dropna().itertuples()
    ):
        shunt = net.shunt.index[net.shunt.ppl_label == x.capacitor][0]
        middle, half = (x.high_pu + x.low_pu) / 2, abs(x.high_pu - x.low_pu) / 2
        control = DiscreteShuntController(net, int(shunt), middle, int(bus_named[x.bus]), half)
        control.label = x.capacitor
    if net.load.filter(like="const_").any(axis=None) or len(net.controller):
        pp.set_user_pf_options(net, max_iteration=_MORE_ITERATIONS)
    return net


def _add_tap_controller(
    net: pp.pandapowerNet,
    element: str,
    index: int,
    side: str,
    vm_set_pu: float,
    band_pu: float,
    at_mw: float,
    pu_per_mw: float,
    is_on: Any,
) -> None:
    """Line-drop compensation is a set point that goes by the power."""
    if not pu_per_mw:
        band = vm_set_pu - band_pu / 2, vm_set_pu + band_pu / 2
        DiscreteTapControl(net, index, *band, side, element, in_service=bool(is_on))
        return
    beyond_a_step = float(band_pu - net[element].tap_step_percent[index] / 100) / 2
    control = DiscreteTapControl.from_tap_step_percent(
        net, index, vm_set_pu, side, element, beyond_a_step, bool(is_on)
    )
    points = [(at_mw + x, vm_set_pu + x * pu_per_mw) for x in (-_REACH_MW, _REACH_MW)]
    line = Characteristic(net, *map(list, zip(*points, strict=True)))
    compensation = VmSetTapControl(net, int(control.index), int(line.index), in_service=bool(is_on))
    compensation.label, compensation.values = net[element].name[index], vm_set_pu


def _cells(column: pd.Series) -> list:
    """pandapower marks missing text with None, and missing numbers with NaN."""
    is_text = column.dtype.kind == "O" or (column.name == "type" and column.isna().all())
    return [None if is_text and pd.isna(x) else x for x in column]


def _add_our_columns(table: pd.DataFrame, given: pd.DataFrame) -> None:
    for name, column in given.filter(regex=f"^{PREFIX}").dropna(axis=1, how="all").items():
        table[name] = column.astype("boolean") if name == "ppl_delta" else _cells(column)


def _add_buses(net: pp.pandapowerNet, buses: pd.DataFrame) -> None:
    pp.create_buses(net, len(buses), buses.vn_kv.to_numpy(), name=buses.name.to_numpy())
    _add_our_columns(net.bus, buses)
    if "x" in buses:
        net.bus["geo"] = [
            None if pd.isna(x) else f'{{"coordinates": [{x}, {y}], "type": "Point"}}'
            for x, y in zip(buses.x, buses.y, strict=True)
        ]


def _add_line_types(net: pp.pandapowerNet, lines: pd.DataFrame) -> None:
    net.line["std_type"] = _cells(lines.std_type)
    types = lines.groupby("std_type")[[*LINE_CELLS, "max_i_ka"]].first()
    pp.create_std_types(net, types.to_dict("index"), "line")
