"""Changing a net's buses: adding the transformers that it leaves out, and changing the level."""

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ...grid.tables import write_rows
from ...inputs.optional_columns import adding_rows
from ...inputs.placeholders import PLACEHOLDERS
from .area import Area

CUSTOMERS = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
LV_KV = 0.4
_LV_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}


def add_stations(net: pandapowerNet, area: Area, supplied: set[int]) -> list[int]:
    """Move the customers at each of the area's buses behind a transformer, which is yet to size.

    MV models often leave these out, but their price and losses depend on the level. Returns them.
    """
    occupied = {bus for x in CUSTOMERS for bus in net[x].bus[net[x].in_service.astype(bool)]}
    if not (buses := sorted(occupied & supplied & set(area.buses))):
        return []
    low = {bus: int(net.bus.index.max()) + n for n, bus in enumerate(buses, 1)}
    limits = {name: value for name, value in _LV_LIMITS.items() if name in net.bus}
    rows = {
        low[bus]: row | limits | {"name": f"LV of bus {bus}", "vn_kv": LV_KV}
        for bus, row in net.bus.loc[buses].to_dict("index").items()
    }
    write_rows(net, "bus", rows)
    for element in CUSTOMERS:
        moved = net[element].bus[net[element].bus.isin(buses)]
        write_rows(net, element, {index: {"bus": low[bus]} for index, bus in moved.items()})
    with adding_rows(net, "trafo"):
        added = pp.create_transformers_from_parameters(
            net,
            buses,
            list(low.values()),
            vn_hv_kv=area.kv,
            vn_lv_kv=LV_KV,
            name=[f"station at bus {bus}" for bus in buses],
            **PLACEHOLDERS["trafo"],
        )
    return [int(index) for index in added]


def convert(net: pandapowerNet, area: Area, level_kv: float) -> None:
    """Run the area at another level. At the upper one, switches take the step-down's place."""
    ratio = level_kv / area.kv
    write_rows(net, "bus", {bus: {"vn_kv": level_kv} for bus in area.buses}, {"vn_kv": float})
    # These keep their per-unit data, as if they were built again for the new level.
    rated = [(element, "vn_kv", 1) for element in ("shunt", "motor", "gen")]
    for element, column, power in (*rated, ("xward", "r_ohm", 2), ("xward", "x_ohm", 2)):
        if column in net[element]:
            factor = np.where(net[element].bus.isin(area.buses), ratio**power, 1.0)
            net[element][column] = net[element][column] * factor
    net.line.loc[area.ties, "in_service"] = False
    net.trafo.loc[area.standby, "in_service"] = False
    if level_kv != area.upper_kv:
        return
    net.trafo.loc[area.step_down, "in_service"] = False
    ends = net.trafo.loc[area.step_down, ["hv_bus", "lv_bus"]].drop_duplicates()
    with adding_rows(net, "switch"):
        for index, high, low in ends.itertuples():
            pp.create_switch(net, high, low, "b", name=f"in place of trafo {index}")
