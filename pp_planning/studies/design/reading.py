"""From a net of candidates to the design problem."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...core.money import Money, recovery_rate
from ...grid.arrays import NONE, Purchase, Setting
from ...grid.assets import read_assets
from ...grid.scenarios import scenario_net
from ...grid.two_ports import TwoPort, convert_rows, without_lines_and_trafos
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, candidates
from ...inputs.catalogues import AVAILABLE, SGEN_OPTIONS
from ...inputs.demand import Level, Stage, read_levels, read_stages
from ...inputs.limits import Limits
from ...radial.measures.equipment import offer_equipment
from .inputs import POWER_SIGNS
from .problem import Arcs, Generator, Problem

# No line carries this many times all the power in the net, however low the voltage.
_UNREACHED_CURRENT = 100.0
_NO_OPTION = {
    "cost": math.inf,
    "purchase": None,
    "impedance": 0j,
    "end_admittance": 0j,
    "ratio": 1.0,
    "rating": 1e-9,
}


def read_problem(net: pandapowerNet, settings: Mapping[str, Any]) -> Problem:
    limits = Limits.from_settings(settings)
    buses = net.bus.index[net.bus.in_service.astype(bool)]
    number = {bus: n for n, bus in enumerate(buses)}
    scenarios = [(stage, level) for stage in read_stages(net) for level in read_levels(net)]
    nets = [scenario_net(net, stage, level) for stage, level in scenarios]
    parts = {x: np.column_stack([_power_mva(y, number, x) for y in nets]) for x in POWER_SIGNS}
    demand_mva = np.sum([sign * parts[x] for x, sign in POWER_SIGNS.items()], axis=0)
    load_mw = parts["load"].real.sum(axis=0)
    # A bus must be fed even if its load and its generation cancel.
    terminals = np.flatnonzero(np.any(list(parts.values()), axis=(0, 2)))
    peaks = np.abs(demand_mva[demand_mva.any(axis=1)]).max(axis=1)
    # Ten average loads: LV flows then lie near 1, where the solver's tolerances are meant to work.
    base_mva = 10 * float(peaks.mean()) if len(peaks) else 1
    hours = _hours(scenarios, settings)
    price_per_mwh = np.array([level.price_per_mwh for _, level in scenarios])
    price_per_mwh = price_per_mwh + settings["emission_cost_per_t"] * settings["grid_t_per_mwh"]
    sources = {
        number[bus]: np.array([x.ext_grid.vm_pu[index] for x in nets])
        for index, bus in net.ext_grid.bus[net.ext_grid.in_service].items()
        if bus in number
    }
    if not sources:
        raise InputError([Fault("ext_grid", None, "bus", "none is at a bus that is in service")])
    min_vm, max_vm = limits.voltage(net)
    arcs = _arcs(list(_branches(net, number, base_mva, settings)), set(sources))
    generators = list(_generators(net, number, base_mva, scenarios, settings))
    # A placeholder rating, such as 99999 kA, is too large a coefficient for a solver.
    drawn = peaks.sum() / base_mva + np.abs(arcs.end_admittance).sum()
    highest = _UNREACHED_CURRENT * (1 + drawn + sum(abs(x.power) * x.rated for x in generators))
    arcs.rating[~arcs.is_trafo] = np.minimum(arcs.rating[~arcs.is_trafo], highest)
    return Problem(
        base_mva=base_mva,
        scenarios=[(stage.year, level.name) for stage, level in scenarios],
        price=base_mva * hours * price_per_mwh,
        bus_index=buses.to_numpy(),
        is_lv=net.bus.vn_kv[buses].to_numpy() <= HIGHEST_LV_KV,
        min_vm=min_vm[buses].to_numpy(),
        max_vm=max_vm[buses].to_numpy(),
        demand=demand_mva / base_mva,
        sources=sources,
        terminals=[bus for bus in terminals.tolist() if bus not in sources],
        arcs=arcs,
        generators=generators,
        max_generation=settings["max_dg_share"] * np.maximum(load_mw, 0) / base_mva,
    )


def _power_mva(net: pandapowerNet, number: Mapping[int, int], element: str) -> np.ndarray:
    table = net[element][net[element].in_service & net[element].bus.isin(number)]
    p_mw, q_mvar, scaling = table[["p_mw", "q_mvar", "scaling"]].to_numpy(float).T
    power = np.zeros(len(number), complex)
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


def _branches(
    net: pandapowerNet, number: Mapping[int, int], base_mva: float, settings: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """Each candidate line and transformer between buses in service, with all its options."""
    purchases: list[Purchase] = []
    node_of = dict.fromkeys(net.bus.index, NONE) | dict(number)
    assets = list(read_assets(net, node_of).values())
    offer_equipment(net, assets, purchases)
    rest, limits = without_lines_and_trafos(net, base_mva), Limits.from_settings(settings)
    for element in ("line", "trafo"):
        group = [asset for asset in assets if asset.element == element and asset.purchases]
        rows = [(x.index, x.rows[Setting(True, j)][-1]) for x in group for j in x.purchases]
        ports = iter(convert_rows(rest, element, rows, limits))
        for asset in group:
            options = []
            for purchase in (purchases[j] for j in asset.purchases):
                cost = _yearly(purchase, settings)
                if purchase.needs != NONE:
                    cost += _yearly(purchases[purchase.needs], settings)
                options.append({"cost": cost, "purchase": purchase, **_pi_section(next(ports))})
            yield {
                "tail": asset.nodes[0],
                "head": asset.nodes[1],
                "is_trafo": element == "trafo",
                "index": asset.index,
                "length_km": asset.row.get("length_km", 0.0),
                "options": options,
            }


def _pi_section(port: TwoPort) -> dict[str, Any]:
    _, mutual, own = port.y
    series = -mutual * port.ratio
    shunt = own - series
    # The subtraction leaves rounding noise where there is no conductance or no capacitance.
    parts = (x if abs(x) > 1e-13 * abs(series) else 0.0 for x in (shunt.real, shunt.imag))
    return {
        "impedance": 1 / series,
        "end_admittance": complex(*parts),
        "ratio": 1 / port.ratio,
        "rating": port.max_current[1],
    }


def _arcs(branches: list[dict[str, Any]], sources: set[int]) -> Arcs:
    turned = [x | {"tail": x["head"], "head": x["tail"]} for x in branches if not x["is_trafo"]]
    arcs = [x for x in branches + turned if x["head"] not in sources]
    routes = {(x["index"], x["tail"]): n for n, x in enumerate(arcs) if not x["is_trafo"]}
    reverse = [-1 if x["is_trafo"] else routes.get((x["index"], x["head"]), -1) for x in arcs]
    width = max((len(x["options"]) for x in arcs), default=1)
    padded = [x["options"] + [_NO_OPTION] * (width - len(x["options"])) for x in arcs]
    kinds = {"tail": int, "head": int, "is_trafo": bool, "index": int, "length_km": float}
    by_arc: dict[str, Any] = {
        name: np.array([x[name] for x in arcs], kind) for name, kind in kinds.items()
    }
    by_option = {
        name: np.array([x[name] for row in padded for x in row], type(pad)).reshape(-1, width)
        for name, pad in _NO_OPTION.items()
    }
    return Arcs(reverse=np.array(reverse, int), **by_arc, **by_option)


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
