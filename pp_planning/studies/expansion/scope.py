"""What stands in the way of planning over time, under controllers, by phase or for outages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...inputs.candidates import candidates
from ...inputs.demand import STAGE_POWER, STAGES
from ...inputs.phasing import has_phases
from ...inputs.profiles import PROFILE_KEYS, Profiles, in_standard_time, profile_faults, step_labels
from ...inputs.scenarios import SCENARIOS
from ...inputs.security import read_outage_rule, reliability_faults
from ...inputs.settings import PRICES, PROFILES_KEY
from ...inputs.short_circuits import read_short_circuit_limits
from ...radial.checks.reliability import weighs_reliability
from ...radial.measures.reactive_power import ReactivePower
from ...radial.measures.regulators import Regulators
from ...radial.measures.shunts import Shunts
from ...radial.measures.usual import alternatives_on_offer, usual_measures
from ...validation.controllers import controller_faults, idle_tap_controllers

# A tap is the plan's or a controller's to move.
_KEYS = [key for key in PROFILE_KEYS if key[1] != "tap_pos"]
_BEYOND_PUBLISHED = ("profiles", "run_control", "unbalanced", "n_minus_1")
_ONLY_RADIAL = [
    "run_control",
    "unbalanced",
    "taps",
    "constraints",
    "ens_cost_per_mwh",
    "max_saidi_h",
]


def runs_control(net: pandapowerNet, given: Mapping[str, Any], invest: bool) -> bool:
    """A plan with a regulator holds only if controllers act, and then they all do."""
    return given["run_control"] or (invest and Regulators().is_on_offer(net))


def stated_prices(net: pandapowerNet, given: Mapping[str, Any]) -> Any:
    """Those of the call, or else the stored ones, which go with the net's own profiles."""
    stored = net.get(PROFILES_KEY, {}).get(PRICES)
    if given["price_per_mwh"] is None and given["profiles"] and stored is not None:
        return stored.iloc[:, 0]
    return given["price_per_mwh"]


def scope_faults(net: pandapowerNet, given: Mapping[str, Any], invest: bool) -> Iterator[Fault]:
    given = {**given, "run_control": runs_control(net, given, invest)}
    if (prices := stated_prices(net, given)) is not None:
        yield from _price_faults(prices, given["profiles"])
    if (profiles := given["profiles"]) is not None:
        yield from (faults := list(profile_faults(net, profiles, _KEYS)))
        if not faults:
            yield from _growth_faults(net, profiles)
            yield from _candidate_faults(net, profiles) if invest else ()
    for measure in usual_measures(invest, flexible=invest):
        yield from measure.faults(net, given)
    if is_reliable := weighs_reliability(given):
        yield from reliability_faults(net, with_candidates=invest)
    if given["run_control"]:
        yield from list(controller_faults(net)) or idle_tap_controllers(net)
    try:
        read_outage_rule(net)
    except InputError as error:
        yield from error.faults
    years = list(STAGES.read(net).year)
    if (year := given.get("common_until")) is not None and year not in years:
        yield Fault(
            "arguments", None, "common_until", f"the study has the stages {years}, not {year}"
        )
    if given.get("risk") == "regret" and given["unbalanced"] and has_phases(net):
        yield Fault("arguments", None, "risk", "a net with phases is planned for the expected cost")
    is_flexible = alternatives_on_offer(net)
    yield from _mesh_faults(net, given, is_flexible) if invest else ()
    is_wider = any(given.get(x) for x in _BEYOND_PUBLISHED) or len(SCENARIOS.read(net))
    if given.get("physics") == "published" and (is_wider or is_reliable or is_flexible):
        message = (
            "'published' knows no profiles, controllers, phases, outages, scenarios or measures"
        )
        yield Fault("arguments", None, "physics", message)


def _mesh_faults(
    net: pandapowerNet, given: Mapping[str, Any], offers: list[str]
) -> Iterator[Fault]:
    if given["physics"] == ("dc" if given["radial"] else "published"):
        message = "'dc' goes with radial=False, and 'published' with radial=True"
        yield Fault("arguments", None, "physics", message)
    if given["radial"]:
        return
    asked = [x for x in _ONLY_RADIAL if given.get(x) not in (None, False)]
    asked += ["risk='regret'"] * (given["risk"] == "regret")
    asked += [x for x in offers if x not in (Shunts.name, ReactivePower.name)]
    asked += ["short-circuit limits"] * bool(read_short_circuit_limits(net))
    for name in asked:
        hint = f"; pass {name}=False" * (name in ("run_control", "unbalanced"))
        yield Fault("arguments", None, "radial", f"a meshed plan cannot take {name}{hint}")


def _price_faults(prices: Any, profiles: Profiles | None) -> Iterator[Fault]:
    if profiles is None:
        message = "goes with profiles; without them, each load level has its own price"
        yield Fault("arguments", None, "price_per_mwh", message)
        return
    steps = step_labels(profiles)
    has_labels = isinstance(prices, pd.Series) and not prices.index.equals(
        pd.RangeIndex(len(steps))
    )
    if np.ndim(prices) and len(prices) != len(steps):
        message = f"has {len(prices)} values for {len(steps)} time steps"
        yield Fault("arguments", None, "price_per_mwh", message)
    elif has_labels and list(in_standard_time(prices.index)) != list(steps):
        message = "has other time steps than the profiles; to go by position, pass its to_numpy()"
        yield Fault("arguments", None, "price_per_mwh", message)


def _growth_faults(net: pandapowerNet, profiles: Profiles) -> Iterator[Fault]:
    """A profile grows by the stage's power over the element's own, so that must not be 0."""
    for element in STAGE_POWER["p_mw"].elements:
        shaped = net[element].loc[profiles.get((element, "p_mw"), pd.DataFrame()).columns]
        by_stage = shaped[STAGE_POWER["p_mw"].names(net, element)]
        grows = (by_stage.notna() & (by_stage != 0)).any(axis=1)
        for index in shaped.index[(shaped.p_mw == 0) & grows]:
            message = "is 0, so its profile cannot grow by stage; give the power that it stands for"
            yield Fault(element, index, "p_mw", message)


def _candidate_faults(net: pandapowerNet, profiles: Profiles) -> Iterator[Fault]:
    """The plan sets a candidate's power. A column that changes nothing may stay in its table."""
    for (element, column), table in profiles.items():
        if element in ("sgen", "storage") and (element, column) != ("sgen", "p_mw"):
            own = table[table.columns.intersection(candidates(net, element))].astype(float)
            for index in own.columns[(own != float(column == "scaling")).any()]:
                hint = "; a profile of p_mw limits it" * (element == "sgen")
                message = f"a candidate takes no such profile, as the plan sets its power{hint}"
                yield Fault(element, index, column, message)
