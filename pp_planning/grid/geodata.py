"""Bus positions from pandapower's geodata."""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet


def coordinates(geo: Any) -> np.ndarray | None:
    """The points of a ``geo`` cell as rows of (x, y); None if it has none."""
    try:
        points = np.atleast_2d(np.array(json.loads(geo)["coordinates"], dtype=float))[:, :2]
    except (TypeError, ValueError, KeyError):
        return None
    return (
        points if points.ndim == 2 and points.shape[1] == 2 and np.isfinite(points).all() else None
    )


def bus_positions(net: pandapowerNet) -> pd.DataFrame:
    """``x`` and ``y`` of the buses that have geodata."""
    cells = net.bus["geo"].items() if "geo" in net.bus else ()
    points = {bus: found[0] for bus, geo in cells if (found := coordinates(geo)) is not None}
    return pd.DataFrame(list(points.values()), index=list(points), columns=["x", "y"], dtype=float)
