"""`reliability`: the indices of a net, over its stages and its load levels or time steps."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import PlanningWarning
from ...inputs.checks import check_study, listed
from ...inputs.copies import working_copy
from ...inputs.profiles import Profiles, step_hours, typical_steps, write_step
from ...inputs.scope import State
from ...inputs.security import CONSUMERS, reliability_faults
from ...validation.inspection import Inspection
from ...validation.outages import mesh_faults, rule_in_force, warn_of_normal_state
from ...validation.reliability import INDICES, Reliability, reliability_of
from ...validation.restoration import Operation
from ...validation.topology import read_topology
from ...validation.wiring import Switchable, Wiring

# More time steps than these are taken in so many groups of like demand.
_MOST_STEPS = 24


def reliability(
    net: pandapowerNet,
    switching_h: float | None = None,
    *,
    stage: int | None = None,
    level: str | None = None,
    profiles: Profiles | bool | None = None,
    switchable: Switchable | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
) -> Reliability:
    """SAIFI, SAIDI, CAIDI and the energy not supplied, from the rates of `set_failure_rate`.

    The nearest breaker or fuse clears a fault. A load that can then be supplied within the outage
    rule waits ``switching_h``, by default 1, and any other waits for the repair. Of several stages
    the least reliable is returned, with all of them in its ``stages``. The other keywords are those
    of `check_outages`. The net is left unchanged.
    """
    inspection = Inspection(arguments := locals())
    net, flow, switchable = inspection.net, inspection.scope.flow, inspection.switchable
    check_study(net, {}, [*mesh_faults(net), *reliability_faults(net)])
    _, limits = rule_in_force(inspection, arguments)
    inspection.warn()
    _warn_of_uncounted(net)
    found, has_warned = [], False
    for year, states in groupby(inspection.states(), lambda x: x.stage):
        levels = list(_lasting(states))
        for x in (x for x, hours in levels if hours):
            has_warned = has_warned or warn_of_normal_state(
                Operation(x, Wiring(x), limits, like=None, **flow)
            )
        indices = reliability_of(
            levels, inspection.settings["switching_h"], limits, switchable, **flow
        )
        found.append(replace(indices, stage=year))
    stages = pd.DataFrame([{name: getattr(x, name) for name in ("stage", *INDICES)} for x in found])
    return replace(max(found, key=lambda x: (round(x.saidi_h, 9), x.ens_mwh)), stages=stages)


def _lasting(states: Iterable[State]) -> Iterator[tuple[pandapowerNet, float]]:
    for state in states:
        if not state.profiles:
            yield state.net, state.hours
            continue
        for group in typical_steps(state.net, state.profiles, _MOST_STEPS):
            write_step(net := working_copy(state.net), state.profiles, group)
            yield net, step_hours(state.profiles)[group].sum()


def _warn_of_uncounted(net: pandapowerNet) -> None:
    if dark := [f"{x} {i}" for (x, i), _ in read_topology(net).unsupplied if x in CONSUMERS]:
        message = f"These have no supply even without a fault, and are left out: {listed(dark)}."
        warnings.warn(message, PlanningWarning, stacklevel=3)
