"""The notes and drop-down lists of a study's workbook."""

import re
from collections.abc import Mapping

import pandas as pd
from openpyxl.utils import get_column_letter

from ..inputs.candidates import CATALOGUE
from ..inputs.rules import Rule
from ..inputs.schema import PREFIX, SETTINGS_KEY
from ..inputs.settings import SETTINGS
from .layout import STD_TYPES, layout_of
from .meanings import meaning, unit
from .workbooks import Help

Tables = Mapping[str, pd.DataFrame]

# Lists reach this far below a table, for the rows that are still to be typed.
_SPARE_ROWS = 500
_FLAGS = '"TRUE,FALSE"'


def sheet_helps(tables: Tables) -> dict[str, Help]:
    helps = {name: _help(tables, name) for name in tables}
    if SETTINGS_KEY in tables:
        rows = enumerate(tables[SETTINGS_KEY]["name"], 2)
        lists = {f"B{row}": x for row, name in rows if (x := _choices(SETTINGS.get(name)))}
        helps[SETTINGS_KEY] = Help(
            {"name": "The sheet readme of init explains each setting."}, lists
        )
    return helps


def _help(tables: Tables, name: str) -> Help:
    layout, found = layout_of(name), Help()
    for number, column in enumerate(tables[name].columns, 1):
        field = layout.get(column)
        if field is None and column != "index":
            continue  # the user's own, which may mean anything
        known_as = next((x for x in layout.families if column.startswith(x)), column)
        rule = field.rule if field else None
        parts = {
            "": meaning(name, known_as),
            "Unit: ": unit(known_as),
            "Holds ": rule and rule.wants,
        }
        if note := "\n".join(f"{start}{text}." for start, text in parts.items() if text):
            found.notes[column] = note
        is_flag = field is not None and field.kind == "flag"
        if formula := _FLAGS if is_flag else _choices(rule) or _names(tables, name, column):
            letter = get_column_letter(number)
            found.lists[f"{letter}2:{letter}{_last_row(tables[name])}"] = formula
    return found


def _choices(rule: Rule | None) -> str | None:
    """The list of a rule that allows only a few values."""
    if rule is None or rule.dtype in ("bool", "boolean"):
        return None if rule is None else _FLAGS
    choices = [x for x in re.findall(r"'([^']+)'", rule.wants) if rule.accepts(x)]
    return f'"{",".join(choices)}"' if choices else None


def _names(tables: Tables, name: str, column: str) -> str | None:
    """The cells of another sheet that the column refers to, so that new rows there are offered."""
    element = name.removeprefix(PREFIX).removesuffix("_option")
    title, source = {
        CATALOGUE.name: (f"{PREFIX}{element}_option", "catalogue"),
        "std_type": (f"{element}{STD_TYPES}", "name"),
    }.get(column, (column, "name"))
    if (title == column and not column.startswith(PREFIX)) or source not in tables.get(title, ()):
        return None
    letter = get_column_letter(list(tables[title]).index(source) + 1)
    return f"{title}!${letter}$2:${letter}${_last_row(tables[title])}"


def _last_row(table: pd.DataFrame) -> int:
    return 1 + len(table) + _SPARE_ROWS
