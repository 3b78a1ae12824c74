"""The network at each stage."""

import math
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...grid.geodata import bus_positions, coordinates
from ...inputs.candidates import candidates
from ..plan import Plan

Positions = dict[int, Any]

_STYLES: dict[str, dict[str, Any]] = {
    "not built": {"color": "#d5d5d5", "linestyle": ":", "linewidth": 1.0},
    "open": {"color": "#999999", "linestyle": "--", "linewidth": 1.0},
    "existing": {"color": "#444444", "linewidth": 1.2},
    "bought earlier": {"color": "#0072b2", "linewidth": 2.2},
    "bought in this stage": {"color": "#d55e00", "linewidth": 2.8},
}


def layout(net: pandapowerNet) -> Positions:
    """Each bus's geodata, or a generated layout if any bus has none."""
    known = bus_positions(net)
    if len(known) == len(net.bus):
        return dict(zip(known.index, known.to_numpy(), strict=True))
    graph = nx.Graph(create_nxgraph(net, respect_switches=False, include_out_of_service=True))
    nx.set_edge_attributes(graph, 1.0, "weight")
    return nx.kamada_kawai_layout(graph) if len(graph) <= 400 else nx.spectral_layout(graph)


def plot_stages(plan: Plan) -> Figure:
    columns = min(len(plan.stages), 3)
    rows = math.ceil(len(plan.stages) / columns)
    size = 7.0 if columns == 1 else 4.5
    figure = Figure(figsize=(size * columns, size * rows), layout="constrained")
    positions = layout(plan.to_net())
    legend: dict[str, Any] = {}
    for number, stage in enumerate(plan.stages, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_stage(axes, plan, stage, positions)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def draw_stage(axes: Axes, plan: Plan, stage: int, positions: Positions) -> None:
    net = plan.to_net(stage)
    bought = plan.investments[plan.investments.stage <= stage]
    bought_in = dict(
        zip(zip(bought.element, bought["index"], strict=True), bought.stage, strict=True)
    )
    opened = set(net.switch.element[(net.switch.et == "l") & ~net.switch.closed])
    unbuilt = {(x, index) for x in ("line", "trafo", "sgen") for index in candidates(net, x)}

    def state(element: str, index: int, is_on: bool) -> str:
        if not is_on:
            return "not built" if (element, index) in unbuilt else "open"
        if (element, index) not in bought_in:
            return "existing"
        return "bought in this stage" if bought_in[element, index] == stage else "bought earlier"

    paths: dict[str, list[np.ndarray]] = {name: [] for name in _STYLES}
    mapped = len(bus_positions(net)) == len(net.bus)
    for line in net.line.itertuples():
        route = coordinates(getattr(line, "geo", None)) if mapped else None
        if route is None:
            route = np.array([positions[line.from_bus], positions[line.to_bus]])
        paths[state("line", line.Index, line.in_service and line.Index not in opened)].append(route)
    for trafo in net.trafo.itertuples():
        name = state("trafo", trafo.Index, trafo.in_service)
        paths[name].append(np.array([positions[trafo.hv_bus], positions[trafo.lv_bus]]))
        if trafo.in_service:
            x, y = positions[trafo.lv_bus]
            axes.scatter(x, y, s=60, marker="s", color=_STYLES[name]["color"], zorder=3)
    for name, segments in paths.items():
        if segments:
            axes.add_collection(LineCollection(segments, label=name, **_STYLES[name]))
    for element, index in bought_in:
        if element == "sgen":
            x, y = positions[net.sgen.bus[index]]
            color = _STYLES[state(element, index, True)]["color"]
            axes.scatter(
                x,
                y,
                s=170,
                facecolor="none",
                edgecolor=color,
                label="new generator",
            )
    x, y = np.array([positions[bus] for bus in net.bus.index]).T
    axes.scatter(x, y, s=6, color="#444444", zorder=4)
    if len(net.bus) <= 40:
        for bus in net.bus.index:
            axes.annotate(
                str(bus), positions[bus], xytext=(6, 6), textcoords="offset points", size=8
            )
    axes.set(title=f"Stage {stage}", aspect="equal")
    axes.set_axis_off()
