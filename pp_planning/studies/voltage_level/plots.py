"""Pictures of a voltage-level plan: the alternatives side by side."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.data import PlanData
from ...results.plots.finish import plain_numbers
from ...results.wording import money

_COLORS = {
    "investment": "#0072b2",
    "upkeep": "#56b4e9",
    "iron losses": "#999999",
    "copper losses": "#d55e00",
    "line losses": "#e69f00",
}


def plot_alternatives(plan: PlanData) -> Figure:
    """What each alternative costs, what it loses, and how near it comes to the limits."""
    table = plan.alternatives.set_index("alternative")
    costs = plan.alternative_costs.set_index("alternative").reindex(table.index)
    losses = table.filter(like="_loss_mwh")
    figure = Figure(figsize=(11.5, 1.7 + 0.95 * len(table)), layout="constrained")
    cost_axes, loss_axes = figure.subplots(
        1, 2, sharey=True, width_ratios=(3, 2), gridspec_kw={"wspace": 0.08}
    )
    _stack(cost_axes, costs.rename(columns=lambda x: x.replace("_", " ")))
    _stack(loss_axes, losses.rename(columns=lambda x: x.replace("_loss_mwh", " losses")))
    is_published = plan.settings["accounting"] == "published"
    cost_axes.set_xlabel("Investment and one year's losses" if is_published else "Present value")
    loss_axes.set_xlabel("Losses (MWh a year)")
    cost_axes.set_yticks(range(len(table)), table.index)
    cost_axes.set_ylim(len(table) - 0.4, -0.5)
    for y, (label, row) in enumerate(zip(cost_axes.get_yticklabels(), table.iloc, strict=True)):
        label.set_fontweight("bold" if row.chosen else "normal")
        if pd.isna(row.present_value):
            _write(cost_axes, 0, y, row.status, color="#cc0000")
            continue
        _write(cost_axes, 0, y + 0.37, _money_caption(row), size=9)
        limits = f"lowest {row.min_vm_pu:.3f} pu, loading up to {row.max_loading_percent:.0f} %"
        _write(loss_axes, 0, y + 0.37, limits, size=9)
    figure.legend(
        *cost_axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def _stack(axes: Axes, parts: pd.DataFrame) -> None:
    left = np.zeros(len(parts))
    for name, values in parts.fillna(0.0).items():
        if values.any():
            axes.barh(range(len(parts)), values, 0.5, left=left, color=_COLORS[name], label=name)
            left = left + values.to_numpy()
    for y in np.flatnonzero(left).tolist():
        _write(axes, left[y], y, money(left[y]) if left[y] >= 1000 else f"{left[y]:.1f}")
    axes.set_xlim(0, 1.2 * left.max() or 1.0)
    axes.spines[["top", "right"]].set_visible(False)
    plain_numbers(axes.xaxis)


def _write(axes: Axes, x: float, y: float, text: str, size: int = 10, color: str = "black") -> None:
    axes.annotate(
        text, (x, y), xytext=(4, 0), textcoords="offset points", va="center", size=size, color=color
    )


def _money_caption(row: pd.Series) -> str:
    invested, years = f"{money(row.investment)} invested", row.payback_years
    if math.isnan(years):
        return invested
    if math.isinf(years):
        return f"{invested}, never pays back"
    verdict = f"pays back in {years:.1f} years" if years else "no more than to renew"
    return f"{invested}, {verdict}"


PICTURES = {"alternatives": plot_alternatives}
