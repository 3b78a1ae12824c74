"""A plan's outages as a control room reads them: what comes of each, and what to switch."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..inputs.net_checks import SWITCHED_TABLES
from ..validation.outages import worst_first
from .data import PlanData
from .states import net_at
from .wording import cell_text, counted, element_name, noun

OUTCOMES = {
    "restored": "supply restored",
    "no_route": "load with no route",
    "limits_broken": "limits broken",
}
_UNITS = {"overload": "{:.1f} %", "undervoltage": "{:.3f} pu", "overvoltage": "{:.3f} pu"}


def outages_at(plan: PlanData, stage: int) -> pd.DataFrame | None:
    table = plan.tables.get("outages")
    return None if table is None else worst_first(table[table.stage == stage])


def outcome(row: Mapping[str, Any]) -> str:
    """Of a row of an outage table: its status, and the limit that is broken or nearest."""
    parts = [OUTCOMES[row["status"]]]
    if row["no_route_mw"]:
        dark = f"{row['no_route_mw']:.3g} MW with no route"
        parts = [dark] if row["status"] == "no_route" else [*parts, dark]
    kind = row["limiting_kind"]
    if kind in _UNITS and row["value"]:
        where = f"{noun(row['limiting_element'])} {int(row['limiting_index'])}"
        parts.append(f"{where} at {_UNITS[kind].format(row['value'])}")
    elif kind == "switchings":
        parts.append(f"{row['value']:g} ties would have to be closed")
    elif kind == "not_converged":
        parts.append("no power flow solution")
    return ", ".join(parts)


def switching_steps(net: pandapowerNet, row: Mapping[str, Any]) -> str:
    """In the order of work. Opening comes before closing, so that no loop is ever made."""
    actions = {"isolate": "open {} to isolate the fault.", "open": "open {}.", "close": "close {}."}
    steps = [form.format(_named(net, row[x])) for x, form in actions.items() if row[x]]
    text = " Then ".join(steps)
    text = text[:1].upper() + text[1:]
    if row["lost_mw"]:
        text += f" {row['lost_mw']:.3g} MW waits for the repair."
    is_attempt = row["status"] == "limits_broken" and (row["open"] or row["close"])
    return f"{'Best attempt: ' * bool(is_attempt)}{text.strip() or 'Nothing to switch.'}"


def label(net: pandapowerNet, element: str, index: int) -> str:
    remarks = [element_name(net, element, index)]
    if element == "switch":
        remarks.append(f"bus {net.switch.bus[index]}")
    text = ", ".join(filter(None, remarks))
    return f"{noun(element)} {index}{f' ({text})' if text else ''}"


def switches_of(net: pandapowerNet, element: str, index: int) -> list[int]:
    """Those that must be operated to open the branch, or to close it if it is open."""
    kind = next((et for et, name in SWITCHED_TABLES.items() if name == element and et != "b"), None)
    is_own = (net.switch.et.to_numpy() == kind) & (net.switch.element.to_numpy() == index)
    is_open = is_own & ~net.switch.closed.to_numpy(bool)
    return list(net.switch.index[is_open if is_open.any() else is_own])


def _with_switches(net: pandapowerNet, element: str, index: int) -> str:
    own = [] if element == "switch" else switches_of(net, element, index)
    at = f" at {' and '.join(label(net, 'switch', x) for x in own)}" * bool(own)
    return label(net, element, index) + at


def _named(net: pandapowerNet, elements: Iterable[list[Any]]) -> str:
    *first, last = (_with_switches(net, *x) for x in elements)
    return f"{', '.join(first)} and {last}" if first else last


def switching_table(plan: PlanData) -> pd.DataFrame:
    """`plan.outages` in words, row for row."""
    table, nets = plan.tables["outages"], {x: net_at(plan, x) for x in plan.stages}
    rows = table.to_dict("records")
    return table[["stage", "level", "element", "index"]].assign(
        outcome=[outcome(x) for x in rows],
        steps=[switching_steps(nets[x["stage"]], x) for x in rows],
    )


def tally(outages: pd.DataFrame) -> str:
    """Such as "7 outages: 6 restored, 1 with no route to up to 13 MW"."""
    counts = worst_first(outages).status.value_counts()
    dark_mw = cell_text(round(outages.no_route_mw.max(), 3))
    wording = {
        "restored": "restored",
        "limits_broken": "with limits broken",
        "no_route": f"with no route to up to {dark_mw} MW",
    }
    parts = [f"{counts[x]} {text}" for x, text in wording.items() if x in counts]
    return f"{counted(counts.sum(), 'outage')}: {', '.join(parts) or 'none can occur'}"
