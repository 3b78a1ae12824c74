"""The right answers, from plain pandapower and the published cost formula."""

import copy
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses

from .feeders import INTEREST, LIFETIME, PRICES


def is_radial_and_supplied(net):
    graph = nx.Graph(create_nxgraph(net))
    sources = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack]]
    graph.add_edges_from(("grid", bus) for bus in sources)
    loaded = net.load.bus[net.load.in_service & (net.load.p_mw != 0)]
    return nx.is_forest(graph) and not unsupplied_buses(net) & set(loaded)


def holds_limits(net, low=None, high=None):
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return False
    vm_pu = net.res_bus.vm_pu
    low, high = low or net.bus.min_vm_pu, high or net.bus.max_vm_pu
    loadings = (net[f"res_{x}"].loading_percent for x in ("line", "trafo", "trafo3w"))
    beyond = (vm_pu < low - 1e-5) | (vm_pu > high + 1e-5)
    return not beyond.any() and not any((x > 100.001).any() for x in loadings)


def annuity(cost, lifetime, rate):
    return cost * rate / (1 - (1 + rate) ** -lifetime)


def least_cost(study):
    """Try every type, stage of purchase and switch state. Infinite if nothing is valid."""
    net = copy.deepcopy(study.net)
    new = [pp.create_line(net, *route, "thin") for route in study.new]
    lines, last = [*study.upgradable, *new], len(study.growth)

    @cache
    def running(types, growth):
        for line, std_type in zip(lines, types, strict=True):
            pp.change_std_type(net, line, std_type or "thin")
            net.line.at[line, "in_service"] = line not in new or std_type is not None
        best = np.inf
        for closed in product([True, False], repeat=len(net.switch)):
            net.switch["closed"] = np.array(closed, bool)
            cost = 0.0 if is_radial_and_supplied(net) else np.inf
            for hours, load, sgen, price in study.levels:
                net.load["scaling"], net.sgen["scaling"] = load * growth, float(sgen)
                if cost == np.inf or not holds_limits(net):
                    cost = np.inf
                    break
                cost += hours * price * net.res_ext_grid.p_mw.sum()
            best = min(best, cost)
        return best

    best = np.inf
    purchases = [(None, last + 1), *product(PRICES, range(1, last + 1))]
    for plan in product(purchases, repeat=len(lines)):
        total = sum(
            (1 + INTEREST) ** -t
            / INTEREST
            * annuity(PRICES[x] * net.line.length_km[line], LIFETIME, INTEREST)
            for line, (x, t) in zip(lines, plan, strict=True)
            if x
        )
        for t, growth in enumerate(study.growth, 1):
            if total < best:
                weight = (1 + INTEREST) ** -t * (1 + (t == last) / INTEREST)
                total += weight * running(tuple(x if at <= t else None for x, at in plan), growth)
        best = min(best, total)
    return best
