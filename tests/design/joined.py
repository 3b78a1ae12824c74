"""A tiny estate beside an existing net, and its optimum by enumeration under plain pandapower."""

import copy
import functools
import itertools
import math

import networkx as nx
import pandapower as pp
from pandapower.topology import create_nxgraph

from . import tiny

PRICES = {"mv": 1500, "lv": 900, "50 kVA": 580, "120 kVA": 1156}
CABLE = {"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.12, "c_nf_per_km": 300.0, "max_i_ka": 0.1}
IRON = tiny.TRAFO | {"pfe_kw": 0.5, "i0_percent": 0.3}
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


def estate():
    return copy.deepcopy(_estate())


@functools.cache
def _estate():
    """Loads at 14 and 15 can hang on the LV of bus 11, or on MV from bus 2 (near) or 3 (far).

    Twin transformers feed bus 20, which a switch joins to bus 0. From there cables run 0-1-2 and
    0-3, with an open tie 2-3. Bus 3 has PV, and bus 1 a transformer to 11.
    """
    net = tiny.study([(2, 4, 0.2), (3, 4, 1.4)], [(1, 4, 0.1), (4, 5, 0.1)], {4: 20, 5: 15}, [4])
    net.ppl_settings.pop("max_vm_pu")
    for index, vn_kv in (1, 10.0), (20, 10.0), (30, 110.0):
        pp.create_bus(net, vn_kv, index=index)
    net.ext_grid["bus"] = 30
    pp.create_switch(net, 20, 0, "b")
    for index, hv, lv, sn_mva, tap in (7, 30, 20, 2, -1), (8, 30, 20, 2, -1), (9, 1, 11, 0.25, 1):
        kv = net.bus.vn_kv[hv], net.bus.vn_kv[lv]
        pp.create_transformer_from_parameters(
            net, hv, lv, sn_mva, *kv, index=index, tap_pos=tap, **IRON, **TAP
        )
    for index, a, b, km in (10, 0, 1, 1.0), (11, 2, 1, 2.0), (12, 0, 3, 3.0), (13, 2, 3, 4.0):
        pp.create_line_from_parameters(net, a, b, km, index=index, **CABLE)
    pp.create_switch(net, 2, 13, "l", closed=False)
    pp.create_loads(net, [11, 2, 3], [0.1, 0.6, 0.2], [0.03, 0.2, 0.05], index=[7, 8, 9])
    pp.create_sgen(net, 3, 0.5)
    return net


def added_cost(net):
    """The least that any radial choice of candidates adds to the yearly cost; infinite if none."""
    today = _solved(net, {})
    new_mw = net.load.p_mw[today.res_load.p_mw.fillna(0) == 0].sum()
    energy, losses_mw = tiny.HOURS * tiny.PRICE, _losses_mw(today)
    best = math.inf
    for cost, types in sorted(_choices(net), key=lambda x: x[0]):
        if cost + energy * (new_mw - losses_mw) >= best:
            break
        if holds(built := _solved(net, types)):
            best = min(best, cost + energy * (new_mw + _losses_mw(built) - losses_mw))
    return best


def _losses_mw(net):
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


def holds(net):
    """Whether a solved net keeps its limits."""
    vm_pu, lowest = net.res_bus.vm_pu, net.bus.get("min_vm_pu", 0.9)
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return not ((vm_pu < 0.9) | (vm_pu < lowest) | (vm_pu > 1.1)).any() and loading <= 100


def _choices(net):
    old = create_nxgraph(net, multi=False)
    lines, trafos = (x[x.ppl_candidate.fillna(False)] for x in (net.line, net.trafo))
    edges = [("line", n, x.from_bus, x.to_bus) for n, x in lines.iterrows()]
    edges += [("trafo", n, x.hv_bus, x.lv_bus) for n, x in trafos.iterrows()]
    for chosen in tiny.subsets(edges):
        graph = nx.MultiGraph(old)
        graph.add_edges_from((a, b) for *_, a, b in chosen)
        hops = nx.shortest_path_length(graph, net.ext_grid.bus[0])
        ends = {bus for *_, a, b in chosen for bus in (a, b)}
        if not (nx.is_forest(graph) and hops.keys() >= {*net.load.bus, *ends}):
            continue
        if any(graph.degree[bus] == 1 for bus in ends.difference(net.load.bus)):
            continue
        if any(kind == "trafo" and hops[a] > hops[b] for kind, _, a, b in chosen):
            continue
        offers = [
            [lines.ppl_catalogue[n]] if kind == "line" else ["50 kVA", "120 kVA"]
            for kind, n, *_ in chosen
        ]
        for names in itertools.product(*offers):
            types = {edge[:2]: name for edge, name in zip(chosen, names, strict=True)}
            amounts = [lines.length_km[n] if kind == "line" else 1 for kind, n in types]
            yield sum(PRICES[x] * y for x, y in zip(names, amounts, strict=True)), types


def _solved(net, types):
    net = copy.deepcopy(net)
    for (element, index), name in types.items():
        pp.change_std_type(net, index, name, element)
        net[element].loc[index, "in_service"] = True
    pp.runpp(net, numba=False)
    return net
