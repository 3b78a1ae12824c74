"""Writing one stage and one load level into a net."""

import numpy as np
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
_POWERS = ("p_mw", "q_mvar")


def scenario_net(net: pandapowerNet, stage: Stage, level: Level) -> pandapowerNet:
    """A copy of the net at this stage and level, with no stages, levels or growth left in it.

    Candidate generators are not scaled: their output is a decision.
    """
    net = working_copy(net)
    for element in (x for x in (*GROWING, "gen") if len(net[x])):
        _write_power(net, element, stage, level)
    for element in (x for x in GROWING if len(net[x])):
        _write_growth(net, element, stage)
    for element in (x for x in LOAD_ELEMENTS if len(net[x])):
        net[element]["scaling"] *= stage.load_scaling * level.load_scaling
    for element in (x for x in SGEN_ELEMENTS if len(net[x])):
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

    def cells(name: str, missing: float = np.nan) -> np.ndarray:
        if name not in table:
            return np.full(len(table), missing)
        return table[name].astype("Float64").to_numpy(float, na_value=np.nan)

    power = own = np.array([cells(x, 0.0) for x in _POWERS])
    years = sorted(int(name.removeprefix(by_stage.name)) for name in by_stage.names(net, element))
    for year in (year for year in years if year <= stage.year):
        power = _given(power, own, *(cells(f"{STAGE_POWER[x].name}{year}") for x in _POWERS))
    growth = _ratio(power[0], own[0])
    at_level = (growth * cells(f"{LEVEL_POWER[x].name}{level.name}") for x in _POWERS)
    for column, values in zip(_POWERS, _given(power, power, *at_level), strict=True):
        if column in table:
            table[column] = values


def _given(power: np.ndarray, own: np.ndarray, p_mw: np.ndarray, q_mvar: np.ndarray) -> np.ndarray:
    """``power`` where no P is given, and the power factor of ``own`` where only P is."""
    q_mvar = np.where(np.isnan(q_mvar), own[1] * _ratio(p_mw, own[0]), q_mvar)
    return np.where(np.isnan(p_mw), power, [p_mw, q_mvar])


def _ratio(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.divide(new, old, out=np.ones(len(new)), where=old != 0)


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
    columns = CURVE, FIRST_YEAR, *STAGE_POWER.values(), *LEVEL_POWER.values()
    for element in {element for column in columns for element in column.elements}:
        names = [x for one in columns if element in one.elements for x in one.names(net, element)]
        if names:
            net[element] = net[element].drop(columns=names)
