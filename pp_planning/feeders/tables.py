"""A feeder as plain tables, and the net that they describe.

Columns are pandapower's, but rows refer to buses and lines by name. ``trafos`` also holds each
regulator's controller: ``control_side``, ``vm_lower_pu``, ``vm_upper_pu`` and ``control_on``.
"""

from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

from ..inputs.net_checks import BUS_COLUMNS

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
_CONTROL = ["control_side", "vm_lower_pu", "vm_upper_pu", "control_on"]
_LINE_DATA = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
_NAMES = ("name", "std_type", "line", "bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
# pandapower's usual 10 can be too few: its Jacobian leaves out how loads vary with voltage, and its
# flat start is far from the solution behind regulators.
_MORE_ITERATIONS = 50


def read_tables(folder: Path) -> Tables:
    """The tables of a bundled feeder."""
    as_text = dict.fromkeys(_NAMES, str)
    return {path.stem: pd.read_csv(path, dtype=as_text) for path in folder.glob("*.csv")}


def build_net(tables: Tables, name: str, f_hz: float) -> pp.pandapowerNet:
    """Every element's index is its position in its table."""
    net = pp.create_empty_network(name=name, f_hz=f_hz)
    _add_buses(net, tables["buses"])
    bus_named = pd.Series(net.bus.index, net.bus.name)
    for title, (element, create) in (_IN_BULK | _ROW_BY_ROW).items():
        if title not in tables:
            continue
        buses = [bus_named[tables[title][end]].to_numpy() for end in BUS_COLUMNS[element]]
        data = tables[title].drop(
            columns=[*BUS_COLUMNS[element], *_CONTROL, "std_type"], errors="ignore"
        )
        if title in _IN_BULK:
            create(net, *buses, **{x: _cells(column) for x, column in data.items()})
        else:
            for *ends, row in zip(*buses, data.to_dict("records"), strict=True):
                create(net, *ends, **row)
    if "std_type" in tables.get("lines", ()):
        _add_line_types(net, tables["lines"])
    if (switches := tables.get("switches")) is not None:
        lines = pd.Series(net.line.index, net.line.name)[switches.line].to_numpy()
        buses, closed = bus_named[switches.bus].to_numpy(), switches.closed.to_numpy()
        pp.create_switches(net, buses, lines, "l", closed, name=switches.line.to_numpy())
    if "control_side" in tables.get("trafos", ()):
        for index, side, lower, upper, is_on in tables["trafos"][_CONTROL].dropna().itertuples():
            DiscreteTapControl(net, index, lower, upper, side, in_service=bool(is_on))
    if net.load.filter(like="const_").any(axis=None) or len(net.controller):
        pp.set_user_pf_options(net, max_iteration=_MORE_ITERATIONS)
    return net


def _cells(column: pd.Series) -> list:
    """pandapower marks missing text with None, and missing numbers with NaN."""
    is_text = column.dtype.kind == "O"
    return [None if is_text and pd.isna(x) else x for x in column]


def _add_buses(net: pp.pandapowerNet, buses: pd.DataFrame) -> None:
    pp.create_buses(net, len(buses), buses.vn_kv.to_numpy(), name=buses.name.to_numpy())
    if "x" in buses:
        net.bus["geo"] = [
            None if pd.isna(x) else f'{{"coordinates": [{x}, {y}], "type": "Point"}}'
            for x, y in zip(buses.x, buses.y, strict=True)
        ]


def _add_line_types(net: pp.pandapowerNet, lines: pd.DataFrame) -> None:
    net.line["std_type"] = _cells(lines.std_type)
    types = lines.groupby("std_type")[_LINE_DATA].first()
    pp.create_std_types(net, types.to_dict("index"), "line")
