"""A year of profiles: what they may hold, their time steps, and load levels made from them."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.cluster.vq import kmeans2

from ..core.errors import Fault, PlanningWarning, raise_faults
from .checks import listed
from .demand import LEVEL_POWER, LEVELS, create_load_levels, set_level_power
from .rules import COUNT, FLAG, NUMBER, POSITIVE, value_faults
from .schema import as_list, missing_rows, require_net
from .settings import SETTINGS

Profiles = Mapping[tuple[str, str], pd.DataFrame]

HOURS_PER_YEAR = 8760.0
PHASE_POWER = tuple(f"{p}_{x}_{unit}" for p, unit in (("p", "mw"), ("q", "mvar")) for x in "abc")
_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*PHASE_POWER, "scaling")),
    "gen": ("p_mw", "scaling", "vm_pu"),
    "ext_grid": ("vm_pu", "va_degree"),
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_pos",)),
}
PROFILE_KEYS = [(element, x) for element, columns in _COLUMNS.items() for x in columns]
LEVEL_KEYS = [(element, x) for x, column in LEVEL_POWER.items() for element in column.elements]
"""The keys that a load level can hold."""

_ARGUMENTS = {"count": COUNT, "hours": POSITIVE, "extremes": FLAG, "seed": SETTINGS["seed"]}
# Clustering on this many principal components is as good as on all columns, and far quicker.
_COMPONENTS = 8
# Times are meant to run evenly if this share of their steps is equally long.
_EVEN_SHARE = 0.75


def filled(profiles: Profiles) -> dict[tuple[str, str], pd.DataFrame]:
    return {key: table for key, table in profiles.items() if not table.empty}


def step_labels(profiles: Profiles) -> pd.Index:
    return next(iter(filled(profiles).values())).index


def step_hours(profiles: Profiles) -> np.ndarray:
    """A step with a time lasts until the next, and the last as long as the one before it.

    The step before a gap lasts as long as is usual. Steps with other labels share a year.
    """
    labels = step_labels(profiles)
    if (times := _times(labels)) is None or len(labels) < 2:
        return np.full(len(labels), HOURS_PER_YEAR / len(labels))
    hours = ((times[1:] - times[:-1]) / pd.Timedelta(hours=1)).to_numpy(float)
    usual = np.quantile(hours, 0.5, method="lower")
    is_even = np.isclose(hours, usual).mean() >= _EVEN_SHARE
    hours = np.where(hours > (1.5 * usual if is_even else max(10 * usual, 24)), usual, hours)
    return np.append(hours, hours[-1])


def yearly_hours(profiles: Profiles) -> np.ndarray:
    """What each step counts for in a year, for which a day or a decade stands alike."""
    hours = step_hours(profiles)
    years = hours.sum() / HOURS_PER_YEAR
    return hours if abs(years - 1) < 0.01 else hours / years


def in_standard_time(labels: pd.Index) -> pd.Index:
    """Local times with the summer's hour taken out, if they repeat an hour in autumn."""
    if not isinstance(labels, pd.DatetimeIndex) or labels.tz or labels.hasnans or len(labels) < 3:
        return labels
    jumps = labels.to_series().diff()
    jumps, hour = (jumps - jumps.median()).to_numpy(), np.timedelta64(1, "h")
    at_night = (labels.hour <= 3) | (labels.hour == 23)
    back = (jumps == -hour) & at_night & labels.month.isin([3, 4, 9, 10, 11])
    if not back.any():
        return labels
    forward = (jumps == hour) & at_night & labels.month.isin([3, 4, 8, 9, 10])
    summer = np.cumsum(forward.astype(int) - back)
    return labels - (summer - summer.min()) * hour if np.ptp(summer) == 1 else labels


def _times(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    return labels if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex) else None


def write_step(net: pandapowerNet, profiles: Profiles, position: Any) -> None:
    """Set the values of the step at this position, or the mean of several, in place."""
    for (element, column), table in filled(profiles).items():
        own = net[element].get(column)
        cells = (
            np.full(len(net[element]), np.nan) if own is None else own.to_numpy(float, copy=True)
        )
        cells[net[element].index.get_indexer(table.columns)] = (
            table.iloc[np.atleast_1d(position)].to_numpy(float).mean(axis=0)
        )
        net[element][column] = cells


def typical_steps(net: pandapowerNet, profiles: Profiles, count: int) -> list[np.ndarray]:
    """The positions of all steps, in at most ``count`` groups of like demand."""
    demand = net_demand(net, profiles)
    group = np.arange(len(demand)) if len(demand) <= count else clusters(demand[:, None], count, 0)
    return [np.flatnonzero(group == n) for n in np.unique(group)]


def warn_of_idle_profiles(net: pandapowerNet, profiles: Profiles, stacklevel: int = 3) -> None:
    given = filled(profiles)
    for element in dict.fromkeys(x for x, column in given if column.startswith(("p_", "q_"))):
        scaled = given.get((element, "scaling"), pd.DataFrame()).columns
        named = {i for (x, _), table in given.items() if x == element for i in table.columns}
        if off := [i for i in sorted(named - set(scaled)) if net[element].scaling[i] == 0]:
            message = f"The profile has no effect while scaling is 0: {element} {listed(off)}."
            warnings.warn(message, PlanningWarning, stacklevel=stacklevel)


def create_load_levels_from_profiles(
    net: pandapowerNet,
    profiles: Profiles,
    count: int = 6,
    *,
    hours: float = HOURS_PER_YEAR,
    price_per_mwh: float | pd.Series = 0.0,
    extremes: bool = True,
    seed: int = 0,
) -> pd.Series:
    """Add up to ``count`` typical levels and the extreme time steps, with each element's power.

    ``profiles`` maps ``(element, "p_mw" or "q_mvar")`` to a table with a row per time step and a
    column per element index, as ``simbench.get_absolute_values`` returns it. The rows share
    ``hours`` equally, and ``price_per_mwh`` may have one value for each.

    A typical level is the mean of a k-means cluster of steps, so every element keeps its energy.
    The extremes, which last one step each, are the highest load, the highest generation, and the
    highest and lowest load less generation. Returns the level of every time step.
    """
    require_net(net)
    arguments = {"count": count, "hours": hours, "extremes": extremes, "seed": seed}
    raise_faults(
        chain(
            value_faults("arguments", None, _ARGUMENTS, arguments),
            _level_faults(net, profiles, price_per_mwh),
        )
    )
    warn_of_idle_profiles(net, profiles)
    tables = {key: table.astype(float) for key, table in filled(profiles).items()}
    steps = step_labels(tables)
    level = np.full(len(steps), "", object)
    for name, step in extreme_steps(net, tables) if extremes else ():
        level[step] = level[step] or name
    ordinary = level == ""
    if ordinary.any():
        points = np.hstack([table.to_numpy()[ordinary] for table in tables.values()])
        level[ordinary] = [f"typical {n + 1}" for n in clusters(points, int(count), int(seed))]

    names, counts = np.unique(level, return_counts=True)
    prices = pd.Series(np.broadcast_to(price_per_mwh, len(steps))).groupby(level).mean()
    create_load_levels(net, names, counts * hours / len(steps), price_per_mwh=prices[names])
    means = {key: table.groupby(level).mean() for key, table in tables.items()}
    for element in dict.fromkeys(element for element, _ in means):
        p_mw, q_mvar = (
            means.get((element, x), pd.DataFrame(index=names)) for x in ("p_mw", "q_mvar")
        )
        index = p_mw.columns.union(q_mvar.columns)
        for name in names:
            p = p_mw.loc[name].reindex(index).fillna(net[element].p_mw)
            set_level_power(
                net,
                element,
                index,
                name,
                p,
                q_mvar.loc[name].reindex(index) if len(q_mvar.columns) else None,
            )
    return pd.Series(level, steps, name="level")


def _total(net: pandapowerNet, tables: Profiles, *elements: str) -> np.ndarray:
    power = np.zeros(len(step_labels(tables)))
    for element in elements:
        p_mw, scaling = (tables.get((element, x), pd.DataFrame()) for x in ("p_mw", "scaling"))
        rows = net[element].loc[p_mw.columns.union(scaling.columns)]
        for index, row in rows[rows.in_service.astype(bool)].iterrows():
            power += np.asarray(p_mw.get(index, row.p_mw) * scaling.get(index, row.scaling), float)
    return power


def net_demand(net: pandapowerNet, tables: Profiles) -> np.ndarray:
    """Load less generation in each step, of the elements that have a profile."""
    return _total(net, tables, "load", "storage") - _total(net, tables, "sgen", "gen")


def extreme_steps(net: pandapowerNet, tables: Profiles) -> Iterator[tuple[str, int]]:
    load, generation = _total(net, tables, "load"), _total(net, tables, "sgen", "gen")
    balance = load + _total(net, tables, "storage") - generation
    for name, power in (
        ("peak load", load),
        ("peak import", balance),
        ("peak export", -balance),
        ("peak generation", generation),
    ):
        if np.ptp(power) > 0:
            yield name, int(power.argmax())


def clusters(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The cluster of each point, numbered from the largest."""
    rng, points = np.random.default_rng(seed), points - points.mean(axis=0)
    sample = points[rng.permutation(len(points))[:500]]
    points = points @ np.linalg.svd(sample, full_matrices=False)[2][:_COMPONENTS].T
    count = min(count, len(np.unique(points, axis=0)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, labels = kmeans2(points, count, iter=30, minit="++", seed=rng)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def profile_faults(
    net: pandapowerNet, profiles: Profiles, keys: Collection[tuple[str, str]] = PROFILE_KEYS
) -> Iterator[Fault]:
    """What is wrong with profiles that are to be checked step by step, and may have these keys."""
    yield from (faults := list(_table_faults(net, profiles, keys)))
    if faults:
        return
    labels = step_labels(profiles)
    times = _times(labels)
    if isinstance(labels, pd.MultiIndex) or labels.hasnans:
        yield Fault("profiles", None, None, "every time step needs one label")
    elif not labels.is_unique:
        message = f"the step {labels[labels.duplicated()][0]} stands twice"
        yield Fault("profiles", None, None, message)
    elif times is not None and not times.is_monotonic_increasing:
        early = labels[1:][times[1:] < times[:-1]][0]
        yield Fault("profiles", None, None, f"the times must rise, and {early} does not")
    for key, table in filled(profiles).items():
        if key[1] == "vm_pu" and (table.astype(float) <= 0).any(axis=None):
            yield Fault("profiles", key, None, "every voltage must be above 0")


def _level_faults(
    net: pandapowerNet, profiles: Profiles, price_per_mwh: float | pd.Series
) -> Iterator[Fault]:
    if len(LEVELS.read(net)):
        yield Fault(LEVELS.name, None, None, "the net has load levels already")
    yield from _table_faults(net, profiles, LEVEL_KEYS, np.shape(price_per_mwh))
    if not all(map(NUMBER.accepts, as_list(price_per_mwh))):
        yield Fault("arguments", None, "price_per_mwh", f"each must be {NUMBER.wants}")


def _table_faults(
    net: pandapowerNet,
    profiles: Profiles,
    keys: Collection[tuple[str, str]],
    prices: tuple[int, ...] = (),
) -> Iterator[Fault]:
    if not isinstance(profiles, Mapping) or not all(
        isinstance(x, pd.DataFrame) for x in profiles.values()
    ):
        yield Fault("profiles", None, None, "must map keys such as ('load', 'p_mw') to DataFrames")
        return
    tables = filled(profiles)
    if len({len(table) for table in tables.values()} | set(prices)) != 1 or not tables:
        message = "need one number of time steps, above 0, in all tables and prices"
        yield Fault("profiles", None, None, message)
    elif not all(a.index.equals(b.index) for a, b in pairwise(tables.values())):
        yield Fault("profiles", None, None, "the tables must have the same time steps")
    for key, table in tables.items():
        if key not in keys:
            yield Fault("profiles", key, None, f"the keys can be {', '.join(map(str, keys))}")
            continue
        yield from missing_rows(net, key[0], table.columns)
        if not table.columns.is_unique:
            yield Fault("profiles", key, None, "an element has more than one column")
        is_plain = (table.dtypes == "float64").all()
        numbers = table if is_plain else table.apply(pd.to_numeric, errors="coerce").astype(float)
        if len(bad := table.columns[~np.isfinite(numbers.to_numpy()).all(axis=0)]):
            yield Fault("profiles", key, listed(list(bad)), "every step must have a finite number")
