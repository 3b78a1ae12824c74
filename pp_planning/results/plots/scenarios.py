"""The tree of a plan's scenarios."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from ..data import PlanData
from ..wording import money

# With more scenarios than this, the amounts would hide each other.
_MOST_LABELLED = 12


def plot_scenarios(plan: PlanData) -> Figure:
    """What each stage spends, undiscounted. The paths part where the scenarios' purchases do."""
    table, growth = plan.tables["scenarios"].sort_values("spent"), plan.tables["growth"]
    rows: dict[tuple, list[int]] = defaultdict(list)
    paths = {}
    for row, name in enumerate(table.scenario):
        own = plan.in_scenario(name).investments
        bought = [
            tuple(own[own.stage == x][["element", "index", "option"]].itertuples(index=False))
            for x in plan.stages
        ]
        paths[name] = [tuple(bought[: n + 1]) for n in range(len(bought))]
        for node in paths[name]:
            rows[node].append(row)
    figure = Figure(figsize=(9, 1.5 + min(0.6 * len(table), 9)), layout="constrained")
    axes, labelled = figure.subplots(), set()
    for row, x in enumerate(table.itertuples()):
        heights, spent = (
            [float(np.mean(rows[y])) for y in paths[x.scenario]],
            plan.in_scenario(x.scenario).spending.total,
        )
        for (a, b), (low, high) in zip(
            pairwise(range(len(heights) + 1)), pairwise([*heights, row]), strict=True
        ):
            axes.plot(
                [a, b],
                [low, high],
                ":" if b == len(heights) else "-",
                color="#0072b2",
                linewidth=1 + 4 * x.probability,
            )
        for n, node in enumerate(paths[x.scenario]):
            axes.plot(n, heights[n], "o", color="#d55e00" if node[-1] else "#8a929b")
            if node not in labelled and len(table) <= _MOST_LABELLED:
                labelled.add(node)
                axes.annotate(
                    money(spent.iloc[n]),
                    (n, heights[n]),
                    (0, 7),
                    textcoords="offset points",
                    ha="center",
                )
        load_mw = growth[growth.scenario == x.scenario].load_mw.iloc[-1]
        text = f" {x.scenario}, {x.probability:.0%}: {load_mw:.3g} MW"
        axes.annotate(text, (len(heights), row), va="center", annotation_clip=False)
    axes.set(
        xticks=range(len(plan.stages)),
        xticklabels=plan.stages,
        yticks=[],
        ylim=(-0.5, len(table) - 0.3),
    )
    axes.spines[["left", "right", "top"]].set_visible(False)
    return figure
