"""Two feeders with a tie, and all their plans by enumeration with a power flow by hand."""

from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pandapower as pp

from ..expansion.enumeration import annuity
from ..expansion.feeders import INTEREST, LIFETIME, PRICES, TYPES, Study, feeder

LINES, OPEN_POINTS, TIE = (0, 1, 2), (2, 4, 5), 5
OPTIONS = None, *PRICES


@cache
def plain_net(seed):
    """Lines 0 to 2 and 3 to 4 are the feeders. Line 5 joins their ends, and is open."""
    rng = np.random.default_rng(seed)
    net = feeder([0, 1, 2, 0, 4], rng.uniform(2.5, 5.5, 5), rng.uniform(0.6, 1.1, 5))
    pp.create_line(net, 3, 5, rng.uniform(1, 2), "thin")
    pp.create_switches(net, [2, 4, 3], OPEN_POINTS, "l", closed=[True, True, False])
    return net


def study(seed, growth):
    return Study(plain_net(seed), list(LINES), growth=list(growth)).planning_net()


@cache
def holds(seed, types, opened, growth):
    """By sweeps in kV, kA and MVA, which take a thousandth of the time of `runpp`."""
    net, ends = plain_net(seed), _feeding(seed, opened)
    lines, km = [x for x, _, _ in ends], net.line.length_km.to_numpy()
    data = [TYPES[(*types, None, None, None)[x] or "thin"] for x in lines]
    z = km[lines] * [x["r_ohm_per_km"] + 1j * x["x_ohm_per_km"] for x in data]
    half_y = km[lines] * [1j * np.pi * 50e-9 * x["c_nf_per_km"] for x in data]
    mva, kv = np.append(0, net.load.p_mw.to_numpy()) * (1 + 0.3j) * growth, np.full(6, 20.0 + 0j)
    for _ in range(15):
        taken, through = (mva / kv).conj(), np.zeros(5, complex)
        for n, (_, above, below) in reversed(list(enumerate(ends))):
            through[n] = taken[below] + half_y[n] * kv[below]
            taken[above] += through[n] + half_y[n] * kv[above]
        for n, (_, above, below) in enumerate(ends):
            kv[below] = kv[above] - z[n] * through[n]
    return abs(kv).min() > 19 and (abs(through) / 3**0.5 < [x["max_i_ka"] for x in data]).all()


@cache
def _feeding(seed, opened):
    """Each closed line, with the bus above and below it, from the source outward."""
    line = plain_net(seed).line.drop(opened).reset_index()
    graph = nx.from_pandas_edgelist(line, "from_bus", "to_bus", "index")
    return [(graph.edges[x]["index"], *x) for x in nx.bfs_edges(graph, 0)]


def purchases(stages):
    """Each gives, by line, its type and stage."""
    each = [(None, stages), *product(PRICES, range(stages))]
    return product(each, repeat=len(LINES))


def types_at(plan, t):
    return tuple(name if at <= t else None for name, at in plan)


def price(seed, plan, project_cost=0.0):
    """Money is valued a year before the first stage, and a purchase is renewed for ever."""
    km, total = plain_net(seed).line.length_km, 0.0
    for t in {at for name, at in plan if name}:
        own = [line for line, (name, at) in enumerate(plan) if name and at == t]
        yearly = sum(annuity(PRICES[plan[x][0]] * km[x], LIFETIME, INTEREST) for x in own)
        projects = nx.number_connected_components(nx.path_graph(LINES).subgraph(own))
        total += (yearly / INTEREST + project_cost * projects) * (1 + INTEREST) ** -(t + 1)
    return total


def least_switching(seed, plan, growth, switching_cost=0.0):
    """Infinite if no open points hold the limits."""
    valid = [
        [x for x in OPEN_POINTS if holds(seed, types_at(plan, t), x, scaling)]
        for t, scaling in enumerate(growth)
    ]
    costs = (
        sum((1 + INTEREST) ** -(t + 1) for t, x in enumerate(way) if x != (TIE, *way)[t])
        for way in product(*valid)
    )
    return min((switching_cost * x for x in costs), default=np.inf)


def least_cost(seed, growth, project_cost=0.0, switching_cost=0.0, allowed=lambda plan: True):
    best = np.inf
    priced = ((price(seed, x, project_cost), x) for x in purchases(len(growth)) if allowed(x))
    for cost, plan in sorted(priced, key=lambda x: x[0]):
        if cost < best:
            best = min(best, cost + least_switching(seed, plan, growth, switching_cost))
    return best
