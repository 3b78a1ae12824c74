"""Expansion, reinforcement and reconfiguration of distribution networks, and their outages."""

from ...inputs.profiles import create_load_levels_from_profiles
from ...inputs.security import set_customers, set_failure_rate, set_outage_rule
from ...validation.outages import OutageCheck, check_outages
from ...validation.reliability import Reliability
from .inputs import (
    allow_reactive_power,
    allow_regulator,
    create_candidate_shunt,
    create_candidate_storage,
    create_regulator_option,
    create_shunt_option,
    create_storage_option,
)
from .interruptions import reliability
from .planning import STUDIES as STUDIES
from .planning import plan_expansion, plan_reconfiguration
from .reinforcement import allow_reinforcement
from .suggestions import suggest_lines

__all__ = [
    "OutageCheck",
    "Reliability",
    "allow_reactive_power",
    "allow_regulator",
    "allow_reinforcement",
    "check_outages",
    "create_candidate_shunt",
    "create_candidate_storage",
    "create_load_levels_from_profiles",
    "create_regulator_option",
    "create_shunt_option",
    "create_storage_option",
    "plan_expansion",
    "plan_reconfiguration",
    "reliability",
    "set_customers",
    "set_failure_rate",
    "set_outage_rule",
    "suggest_lines",
]
