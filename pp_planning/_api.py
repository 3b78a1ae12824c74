"""The public names."""

from typing import TYPE_CHECKING

from . import networks
from .core.clock import Progress
from .core.errors import InfeasibleError, InputError, PlanningError, PlanningWarning
from .core.study import study_packages
from .hosting import hosting_capacity, plot_hosting_capacity
from .inputs.candidates import (
    allow_curtailment,
    allow_upgrade,
    create_candidate_line,
    create_candidate_lines,
    create_candidate_sgen,
    create_candidate_sgens,
    create_candidate_trafo,
    create_candidate_trafos,
    set_substation,
    set_upkeep,
)
from .inputs.catalogues import (
    create_line_option,
    create_line_options,
    create_sgen_option,
    create_sgen_options,
    create_substation,
    create_trafo_option,
    create_trafo_options,
)
from .inputs.demand import (
    create_growth_curve,
    create_load_level,
    create_load_levels,
    create_stage,
    create_stages,
    set_first_year,
    set_growth_curve,
    set_level_power,
    set_stage_power,
)
from .inputs.own_profiles import profiles_of
from .inputs.settings import set_settings
from .results.plan import Plan, load_plan
from .sources import load_study, save_study
from .sweeps import Sweep, sweep
from .validation.any_net import validate
from .validation.verdict import Validation

__all__ = [
    "InfeasibleError",
    "InputError",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "Progress",
    "Sweep",
    "Validation",
    "allow_curtailment",
    "allow_upgrade",
    "create_candidate_line",
    "create_candidate_lines",
    "create_candidate_sgen",
    "create_candidate_sgens",
    "create_candidate_trafo",
    "create_candidate_trafos",
    "create_growth_curve",
    "create_line_option",
    "create_line_options",
    "create_load_level",
    "create_load_levels",
    "create_sgen_option",
    "create_sgen_options",
    "create_stage",
    "create_stages",
    "create_substation",
    "create_trafo_option",
    "create_trafo_options",
    "hosting_capacity",
    "load_plan",
    "load_study",
    "networks",
    "plot_hosting_capacity",
    "profiles_of",
    "save_study",
    "set_first_year",
    "set_growth_curve",
    "set_level_power",
    "set_settings",
    "set_stage_power",
    "set_substation",
    "set_upkeep",
    "sweep",
    "validate",
]
for _package in study_packages():
    __all__ += _package.__all__
    globals().update({name: getattr(_package, name) for name in _package.__all__})

if TYPE_CHECKING:  # For editors, which run no code.
    from .studies.design import *  # noqa: F403
    from .studies.dispatch import *  # noqa: F403
    from .studies.district import *  # noqa: F403
    from .studies.expansion import *  # noqa: F403
    from .studies.voltage_level import *  # noqa: F403
