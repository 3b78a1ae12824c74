"""A net with its planning data as plain tables."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import PPJSONEncoder

from ..inputs.rules import is_missing
from ..inputs.schema import FORMAT_VERSION, SETTINGS_KEY
from ..inputs.spelling import normalise
from .cells import Notation, clean, looks_like_number
from .folders import replacing_file, replacing_files
from .inverter_curves import with_plain_curves
from .layout import (
    ANY,
    COLUMN_TYPES,
    CSV_SUFFIXES,
    NET,
    OTHER_DATA,
    README,
    STD_TYPES,
    empty_net,
    layout_of,
)
from .sheet_help import sheet_helps
from .sheets import write_csv_table
from .study_reader import known_tables
from .workbooks import MAX_CELL_CHARACTERS, write_workbook

_RESERVED = (README, NET, COLUMN_TYPES, OTHER_DATA)
# What a workbook cannot hold, or would change.
_UNFIT_TEXT = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]|_x[0-9A-Fa-f]{4}_")


class _NotATable(Exception):
    """Data that cells cannot hold as it is. It is kept as pandapower's JSON."""


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write a workbook if the path ends in .xlsx, else a folder of CSV files."""
    if path.suffix.lower() == ".xlsx":
        with replacing_file(path) as draft:
            write_workbook(draft, tables, sheet_helps(tables))
        return
    known = known_tables()

    def would_be_read(file: Path) -> bool:
        return file.suffix.lower() in CSV_SUFFIXES and normalise(file.stem) in known

    with replacing_files(path, "study", would_be_read) as draft:
        for name, table in tables.items():
            write_csv_table(draft / f"{name}.csv", table)


def study_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Everything in the net but its power flow results, by the name of its sheet or file."""
    settings = {"format_version": FORMAT_VERSION} | net.get(SETTINGS_KEY, {})
    tables = {SETTINGS_KEY: _pairs({name: _any_cell(x) for name, x in settings.items()})}
    own, other, types = {}, {}, []
    for name, value in net.items():
        if name.startswith(("_", "res_")) or name in (SETTINGS_KEY, "converged", "OPF_converged"):
            continue
        try:
            if name == "std_types":
                tables |= _std_type_tables(value)
            elif not isinstance(value, pd.DataFrame):
                own[name] = _any_cell(value)
            elif len(value):
                tables[name], declared = _table(name, value)
                types += [(name, *x) for x in declared.items()]
        except _NotATable:
            other[name] = value
    tables = dict(sorted(tables.items(), key=lambda item: item[0].endswith(STD_TYPES)))
    tables[NET] = _pairs(own)
    if types:
        tables[COLUMN_TYPES] = pd.DataFrame(types, columns=["table", "column", "type"])
    if other:
        tables[OTHER_DATA] = _json_parts(other)
    return tables


def _pairs(values: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(list(values.items()), columns=["name", "value"], dtype=object)


def _table(name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table's cells, and the types of those columns that a reader could not foresee."""
    names = ["index", *table.columns]
    if not (
        re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name)
        and name not in _RESERVED
        and not name.endswith(STD_TYPES)
        and table.index.dtype.kind in "iu"
        and table.index.is_unique
        and all(map(_is_plain_text, names))
        and len(set(names)) == len(names)
        and len(names) <= 16_384
    ):
        raise _NotATable
    layout = layout_of(name)
    cells, declared = {"index": table.index.to_series()}, {}
    for column, values in table.items():
        dtype = str(values.dtype)
        if values.dtype.kind not in "biuf" and dtype not in ("object", "string", "str"):
            raise _NotATable
        if values.dtype.kind == "O" and not all(map(_is_plain_text, values.dropna())):
            dtype = ANY
            cells[column] = pd.Series(
                [None if is_missing(x) else _any_cell(x) for x in values], table.index, object
            )
        else:
            cells[column] = values
        if (expected := layout.get(column)) is None or expected.dtype != dtype:
            declared[column] = dtype
    return pd.DataFrame(cells), declared


def _std_type_tables(std_types: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    tables = {}
    for element, types in std_types.items():
        if types and (element in ("line", "trafo") or types != empty_net().std_types.get(element)):
            keys = {key for data in types.values() for key in data}
            is_known = element in empty_net().std_types
            if not is_known or "name" in keys or not all(map(_is_plain_text, [*types, *keys])):
                raise _NotATable
            tables[f"{element}{STD_TYPES}"] = pd.DataFrame(
                [{"name": k} | {x: _any_cell(y) for x, y in v.items()} for k, v in types.items()],
                dtype=object,
            )
    return tables


def _is_plain_text(value: Any) -> bool:
    """Whether a cell gives this back unchanged."""
    return (
        isinstance(value, str)
        and clean(value) == value
        and len(value) <= MAX_CELL_CHARACTERS
        and not _UNFIT_TEXT.search(value)
    )


def _any_cell(value: Any) -> Any:
    """A cell from which `Notation.anything` reads the value again."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | float) and not is_missing(value):
        return value
    if (
        _is_plain_text(value)
        and not looks_like_number(value)
        and Notation().anything(value) == value
    ):
        return value
    try:
        text = json.dumps(value, default=_plain_number).replace("_x", "\\u005fx")
    except (TypeError, ValueError) as error:
        raise _NotATable from error
    if len(text) > MAX_CELL_CHARACTERS:
        raise _NotATable
    return text


def _plain_number(value: Any) -> Any:
    if not isinstance(value, np.number | np.bool_):
        raise TypeError
    return value.item()


def _json_parts(values: Mapping[str, Any]) -> pd.DataFrame:
    """pandapower's JSON, cut to fit cells. Bars at both ends keep each part from being trimmed."""
    text = json.dumps(with_plain_curves(values), cls=PPJSONEncoder).replace("_x", "\\u005fx")
    starts = range(0, len(text), MAX_CELL_CHARACTERS)
    parts = [f"|{text[start : start + MAX_CELL_CHARACTERS]}|" for start in starts]
    return pd.DataFrame({"part": range(1, len(parts) + 1), "json": parts})
