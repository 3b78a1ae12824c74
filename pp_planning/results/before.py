"""The given net without the plan's decisions, to compare the plan with.

Time steps, outages and reliability take long, so they are compared in the last stage only.
"""

import functools
import math
import warnings
import weakref
from collections.abc import Callable
from typing import TypeVar

from pandapower import pandapowerNet

from ..core.errors import PlanningError, PlanningWarning
from ..inputs.demand import read_levels, read_stages
from ..inputs.limits import Limits
from ..inputs.profiles import write_step
from ..inputs.scope import flow_of
from ..inputs.security import read_outage_rule
from ..inputs.snapshots import STEPS, snapshot_net
from ..inputs.supply import has_branches
from ..validation.outages import OutageCheck
from ..validation.reliability import Reliability, reliability_of
from ..validation.validate import validate_nets
from ..validation.verdict import Validation
from ..validation.year import validate_year
from .data import PlanData, load_mw

T = TypeVar("T")


def _comparison(find: Callable[[PlanData], T | None]) -> Callable[[PlanData], T | None]:
    """Found once for each plan. None if the given net has no live branch, or cannot be checked."""
    known: weakref.WeakKeyDictionary[PlanData, T | None] = weakref.WeakKeyDictionary()

    @functools.wraps(find)
    def once(plan: PlanData) -> T | None:
        if plan not in known:
            with warnings.catch_warnings():
                # That the given net breaks its limits is the reason for the plan.
                warnings.simplefilter("ignore", PlanningWarning)
                try:
                    known[plan] = find(plan) if has_branches(plan._net) else None
                except PlanningError:
                    known[plan] = None
        return known[plan]

    return once


@_comparison
def validation_before(plan: PlanData) -> Validation | None:
    """The power flows of the given net at the plan's stages and levels.

    None where the study makes its demand in a way of its own.
    """
    found = {case: _net_before(plan, *case) for case in plan._solved}
    if not (nets := {case: net for case, net in found.items() if net is not None}):
        return None
    return validate_nets(nets, Limits.from_settings(plan.settings), False, **flow_of(plan.settings))


@_comparison
def year_before(plan: PlanData) -> Validation | None:
    """The given net in all steps of the given profiles."""
    stage = read_stages(plan._net)[-1]
    if stage.year not in plan._given_profiles:
        return None
    return validate_year(
        snapshot_net(plan._net, stage, STEPS),
        plan._given_profiles[stage.year],
        Limits.from_settings(plan.settings),
        require_radial=False,
        stage=stage.year,
        **flow_of(plan.settings),
    )


def worst_before(plan: PlanData) -> Validation | None:
    """The plan's power flows, and the given net's own worst steps, which may be others."""
    parts = [x for x in (validation_before(plan), year_before(plan)) if x is not None]
    return Validation.merged(parts) if parts else None


def outage_level(plan: PlanData) -> str:
    """The level of the last stage in which the plan's outages come nearest to their limits."""
    table = plan.tables["outages"]
    excess = table[table.stage == plan.stages[-1]].groupby("level").excess.mean().dropna()
    return str(excess.idxmax()) if len(excess) else plan._busiest_level(plan.stages[-1])


@_comparison
def outages_before(plan: PlanData) -> OutageCheck | None:
    """The given net's outages at `outage_level`, under the plan's rule."""
    if "outages" not in plan.tables:
        return None
    net = _net_before(plan, plan.stages[-1], outage_level(plan))
    return None if net is None else plan._check_outages(net)


@_comparison
def reliability_before(plan: PlanData) -> Reliability | None:
    """None with profiles: a plan does not keep the typical steps that its own indices are for."""
    if "reliability" not in plan.tables or len(plan.validation.steps):
        return None
    settings, stage = plan.settings, read_stages(plan._net)[-1]
    return reliability_of(
        [(snapshot_net(plan._net, stage, x), x.hours) for x in read_levels(plan._net)],
        settings["switching_h"],
        read_outage_rule(plan._net).limits(Limits.from_settings(settings)),
        settings["switchable"],
        **flow_of(settings),
    )


def _net_before(plan: PlanData, year: int, level: str) -> pandapowerNet | None:
    stage = next((x for x in read_stages(plan._net) if x.year == year), None)
    own = next((x for x in read_levels(plan._net) if x.name == level), None)
    if stage is None:
        return None
    net = snapshot_net(plan._net, stage, own or STEPS)
    if own is None and len(plan.validation.steps):
        if (position := plan._step_positions.get(level)) is None or not plan._given_profiles:
            return None
        write_step(net, plan._given_profiles[year], position)
    # A study may have its own name for the net as it stands. The demand then tells.
    is_same = math.isclose(load_mw(net), load_mw(plan._solved[year, level]), rel_tol=1e-6)
    return net if is_same else None
