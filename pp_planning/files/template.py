"""A study's tables with room for what is still to be filled in, and a sheet that explains it."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.study import Study, all_studies
from ..inputs.schema import COLUMNS, SETTINGS_KEY, TABLES, Column, Table
from ..inputs.settings import SETTINGS
from .layout import README, creator, empty_net, input_modules, layout_of
from .study_writer import study_tables

_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    "trafo": ("max_loading_percent",),
}
_ADVICE = [
    "Fill in the sheets and columns that start with ppl_. Whatever is not needed may stay empty.",
    "To allow an upgrade, set ppl_catalogue to one of ppl_line_option or ppl_trafo_option.",
    "For a candidate, add a row with its buses, length, ppl_catalogue and ppl_candidate TRUE.",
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
    wanted += [(element, x.name) for x in own_columns if not x.family for element in x.elements]
    for element, name in wanted:
        if element in ("line", "trafo", "sgen") and net[element].empty:
            tables.setdefault(element, pd.DataFrame(columns=["index", *empty_net()[element]]))
        if element in tables and name not in tables[element]:
            tables[element][name] = None
    guide = pd.DataFrame(
        _guide(own_tables, own_columns, names), columns=["sheet", "column", "holds", "if empty"]
    )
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


def _guide(tables: list[str], columns: list[Column], settings: list[str]) -> Iterator[list[Any]]:
    yield from ([None, None, line, None] for line in _ADVICE)
    for name in tables:
        purpose = (inspect.getdoc(create) or "") if (create := creator(name)) else ""
        yield [name, None, purpose.partition("\n")[0].replace("`", "") or None, None]
        layout = layout_of(name)
        families = {f"{start}<name>": x for start, x in layout.families.items()}
        for column, field in (layout.fields | families).items():
            wants = field.rule and field.rule.wants
            yield [None, column, wants, "required" if field.required else field.default]
    for x in columns:
        name = f"{x.name}<year or name>" if x.family else x.name
        yield [", ".join(x.elements), name, x.rule.wants, None]
    yield from ([SETTINGS_KEY, x, SETTINGS[x].wants, None] for x in settings if x in SETTINGS)
