"""Small rings, and their outages by brute force under plain pandapower."""

import copy
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses


def add_line(net, a, b, km=2.0, max_i_ka=0.2, ends=(True, True), kind="LBS", **more):
    """``ends`` are its switches: closed, open, or None for none."""
    line = pp.create_line_from_parameters(net, a, b, km, 0.3, 0.15, 250, max_i_ka, **more)
    for bus, closed, type_ in zip((a, b), ends, (kind, "LBS"), strict=True):
        if closed is not None:
            pp.create_switch(net, bus, line, "l", closed, type_)
    return line


def feeders(loads_mw, ties, **line):
    """Feeders from bus 0, each behind a breaker. Buses and lines count up along them."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20, geodata=(0, 0)))
    for number, feeder in enumerate(loads_mw):
        last = 0
        for step, p_mw in enumerate(feeder, 1):
            bus = pp.create_bus(net, 20, geodata=(2000 * step, 1000 * number))
            pp.create_load(net, bus, p_mw, p_mw / 4)
            add_line(net, last, bus, kind="LBS" if last else "CB", **line)
            last = bus
    for a, b in ties:
        add_line(net, a, b, ends=(True, False), **line)
    return net


def substation(seed):
    """Two transformers, a coupler and three feeders, with every kind of oddity by chance."""
    random = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=random.choice([1, 100]))
    grid, left, right = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, grid, 1.02)
    for bus in left, right:
        trafo = pp.create_transformer(net, grid, bus, "25 MVA 110/20 kV")
        net.trafo.loc[trafo, ["sn_mva", "tap_pos"]] = random.uniform(9, 18), random.integers(-1, 1)
        pp.create_switches(net, [grid, bus], [trafo] * 2, "t", type="CB")
    pp.create_switch(net, left, right, "b", closed=bool(seed % 2), type="CB")
    ends = []
    for last in left, left, right:
        for _ in range(3):
            bus = pp.create_bus(net, 20)
            p_mw = random.uniform(0.3, 2.2) * (random.random() > 0.15)
            pp.create_load(net, bus, p_mw, p_mw / 3, const_z_p_percent=50 * (seed % 5 == 4))
            pp.create_sgen(net, bus, random.uniform(0, 4.5) * (seed % 3 == 0))
            km, max_i_ka = random.uniform(1, 6), random.uniform(0.17, 0.3)
            switches = True, (None if random.random() < 0.2 else True)
            parallel = 1 + (random.random() < 0.15)
            add_line(net, last, bus, km, max_i_ka, switches, parallel=parallel)
            last = bus
        ends.append(last)
    for a, b in (ends[0], ends[1]), (ends[1] - 1, ends[2]), (ends[0] - 1, ends[2] - 1):
        add_line(net, a, b, random.uniform(1, 4), 0.25, (True, False))
    return net


def holds(net, low=0.9, high=1.1, loading=100):
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return False
    worst = np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent, 0])
    return net.res_bus.vm_pu.dropna().between(low, high).all() and worst <= loading


def is_radial(net):
    graph = nx.Graph(create_nxgraph(net))
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    for a, b in zip(couplers.bus, couplers.element, strict=True):
        graph = nx.contracted_nodes(graph, a, b, self_loops=False)
    return nx.is_forest(graph)


def fewest_operations(net, faulted, most=3, **limits):
    """Of the lines and couplers, for a line with a switch at each end. None if nothing holds."""
    net = copy.deepcopy(net)
    net.line.loc[faulted, "in_service"] = False
    by_line = net.switch[net.switch.et == "l"].groupby("element").groups
    gear = [list(x) for line, x in by_line.items() if line != faulted]
    gear += [[x] for x in net.switch.index[net.switch.et == "b"]]
    normal = net.switch.closed.copy()
    for count in range(most + 1):
        for chosen in combinations(gear, count):
            net.switch["closed"] = normal.copy()
            for switches in chosen:
                net.switch.loc[switches, "closed"] = not normal[switches].all()
            is_fed = not set(net.load.bus) & unsupplied_buses(net)
            if is_fed and is_radial(net) and holds(net, **limits):
                return count
    return None
