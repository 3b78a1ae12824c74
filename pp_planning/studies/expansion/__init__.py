"""Expansion, reinforcement and reconfiguration of distribution networks."""

from ...inputs.profiles import create_load_levels_from_profiles
from .planning import STUDIES as STUDIES
from .planning import plan_expansion, plan_reconfiguration
from .reinforcement import allow_reinforcement

__all__ = [
    "allow_reinforcement",
    "create_load_levels_from_profiles",
    "plan_expansion",
    "plan_reconfiguration",
]
