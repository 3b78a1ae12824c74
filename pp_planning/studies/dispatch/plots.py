"""A dispatch's schedule, its cost–emission front, and its units in the network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.data import PlanData
from ...results.places import elements_of
from ...results.plots.finish import plain_numbers
from ...results.plots.network import plot_stages
from ...results.plots.positions import layout
from ...results.states import net_at
from ...results.wording import element_name
from .inputs import DRAWING

_MOST_UNITS = 12
_MOST_TICKS = 24
# More characters than this do not fit side by side under the axis.
_MOST_LEVEL_CHARACTERS = 60
_BLUE, _ORANGE = "#0072b2", "#d55e00"


def plot_schedule(plan: PlanData) -> Figure:
    """Each unit's output, stacked, and below it the charge of any storages."""
    rows = 2 if len(plan.storage) else 1
    figure = Figure(figsize=(9, 3 + 2 * rows), layout="constrained")
    panels = figure.subplots(rows, sharex=True, squeeze=False, height_ratios=[3, 1][:rows])[:, 0]
    edges, feed = _period_edges(plan), _feed_mw(plan)
    above, below = np.zeros((2, len(feed)))
    colours = [*colormaps["tab20"](range(0, 20, 2)), *colormaps["tab20"](range(1, 20, 2))]
    for (name, p_mw), colour in zip(feed.items(), colours, strict=False):
        bottom = np.where(p_mw < 0, below, above)
        panels[0].bar(
            edges[:-1], p_mw, np.diff(edges), bottom, align="edge", color=colour, label=name
        )
        above, below = above + p_mw.clip(lower=0), below + p_mw.clip(upper=0)
    panels[0].stairs(plan.periods.demand_mw, edges, baseline=None, color="black", label="demand")
    panels[0].use_sticky_edges = False
    panels[0].set(ylabel="MW fed in", title="Schedule")
    for index, storage in plan.storage.groupby("index"):
        energy = [storage.start_mwh.iloc[0], *storage.end_mwh]
        panels[-1].plot(edges, energy, marker=".", label=f"_storage {index}")
        panels[-1].set(ylabel="MWh stored")
    _label_periods(panels[-1], plan, edges)
    figure.legend(loc="outside right upper", frameon=False, reverse=True)
    return figure


def plot_front(plan: PlanData) -> Figure:
    """The bill against each pollutant, with this plan's own point."""
    names = list(plan.emissions.pollutant)
    figure = Figure(figsize=(6.5 + 4 * len(names[1:]), 4.5), layout="constrained")
    points = plan.front[plan.front.valid]
    figure.suptitle("Cost–emission front")
    for number, name in enumerate(names, 1):
        axes, column = figure.add_subplot(1, len(names), number), f"{name}_t"
        if len(points):
            by = "by weight" if "weight" in points else "by cap"
            axes.plot(points[column], points.total_cost, "o-", color=_BLUE, label=by)
        if len(points) and "weight" in points:
            for _, point in points.drop_duplicates(column).iterrows():
                place = point[column], point.total_cost
                label = f"{point.weight:.3g}"
                axes.annotate(label, place, (4, 5), textcoords="offset points", size=8)
        own = plan.values[column], plan.total_cost
        axes.scatter(*own, s=160, facecolor="none", edgecolor=_ORANGE, label="this plan")
        axes.set(xlabel=f"{name} (t)", ylabel="Fuel bill (currency of the input)")
        plain_numbers(axes.xaxis)
        plain_numbers(axes.yaxis)
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    return figure


def plot_units(plan: PlanData) -> Figure:
    """The network with its units. A circle's area shows the unit's highest power."""
    figure = plot_stages(plan)
    axes, positions = figure.axes[0], layout(net_at(plan, plan.stages[-1]))
    by_unit = plan.schedule.groupby(["element", "index", "bus"], as_index=False).p_mw
    units = by_unit.agg(low="min", high="max")
    units["peak"] = units[["low", "high"]].abs().max(axis=1)
    x, y = np.reshape([positions[bus] for bus in units.bus], (-1, 2)).T
    areas = 60 + 600 * units.peak / (units.peak.max() or 1.0)
    axes.scatter(x, y, s=areas, facecolor=f"{_ORANGE}40", edgecolor=_ORANGE, zorder=2)
    for bus, group in units.nlargest(_MOST_UNITS, "peak").groupby("bus"):
        labels = [
            f"{element_name(plan._net, kind, index) or f'{kind} {index}'}: {_span_mw(low, high)}"
            for (kind, index), low, high in zip(
                elements_of(group), group.low, group.high, strict=True
            )
        ]
        style: dict[str, Any] = {"size": 8, "color": _ORANGE, "ha": "center", "va": "top"}
        style["bbox"] = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        axes.annotate(
            "\n".join(labels), positions[bus], (0, -16), textcoords="offset points", **style
        )
    axes.margins(0.08)
    return figure


def _span_mw(low: float, high: float) -> str:
    texts = (
        f"{round(x, 3) + 0.0:,.{0 if abs(x) >= 100 else 1 if abs(x) >= 1 else 3}f}"
        for x in (low, high)
    )
    return f"{' to '.join(dict.fromkeys(texts))} MW"


def _feed_mw(plan: PlanData) -> pd.DataFrame:
    """By period, what each of the largest units feeds in, and the rest together."""
    schedule = plan.schedule
    feed = schedule.p_mw.mask(schedule.element.isin(DRAWING), -schedule.p_mw)
    units = schedule[["element", "index"]].drop_duplicates().to_numpy()
    names = [element_name(plan._net, x, index) or f"{x} {index}" for x, index in units]
    table = pd.DataFrame(feed.to_numpy().reshape(len(plan.levels), -1)).fillna(0.0)
    if len(names) > _MOST_UNITS:
        small = table.abs().sum().nsmallest(len(names) - _MOST_UNITS + 1).index
        table = table.drop(columns=small).assign(rest=table[small].sum(axis=1))
        names = [*(names[unit] for unit in table.columns[:-1]), f"{len(small)} others"]
    return table.set_axis(names, axis=1)


def _period_edges(plan: PlanData) -> np.ndarray:
    """Periods are as wide as they are long, but one of no hours stays visible."""
    hours = plan.periods.hours.to_numpy()
    return np.r_[0.0, np.maximum(hours, hours.sum() / 200 or 1.0).cumsum()]


def _label_periods(axes: Axes, plan: PlanData, edges: np.ndarray) -> None:
    every = -(-len(plan.levels) // _MOST_TICKS)
    names = plan.levels[::every]
    is_crowded = sum(map(len, names)) > _MOST_LEVEL_CHARACTERS
    axes.set_xticks(((edges[:-1] + edges[1:]) / 2)[::every], names, rotation=60 * is_crowded)
    axes.set(xlim=edges[[0, -1]], xlabel=f"Period ({plan.periods.hours.sum():g} h in all)")


PICTURES = {"schedule": plot_schedule, "front": plot_front, "network": plot_units}
OPTIONAL = ("front",)
