"""From a checked pandapower net to a `Problem`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import Fault
from ..inputs.catalogues import SGEN_OPTIONS
from ..inputs.demand import Level, Stage, read_levels, read_stages
from ..inputs.limits import Limits
from ..money import Money
from ..validation.topology import read_topology
from .assets import Asset, read_assets
from .branches import read_branches
from .conversion import convert
from .freedom import Freedom
from .injections import read_nodes, read_units
from .problem import Prices, Problem, Purchase
from .scenarios import scenario_net
from .two_ports import without_lines_and_trafos

_UNMODELLED = (
    "dcline",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "load_dc",
    "source_dc",
)


@dataclass(frozen=True)
class Reading:
    """A problem, with what it takes to write its decisions back."""

    net: pandapowerNet
    problem: Problem
    assets: dict[tuple[str, int], Asset]
    stages: list[Stage]
    levels: list[Level]
    limits: Limits


def unmodelled_faults(net: pandapowerNet) -> Iterator[Fault]:
    """What `read_problem` cannot represent."""
    for element in _UNMODELLED:
        table = net.get(element, pd.DataFrame({"in_service": []}))
        for index in table.index[table.in_service.astype(bool)]:
            yield Fault(element, index, None, "cannot be modelled; take it out of service")
    table = net.impedance
    uneven = (table.rft_pu != table.rtf_pu) | (table.xft_pu != table.xtf_pu)
    for index in table.index[uneven & table.in_service]:
        yield Fault("impedance", index, None, "cannot be modelled: it differs by direction")
    for option, has_effect in _option_effects(net).items():
        if has_effect:
            value = net.user_pf_options[option]
            yield Fault("user_pf_options", None, option, f"{value!r} cannot be modelled")


def _option_effects(net: pandapowerNet) -> dict[str, bool]:
    """Of the power flow options that we cannot model, whether each changes this net's results."""
    gens, grids, xwards = (net[x][net[x].in_service.eq(True)] for x in ("gen", "ext_grid", "xward"))
    sharing = [x.get("slack_weight", pd.Series()).gt(0).sum() for x in (grids, gens, xwards)]
    effects = {
        "distributed_slack": sharing[0] != 1 or sum(sharing) > 1,
        "enforce_p_lims": gens.filter(["min_p_mw", "max_p_mw"]).notna().any(axis=None),
        "enforce_q_lims": gens.filter(["min_q_mvar", "max_q_mvar"]).notna().any(axis=None),
        "tdpf": net.line.filter(["tdpf"]).eq(True).any(axis=None),
        "trafo_loading": len(net.trafo) + len(net.trafo3w) > 0,
    }
    options = net.user_pf_options
    return {x: bool(effects[x]) for x in effects if options.get(x) not in (None, False, "current")}


def read_problem(net: pandapowerNet, freedom: Freedom, settings: Mapping[str, Any]) -> Reading:
    """With the setting ``loss_cost_per_mwh`` a year's losses are the only cost."""
    stages, levels, limits = read_stages(net), read_levels(net), Limits.from_settings(settings)
    rest = without_lines_and_trafos(net, _base_mva(net))
    conversion = convert(rest)
    purchases: list[Purchase] = []
    assets = read_assets(net, conversion.node_of, freedom, purchases)
    branches, variants, shunt = read_branches(rest, conversion, assets, limits)
    scenarios = [scenario_net(rest, stage, level) for stage in stages for level in levels]
    supplied = read_topology(net).supplied_buses
    nodes = read_nodes(scenarios, conversion, shunt, supplied, len(stages), limits)
    options = list(SGEN_OPTIONS.rows(net).values())
    units = read_units(
        options, scenarios, levels * len(stages), nodes.of_bus, freedom, settings, purchases
    )
    problem = Problem(
        base_mva=rest.sn_mva,
        years=[stage.year for stage in stages],
        levels=[level.name for level in levels],
        nodes=nodes,
        branches=branches,
        variants=variants,
        purchases=purchases,
        units=units,
        prices=_prices(stages, levels, purchases, rest.sn_mva, settings),
        max_dg_share=settings.get("max_dg_share"),
    )
    by_label = {(asset.member.element, asset.member.index): asset for asset in assets}
    return Reading(net, problem, by_label, stages, levels, limits)


def _base_mva(net: pandapowerNet) -> float:
    """A typical element's power, so that the solver's tolerances mean the same on every net."""
    powers = np.abs(np.concatenate([net.load.p_mw, net.sgen.p_mw]).astype(float))
    return float(powers[powers > 0].mean()) if powers.any() else 0.1


def _prices(
    stages: list[Stage],
    levels: list[Level],
    purchases: list[Purchase],
    base_mva: float,
    settings: Mapping[str, Any],
) -> Prices:
    loss_price = settings.get("loss_cost_per_mwh")
    if loss_price is None:
        years = [stage.year for stage in stages]
        money = Money.of(years, settings["interest_rate"], settings.get("horizon_years"))
    else:
        money = Money(0.0, np.ones(len(stages)))
    counts = loss_price is None
    budgets = [
        stage.budget if settings.get("budget") is None else settings["budget"] for stage in stages
    ]
    owning = [money.owning(purchase.cost, purchase.lifetime_years) for purchase in purchases]
    return Prices(
        owning=np.reshape(owning, (-1, len(stages))).T,
        running=money.running * counts,
        energy=np.outer(money.running, [level.hours for level in levels]).ravel() * base_mva,
        grid_per_mwh=np.tile([level.price_per_mwh * counts for level in levels], len(stages)),
        grid_t_per_mwh=settings.get("grid_t_per_mwh", 0.0),
        per_t=settings.get("emission_cost_per_t", 0.0),
        loss_per_mwh=loss_price or 0.0,
        budget=np.array([np.inf if budget is None else budget for budget in budgets]),
    )
