"""The profiles that a net carries: SimBench's, and those that controllers read."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, PQController
from pandapower.timeseries import DFData

from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from .checks import listed
from .profiles import PROFILE_KEYS, in_standard_time, profile_faults
from .rules import NUMBER, is_missing, optional
from .schema import Column, require_net
from .settings import PRICES, PROFILES_KEY

Found = tuple[tuple[str, str], pd.DataFrame]

# For each key: the tables of ``net.profiles`` to look in, and the end of a profile's name there.
_SIMBENCH = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("powerplants", "renewables"), ""),
    ("gen", "p_mw"): (("powerplants", "renewables"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}
PROFILE_BASE = {
    x: Column(f"ppl_profile_{x}", ("load", "sgen", "storage", "gen"), optional(NUMBER))
    for x in ("p_mw", "q_mvar")
}


def profiles_of(net: pandapowerNet) -> dict[tuple[str, str], pd.DataFrame]:
    """The net's own time series, in the form that ``profiles=`` takes.

    They come from SimBench's ``net.profiles``, times each element's power, and from the data
    sources of `ConstControl` and `DERController`, and from `set_settings`. The later of these win.
    """
    require_net(net)
    faults: list[Fault] = []
    simbench = list(_from_simbench(net, faults))
    controlled = [*_from_controllers(net, faults), *_stored(net)]
    raise_faults(faults)
    if not simbench and not controlled:
        message = "has no profiles: neither stored ones, nor SimBench's, nor a controller's"
        raise InputError([Fault("net", None, None, message)])
    labels = (simbench + controlled)[0][1].index
    parts = defaultdict(list)
    for key, table in simbench + controlled:
        is_numbered = table.index.equals(pd.RangeIndex(len(labels)))
        if not table.index.equals(labels) and not (simbench and is_numbered):
            message = "the net's data sources must all have the same time steps"
            raise InputError([Fault("profiles", key, None, message)])
        parts[key].append(table.set_axis(labels, copy=False))
    labels = in_standard_time(labels)
    profiles = {key: _last_of_each(x).set_axis(labels, copy=False) for key, x in parts.items()}
    raise_faults(profile_faults(net, profiles))
    return profiles


def has_own_profiles(net: pandapowerNet) -> bool:
    acting = net.controller.object[net.controller.in_service.astype(bool)]
    tables = net["profiles"] if isinstance(net.get("profiles"), dict) else {}
    return (
        any(_stored(net))
        or any(isinstance(x, ConstControl) and x.data_source is not None for x in acting)
        or any(
            "profile" in net[element] and net[element].profile.notna().any() and len(tables[name])
            for (element, _), (names, _) in _SIMBENCH.items()
            for name in tables.keys() & names
        )
    )


def keep_profile_base(net: pandapowerNet) -> None:
    """Note the powers that SimBench's profiles multiply, before a state takes their place."""
    for element, column in _SIMBENCH if isinstance(net.get("profiles"), dict) else ():
        if "profile" in net[element] and PROFILE_BASE[column].name not in net[element]:
            net[element][PROFILE_BASE[column].name] = net[element][column]


def _stored(net: pandapowerNet) -> Iterator[Found]:
    for name, table in net.get(PROFILES_KEY, {}).items():
        if name != PRICES:
            element, _, column = name.partition(".")
            yield (element, column), table


def _last_of_each(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables, axis=1)
    return table.loc[:, ~table.columns.duplicated(keep="last")]


def _from_simbench(net: pandapowerNet, faults: list[Fault]) -> Iterator[Found]:
    given = net.get("profiles")
    if not isinstance(given, dict):
        return
    labels = None
    for (element, column), (names, ending) in _SIMBENCH.items():
        tables = [given[x] for x in names if x in given]
        named = net[element].get("profile", pd.Series()).dropna()
        if not tables or named.empty:
            continue
        relative, wanted = pd.concat(tables, axis=1), named.astype(str) + ending
        relative = relative.loc[:, ~relative.columns.duplicated()]
        if len(lost := wanted[~wanted.isin(relative.columns)]):
            faults += (
                Fault(element, i, "profile", f"net.profiles has no {x}") for i, x in lost.items()
            )
            continue
        labels = _simbench_labels(relative) if labels is None else labels
        if len(relative) != len(labels):
            faults.append(Fault("net", None, "profiles", "its tables differ in length"))
            continue
        base = PROFILE_BASE[column].read(net, element).reindex(named.index).astype(float)
        values = relative[wanted].to_numpy(float) * base.fillna(net[element][column]).to_numpy(
            float
        )
        yield (element, column), pd.DataFrame(values, labels, named.index)


def _simbench_labels(table: pd.DataFrame) -> pd.Index:
    """SimBench's clock skips an hour in spring and repeats one in autumn. Ours runs evenly."""
    if "time" not in table:
        return table.index
    times = pd.DatetimeIndex(pd.to_datetime(table.time, format="%d.%m.%Y %H:%M", errors="coerce"))
    if times.hasnans or len(times) < 2:
        return table.index
    even = pd.date_range(times[0], periods=len(times), freq=times.diff().median(), name="time")
    return even if (abs(times - even) <= pd.Timedelta(hours=1)).all() else times


def _from_controllers(net: pandapowerNet, faults: list[Fault]) -> Iterator[Found]:
    acting = net.controller[net.controller.in_service.astype(bool)]
    # `run_timeseries` goes by level and then by order, so the last of them has its way.
    acting = acting.assign(level=acting.level.map(np.max)).sort_values(["level", "order"])
    unread = []
    for index, controller in acting.object.items():
        if getattr(controller, "data_source", None) is None:
            continue
        if not isinstance(controller, ConstControl):
            unread.append(index)
            continue
        for column, names, factor in _series(controller):
            key = controller.element, column
            if key not in PROFILE_KEYS:
                message = f"sets {column} of {controller.element}, which a profile cannot hold"
                faults.append(Fault("controller", index, None, message))
                continue
            try:
                yield key, _read(controller, names) * factor
            except (LookupError, ValueError, TypeError, AttributeError) as error:
                message = f"its data source cannot be read: {error}"
                faults.append(Fault("controller", index, None, message))
    if unread:
        message = (
            f"The data source of controller {listed(unread)} is not read: its kind is unknown."
        )
        warnings.warn(message, PlanningWarning, stacklevel=3)


def _series(controller: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each column that the controller sets, with its profiles' names and their factor."""
    if not isinstance(controller, PQController):
        yield controller.variable, controller.profile_name, controller.scale_factor
        return
    factor = controller.pq_simultaneity_factor * controller.profile_scale
    factor = factor * (1.0 if controller.ts_absolute else np.asarray(controller.sn_mva))
    for column, names in ("p_mw", controller.p_profile), ("q_mvar", controller.q_profile):
        if not is_missing(names):
            yield column, names, factor


def _read(controller: Any, names: Any) -> pd.DataFrame:
    source, elements = controller.data_source, np.atleast_1d(controller.element_index)
    if isinstance(source, DFData):
        labels, values = source.df.index, source.df.loc[:, names].to_numpy(float)
    else:
        labels = pd.RangeIndex(source.get_time_steps_len())
        values = np.array([source.get_time_step_value(step, names) for step in labels], float)
    # One profile may serve several elements.
    values = np.broadcast_to(values.reshape(len(labels), -1), (len(labels), len(elements)))
    return pd.DataFrame(values, labels, elements)
