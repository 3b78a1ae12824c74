"""A study's tables with room for what is still to be filled in, and a sheet that explains it."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.study import Study, all_studies
from ..inputs.own_profiles import PROFILE_BASE
from ..inputs.rules import Rule
from ..inputs.schema import COLUMNS, SETTINGS_KEY, TABLES, Column, Table
from ..inputs.set_points import FOLLOWS
from ..inputs.settings import SETTINGS
from .layout import README, creator, empty_net, input_modules, layout_of
from .meanings import meaning, unit
from .study_writer import study_tables

Row = dict[str, Any]

_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    "trafo": ("max_loading_percent",),
}
_WRITTEN_BY_PLANS = (FOLLOWS, *PROFILE_BASE.values())
_HEADINGS = ["sheet", "column", "meaning", "unit", "holds", "if empty"]
_ADVICE = [
    "Fill in the sheets and columns that start with ppl_. Whatever is not needed may stay empty.",
    "To allow an upgrade, set ppl_catalogue to one of ppl_line_option or ppl_trafo_option.",
    "For a candidate, add a row with its buses, length, ppl_catalogue and ppl_candidate TRUE.",
    "A heading's note tells its meaning and unit. Drop-down lists offer catalogues and types.",
    "Money is in any one currency.",
    "Then: pp-planning run <this file>",
]


def template_tables(
    net: pandapowerNet, study: Study, settings: Iterable[str]
) -> dict[str, pd.DataFrame]:
    foreign = _of_other_studies(study)
    own_tables = [name for name, table in TABLES.items() if id(table) not in foreign]
    own_columns = [x for x in COLUMNS if id(x) not in foreign]
    tables = study_tables(net)
    stored = list(tables[SETTINGS_KEY].name)
    names = [x for x in dict.fromkeys([*stored, *settings]) if x in SETTINGS or x in stored]
    tables[SETTINGS_KEY] = tables[SETTINGS_KEY].set_index("name").reindex(names).reset_index()
    for name in own_tables:
        if not len(net.get(name, ())):
            tables[name] = pd.DataFrame(columns=list(TABLES[name].rules))
    wanted = [(element, name) for element, names_ in _LIMITS.items() for name in names_]
    wanted += [
        (element, x.name)
        for x in own_columns
        if not (x.family or x in _WRITTEN_BY_PLANS)
        for element in x.elements
    ]
    for element, name in wanted:
        if element in ("line", "trafo", "sgen") and net[element].empty:
            tables.setdefault(element, pd.DataFrame(columns=["index", *empty_net()[element]]))
        if element in tables and name not in tables[element]:
            tables[element][name] = None
    guide = pd.DataFrame(_guide(own_tables, own_columns, names)).reindex(columns=_HEADINGS)
    first = [SETTINGS_KEY, *own_tables]
    return {README: guide} | {x: tables[x] for x in first if x in tables} | tables


def _of_other_studies(study: Study) -> set[int]:
    """The ids of the tables and columns that only other studies' input modules know."""
    others = {x.module("inputs") for x in all_studies().values()} - {study.module("inputs")}
    found: dict[bool, set[int]] = {True: set(), False: set()}
    for module in input_modules():
        for value in vars(module).values():
            if value is not TABLES and value is not COLUMNS:
                found[module in others].update(map(id, _definitions(value)))
    return found[True] - found[False]


def _definitions(value: Any) -> list[Table | Column]:
    """The tables and columns that a module's variable is, or holds."""
    items = list(value.values()) if isinstance(value, dict) else value
    items = items if isinstance(items, list | tuple) else [items]
    return [item for item in items if isinstance(item, Table | Column)]


def _guide(tables: list[str], columns: list[Column], settings: list[str]) -> Iterator[Row]:
    yield from ({"meaning": line} for line in _ADVICE)
    for name in tables:
        purpose = (inspect.getdoc(create) or "") if (create := creator(name)) else ""
        yield {"sheet": name, "meaning": purpose.partition("\n")[0].replace("`", "") or None}
        layout = layout_of(name)
        for column, field in (layout.fields | layout.families).items():
            if_empty = "required" if field.required else field.default
            row = _explained(name, column, field.rule, "<name>" * (column in layout.families))
            yield row | {"if empty": if_empty}
    for x in columns:
        row = _explained(x.elements[0], x.name, x.rule, "<year or name>" * x.family)
        yield row | {"sheet": ", ".join(x.elements)}
    for element, names in _LIMITS.items():
        yield from (_explained(element, x, None) | {"sheet": element} for x in names)
    for name in (x for x in settings if x in SETTINGS):
        yield _explained(SETTINGS_KEY, name, SETTINGS[name]) | {"sheet": SETTINGS_KEY}


def _explained(table: str, column: str, rule: Rule | None, ending: str = "") -> Row:
    return {
        "column": column + ending,
        "meaning": meaning(table, column),
        "unit": unit(column),
        "holds": rule and rule.wants,
    }
