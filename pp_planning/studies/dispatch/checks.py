"""Checks of what only a dispatch reads: limits, costs, contracts, storage and its arguments."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.demand import LEVELS, STAGES
from ...inputs.rules import (
    FLAG,
    NOT_NEGATIVE,
    NUMBER,
    SHARE,
    Rule,
    one_of,
    optional,
    value_faults,
)
from ...inputs.schema import as_list, frame_faults
from .inputs import (
    CONTRACT,
    CONTRACTS,
    GENERATORS,
    HEAT_RATE,
    LEVEL_LIMITS,
    PERCENT,
    POLLUTANTS,
    SEVERAL,
    UNITS,
    emitted_pollutants,
)

POLY_COST_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}

_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_RANGES = ("p_mw", "q_mvar", "vm_pu", "e_mwh")
_BOUND = Rule("float64", "a number", lambda x: isinstance(x, Real), required=False)
_COSTED = one_of(*UNITS, "dcline")
_RULES = {"method": one_of("auto", "ac", "genetic")}


def numbers(table: pd.DataFrame, column: str, default: float = np.nan) -> pd.Series:
    """A column as floats, with ``default`` wherever it is missing or holds no number."""
    if column not in table:
        return pd.Series(default, table.index, dtype=float)
    return pd.to_numeric(table[column], errors="coerce").astype(float).fillna(default)


def is_controllable(net: pandapowerNet, element: str) -> pd.Series:
    """The ``controllable`` flags. As in `pandapower.runopp`, only a gen is so by default."""
    return numbers(net[element], "controllable", float(element == "gen")).astype(bool)


def dispatch_faults(net: pandapowerNet) -> Iterator[Fault]:
    yield from _unmodelled_faults(net)
    for element in UNITS:
        yield from _limit_faults(net, element)
    yield from _cost_faults(net)
    yield from _contract_faults(net)
    yield from _storage_faults(net)
    emitted = emitted_pollutants(net)
    for index, name in POLLUTANTS.read(net).name.items():
        if name not in emitted:
            yield Fault(POLLUTANTS.name, index, "name", f"no unit has a curve for {name!r}")


def _unmodelled_faults(net: pandapowerNet) -> Iterator[Fault]:
    for element in _UNMODELLED:
        if element in net:
            for index in net[element].index[net[element].in_service.astype(bool)]:
                yield Fault(element, index, None, "the dispatch has no model of this element")
    for option, has_effect in ("distributed_slack", _shares_slack(net)), ("tdpf", True):
        if net.user_pf_options.get(option) and has_effect:
            yield Fault("user_pf_options", None, option, "the dispatch has no model of this option")


def _shares_slack(net: pandapowerNet) -> bool:
    """Whether a distributed slack would be more than a single external grid."""
    grids, gens, xwards = (net[x][net[x].in_service.eq(True)] for x in ("ext_grid", "gen", "xward"))
    weighted = any(numbers(table, "slack_weight", 0.0).any() for table in (gens, xwards))
    return len(grids) != 1 or weighted or bool(gens.slack.any())


def _limit_faults(net: pandapowerNet, element: str) -> Iterator[Fault]:
    table = net[element]
    rules = {f"{end}_{name}": _BOUND for end in ("min", "max") for name in _RANGES}
    yield from frame_faults(element, table, rules | {"controllable": optional(FLAG)})
    for name in _RANGES:
        low, high = numbers(table, f"min_{name}"), numbers(table, f"max_{name}")
        for index in table.index[(low > high) & table.in_service.eq(True)]:
            message = f"{low[index]:g} is above max_{name}, {high[index]:g}"
            yield Fault(element, index, f"min_{name}", message)
    levels = set(LEVELS.read(net).name)
    for column in LEVEL_LIMITS.values():
        for name in column.names(net, element):
            level = name.removeprefix(column.name)
            if level not in levels and table[name].notna().any():
                yield Fault(element, None, name, f"there is no load level {level!r}")


def _cost_faults(net: pandapowerNet) -> Iterator[Fault]:
    coefficients = dict.fromkeys((*POLY_COST_COLUMNS["p"], *POLY_COST_COLUMNS["q"]), NUMBER)
    idle = {(x, index) for x in UNITS for index in net[x].index[net[x].in_service.eq(False)]}
    poly = net.poly_cost
    in_use = np.array([key not in idle for key in zip(poly.et, poly.element, strict=True)], bool)
    yield from frame_faults("poly_cost", poly[in_use], coefficients | {"et": _COSTED})
    pwl_rules = {"et": _COSTED, "power_type": one_of("p", "q")}
    yield from frame_faults("pwl_cost", net.pwl_cost, pwl_rules)
    costed: set[tuple[str, int, str]] = set()
    for table in ("poly_cost", "pwl_cost"):
        for index, row in net[table].iterrows():
            if _COSTED.accepts(row.et) and row.element not in net[row.et].index:
                yield Fault(table, index, "element", f"the net has no {row.et} {row.element}")
            powers = {(row.et, row.element, power) for power in str(row.get("power_type", "pq"))}
            if powers & costed:
                yield Fault(table, index, "element", f"{row.et} {row.element} has a cost already")
            costed |= powers
    for index, points in net.pwl_cost.points.items():
        if complaint := _segment_complaint(points):
            yield Fault("pwl_cost", index, "points", complaint)


def _segment_complaint(points: Any) -> str | None:
    try:
        segments = np.array(points, dtype=float)
    except (TypeError, ValueError):
        segments = np.empty(0)
    if segments.shape[1:] != (3,) or not segments.size or not np.isfinite(segments).all():
        return f"must be a list of [from, to, cost per MW], not {points!r}"
    if (segments[:, 0] > segments[:, 1]).any():
        return "a segment ends below its start"
    for (_, end, slope), (start, _, next_slope) in pairwise(segments):
        if start != end:
            return f"a segment ends at {end:g} and the next starts at {start:g}"
        if next_slope < slope:
            return f"must be convex, but the cost per MW falls from {slope:g} to {next_slope:g}"
    return None


def _contract_faults(net: pandapowerNet) -> Iterator[Fault]:
    contracts = CONTRACTS.read(net)
    used = set()
    for element in GENERATORS:
        contract_of = CONTRACT.read(net, element)
        used.update(contract_of)
        for index, name in contract_of[~contract_of.isin(contracts.name)].items():
            yield Fault(element, index, CONTRACT.name, f"there is no fuel contract {name!r}")
        curves = net[element].reindex(columns=[column.name for column in HEAT_RATE])
        has_curve = curves.fillna(0).ne(0).any(axis=1)
        for index in curves.index[has_curve != curves.index.isin(contract_of.index)]:
            message = "a fuel contract and a heat-rate curve that is not 0 go together"
            yield Fault(element, index, CONTRACT.name, message)
    least, most = numbers(contracts, "min_take"), numbers(contracts, "max_take")
    for index, name in contracts.name.items():
        if name not in used:
            message = f"no unit burns {name!r}; give one a curve with create_heat_rate_curve"
            yield Fault(CONTRACTS.name, index, "name", message)
        if least[index] > most[index]:
            message = f"{least[index]:g} is above max_take, {most[index]:g}"
            yield Fault(CONTRACTS.name, index, "min_take", message)


def _storage_faults(net: pandapowerNet) -> Iterator[Fault]:
    storage = net.storage[is_controllable(net, "storage") & net.storage.in_service.eq(True)]
    rules = {"max_e_mwh": NOT_NEGATIVE, "soc_percent": optional(PERCENT)}
    yield from frame_faults("storage", storage, rules)
    least = numbers(storage, "min_e_mwh")
    energy = numbers(storage, "soc_percent") / 100 * numbers(storage, "max_e_mwh")
    for index in storage.index[(energy < least) & ~np.isclose(energy, least)]:
        message = f"makes {energy[index]:g} MWh, below min_e_mwh, {least[index]:g}"
        yield Fault("storage", index, "soc_percent", message)


def argument_faults(net: pandapowerNet, arguments: Mapping[str, Any]) -> Iterator[Fault]:
    simple = {name: value for name, value in arguments.items() if name in _RULES}
    yield from value_faults("arguments", None, _RULES, simple)
    years = list(STAGES.read(net).year) or [1]
    if arguments["stage"] not in (None, *years):
        yield _fault("stage", f"the net has {years}, not {arguments['stage']!r}")
    emitted = emitted_pollutants(net)
    weight, front = arguments["weight"], arguments.get("front")
    if not emitted and (front is not None or (SHARE.accepts(weight) and weight < 1)):
        message = "needs a pollutant; give the units curves with create_emission_curve"
        yield _fault("weight" if front is None else "front", message)
    yield from _cap_faults(arguments["max_emission_t"], emitted)
    if front in ("weights", "caps"):
        yield from _front_faults(arguments, emitted)


def emission_caps(
    net: pandapowerNet, given: float | Mapping[str, float] | None
) -> dict[str, float]:
    """``max_emission_t`` by pollutant."""
    if given is None:
        return {}
    caps = given if isinstance(given, Mapping) else {emitted_pollutants(net)[0]: given}
    return {name: float(cap) for name, cap in caps.items()}


def _cap_faults(caps: Any, emitted: list[str]) -> Iterator[Fault]:
    if caps is None:
        return
    if not isinstance(caps, Mapping):
        if len(emitted) != 1:
            yield _fault("max_emission_t", f"must be a dict by pollutant; the net has {emitted}")
        caps = dict.fromkeys(emitted[:1], caps)
    for name, cap in caps.items():
        if name not in emitted:
            yield _fault("max_emission_t", f"the net has {emitted}, not {name!r}")
        if not NOT_NEGATIVE.accepts(cap):
            yield _fault("max_emission_t", NOT_NEGATIVE.complaint(cap))


def _front_faults(arguments: Mapping[str, Any], emitted: list[str]) -> Iterator[Fault]:
    front, points, name = (arguments[x] for x in ("front", "front_points", "front_pollutant"))
    rule = SHARE if front == "weights" else NOT_NEGATIVE
    values = as_list(points)
    is_list = bool(values) and values[0] is not points and all(map(rule.accepts, values))
    if not is_list and not SEVERAL.accepts(points):
        message = f"must be a count of 2 or more, or a list with {rule.wants} for each point"
        yield _fault("front_points", f"{message}, not {points!r}")
    is_needed = front == "caps" and len(emitted) > 1
    if name not in emitted and (name is not None or is_needed):
        yield _fault("front_pollutant", f"must be one of {emitted}, not {name!r}")


def _fault(name: str, message: str) -> Fault:
    return Fault("arguments", None, name, message)
