"""Iron, copper and line losses: their hours and price, and their split in a solved net."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.demand import LEVELS, STAGES, create_load_levels
from ...validation.power_flow import losses_mw

KINDS = ("iron", "copper", "line")
HOURS_PER_YEAR = 8760
_LOSS_FACTOR = 0.3
_LOSS_COST_PER_MWH = 80.0


def demand_faults(net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
    if settings.get("loss_factor") is not None and len(LEVELS.read(net)):
        message = "is only for a net without load levels; this net's levels give the hours"
        yield Fault("settings", None, "loss_factor", message)
    if settings.get("accounting") == "published" and len(STAGES.read(net)) > 1:
        message = "'published' counts a single year, so the net may have only one stage"
        yield Fault("settings", None, "accounting", message)


def price_losses(net: pandapowerNet, settings: Mapping[str, Any]) -> list[str]:
    """Give the net load levels with a price. Returns what was assumed.

    ``loss factor · 8760`` hours at the peak and the rest without load give a year's
    ``8760 · (iron loss + loss factor · load loss at the peak)``.
    """
    notes = []
    if LEVELS.read(net).empty:
        factor = settings["loss_factor"] or _LOSS_FACTOR
        hours = [factor * HOURS_PER_YEAR, (1 - factor) * HOURS_PER_YEAR]
        create_load_levels(net, ["peak", "no load"], hours, [1.0, 0.0], [1.0, 0.0])
        notes.append(
            f"The net has no load levels, so its state is taken as the peak, at a loss_factor of "
            f"{factor:g}. The limits also hold at no load."
        )
    levels, price = net[LEVELS.name], settings["loss_cost_per_mwh"]
    if price is None and not levels.price_per_mwh.any():
        price = _LOSS_COST_PER_MWH
        notes.append(f"Losses are assumed to cost {price:g} per MWh; set loss_cost_per_mwh.")
    if price is not None:
        levels["price_per_mwh"] = float(price)
    if STAGES.read(net).empty:
        notes.append("The net has no stages, so demand does not grow; create_stage adds growth.")
    return notes


def split_losses_mw(net: pandapowerNet) -> np.ndarray:
    """The three `KINDS`, which add up to the power flow's losses.

    Three-winding transformers, which can only be outside the area, count wholly as copper.
    """
    in_trafos = net.res_trafo.pl_mw.sum() + net.res_trafo3w.pl_mw.sum()
    iron = _iron_mw(net)
    return np.array([iron, in_trafos - iron, losses_mw(net) - in_trafos])


def _iron_mw(net: pandapowerNet) -> float:
    """``pfe · w_core``. The core is half-way along the impedance, as in pandapower's T model::

        w_core = w − (r·p + x·q) + (r² + x²) · (p² + q²) / 4w

    in per unit of the rating, at the terminal that has no tap.
    """
    total = 0.0
    tapped_low = net.trafo.tap_side.isin(["lv"])
    for side, chosen in ("lv", ~tapped_low), ("hv", tapped_low):
        trafo = net.trafo[chosen & (net.res_trafo.pl_mw > 0)]
        flow = net.res_trafo.loc[trafo.index]
        bus_kv = trafo[f"{side}_bus"].map(net.bus.vn_kv)
        w = (flow[f"vm_{side}_pu"] * bus_kv / trafo[f"vn_{side}_kv"]) ** 2
        p, q = (flow[x] / trafo.sn_mva / trafo.parallel for x in (f"p_{side}_mw", f"q_{side}_mvar"))
        z, r = trafo.vk_percent / 100, trafo.vkr_percent / 100
        w_core = w - (r * p + np.sqrt(z**2 - r**2) * q) + z**2 * (p**2 + q**2) / (4 * w)
        total += (trafo.pfe_kw / 1e3 * trafo.parallel * w_core).sum()
    return float(total)
