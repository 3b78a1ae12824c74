"""The plot of a sweep."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.plots.finish import finished, plain_numbers
from ..results.wording import cell_text, words

# Beyond these counts, labels overlap and a legend hides the curves.
_MOST_LABELS, _MOST_LEGEND_ENTRIES = 60, 15


def plot_sweep(table: pd.DataFrame, varied: list[str], x: str, y: str) -> Figure:
    """One curve for each net and each value of the other settings; bars where x is no number."""
    others = [name for name in ("net", *varied) if name != x and table[name].nunique(False) > 1]
    if table[x].dtype.kind in "iuf" and (x not in varied or table[x].notna().all()):
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        _draw_curves(axes := figure.add_subplot(), table, others, x, y)
    else:
        height = 1.5 + 0.28 * min(len(table), _MOST_LABELS)
        figure = Figure(figsize=(8, height), layout="constrained")
        _draw_bars(axes := figure.add_subplot(), table, [x, *others], y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return finished(figure)


def _labels(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    rows = table.astype(object).to_dict("records")
    labels = [
        ", ".join(row[x] if x == "net" else f"{x} = {cell_text(row[x]) or None}" for x in columns)
        for row in rows
    ]
    return pd.Series(labels, table.index)


def _draw_curves(axes: Axes, table: pd.DataFrame, others: list[str], x: str, y: str) -> None:
    groups = table.sort_values(x).groupby(_labels(table, others), sort=False)
    entries = {}
    for label, runs in groups:
        runs = runs[runs.valid]
        (entries[label or "plan"],) = axes.plot(runs[x], runs[y], marker="o")
        if y == "total_cost" and len(groups) == 1 and runs.lower_bound.notna().any():
            entries["lower bound"] = axes.plot(runs[x], runs.lower_bound, ":_", color="grey")[0]
    if len(failed := table[x][~table.valid]):
        entries["no valid plan"] = axes.plot(
            failed, [0.03] * len(failed), "x", color="#c0392b", transform=axes.get_xaxis_transform()
        )[0]
    if len(entries) <= _MOST_LEGEND_ENTRIES:
        axes.legend(entries.values(), entries.keys(), frameon=False)
    axes.set(xlabel=x, ylabel=words(y))
    axes.grid(color="#e5e5e5")
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def _draw_bars(axes: Axes, table: pd.DataFrame, columns: list[str], y: str) -> None:
    rows = range(len(table))
    bars = axes.barh(rows, table[y].where(table.valid).fillna(0.0), color="#0072b2")
    if len(table) <= _MOST_LABELS:
        reasons = table.status.mask(table.total_cost.notna(), "fails the AC check")
        axes.set_yticks(rows, _labels(table, columns))
        axes.bar_label(bars, table[y].map(cell_text).where(table.valid, reasons), padding=4, size=8)
    else:
        axes.set_ylabel("Row of the table")
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_xlabel(words(y))
    plain_numbers(axes.xaxis)
