"""The interactive map's data: the features to draw, and how each view and layer paints them."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.geodata import EARTH_RADIUS_KM
from ...inputs.net_checks import SWITCHED_TABLES
from ..data import PlanData
from ..places import Element, branches_of, buses_of, cells_of, elements_of, geodata_unit, routes
from ..plots.positions import aspect, is_mapped, layout
from ..wording import cell_text, element_names, money
from .layers import LAYERS, Layer, View, views

# Points are whole numbers up to this: 2 cm apart in a net that is 20 km across.
_SPAN = 1_000_000
_SWITCH_AT = 0.2
_METRES = {"m": 1.0, "degrees": np.radians(1e3 * EARTH_RADIUS_KM)}
_MARKS = {"bus": "bus", "trafo": "transformer", "trafo3w": "transformer", "ext_grid": "source"}
_MARKS |= {"storage": "battery", "shunt": "shunt"}
_UNMARKED = ("line", "impedance", "switch")
_FACTS = {"std_type": "{}", "vn_kv": "{} kV", "length_km": "{} km", "sn_mva": "{} MVA"}
_FACTS |= {"max_e_mwh": "{} MWh"}


def map_data(plan: PlanData) -> dict[str, Any]:
    layers = [x for x in LAYERS if x.needs in (None, *plan.tables)]
    return drawn(
        plan._final_net, list(views(plan)), layers, _purchases(plan), "outages" in plan.tables
    )


def drawn(
    net: pandapowerNet,
    shown: list[View],
    layers: list[Layer],
    bought: dict[Element, list[str]],
    with_switches: bool = False,
) -> dict[str, Any]:
    """Lists run over the features. A view has only those facts that differ from a feature's own."""
    points, metres = _points(net, shown, [*bought, *(x for y in shown for x in y.set_points)])
    elements = list(points)
    facts = _facts(net, elements)
    regulated = {x for view in shown for x in view.set_points if x[0] == "trafo"}
    marks = {x: "regulator" if x in regulated else _MARKS.get(x[0], "equipment") for x in elements}
    return {
        "features": [
            {"id": f"{kind} {index}", "points": points[kind, index], "facts": text}
            | ({} if kind in _UNMARKED else {"mark": marks[kind, index]})
            | ({"bought": bought[kind, index]} if (kind, index) in bought else {})
            for (kind, index), text in zip(elements, facts, strict=True)
        ],
        "switches": _switches(net, points) if with_switches else [],
        "metres": metres,
        "layers": [
            {"title": x.title, "styles": [{"name": k} | asdict(y) for k, y in x.styles.items()]}
            for x in layers
        ],
        "views": [_view(view, layers, elements, facts) for view in shown],
    }


def _elements(net: pandapowerNet) -> list[Element]:
    """Loads and fixed generators are left out: there is one at nearly every bus."""
    found = [*branches_of(net), *(("bus", bus) for bus in net.bus.index)]
    for kind in ("ext_grid", "gen", "sgen", "storage", "shunt"):
        table = net[kind][net[kind].in_service.astype(bool)]
        if kind == "sgen":
            table = table[table.get("controllable", pd.Series(False, table.index)).isin([True])]
        found += [(kind, index) for index in table.index]
    return found


def _points(
    net: pandapowerNet, shown: list[View], bought: list[Element]
) -> tuple[dict[Element, list[list[int]]], float | None]:
    """Each element's points as (north, east), and the metres in one step if that is known."""
    positions, mapped = layout(net), is_mapped(net)
    found = dict(routes(net, [*_elements(net), *bought], positions, mapped))
    for other in {id(x.net): x.net for x in shown}.values():
        found |= routes(other, [x for x in _elements(other) if x not in found], positions, mapped)
    stretch = np.array([1 / aspect(net), 1.0])
    corners = np.array(list(positions.values())) * stretch
    origin, step = corners.min(axis=0), (np.ptp(corners, axis=0).max() or 1.0) / _SPAN
    points = {
        element: np.rint((route * stretch - origin) / step).astype(int)[:, ::-1].tolist()
        for element, route in found.items()
        if len(route)
    }
    unit = geodata_unit(net) if mapped else None
    return points, None if unit is None else float(step * _METRES[unit])


def _switches(net: pandapowerNet, points: dict[Element, list[list[int]]]) -> list[dict[str, Any]]:
    """They are drawn when an outage names them, a little way along their branch."""
    found = []
    for x in net.switch.itertuples():
        route = points.get(
            (SWITCHED_TABLES.get(x.et, "switch"), x.element if x.et != "b" else x.Index)
        )
        if route and (bus := points.get(("bus", x.bus))):
            start, way = np.array(bus[0]), np.array(route)
            way = way if abs(way[0] - start).sum() <= abs(way[-1] - start).sum() else way[::-1]
            along = np.append(0, np.hypot(*np.diff(way, axis=0).T).cumsum())
            point = [round(np.interp(_SWITCH_AT * along[-1], along, y)) for y in way.T]
            found.append({"id": f"switch {x.Index}", "points": [point], "mark": "switch"})
    return found


def _facts(net: pandapowerNet, elements: list[Element]) -> list[str]:
    """What is told of each element on hover, whatever the layer."""
    columns = [element_names(net, elements)]
    for name, form in _FACTS.items():
        cells = cells_of(net, elements, name)
        texts = {x: form.format(text) for x in set(cells) if (text := cell_text(x))}
        columns.append([texts.get(x, "") for x in cells])
    columns.append(
        [
            "" if kind == "bus" or not buses else f"bus {' – '.join(map(str, buses))}"
            for (kind, _), buses in zip(elements, buses_of(net, elements), strict=True)
        ]
    )
    return [" · ".join(filter(None, parts)) for parts in zip(*columns, strict=True)]


def _purchases(plan: PlanData) -> dict[Element, list[str]]:
    told = defaultdict(list)
    rows = plan.investments.to_dict("records")
    for element, x in zip(elements_of(plan.investments), rows, strict=True):
        price = money(x["cost"])
        told[element].append(f"Project {x['project']}, stage {x['stage']}: {x['option']}, {price}")
        if reason := cell_text(x.get("reason")):
            told[element].append(f"Why, with the rest of the plan and without this: {reason}")
    return dict(told)


def _view(
    view: View, layers: list[Layer], elements: list[Element], facts: list[str]
) -> dict[str, Any]:
    there = {*_elements(view.net), *view.states}
    return {
        "choices": view.choices,
        "remark": view.remark,
        "absent": [n for n, element in enumerate(elements) if element not in there],
        "facts": {n: x for n, x in enumerate(_facts(view.net, elements)) if x != facts[n]},
        "layers": [_painted(layer, view, elements) for layer in layers],
    }


def _painted(layer: Layer, view: View, elements: list[Element]) -> dict[str, list[Any]]:
    """Each feature's style by number, or -1, and its text, or 1 if that is the style's name."""
    painted, numbers = layer.paint(view), {name: n for n, name in enumerate(layer.styles)}
    cells = [painted.get(element, ("", "")) for element in elements]
    return {
        "styles": [numbers[style] if style else -1 for style, _ in cells],
        "texts": [1 if text and text == style else text for style, text in cells],
    }
