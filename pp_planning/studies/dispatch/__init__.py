"""Environmental economic dispatch over several periods, with take-or-pay fuel contracts."""

from .inputs import (
    create_emission_curve,
    create_fuel_contract,
    create_heat_rate_curve,
    create_pollutant,
    set_level_limits,
    set_ramp_limit,
    set_storage_cycle,
)
from .planning import STUDIES as STUDIES
from .planning import check_dispatch, plan_dispatch

__all__ = [
    "check_dispatch",
    "create_emission_curve",
    "create_fuel_contract",
    "create_heat_rate_curve",
    "create_pollutant",
    "plan_dispatch",
    "set_level_limits",
    "set_ramp_limit",
    "set_storage_cycle",
]
