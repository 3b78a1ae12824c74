"""A net of candidates for `plan_design`, and a catalogue to start from."""

import json
import math
from collections.abc import Mapping

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

from ...core.errors import Fault, raise_faults
from ...inputs.candidates import (
    create_candidate_lines,
    create_candidate_sgens,
    create_candidate_trafos,
)
from ...inputs.catalogues import create_line_options, create_sgen_options, create_trafo_options
from ...inputs.demand import create_load_level
from ...inputs.rules import FLAG, POSITIVE, number, value_faults
from ...inputs.settings import set_settings
from .layout import Layout, layout_of_points, layout_of_streets

# A usual set point, which leaves the feeders more room for voltage drop.
GRID_VM_PU = 1.03

_ARGUMENTS = {
    **dict.fromkeys(("hv_kv", "mv_kv", "lv_kv"), POSITIVE),
    "power_factor": number("a number above 0 and at most 1", lambda x: 0 < x <= 1),
    "default_prices": FLAG,
}
_LV_CABLES = {"NAYY 4x50 SE": 12_000, "NAYY 4x150 SE": 18_000}
_MV_CABLES = {"NA2XS2Y 1x95 RM/25 12/20 kV": 35_000, "NA2XS2Y 1x240 RM/25 12/20 kV": 50_000}
_TRAFOS = {0.05: 10_000, 0.1: 13_000, 0.25: 19_000, 0.4: 24_000, 0.63: 31_000}
_SUBSTATIONS = {mva: 60_000 + 25_000 * mva for mva in (1, 2.5, 6.3, 16, 40)}


def from_points(
    points: pd.DataFrame,
    *,
    geodata_unit: str | None = None,
    hv_kv: float = 110.0,
    mv_kv: float = 20.0,
    lv_kv: float = 0.4,
    power_factor: float = 0.95,
    default_prices: bool = True,
) -> pp.pandapowerNet:
    """A net for `plan_design` from a table of sites, with routes by Delaunay triangulation.

    ``points`` has ``x`` and ``y``, or ``lon`` and ``lat``; the peak demand ``p_mw``; and
    ``substation``, True where the grid feeds in. It may have ``name``, ``q_mvar`` (else
    ``power_factor`` holds), and ``trafo`` and ``sgen``, True where one may be built. Without a
    ``trafo`` column a transformer may stand anywhere. Headers, units and truth values are read as
    people type them: "Longitude", "P (kW)", "yes".

    ``geodata_unit`` is ``"m"`` or ``"degrees"``, and is recognised if left out. With
    ``default_prices=False``, add your own load levels and fill the catalogues ``"mv"``, ``"lv"``,
    ``"trafo"``, ``"substation"`` and ``"sgen"``.
    """
    layout = layout_of_points(points, geodata_unit)
    return candidate_net(layout, hv_kv, mv_kv, lv_kv, power_factor, default_prices)


def from_street_graph(
    graph: nx.Graph,
    points: pd.DataFrame | None = None,
    *,
    geodata_unit: str | None = None,
    hv_kv: float = 110.0,
    mv_kv: float = 20.0,
    lv_kv: float = 0.4,
    power_factor: float = 0.95,
    default_prices: bool = True,
) -> pp.pandapowerNet:
    """A net for `plan_design` whose routes are the edges of a networkx graph, such as OSMnx's.

    Nodes carry the columns of `from_points` as attributes; ``pos`` may stand for ``x`` and ``y``.
    An edge may have a ``length`` in metres and a ``geometry``. Each row of ``points`` is a further
    site, such as a house, with a route to the nearest node.
    """
    layout = layout_of_streets(graph, points, geodata_unit)
    return candidate_net(layout, hv_kv, mv_kv, lv_kv, power_factor, default_prices)


def candidate_net(
    layout: Layout,
    hv_kv: float,
    mv_kv: float,
    lv_kv: float,
    power_factor: float,
    default_prices: bool,
) -> pp.pandapowerNet:
    """An MV and an LV bus at each site, and a candidate line of each level on each route."""
    given = (hv_kv, mv_kv, lv_kv, power_factor, default_prices)
    arguments = dict(zip(_ARGUMENTS, given, strict=True))
    raise_faults(value_faults("arguments", None, _ARGUMENTS, arguments))
    if not hv_kv > mv_kv > lv_kv:
        raise_faults([Fault("settings", None, "mv_kv", "must lie between lv_kv and hv_kv")])
    net = pp.create_empty_network()
    set_settings(net, study="design")
    if default_prices:
        _add_default_prices(net, hv_kv, mv_kv, lv_kv)
    sites = layout.sites
    mv, lv = _buses(net, sites, "MV", mv_kv), _buses(net, sites, "LV", lv_kv)
    hv = _buses(net, sites[sites.substation], "HV", hv_kv)
    for bus in hv:
        pp.create_ext_grid(net, bus, vm_pu=GRID_VM_PU)
    for catalogue, buses in ("mv", mv), ("lv", lv):
        _add_routes(net, layout, buses, catalogue)
    names = sites.name.to_numpy()
    at = sites.substation.to_numpy()
    create_candidate_trafos(net, hv, mv[at], "substation", name=names[at])
    at = sites.trafo.to_numpy()
    create_candidate_trafos(net, mv[at], lv[at], "trafo", name=names[at])
    at = sites.sgen.to_numpy()
    create_candidate_sgens(net, mv[at], "sgen", name=names[at])
    q_mvar = sites.q_mvar.fillna(sites.p_mw * math.tan(math.acos(power_factor))).to_numpy()
    at = (sites.p_mw != 0).to_numpy() | (q_mvar != 0)
    pp.create_loads(net, lv[at], sites.p_mw.to_numpy()[at], q_mvar[at], name=names[at])
    return net


def offer_trafos(
    net: pp.pandapowerNet, catalogue: str, costs: Mapping[float, float], hv_kv: float, lv_kv: float
) -> None:
    """Offer typical transformers, by their rating in MVA, as new standard types."""
    vk_percent, vkr_percent, idle_percent = (4.0, 1.4, 0.2) if lv_kv <= 1 else (7.0, 0.6, 0.1)
    types = {
        f"{sn_mva * 1e3:g} kVA {hv_kv:g}/{lv_kv:g} kV": {
            "sn_mva": sn_mva,
            "vn_hv_kv": hv_kv,
            "vn_lv_kv": lv_kv,
            "vk_percent": vk_percent,
            "vkr_percent": vkr_percent,
            "pfe_kw": 10 * sn_mva * idle_percent,
            "i0_percent": 1.5 * idle_percent,
            "shift_degree": 0.0,
        }
        for sn_mva in costs
    }
    pp.create_std_types(net, types, "trafo")
    create_trafo_options(net, catalogue, list(types), costs.values())


def _add_default_prices(net: pp.pandapowerNet, hv_kv: float, mv_kv: float, lv_kv: float) -> None:
    create_load_level(net, "peak", hours=2500, price_per_mwh=100)
    create_line_options(net, "lv", list(_LV_CABLES), _LV_CABLES.values())
    create_line_options(net, "mv", list(_MV_CABLES), _MV_CABLES.values())
    offer_trafos(net, "trafo", _TRAFOS, mv_kv, lv_kv)
    offer_trafos(net, "substation", _SUBSTATIONS, hv_kv, mv_kv)
    create_sgen_options(net, "sgen", [0.1, 0.5], [90_000, 400_000], cost_per_mwh=75)


def _buses(net: pp.pandapowerNet, sites: pd.DataFrame, level: str, vn_kv: float) -> np.ndarray:
    buses = pp.create_buses(net, len(sites), vn_kv, name=list(sites.name + f" {level}"))
    net.bus.loc[buses, "geo"] = [_geo("Point", xy) for xy in sites[["x", "y"]].to_numpy()]
    return np.array(buses)


def _add_routes(net: pp.pandapowerNet, layout: Layout, buses: np.ndarray, catalogue: str) -> None:
    routes, names = layout.routes, list(layout.sites.name)
    lines = create_candidate_lines(
        net,
        [buses[route.start] for route in routes],
        [buses[route.end] for route in routes],
        [route.length_m / 1e3 for route in routes],
        catalogue,
        name=[f"{names[route.start]} - {names[route.end]} {catalogue.upper()}" for route in routes],
    )
    net.line.loc[lines, "geo"] = [_geo("LineString", route.course) for route in routes]


def _geo(kind: str, points: np.ndarray) -> str:
    return json.dumps({"coordinates": points.tolist(), "type": kind})
