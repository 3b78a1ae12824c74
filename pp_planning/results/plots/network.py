"""The network at each stage."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...inputs.supply import source_buses
from ..data import PlanData
from ..places import BRANCHES, branches_of, buses_of, routes
from ..set_points import set_points_at
from ..states import net_at, states_at
from ..wording import noun
from .positions import Positions, aspect, is_mapped, layout

_INK = "#444444"
STYLES: dict[str, dict[str, Any]] = {
    "not built": {"color": "#c8c8c8", "linestyle": ":", "linewidth": 1.0},
    "open": {"color": "#999999", "linestyle": "--", "linewidth": 1.0},
    "existing": {"color": _INK, "linewidth": 1.1},
    "added": {"color": "#56b4e9", "linewidth": 1.6},
    "newly closed": {"color": "#009e73", "linewidth": 2.4},
    "newly opened": {"color": "#cc79a7", "linestyle": (0, (1.5, 1)), "linewidth": 2.4},
    "set by the plan": {"color": "#8e6bbf", "linewidth": 1.6},
    "bought earlier": {"color": "#0072b2", "linewidth": 2.2},
    "bought in this stage": {"color": "#d55e00", "linewidth": 2.8},
}
# What is bought at a bus is an outline around it. Any other kind is a hexagon.
_OUTLINES = {"sgen": "o", "storage": "D", "shunt": "v", "substation": "s"}
_OUTLINES |= {"trafo": "p"}
_MOST_NAMED_BUSES = 40


def plot_stages(plan: PlanData) -> Figure:
    net = net_at(plan, plan.stages[-1])
    positions = layout(net)
    count = len(plan.stages)
    columns = min(count, 3 if len(net.bus) <= _MOST_NAMED_BUSES and count != 4 else 2)
    rows = math.ceil(count / columns)
    width, height = np.ptp(list(positions.values()), axis=0) * (1, aspect(net))
    shape = float(np.clip(height / width if width else 1.0, 0.3, 1.0))
    size = 9.0 if columns == 1 else 11.0 / columns
    figure = Figure(
        figsize=(size * columns, (size * shape + 0.4) * rows + 0.7), layout="constrained"
    )
    legend: dict[str, Any] = {}
    for number, stage in enumerate(plan.stages, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_stage(axes, plan, stage, positions)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    order = [*(x for x in STYLES if x in legend), *(x for x in legend if x not in STYLES)]
    figure.legend(
        [legend[x] for x in order], order, loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def draw_stage(axes: Axes, plan: PlanData, stage: int, positions: Positions) -> None:
    net = net_at(plan, stage)
    states = states_at(plan, stage)
    paths = defaultdict(list)
    for element, route in routes(net, branches_of(net), positions, is_mapped(net)):
        paths[states.get(element, "existing")].append(route)
    for name in (x for x in STYLES if x in paths):
        axes.add_collection(LineCollection(paths[name], label=name, **STYLES[name]))

    def mark(buses: Any, **style: Any) -> None:
        if len(buses):
            axes.scatter(*np.array([positions[bus] for bus in buses]).T, **style)

    is_small = len(net.bus) <= _MOST_NAMED_BUSES
    mark(
        net.bus.index, s=12 if is_small else min(5, 1500 / len(net.bus)), color=_INK, lw=0, zorder=3
    )
    mark(source_buses(net), s=110, marker="^", fc="white", ec=_INK, zorder=4, label="source")
    for name in ("existing", "added", "newly closed", "bought earlier", "bought in this stage"):
        color = STYLES[name]["color"]
        trafos = [x for x in net.trafo.index if states["trafo", x] == name]
        mark(net.trafo.lv_bus[trafos], s=40, marker="s", color=color, zorder=5)
    if net.trafo.in_service.any():
        axes.scatter([], [], s=40, marker="s", color=_INK, label="transformer")
    at_buses = defaultdict(list)
    regulated = set_points_at(plan, stage)
    for element, state in states.items():
        if element[0] not in (*BRANCHES, "switch") or element in regulated:
            at_buses[element[0], state].append(element)
    for (kind, state), elements in at_buses.items():
        outline: dict[str, Any] = {"marker": _OUTLINES.get(kind, "h"), "fc": "none"}
        buses = [bus for ends in buses_of(plan._final_net, elements) for bus in ends]
        buses = list(net.trafo.lv_bus[[x for _, x in elements]]) if kind == "trafo" else buses
        name = "voltage regulation" if kind == "trafo" else f"new {noun(kind)}"
        name = "reactive power" if state == "set by the plan" else name
        mark(buses, s=190, ec=STYLES[state]["color"], lw=1.5, zorder=5, **outline)
        is_set = state == "set by the plan"
        axes.scatter(
            [], [], s=90, ec=STYLES[state]["color"] if is_set else _INK, label=name, **outline
        )
        if state not in paths and not is_set:
            axes.plot([], [], label=state, **STYLES[state])
    if is_small:
        _label_buses(axes, {bus: positions[bus] for bus in net.bus.index})
    axes.set(title=f"Stage {stage}" if len(plan.stages) > 1 else "", aspect=aspect(net))
    axes.set_axis_off()


def _label_buses(axes: Axes, positions: Positions) -> None:
    """Buses in one place share a label."""
    places = defaultdict(list)
    for bus, position in positions.items():
        places[tuple(position)].append(str(bus))
    for place, buses in places.items():
        axes.annotate(", ".join(buses), place, xytext=(7, 6), textcoords="offset points", size=8)
