"""Writing plants into the net, and checking the electrical side by AC power flow."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...inputs.candidates import CANDIDATE, CATALOGUE
from ...inputs.limits import LOADING_TOLERANCE_PERCENT, Limits
from ...inputs.ratings import SOURCE_TOLERANCE_MW, source_limits
from ...inputs.snapshots import snapshot_net
from ...validation.ac_loop import Nets
from ...validation.power_flow import run_power_flow
from ...validation.validate import validate_nets
from ...validation.verdict import Validation, violation, violation_table
from .feeders import FEEDER_COLUMNS, lay_feeders
from .problem import ELECTRICITY, NOWHERE
from .reading import Reading

# Less output changes the losses too, so the surplus takes a few rounds to vanish.
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Checked:
    """An assignment, with the nets that it makes and the verdict on them."""

    site_of: np.ndarray
    cost: float
    decided: pandapowerNet
    """The user's net with the decisions written in."""
    solved: Nets
    validation: Validation
    feeders: pd.DataFrame

    @property
    def rank(self) -> tuple[int, float]:
        return len(self.validation.violations), self.cost


def check(study: Reading, site_of: np.ndarray) -> Checked:
    net = copy.deepcopy(study.net)
    net.sgen = net.sgen.astype(dict.fromkeys(("p_mw", "q_mvar", "scaling"), float))
    plants = chosen_options(study, site_of)
    net.sgen.loc[plants.index, ["in_service", "scaling"]] = True, 1.0
    net.sgen.loc[plants.index, CANDIDATE.name] = False
    net.sgen.loc[plants.index, CATALOGUE.name] = None
    on_feeders = not study.has_network
    feeders = pd.DataFrame(columns=FEEDER_COLUMNS)
    if on_feeders:
        net.load.loc[study.loads[study.out_of_reach], "in_service"] = False
        feeders = lay_feeders(net, study, site_of)

    solved = {}
    for (stage, level), p_mw in zip(study.scenarios, _outputs_mw(study, site_of), strict=True):
        solved[stage.year, level.name] = state = snapshot_net(net, stage, level)
        state.sgen.loc[plants.index, "scaling"] = 1.0
        state.sgen.loc[plants.index, "p_mw"] = p_mw[plants.index]
        state.sgen.loc[plants.index, "q_mvar"] = p_mw[plants.index] * plants.q_mvar / plants.p_mw
        if on_feeders:
            _balance_islands(state, plants.index, state.gen.index.difference(study.net.gen.index))
        else:
            _keep_to_least_import(state, plants.index)
    validation = validate_nets(solved, Limits.from_settings(study.settings), require_radial=False)
    peak = max(solved.values(), key=lambda state: state.sgen.p_mw[plants.index].sum())
    for column in ("p_mw", "q_mvar"):
        net.sgen.loc[plants.index, column] = peak.sgen[column][plants.index]
    validation = _with_plant_overloads(validation, solved, plants.p_mw)
    return Checked(site_of, study.district.cost(site_of), net, solved, validation, feeders)


def chosen_options(study: Reading, site_of: np.ndarray) -> pd.DataFrame:
    """The option of each plant, by sgen index."""
    options = study.district.options(site_of)
    built = options != NOWHERE
    return study.options.iloc[options[built]].set_axis(study.sites[built])


def _outputs_mw(study: Reading, site_of: np.ndarray) -> list[pd.Series]:
    """For each scenario, the plants' power: full at their consumers' peak, and following them."""
    consumers = np.flatnonzero(site_of[ELECTRICITY] != NOWHERE)
    sites = site_of[ELECTRICITY, consumers]
    full_mw = study.district.need[ELECTRICITY, consumers, sites] / study.settings["full_load_hours"]
    p_mw = np.maximum(np.real(list(study.scenarios.values()))[:, consumers], 0.0)
    peak = p_mw.max(axis=0)
    shares = np.divide(p_mw, peak, out=np.ones(p_mw.shape), where=peak > 0)
    count = len(study.sites)
    return [pd.Series(np.bincount(sites, full_mw * x, count), study.sites, float) for x in shares]


def _keep_to_least_import(net: pandapowerNet, plants: pd.Index) -> None:
    """Turn the plants down alike where the sources may not take up their surplus."""
    limits = [x[1:] for x in source_limits(net) if x[0] == "below_min_p"]
    for _ in range(_ROUNDS * bool(limits)):
        if not run_power_flow(net) or (total := net.sgen.p_mw[plants].sum()) <= 0:
            return
        surplus = sum(max(least - net[f"res_{x}"].p_mw[i], 0.0) for x, i, least in limits)
        if surplus < SOURCE_TOLERANCE_MW:
            return
        net.sgen.loc[plants, ["p_mw", "q_mvar"]] *= max(1 - surplus / total, 0.0)


def _balance_islands(net: pandapowerNet, plants: pd.Index, references: pd.Index) -> None:
    """Let the plants give what their islands really draw, so that the references give nothing."""
    if run_power_flow(net):
        given = net.res_gen.loc[references].set_axis(net.gen.bus[references])
        plants = plants[net.sgen.bus[plants].isin(given.index)]
        buses, weight = net.sgen.bus[plants], net.sgen.p_mw[plants] + 1e-12
        share = weight / weight.groupby(buses).transform("sum")
        for column in ("p_mw", "q_mvar"):
            net.sgen.loc[plants, column] += share * given[column][buses].to_numpy()


def _with_plant_overloads(validation: Validation, solved: Nets, rating_mw: pd.Series) -> Validation:
    rows = [
        violation("overload", "sgen", plant, percent, 100.0, stage=stage, level=level)
        for (stage, level), net in solved.items()
        for plant, percent in (100 * net.sgen.p_mw[rating_mw.index] / rating_mw).items()
        if not percent <= 100 + LOADING_TOLERANCE_PERCENT
    ]
    violations = violation_table(validation.violations.to_dict("records") + rows)
    return replace(validation, violations=violations) if rows else validation
