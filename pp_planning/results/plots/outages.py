"""The network, with each branch in the colour of what comes of its fault."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...inputs.candidates import candidates
from ..before import outages_before
from ..data import PlanData
from ..outages import OUTCOMES, outages_at
from ..places import branches_of, elements_of, routes
from ..states import net_at
from .positions import aspect, is_mapped, layout

OUTAGE_STYLES: dict[str, dict[str, Any]] = {
    "restored": {"color": "#009e73", "linewidth": 1.4},
    "no_route": {"color": "#e69f00", "linewidth": 2.0},
    "limits_broken": {"color": "#c0001a", "linewidth": 2.8},
}
_OTHER: dict[str, Any] = {"color": "#999999", "linewidth": 0.9, "linestyle": "--"}


def plot_outages(plan: PlanData) -> Figure:
    """Each line and transformer (■) of the last stage, by what comes of its own fault."""
    stage, check = plan.stages[-1], outages_before(plan)
    final = net_at(plan, stage)
    sides: dict[str, Any] = {} if check is None else {"Before": (plan._net, check.outages)}
    sides["After" if sides else "Planned"] = final, outages_at(plan, stage)
    positions, legend = layout(final), {}
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    grid = figure.subplots(1, len(sides), sharex=True, sharey=True, squeeze=False)
    for axes, (title, (net, outages)) in zip(grid[0], sides.items(), strict=True):
        status = dict(zip(elements_of(outages), outages.status, strict=True))
        unbuilt = {(x, n) for x in ("line", "trafo") for n in candidates(net, x)}
        built = [x for x in branches_of(net) if x not in unbuilt]
        paths = dict(routes(net, built, positions, is_mapped(final)))
        for name, style in [(None, _OTHER), *OUTAGE_STYLES.items()]:
            if own := {x: path for x, path in paths.items() if status.get(x) == name}:
                lines = axes.add_collection(LineCollection(list(own.values()), **style))
                legend[OUTCOMES[name] if name else "open, or a coupler"] = lines
            if trafos := [path[-1] for (kind, _), path in own.items() if "trafo" in kind]:
                axes.scatter(*np.transpose(trafos), s=40, marker="s", c=style["color"], zorder=3)
        axes.autoscale_view()
        axes.set(title=title, aspect=aspect(final))
        axes.set_axis_off()
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    return figure
