"""Purchases as a planner orders them: with their places, in projects, and as quantities."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Purchase
from ..grid.busbars import busbars
from ..inputs.checks import listed
from .places import Element, buses_of, cells_of, elements_of
from .wording import bus_label, counted, element_names, noun

# Of a project's types, buses and reasons, so many fit in a row. Its purchases have them all.
_MOST_LISTED = 3
SWITCHGEAR = {"switch": ("switches", "switch_cost"), "bay": ("bays", "bay_cost")}
"""The columns that count what comes with a new line, and have its part of the cost."""
_IN_LINE = "regulator in line"


def described(purchases: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """The table with ``name``, ``buses``, ``length_km`` and ``project``, where it lacks them.

    A column ``places`` says where its purchases meet, and is used up.
    """
    if {"name", "buses", "length_km", "project"} <= set(purchases):
        return purchases
    elements = elements_of(purchases)
    km = cells_of(net, elements, "length_km")
    is_moved = purchases.action == "move" if "action" in purchases else False
    places = purchases.places if "places" in purchases else meeting_places(net, elements)
    columns = {
        "name": ([name or None for name in element_names(net, elements)], object),
        "buses": ([", ".join(map(str, x)) or None for x in buses_of(net, elements)], object),
        "length_km": (np.where(is_moved, np.nan, np.array(km, float)), float),
        "project": (_project_numbers(purchases, places), int),
    }
    new = {x: pd.Series(cells, purchases.index, dtype) for x, (cells, dtype) in columns.items()}
    purchases = purchases.drop(columns="places", errors="ignore")
    return purchases.assign(**{name: x for name, x in new.items() if name not in purchases})


def meeting_places(net: pandapowerNet, elements: list[Element]) -> list[tuple[Any, ...]]:
    """Lines do not meet at a busbar, or all its feeders would be one project with it."""
    if not elements:
        return []
    node, at_busbars = _nodes(net), busbars(net)
    at_busbars, found = {node[bus] for bus in at_busbars}, []
    for (element, _), ends in zip(elements, buses_of(net, elements), strict=True):
        nodes = {node[bus] for bus in ends}
        found.append(tuple(nodes - at_busbars or nodes if element == "line" else nodes))
    return found


def with_places(net: pandapowerNet, purchases: list[Purchase]) -> list[Purchase]:
    """A route's sections meet anyway. What has no element in the net names its own bus."""
    own = [("bus", x.places[0]) if x.places else (x.element, x.index) for x in purchases]
    places = dict(zip(unique := list(dict.fromkeys(own)), meeting_places(net, unique), strict=True))
    return [
        replace(x, places=(*places[element], *filter(None, [x.route])))
        for x, element in zip(purchases, own, strict=True)
    ]


def _project_numbers(purchases: pd.DataFrame, places: Iterable[tuple[Any, ...]]) -> list[int]:
    """Purchases of one stage that meet are one project. They count by stage, the dearest first."""
    stages, costs = purchases.stage.tolist(), purchases.cost.tolist()
    meeting = nx.utils.UnionFind()
    for row, own in enumerate(places):
        meeting.union(row, *((stages[row], x) for x in own))
    groups = defaultdict(list)
    for row in range(len(purchases)):
        groups[meeting[row]].append(row)
    order = sorted(groups.values(), key=lambda x: (stages[x[0]], -sum(costs[row] for row in x)))
    numbers = {row: number for number, rows in enumerate(order, 1) for row in rows}
    return [numbers[row] for row in range(len(purchases))]


def _nodes(net: pandapowerNet) -> nx.utils.UnionFind:
    """For each bus, one of those that closed switches join it to."""
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    nodes = nx.utils.UnionFind()
    for pair in zip(couplers.bus, couplers.element, strict=True):
        nodes.union(*pair)
    return nodes


def project_table(purchases: pd.DataFrame, net: pandapowerNet, each: float = 0.0) -> pd.DataFrame:
    """``each`` is what a project costs beside its purchases."""
    node = _nodes(net)
    placed = purchases.assign(buses=buses_of(net, elements_of(purchases)))
    groups = defaultdict(list)
    for piece in placed.sort_values("cost", ascending=False, kind="stable").to_dict("records"):
        if kind_of(piece) == "line regulator":  # Its other bus is new, and in the same place.
            piece["buses"] = piece["buses"][-1:]
        groups[piece["project"]].append(piece)
    rows = [
        {
            "project": number,
            "stage": pieces[0]["stage"],
            "work": _work(pieces),
            "names": listed([x["name"] for x in pieces if x["name"]], _MOST_LISTED) or None,
            "options": listed(list(dict.fromkeys(x["option"] for x in pieces)), _MOST_LISTED),
            "place": _place(net, [x["buses"] for x in pieces], node),
            "length_km": sum(x["length_km"] for x in pieces if x["length_km"] > 0) or None,
            "cost": sum(x["cost"] for x in pieces) + each,
            "reason": main_reasons(x.get("reason") for x in pieces),
        }
        for number, pieces in sorted(groups.items())
    ]
    columns = ["project", "stage", "work", "options", "place", "length_km", "cost"]
    table = pd.DataFrame(rows, columns=[*columns, *["reason"] * ("reason" in purchases), "names"])
    return table.astype({"project": int, "stage": int, "length_km": float, "cost": float})


def kind_of(purchase: Mapping[Any, Any]) -> str:
    """What a planner calls it. pandapower has one table for several kinds."""
    action = str(purchase.get("action"))
    if action.startswith(_IN_LINE):
        return "line regulator"
    if action == "move":
        return "phase move"
    if action.endswith(", regulated"):
        return "regulated transformer"
    if purchase["element"] == "shunt" and purchase["option"].endswith(("capacitor", "reactor")):
        return purchase["option"].split()[-1]
    return noun(purchase["element"])


def _work(pieces: Iterable[Mapping[Any, Any]]) -> str:
    counts = Counter(map(kind_of, pieces))
    return ", ".join(counted(count, kind) for kind, count in counts.items())


def _place(net: pandapowerNet, buses: list[tuple[int, ...]], node: nx.utils.UnionFind) -> str:
    """The ends of a route, or else the buses of what stands in one place."""
    spans = {frozenset(node[bus] for bus in ends) for ends in buses}
    meeting = Counter(chain.from_iterable(span for span in spans if len(span) > 1))
    each = list({node[bus]: bus for bus in chain.from_iterable(buses)}.values())
    ends = [bus for bus in each if meeting[node[bus]] == 1]
    labels = [bus_label(net, bus) for bus in (ends if len(ends) > 1 else each)]
    if len(ends) == 2:
        return f"bus {labels[0]} to {labels[1]}"
    return f"bus {listed(labels, _MOST_LISTED)}" if labels else ""


def main_reasons(reasons: Iterable[object]) -> str | None:
    """The distinct reasons: one of each kind first, and the highest percentage first in a kind.

    Reasons are of one kind if they differ only in their figures.
    """
    distinct = dict.fromkeys(x for x in reasons if isinstance(x, str) and x)
    kinds = defaultdict(list)
    for reason in distinct:
        kinds[re.sub(r"\d[\d,.]*", "", reason)].append(reason)
    in_turn = zip_longest(*(sorted(x, key=_percent, reverse=True) for x in kinds.values()))
    shown = [reason for reason in chain.from_iterable(in_turn) if reason][:_MOST_LISTED]
    more = len(distinct) - len(shown)
    return "; ".join(shown + [f"and {more} more"] * (more > 0)) or None


def _percent(reason: str) -> float:
    found = re.search(r"(\d[\d,]*(?:\.\d+)?) ?%", reason)
    return float(found[1].replace(",", "")) if found else 0.0


def quantity_table(purchases: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """Lines count in km of circuit and the rest in units, as their prices do."""
    side_by_side = pd.Series(cells_of(net, elements_of(purchases), "parallel"), dtype=float)
    table = purchases.assign(
        quantity=purchases.length_km.fillna(1.0) * side_by_side.fillna(1.0).to_numpy(),
        unit=purchases.length_km.notna().map({True: "km", False: "units"}).astype(object),
    )
    for kind, (count, cost) in SWITCHGEAR.items():
        if count in purchases:
            own = purchases[purchases[count] > 0]
            cells = {"element": kind, "option": f"line {kind}", "action": "build", "unit": "units"}
            table = table.assign(cost=table.cost - table[cost].fillna(0.0))
            gear = own.assign(
                **cells, quantity=own[count], cost=own[cost], switch_cost=0, bay_cost=0
            )
            table = pd.concat([table, gear], ignore_index=True) if len(gear) else table
    if "action" in table:
        # To an order it is all one which line a cable lies beside, or a regulator stands in.
        general = {r"^beside .*": "parallel", f"^{_IN_LINE} .*": "build"}
        table["action"] = table.action.replace(general, regex=True)
    keys = [x for x in ("scenario", "stage", "element", "option", "action", "unit") if x in table]
    table = table.groupby(keys, as_index=False, dropna=False)[["quantity", "cost"]].sum()
    table = table.assign(unit_cost=(table.cost / table.quantity).round(2))
    return table[[*keys[:-1], "quantity", "unit", "unit_cost", "cost"]]
