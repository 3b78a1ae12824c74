"""A plan's purchases and network as GeoJSON (RFC 7946), for a GIS."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import PlanningWarning
from ..files.text import refusal
from ..grid.geodata import bus_positions
from ..inputs.settings import stored_settings
from .data import PlanData
from .outages import outages_at, outcome, switching_steps
from .places import branches_of, cells_of, elements_of, geodata_unit, routes
from .set_points import set_points_at

_DEGREES = "OGC:CRS84"


def feature_collections(plan: PlanData, crs: str | None = None) -> dict[str, dict[str, Any]]:
    """By name, in longitude and latitude. Geodata in anything else needs its ``crs``."""
    net, unit = plan._final_net, geodata_unit(plan._final_net)
    to_degrees = to_degrees_from(crs := crs or stored_settings(plan._net).get("crs"))
    if crs is None and unit != "degrees":
        if unit == "m":
            message = (
                "No GIS files were written, as the geodata is in metres. Give its crs to save()."
            )
            warnings.warn(message, PlanningWarning, stacklevel=5)
        return {}
    known = bus_positions(net)
    positions = dict(zip(known.index, known.to_numpy(), strict=True))

    def collection(table: pd.DataFrame) -> dict[str, Any]:
        found = routes(net, elements_of(table), positions, mapped=True)
        features = [
            {"type": "Feature", "geometry": _geometry(to_degrees(points)), "properties": row}
            for (_, points), row in zip(found, table.to_dict("records"), strict=True)
        ]
        return {"type": "FeatureCollection", "features": features}

    return {"investments": collection(plan.investments), "network": collection(_network(plan))}


def to_degrees_from(crs: Any) -> Callable[[np.ndarray], np.ndarray]:
    if crs is None:
        return lambda points: points
    from pyproj import Transformer, exceptions

    try:
        transformer = Transformer.from_crs(crs, _DEGREES, always_xy=True)
    except exceptions.ProjError:
        raise refusal(
            "crs", f"must be a coordinate system such as 'EPSG:25832', not {crs!r}"
        ) from None

    def to_degrees(points: np.ndarray) -> np.ndarray:
        found = np.column_stack(transformer.transform(*points.T.tolist()))
        if not (abs(found) <= (180, 90)).all():
            raise refusal("crs", f"in {crs} the geodata does not lie on the globe")
        return found

    return to_degrees


def _geometry(points: np.ndarray) -> dict[str, Any] | None:
    """A place that is not known is not made up."""
    if not len(points):
        return None
    if (points == points[0]).all():
        return {"type": "Point", "coordinates": points[0].tolist()}
    return {"type": "LineString", "coordinates": points.tolist()}


def _network(plan: PlanData) -> pd.DataFrame:
    """The last stage's buses, branches and measures, with their extremes over its levels."""
    net, stage = plan._final_net, plan.stages[-1]
    set_points = set_points_at(plan, stage)
    elements = [*(("bus", bus) for bus in net.bus.index), *branches_of(net)]
    elements += [(x, n) for x in ("shunt", "storage") for n in net[x].index[net[x].in_service]]
    elements += [x for x in set_points if x[0] == "sgen"]
    table = pd.DataFrame(elements, columns=["element", "index"])
    for column in ("name", "in_service", "closed", "vn_kv", "std_type", "length_km"):
        table[column] = pd.Series(cells_of(net, elements, column), dtype=object)
    own = pd.DataFrame([set_points.get(x, {}) for x in elements])
    for kind, column in ("shunt", "q_mvar"), ("storage", "max_p_mw"), ("storage", "max_e_mwh"):
        if (is_kind := table.element == kind).any():
            own[column] = pd.Series(cells_of(net, elements, column), dtype=float).where(is_kind)
    table = table.join(own)
    if (outages := outages_at(plan, stage)) is not None:
        told = {(x["element"], x["index"]): x for x in outages.to_dict("records")}
        table["outage"] = [outcome(told[x]) if x in told else None for x in elements]
        table["switching"] = [
            switching_steps(net, told[x]) if x in told else None for x in elements
        ]
    voltages, loadings = (
        x[x.stage == stage] for x in (plan.validation.voltages, plan.validation.loadings)
    )
    keys = ["element", "index"]
    vm_pu = voltages.assign(element="bus", index=voltages.bus).groupby(keys).vm_pu
    table = table.join(vm_pu.agg(lowest_vm_pu="min", highest_vm_pu="max"), keys)
    percent = loadings.groupby(keys).loading_percent.agg(highest_loading_percent="max")
    return table.join(percent, keys)
