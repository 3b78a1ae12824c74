"""A plan in a few lines of text, and figures as people read them."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.study import all_studies
from ..inputs.checks import listed
from ..inputs.rules import is_missing
from .data import PlanData

_MOST_ROWS = 25
_SPELLINGS = {
    "mw": "MW",
    "kw": "kW",
    "mwh": "MWh",
    "kwh": "kWh",
    "mva": "MVA",
    "kva": "kVA",
    "mvar": "Mvar",
    "kv": "kV",
    "ka": "kA",
    "percent": "%",
    "nox": "NOx",
    **{word: word.upper() for word in ("ac", "dg", "hv", "mv", "lv", "lp")},
}


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 or amount == 0 else f"{amount:,.2f}"


def words(name: str) -> str:
    """A column's name as a heading: losses_mw is "Losses MW"."""
    first, *rest = str(name).split("_")
    first = _SPELLINGS.get(first) or first[:1].upper() + first[1:]
    return " ".join([first, *(_SPELLINGS.get(word, word) for word in rest)])


def cell_text(value: Any) -> str:
    """Any value of a table: four or five digits of a figure, and nothing for a missing one."""
    if is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        figure = round(float(value), 9) + 0.0  # without rounding noise, or a sign on zero
        return f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:,.5g}"
    return listed([cell_text(x) for x in value], 20) if isinstance(value, list) else str(value)


def element_name(net: pandapowerNet, element: str, index: int) -> str:
    """What the user calls an element; empty if that only repeats its index."""
    name = cell_text(net.get(element, pd.DataFrame()).get("name", {}).get(index))
    return "" if name.lower() in (str(index), f"{element} {index}") else name


def when(plan: PlanData, stage: int, level: str) -> list[str]:
    """The words that tell one of the plan's power flows from its others."""
    parts: dict[str, list[Any]] = {f"stage {stage}": plan.stages, f"level {level}": plan.levels}
    return [text for text, known in parts.items() if len(known) > 1]


def may_invest(plan: PlanData) -> bool:
    """False for the studies that only operate a net, where buying nothing is no news."""
    return plan.study not in all_studies() or all_studies()[plan.study].invests


def summarise(plan: PlanData) -> str:
    verdict = f"{plan.status}, AC-valid" if plan.validation.ok else "FAILS the AC check"
    lines = [f"{words(plan.study)} plan: {verdict}, {plan.runtime_s:.1f} s"]
    figures = [("total cost", money(plan.total_cost))]
    figures += [(f"  {name.replace('_', ' ')}", money(x)) for name, x in plan.costs.items() if x]
    if plan.lower_bound is not None:
        figures.append(("lower bound", money(plan.lower_bound)))
        figures.append((f"gap, {plan.gap:.2%}", money(plan.total_cost - plan.lower_bound)))
    figures += [(name, text) for name, x in plan.values.items() if (text := cell_text(x))]
    left = max(len(name) for name, _ in figures)
    right = max(len(text) for _, text in figures if len(text) <= 24)
    lines += [f"  {name:<{left}}  {value:>{right}}" for name, value in figures]
    lines.append(repr(plan.validation))
    if len(plan.investments):
        lines.append(
            f"{len(plan.investments)} investment(s) for {money(plan.investments.cost.sum())}:"
        )
        shown = plan.investments.astype(object).map(cell_text)
        shown["cost"] = plan.investments.cost.map(money)
        lines.append(shown.to_string(index=False, max_rows=_MOST_ROWS))
    elif may_invest(plan):
        lines.append("No investments.")
    if tables := [f"{name} ({len(table)})" for name, table in plan.tables.items() if len(table)]:
        lines.append(f"Tables: {', '.join(tables)}")
    return "\n".join([*lines, *(f"Note: {note}" for note in plan.notes)])
