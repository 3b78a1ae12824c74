"""Pictures of a district plan: the map, the use of capacity, and cost against coverage."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower import pandapowerNet

from ...inputs.candidates import candidates
from ...results.data import PlanData
from ...results.plots.finish import plain_numbers
from ...results.plots.positions import Positions, aspect, is_mapped, layout
from ...results.wording import element_name
from .inputs import CARRIERS, site_distances

_COLORS = dict(zip(CARRIERS, ("#009e73", "#d55e00", "#0072b2"), strict=True))
_MARKERS = {"electricity only": "^", "cogeneration": "s", "trigeneration": "D"}
_MOST_LABELS = 15


def plot_map(plan: PlanData) -> Figure:
    """One map per carrier: plants, and a line to each consumer that they supply."""
    carriers = [x for x in CARRIERS if (plan.assignments.carrier == x).any()]
    figure = Figure(figsize=(max(4.8 * len(carriers), 7), 5.6), layout="constrained")
    positions = _positions(plan._net)
    legend: dict[str, Any] = {}
    panels = figure.subplots(1, len(carriers), squeeze=False)[0]
    for axes, carrier in zip(panels, carriers, strict=True):
        _draw_carrier(axes, plan, carrier, positions)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def _draw_carrier(axes: Axes, plan: PlanData, carrier: str, positions: Positions) -> None:
    net, plants = plan._net, plan.plants

    def points(buses: pd.Series) -> np.ndarray:
        return np.array([positions[bus] for bus in buses]).reshape(-1, 2)

    def mark(buses: pd.Series, label: str, **style: Any) -> None:
        if len(buses):
            axes.scatter(*points(buses).T, label=label, zorder=3, **style)

    def join(starts: pd.Series, ends: pd.Series, **style: Any) -> None:
        axes.add_collection(
            LineCollection(list(np.stack([points(starts), points(ends)], 1)), **style)
        )

    lines = net.line[net.line.in_service]
    join(lines.from_bus, lines.to_bus, color="#d5d5d5", linewidth=0.8)
    rows = plan.assignments[plan.assignments.carrier == carrier]
    share = rows.demand_mwh.to_numpy() / rows.demand_mwh.max()
    consumers = net.load.bus[rows.load]
    join(net.sgen.bus[rows.sgen], consumers, color=_COLORS[carrier], linewidth=0.6 + 2 * share)
    mark(consumers, "consumer", s=10 + 30 * share, color="#444444")
    mark(net.load.bus[plan.out_of_reach.load], "out of reach", s=60, marker="x", color="#cc0000")
    unused = net.sgen.bus[candidates(net, "sgen").difference(plants.sgen)]
    mark(unused, "unused site", s=40, marker="s", facecolor="none", edgecolor="#999999")
    for kind, group in plants.groupby("kind"):
        size = 30 + 90 * group.p_mw / plants.p_mw.max()
        mark(group.bus, kind, s=size, marker=_MARKERS[kind], color="#f0e442", edgecolor="black")
    if len(plants) <= _MOST_LABELS:
        _name_plants(axes, points(plants.bus), _labels(plan))
    axes.set(title=carrier.capitalize(), aspect=aspect(net), xticks=[], yticks=[])
    axes.set_adjustable("datalim")
    axes.margins(0.12)


def _name_plants(axes: Axes, places: np.ndarray, labels: list[str]) -> None:
    """Each name stands on the side away from the nearest other plant."""
    for place, label in zip(places, labels, strict=True):
        others = (place - other for other in places if (other != place).any())
        east, north = min(others, key=lambda x: np.hypot(*x), default=(1, 1))
        offset = (8 if east > 0 else -8, -13 if north < 0 else 6)
        side = "left" if east > 0 else "right"
        axes.annotate(label, place, offset, textcoords="offset points", size=8, ha=side)


def _labels(plan: PlanData) -> list[str]:
    return [element_name(plan._net, "sgen", x) or f"sgen {x}" for x in plan.plants.sgen]


def _positions(net: pandapowerNet) -> Positions:
    """Geodata; else a layout of the network; else one that follows the table of distances."""
    if is_mapped(net) or len(net.line):
        return layout(net)
    graph = nx.empty_graph(net.bus.index)
    for (load, site), km in site_distances(net, candidates(net, "sgen")).stack().dropna().items():
        graph.add_edge(net.load.bus[load], net.sgen.bus[site], weight=max(km, 1e-3))
    return nx.kamada_kawai_layout(graph)


def plot_capacity(plan: PlanData) -> Figure:
    """How much of each plant's yearly capacity is used, per carrier."""
    use = plan.capacity_use.pivot(index="sgen", columns="carrier", values="use_percent")
    use = use.reindex(index=plan.plants.sgen, columns=list(CARRIERS))
    figure = Figure(figsize=(8, 1.5 + 0.42 * len(use)), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(use))
    for n, carrier in enumerate(CARRIERS):
        axes.barh(rows + (n - 1) * 0.27, use[carrier], 0.27, color=_COLORS[carrier], label=carrier)
    labels = zip(_labels(plan), plan.plants.option, strict=True)
    axes.set_yticks(rows, [f"{site}: {option}" for site, option in labels])
    axes.set(xlim=(0, 100), xlabel="Use of yearly capacity, losses included (%)")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_coverage(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    km, cost = table.coverage_km, table.total_cost.astype(float)
    axes.plot(km, cost, color="#444444", linewidth=1, zorder=1)
    axes.plot(km, table.lower_bound.astype(float), "_", color="#999999", ms=14, label="lower bound")
    left_out = table.out_of_reach.fillna(0).to_numpy(int)
    whole = (left_out == 0) & cost.notna()
    if whole.any():
        axes.scatter(km[whole], cost[whole], color="#0072b2", label="all supplied", zorder=3)
    partial = left_out > 0
    if partial.any():
        axes.scatter(km[partial], cost[partial], color="#d55e00", label="some left out", zorder=3)
    for x, y, count in zip(km[partial], cost[partial], left_out[partial], strict=True):
        axes.annotate(f"{count} out", (x, y), xytext=(6, -12), textcoords="offset points", size=8)
    for n, x in enumerate(km[cost.isna()]):
        axes.axvline(x, color="#cc0000", linestyle=":", label=None if n else "no plan")
    axes.set(xlabel="Coverage distance (km)", ylabel="Total cost")
    plain_numbers(axes.yaxis)
    axes.margins(0.1)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


PICTURES = {"map": plot_map, "capacity": plot_capacity}
