"""The bundled prices, which are illustrative, and how to tell that a net still has them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandapower as pp
from pandapower.std_types import basic_line_std_types

from ...core.money import recovery_rate
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, candidates
from ...inputs.catalogues import (
    OPTIONS,
    create_line_options,
    create_sgen_options,
    create_trafo_options,
)
from ...inputs.demand import LEVELS, create_load_level, read_levels
from ...inputs.settings import DEFAULTS

Prices = Mapping[str, Mapping[Any, float]]
"""By catalogue: the price per km of each line type, or the price of each size in MVA or MW."""

DEFAULT_PRICES: Prices = {
    "lv": {"NAYY 4x50 SE": 12_000, "NAYY 4x150 SE": 18_000},
    "mv": {"NA2XS2Y 1x95 RM/25 12/20 kV": 35_000, "NA2XS2Y 1x240 RM/25 12/20 kV": 50_000},
    "trafo": {0.05: 10_000, 0.1: 13_000, 0.25: 19_000, 0.4: 24_000, 0.63: 31_000},
    "substation": {mva: 60_000 + 25_000 * mva for mva in (1, 2.5, 6.3, 16, 40)},
    "sgen": {0.1: 90_000, 0.5: 400_000},
}
# The thesis gives the yearly cost of transformers.
_YEARLY_TRAFO_COST = {0.01: 250, 0.02: 375, 0.04: 500, 0.05: 580, 0.08: 845, 0.12: 1156}
_RATE = recovery_rate(DEFAULTS["interest_rate"], 40)
_SUBSTATION_MVA = (0.1, 0.16, 0.25, 0.4, 0.63, 1, 1.6, 2.5, 4, 6.3, 10, 16, 25)
_RANDOM_CASE_PRICES: Prices = {
    "lv": {"NAYY 4x150 SE": 18_000},
    "mv": {"94-AL1/15-ST1A 20.0": 28_000},
    "trafo": {mva: round(yearly / _RATE) for mva, yearly in _YEARLY_TRAFO_COST.items()},
    "substation": {mva: 30_000 + 40_000 * mva for mva in _SUBSTATION_MVA},
    "sgen": {0.02: 16_000, 0.05: 38_000},
}
_ELEMENTS = {"lv": "line", "mv": "line", "trafo": "trafo", "substation": "trafo", "sgen": "sgen"}
# The one load level: its name, hours and price per MWh. Then what generation costs per MWh.
_LEVEL, _GENERATION_PER_MWH = ("peak", 2500, 100), 75


def random_case_prices(demand_mva: float) -> Prices:
    """With the four sizes of substation that are nearest to what the demand needs."""
    sizes = [x for x in _RANDOM_CASE_PRICES["substation"].items() if x[0] > 0.6 * demand_mva]
    return {**_RANDOM_CASE_PRICES, "substation": dict(sizes[:4])}


def add_prices(
    net: pp.pandapowerNet, prices: Prices, hv_kv: float, mv_kv: float, lv_kv: float
) -> None:
    """Add a load level and the catalogues, but for those that the net has of its own."""
    if LEVELS.read(net).empty:
        create_load_level(net, _LEVEL[0], hours=_LEVEL[1], price_per_mwh=_LEVEL[2])
    voltages = {"trafo": (mv_kv, lv_kv), "substation": (hv_kv, mv_kv)}
    for name, costs in prices.items():
        element = _ELEMENTS[name]
        if name in set(OPTIONS[element].read(net).catalogue):
            continue
        if element == "sgen":
            sizes = list(costs)
            create_sgen_options(net, name, sizes, costs.values(), cost_per_mwh=_GENERATION_PER_MWH)
        elif element == "line":
            library = basic_line_std_types()
            pp.create_std_types(net, {x: library[x] for x in costs}, "line", overwrite=False)
            create_line_options(net, name, list(costs), costs.values())
        else:
            types = dict(_typical_trafo(sn_mva, *voltages[name]) for sn_mva in costs)
            pp.create_std_types(net, types, "trafo", overwrite=False)
            create_trafo_options(net, name, list(types), costs.values())


def _typical_trafo(sn_mva: float, hv_kv: float, lv_kv: float) -> tuple[str, dict[str, float]]:
    is_lv = lv_kv <= HIGHEST_LV_KV
    vk_percent, vkr_percent, idle_percent = (4.0, 1.4, 0.2) if is_lv else (7.0, 0.6, 0.1)
    return f"{sn_mva * 1e3:g} kVA {hv_kv:g}/{lv_kv:g} kV", {
        "sn_mva": sn_mva,
        "vn_hv_kv": hv_kv,
        "vn_lv_kv": lv_kv,
        "vk_percent": vk_percent,
        "vkr_percent": vkr_percent,
        "pfe_kw": 10 * sn_mva * idle_percent,
        "i0_percent": 1.5 * idle_percent,
        "shift_degree": 0.0,
    }


def illustrative_catalogues(net: pp.pandapowerNet) -> Iterator[str]:
    """The candidates' catalogues in which a bundled price still stands.

    Going by the prices themselves needs no mark in the net that the user would have to clear.
    """
    for element, table in OPTIONS.items():
        in_use = set(CATALOGUE.read(net, element)[candidates(net, element)])
        rows = (x for x in table.rows(net).values() if x["catalogue"] in in_use)
        yield from dict.fromkeys(x["catalogue"] for x in rows if _is_bundled(net, element, x))


def has_illustrative_level(net: pp.pandapowerNet) -> bool:
    return any((x.name, x.hours, x.price_per_mwh) == _LEVEL for x in read_levels(net))


def _is_bundled(net: pp.pandapowerNet, element: str, option: Mapping[str, Any]) -> bool:
    if element == "line":
        key, cost = option["std_type"], option["cost_per_km"]
    elif element == "trafo":
        key, cost = net.std_types["trafo"][option["std_type"]]["sn_mva"], option["cost"]
    else:
        key, cost = option["p_mw"], option["cost"]
    name = option["catalogue"]
    bundled = (x.get(name, {}).get(key, math.nan) for x in (DEFAULT_PRICES, _RANDOM_CASE_PRICES))
    # The catalogues of `allow_reinforcement` say it in their names.
    return name.startswith("illustrative ") or any(math.isclose(cost, x) for x in bundled)
