"""Several futures of one net, each with its probability."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault
from .copies import working_copy
from .demand import CURVES, GROWING, IN_SCENARIO, STAGES, create_stage, read_stages
from .rules import FLAG, NAME, NOT_NEGATIVE, POSITIVE_SHARE, WHOLE, optional, value_faults
from .schema import Column, Indices, Table, as_list, missing_rows, require_net

_SCALINGS = "load_scaling", "sgen_scaling"
SCENARIOS = Table(
    "ppl_scenario",
    {"name": NAME, "probability": POSITIVE_SHARE, **dict.fromkeys(_SCALINGS, NOT_NEGATIVE)},
    key=("name",),
    families={f"{x}_": optional(NOT_NEGATIVE) for x in _SCALINGS},
)
ABSENT = Column("ppl_absent_in_", GROWING, optional(FLAG), family=True)

ByYear = float | Mapping[int, float]
# Thirds may be typed as 0.333.
_ROUNDING = 1.001e-3


def create_scenario(
    net: pandapowerNet,
    name: str,
    probability: float,
    load_scaling: ByYear = 1.0,
    sgen_scaling: ByYear = 1.0,
    *,
    growth_curves: Mapping[str, Mapping[int, float]] | None = None,
    without: Mapping[str, Indices] | None = None,
) -> int:
    """Add a future. A net that has scenarios is planned and checked for all of them.

    Args:
        load_scaling: With ``sgen_scaling``, on top of the study's own: a number, or
            ``{year: factor}``. A factor holds from its stage until another is given.
        growth_curves: Other values for some points of some curves, as ``{name: {year: scaling}}``.
        without: What does not come in this future, such as ``{"load": 12}``.
    """
    require_net(net)
    row: dict[str, Any] = {"name": name, "probability": probability}
    faults = list(_argument_faults(net, growth_curves or {}, without or {}))
    for column, given in zip(_SCALINGS, (load_scaling, sgen_scaling), strict=True):
        by_year = dict(given) if isinstance(given, Mapping | pd.Series) else {}
        faults += (
            y for x in by_year for y in value_faults(column, None, {"year": WHOLE}, {"year": x})
        )
        row[column] = 1.0 if isinstance(given, Mapping | pd.Series) else given
        row |= {f"{column}_{x:.0f}": y for x, y in by_year.items() if WHOLE.accepts(x)}
    (index,) = SCENARIOS.append(net, [row], faults)
    for curve, points in (growth_curves or {}).items():
        _set_points(net, curve, points, f"{IN_SCENARIO}{name}")
    for element, indices in (without or {}).items():
        ABSENT.write(net, element, indices, True, name)
    return index


def _argument_faults(net: pandapowerNet, curves: Any, without: Any) -> Iterator[Fault]:
    if not (isinstance(curves, Mapping) and all(isinstance(x, Mapping) for x in curves.values())):
        yield Fault("arguments", None, "growth_curves", "must be such as {'cars': {2035: 2.5}}")
    elif not (isinstance(without, Mapping) and set(without) <= set(GROWING)):
        yield Fault("arguments", None, "without", "must map 'load', 'sgen' or 'storage' to indices")
    else:
        for name, points in curves.items():
            if name not in set(CURVES.read(net).name):
                yield Fault(
                    "arguments", None, "growth_curves", f"there is no growth curve {name!r}"
                )
            for year, x in points.items():
                yield from value_faults(
                    "growth_curves", name, CURVES.rules, {"year": year, "scaling": x}
                )
        for element, indices in without.items():
            yield from missing_rows(net, element, as_list(indices))


def _set_points(net: pandapowerNet, curve: str, points: Mapping[int, float], column: str) -> None:
    """A new year gets a point that leaves the curve as it is, in each scenario too."""
    table = CURVES.read(net)
    own = table[table.name == curve].sort_values("year")
    columns = ["scaling", *(x for x in own if x.startswith(IN_SCENARIO) and own[x].count())]
    rows = [
        {"name": curve, "year": year}
        | {x: np.interp(year, own.year, own[x].fillna(own.scaling)) for x in columns}
        for year in points
        if year not in set(own.year)
    ]
    CURVES.append(net, rows)
    table, is_new = net[CURVES.name], net[CURVES.name].name == curve
    table.loc[is_new, column] = table.year[is_new].map(dict(points)).astype(float)


def read_scenarios(net: pandapowerNet) -> dict[str, float]:
    """Their probabilities by name."""
    table = SCENARIOS.read(net)
    return dict(zip(table.name, table.probability / table.probability.sum(), strict=True))


def scenario_net(net: pandapowerNet, weights: str | Mapping[str, float]) -> pandapowerNet:
    """A copy with no scenarios left: the one of this name, or the weighted mean of several."""
    weights = {weights: 1.0} if isinstance(weights, str) else weights
    net, rows = working_copy(net), {x["name"]: x for x in SCENARIOS.rows(net).values()}
    if STAGES.read(net).empty:
        create_stage(net, 1)
    stages = net[STAGES.name] = STAGES.read(net)
    for column in _SCALINGS:
        factors = np.zeros(len(stages))
        for name, weight in weights.items():
            own = pd.Series([rows[name].get(f"{column}_{x:.0f}") for x in stages.year], dtype=float)
            factors += weight * rows[name][column] * own.ffill().fillna(1.0).to_numpy()
        stages[column] = stages[column] * factors
    if len(curves := CURVES.read(net)):
        own = curves.reindex(columns=[IN_SCENARIO + x for x in weights]).astype(float)
        scaling = own.apply(lambda x: x.fillna(curves.scaling)) @ np.array(list(weights.values()))
        net[CURVES.name] = curves[list(CURVES.rules)].assign(scaling=scaling)
    for element in GROWING:
        table, columns = net[element], ABSENT.names(net, element)
        if columns:
            is_absent = table.reindex(columns=[ABSENT.name + x for x in weights]).isin([True])
            share = 1 - is_absent.astype(float) @ np.array(list(weights.values()))
            table["in_service"] &= share > 1e-9
            table["scaling"] *= share.where(share > 1e-9, 1.0)
            net[element] = table.drop(columns=columns)
    del net[SCENARIOS.name]
    return net


def scenario_faults(net: pandapowerNet) -> Iterator[Fault]:
    if faults := list(SCENARIOS.faults(net)):
        yield from faults
        return
    table, years = (
        SCENARIOS.read(net),
        [x.year for x in read_stages(net)] if len(STAGES.read(net)) else [],
    )
    if len(table) and abs((total := table.probability.sum()) - 1) > _ROUNDING:
        yield Fault(SCENARIOS.name, None, "probability", f"must add up to 1, not to {total:.6g}")
    for column in table.filter(regex="_scaling_").dropna(axis=1, how="all"):
        if (year := column.partition("_scaling_")[2]) not in map(str, years):
            message = f"the study has no stage in {year}; its stages are {years}"
            yield Fault(SCENARIOS.name, table[column].first_valid_index(), column, message)
    named = [
        (CURVES.name, CURVES.read(net), IN_SCENARIO),
        *((x, net[x], ABSENT.name) for x in GROWING),
    ]
    for name, own, start in named:
        for column in own.filter(regex=f"^{start}").dropna(axis=1, how="all"):
            if (scenario := column.removeprefix(start)) not in set(table.name):
                yield Fault(name, None, column, f"there is no scenario {scenario!r}")
