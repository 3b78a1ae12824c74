"""Seeded feeders of any size, for the benchmarks."""

import numpy as np
import pandapower as pp
from scipy.spatial import KDTree

import pp_planning as ppl

CABLES = {"NA2XS2Y 1x185 RM/25 12/20 kV": 80_000, "NA2XS2Y 1x240 RM/25 12/20 kV": 90_000}


def random_feeder(buses, ties, seed, load_mw=0.15, per_feeder=30):
    """Buses scattered round a substation, in feeders by sector, with ties between near ones."""
    rng = np.random.default_rng(seed)
    places = np.vstack([[0, 0], rng.uniform(-1, 1, (buses - 1, 2)) * 0.35 * buses**0.5])
    places = places[np.argsort(np.hypot(*places.T))]
    by_angle = 1 + np.argsort(np.arctan2(*places[1:].T))
    routes = []
    for sector in map(np.sort, np.array_split(by_angle, max(buses // per_feeder, 3))):
        routes.append((0, int(sector[0])))
        for count, bus in enumerate(sector[1:].tolist(), 1):
            nearest = np.hypot(*(places[sector[:count]] - places[bus]).T).argmin()
            routes.append((int(sector[nearest]), bus))
    near = {
        tuple(sorted((bus, int(other))))
        for bus, row in enumerate(KDTree(places).query(places, 5)[1])
        for other in row[1:]
    }
    spare = sorted(near - set(routes))
    routes += [spare[i] for i in rng.permutation(len(spare))[:ties]]

    net = pp.create_empty_network()
    pp.create_buses(
        net, buses, 20.0, geodata=[tuple(x) for x in places], min_vm_pu=0.9, max_vm_pu=1.1
    )
    pp.create_ext_grid(net, 0, 1.03)
    start, end = np.array(routes).T
    length_km = 0.05 + 1.2 * np.hypot(*(places[start] - places[end]).T)
    lines = pp.create_lines(net, start, end, length_km, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switches(net, start, lines, "l", closed=list(lines < buses - 1))
    p_mw = load_mw * rng.lognormal(-0.25, 0.7, buses - 1)
    pp.create_loads(net, range(1, buses), p_mw, p_mw * rng.uniform(0.2, 0.5, buses - 1))
    return net


def growing_feeder(buses, seed):
    """An expansion study: three stages, two levels, one tie in ten buses, every line upgradable."""
    net = random_feeder(buses, buses // 10, seed, load_mw=0.22)
    ppl.create_stages(net, [1, 4, 7], [1.0, 1.2, 1.45])
    ppl.create_load_levels(net, ["base", "peak"], [7760, 1000], [0.5, 1.0], price_per_mwh=[60, 90])
    ppl.create_line_options(net, "cables", list(CABLES), list(CABLES.values()))
    ppl.create_line_option(net, "cables", list(CABLES)[-1], 95_000, parallel=True)
    ppl.allow_upgrade(net, "line", net.line.index, "cables")
    return net
