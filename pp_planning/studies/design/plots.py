"""A new network with its two levels told apart, and its voltages along the feeders."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower.topology import calc_distance_to_bus

from ...grid.geodata import bus_positions, coordinates
from ...inputs.candidates import HIGHEST_LV_KV
from ...results.data import PlanData
from ...results.plots.positions import Positions, aspect, layout

_MV, _LV, _GENERATOR = "#d55e00", "#0072b2", "#009e73"
# More sizes of transformers than this would cover the map.
_MOST_LABELS = 25


def plot_design(plan: PlanData) -> Figure:
    """MV is drawn wide and under LV, so that a route which carries both shows both."""
    net, given = plan.to_net(), plan._net
    is_mapped = len(bus_positions(given)) == len(given.bus)
    positions = layout(given if is_mapped else net)
    figure = Figure(figsize=(8, 8.4), layout="constrained")
    axes = figure.add_subplot()
    scale = min(1.0, (100 / len(net.bus)) ** 0.35)
    is_lv = net.bus.vn_kv <= HIGHEST_LV_KV
    lv_lines = net.line.from_bus.map(is_lv).astype(bool)
    for lines, label, color, width in (
        (given.line.drop(net.line.index) if is_mapped else net.line[:0], "route", "#dddddd", 0.8),
        (net.line[~lv_lines], "MV line", _MV, 5.0 * max(scale, 0.7)),
        (net.line[lv_lines], "LV line", _LV, 1.8 * scale),
    ):
        if courses := _courses(lines, positions, is_mapped):
            axes.add_collection(LineCollection(courses, color=color, linewidth=width, label=label))
    feeds_lv = net.trafo.lv_bus.map(is_lv).astype(bool)
    for buses, label, marker, color, area in (
        (net.ext_grid.bus, "substation", "s", "#222222", 260),
        (net.sgen.bus[net.sgen.in_service], "generator", "o", _GENERATOR, 200),
        (net.trafo.lv_bus[feeds_lv], "transformer", "^", "white", 130),
        (net.load.bus[net.load.in_service], "load", "o", _LV, 18),
    ):
        if len(buses):
            x, y = np.array([positions[bus] for bus in buses]).T
            edge = "#222222" if color == "white" else "none"
            dot = area * (scale if label == "load" else max(scale, 0.7))
            axes.scatter(x, y, dot, color, marker=marker, edgecolors=edge, label=label, zorder=3)
    for trafo in net.trafo[feeds_lv].itertuples() if feeds_lv.sum() <= _MOST_LABELS else ():
        size = f"{trafo.sn_mva * 1e3:g} kVA"
        axes.annotate(size, positions[trafo.lv_bus], (8, 8), textcoords="offset points", size=8)
    axes.set_aspect(aspect(given) if is_mapped else 1.0)
    axes.set_axis_off()
    km = net.line.length_km
    axes.set_title(
        f"{km[~lv_lines].sum():.2f} km of MV, {km[lv_lines].sum():.2f} km of LV, "
        f"{feeds_lv.sum()} transformer(s)"
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False, labelspacing=1)
    return figure


def plot_voltages(plan: PlanData) -> Figure:
    """The voltage of each bus at the highest load, against its distance from the grid."""
    net = plan.to_net()
    km = pd.concat([calc_distance_to_bus(net, bus) for bus in net.ext_grid.bus.unique()])
    points = pd.DataFrame({"km": km, "vm_pu": net.res_bus.vm_pu})
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="distance from the grid (km)", ylabel="voltage (pu)")
    lv_lines = (net.line.from_bus.map(net.bus.vn_kv) <= HIGHEST_LV_KV).astype(bool)
    for ends, label, color, style in (
        (net.line.loc[~lv_lines, ["from_bus", "to_bus"]], "MV line", _MV, "-"),
        (net.line.loc[lv_lines, ["from_bus", "to_bus"]], "LV line", _LV, "-"),
        (net.trafo[["hv_bus", "lv_bus"]], "transformer", "#777777", ":"),
    ):
        segments = [points.loc[pair].to_numpy() for pair in ends.to_numpy()]
        axes.add_collection(LineCollection(segments, color=color, linestyle=style, label=label))
    lowest = plan.validation.voltages.groupby("bus").min_vm_pu.first()[net.bus.index]
    axes.plot(points.km[net.bus.index], lowest, "_", color="#222222", label="limit")
    axes.autoscale()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _courses(lines: pd.DataFrame, positions: Positions, is_mapped: bool) -> list[np.ndarray]:
    courses = []
    for line in lines.itertuples():
        course = coordinates(getattr(line, "geo", None)) if is_mapped else None
        ends = [positions[line.from_bus], positions[line.to_bus]]
        courses.append(np.array(ends) if course is None else course)
    return courses


PICTURES = {"network": plot_design, "voltages": plot_voltages}
