"""A net of candidates for `plan_design`, on its own or joined to an existing net."""

import copy
import json
import math
from collections.abc import Iterator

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
from ...inputs.net_checks import net_faults, with_plain_types
from ...inputs.optional_columns import adding_rows
from ...inputs.rules import FLAG, POSITIVE, number, value_faults
from ...inputs.settings import set_settings
from ...validation.topology import read_topology
from .layout import Layout, layout_of_points, layout_of_streets
from .prices import DEFAULT_PRICES, add_prices

# A usual set point, which leaves the feeders more room for voltage drop.
GRID_VM_PU = 1.03

_ARGUMENTS = {
    **dict.fromkeys(("hv_kv", "mv_kv", "lv_kv"), POSITIVE),
    "power_factor": number("a number above 0 and at most 1", lambda x: 0 < x <= 1),
    "default_prices": FLAG,
}


def from_points(
    points: pd.DataFrame,
    *,
    geodata_unit: str | None = None,
    hv_kv: float = 110.0,
    mv_kv: float = 20.0,
    lv_kv: float = 0.4,
    power_factor: float = 0.95,
    default_prices: bool = True,
    existing: pp.pandapowerNet | None = None,
) -> pp.pandapowerNet:
    """A net for `plan_design` from a table of sites, with routes by Delaunay triangulation.

    ``points`` has ``x`` and ``y``, or ``lon`` and ``lat``; the peak demand ``p_mw``; and
    ``substation``, True where the grid feeds in. It may have ``name``, ``q_mvar`` (else
    ``power_factor`` holds), and ``trafo`` and ``sgen``, True where one may be built. Without a
    ``trafo`` column a transformer may stand anywhere. Headers, units and truth values are read as
    people type them: "Longitude", "P (kW)", "yes".

    With ``hv_kv`` equal to ``mv_kv`` the grid feeds in at MV, and no substation is bought. With
    ``existing``, the candidates are added to a copy of that net. They may join it at each row
    that has an ``existing_bus``, the index of a bus at ``mv_kv`` or ``lv_kv``.

    ``geodata_unit`` is ``"m"`` or ``"degrees"``, and is recognised if left out. With
    ``default_prices=False``, add your own load levels and fill the catalogues ``"mv"``, ``"lv"``,
    ``"trafo"``, ``"substation"`` and ``"sgen"``.
    """
    layout = layout_of_points(points, geodata_unit)
    return candidate_net(layout, hv_kv, mv_kv, lv_kv, power_factor, default_prices, existing)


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
    existing: pp.pandapowerNet | None = None,
) -> pp.pandapowerNet:
    """A net for `plan_design` whose routes are the edges of a networkx graph, such as OSMnx's.

    Nodes carry the columns of `from_points` as attributes; ``pos`` may stand for ``x`` and ``y``.
    An edge may have a ``length`` in metres and a ``geometry``. Each row of ``points`` is a further
    site, such as a house, with a route to the nearest node.
    """
    layout = layout_of_streets(graph, points, geodata_unit)
    return candidate_net(layout, hv_kv, mv_kv, lv_kv, power_factor, default_prices, existing)


def candidate_net(
    layout: Layout,
    hv_kv: float,
    mv_kv: float,
    lv_kv: float,
    power_factor: float,
    default_prices: bool,
    existing: pp.pandapowerNet | None = None,
) -> pp.pandapowerNet:
    """An MV and an LV bus at each site, and a candidate line of each level on each route."""
    given = (hv_kv, mv_kv, lv_kv, power_factor, default_prices)
    arguments = dict(zip(_ARGUMENTS, given, strict=True))
    raise_faults(value_faults("arguments", None, _ARGUMENTS, arguments))
    if not hv_kv >= mv_kv > lv_kv:
        raise_faults([Fault("settings", None, "mv_kv", "must be above lv_kv, and at most hv_kv")])
    sites, names = layout.sites, layout.sites.name.to_numpy()
    net, supplied = _base_net(existing)
    raise_faults(_joint_faults(None if existing is None else net, sites, mv_kv, lv_kv))
    set_settings(net, study="design")
    feeds = sites.substation.to_numpy()
    has_substation = hv_kv > mv_kv and feeds.any()
    if default_prices:
        prices = {x: y for x, y in DEFAULT_PRICES.items() if x != "substation" or has_substation}
        add_prices(net, prices, hv_kv, mv_kv, lv_kv)
    mv, lv = _buses(net, sites, "MV", mv_kv), _buses(net, sites, "LV", lv_kv)
    hv = _buses(net, sites[feeds], "HV", hv_kv) if has_substation else mv[feeds]
    with adding_rows(net, "ext_grid"):
        for bus in hv:
            pp.create_ext_grid(net, bus, vm_pu=GRID_VM_PU)
    for catalogue, buses in ("mv", mv), ("lv", lv):
        _add_routes(net, layout, buses, catalogue, supplied)
    if has_substation:
        create_candidate_trafos(net, hv, mv[feeds], "substation", name=names[feeds])
    at = sites.trafo.to_numpy() & ~np.isin(lv, list(supplied))
    create_candidate_trafos(net, mv[at], lv[at], "trafo", name=names[at])
    at = sites.sgen.to_numpy()
    create_candidate_sgens(net, mv[at], "sgen", name=names[at])
    q_mvar = sites.q_mvar.fillna(sites.p_mw * math.tan(math.acos(power_factor))).to_numpy()
    at = (sites.p_mw != 0).to_numpy() | (q_mvar != 0)
    with adding_rows(net, "load"):
        pp.create_loads(net, lv[at], sites.p_mw.to_numpy()[at], q_mvar[at], name=names[at])
    return net


def _base_net(existing: pp.pandapowerNet | None) -> tuple[pp.pandapowerNet, set[int]]:
    """The net to add to, and its buses that have supply."""
    if existing is None:
        return pp.create_empty_network(), set()
    net = with_plain_types(existing)
    raise_faults(net_faults(net, needs_source=False))
    return copy.deepcopy(net), read_topology(net).supplied_buses


def _joint_faults(
    net: pp.pandapowerNet | None, sites: pd.DataFrame, mv_kv: float, lv_kv: float
) -> Iterator[Fault]:
    joints = sites[sites.existing_bus.notna()]
    if net is not None and joints.empty:
        yield Fault("site", None, "existing_bus", "no site names a bus of the existing net")
    columns = joints.name, joints.existing_bus.astype(int), joints.existing_bus.duplicated()
    for name, bus, is_repeated, feeds in zip(*columns, joints.substation, strict=True):
        if net is None:
            message = "needs the net that the bus is in, as the argument existing"
        elif bus not in net.bus.index or not net.bus.in_service[bus]:
            message = f"the existing net has no bus {bus} in service"
        elif (vn_kv := net.bus.vn_kv[bus]) not in (mv_kv, lv_kv):
            message = f"bus {bus} has {vn_kv:g} kV, but mv_kv is {mv_kv:g} and lv_kv {lv_kv:g}"
        elif is_repeated:
            message = f"another site names bus {bus} too"
        elif feeds:
            message = "a site that joins the existing net cannot be a substation as well"
        else:
            continue
        yield Fault("site", name, "existing_bus", message)


def _buses(net: pp.pandapowerNet, sites: pd.DataFrame, level: str, vn_kv: float) -> np.ndarray:
    """For each site, its existing bus if that is of this level, and else a new one."""
    buses = sites.existing_bus.fillna(-1).to_numpy(int)
    is_new = (sites.existing_bus.map(net.bus.vn_kv) != vn_kv).to_numpy()
    if len(new := sites[is_new]):
        with adding_rows(net, "bus"):
            buses[is_new] = pp.create_buses(net, len(new), vn_kv, name=list(new.name + f" {level}"))
        net.bus.loc[buses[is_new], "geo"] = [_geo("Point", xy) for xy in new[["x", "y"]].to_numpy()]
    return buses


def _add_routes(
    net: pp.pandapowerNet, layout: Layout, buses: np.ndarray, catalogue: str, supplied: set[int]
) -> None:
    names = list(layout.sites.name)
    routes = [x for x in layout.routes if not supplied.issuperset(buses[[x.start, x.end]])]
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
