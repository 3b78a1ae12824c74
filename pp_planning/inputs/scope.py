"""What a check or a plan covers. A keyword left at None means "as the net says"."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from .checks import listed, only_feeds_data
from .demand import CURVES, LEVELS, STAGES, demand_faults, read_levels, read_stages
from .own_profiles import has_own_profiles, profiles_of
from .phasing import CAPACITOR_CONTROLS, has_phases
from .profiles import (
    HOURS_PER_YEAR,
    PHASE_POWER,
    Profiles,
    filled,
    in_standard_time,
    profile_faults,
    step_labels,
    write_step,
)
from .scenarios import read_scenarios, scenario_faults, scenario_net
from .schema import COLUMNS
from .security import OUTAGE_RULE
from .set_points import as_of_year
from .settings import resolve_settings, setting_faults
from .snapshots import STEPS, snapshot_net, stage_profiles

SCOPE = ("profiles", "run_control", "unbalanced", "n_minus_1")


@dataclass(frozen=True)
class Scope:
    profiles: Profiles | None = None
    run_control: bool = False
    unbalanced: bool = False
    n_minus_1: bool = False

    @property
    def flow(self) -> dict[str, Any]:
        return flow_of(vars(self))


def flow_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that say how each state is solved."""
    return {name: bool(settings.get(name)) for name in ("run_control", "unbalanced")}


def read_scope(net: pandapowerNet, keywords: Mapping[str, Any]) -> Scope:
    """Each of `SCOPE` by its keyword, else as stored, else by what the net holds.

    What is not among the keywords is off.
    """
    given = {name: keywords.get(name, False) for name in SCOPE}
    raise_faults(setting_faults(net, given))
    said = resolve_settings(net, given)
    profiles = _profiles(net, said["profiles"])
    held = {
        "run_control": _has_controllers(net) or len(CAPACITOR_CONTROLS.read(net)) > 0,
        "unbalanced": said["unbalanced"] is None
        and (has_phases(net) or _has_unequal_phases(net, profiles or {})),
        "n_minus_1": len(OUTAGE_RULE.read(net)) > 0,
    }
    return Scope(profiles, **{x: bool(y if said[x] is None else said[x]) for x, y in held.items()})


def _profiles(net: pandapowerNet, said: Any) -> Profiles | None:
    if said is None:
        said = LEVELS.read(net).empty and has_own_profiles(net)
    if isinstance(said, bool):
        try:
            return profiles_of(net) if said else None
        except InputError as error:
            hint = Fault("profiles", None, None, "profiles=False goes without the net's own")
            raise InputError([*error.faults, hint]) from None
    tables = {
        key: x.set_axis(in_standard_time(x.index), copy=False) if isinstance(x, pd.DataFrame) else x
        for key, x in said.items()
    }
    raise_faults(profile_faults(net, tables))
    return filled(tables)


def _has_controllers(net: pandapowerNet) -> bool:
    return not all(map(only_feeds_data, net.controller.object[net.controller.in_service.eq(True)]))


def _has_unequal_phases(net: pandapowerNet, profiles: Profiles) -> bool:
    for element in (x for x in ("asymmetric_load", "asymmetric_sgen") if len(net[x])):
        table = net[element][net[element].in_service.astype(bool)]
        if (element, "scaling") not in profiles:
            table = table[table.scaling != 0]
        shaped = [profiles.get((element, x), pd.DataFrame()) for x in PHASE_POWER]
        for index, row in table.iterrows():
            power = [x.get(index, row[name]) for x, name in zip(shaped, PHASE_POWER, strict=True)]
            if any(pd.Series(power[n] != power[n + 1]).any() for n in (0, 1, 3, 4)):
                return True
    return False


class State(NamedTuple):
    """A plain net at one stage: at a load level, or with the time steps to write into it."""

    stage: int | None
    level: Any
    """Each is None where the net has no stages, or no levels."""
    net: pandapowerNet
    profiles: Profiles | None = None
    hours: float = HOURS_PER_YEAR
    scenario: str | None = None


def states(
    net: pandapowerNet,
    profiles: Profiles | None,
    stage: Any = None,
    level: Any = None,
    scenario: Any = None,
) -> Iterator[State]:
    """All the net's states, or those of one stage, one load level or time step, and one scenario.

    The stages before that of an applied plan are past.
    """
    tables: tuple[Any, ...] = (
        STAGES,
        LEVELS,
        CURVES,
        *(x for x in COLUMNS if x.name.startswith(_DEMAND_COLUMNS)),
    )
    raise_faults(fault for x in tables for fault in x.faults(net))
    raise_faults(demand_faults(net))
    raise_faults(scenario_faults(net))
    raise_faults(_choice_faults("scenario", scenario, names := list(read_scenarios(net))))
    has_stages, has_levels = (len(table.read(net)) > 0 for table in (STAGES, LEVELS))
    if names:
        for name in names if scenario is None else [scenario]:
            for state in states(scenario_net(net, name), profiles, stage, level):
                yield state._replace(stage=state.stage if has_stages else None, scenario=name)
        return
    stages = read_stages(net)
    levels = read_levels(net) if has_levels or not profiles else []
    labels = step_labels(profiles) if profiles else pd.Index([])
    raise_faults(_choice_faults("stage", stage, [x.year for x in stages]))
    step = [] if level is None else list((labels.map(str) == str(level)).nonzero()[0])
    if not step:
        raise_faults(_choice_faults("level", level, [*(x.name for x in levels), *labels[:9]]))
    first = min(as_of_year(net) or stages[0].year, stages[-1].year)
    for when in (x for x in stages if (x.year >= first if stage is None else x.year == stage)):
        year = when.year if has_stages else None
        for x in (x for x in levels if level in (None, x.name)):
            name, hours = x.name if has_levels else None, 0.0 if profiles else x.hours
            yield State(year, name, snapshot_net(net, when, x), None, hours)
        if profiles and (step or level is None):
            staged, series = snapshot_net(net, when, STEPS), stage_profiles(net, when, profiles)
            if step:
                write_step(staged, series, step[0])
            yield (
                State(year, labels[step[0]], staged) if step else State(year, None, staged, series)
            )


_DEMAND_COLUMNS = ("ppl_p_mw_", "ppl_q_mvar_", "ppl_growth_curve", "ppl_first_year")


def _choice_faults(name: str, chosen: Any, known: list[Any]) -> Iterator[Fault]:
    if chosen is not None and (isinstance(chosen, bool) or chosen not in known):
        yield Fault("arguments", None, name, f"must be one of {listed(known)}, not {chosen!r}")
