"""Load levels from a year of profiles."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import chain, pairwise

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.cluster.vq import kmeans2

from ..core.errors import Fault, PlanningWarning, raise_faults
from .checks import listed
from .demand import LEVEL_POWER, LEVELS, create_load_levels, set_level_power
from .rules import COUNT, FLAG, NOT_NEGATIVE, POSITIVE, value_faults
from .schema import as_list, missing_rows, require_net
from .settings import SETTINGS

Profiles = Mapping[tuple[str, str], pd.DataFrame]

_ARGUMENTS = {"count": COUNT, "hours": POSITIVE, "extremes": FLAG, "seed": SETTINGS["seed"]}
# Clustering on this many principal components is as good as on all columns, and far quicker.
_COMPONENTS = 8


def create_load_levels_from_profiles(
    net: pandapowerNet,
    profiles: Profiles,
    count: int = 6,
    *,
    hours: float = 8760.0,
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
            _faults(net, profiles, price_per_mwh),
        )
    )
    tables = {key: table.astype(float) for key, table in profiles.items() if not table.empty}
    steps = next(iter(tables.values())).index
    level = np.full(len(steps), "", object)
    for name, step in _extreme_steps(net, tables) if extremes else ():
        level[step] = level[step] or name
    ordinary = level == ""
    if ordinary.any():
        points = np.hstack([table.to_numpy()[ordinary] for table in tables.values()])
        level[ordinary] = [f"typical {n + 1}" for n in _clusters(points, int(count), int(seed))]

    names, counts = np.unique(level, return_counts=True)
    prices = pd.Series(np.broadcast_to(price_per_mwh, len(steps))).groupby(level).mean()
    create_load_levels(net, names, counts * hours / len(steps), price_per_mwh=prices[names])
    means = {key: table.groupby(level).mean() for key, table in tables.items()}
    for element in dict.fromkeys(element for element, _ in means):
        p_mw, q_mvar = (
            means.get((element, x), pd.DataFrame(index=names)) for x in ("p_mw", "q_mvar")
        )
        index = p_mw.columns.union(q_mvar.columns)
        if len(off := index[net[element].scaling[index] == 0]):
            message = (
                f"The profile has no effect while scaling is 0: {element} {listed(list(off))}."
            )
            warnings.warn(message, PlanningWarning, stacklevel=2)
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


def _extreme_steps(net: pandapowerNet, tables: Profiles) -> Iterator[tuple[str, int]]:
    steps = len(next(iter(tables.values())))

    def total(*elements: str) -> np.ndarray:
        power = np.zeros(steps)
        for element in elements:
            if (table := tables.get((element, "p_mw"))) is not None:
                rows = net[element].loc[table.columns]
                power += table.to_numpy() @ (rows.scaling * rows.in_service).to_numpy(float)
        return power

    load, generation = total("load"), total("sgen", "gen")
    balance = load + total("storage") - generation
    for name, power in (
        ("peak load", load),
        ("peak import", balance),
        ("peak export", -balance),
        ("peak generation", generation),
    ):
        if np.ptp(power) > 0:
            yield name, int(power.argmax())


def _clusters(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The cluster of each point, numbered from the largest."""
    rng, points = np.random.default_rng(seed), points - points.mean(axis=0)
    sample = points[rng.permutation(len(points))[:500]]
    points = points @ np.linalg.svd(sample, full_matrices=False)[2][:_COMPONENTS].T
    count = min(count, len(np.unique(points, axis=0)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, labels = kmeans2(points, count, iter=30, minit="++", seed=rng)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _faults(
    net: pandapowerNet, profiles: Profiles, price_per_mwh: float | pd.Series
) -> Iterator[Fault]:
    if len(LEVELS.read(net)):
        yield Fault(LEVELS.name, None, None, "the net has load levels already")
    if not isinstance(profiles, Mapping) or not all(
        isinstance(x, pd.DataFrame) for x in profiles.values()
    ):
        yield Fault("profiles", None, None, "must map keys such as ('load', 'p_mw') to DataFrames")
        return
    known = [
        (element, power) for power, column in LEVEL_POWER.items() for element in column.elements
    ]
    filled = {key: table for key, table in profiles.items() if not table.empty}
    lengths = {len(table) for table in filled.values()} | set(np.shape(price_per_mwh))
    if len(lengths) != 1 or not filled:
        message = "need one number of time steps, above 0, in all tables and prices"
        yield Fault("profiles", None, None, message)
    elif not all(a.index.equals(b.index) for a, b in pairwise(filled.values())):
        yield Fault("profiles", None, None, "the tables must have the same time steps")
    if not all(map(NOT_NEGATIVE.accepts, as_list(price_per_mwh))):
        yield Fault("arguments", None, "price_per_mwh", f"each must be {NOT_NEGATIVE.wants}")
    for key, table in filled.items():
        if key not in known:
            yield Fault("profiles", key, None, f"the keys can be {', '.join(map(str, known))}")
            continue
        yield from missing_rows(net, key[0], table.columns)
        if not table.columns.is_unique:
            yield Fault("profiles", key, None, "an element has more than one column")
        is_finite = np.isfinite(table.apply(pd.to_numeric, errors="coerce").astype(float)).all()
        if len(bad := table.columns[~is_finite]):
            yield Fault("profiles", key, listed(list(bad)), "every step must have a finite number")
