"""Small districts, and checks of a plan that use nothing but the net and the plan's tables."""

import copy
import itertools
import json
import math

import numpy as np
import pandapower as pp
from pytest import approx

import pp_planning as ppl

EMPTY = pp.create_empty_network()
HOURS = 6570
CARRIERS = ("electricity", "heat", "cooling")
LOSS_PER_KM = dict(zip(CARRIERS, (0.05, 0.3, 0.3), strict=True))
RATE = dict(zip(CARRIERS, (0.01, 6.0, 6.0), strict=True))


def district(consumers, sites, plants, vn_kv=10.0):
    """Consumers are (x, y, MW, heat MWh, cooling MWh), sites (x, y) in metres, and plants
    (name, MW, heat MW, cooling MW, cost)."""
    net = copy.deepcopy(EMPTY)
    for x, y, p_mw, heat, cooling in consumers:
        load = pp.create_load(net, pp.create_bus(net, vn_kv, geodata=(x, y)), p_mw, 0.3 * p_mw)
        ppl.set_district_demand(net, load, heat, cooling)
    for name, p_mw, heat_mw, cooling_mw, cost in plants:
        ppl.create_plant_option(net, "plants", name, p_mw, heat_mw, cost, cooling_mw=cooling_mw)
    for place in sites:
        ppl.create_candidate_sgen(net, pp.create_bus(net, vn_kv, geodata=place), "plants")
    ppl.set_settings(net, geodata_unit="m")
    return net


def pair(**options):
    """Two consumers, 300 m and 500 m from the one site."""
    consumers = [(300, 0, 1.0, 4000, 500), (300, 400, 0.5, 2000, 0)]
    plants = [("co", 2, 2, 0, 1_000_000), ("tri", 2, 2, 1, 1_200_000)]
    return district(consumers, [(0, 0)], plants, **options)


def distance_km(net, load, sgen):
    if (column := f"ppl_distance_km_{net.sgen.name[sgen]}") in net.load:
        return net.load[column][load]
    buses = net.load.bus[load], net.sgen.bus[sgen]
    return math.dist(*(json.loads(net.bus.geo[bus])["coordinates"] for bus in buses)) / 1000


def demand_mwh(net, load, carrier):
    if carrier == "electricity":
        return HOURS * net.load.p_mw[load]
    return net.load[f"ppl_{carrier}_mwh"][load]


def catalogue(net):
    """By name: the cost, and the yearly capacity for each carrier."""
    options = net.ppl_sgen_option.merge(net.ppl_plant_option, on=["catalogue", "name"])
    return {
        x.name: (x.cost, HOURS * np.array([x.p_mw, x.heat_mw, x.cooling_mw]))
        for x in options.itertuples()
    }


def audit(net, plan, coverage_km=math.inf, optimum=None):
    """Coverage, capacities and cost, worked out again, and the bound against a known optimum."""
    near = {
        load: {x for x in net.sgen.index if distance_km(net, load, x) <= coverage_km + 1e-9}
        for load in net.load.index
    }
    assert list(plan.out_of_reach.load) == [load for load, sites in near.items() if not sites]
    wanted = [(i, x) for i in near for x in CARRIERS if near[i] and demand_mwh(net, i, x) > 0]
    assert list(zip(plan.assignments.load, plan.assignments.carrier, strict=True)) == wanted
    assert plan.investments["index"].is_unique
    options = catalogue(net)
    bought = {sgen: options[x] for sgen, x in plan.investments[["index", "option"]].to_numpy()}
    cost = sum(price for price, _ in bought.values())
    sent = {sgen: np.zeros(3) for sgen in bought}
    for load, carrier, sgen in plan.assignments[["load", "carrier", "sgen"]].to_numpy():
        assert sgen in near[load]
        km, mwh = distance_km(net, load, sgen), demand_mwh(net, load, carrier)
        sent[sgen][CARRIERS.index(carrier)] += mwh * (1 + LOSS_PER_KM[carrier] * km)
        cost += RATE[carrier] * mwh * km
    for sgen, (_, capacity) in bought.items():
        assert (sent[sgen] <= capacity + 1e-3).all()
    for row in plan.capacity_use.itertuples():
        n = CARRIERS.index(row.carrier)
        assert row.use_percent == approx(100 * sent[row.sgen][n] / bought[row.sgen][1][n])
    assert plan.total_cost == approx(cost, abs=0.01)
    assert plan.lower_bound > 0
    assert optimum is None or plan.lower_bound <= optimum + 1 <= plan.total_cost + 2
    assert plan.validation.ok


def cheapest_by_enumeration(net, coverage_km):
    """Every choice of plants, with every assignment of each carrier. Infinite if none fits."""
    sites = list(net.sgen.index)
    km = {load: [distance_km(net, load, x) for x in sites] for load in net.load.index}
    near = {load: [n for n, d in enumerate(km[load]) if d <= coverage_km] for load in km}
    ways = []
    for carrier in CARRIERS:
        loads = [i for i in km if near[i] and demand_mwh(net, i, carrier) > 0]
        rows = []
        for choice in itertools.product(*(near[load] for load in loads)):
            row = np.zeros(len(sites) + 1)
            for load, n in zip(loads, choice, strict=True):
                mwh = demand_mwh(net, load, carrier)
                row[n] += mwh * (1 + LOSS_PER_KM[carrier] * km[load][n])
                row[-1] += RATE[carrier] * mwh * km[load][n]
            rows.append(row)
        ways.append(np.array(rows))
    best = math.inf
    for plants in itertools.product(
        [(0, np.zeros(3)), *catalogue(net).values()], repeat=len(sites)
    ):
        cost = sum(price for price, _ in plants)
        for n, rows in enumerate(ways):
            fits = (rows[:, :-1] <= [capacity[n] for _, capacity in plants]).all(axis=1)
            cost += rows[fits, -1].min(initial=math.inf)
        best = min(best, cost)
    return best
