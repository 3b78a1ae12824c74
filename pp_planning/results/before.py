"""The given net without the plan's decisions, to compare the plan with."""

import math
import weakref

from pandapower import pandapowerNet

from ..core.errors import PlanningError
from ..grid.scenarios import scenario_net
from ..inputs.demand import Level, read_levels, read_stages
from ..inputs.limits import Limits
from ..inputs.supply import has_branches
from ..validation.validate import validate_nets
from ..validation.verdict import Validation
from .data import PlanData, load_mw

_SOLVED: weakref.WeakKeyDictionary[PlanData, Validation | None] = weakref.WeakKeyDictionary()


def validation_before(plan: PlanData) -> Validation | None:
    """The power flows of the given net at the plan's stages and levels.

    None where there is nothing to compare: the net has no live branch yet, or the study makes its
    demand in a way of its own.
    """
    if plan not in _SOLVED:
        _SOLVED[plan] = _solve(plan)
    return _SOLVED[plan]


def _solve(plan: PlanData) -> Validation | None:
    if not has_branches(plan._net) or not (nets := _nets_before(plan)):
        return None
    try:
        return validate_nets(nets, Limits.from_settings(plan.settings), require_radial=False)
    except PlanningError:
        return None


def _nets_before(plan: PlanData) -> dict[tuple[int, str], pandapowerNet]:
    stages = {stage.year: stage for stage in read_stages(plan._net)}
    levels = {level.name: level for level in read_levels(plan._net)}
    nets = {}
    for (stage, level), after in plan._solved.items():
        if stage in stages:
            # A study may have its own name for the net as it stands. The demand then tells.
            before = scenario_net(plan._net, stages[stage], levels.get(level, Level()))
            if math.isclose(load_mw(before), load_mw(after), rel_tol=1e-6):
                nets[stage, level] = before
    return nets
