"""What no schedule can meet, found by arithmetic before any search."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InfeasibleError
from ...inputs.limits import VOLTAGE_TOLERANCE_PU
from ...validation.topology import read_topology
from ...validation.verdict import describe_violations, violation, violation_table
from .accounts import Contract
from .problem import Problem
from .requirements import TOLERANCE, figure

Violations = Iterator[dict[str, Any]]


def raise_shortfalls(problem: Problem) -> None:
    checks = _unsupplied, _set_points, _capacity, _contracts
    if found := [row for check in checks for row in check(problem)]:
        table = violation_table(found)
        message = f"No schedule can meet the limits:\n{describe_violations(table)}"
        raise InfeasibleError(message, table)


def none_found(reason: str, violations: pd.DataFrame) -> InfeasibleError:
    """The error of a search that could not meet these limits, which proves nothing."""
    return InfeasibleError(f"{reason}:\n{describe_violations(violations)}", violations, False)


def unburnable(contract: Contract, most: float) -> dict[str, Any]:
    """The violation of a minimum take that is beyond the ``most`` that can be burnt."""
    detail = (
        f"contract {contract.name} is for {figure(contract.min_take)}, but its units burn at most "
        f"{figure(most)}. Lower min_take, which covers all periods, or add periods or units"
    )
    return violation("min_take", "contract", contract.name, most, contract.min_take, detail)


def _unsupplied(problem: Problem) -> Violations:
    net = problem.nets[0]
    for (element, index), s_mva in read_topology(net).unsupplied:
        bus = net[element].at[index, "bus"]
        yield violation("unsupplied", element, index, s_mva, 0.0, f"bus {bus}")


def _set_points(problem: Problem) -> Violations:
    """Units that must hold a voltage which their bus may not have."""
    own, node = problem.units.vm_pu, problem.node
    low, high = problem.network.vm_pu.low[node], problem.network.vm_pu.high[node]
    nearest = own.clip(np.clip(own.low, low, high))
    allowed = np.clip(nearest, low, high)
    for period, unit in np.argwhere(np.abs(nearest - allowed) > VOLTAGE_TOLERANCE_PU):
        element, index = problem.units.keys[unit]
        value, limit = nearest[period, unit], allowed[period, unit]
        detail = (
            f"{element} {index} must hold {value:g} pu, but bus {problem.units.bus[unit]} is "
            f"limited to {low[unit]:g} to {high[unit]:g} pu"
        )
        when = problem.when(period)
        yield violation("voltage_set_point", element, index, value, limit, detail, **when)


def _capacity(problem: Problem) -> Violations:
    """Demand beyond all units together, even with no losses."""
    network, feed = problem.network, problem.units.feed_mw
    if network.current_share.real.any() or network.impedance_share.real.any():
        return  # The demand is not known before the voltages are.
    if not network.is_passive:
        return  # The losses may be negative.
    demand = network.demand_mva.real.sum(axis=1) - np.minimum(feed.high, 0.0).sum(axis=1)
    capacity = np.maximum(feed.high, 0.0).sum(axis=1)
    for period in np.flatnonzero(demand > capacity + TOLERANCE * problem.network.peak_mva).tolist():
        need, most = demand[period], capacity[period]
        detail = (
            f"the demand is {figure(need)} MW before losses, {figure(need - most)} above the "
            f"{figure(most)} MW that the units can give"
        )
        yield violation("capacity", "net", None, need, most, detail, **problem.when(period))


def _contracts(problem: Problem) -> Violations:
    """Takes beyond what a contract's units burn at their limits."""
    accounts, p_mw = problem.accounts, problem.units.p_mw
    for contract in accounts.contracts:
        least, most = np.zeros(2) + sum(
            np.array(curve.extremes(p_mw.low[:, unit], p_mw.high[:, unit])) @ accounts.hours
            for unit, curve in contract.curves.items()
        )
        name, margin = contract.name, TOLERANCE * contract.size
        enforced = accounts.is_enforced(contract)
        kind = "enforced_take" if enforced else "max_take"
        allowed = contract.min_take if enforced else contract.max_take
        if most < contract.min_take - margin:
            yield unburnable(contract, most)
        if least > allowed + margin:
            detail = (
                f"contract {name} allows {figure(allowed)}, but its units burn at least "
                f"{figure(least)}"
            )
            yield violation(kind, "contract", name, least, allowed, detail)
