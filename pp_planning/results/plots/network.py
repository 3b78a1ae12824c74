"""The network at each stage."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower import pandapowerNet

from ...grid.geodata import coordinates
from ...inputs.candidates import candidates
from ...inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ...inputs.supply import source_buses
from ..data import PlanData
from .positions import Positions, aspect, is_mapped, layout

Element = tuple[str, int]

_INK = "#444444"
_STYLES: dict[str, dict[str, Any]] = {
    "not built": {"color": "#c8c8c8", "linestyle": ":", "linewidth": 1.0},
    "open": {"color": "#999999", "linestyle": "--", "linewidth": 1.0},
    "existing": {"color": _INK, "linewidth": 1.1},
    "added": {"color": "#56b4e9", "linewidth": 1.6},
    "newly closed": {"color": "#009e73", "linewidth": 2.4},
    "newly opened": {"color": "#cc79a7", "linestyle": (0, (1.5, 1)), "linewidth": 2.4},
    "bought earlier": {"color": "#0072b2", "linewidth": 2.2},
    "bought in this stage": {"color": "#d55e00", "linewidth": 2.8},
}
_MOST_NAMED_BUSES = 40


def plot_stages(plan: PlanData) -> Figure:
    net = _net_at(plan, plan.stages[-1])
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
    order = [*(x for x in _STYLES if x in legend), *(x for x in legend if x not in _STYLES)]
    figure.legend(
        [legend[x] for x in order], order, loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def draw_stage(axes: Axes, plan: PlanData, stage: int, positions: Positions) -> None:
    net = _net_at(plan, stage)
    states = _states(plan, stage)
    paths = defaultdict(list)
    for element, route in _routes(net, positions):
        paths[states.get(element, "existing")].append(route)
    for name in (x for x in _STYLES if x in paths):
        axes.add_collection(LineCollection(paths[name], label=name, **_STYLES[name]))

    def mark(buses: Any, **style: Any) -> None:
        if len(buses):
            axes.scatter(*np.array([positions[bus] for bus in buses]).T, **style)

    is_small = len(net.bus) <= _MOST_NAMED_BUSES
    mark(
        net.bus.index, s=12 if is_small else min(5, 1500 / len(net.bus)), color=_INK, lw=0, zorder=3
    )
    mark(source_buses(net), s=110, marker="^", fc="white", ec=_INK, zorder=4, label="source")
    for name in ("existing", "added", "newly closed", "bought earlier", "bought in this stage"):
        color = _STYLES[name]["color"]
        trafos = [x for x in net.trafo.index if states["trafo", x] == name]
        mark(net.trafo.lv_bus[trafos], s=40, marker="s", color=color, zorder=5)
        sgens = [x for x in net.sgen.index if states.get(("sgen", x)) == name]
        mark(net.sgen.bus[sgens], s=170, fc="none", ec=color, lw=1.5, zorder=5)
    if net.trafo.in_service.any():
        axes.scatter([], [], s=40, marker="s", color=_INK, label="transformer")
    if any(element == "sgen" for element, _ in states):
        axes.scatter([], [], s=120, fc="none", ec=_INK, label="new generator")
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


def _net_at(plan: PlanData, stage: int) -> pandapowerNet:
    return plan._solved[stage, plan._busiest_level(stage)]


def _states(plan: PlanData, stage: int) -> dict[Element, str]:
    """How each branch and each new generator stands, against the stage before."""
    net = _net_at(plan, stage)
    earlier = [x for x in plan.stages if x < stage]
    was_on = _closed(_net_at(plan, earlier[-1]) if earlier else plan._net)
    bought = plan.investments[plan.investments.stage <= stage]
    bought_in = {
        (x, index): year for year, x, index in bought[["stage", "element", "index"]].values
    }
    unbuilt = {(x, index) for x in ("line", "trafo") for index in candidates(net, x)}
    states = {}
    for element, is_on in (_closed(net) | {x: True for x in bought_in if x[0] == "sgen"}).items():
        if is_on and element in bought_in:
            is_new = bought_in[element] == stage
            states[element] = "bought in this stage" if is_new else "bought earlier"
        elif is_on != was_on.get(element, is_on):
            states[element] = "newly closed" if is_on else "newly opened"
        elif is_on:
            states[element] = "existing" if element[1] in plan._net[element[0]].index else "added"
        else:
            is_unbuilt = element in unbuilt and element not in bought_in
            states[element] = "not built" if is_unbuilt else "open"
    return states


def _closed(net: pandapowerNet) -> dict[Element, bool]:
    opened = net.switch[~net.switch.closed.astype(bool)]
    cut = set(zip(opened.et.map(SWITCHED_TABLES), opened.element, strict=True))
    closed = {("switch", index): bool(x) for index, x in net.switch.closed.items()}
    for name in ("line", "trafo", "impedance"):
        closed |= {
            (name, i): bool(x) and (name, i) not in cut for i, x in net[name].in_service.items()
        }
    return closed | {("trafo3w", index): bool(x) for index, x in net.trafo3w.in_service.items()}


def _routes(net: pandapowerNet, positions: Positions) -> Iterator[tuple[Element, np.ndarray]]:
    mapped = is_mapped(net)
    tables = {x: net[x][list(BUS_COLUMNS[x])] for x in ("line", "trafo", "trafo3w", "impedance")}
    tables["switch"] = net.switch.loc[net.switch.et == "b", ["bus", "element"]]
    for name, ends in tables.items():
        geodata = net[name]["geo"] if mapped and "geo" in net[name] else {}
        for index, *buses in ends.itertuples():
            route = coordinates(geodata.get(index))
            if route is None or len(route) < 2:
                route = np.array([positions[bus] for bus in buses])
            yield (name, index), route
