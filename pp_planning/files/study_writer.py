"""A net with its planning data as plain tables."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import InputError
from ..inputs.rules import is_missing
from ..inputs.schema import FORMAT_VERSION, SETTINGS_KEY
from ..inputs.settings import PRICES, PROFILES_KEY
from ..inputs.spelling import normalise
from .cells import Notation, clean, looks_like_number
from .folders import replacing_file, replacing_files
from .inverter_curves import with_plain_curves
from .json_net import encode_json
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
from .profile_folder import profile_key
from .sheet_help import sheet_helps
from .sheets import MAX_CELLS, MAX_ROWS, write_csv_table
from .study_reader import known_tables
from .workbooks import MAX_CELL_CHARACTERS, read_workbook, with_own_sheets, write_workbook

_MOST_COLUMNS = 16_384
_RESERVED = (README, NET, COLUMN_TYPES, OTHER_DATA)
# What a workbook cannot hold, or would change.
_UNFIT_TEXT = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]|_x[0-9A-Fa-f]{4}_")


class _NotATable(Exception):
    """Data that cells cannot hold as it is. It is kept as pandapower's JSON."""


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write a workbook if the path ends in .xlsx, else a folder of CSV files."""
    known = {*known_tables(), README, *map(normalise, tables)}

    def is_ours(name: str) -> bool:
        return normalise(name) in known or profile_key(name) is not None

    if path.suffix.lower() == ".xlsx":
        known |= _declared_tables(path)
        with replacing_file(path) as draft:
            write_workbook(draft, tables, sheet_helps(tables), with_own_sheets(path, is_ours))
        return

    def would_be_read(file: Path) -> bool:
        return file.suffix.lower() in CSV_SUFFIXES and file.stem != README and is_ours(file.stem)

    with replacing_files(path, "study", would_be_read) as draft:
        for name, table in tables.items():
            write_csv_table(draft / f"{name}.csv", table)


def _declared_tables(workbook: Path) -> set[str]:
    """The further tables of the net that was saved there before."""
    with suppress(InputError, KeyError):
        return {str(row[0]) for row in read_workbook(workbook)[COLUMN_TYPES]().rows.values()}
    return set()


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
            elif name == PROFILES_KEY:
                tables |= {key: _series_table(net, key, x) for key, x in value.items()}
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
        and table.index.name is None
        and all(map(_is_plain_text, names))
        and len(set(names)) == len(names)
        and len(names) <= _MOST_COLUMNS
    ):
        raise _NotATable
    layout = layout_of(name)
    cells, declared = {"index": table.index.to_series()}, {}
    for column, values in table.items():
        dtype = str(values.dtype)
        if (
            values.dtype.kind not in "biuf"
            and not re.fullmatch(r"datetime64\[.?s\]", dtype)
            and dtype not in ("object", "string", "str")
        ):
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


def _series_table(net: pandapowerNet, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A stored profile as a user would write it, if it comes back so."""
    is_numbered = table.index.equals(pd.RangeIndex(len(table)))
    is_timed = table.index.dtype == "datetime64[ns]" and (table.index.microsecond == 0).all()
    is_plain = table.dtypes.eq("float64").all() and np.isfinite(table).all(axis=None)
    is_known = name == PRICES or table.columns.isin(net[name.partition(".")[0]].index).all()
    fits = (
        len(table) <= MAX_ROWS and table.size <= MAX_CELLS // 2 and table.shape[1] < _MOST_COLUMNS
    )
    if not ((is_numbered or is_timed) and is_plain and is_known and fits) or table.index.name:
        raise _NotATable
    table = table if name == PRICES else table.rename(columns="index {}".format)
    return table.reset_index(names="step" if is_numbered else "time")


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
    if len(text) > MAX_CELL_CHARACTERS or _differs(json.loads(text), value):
        raise _NotATable
    return text


def _differs(read: Any, value: Any) -> bool:
    """JSON has no tuples, and only text for keys."""
    if isinstance(value, dict):
        return list(read) != list(value) or any(map(_differs, read.values(), value.values()))
    return isinstance(value, tuple) or (isinstance(value, list) and any(map(_differs, read, value)))


def _plain_number(value: Any) -> Any:
    if not isinstance(value, np.number | np.bool_):
        raise TypeError
    return value.item()


def _json_parts(values: Mapping[str, Any]) -> pd.DataFrame:
    """pandapower's JSON, cut to fit cells. Bars at both ends keep each part from being trimmed."""
    text = encode_json(with_plain_curves(values)).replace("_x", "\\u005fx")
    starts = range(0, len(text), MAX_CELL_CHARACTERS)
    parts = [f"|{text[start : start + MAX_CELL_CHARACTERS]}|" for start in starts]
    return pd.DataFrame({"part": range(1, len(parts) + 1), "json": parts})
