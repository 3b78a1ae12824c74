"""Small seeded rings, and their cheapest secure plan by enumeration, with a sweep of its own."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pandapower as pp

import pp_planning as ppl

KV, MIN_VM_PU = 20.0, 0.95
# Ohm per km, kA and price per km. The first is what lies there.
CABLES = [(0.45 + 0.15j, 0.15, 0.0), (0.25 + 0.13j, 0.25, 60e3), (0.12 + 0.11j, 0.42, 90e3)]
# The lines of each shape, of which the last so many are open.
SHAPES = [
    ([(0, 1), (1, 2), (2, 3), (0, 5), (5, 4), (3, 4)], 1),
    ([(0, 1), (1, 2), (0, 3), (3, 4), (0, 5), (2, 4), (3, 5)], 2),
    ([(0, 1), (1, 2), (0, 3), (3, 4), (0, 5), (5, 6), (2, 4), (4, 6)], 2),
]


def random_ring(seed):
    rng, (lines, ties) = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    net = pp.create_empty_network()
    buses = pp.create_buses(net, np.max(lines) + 1, KV, min_vm_pu=MIN_VM_PU, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    p_mw = rng.uniform(0.4, 2.6, len(buses) - 1)
    pp.create_loads(net, buses[1:], p_mw, p_mw / 4)
    for n, (z, i_ka, price) in enumerate(CABLES):
        data = {"r_ohm_per_km": z.real, "x_ohm_per_km": z.imag, "c_nf_per_km": 0, "max_i_ka": i_ka}
        pp.create_std_type(net, data, f"cable {n}")
        if price:
            ppl.create_line_option(net, "cables", f"cable {n}", price)
    for n, ends in enumerate(lines):
        pp.create_line(net, *ends, rng.uniform(0.5, 4.0), "cable 0")
        pp.create_switches(net, ends, [n, n], "l", closed=n < len(lines) - ties)
    ppl.allow_upgrade(net, "line", net.line.index, "cables")
    ppl.set_outage_rule(net, max_switchings=int(rng.choice([1, 3])))
    return net


def holds(net, tree, choices):
    """For each row of ``choices``, which has a cable for each line."""
    z, i_ka, _ = (np.array(x)[choices] for x in zip(*CABLES, strict=True))
    z, graph = z * net.line.length_km.to_numpy(), nx.Graph()
    graph.add_edges_from((net.line.from_bus[n], net.line.to_bus[n], {"line": n}) for n in tree)
    order = [(a, b, graph[a][b]["line"]) for a, b in nx.bfs_edges(graph, 0)]
    mva = np.r_[0, net.load.p_mw + 1j * net.load.q_mvar][:, None]
    kv = np.full((len(net.bus), len(choices)), KV, complex)
    for _ in range(30):
        current = (mva / kv).conj()
        for a, b, _ in reversed(order):
            current[a] += current[b]
        for a, b, line in order:
            kv[b] = kv[a] - z[:, line] * current[b]
    is_light = [abs(current[b]) / 3**0.5 <= i_ka[:, line] for _, b, line in order]
    return np.all(is_light, axis=0) & (abs(kv).min(axis=0) >= MIN_VM_PU * KV)


def least_spending(net):
    """Infinite if no plan is secure."""
    lines, most = list(net.line.index), net.ppl_outage_rule.max_switchings[0]
    choices = np.array(list(product(range(len(CABLES)), repeat=len(lines))))
    ends = net.line[["from_bus", "to_bus"]].to_numpy().tolist()
    sets = (frozenset(x) for x in combinations(lines, len(net.bus) - 1))
    graphs = {x: nx.Graph([ends[n] for n in x]) for x in sets}
    trees = [x for x, y in graphs.items() if len(y) == len(net.bus) and nx.is_tree(y)]
    valid, is_secure = {x: holds(net, x, choices) for x in trees}, np.zeros(len(choices), bool)
    for normal in trees:
        # Opening the faulty line is no operation.
        near = [x for x in trees if len(x ^ normal) - 1 <= most]
        restored = [np.any([valid[x] for x in near if fault not in x], axis=0) for fault in normal]
        is_secure |= np.all([valid[normal], *restored], axis=0)
    cost = np.array([x[2] for x in CABLES])[choices] @ net.line.length_km.to_numpy()
    return cost[is_secure].min(initial=np.inf)


def spending(net, **keywords):
    try:
        return ppl.plan_expansion(net, **keywords).investments.cost.sum()
    except ppl.InfeasibleError:
        return np.inf
