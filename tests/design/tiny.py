"""Tiny design studies, and their optima by enumeration, with no code of the study itself."""

import copy
import itertools
import math

import networkx as nx
import pandapower as pp

import pp_planning as ppl

HOURS, PRICE = 3000, 100.0
TRAFO = {"vk_percent": 4.0, "vkr_percent": 1.0, "pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 0}


def study(mv_routes, lv_routes, loads_kw, sites, generators=(), generator_cost=800.0):
    """Site n has MV bus n and LV bus 10 + n. Without interest, prices of one year are yearly."""
    net = pp.create_empty_network()
    ppl.set_settings(net, interest_rate=0.0, max_vm_pu=1.0)
    ppl.create_load_level(net, "peak", HOURS, price_per_mwh=PRICE)
    for name, r, max_i_ka, cost in ("mv", 0.8, 0.1, 1500), ("lv", 0.3, 0.2, 900):
        data = {"r_ohm_per_km": r, "x_ohm_per_km": 0.1, "c_nf_per_km": 0.0, "max_i_ka": max_i_ka}
        pp.create_std_type(net, data, name)
        ppl.create_line_option(net, name, name, cost, lifetime_years=1)
    for kva, cost in (50, 580), (120, 1156):
        data = TRAFO | {"sn_mva": kva / 1e3, "vn_hv_kv": 10.0, "vn_lv_kv": 0.4}
        pp.create_std_type(net, data, f"{kva} kVA", "trafo")
        ppl.create_trafo_option(net, "trafo", f"{kva} kVA", cost, lifetime_years=1)
    ppl.create_sgen_option(net, "sgen", 0.15, generator_cost, lifetime_years=1, cost_per_mwh=60)
    for n in sorted({0, *(n for route in mv_routes for n in route[:2])}):
        pp.create_bus(net, 10.0, index=n)
    for n in sorted({*sites, *loads_kw, *(n for route in lv_routes for n in route[:2])}):
        pp.create_bus(net, 0.4, index=10 + n)
    pp.create_ext_grid(net, 0)
    for offset, name, routes in (0, "mv", mv_routes), (10, "lv", lv_routes):
        for a, b, km in routes:
            ppl.create_candidate_line(net, offset + a, offset + b, km, name)
    for n in sites:
        ppl.create_candidate_trafo(net, n, 10 + n, "trafo")
    for n, kw in loads_kw.items():
        pp.create_load(net, 10 + n, kw / 1e3)
    for n in generators:
        ppl.create_candidate_sgen(net, n, "sgen")
    return net


def shared_route():
    """The only site is past the first load, so MV goes out and LV comes back on one route."""
    routes = [(0, 1, 0.3), (1, 2, 0.2), (2, 3, 0.25), (1, 3, 0.5)]
    return study(routes, routes[1:], {1: 20, 2: 30, 3: 25}, sites=[2, 3])


def tempting_island():
    """A cheap generator on an MV ring could serve everything, and save 3 km of line to the grid."""
    ring = [(1, 2, 0.1), (2, 3, 0.1), (3, 1, 0.12)]
    return study([(0, 1, 3.0), *ring], ring[:2], {1: 30, 2: 15, 3: 40}, [1, 3], generators=[2])


def two_villages():
    mv = [(0, 1, 0.4), (0, 3, 0.9), (1, 3, 0.6)]
    lv = [(1, 2, 0.2), (2, 3, 0.45), (3, 4, 0.1), (2, 4, 0.5)]
    return study(mv, lv, {1: 12, 2: 30, 3: 22, 4: 24}, sites=[1, 3])


def misleading_start():
    """Each village's shortest MV route is its own, but a fork at bus 3 is shorter in all."""
    mv = [(0, 1, 0.85), (0, 2, 0.85), (0, 3, 0.5), (3, 1, 0.5), (3, 2, 0.5)]
    return study(mv, [], {1: 30, 2: 30}, sites=[1, 2])


def designs(net):
    """Every tree from bus 0 that reaches all loads and has no dead end, with every choice of size.

    Each is its lines, its transformers' types, its generators, and the tree with those as edges.
    """
    edges = [("line", n, row.from_bus, row.to_bus) for n, row in net.line.iterrows()]
    edges += [("trafo", n, row.hv_bus, row.lv_bus) for n, row in net.trafo.iterrows()]
    for chosen, generators in itertools.product(subsets(edges), subsets(net.sgen.index)):
        graph = nx.Graph([(a, b, {"element": (kind, n)}) for kind, n, a, b in chosen])
        needed = {0, *net.load.bus, *net.sgen.bus[list(generators)]}
        if not needed.issubset(graph) or not nx.is_tree(graph):
            continue
        tree = nx.bfs_tree(graph, 0)
        trafos = [(n, a, b) for kind, n, a, b in chosen if kind == "trafo"]
        if any(graph.degree[bus] == 1 for bus in graph.nodes - needed):
            continue
        if not all(tree.has_edge(a, b) for _, a, b in trafos):
            continue
        nx.set_edge_attributes(tree, {x: graph.edges[x] for x in tree.edges})
        lines = [n for kind, n, *_ in chosen if kind == "line"]
        for types in itertools.product(["50 kVA", "120 kVA"], repeat=len(trafos)):
            yield lines, {n: x for (n, *_), x in zip(trafos, types, strict=True)}, generators, tree


def subsets(items):
    return [x for count in range(len(items) + 1) for x in itertools.combinations(items, count)]


def _output_mw(net, generators):
    """Cheaper than the grid by far more than losses could make up, so it covers all the load."""
    return min(0.15, net.load.p_mw.sum()) if generators else 0.0


def _cost_without_losses(net, lines, trafos, generators):
    per_km = {"mv": 1500, "lv": 900}
    cost = sum(per_km[net.line.ppl_catalogue[n]] * net.line.length_km[n] for n in lines)
    cost += sum({"50 kVA": 580, "120 kVA": 1156}[name] for name in trafos.values())
    cost += len(generators) * net.ppl_sgen_option.cost[0]
    output_mw = _output_mw(net, generators)
    return cost + HOURS * (PRICE * (net.load.p_mw.sum() - output_mw) + 60 * output_mw)


def thesis_optimum(net):
    """Lossless flows within the ratings, and losses priced as k · length · flow²."""
    best = math.inf
    for lines, trafos, generators, tree in designs(net):
        drawn = dict(zip(net.load.bus, net.load.p_mw, strict=True))
        drawn |= {net.sgen.bus[n]: -_output_mw(net, generators) for n in generators}
        cost = _cost_without_losses(net, lines, trafos, generators)
        for _, bus, (kind, n) in tree.edges(data="element"):
            mw = sum(drawn.get(x, 0) for x in {bus, *nx.descendants(tree, bus)})
            kv = net.bus.vn_kv[bus]
            if kind == "line":
                data = net.std_types["line"][net.line.ppl_catalogue[n]]
                ohm, mva = (
                    data["r_ohm_per_km"] * net.line.length_km[n],
                    3**0.5 * kv * data["max_i_ka"],
                )
            else:
                mva = net.std_types["trafo"][trafos[n]]["sn_mva"]
                ohm = 0.01 * kv**2 / mva
            cost += HOURS * PRICE * ohm * mw**2 / kv**2 if abs(mw) <= mva else math.inf
        best = min(best, cost)
    return best


def ac_optimum(net, min_vm_pu=0.9):
    """By pandapower, cheapest equipment first, until that alone costs more than the best."""
    best = math.inf
    priced = [(_cost_without_losses(net, *x[:3]), *x[:3]) for x in designs(net)]
    for cost, lines, trafos, generators in sorted(priced, key=lambda x: x[0]):
        if cost >= best:
            break
        built = copy.deepcopy(net)
        built.line.loc[lines, "in_service"] = True
        for n, name in trafos.items():
            pp.change_std_type(built, n, name, "trafo")
            built.trafo.loc[n, "in_service"] = True
        for n in generators:
            built.sgen.loc[n, ["in_service", "p_mw"]] = True, _output_mw(net, generators)
        pp.runpp(built, numba=False)
        loading = max(built.res_line.loading_percent.max(), built.res_trafo.loading_percent.max())
        if built.res_bus.vm_pu.min() >= min_vm_pu and loading <= 100:
            losses_mw = built.res_line.pl_mw.sum() + built.res_trafo.pl_mw.sum()
            best = min(best, cost + HOURS * PRICE * losses_mw)
    return best
