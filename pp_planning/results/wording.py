"""Figures and names as people read them."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.checks import listed
from ..inputs.rules import is_missing
from .places import Element, cells_of

_NOUNS = {"trafo": "transformer", "trafo3w": "transformer", "sgen": "generator"}
_NOUNS |= {"storage": "battery"}
_SPELLINGS = {
    "mw": "MW",
    "kw": "kW",
    "mwh": "MWh",
    "kwh": "kWh",
    "mva": "MVA",
    "kva": "kVA",
    "mvar": "Mvar",
    "mvarh": "Mvarh",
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
    return _telling(net.get(element, {}).get("name", {}).get(index), element, index)


def element_names(net: pandapowerNet, elements: list[Element]) -> list[str]:
    """The same for many at once."""
    names = cells_of(net, elements, "name")
    return [_telling(name, *element) for name, element in zip(names, elements, strict=True)]


def _telling(name: Any, element: str, index: int) -> str:
    text = cell_text(name)
    return "" if text.lower() in (str(index), f"{element} {index}") else text


def noun(element: str) -> str:
    """What a planner calls a row of that table."""
    return _NOUNS.get(element, element.replace("_", " "))


def counted(number: int, thing: str) -> str:
    plural = f"{thing[:-1]}ies" if thing.endswith("ry") else f"{thing}{'e' * thing.endswith('ch')}s"
    return f"{number:,} {thing if number == 1 else plural}"


def bus_label(net: pandapowerNet, bus: int) -> str:
    return f"{bus} ({name})" if (name := element_name(net, "bus", bus)) else str(bus)
