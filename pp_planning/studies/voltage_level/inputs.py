"""Inputs of the voltage-level study: its settings, and the insulation of lines."""

from typing import Any

from pandapower import pandapowerNet

from ...inputs.demand import Numbers
from ...inputs.rules import (
    COUNT,
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    WHOLE,
    number,
    one_of,
    one_or_many,
    optional,
)
from ...inputs.schema import Column, Indices
from ...inputs.settings import SETTINGS

INSULATION = Column("ppl_insulation_kv", ("line",), optional(POSITIVE))

SETTINGS.update(
    levels_kv=one_or_many(POSITIVE),
    step_down=one_or_many(WHOLE),
    area=one_or_many(WHOLE),
    keep_conductors=FLAG,
    add_transformers=FLAG,
    max_units=COUNT,
    loss_factor=number("a number above 0 and at most 1", lambda x: 0 < x <= 1),
    reinsulation_cost_per_km=NOT_NEGATIVE,
    accounting=one_of("discounted", "published"),
)
VOLTAGE_LEVEL_DEFAULTS: dict[str, Any] = {
    "gap": 1e-3,
    "keep_conductors": False,
    "add_transformers": True,
    "reinsulation_cost_per_km": 0.0,
    "accounting": "discounted",
}


def set_insulation(net: pandapowerNet, index: Indices, insulation_kv: Numbers) -> None:
    """Set the highest voltage that one or many lines are insulated for: 24 for a 12/20 kV cable."""
    INSULATION.write(net, "line", index, insulation_kv)
