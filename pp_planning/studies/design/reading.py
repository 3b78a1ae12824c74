"""From a net and its candidates to the design problem."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...core.money import Money, recovery_rate
from ...grid.arrays import NONE, Purchase, Setting
from ...grid.assets import Asset, read_assets
from ...grid.two_ports import convert_rows, without_lines_and_trafos
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, candidates
from ...inputs.catalogues import AVAILABLE, SGEN_OPTIONS
from ...inputs.demand import Level, Stage, read_levels, read_stages
from ...inputs.limits import Limits
from ...inputs.snapshots import snapshot_net
from ...radial.measures.equipment import offer_equipment
from ...validation.conversion import convert
from .branches import OPEN_END_VM_PU, Branch, ExistingNet, as_arcs, option_of
from .inputs import POWER_SIGNS, special_demand
from .pricing import as_it_stands
from .problem import Generator, Problem
from .standing_demand import standing_demand_mva

# No line carries this many times all the power in the net, however low the voltage.
_UNREACHED_CURRENT = 100.0


def read_problem(net: pandapowerNet, settings: Mapping[str, Any]) -> Problem:
    limits = Limits.from_settings(settings)
    live = net.bus.index[net.bus.in_service.astype(bool)]
    grids = net.ext_grid.bus[net.ext_grid.in_service & net.ext_grid.bus.isin(live)]
    if grids.empty:
        raise InputError([Fault("ext_grid", None, "bus", "none is at a bus that is in service")])
    number = _bus_numbers(net, live)
    scenarios = [(stage, level) for stage in read_stages(net) for level in read_levels(net)]
    nets = [snapshot_net(net, stage, level) for stage, level in scenarios]
    sources = {
        number[bus]: np.array([x.ext_grid.vm_pu[index] for x in nets])
        for index, bus in grids.items()
    }
    parts = {x: np.column_stack([_power_mva(y, number, x) for y in nets]) for x in POWER_SIGNS}
    demand_mva = np.sum([sign * parts[x] for x, sign in POWER_SIGNS.items()], axis=0)
    # A bus must be fed even if its load and its generation cancel.
    loaded = np.flatnonzero(np.any(list(parts.values()), axis=(0, 2))).tolist()
    peaks = np.abs(demand_mva[demand_mva.any(axis=1)]).max(axis=1)
    # Ten average loads: LV flows then lie near 1, where the solver's tolerances are meant to work.
    base_mva = 10 * float(peaks.mean()) if len(peaks) else 1
    hours = _hours(scenarios, settings)
    price_per_mwh = np.array([level.price_per_mwh for _, level in scenarios])
    price_per_mwh = price_per_mwh + settings["emission_cost_per_t"] * settings["grid_t_per_mwh"]
    assets = list(read_assets(net, dict.fromkeys(net.bus.index, NONE) | number).values())
    rest = without_lines_and_trafos(net, base_mva)
    existing = ExistingNet(rest, assets, len(demand_mva), sources, limits)
    arcs = as_arcs(list(_candidates(net, rest, assets, settings)), existing)
    generators = list(_generators(net, number, base_mva, scenarios, settings))
    dependent = np.zeros((2, len(demand_mva) + len(existing.open_ends), len(nets)), complex)
    if special_demand(net):
        fed = [bus for bus in (*existing.supplied, *sources) if bus < len(demand_mva)]
        terms = standing_demand_mva(nets, number, fed)
        demand_mva[fed], dependent[:, fed] = terms.sum(axis=0), terms[1:] / base_mva
        dependent[:, list(sources)] = 0.0
    # A placeholder rating, such as 99999 kA, is too large a coefficient for a solver.
    drawn = np.abs(demand_mva).max(axis=1).sum() / base_mva + np.abs(arcs.end_admittance).sum()
    highest = _UNREACHED_CURRENT * (1 + drawn + sum(abs(x.power) * x.rated for x in generators))
    is_capped = ~arcs.is_trafo[:, None] | np.isinf(arcs.rating)
    np.minimum(arcs.rating, highest, out=arcs.rating, where=is_capped)
    buses = _buses(net, number, existing.open_ends, limits)
    if existing.supplied:
        # What is drawn at a source is then part of the existing net too, and bears on no flow.
        demand_mva[list(sources)] = parts["load"][list(sources)] = 0.0
    is_new = [bus not in existing.supplied for bus in range(len(demand_mva))]
    load_mw = parts["load"].real[is_new].sum(axis=0)
    problem = Problem(
        base_mva=base_mva,
        scenarios=[(stage.year, level.name) for stage, level in scenarios],
        price=base_mva * hours * price_per_mwh,
        bus_index=buses.bus.to_numpy(int),
        bus_number=number,
        is_lv=buses.vn_kv.to_numpy(float) <= HIGHEST_LV_KV,
        min_vm=buses.min_vm.to_numpy(float),
        max_vm=buses.max_vm.to_numpy(float),
        demand=np.pad(demand_mva / base_mva, ((0, len(existing.open_ends)), (0, 0))),
        dependent=dependent if dependent.any() else None,
        sources=sources,
        terminals=sorted(existing.supplied.union(loaded).difference(sources)),
        supplied=frozenset(existing.supplied),
        arcs=arcs,
        generators=generators,
        max_generation=settings["max_dg_share"] * np.maximum(load_mw, 0) / base_mva,
    )
    losses = as_it_stands(problem).flow.losses.sum(axis=0)
    return replace(problem, losses_today=float(losses @ problem.price))


def _bus_numbers(net: pandapowerNet, live: pd.Index) -> dict[int, int]:
    """From 0 on, with one number for buses that closed switches join."""
    node_of = convert(without_lines_and_trafos(net, net.sn_mva)).node_of
    numbers, _ = pd.factorize(live.map(node_of))
    return dict(zip(live.tolist(), numbers.tolist(), strict=True))


def _buses(
    net: pandapowerNet, number: Mapping[int, int], open_ends: list[int], limits: Limits
) -> pd.DataFrame:
    """A row for each number, with the narrowest limits of its buses, and one for each open end."""
    min_vm, max_vm = limits.voltage(net)
    table = net.bus[["vn_kv"]].assign(bus=net.bus.index, min_vm=min_vm, max_vm=max_vm)
    rules = {"bus": "first", "vn_kv": "first", "min_vm": "max", "max_vm": "min"}
    joined = table.loc[list(number)].groupby(np.array(list(number.values()))).agg(rules)
    low, high = OPEN_END_VM_PU
    return pd.concat([joined, table.loc[open_ends].assign(bus=NONE, min_vm=low, max_vm=high)])


def _power_mva(net: pandapowerNet, number: Mapping[int, int], element: str) -> np.ndarray:
    table = net[element][net[element].in_service & net[element].bus.isin(number)]
    p_mw, q_mvar, scaling = table[["p_mw", "q_mvar", "scaling"]].to_numpy(float).T
    power = np.zeros(max(number.values()) + 1, complex)
    np.add.at(power, [number[bus] for bus in table.bus], (p_mw + 1j * q_mvar) * scaling)
    return power


def _hours(scenarios: list[tuple[Stage, Level]], settings: Mapping[str, Any]) -> np.ndarray:
    """The hours of each scenario in an average year, where a stage weighs as its present value."""
    years = list(dict.fromkeys(stage.year for stage, _ in scenarios))
    weight = np.ones(1)
    if len(years) > 1:
        weight = Money.of(years, settings["interest_rate"], settings["horizon_years"]).running
    share = dict(zip(years, weight / weight.sum(), strict=True))
    return np.array([level.hours * share[stage.year] for stage, level in scenarios])


def _yearly(purchase: Purchase, settings: Mapping[str, Any]) -> float:
    rate = recovery_rate(settings["interest_rate"], purchase.lifetime_years)
    return purchase.cost * rate + purchase.upkeep_per_year


def _candidates(
    net: pandapowerNet, rest: pandapowerNet, assets: list[Asset], settings: Mapping[str, Any]
) -> Iterator[Branch]:
    """Each candidate line and transformer between buses in service, with all its options."""
    purchases: list[Purchase] = []
    offer_equipment(net, [asset for asset in assets if asset.is_candidate], purchases)
    for element in ("line", "trafo"):
        group = [asset for asset in assets if asset.element == element and asset.purchases]
        rows = [(x.index, x.rows[Setting(True, j)][-1]) for x in group for j in x.purchases]
        ports = iter(convert_rows(rest, element, rows, Limits.from_settings(settings)))
        for asset in group:
            options = []
            for purchase in (purchases[j] for j in asset.purchases):
                cost = _yearly(purchase, settings)
                if purchase.needs != NONE:
                    cost += _yearly(purchases[purchase.needs], settings)
                options.append(option_of(next(ports), cost, purchase))
            yield Branch(*asset.nodes, [asset], options)


def _generators(
    net: pandapowerNet,
    number: Mapping[int, int],
    base_mva: float,
    scenarios: list[tuple[Stage, Level]],
    settings: Mapping[str, Any],
) -> Iterator[Generator]:
    hours, offers = _hours(scenarios, settings), SGEN_OPTIONS.rows(net).values()
    sites = net.sgen.bus[candidates(net, "sgen")]
    catalogue = CATALOGUE.read(net, "sgen")
    for (index, bus), offer in product(sites.items(), offers):
        if bus in number and offer["catalogue"] == catalogue[index]:
            name = offer["name"] or f"{offer['p_mw']:g} MW"
            terms = offer["cost"], offer["lifetime_years"], offer["upkeep_per_year"] or 0.0
            purchase = Purchase("sgen", index, name, "build", *terms)
            shares = np.array([_available(offer, level) for _, level in scenarios])
            emissions = (offer["t_per_mwh"] or 0.0) * settings["emission_cost_per_t"]
            yield Generator(
                purchase=purchase,
                bus=number[bus],
                cost=_yearly(purchase, settings),
                rated=offer["p_mw"] / base_mva,
                power=complex(1.0, (offer["q_mvar"] or 0.0) / offer["p_mw"]),
                available=shares * offer["p_mw"] / base_mva,
                price=base_mva * hours * ((offer["cost_per_mwh"] or 0.0) + emissions),
            )


def _available(offer: Mapping[str, Any], level: Level) -> float:
    share = offer.get(AVAILABLE + level.name)
    return min(level.sgen_scaling, 1.0) if share is None else share
