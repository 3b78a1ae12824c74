"""Voltage profiles and loadings, before and after the plan."""

from typing import Any

import networkx as nx
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...inputs.limits import VOLTAGE_TOLERANCE_PU
from ...inputs.supply import source_buses
from ...validation.verdict import Validation
from ..before import validation_before, worst_before
from ..data import PlanData
from ..summary import when
from ..wording import element_name

Case = tuple[int, str]

_BEFORE, _AFTER, _LIMIT = "#8c8c8c", "#0072b2", "#c0392b"
_PHASES = {"a": "#0072b2", "b": "#e69f00", "c": "#009e73"}
_MOST_BRANCHES = 20
# A voltage this near to its upper limit is taken to be held there by the plan.
_AT_LIMIT_PU = 1e-3
# From this many buses on, smaller dots keep the feeders apart.
_MANY_BUSES = 300


def plot_voltages(plan: PlanData) -> Figure:
    """Voltage along the feeders, where it comes nearest to its limits, and on each phase checked.

    A limit that all buses share is a dashed line. Otherwise each bus has a mark of its own.
    """
    before = validation_before(plan)
    sides = [("Before", before, _BEFORE)] if before is not None else []
    sides += [("After" if sides else "Planned", plan.validation, _AFTER)]
    cases = _critical_cases(plan, before)
    figure = Figure(figsize=(10, 3.3 * len(cases)), layout="constrained")
    grid = figure.subplots(len(cases), len(sides), sharex=True, sharey="row", squeeze=False)
    for row, case in zip(grid, cases, strict=True):
        for axes, (title, validation, color) in zip(row, sides, strict=True):
            net = plan._net if validation is before else plan._solved[case]
            buses = _at(validation.voltages, case).set_index("bus")
            by_phase = _at(validation.phase_voltages, case).groupby("phase")
            for phase, own in by_phase:
                own = buses.assign(vm_pu=own.set_index("bus").vm_pu)
                _draw_profile(axes, net, own, _PHASES[phase])
                axes.plot([], [], color=_PHASES[phase], label=f"phase {phase}")
            if len(by_phase):
                axes.legend(frameon=False, fontsize=9)
            else:
                _draw_profile(axes, net, buses, color)
            axes.set_title(", ".join([title, *when(plan, *case)]), loc="left", size=10)
        row[0].set_ylabel("Voltage (pu)")
    for axes in grid[-1]:
        axes.set_xlabel("Distance from the source (km)")
    return figure


def _at(table: pd.DataFrame, case: Case) -> pd.DataFrame:
    return table[(table.stage == case[0]) & (table.level == case[1])]


def _critical_cases(plan: PlanData, before: Validation | None) -> list[Case]:
    """The power flows with the lowest voltage before and after, and any at the upper limit."""
    sides = enumerate((before, plan.validation))
    tables = [x.voltages.assign(side=side) for side, x in sides if x is not None]
    buses = pd.concat(tables, ignore_index=True).dropna(subset="vm_pu")
    if buses.empty:
        return [next(iter(plan._solved))]
    rows = list(buses.groupby("side").vm_pu.idxmin())
    # Only a rise above the source counts: a source may be set at its limit in every case.
    at_sources = buses.vm_pu.where(buses.bus.isin(source_buses(plan._net)))
    risen = buses[buses.vm_pu > at_sources.groupby([buses.stage, buses.level]).transform("max")]
    if (excess := risen.vm_pu - risen.max_vm_pu).max() > -_AT_LIMIT_PU:
        rows.append(excess.idxmax())
    return list(dict.fromkeys((buses.stage[row], buses.level[row]) for row in rows))


def _draw_profile(axes: Axes, net: pandapowerNet, buses: pd.DataFrame, color: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    reason = "No power flow solution" if len(buses) else "The given net has no such level"
    buses = buses.dropna(subset="vm_pu")
    graph = create_nxgraph(net)
    sources = [bus for bus in source_buses(net) if bus in graph]
    if buses.empty or not sources:
        axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
        return
    km = pd.Series(nx.multi_source_dijkstra_path_length(graph, sources), dtype=float)
    buses = buses.assign(km=km).dropna(subset="km")
    points = dict(zip(buses.index, buses[["km", "vm_pu"]].to_numpy(), strict=True))
    pairs = [(points[a], points[b]) for a, b in graph.edges() if a in points and b in points]
    axes.add_collection(LineCollection(pairs, color=color, linewidth=1.0))
    size = 12 if len(buses) < _MANY_BUSES else 3
    excess = (buses.vm_pu - buses.vm_pu.clip(buses.min_vm_pu, buses.max_vm_pu)).abs()
    colors = (excess > VOLTAGE_TOLERANCE_PU).map({True: _LIMIT, False: color})
    axes.scatter(buses.km, buses.vm_pu, s=size, c=colors, linewidth=0, zorder=3)
    for column in ("min_vm_pu", "max_vm_pu"):
        if buses[column].nunique() == 1:
            axes.axhline(buses[column].iloc[0], color=_LIMIT, linestyle="--", linewidth=0.9)
        else:
            axes.scatter(buses.km, buses[column], s=4 * size, marker="_", color=_LIMIT, lw=0.9)


def plot_loadings(plan: PlanData) -> Figure:
    """The most loaded lines and transformers, each at its highest over all stages and levels."""
    keys = ["element", "index"]
    table = plan.validation.loadings.groupby(keys).agg(
        after=("loading_percent", "max"), limit=("max_loading_percent", "min")
    )
    before = worst_before(plan)
    table["before"] = (
        float("nan") if before is None else before.loadings.groupby(keys).loading_percent.max()
    )
    table["before"] = table.before.where(table.before > 0)  # not there yet, or not in use
    highest = table[["before", "after"]].max(axis=1)
    table = table.loc[highest[highest > 0].nlargest(_MOST_BRANCHES).index]
    figure = Figure(figsize=(10, 1.3 + 0.27 * max(len(table), 2)), layout="constrained")
    axes = figure.add_subplot()
    rows = range(len(table))
    marks: dict[str, Any] = {}
    if table.before.notna().any():
        axes.hlines(rows, table.before, table.after.fillna(table.before), color="#d0d0d0", zorder=1)
        marks["before"] = axes.scatter(table.before, rows, s=55, fc="white", ec=_BEFORE, lw=1.5)
    label = "after" if marks else "planned"
    marks[label] = axes.scatter(table.after, rows, s=28, color=_AFTER, zorder=3)
    marks["limit"] = axes.scatter(table.limit, rows, s=170, marker="|", color=_LIMIT, lw=1)
    net = plan._final_net
    names = [(f"{x} {index}", element_name(net, x, index)) for x, index in table.index]
    axes.set_yticks(rows, [f"{x} ({name[:30]})" if name else x for x, name in names], size=9)
    axes.set(xlabel="Highest loading (%)", xlim=(0, None), ylim=(max(len(table), 1) - 0.4, -0.6))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#ececec")
    axes.set_axisbelow(True)
    figure.legend(marks.values(), marks.keys(), loc="outside upper center", ncols=3, frameon=False)
    return figure
