"""Writing one stage and one load level into a net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import DERController

from .candidates import candidates
from .catalogues import AVAILABLE, SGEN_OPTIONS
from .copies import working_copy
from .demand import (
    CURVE,
    CURVES,
    FIRST_YEAR,
    GROWING,
    LEVEL_POWER,
    LEVELS,
    STAGE_POWER,
    STAGES,
    UNSCALED,
    Level,
    Stage,
)
from .own_profiles import PROFILE_BASE, has_own_profiles, keep_profile_base
from .profiles import Profiles, filled, step_labels, write_step
from .ratings import figures
from .schema import SETTINGS_KEY, stamp
from .set_points import Tables, drop_set_points, read_set_points

LOAD_ELEMENTS = ("load", "asymmetric_load", "motor")
SGEN_ELEMENTS = ("sgen", "asymmetric_sgen")
STEPS = Level("")
"""The level of a stage's net that time steps are written into."""
_POWERS = ("p_mw", "q_mvar")


def snapshot_net(net: pandapowerNet, stage: Stage, level: Level) -> pandapowerNet:
    """A copy of the net at this stage and level, with no stages, levels or growth left in it.

    It is one state, so its own profiles count no longer. Candidate generators are not scaled:
    their output is a decision.
    """
    net = working_copy(net)
    keep_profile_base(net)
    for element in (x for x in (*GROWING, "gen") if len(net[x])):
        _write_power(net, element, stage, level)
    for element in (x for x in GROWING if len(net[x])):
        _write_growth(net, element, stage)
    for element in (x for x in (*LOAD_ELEMENTS, *SGEN_ELEMENTS) if len(net[x])):
        name = "load_scaling" if element in LOAD_ELEMENTS else "sgen_scaling"
        own = [*candidates(net, element), *UNSCALED.read(net, element).loc[lambda x: x == 1].index]
        factor = getattr(stage, name) * getattr(level, name)
        net[element]["scaling"] *= np.where(net[element].index.isin(own), 1.0, factor)
    _write_part_load(net, level)
    if level.slack_vm_pu is not None:
        net.ext_grid["vm_pu"] = float(level.slack_vm_pu)
        net.gen.loc[net.gen.slack.astype(bool), "vm_pu"] = float(level.slack_vm_pu)
    write_step(net, read_set_points(net, stage.year, [level.name]), 0)
    _drop_demand_data(net)
    return net


def stage_profiles(net: pandapowerNet, stage: Stage, profiles: Profiles) -> Tables:
    """Profiles grow as the cells that they replace do, and take the net's own set points."""
    growing = {x for x in STAGE_POWER["p_mw"].elements if STAGE_POWER["p_mw"].names(net, x)}
    scaled = [element for element, column in profiles if column == "scaling"]
    found = filled(profiles)
    if growing or scaled:
        unscaled = working_copy(net)
        for element in scaled:
            unscaled[element]["scaling"] = 1.0
        grown = snapshot_net(unscaled, stage, STEPS)
        for (element, column), table in filled(profiles).items():
            if column == "scaling":
                found[element, column] = table * grown[element].scaling[table.columns]
            elif element in growing and column in STAGE_POWER:
                own = net[element].p_mw
                growth = (grown[element].p_mw / own).where(own != 0, 1.0)
                found[element, column] = table * growth[table.columns]
    for key, table in read_set_points(net, stage.year, step_labels(found)).items() if found else ():
        others = found.get(key, table).drop(columns=table.columns, errors="ignore")
        found[key] = pd.concat([others, table], axis=1)
    return found


def _write_part_load(net: pandapowerNet, level: Level) -> None:
    """An inverter's curve goes by ``p_mw``, whatever the scaling. So a level's goes into that."""
    if not 0 < level.sgen_scaling != 1:
        return
    acting = net.controller.object[net.controller.in_service.astype(bool)]
    inverters = (x for x in acting if isinstance(x, DERController) and x.element == "sgen")
    if (
        rows := net.sgen.index.isin([i for x in inverters for i in np.ravel(x.element_index)])
    ).any():
        net.sgen.loc[rows, list(_POWERS)] *= level.sgen_scaling
        net.sgen.loc[rows, "scaling"] /= level.sgen_scaling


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
    for name in (x.name for x in PROFILE_BASE.values() if x.name in table):
        table[name] *= growth
    if element != "load" and years:  # More power takes more inverters.
        table["sn_mva"] = figures(table, "sn_mva") * np.maximum(abs(growth), 1.0)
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
    drop_set_points(net)
    if has_own_profiles(net) or "profiles" in net.get(SETTINGS_KEY, {}):
        stamp(net)["profiles"] = False
    net.get(SETTINGS_KEY, {}).pop("as_of_year", None)
    for table in (STAGES, LEVELS, CURVES):
        net.pop(table.name, None)
    if (options := net.get(SGEN_OPTIONS.name)) is not None:
        net[SGEN_OPTIONS.name] = options.loc[:, ~options.columns.str.startswith(AVAILABLE)]
    columns = CURVE, FIRST_YEAR, *STAGE_POWER.values(), *LEVEL_POWER.values()
    for element in {element for column in columns for element in column.elements}:
        names = [x for one in columns if element in one.elements for x in one.names(net, element)]
        if names:
            net[element] = net[element].drop(columns=names)
