"""Sites and the routes between them, from a table of points or from a street graph."""

import warnings
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree, QhullError

from ...core.errors import Fault, InputError, PlanningWarning, raise_faults
from ...files.cells import CellError, Notation, as_flag, clean
from ...grid.geodata import EARTH_RADIUS_KM, looks_like_degrees
from ...inputs.checks import listed
from ...inputs.rules import (
    FLAG,
    NOT_NEGATIVE,
    NUMBER,
    WHOLE,
    is_missing,
    one_of,
    optional,
    value_faults,
)
from ...inputs.schema import frame_faults
from ...inputs.spelling import closest, normalise

# pandapower cannot solve a line of no length.
SHORTEST_ROUTE_M = 1.0

_ROLES = ["substation", "trafo", "sgen"]
_RULES = {
    "x": NUMBER,
    "y": NUMBER,
    "p_mw": optional(NOT_NEGATIVE),
    "q_mvar": optional(NUMBER),
    "existing_bus": optional(WHOLE),
    **dict.fromkeys(_ROLES, optional(FLAG)),
}
# For each column, the headers that are read as it, and the factor to its unit. The first one wins.
_HEADERS: dict[str, dict[str, float]] = {
    "name": {"name": 1},
    "x": {
        "lon": 1,
        "x": 1,
        "x_m": 1,
        "x_km": 1e3,
        "easting": 1,
        "longitude": 1,
        "lng": 1,
        "long": 1,
    },
    "y": {"lat": 1, "y": 1, "y_m": 1, "y_km": 1e3, "northing": 1, "latitude": 1},
    "p_mw": {
        f"{word}_{unit}": factor
        for word in ("p", "load", "demand", "peak")
        for unit, factor in (("mw", 1), ("kw", 1e-3), ("w", 1e-6))
    },
    "q_mvar": {"q_mvar": 1, "q_kvar": 1e-3, "q_var": 1e-6},
    **{name: {name: 1} for name in ("existing_bus", *_ROLES)},
}
_IN_DEGREES = {"lon", "longitude", "lng", "long", "lat", "latitude"}
# Headers that may mean one of our columns, or may hold something else, such as a rating.
_SYNONYMS = {"transformer": "trafo", "generator": "sgen", "q": "q_mvar"}
_TICKS = {"x": True, "y": True, "n": False}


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
    """``name``, ``x``, ``y``, ``p_mw``, ``q_mvar``, ``existing_bus`` and the flags of `_ROLES`."""
    routes: list[Route]


def layout_of_points(points: pd.DataFrame, geodata_unit: str | None) -> Layout:
    """Routes along the edges of the points' Delaunay triangulation."""
    sites = _complete(_sites(points, "points"), "points", points)
    degrees = _in_degrees(sites, geodata_unit, sites.in_degrees.any())
    xy = sites[["x", "y"]].to_numpy()
    pairs = neighbours(_flattened(xy, degrees))
    return Layout(sites, [_route(a, b, xy[[a, b]], degrees) for a, b in pairs])


def layout_of_streets(
    graph: nx.Graph, points: pd.DataFrame | None, geodata_unit: str | None
) -> Layout:
    """Routes along the graph's edges, and from each of the points to its nearest node."""
    _require(graph, nx.Graph, "graph", "a networkx graph")
    rows = [dict(zip("xy", x.get("pos", ()), strict=False)) | x for x in graph.nodes.values()]
    nodes = pd.DataFrame(rows, index=pd.Index(list(graph), tupleize_cols=False))
    sites = _sites(nodes, "graph node")
    if points is not None:
        sites = pd.concat([sites, _sites(points, "points")], ignore_index=True)
    sites = _complete(sites, *(("graph node", nodes) if points is None else ("points", points)))
    said = sites.in_degrees.any() or "4326" in str(graph.graph.get("crs"))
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
    given = pd.Series([data.get("length") for *_, data in edges], [x[:2] for x in edges], object)
    faults: list[Fault] = []
    lengths = _cells(given.rename("length"), "graph edge", Notation.seen_in(given), faults)
    rule = {"length": optional(NOT_NEGATIVE)}
    faults += (
        Fault("graph edge", (a, b), "geometry", "must be a LineString, or have its coords")
        for a, b, data in edges
        if data.get("geometry") is not None and not hasattr(data["geometry"], "coords")
    )
    raise_faults(faults or frame_faults("graph edge", lengths.to_frame(), rule))
    routes = []
    for (a, b, data), length in zip(edges, lengths, strict=True):
        ends, line = [number[a], number[b]], data.get("geometry")
        course = np.array(line.coords)[:, :2] if line is not None else xy[ends]
        routes.append(_route(ends[0], ends[1], course, degrees, length))
    longest_first = sorted(routes, key=lambda route: -route.length_m)
    shortest = {tuple(sorted((route.start, route.end))): route for route in longest_first}
    return [shortest[ends] for ends in sorted(shortest)]


def _route(
    start: int, end: int, course: np.ndarray, degrees: bool, length_m: float | None = None
) -> Route:
    if length_m is None or is_missing(length_m):
        length_m = np.linalg.norm(np.diff(_flattened(course, degrees), axis=0), axis=1).sum()
    return Route(int(start), int(end), max(float(length_m), SHORTEST_ROUTE_M), course)


def _flattened(xy: np.ndarray, degrees: bool) -> np.ndarray:
    """The points in metres, on a map that is true to scale at their mean latitude."""
    if not degrees:
        return xy
    east = (xy[:, 0] - xy[0, 0] + 180) % 360 - 180
    shrink = np.cos(np.radians(xy[:, 1].mean()))
    return 1000 * EARTH_RADIUS_KM * np.radians(np.column_stack([east * shrink, xy[:, 1]]))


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
    """Our columns in our units, from headers and cells as people type them."""
    _require(table, pd.DataFrame, name, "a DataFrame")
    if not len(table):
        raise InputError([Fault(name, None, None, "there are none")])
    keys = [normalise(str(header)) for header in table.columns]
    found = {x: next((key for key in _HEADERS[x] if key in keys), None) for x in _HEADERS}
    if found["x"] == "x" and "y" in keys:
        found["y"] = "y"
    used = {x: key for x, key in found.items() if key}
    faults = [
        Fault(name, None, x, f"the column is missing{_columns_of(table)}")
        for x in "xy"
        if x not in used
    ]
    if not faults and (used["x"] in _IN_DEGREES) != (used["y"] in _IN_DEGREES):
        message = f"{used['x']} and {used['y']} do not pair; give x and y, or lon and lat"
        faults.append(Fault(name, None, None, message))
    given = {}
    for column, key in used.items():
        places = [n for n, other in enumerate(keys) if other == key]
        exact = [n for n in places if table.columns[n] == key]
        if len(exact or places) > 1:
            faults.append(Fault(name, None, key, "the column stands more than once"))
        given[column] = table.iloc[:, (exact or places)[0]].astype(object)
    names = given.pop("name", pd.Series([None] * len(table)))
    notation = Notation.seen_in(chain(*given.values()))
    cells = {x: _cells(given[x], name, None if x in _ROLES else notation, faults) for x in given}
    raise_faults(faults)
    sites = pd.DataFrame({x: column.to_numpy() for x, column in cells.items()}, table.index)
    raise_faults(
        replace(x, column=str(given[str(x.column)].name)) for x in frame_faults(name, sites, _RULES)
    )
    _warn_of_near_misses(name, set(keys).difference(used.values()), set(_RULES).difference(used))
    sites = sites.reset_index(drop=True).reindex(columns=list(_RULES)).astype(float)
    for column in given:
        sites[column] *= _HEADERS[column][used[column]]
    labels = [label if is_missing(x) else x for x, label in zip(names, table.index, strict=True)]
    return sites.assign(name=list(map(str, labels)), in_degrees=used["x"] in _IN_DEGREES)


def _cells(
    column: pd.Series, name: str, notation: Notation | None, faults: list[Fault]
) -> pd.Series:
    """The cells as numbers or, with no notation, as truth values. Any others go to ``faults``."""

    def read(index: Any, cell: Any) -> Any:
        try:
            if is_missing(cell):
                return None
            if notation:
                return notation.number(cell)
            return _TICKS[word] if (word := str(cell).lower()) in _TICKS else as_flag(cell)
        except CellError as error:
            faults.append(Fault(name, index, str(column.name), str(error)))
            return None

    return pd.Series(
        [read(n, clean(x)) for n, x in column.items()], column.index, object, column.name
    )


def _warn_of_near_misses(name: str, unread: set[str], absent: set[str]) -> None:
    for key in sorted(unread):
        if (meant := _SYNONYMS.get(key) or closest(key, absent)) in absent:
            message = f"{name}: the column {key!r} is not read; did you mean {meant}?"
            warnings.warn(message, PlanningWarning, stacklevel=5)


def _columns_of(table: pd.DataFrame) -> str:
    return f"; the columns are {listed(list(map(repr, table.columns)), most=12)}"


def _complete(sites: pd.DataFrame, name: str, given: pd.DataFrame) -> pd.DataFrame:
    """With the flags as booleans. Where none says otherwise, any site may take a transformer."""
    if sites.trafo.isna().all():
        sites = sites.assign(trafo=1.0)
    sites = sites.assign(p_mw=sites.p_mw.fillna(0.0), **{x: sites[x] == 1 for x in _ROLES})
    problems = {}
    if not sites.substation.any() and sites.existing_bus.isna().all():
        problems["substation"] = "must be True where the grid feeds in, or give an existing_bus"
    if not sites.p_mw.any():
        problems["p_mw"] = "no site has any demand in MW or kW"
    raise_faults(Fault(name, None, x, text + _columns_of(given)) for x, text in problems.items())
    return sites
