"""Sizing one alternative with the expansion engine, and pricing it by AC power flow."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...core.errors import InfeasibleError, PlanningError
from ...grid.tables import working_copy
from ...inputs.candidates import UPKEEP
from ...inputs.catalogues import OPTIONS, SUBSTATIONS
from ...inputs.checks import listed
from ...inputs.demand import STAGES
from ...inputs.limits import Limits
from ...inputs.snapshots import snapshot_net
from ...radial.measures.usual import usual_measures
from ...radial.options import Options
from ...radial.planning import plan_radial
from ...results.plan import Plan
from ...validation.ac_loop import Nets
from ...validation.topology import read_topology
from ...validation.validate import validate_nets
from ...validation.verdict import Validation, describe_violations, violation, violation_table
from .accounts import Accounts
from .area import switched_on
from .losses import KINDS, split_losses_mw
from .offer import Offer
from .writing import write_up

# A demand too small to change any result, which makes the engine supply its bus.
_TOKEN_MW = 1e-9
# Where the equipment is free, the losses are taken as this share of the energy's cost.
_LOSS_SHARE = 1e-3


@dataclass(frozen=True)
class Sized:
    """An alternative that meets the limits."""

    investments: pd.DataFrame
    costs: dict[str, float]
    lower_bound: float | None
    losses_mwh: np.ndarray
    """(stages, `KINDS`): in a year. ``loss_costs`` likewise."""
    loss_costs: np.ndarray
    upkeep: np.ndarray
    """(stages,): in a year."""
    decided: dict[int, pandapowerNet]
    solved: Nets
    validation: Validation

    @property
    def total_cost(self) -> float:
        return sum(self.costs.values())


def size(
    offer: Offer,
    accounts: Accounts,
    powers: Mapping[int, np.ndarray],
    settings: Mapping[str, Any],
    clock: Clock,
    first_only: bool,
) -> Sized:
    """The cheapest equipment for an alternative. Raises a `PlanningError` if it finds none."""
    if offer.unfit:
        detail = f"no type on offer suits {listed(offer.unfit)} at {offer.level_kv:g} kV"
        rows = [violation("no_option", "net", detail=detail)]
        raise InfeasibleError(f"No plan can exist: {detail}.", violation_table(rows))
    if clock.expired:
        raise clock.out_of_time()
    fixed_cost = sum(accounts.owning(x.cost, x.lifetime_years) for x in offer.fixed)
    # The engine's cost includes the customers' energy. Its gap is scaled down to be that of ours.
    ours = fixed_cost + sum(accounts.owning(*x) for x in offer.least)
    energy = np.sum(np.outer(accounts.money.running, accounts.per_mw_year) * sum(powers.values()))
    gap = settings["gap"] * (ours / (ours + energy) if ours else _LOSS_SHARE)
    limits = Limits.from_settings(settings)
    money = {"interest_rate": accounts.interest_rate, "horizon_years": accounts.horizon_years}
    options = Options(
        gap=gap, solver=settings["solver"], seed=settings["seed"], first_only=first_only
    )
    net = _engine_net(offer, accounts)
    plan = plan_radial(net, usual_measures(), asdict(limits) | money, clock, options)
    return _priced(offer, plan, accounts, fixed_cost, limits)


def _engine_net(offer: Offer, accounts: Accounts) -> pandapowerNet:
    net = working_copy(offer.net)
    # The engine builds only towards a demand, and a bus without one must not lose its supply.
    unsupplied = read_topology(offer.converted).supplied_buses - read_topology(net).supplied_buses
    if unsupplied:
        pp.create_wards(net, sorted(unsupplied), _TOKEN_MW, 0.0, 0.0, 0.0)
    if accounts.is_published:
        for table in (*OPTIONS.values(), SUBSTATIONS):
            if table.name in net:
                net[table.name]["lifetime_years"] = 1.0
    if (budget := accounts.stages[0].budget) is not None:
        if (spent := sum(x.cost for x in offer.fixed)) > budget:
            year = accounts.years[0]
            table = violation_table([violation("budget", "stage", year, spent, budget, stage=year)])
            raise InfeasibleError(f"No plan can exist:\n{describe_violations(table)}", table)
        net[STAGES.name].loc[net[STAGES.name].index[0], "budget"] = budget - spent
    return net


def _priced(
    offer: Offer, plan: Plan, accounts: Accounts, fixed_cost: float, limits: Limits
) -> Sized:
    investments, decided = write_up(offer, plan)
    solved = {
        (stage.year, level.name): snapshot_net(decided[stage.year], stage, level)
        for stage in accounts.stages
        for level in accounts.levels
    }
    if not (validation := validate_nets(solved, limits)).ok:
        detail = describe_violations(validation.violations)
        raise PlanningError(f"pandapower did not confirm the best plan:\n{detail}")
    losses_mw = np.reshape(
        [split_losses_mw(net) for net in solved.values()], (len(decided), -1, len(KINDS))
    )
    loss_costs = accounts.per_mw_year @ losses_mw
    costs = {"investment": plan.costs["investment"] + fixed_cost, "upkeep": plan.costs["upkeep"]}
    for kind, cost in zip(KINDS, accounts.money.running @ loss_costs, strict=True):
        costs[f"{kind}_losses"] = float(cost)
    # The customers' energy is the same in every plan, so the engine's absolute gap is ours.
    slack = math.inf if plan.lower_bound is None else plan.total_cost - plan.lower_bound
    is_bounded = math.isfinite(slack) and not draws_by_voltage(offer.net)
    return Sized(
        investments=investments,
        costs=costs,
        lower_bound=max(sum(costs.values()) - slack, 0.0) if is_bounded else None,
        losses_mwh=accounts.hours @ losses_mw,
        loss_costs=loss_costs,
        upkeep=np.array([_upkeep_per_year(net) for net in decided.values()]),
        decided=decided,
        solved=solved,
        validation=validation,
    )


def _upkeep_per_year(net: pandapowerNet) -> float:
    in_use = (UPKEEP.read(net, x).reindex(switched_on(net, x).index) for x in UPKEEP.elements)
    return float(sum(cells.sum() for cells in in_use))


def draws_by_voltage(net: pandapowerNet) -> bool:
    """Whether the active power that customers draw depends on the plan."""
    columns = {
        "load": ["const_z_p_percent", "const_i_p_percent"],
        "shunt": ["p_mw"],
        "ward": ["pz_mw"],
        "xward": ["pz_mw", "r_ohm"],
    }
    return any(
        net[x].loc[net[x].in_service.astype(bool), names].to_numpy().any()
        for x, names in columns.items()
    )
