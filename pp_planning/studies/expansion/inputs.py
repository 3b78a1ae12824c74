"""The measures' own inputs, which each has in its file."""

from ...radial.measures.batteries import (
    STORAGE_OPTIONS,
    create_candidate_storage,
    create_storage_option,
)
from ...radial.measures.flexible_load import FLEXIBILITY, allow_flexible_load
from ...radial.measures.phase_moves import MOVE_COST, allow_phase_move
from ...radial.measures.reactive_power import MIN_POWER_FACTOR, allow_reactive_power
from ...radial.measures.regulators import (
    REGULATOR,
    REGULATOR_OPTIONS,
    allow_regulator,
    create_regulator_option,
)
from ...radial.measures.shunts import SHUNT_OPTIONS, create_candidate_shunt, create_shunt_option

__all__ = [
    "FLEXIBILITY",
    "MIN_POWER_FACTOR",
    "MOVE_COST",
    "REGULATOR",
    "REGULATOR_OPTIONS",
    "SHUNT_OPTIONS",
    "STORAGE_OPTIONS",
    "allow_flexible_load",
    "allow_phase_move",
    "allow_reactive_power",
    "allow_regulator",
    "create_candidate_shunt",
    "create_candidate_storage",
    "create_regulator_option",
    "create_shunt_option",
    "create_storage_option",
]
