"""Expansion, reinforcement and reconfiguration of distribution networks, and their outages."""

from ...inputs.profiles import create_load_levels_from_profiles
from ...inputs.purchase_rules import forbid_purchase, require_purchase
from ...inputs.routes import create_route
from ...inputs.scenarios import create_scenario
from ...inputs.security import set_customers, set_failure_rate, set_outage_rule
from ...inputs.short_circuits import set_short_circuit_limit
from ...results.comparison import Comparison, compare_plans
from ...validation.outages import OutageCheck, check_outages
from ...validation.reliability import Reliability
from .connection import ConnectionStudy, connection_study
from .evaluation import evaluate_plan
from .inputs import (
    allow_flexible_load,
    allow_phase_move,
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
    "Comparison",
    "ConnectionStudy",
    "OutageCheck",
    "Reliability",
    "allow_flexible_load",
    "allow_phase_move",
    "allow_reactive_power",
    "allow_regulator",
    "allow_reinforcement",
    "check_outages",
    "compare_plans",
    "connection_study",
    "create_candidate_shunt",
    "create_candidate_storage",
    "create_load_levels_from_profiles",
    "create_regulator_option",
    "create_route",
    "create_scenario",
    "create_shunt_option",
    "create_storage_option",
    "evaluate_plan",
    "forbid_purchase",
    "plan_expansion",
    "plan_reconfiguration",
    "reliability",
    "require_purchase",
    "set_customers",
    "set_failure_rate",
    "set_outage_rule",
    "set_short_circuit_limit",
    "suggest_lines",
]
