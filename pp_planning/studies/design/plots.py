"""A new network with its levels and cable types told apart, and its voltages along the feeders."""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pandapower import pandapowerNet
from pandapower.topology import calc_distance_to_bus

from ...grid.geodata import bus_positions, coordinates, guess_unit, straight_km
from ...inputs.candidates import HIGHEST_LV_KV, candidates
from ...results.data import PlanData
from ...results.plots.positions import Positions, aspect, is_mapped, layout

_Layer = tuple[pd.DataFrame, str, dict[str, Any]]
"""Lines, their entry in the legend, and their style."""

_MV, _LV, _GENERATOR, _EXISTING, _INK = "#d55e00", "#0072b2", "#009e73", "#8a8a8a", "#222222"
# For the types of each level, from the weakest on: warm colours for MV, and cool ones for LV.
_MV_TYPES = ("#f0a030", _MV, "#8c2d04", "#cc79a7", "#e6d335")
_LV_TYPES = ("#56b4e9", "#08468b", "#1b9e9e", "#7b52ab", "#5a7d2a")
# More sizes of transformers than this would cover the map.
_MOST_LABELS = 25
# How much of an existing net is shown around the new one, as a share of the new one's size.
_SURROUNDINGS = 0.15


def plot_design(plan: PlanData) -> Figure:
    """MV is drawn wide and under LV, so that a route which carries both shows both."""
    net, given = plan.to_net(), plan._net
    has_map = is_mapped(given)
    positions = layout(given if has_map else net)
    figure = Figure(figsize=(8, 8.4), layout="constrained")
    axes = figure.add_subplot()
    lines, trafos = (net[x][net[x].index.isin(candidates(given, x))] for x in ("line", "trafo"))
    scale = min(1.0, (100 / (len(lines) + len(trafos) + 1)) ** 0.35)
    is_lv = net.bus.vn_kv <= HIGHEST_LV_KV
    lv_lines, feeds_lv = (
        lines.from_bus.map(is_lv).astype(bool),
        trafos.lv_bus.map(is_lv).astype(bool),
    )
    unbuilt = candidates(given, "line").difference(lines.index) if has_map else []
    old = net.line.drop(lines.index)
    is_closed = _is_closed(net, "line")[old.index]
    layers: list[_Layer] = [
        (given.line.loc[unbuilt], "route not used", {"color": "#e4e4e4", "linewidth": 0.8}),
        (old[is_closed], "existing line", {"color": _EXISTING, "linewidth": 1.6}),
        (old[~is_closed], "existing line, open", {"color": _EXISTING, "linestyle": ":"}),
        *_by_type(lines[~lv_lines], "MV", _MV_TYPES, 5.0 * max(scale, 0.7)),
        *_by_type(lines[lv_lines], "LV", _LV_TYPES, 1.8 * scale),
    ]
    for table, label, style in layers:
        if courses := _courses(table, positions, has_map):
            axes.add_collection(LineCollection(courses, label=label, **style))
    new_buses = {*lines.from_bus, *lines.to_bus, *trafos.hv_bus, *trafos.lv_bus}
    old_trafos = net.trafo.drop(trafos.index)
    old_buses = {*old.from_bus, *old.to_bus, *old_trafos.hv_bus, *old_trafos.lv_bus}
    loads = net.load.bus[net.load.in_service]
    generators = net.sgen.bus[net.sgen.index.isin(candidates(given, "sgen"))]
    for buses, label, marker, color, area in (
        (net.ext_grid.bus, "grid", "s", _INK, 260),
        (old_trafos.lv_bus, "existing transformer", "^", _EXISTING, 60),
        (sorted(new_buses & old_buses), "joint with the existing net", "D", _INK, 70),
        (generators, "generator", "o", _GENERATOR, 200),
        (trafos.lv_bus[feeds_lv], "transformer", "^", "white", 130),
        (loads[~loads.isin(old_buses)], "load", "o", _LV, 18),
    ):
        if len(buses):
            x, y = np.array([positions[bus] for bus in buses]).T
            edge = _INK if color == "white" else "none"
            dot = area * (scale if label == "load" else max(scale, 0.7))
            axes.scatter(x, y, dot, color, marker=marker, edgecolors=edge, label=label, zorder=3)
    for trafo in trafos.itertuples() if len(trafos) <= _MOST_LABELS else ():
        size, offset = f"{trafo.sn_mva * 1e3:,g} kVA", (9, 8) if is_lv[trafo.lv_bus] else (11, -14)
        backing = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.8}
        at = positions[trafo.lv_bus]
        axes.annotate(size, at, offset, textcoords="offset points", size=8, bbox=backing)
    axes.set_aspect(aspect(given) if has_map else 1.0)
    axes.autoscale()
    if has_map and old_buses:
        _zoom(axes, np.array([positions[bus] for bus in new_buses]), aspect(given))
    if has_map:
        _add_scale(axes, given)
    axes.set_axis_off()
    km = lines.length_km
    axes.set_title(
        f"New: {km[~lv_lines].sum():.2f} km of MV, {km[lv_lines].sum():.2f} km of LV, "
        f"{feeds_lv.sum()} transformer(s)"
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False, labelspacing=0.9)
    return figure


def _by_type(
    lines: pd.DataFrame, level: str, colors: tuple[str, ...], width: float
) -> Iterator[_Layer]:
    types = lines.sort_values("max_i_ka", kind="stable").groupby("std_type", sort=False)
    for (name, table), color in zip(types, cycle(colors)):
        # Between two dollar signs, matplotlib would read a name as a formula.
        label = f"{level}: {name}, {table.length_km.sum():.2f} km".replace("$", r"\$")
        yield table, label, {"color": color, "linewidth": width}


def _is_closed(net: pandapowerNet, element: str) -> pd.Series:
    switch = net.switch
    opened = switch.element[(switch.et == element[0]) & ~switch.closed.astype(bool)]
    return net[element].in_service.astype(bool) & ~net[element].index.isin(opened)


def _zoom(axes: Axes, points: np.ndarray, y_over_x: float) -> None:
    """Show a square around the points, and name only what is in it."""
    unit = np.array([1.0, y_over_x])
    if half := (0.5 + _SURROUNDINGS) * (np.ptp(points, axis=0) * unit).max():
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        low, high = centre - half / unit, centre + half / unit
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        for drawn in axes.collections:
            xy = np.asarray(drawn.get_offsets())
            if isinstance(drawn, LineCollection):
                xy = np.vstack(drawn.get_segments())
            if not ((low <= xy) & (xy <= high)).all(axis=1).any():
                drawn.set_label("_out of sight")


def _add_scale(axes: Axes, net: pandapowerNet) -> None:
    """A bar of 1, 2 or 5 times a power of ten, unless the coordinates are those of a diagram."""
    if (unit := guess_unit(net, bus_positions(net))) is None:
        return
    (left, right), y = axes.get_xlim(), np.mean(axes.get_ylim())
    width_m = 1e3 * float(straight_km(np.array([left, y]), np.array([right, y]), unit))
    power = 10.0 ** math.floor(math.log10(width_m / 4))
    metres = max(x * power for x in (1, 2, 5) if x == 1 or x * power <= width_m / 4)
    label = f"{metres / 1e3:g} km" if metres >= 1e3 else f"{metres:g} m"
    length = (right - left) * metres / width_m
    below = {"bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}
    bar = AnchoredSizeBar(
        axes.transData, length, label, "upper left", frameon=False, sep=4, **below
    )
    axes.add_artist(bar)


def plot_voltages(plan: PlanData) -> Figure:
    """The voltage of each bus at the highest load, against its distance from the grid."""
    net = plan.to_net()
    km = pd.concat([calc_distance_to_bus(net, bus) for bus in net.ext_grid.bus.unique()])
    points = pd.DataFrame({"km": km.groupby(level=0).min(), "vm_pu": net.res_bus.vm_pu})
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="distance from the grid (km)", ylabel="voltage (pu)")
    lines, trafos = (net[x][_is_closed(net, x)] for x in ("line", "trafo"))
    lv_lines = (lines.from_bus.map(net.bus.vn_kv) <= HIGHEST_LV_KV).astype(bool)
    for ends, label, color, style in (
        (lines.loc[~lv_lines, ["from_bus", "to_bus"]], "MV line", _MV, "-"),
        (lines.loc[lv_lines, ["from_bus", "to_bus"]], "LV line", _LV, "-"),
        (trafos[["hv_bus", "lv_bus"]], "transformer", "#777777", ":"),
    ):
        segments = [points.loc[pair].to_numpy() for pair in ends.to_numpy()]
        axes.add_collection(LineCollection(segments, color=color, linestyle=style, label=label))
    lowest = plan.validation.voltages.groupby("bus").min_vm_pu.first()[net.bus.index]
    axes.plot(points.km[net.bus.index], lowest, "_", color=_INK, label="limit")
    axes.autoscale()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _courses(lines: pd.DataFrame, positions: Positions, has_map: bool) -> list[np.ndarray]:
    courses = []
    for line in lines.itertuples():
        course = coordinates(getattr(line, "geo", None)) if has_map else None
        ends = [positions[line.from_bus], positions[line.to_bus]]
        courses.append(np.array(ends) if course is None else course)
    return courses


PICTURES = {"network": plot_design, "voltages": plot_voltages}
