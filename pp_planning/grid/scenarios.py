"""Writing one stage and one load level into a net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.candidates import candidates
from ..inputs.catalogues import AVAILABLE, SGEN_OPTIONS
from ..inputs.demand import (
    CURVE,
    CURVES,
    FIRST_YEAR,
    GROWING,
    LEVEL_POWER,
    LEVELS,
    STAGE_POWER,
    STAGES,
    Level,
    Stage,
)
from .tables import working_copy

LOAD_ELEMENTS = ("load", "asymmetric_load", "motor")
SGEN_ELEMENTS = ("sgen", "asymmetric_sgen")


def scenario_net(net: pandapowerNet, stage: Stage, level: Level) -> pandapowerNet:
    """A copy of the net at this stage and level, with no stages, levels or growth left in it.

    Candidate generators are not scaled: their output is a decision.
    """
    net = working_copy(net)
    for element in (x for x in (*GROWING, "gen") if len(net[x])):
        _write_power(net, element, stage, level)
    for element in GROWING:
        _write_growth(net, element, stage)
    for element in LOAD_ELEMENTS:
        net[element]["scaling"] *= stage.load_scaling * level.load_scaling
    for element in SGEN_ELEMENTS:
        existing = ~net[element].index.isin(candidates(net, element))
        net[element]["scaling"] *= np.where(existing, stage.sgen_scaling * level.sgen_scaling, 1.0)
    if level.slack_vm_pu is not None:
        net.ext_grid["vm_pu"] = float(level.slack_vm_pu)
        net.gen.loc[net.gen.slack.astype(bool), "vm_pu"] = float(level.slack_vm_pu)
    _drop_demand_data(net)
    return net


def _write_power(net: pandapowerNet, element: str, stage: Stage, level: Level) -> None:
    """Per-level power replaces the element's own, and grows as its per-stage power does."""
    table = net[element]
    by_stage = STAGE_POWER["p_mw"]
    if not by_stage.names(net, element) and not LEVEL_POWER["p_mw"].names(net, element):
        return
    own = table.reindex(columns=["p_mw", "q_mvar"], fill_value=0.0).astype(float)
    power = own.copy()
    years = sorted(int(name.removeprefix(by_stage.name)) for name in by_stage.names(net, element))
    for year in (year for year in years if year <= stage.year):
        power.update(_given(own, *(STAGE_POWER[x].read(net, element, year) for x in own)))
    growth = (power.p_mw / own.p_mw).where(own.p_mw != 0, 1.0)
    at_level = (LEVEL_POWER[x].read(net, element, level.name).astype(float) for x in own)
    power.update(_given(power, *(values * growth[values.index] for values in at_level)))
    for column in power.columns.intersection(table.columns):
        table[column] = power[column]


def _given(own: pd.DataFrame, p_mw: pd.Series, q_mvar: pd.Series) -> pd.DataFrame:
    """The given powers, with the element's own power factor where only P is given."""
    own, p_mw = own.loc[p_mw.index], p_mw.astype(float)
    in_proportion = (own.q_mvar * p_mw / own.p_mw).where(own.p_mw != 0, own.q_mvar)
    return pd.DataFrame(
        {"p_mw": p_mw, "q_mvar": q_mvar.astype(float).reindex(p_mw.index).fillna(in_proportion)}
    )


def _write_growth(net: pandapowerNet, element: str, stage: Stage) -> None:
    table = net[element]
    if len(curve_of := CURVE.read(net, element)):
        factors = {
            name: np.interp(stage.year, curve.year, curve.scaling)
            for name, curve in CURVES.read(net).sort_values("year").groupby("name")
        }
        table["scaling"] *= curve_of.map(factors).reindex(table.index, fill_value=1.0)
    if len(first_year := FIRST_YEAR.read(net, element)):
        table.loc[first_year.index[first_year > stage.year], "in_service"] = False


def _drop_demand_data(net: pandapowerNet) -> None:
    for table in (STAGES, LEVELS, CURVES):
        net.pop(table.name, None)
    if (options := net.get(SGEN_OPTIONS.name)) is not None:
        net[SGEN_OPTIONS.name] = options.loc[:, ~options.columns.str.startswith(AVAILABLE)]
    for column in (CURVE, FIRST_YEAR, *STAGE_POWER.values(), *LEVEL_POWER.values()):
        for element in column.elements:
            if names := column.names(net, element):
                net[element] = net[element].drop(columns=names)
