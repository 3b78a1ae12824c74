"""The time steps of a plan's last stage."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.dates import (
    AutoDateLocator,
    ConciseDateFormatter,
    DateLocator,
    DayLocator,
    date2num,
)
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ...inputs.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from ..before import year_before
from ..data import PlanData
from ..outages import label

_BROKEN, _INK = "#d7191c", "#0072b2"
_MOST_BATTERIES = 6
_MOST_NAMED_DAYS = 7
# Title, and 1 where more is worse.
_QUANTITIES = {
    "min_vm_pu": ("Lowest voltage (pu)", -1),
    "max_vm_pu": ("Highest voltage (pu)", 1),
    "max_loading_percent": ("Highest loading (%)", 1),
}


def plot_year(plan: PlanData) -> Figure:
    """The worst voltage and loading anywhere in the net, in each hour of the last stage. Darker is
    nearer to the limit, red is beyond it, and black has no power flow solution.

    Where limits differ within the net, red is beyond the widest. The titles count all failures.
    """
    before, after = year_before(plan), _last_steps(plan)
    sides = {"Planned": after} if before is None else {"Before": before.steps, "After": after}
    figure = Figure(figsize=(10, 7), layout="constrained")
    grid = figure.subplots(3, len(sides), sharex=True, sharey=True, squeeze=False)
    limits = _widest_limits(plan)
    for row, (column, (title, sign)) in zip(grid, _QUANTITIES.items(), strict=True):
        values = pd.concat([x[column] for x in sides.values()]).astype(float)
        colors, norm = _scale(values, limits[column], sign)
        for axes, steps in zip(row, sides.values(), strict=True):
            image = _draw_hours(axes, steps, column, sign)
            image.set(cmap=colors, norm=norm)
        bar = figure.colorbar(image, ax=row, extend="max" if sign > 0 else "min", label=title)
        bar.ax.ticklabel_format(useOffset=False)
        row[0].set(ylabel="Hour of the day", yticks=range(0, 25, 6))
    stage = f", stage {plan.stages[-1]}" * (len(plan.stages) > 1)
    for axes, (name, steps) in zip(grid[0], sides.items(), strict=True):
        hours = steps.hours[~steps.ok.astype(bool)].sum()
        verdict = f"fails for {hours:,.6g} h" if hours else "no step fails"
        axes.set_title(f"{name}{stage}: {verdict}", loc="left", size=10)
    for axes in grid[-1]:
        if _first_time(after) is None:
            axes.set_xlabel("Day, with the steps spread evenly over a year")
        else:
            _date_axis(axes)
    return figure


def _last_steps(plan: PlanData) -> pd.DataFrame:
    steps = plan.validation.steps
    return steps[steps.stage == plan.stages[-1]]


def _first_time(steps: pd.DataFrame) -> pd.Timestamp | None:
    first = steps.step.iloc[0]
    first = first.to_timestamp() if isinstance(first, pd.Period) else first
    return first.tz_localize(None) if isinstance(first, pd.Timestamp) else None


def _date_axis(axes: Axes) -> None:
    """Without the year: the profiles' own is not the stage's."""
    axes.xaxis_date()
    formats = ["%b", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    at_zero = ["%b", "%b", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    left, right = axes.get_xlim()
    locator: DateLocator = (
        DayLocator() if right - left <= _MOST_NAMED_DAYS else AutoDateLocator(maxticks=8)
    )
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, None, formats, None, at_zero, show_offset=False)
    )
    axes.tick_params(axis="x", labelsize=8)


def _widest_limits(plan: PlanData) -> dict[str, float]:
    buses, percent = plan.validation.voltages, plan.validation.loadings.max_loading_percent
    return {
        "min_vm_pu": buses.min_vm_pu.min() - VOLTAGE_TOLERANCE_PU,
        "max_vm_pu": buses.max_vm_pu.max() + VOLTAGE_TOLERANCE_PU,
        "max_loading_percent": percent[np.isfinite(percent)].max() + LOADING_TOLERANCE_PERCENT,
    }


def _scale(values: pd.Series, limit: float, sign: int) -> tuple[Colormap, Normalize]:
    """From the best value to the limit."""
    limit = limit if np.isfinite(limit) else sign * np.nan_to_num((sign * values).max())
    best = sign * np.fmin((sign * values).min(), sign * limit - 0.01)
    shades = colormaps["YlGnBu"](np.linspace(0.03, 0.8, 256))[::sign]
    beyond = {"over" if sign > 0 else "under": _BROKEN}
    colors = ListedColormap(shades).with_extremes(bad="black", **beyond)
    return colors, Normalize(min(best, limit), max(best, limit))


def _draw_hours(axes: Axes, steps: pd.DataFrame, column: str, sign: int) -> AxesImage:
    """A cell has the worst of the steps that fall into its hour."""
    first, hours = _first_time(steps), steps.hours.to_numpy(float)
    offset = 0.0 if first is None else (first - first.normalize()) / pd.Timedelta(hours=1)
    ends = offset + np.cumsum(hours)
    starts = np.floor(np.round(ends - hours, 6)).astype(int)
    counts = np.maximum(np.ceil(np.round(ends, 6)).astype(int) - starts, 1)
    step = np.repeat(np.arange(len(hours)), counts)
    hour = starts[step] + np.arange(len(step)) - (np.cumsum(counts) - counts)[step]
    days = hour.max() // 24 + 1
    cells = np.full(24 * days, -np.inf)
    with np.errstate(invalid="ignore"):  # A step with no solution stays NaN.
        np.maximum.at(cells, hour, sign * steps[column].to_numpy(float)[step])
    left = 0.0 if first is None else float(date2num(first.normalize()))
    by_day = cells.reshape(days, 24).T
    place: dict = {"extent": (left, left + days, 0, 24), "origin": "lower", "aspect": "auto"}
    image = axes.imshow(sign * by_day, interpolation="none", **place)
    if (uncovered := np.isneginf(by_day)).any():
        white = np.dstack([np.ones((24, days, 3)), uncovered])
        axes.imshow(white, interpolation="none", **place)
    return image


def plot_batteries(plan: PlanData) -> Figure:
    """The largest batteries of the last stage, each on the day on which it works most."""
    stage, steps = plan.stages[-1], _last_steps(plan)
    table = plan.tables["batteries"].query("stage == @stage").nlargest(_MOST_BATTERIES, "e_mwh")
    figure = Figure(figsize=(10, 0.5 + 2.0 * len(table)), layout="constrained")
    grid = figure.subplots(len(table), 2, sharex=True, squeeze=False)
    first, hours = _first_time(steps), steps.hours.to_numpy(float)
    start = pd.Timestamp(0) if first is None else first
    clock = (start - start.normalize()) / pd.Timedelta(hours=1) + np.cumsum(hours) - hours
    day = (np.round(clock, 6) // 24).astype(int)
    for (power, energy), x in zip(grid, table.to_dict("records"), strict=True):
        p_mw = plan._profiles[stage]["storage", "p_mw"][x["storage"]].to_numpy(float)
        eta = x["round_trip_efficiency"] ** 0.5
        stored = np.where(p_mw > 0, p_mw * eta, p_mw / eta) * hours
        e_mwh = x["start_of_day_mwh"] + np.append(0.0, np.cumsum(stored))
        busiest = int(np.bincount(day, abs(stored)).argmax())
        at = np.flatnonzero(day == busiest)
        edges = np.append(clock[at], clock[at[-1]] + hours[at[-1]]) - 24 * busiest
        power.stairs(p_mw[at], edges, fill=True, color=_INK)
        power.set(ylabel="Charging (MW)", ylim=(-1.05 * x["p_mw"], 1.05 * x["p_mw"]))
        energy.plot(edges, e_mwh[at[0] : at[-1] + 2], color=_INK)
        energy.set(ylabel="Stored (MWh)", ylim=(0, 1.05 * x["e_mwh"]))
        date = start + pd.Timedelta(days=busiest)
        when = f"day {busiest + 1}" if first is None else f"{date:%d %b}"
        power.set_title(f"{label(plan._final_net, 'storage', x['storage'])}, {when}", loc="left")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6))
    for axes in grid[-1]:
        axes.set_xlabel("Hour of the day")
    return figure
