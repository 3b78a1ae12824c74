"""The map of hosting capacities."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from ..inputs.schema import missing_rows, require_net
from ..inputs.supply import source_buses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = {"overload": "o", "overvoltage": "^", "undervoltage": "v"}
# A few busbars take many times more than the rest, and would leave those all one colour.
_TOP_OF_SCALE_PERCENTILE = 95


def plot_hosting_capacity(net: pandapowerNet, capacity: pd.DataFrame) -> "Figure":
    """A map of what `hosting_capacity` returned. Colour tells the power, and shape what binds."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    from ..results.places import branches_of, routes
    from ..results.plots.finish import finished
    from ..results.plots.positions import aspect, is_mapped, layout

    require_net(net)
    if not {"p_mw", "kind", "already_broken"} <= set(getattr(capacity, "columns", ())):
        raise_faults([Fault("arguments", None, "capacity", "must come from hosting_capacity")])
    raise_faults(missing_rows(net, "bus", capacity.index))
    positions = layout(net)
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.add_subplot()
    paths = [x for _, x in routes(net, branches_of(net), positions, is_mapped(net))]
    axes.add_collection(LineCollection(paths, color="#b0b0b0", linewidth=0.9))

    def at(buses: pd.Index | list[int]) -> np.ndarray:
        return np.array([positions[bus] for bus in buses]).reshape(-1, 2).T

    broken = capacity.index[capacity.already_broken]
    limited = capacity[~capacity.already_broken & np.isfinite(capacity.p_mw)]
    size = float(np.clip(8000 / max(len(capacity), 1), 8, 90))
    if len(limited):
        top = np.percentile(limited.p_mw, _TOP_OF_SCALE_PERCENTILE)
        colours = ScalarMappable(Normalize(0, top or 1), "viridis")
        for kind, rows in limited.sort_values("p_mw", ascending=False).groupby("kind"):
            marker = _MARKERS.get(kind, "D")
            x, y = at(rows.index)
            axes.scatter(x, y, size, colours.to_rgba(rows.p_mw), marker=marker, zorder=3)
            axes.scatter([], [], 40, "#444444", marker=marker, label=kind.replace("_", " "))
        figure.colorbar(colours, ax=axes, label="Hosting capacity, MW", extend="max", shrink=0.7)
    if len(broken):
        x, y = at(broken)
        axes.scatter(x, y, size, "#d55e00", marker="x", zorder=3, label="a limit is broken already")
    x, y = at(source_buses(net))
    axes.scatter(
        x, y, 2 * size + 40, marker="s", fc="white", ec="#444444", zorder=2, label="source"
    )
    axes.set(aspect=aspect(net))
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return finished(figure)
