"""Turning limits that a plan breaks on the user's network into limits on the plants' output.

Each broken voltage or loading is linearised in the sites' power, by one power flow per site.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...validation.power_flow import run_power_flow
from .electrical import Checked, chosen_options
from .problem import ELECTRICITY, District
from .reading import Reading

_RESULTS = {"undervoltage": "vm_pu", "overvoltage": "vm_pu", "overload": "loading_percent"}
# Neighbouring buses break a limit together, so a few of each kind stand for all.
_WORST_PER_KIND = 8
# The step of the finite difference, as a share of the largest plant.
_STEP = 0.01
# Aim a little inside the limit, for the curvature that the line leaves out.
_OVERSHOOT = 1.05
# With no power flow there are no slopes, so the largest plant is cut to this share.
_KEPT_IF_DIVERGED = 0.7


def tighten(study: Reading, district: District, checked: Checked, clock: Clock) -> District | None:
    """The district with limits that rule the checked plan out; None if plants cannot help."""
    output = district.loads(checked.site_of)[ELECTRICITY]
    violations = checked.validation.violations
    effects, rooms = [], []
    if (violations.kind == "not_converged").any():
        effects.append(1.0 * (np.arange(len(output)) == output.argmax()))
        rooms.append(_KEPT_IF_DIVERGED * output.max())
    for when, broken in _worst(violations).groupby(["stage", "level"]):
        slopes = _slopes(study, checked, checked.solved[when], broken, clock)
        if slopes is None:
            return None
        for slope, excess in zip(slopes, broken.excess, strict=True):
            if np.abs(slope) @ district.largest[ELECTRICITY] > excess:
                scale = np.abs(slope).max()
                effects.append(slope / scale)
                rooms.append((slope @ output - _OVERSHOOT * excess) / scale)
    if not effects:
        return None
    tighter = replace(
        district,
        grid_effect=np.vstack([district.grid_effect, *effects]),
        grid_room=np.append(district.grid_room, rooms),
    )
    return tighter if tighter.cost(checked.site_of) == np.inf else None


def _worst(violations: pd.DataFrame) -> pd.DataFrame:
    broken = violations[violations.kind.isin(_RESULTS) & (violations.element != "sgen")]
    broken = broken.assign(excess=(broken.value - broken.limit).abs())
    return broken.sort_values("excess", ascending=False).groupby("kind").head(_WORST_PER_KIND)


def _slopes(
    study: Reading, checked: Checked, solved: pandapowerNet, broken: pd.DataFrame, clock: Clock
) -> np.ndarray | None:
    """[violation, site]: how much worse each gets per MWh a year from the site."""
    net, district = copy.deepcopy(solved), study.district
    plants = chosen_options(study, checked.site_of)
    q_per_p = (plants.q_mvar / plants.p_mw).reindex(study.sites, fill_value=0.0)
    unbuilt = study.sites.difference(plants.index)
    net.sgen.loc[unbuilt, ["in_service", "scaling", "p_mw", "q_mvar"]] = True, 1.0, 0.0, 0.0
    yearly_mwh = district.loads(checked.site_of)[ELECTRICITY].sum()
    mw_per_mwh = net.sgen.p_mw[study.sites].sum() / max(yearly_mwh, 1e-9)
    rows = broken.to_dict("records")
    slopes = np.zeros((len(rows), len(study.sites)))
    for n, site in enumerate(study.sites):
        step_mwh = _STEP * district.largest[ELECTRICITY, n]
        before = net.sgen.loc[site, ["p_mw", "q_mvar"]].to_numpy(float)
        step = step_mwh * mw_per_mwh * np.array([1.0, q_per_p[site]])
        net.sgen.loc[site, ["p_mw", "q_mvar"]] = before + step
        if clock.expired or not run_power_flow(net):
            return None
        slopes[:, n] = [_worsening(net, row) / step_mwh for row in rows]
        net.sgen.loc[site, ["p_mw", "q_mvar"]] = before
    return slopes


def _worsening(net: pandapowerNet, row: dict[str, Any]) -> float:
    change = net[f"res_{row['element']}"].at[row["index"], _RESULTS[row["kind"]]] - row["value"]
    return -change if row["kind"] == "undervoltage" else change
