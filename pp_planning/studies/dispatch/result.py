"""From a checked schedule to a `Plan`."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...inputs.demand import LEVELS, set_level_power
from ...results.data import investment_table
from ...results.edits import Edits
from ...results.plan import Plan
from .inputs import UNITS
from .problem import Problem, Solution
from .requirements import figure, short_takes
from .units import Schedule, level_scaling
from .verify import Verified, write_set_points


def make_plan(
    problem: Problem, solution: Solution, verified: Verified, settings: dict[str, Any]
) -> Plan:
    schedule, accounts = verified.schedule, problem.accounts
    tables = {
        "schedule": schedule_table(problem, schedule),
        "periods": _period_table(problem, verified),
        "contracts": _contract_table(problem, schedule, solution),
        "emissions": _emission_table(problem, schedule),
        "storage": _storage_table(problem, schedule),
        "prices": _price_table(problem, solution),
    }
    values = totals(problem, schedule)
    values |= {f"{name}_shadow_price": x for name, x in solution.shadow_prices.items()}
    if accounts.weight < 1 or (accounts.mode == "ignored" and accounts.contracts):
        values["objective"] = float(accounts.objective(schedule))
    return Plan(
        study="dispatch",
        costs={name: float(cost) for name, cost in accounts.costs(schedule).items()},
        lower_bound=None,
        investments=investment_table([]),
        validation=verified.validation,
        settings=settings,
        runtime_s=0.0,
        tables=tables,
        values=values,
        notes=[*solution.notes, *_unburnt_notes(problem, schedule)],
        _net=problem.net,
        _solved=verified.nets,
        _edits={problem.stage.year: Edits.between(problem.net, _decided(problem, schedule))},
    )


def totals(problem: Problem, schedule: Schedule) -> dict[str, float]:
    """The tonnes of each pollutant and the fuel of each contract."""
    accounts = problem.accounts
    tonnes = {f"{x.name}_t": float(accounts.total(x, schedule)) for x in accounts.pollutants}
    fuel = {f"{x.name}_burnt": float(accounts.total(x, schedule)) for x in accounts.contracts}
    return tonnes | fuel


def schedule_table(problem: Problem, schedule: Schedule) -> pd.DataFrame:
    units, accounts = problem.units, problem.accounts
    fuel = {x.name: accounts.amounts(x.curves, schedule) for x in accounts.contracts}
    columns = {
        "level": np.array([[level.name] for level in problem.levels], dtype=object),
        "element": np.array([element for element, _ in units.keys], dtype=object),
        "index": [index for _, index in units.keys],
        "bus": units.bus,
        "p_mw": schedule.p_mw,
        "q_mvar": schedule.q_mvar,
        "vm_pu": schedule.vm_pu,
        "cost": accounts.running_costs(schedule)
        + sum(x.price * fuel[x.name] for x in accounts.contracts),
        **{f"{name}_burnt": amounts for name, amounts in fuel.items()},
        **{f"{x.name}_t": accounts.amounts(x.curves, schedule) for x in accounts.pollutants},
    }
    return pd.DataFrame(
        {name: np.broadcast_to(x, schedule.p_mw.shape).ravel() for name, x in columns.items()}
    )


def _period_table(problem: Problem, verified: Verified) -> pd.DataFrame:
    table = verified.validation.summary.assign(
        hours=problem.accounts.hours,
        demand_mw=problem.network.demand_mva.real.sum(axis=1),
        imbalance_mw=(verified.balanced.p_mw - verified.schedule.p_mw) @ problem.units.sign,
    )
    powers = ["demand_mw", "losses_mw", "imbalance_mw"]
    return table[["level", "hours", *powers, "min_vm_pu", "max_vm_pu"]].copy()


def _contract_table(problem: Problem, schedule: Schedule, solution: Solution) -> pd.DataFrame:
    rows = []
    for x in problem.accounts.contracts:
        burnt = float(problem.accounts.total(x, schedule))
        shadow_price = solution.shadow_prices.get(x.name, np.nan)
        bill = x.price * max(burnt, x.min_take)
        rows.append((x.name, x.price, x.min_take, x.max_take, burnt, bill, shadow_price))
    columns = ["contract", "price", "min_take", "max_take", "burnt", "bill", "shadow_price"]
    return pd.DataFrame(rows, columns=columns).replace({"max_take": np.inf}, np.nan)


def _emission_table(problem: Problem, schedule: Schedule) -> pd.DataFrame:
    rows = [
        (x.name, float(problem.accounts.total(x, schedule)), x.max_t, x.cost_per_t)
        for x in problem.accounts.pollutants
    ]
    columns = ["pollutant", "emitted_t", "max_t", "cost_per_t"]
    return pd.DataFrame(rows, columns=columns).replace({"max_t": np.inf}, np.nan)


def _storage_table(problem: Problem, schedule: Schedule) -> pd.DataFrame:
    rows = []
    for storage in problem.storages:
        energy = storage.energy_mwh(schedule.p_mw, problem.accounts.hours)
        index, full = problem.units.keys[storage.unit][1], storage.max_mwh or np.nan
        rows += [
            (level.name, index, energy[t], energy[t + 1], 100 * energy[t + 1] / full)
            for t, level in enumerate(problem.levels)
        ]
    return pd.DataFrame(rows, columns=["level", "index", "start_mwh", "end_mwh", "soc_percent"])


def _price_table(problem: Problem, solution: Solution) -> pd.DataFrame:
    rows = [
        (problem.levels[period].name, bus, prices[node])
        for period, prices in enumerate(solution.node_prices)
        for bus, node in problem.network.node_of.items()
    ]
    return pd.DataFrame(rows, columns=["level", "bus", "price_per_mwh"])


def _unburnt_notes(problem: Problem, schedule: Schedule) -> Iterator[str]:
    for contract, burnt in short_takes(problem, schedule):
        yield (
            f"Of the {figure(contract.min_take)} paid for under contract {contract.name}, "
            f"{figure(contract.min_take - burnt, 6)} are not burnt."
        )


def _decided(problem: Problem, schedule: Schedule) -> pandapowerNet:
    """The net with the set points of its highest demand, and each level's powers."""
    net, units = copy.deepcopy(problem.net), problem.units
    peak = int(problem.network.demand_mva.real.sum(axis=1).argmax())
    write_set_points(net, units, schedule, peak)
    for element in UNITS[1:]:
        own = units.of(element)
        if not own.any() or LEVELS.read(net).empty:
            continue
        index = [index for kind, index in units.keys if kind == element]
        for t, level in enumerate(problem.levels):
            # A level's scaling applies to its own powers too, so it is taken out here.
            scaling = level_scaling(element, problem.stage, level) or 1.0
            p_mw, q_mvar = (x[t, own] / scaling for x in (schedule.p_mw, schedule.q_mvar))
            q_given = None if element == "gen" else q_mvar
            set_level_power(net, element, index, level.name, p_mw, q_given)
    return net
