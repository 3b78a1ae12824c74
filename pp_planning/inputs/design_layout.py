"""Sites and the routes between them, from a table of points or from a street graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree, QhullError

from ..errors import Fault, InputError, raise_faults
from .rules import FLAG, NOT_NEGATIVE, NUMBER, Rule, one_of, optional, value_faults
from .schema import frame_faults

EARTH_RADIUS_M = 6_371_008.8
# pandapower cannot solve a line of no length.
SHORTEST_ROUTE_M = 1.0

_ROLES = ["substation", "trafo", "sgen"]
_YES_OR_NO = optional(Rule("bool", FLAG.wants, lambda value: value in (0, 1)))
_RULES = {
    "x": NUMBER,
    "y": NUMBER,
    "p_mw": optional(NOT_NEGATIVE),
    "q_mvar": optional(NUMBER),
    **dict.fromkeys(_ROLES, _YES_OR_NO),
}


@dataclass(frozen=True)
class Route:
    """``start`` and ``end`` are row numbers of the sites; ``course`` holds the (x, y) between."""

    start: int
    end: int
    length_m: float
    course: np.ndarray


@dataclass(frozen=True)
class Layout:
    sites: pd.DataFrame
    """``name``, ``x``, ``y``, ``p_mw``, ``q_mvar`` and the flags of `_ROLES`."""
    routes: list[Route]


def layout_of_points(points: pd.DataFrame, geodata_unit: str | None) -> Layout:
    """Routes along the edges of the points' Delaunay triangulation."""
    _require(points, pd.DataFrame, "points", "a DataFrame")
    sites = _complete(_sites(points, "points"), "points")
    degrees = _in_degrees(sites, geodata_unit, "lon" in points)
    xy = sites[["x", "y"]].to_numpy()
    pairs = neighbours(_flattened(xy, degrees))
    return Layout(sites, [_route(a, b, xy[[a, b]], degrees) for a, b in pairs])


def layout_of_streets(
    graph: nx.Graph, points: pd.DataFrame | None, geodata_unit: str | None
) -> Layout:
    """Routes along the graph's edges, and from each of the points to its nearest node."""
    _require(graph, nx.Graph, "graph", "a networkx graph")
    nodes = pd.DataFrame(
        [
            dict(zip("xy", data.get("pos", ()), strict=False)) | data
            for data in graph.nodes.values()
        ],
        index=pd.Index(list(graph), tupleize_cols=False),
    )
    sites = _sites(nodes, "graph node")
    if points is not None:
        _require(points, pd.DataFrame, "points", "a DataFrame")
        sites = pd.concat([sites, _sites(points, "points")], ignore_index=True)
    sites = _complete(sites, "graph node" if points is None else "points")
    said = "lon" in nodes or "4326" in str(graph.graph.get("crs"))
    degrees = _in_degrees(sites, geodata_unit, said)
    xy = sites[["x", "y"]].to_numpy()
    flat = _flattened(xy, degrees)
    _, nearest = KDTree(flat[: len(nodes)]).query(flat[len(nodes) :])
    services = (_route(a, b, xy[[a, b]], degrees) for b, a in enumerate(nearest, len(nodes)))
    return Layout(sites, [*_streets(graph, xy, degrees), *services])


def neighbours(xy: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of points that an edge of the Delaunay triangulation joins."""
    try:
        mesh = Delaunay(xy - xy.mean(axis=0))
    except (QhullError, ValueError):
        # The points lie on one line.
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()], kind="stable")
        pairs: Any = nx.utils.pairwise(order)
    else:
        sides = chain.from_iterable(combinations(corners, 2) for corners in mesh.simplices)
        # Of points at the same place, the triangulation holds only one.
        pairs = chain(sides, mesh.coplanar[:, [0, 2]])
    return sorted({(int(min(pair)), int(max(pair))) for pair in pairs})


def _streets(graph: nx.Graph, xy: np.ndarray, degrees: bool) -> list[Route]:
    """The shortest edge between each two nodes. One-way streets mean nothing to a cable."""
    number = {node: n for n, node in enumerate(graph)}
    edges = [(a, b, data) for a, b, data in graph.edges(data=True) if a != b]
    rule = {"length": optional(NOT_NEGATIVE)}
    raise_faults(
        fault
        for a, b, data in edges
        for fault in value_faults("graph edge", (a, b), rule, {"length": data.get("length")})
    )
    routes = []
    for a, b, data in edges:
        ends = [number[a], number[b]]
        course = np.array(data["geometry"].coords)[:, :2] if "geometry" in data else xy[ends]
        routes.append(_route(ends[0], ends[1], course, degrees, data.get("length")))
    longest_first = sorted(routes, key=lambda route: -route.length_m)
    shortest = {tuple(sorted((route.start, route.end))): route for route in longest_first}
    return [shortest[ends] for ends in sorted(shortest)]


def _route(
    start: int, end: int, course: np.ndarray, degrees: bool, length_m: float | None = None
) -> Route:
    if length_m is None or np.isnan(length_m):
        length_m = np.linalg.norm(np.diff(_flattened(course, degrees), axis=0), axis=1).sum()
    return Route(int(start), int(end), max(float(length_m), SHORTEST_ROUTE_M), course)


def _flattened(xy: np.ndarray, degrees: bool) -> np.ndarray:
    """The points in metres, on a map that is true to scale at their mean latitude."""
    if not degrees:
        return xy
    east = (xy[:, 0] - xy[0, 0] + 180) % 360 - 180
    shrink = np.cos(np.radians(xy[:, 1].mean()))
    return EARTH_RADIUS_M * np.radians(np.column_stack([east * shrink, xy[:, 1]]))


def looks_like_degrees(xy: np.ndarray) -> bool:
    """Whether the points lie on the globe and, as metres, would fit on a table top."""
    return bool((np.abs(xy) <= (180, 90)).all() and np.ptp(xy, axis=0).max() < 2)


def _in_degrees(sites: pd.DataFrame, geodata_unit: str | None, is_labelled_so: bool) -> bool:
    rule = {"geodata_unit": optional(one_of("m", "degrees"))}
    raise_faults(value_faults("arguments", None, rule, {"geodata_unit": geodata_unit}))
    on_globe = (sites.x.abs() <= 180) & (sites.y.abs() <= 90)
    if geodata_unit is None and not is_labelled_so:
        return looks_like_degrees(sites[["x", "y"]].to_numpy())
    degrees = geodata_unit != "m"
    raise_faults(
        Fault("site", site["name"], None, f"({site.x:g}, {site.y:g}) is no longitude and latitude")
        for _, site in sites[~on_globe & degrees].iterrows()
    )
    return degrees


def _require(value: object, kind: type, name: str, wanted: str) -> None:
    if not isinstance(value, kind):
        message = f"must be {wanted}, not {type(value).__name__}"
        raise InputError([Fault(name, None, None, message)])


def _sites(table: pd.DataFrame, name: str) -> pd.DataFrame:
    if "lon" in table:
        table = table.drop(columns=["x", "y"], errors="ignore")
        table = table.rename(columns={"lon": "x", "lat": "y"})
    empty = [Fault(name, None, None, "there are none")] if not len(table) else []
    raise_faults(chain(empty, frame_faults(name, table, _RULES)))
    labels = pd.Series(list(table.index), dtype=object)
    table = table.reset_index(drop=True).reindex(columns=["name", *_RULES])
    names = table.name.astype(object).where(table.name.notna(), labels).map(str)
    return table[list(_RULES)].astype(float).assign(name=names)


def _complete(sites: pd.DataFrame, name: str) -> pd.DataFrame:
    """With the flags as booleans. Where none says otherwise, any site may take a transformer."""
    if sites.trafo.isna().all():
        sites = sites.assign(trafo=1.0)
    sites = sites.assign(p_mw=sites.p_mw.fillna(0.0), **{x: sites[x] == 1 for x in _ROLES})
    raise_faults(_role_faults(sites, name))
    return sites


def _role_faults(sites: pd.DataFrame, name: str) -> Iterator[Fault]:
    if not sites.substation.any():
        yield Fault(name, None, "substation", "must be True at the site of the substation")
    if not sites.p_mw.any():
        yield Fault(name, None, "p_mw", "no site has any demand")
