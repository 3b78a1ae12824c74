"""Renewing an area at its voltage level, or converting it to another."""

from .inputs import set_insulation
from .planning import STUDIES as STUDIES
from .planning import alternative_net, plan_voltage_level

__all__ = ["alternative_net", "plan_voltage_level", "set_insulation"]
