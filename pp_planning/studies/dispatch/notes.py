"""What a dispatch assumes about a net, or leaves out of it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.study import all_studies
from ...inputs.candidates import CURTAILMENT_COST
from ...inputs.checks import listed
from ...inputs.demand import LEVEL_POWER, read_stages
from ...inputs.limits import RATED_ELEMENTS
from .accounts import has_prices
from .checks import is_controllable, numbers
from .inputs import LEVEL_LIMITS, POLLUTANTS, RAMP_DOWN, RAMP_UP, UNITS
from .problem import Problem

Keys = list[tuple[str, int]]


def reading_notes(problem: Problem) -> Iterator[str]:
    net = problem.net
    if len(read_stages(net)) > 1:
        yield f"The demand is that of stage {problem.stage.year}; stage= chooses another."
    if not has_prices(net, problem.levels):
        yield "The net has no costs. As in runopp, each MWh generated costs an illustrative 1."
    usual = all_studies()["dispatch"].defaults["emission_cost_per_t"]
    priced = set(POLLUTANTS.read(net).dropna(subset="cost_per_t")["name"])
    unpriced = {x.name for x in problem.accounts.pollutants if x.cost_per_t == usual} - priced
    if unpriced and problem.accounts.weight < 1:
        yield (
            f"The price of {listed(sorted(unpriced))}, {usual:g} per tonne, is an illustrative "
            "default. Set emission_cost_per_t, or a pollutant's own price."
        )
    for sentence, keys in (*_assumed(problem), *_assumed_limits(problem), *_left_out(problem)):
        if keys:
            yield f"{sentence}: {listed([f'{element} {index}' for element, index in keys])}."


def _in_service(net: pandapowerNet, element: str, mask: pd.Series | bool = True) -> Keys:
    table = net[element]
    return [(element, index) for index in table.index[table.in_service.astype(bool) & mask]]


def _assumed(problem: Problem) -> Iterator[tuple[str, Keys]]:
    net, units, accounts = problem.net, problem.units, problem.accounts

    def keys(mask: np.ndarray) -> Keys:
        return [units.keys[unit] for unit in np.flatnonzero(mask)]

    free_of_charge = (units.p_mw.is_free & ~accounts.price_per_mwh.any(axis=0)).any(axis=0)
    free_of_charge[[cost.unit for cost in accounts.running]] = False
    free_of_charge[[unit for contract in accounts.contracts for unit in contract.curves]] = False
    yield "Without a cost, and so free", keys(free_of_charge & units.of("ext_grid", "gen"))
    unlimited = np.isinf(units.q_mvar.high - units.q_mvar.low).any(axis=0)
    yield (
        "Reactive power is unlimited for want of min_q_mvar or max_q_mvar, as in runopp",
        keys(unlimited & ~units.holds_voltage),
    )
    yield (
        "Without soc_percent, the dispatch chooses the first charge",
        [units.keys[x.unit] for x in problem.storages if x.initial_mwh is None],
    )
    poly, pwl = net.poly_cost, net.pwl_cost
    curved = poly[poly.filter(regex="^c[pq][02]_").astype(bool).any(axis=1)]
    bent = pwl[np.array([len(points) > 1 for points in pwl.points], dtype=bool)]
    shaped = {key for x in (curved, bent) for key in zip(x.et, x.element, strict=True)}
    yield (
        "The cost is read as written, for the power drawn, where runopp mirrors it",
        [key for key in keys(units.of("storage", "load")) if key in shaped],
    )


def _assumed_limits(problem: Problem) -> Iterator[tuple[str, Keys]]:
    net, limits = problem.net, problem.limits
    unrated = _in_service(net, "line", numbers(net.line, "max_i_ka").isna())
    yield "Without max_i_ka, and so with no limit on the loading", unrated
    if limits.max_loading_percent is None:
        column = "max_loading_percent"
        assumed = {x: limits.loading(net, x) != numbers(net[x], column) for x in RATED_ELEMENTS}
        yield (
            f"Without a {column} of their own, and so held to 100 % of their rating",
            [key for x in assumed for key in _in_service(net, x, assumed[x]) if key not in unrated],
        )
    for column, used in zip(("min_vm_pu", "max_vm_pu"), limits.voltage(net), strict=True):
        buses = _in_service(net, "bus", used != numbers(net.bus, column))
        if buses and getattr(limits, column) is None:
            yield f"Without a {column} of their own, and so held to {used[buses[0][1]]:g} pu", buses


def _left_out(problem: Problem) -> Iterator[tuple[str, Keys]]:
    net = problem.net
    idle: Keys = []
    profiled: Keys = []
    capability: Keys = []
    for element in UNITS[1:]:
        table, free = net[element], is_controllable(net, element)
        steering = (RAMP_UP, RAMP_DOWN, *LEVEL_LIMITS.values(), CURTAILMENT_COST)
        names = [name for column in steering for name in column.names(net, element)]
        has_data = table[names].notna().any(axis=1)
        if element != "gen":
            for costs in net.poly_cost, net.pwl_cost:
                has_data |= table.index.isin(costs.element[costs.et == element])
            idle += _in_service(net, element, ~free & has_data)
        has_profile = table[LEVEL_POWER["p_mw"].names(net, element)].notna().any(axis=1)
        profiled += _in_service(net, element, free & has_profile)
        has_curve = numbers(table, "reactive_capability_curve", 0.0).astype(bool)
        capability += _in_service(net, element, has_curve)
    yield "Not controllable, and so neither dispatched nor charged a running cost", idle
    yield "The dispatch replaces the power per level; set_level_limits would bound it", profiled
    yield "min_q_mvar and max_q_mvar count, and not the capability curve", capability
    yield "DC lines keep their power and voltages, and have no cost", _in_service(net, "dcline")
