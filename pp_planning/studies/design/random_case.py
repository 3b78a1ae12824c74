"""Random studies after the recipe in B. Çakır Erdener's thesis (Gazi University, 2014)."""

import math

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import raise_faults
from ...inputs.rules import number, value_faults
from ...inputs.settings import SETTINGS
from .candidate_net import candidate_net
from .layout import Layout, Route, neighbours
from .prices import add_prices, random_case_prices

_ARGUMENTS = {
    "nodes": number("a whole number from 3 to 1000", lambda x: x == int(x) and 3 <= x <= 1000),
    "seed": SETTINGS["seed"],
}
_POWER_FACTOR = 0.95
# What the largest transformer and the cable are sure to serve within the limits.
_SAFE_KVA, _SAFE_KVA_KM = 100.0, 30.0


def design30() -> pandapowerNet:
    """A new MV and LV network for 30 sites: ``random_design(30, 0)``."""
    return random_design(30, 0)


def random_design(nodes: int, seed: int = 0) -> pandapowerNet:
    """A study for `plan_design` with ``nodes`` sites in a square of 1.2 km. It has a valid design.

    Three sites in four draw 5 to 15 kVA, at least one in four may take a transformer, and about
    one in sixteen a generator. There are two routes per site, and the substation is at the first.
    """
    raise_faults(value_faults("settings", None, _ARGUMENTS, {"nodes": nodes, "seed": seed}))
    nodes, random = int(nodes), np.random.default_rng(int(seed))
    xy = 10.0 * np.column_stack(np.divmod(random.choice(121**2, nodes, replace=False), 121))
    streets = _streets(xy, random)
    loaded, idle = np.split(1 + random.permutation(nodes - 1), [3 * nodes // 4])
    kva = np.zeros(nodes)
    kva[loaded] = random.uniform(5, 15, len(loaded))
    trafos = set(random.choice(nodes, math.ceil(nodes / 4), replace=False).tolist())
    while (stranded := _hard_to_serve(streets, kva, trafos)) is not None:
        trafos.add(stranded)
    site = np.arange(nodes)
    sites = pd.DataFrame(
        {
            "name": site.astype(str).astype(object),
            "x": xy[:, 0],
            "y": xy[:, 1],
            "p_mw": kva * _POWER_FACTOR / 1e3,
            "q_mvar": np.nan,
            "existing_bus": np.nan,
            "substation": site == 0,
            "trafo": np.isin(site, list(trafos)),
            "sgen": np.isin(site, idle[::4]),
        }
    )
    routes = [Route(a, b, metres, xy[[a, b]]) for a, b, metres in streets.edges(data="weight")]
    net = candidate_net(Layout(sites, routes), 110.0, 20.0, 0.4, _POWER_FACTOR, False)
    net.name = f"random design, {nodes} nodes, seed {seed}"
    add_prices(net, random_case_prices(kva.sum() / 1e3), 110.0, 20.0, 0.4)
    return net


def _streets(xy: np.ndarray, random: np.random.Generator) -> nx.Graph:
    """A random spanning tree and random further routes, all between neighbours so none cross."""
    pairs = neighbours(xy)
    shuffled = nx.Graph()
    shuffled.add_weighted_edges_from((*pair, random.random()) for pair in pairs)
    tree = nx.minimum_spanning_tree(shuffled)
    others = [pairs[n] for n in random.permutation(len(pairs)) if not tree.has_edge(*pairs[n])]
    streets = nx.Graph()
    for a, b in sorted([*tree.edges, *others[: len(xy) + 1]]):
        streets.add_edge(a, b, weight=math.dist(xy[a], xy[b]))
    return streets


def _hard_to_serve(streets: nx.Graph, kva: np.ndarray, trafos: set[int]) -> int | None:
    """The farthest site of a transformer that would be strained if each site used its nearest."""
    metres, paths = nx.multi_source_dijkstra(streets, sorted(trafos))
    served: dict[int, list[int]] = {}
    for site in np.flatnonzero(kva).tolist():
        served.setdefault(paths[site][0], []).append(site)
    for sites in served.values():
        kva_km = sum(kva[site] * metres[site] / 1e3 for site in sites)
        if kva[sites].sum() > _SAFE_KVA or kva_km > _SAFE_KVA_KM:
            return max(sites, key=metres.get)
    return None
