"""Random studies after the recipe in B. Çakır Erdener's thesis (Gazi University, 2014)."""

import math

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import raise_faults
from ...core.money import recovery_rate
from ...inputs.catalogues import create_line_option, create_sgen_options
from ...inputs.demand import create_load_level
from ...inputs.rules import number, value_faults
from ...inputs.settings import DEFAULTS, SETTINGS
from .candidate_net import candidate_net, offer_trafos
from .layout import Layout, Route, neighbours

_ARGUMENTS = {
    "nodes": number("a whole number from 3 to 1000", lambda x: x == int(x) and 3 <= x <= 1000),
    "seed": SETTINGS["seed"],
}
_POWER_FACTOR = 0.95
_YEARLY_TRAFO_COST = {0.01: 250, 0.02: 375, 0.04: 500, 0.05: 580, 0.08: 845, 0.12: 1156}
_SUBSTATION_MVA = (0.1, 0.16, 0.25, 0.4, 0.63, 1, 1.6, 2.5, 4, 6.3, 10, 16, 25)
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
            "substation": site == 0,
            "trafo": np.isin(site, list(trafos)),
            "sgen": np.isin(site, idle[::4]),
        }
    )
    routes = [Route(a, b, metres, xy[[a, b]]) for a, b, metres in streets.edges(data="weight")]
    net = candidate_net(Layout(sites, routes), 110.0, 20.0, 0.4, _POWER_FACTOR, False)
    net.name = f"random design, {nodes} nodes, seed {seed}"
    _add_prices(net, kva.sum() / 1e3)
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


def _add_prices(net: pandapowerNet, demand_mva: float) -> None:
    create_load_level(net, "peak", hours=2500, price_per_mwh=100)
    create_line_option(net, "lv", "NAYY 4x150 SE", cost_per_km=18_000)
    create_line_option(net, "mv", "94-AL1/15-ST1A 20.0", cost_per_km=28_000)
    rate = recovery_rate(DEFAULTS["interest_rate"], 40)
    trafos = {mva: round(yearly / rate) for mva, yearly in _YEARLY_TRAFO_COST.items()}
    offer_trafos(net, "trafo", trafos, 20.0, 0.4)
    sizes = [mva for mva in _SUBSTATION_MVA if mva > 0.6 * demand_mva][:4]
    offer_trafos(net, "substation", {mva: 30_000 + 40_000 * mva for mva in sizes}, 110.0, 20.0)
    create_sgen_options(net, "sgen", [0.02, 0.05], [16_000, 38_000], cost_per_mwh=75)
