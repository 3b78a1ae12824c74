"""The bundled case: published prices on a made-up area."""

import pandapower as pp

from ...inputs.catalogues import create_line_option, create_trafo_option
from ...inputs.demand import create_stage
from ...inputs.settings import set_settings
from .catalogues import bundled_rows, trafo_type
from .insulation import TYPE_KEY, insulation_class_kv
from .losses import HOURS_PER_YEAR

__all__ = ["synthetic_voltage_level"]

# The nominal voltage for each class in the price tables.
_KV = {15: 15.8, 33: 31.5}
_LV_KV = 0.4
_TL_PER_MWH = 126.6
_MVAR_PER_MW = 0.33
_GROWTH = 1.8
# Today's stations are the smallest with this many MVA for each MW of load.
_STATION_MVA_PER_MW = 1.2


def synthetic_voltage_level() -> pp.pandapowerNet:
    """A synthetic 15.8 kV area behind a 31.5 kV step-down, with published prices in lira."""
    net = pp.create_empty_network("synthetic 15.8/31.5 kV area")
    stations = _offer_trafos(net)
    _offer_lines(net)
    upper = pp.create_bus(net, _KV[33], "upper level", geodata=(-0.6, 0.0))
    busbar = pp.create_bus(net, _KV[15], "step-down", geodata=(0.0, 0.0))
    pp.create_ext_grid(net, upper, vm_pu=1.02)
    pp.create_transformer(net, upper, busbar, "6.3 MVA 31.5/15.8 kV", name="step-down")
    feeders = bundled_rows("synthetic_feeders")
    for row in feeders:
        pp.create_bus(net, _KV[15], index=row["bus"], geodata=(row["x_km"], row["y_km"]))
        std_type = f"{row['conductor']} for 15 kV"
        pp.create_line(net, row["from_bus"], row["bus"], row["length_km"], std_type)
    for row in feeders:
        low = pp.create_bus(net, _LV_KV, geodata=(row["x_km"] + 0.15, row["y_km"] - 0.3))
        needed_mva = _STATION_MVA_PER_MW * row["p_mw"]
        std_type = next(name for mva, name in stations.items() if mva > needed_mva)
        pp.create_transformer(net, row["bus"], low, std_type, name=f"station {row['bus']}")
        pp.create_load(net, low, row["p_mw"], _MVAR_PER_MW * row["p_mw"])
    create_stage(net, 2018, load_scaling=_GROWTH)
    set_settings(net, study="voltage_level", loss_cost_per_mwh=_TL_PER_MWH)
    return net


def _offer_trafos(net: pp.pandapowerNet) -> dict[float, str]:
    """Returns the types for today's stations, by size."""
    assumed = {(x["voltage_kv"], x["sn_mva"]): x for x in bundled_rows("assumed_trafo_data")}

    def offer(catalogue: str, voltage_kv: int, sn_mva: float, lv_kv: float, cost: float) -> str:
        data, name = assumed[voltage_kv, sn_mva], f"{sn_mva:g} MVA {_KV[voltage_kv]:g}/{lv_kv:g} kV"
        pp.create_std_type(net, trafo_type(data, _KV[voltage_kv], lv_kv), name, "trafo")
        # The published price includes a year's iron loss, which the power flow counts.
        iron = data["pfe_kw"] / 1e3 * HOURS_PER_YEAR * _TL_PER_MWH
        create_trafo_option(net, catalogue, name, round(cost - iron, 2))
        return name

    for row in bundled_rows("step_down"):
        offer("step-down", 33, row["rating_mva"], _KV[15], row["plant_cost_tl"])
    stations = {}
    for row in bundled_rows("distribution_transformers"):
        kv, sn_mva = row["voltage_kv"], row["rating_kva"] / 1e3
        name = offer(f"distribution {kv} kV", kv, sn_mva, _LV_KV, row["plant_cost_tl"])
        if kv == 15:
            stations[sn_mva] = name
    return stations


def _offer_lines(net: pp.pandapowerNet) -> None:
    assumed = {row.pop("conductor"): row for row in bundled_rows("assumed_conductor_data")}
    for row in bundled_rows("conductors"):
        kv, name = row["voltage_kv"], f"{row['conductor']} for {row['voltage_kv']} kV"
        own = {"r_ohm_per_km": row["r_ohm_per_km"], TYPE_KEY: insulation_class_kv(kv)}
        pp.create_std_type(net, assumed[row["conductor"]] | own, name, "line")
        per_metre = row["plant_cost_tl"] / row["total_length_km"]
        create_line_option(net, f"lines {kv} kV", name, round(1e3 * per_metre))
