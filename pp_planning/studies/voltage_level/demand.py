"""The hours and the price of losses, where a net does not give them."""

from collections.abc import Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.demand import LEVELS, STAGES, create_load_levels
from ...inputs.settings import stored_settings

HOURS_PER_YEAR = 8760
_LOSS_FACTOR = 0.3
_LOSS_COST_PER_MWH = 80.0


def demand_faults(net: pandapowerNet, keywords: Mapping[str, Any]) -> Iterator[Fault]:
    settings = stored_settings(net) | {k: v for k, v in keywords.items() if v is not None}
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
