"""Positions and distances from pandapower's geodata."""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

EARTH_RADIUS_KM = 6371.0088
_GLOBE = (180, 90)
# Straight line over length of line, if the geodata is a map and not a diagram.
_PLAUSIBLE = (0.3, 1.5)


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


def looks_like_degrees(xy: np.ndarray) -> bool:
    """Whether the points lie on the globe and, as metres, would fit on a table top."""
    return bool((np.abs(xy) <= _GLOBE).all() and np.ptp(xy, axis=0).max() < 2)


def guess_unit(net: pandapowerNet, positions: pd.DataFrame) -> str | None:
    """The unit that agrees with the lines' lengths; with no lines, degrees or metres."""
    lines = net.line[
        net.line.from_bus.isin(positions.index) & net.line.to_bus.isin(positions.index)
    ]
    lines = lines[lines.length_km > 0]
    if lines.empty:
        return "degrees" if looks_like_degrees(positions.to_numpy()) else "m"
    ends = [positions.loc[lines[end]].to_numpy() for end in ("from_bus", "to_bus")]
    # Diagrams are often drawn about one unit to a line, so km is never guessed.
    for unit in ("m", "degrees") if (positions.abs().max() <= _GLOBE).all() else ("m",):
        ratio = straight_km(ends[0], ends[1], unit).sum() / lines.length_km.sum()
        if _PLAUSIBLE[0] <= ratio <= _PLAUSIBLE[1]:
            return unit
    return None


def straight_km(start: np.ndarray, end: np.ndarray, unit: str) -> np.ndarray:
    if unit != "degrees":
        return np.linalg.norm(end - start, axis=-1) / (1000 if unit == "m" else 1)
    start, end = np.radians(start), np.radians(end)
    half = np.sin((end - start) / 2) ** 2
    haversine = half[..., 1] + np.cos(start[..., 1]) * np.cos(end[..., 1]) * half[..., 0]
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
