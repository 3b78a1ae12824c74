"""What stands in the way of planning over time, under controllers, by phase or for outages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...inputs.candidates import CANDIDATE, candidates
from ...inputs.demand import STAGE_POWER
from ...inputs.flexibility import MIN_POWER_FACTOR
from ...inputs.profiles import PROFILE_KEYS, Profiles, filled, profile_faults, step_labels
from ...inputs.rules import NOT_NEGATIVE
from ...inputs.schema import as_list
from ...inputs.security import read_outage_rule, reliability_faults
from ...inputs.settings import stored_settings
from ...radial.checks.reliability import weighs_reliability
from ...validation import any_net
from ...validation.controllers import idle_tap_controllers

# A tap is the plan's or a controller's to move.
_KEYS = [key for key in PROFILE_KEYS if key[1] != "tap_pos"]
_BEYOND_PUBLISHED = ("profiles", "run_control", "unbalanced", "n_minus_1")


def scope_faults(net: pandapowerNet, given: Mapping[str, Any]) -> Iterator[Fault]:
    profiles = given["profiles"]
    yield from any_net.scope_faults(net, None, given["run_control"], given["unbalanced"])
    if profiles is not None:
        yield from (faults := list(profile_faults(net, profiles, _KEYS)))
        if not faults:
            yield from _price_faults(given["price_per_mwh"], step_labels(profiles))
            yield from _growth_faults(net, filled(profiles))
            yield from _candidate_faults(net, filled(profiles)) if "physics" in given else ()
    elif given["price_per_mwh"] is not None:
        message = "goes with profiles; without them, each load level has its own price"
        yield Fault("arguments", None, "price_per_mwh", message)
    if profiles is None and "physics" in given:
        message = "a battery needs time in order, which load levels lack; pass profiles"
        yield from (
            Fault("storage", x, CANDIDATE.name, message) for x in candidates(net, "storage")
        )
    is_reliable = weighs_reliability(given) or weighs_reliability(stored_settings(net))
    if is_reliable:
        yield from reliability_faults(net, with_candidates="physics" in given)
    try:
        yield from idle_tap_controllers(net) if given["run_control"] is True else ()
        read_outage_rule(net)
    except InputError as error:
        yield from error.faults
    is_flexible = len(candidates(net, "shunt")) or len(MIN_POWER_FACTOR.read(net, "sgen"))
    is_wider = any(given.get(x) is not None and given[x] is not False for x in _BEYOND_PUBLISHED)
    if given.get("physics") == "published" and (is_wider or is_reliable or is_flexible):
        message = "'published' knows no profiles, controllers, phases, outages or reactive power"
        yield Fault("arguments", None, "physics", message)


def _price_faults(prices: Any, steps: pd.Index) -> Iterator[Fault]:
    has_labels = isinstance(prices, pd.Series) and not prices.index.equals(
        pd.RangeIndex(len(steps))
    )
    if prices is not None and not all(map(NOT_NEGATIVE.accepts, as_list(prices))):
        yield Fault("arguments", None, "price_per_mwh", f"each must be {NOT_NEGATIVE.wants}")
    elif np.ndim(prices) and len(prices) != len(steps):
        message = f"has {len(prices)} values for {len(steps)} time steps"
        yield Fault("arguments", None, "price_per_mwh", message)
    elif has_labels and not (prices.index.to_numpy(object) == steps.to_numpy(object)).all():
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
