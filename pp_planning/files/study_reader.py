"""A net with its planning data, from a folder of CSV tables or a workbook."""

import copy
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from ..inputs.candidates import CANDIDATE
from ..inputs.checks import check_study, listed
from ..inputs.demand import LEVELS
from ..inputs.placeholders import PLACEHOLDERS
from ..inputs.rules import is_missing
from ..inputs.schema import FORMAT_VERSION, PREFIX, SETTINGS_KEY, TABLES, stamp
from ..inputs.settings import PROFILES_KEY, SETTINGS
from ..inputs.spelling import closest, normalise, suggestion
from .cells import CellError, Notation
from .folders import recover
from .inverter_curves import restore_curves
from .json_net import check_cell, decode_json, decoding, read_pandapower_workbook, require_whole
from .layout import (
    ANY,
    COLUMN_TYPES,
    NET,
    OTHER_DATA,
    README,
    STD_TYPES,
    Field,
    Layout,
    empty_net,
    input_modules,
    layout_of,
    pandapower_tables,
)
from .profile_folder import profile_files, profile_key, read_series, sheet_records
from .sheets import Records, Sheet, read_csv_sheet, table_files, without_totals
from .text import refusal
from .typed_table import MISSING_COLUMN, TypedTable, read_cell
from .workbooks import read_workbook

_TEXT = Field("object", required=True)
_PAIRS = Layout({"name": _TEXT, "value": Field(ANY, required=True)})
_FIXED_LAYOUTS = {
    SETTINGS_KEY: _PAIRS,
    NET: _PAIRS,
    COLUMN_TYPES: Layout(dict.fromkeys(("table", "column", "type"), _TEXT)),
    OTHER_DATA: Layout({"part": Field("int64", required=True), "json": _TEXT}),
}
_DECLARABLE = r"any|object|str(ing)?|bool(ean)?|(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)"
_DECLARABLE += r"|datetime64\[[mun]?s\]"
_GIVEN_BY_TYPE = {"line": "r_ohm_per_km", "trafo": "vk_percent", "trafo3w": "vk_hv_percent"}

Sources = Mapping[str, Callable[[], Sheet]]
"""The files or sheets by their own names, each read only if it is a table of the study."""


def known_tables() -> list[str]:
    input_modules()
    std_types = [f"{element}{STD_TYPES}" for element in empty_net().std_types]
    return [*pandapower_tables(), *TABLES, *std_types, *_FIXED_LAYOUTS]


def read_study_folder(folder: Path) -> pp.pandapowerNet:
    recover(folder)
    files = {x.name: partial(read_csv_sheet, x) for x in table_files(folder)}
    series = profile_files(folder)
    files = {name: x for name, x in files.items() if name not in series}
    return _Reader(folder, files, lambda name: Path(name).stem).read(series)


def read_study_workbook(path: Path) -> pp.pandapowerNet:
    """A workbook of ours, or one saved by `pandapower.to_excel`."""
    sheets = read_workbook(path)
    if {"dtypes", "parameters"} <= sheets.keys():
        for sheet in sheets.values():
            _check_cells(sheet())
        return read_pandapower_workbook(path)
    series = {title: sheet_records(sheets.pop(title)) for title in [*sheets] if profile_key(title)}
    return _Reader(path, sheets, str).read(series)


def _check_cells(sheet: Sheet) -> None:
    for number, row in sheet.rows.items():
        for cell in row:
            if isinstance(cell, str) and "{" in cell:
                check_cell(f"{sheet.label} row {number}", cell)


class _Reader:
    def __init__(self, path: Path, sources: Sources, stem: Callable[[str], str]) -> None:
        self.path = path
        self.faults: list[Fault] = []
        self.net = copy.deepcopy(empty_net())
        self.sources: dict[str, Callable[[], Sheet]] = {}
        self.labels: dict[str, str] = {}
        for label, source in sources.items():
            if (name := normalise(stem(label))) in self.labels:
                raise refusal(path, f"{label} and {self.labels[name]} are the same table")
            self.sources[name], self.labels[name] = source, label
        self.tables: dict[str, TypedTable] = {}
        self.rows: dict[str, dict[Any, int]] = {}
        """For each table, the row in which each index or setting stands."""

    def read(self, series: Mapping[str, Callable[[], Records]]) -> pp.pandapowerNet:
        self._open_tables()
        notations = {
            separator: Notation.seen_in(
                chain.from_iterable(
                    x.numeric_cells()
                    for x in self.tables.values()
                    if x.sheet.separator == separator
                )
            )
            for separator in {x.sheet.separator for x in self.tables.values()} - {","}
        }
        # Standard types, levels and buses fill in or name what other tables leave open.
        first = [OTHER_DATA, *(x for x in self.tables if x.endswith(STD_TYPES)), LEVELS.name, "bus"]
        for name in dict.fromkeys(x for x in [*first, *self.tables] if x in self.tables):
            self._read_table(name, notations.get(self.tables[name].sheet.separator))
        require_whole(self.path, self.net)
        if self.net.bus.empty:
            no_buses = Fault(str(self.path), None, None, "has no table of buses, named bus")
            raise InputError([*self.faults, no_buses])
        with decoding(self.path):
            pp.convert_format(self.net)
        raise_faults(_once_each([*self.faults, *self._content_faults()]))
        tables = {".".join(key): x for key, x in read_series(series, self.net).items()}
        self.net.update({PROFILES_KEY: self.net.get(PROFILES_KEY, {}) | tables} if tables else {})
        return self.net

    def _open_tables(self) -> None:
        declared = self._declared_types()
        known, strangers, unreadable = [*known_tables(), *declared], [], False
        for name in [x for x in self.sources if x not in (README, COLUMN_TYPES)]:
            if name in known:
                try:
                    self.tables[name] = self._open(name, declared.get(name, {}))
                except InputError as error:
                    self.faults += error.faults
                    unreadable = True
                continue
            unused = [x for x in known if x not in self.sources]
            if meant := closest(name, unused, 0.8) or closest(PREFIX + name, unused, 0.85):
                message = f"no such table; did you mean {meant}?"
                self.faults.append(Fault(self.labels[name], None, None, message))
            else:
                strangers.append(self.labels[name])
        if unreadable:
            raise InputError(self.faults)
        if strangers and "bus" in self.tables:
            message = f"{self.path}: not a table of a study, and so left out: {listed(strangers)}."
            warnings.warn(message, PlanningWarning, stacklevel=2)

    def _open(self, name: str, declared: Mapping[str, str]) -> TypedTable:
        sheet = self.sources[name]()
        _check_cells(sheet)
        if name in _FIXED_LAYOUTS:
            return TypedTable(sheet, _FIXED_LAYOUTS[name], self.faults, keeps_others=False)
        if name.endswith(STD_TYPES):
            keys = chain.from_iterable(empty_net().std_types[name.removesuffix(STD_TYPES)].values())
            layout = Layout({"name": _TEXT} | dict.fromkeys(keys, Field(ANY)))
            return TypedTable(sheet, layout, self.faults, keeps_others=True)
        usual = layout_of(name)
        fields = {"index": Field("int64")} | usual.fields
        for column, dtype in declared.items():
            old = usual.get(column) or Field(dtype)
            fields[column] = Field(dtype, old.default, old.required, old.rule)
        return TypedTable(sheet, Layout(fields, usual.families), self.faults, name not in TABLES)

    def _declared_types(self) -> dict[str, dict[str, str]]:
        declared: dict[str, dict[str, str]] = {}
        if COLUMN_TYPES in self.sources:
            table = self._open(COLUMN_TYPES, {})
            rows = table.completed(table.read(), table.layout.fields).dropna()
            is_type = rows["type"].astype(str).str.fullmatch(_DECLARABLE).astype(bool)
            for row, dtype in rows["type"][~is_type].items():
                self.faults.append(table.sheet.fault(row, "type", f"no such type: {dtype!r}"))
            for name, column, dtype in rows.loc[is_type, ["table", "column", "type"]].to_numpy():
                declared.setdefault(name, {})[column] = dtype
        return declared

    def _read_table(self, name: str, elsewhere: Notation | None) -> None:
        table = self.tables[name]
        if table.cells.empty:
            return
        if name in (SETTINGS_KEY, NET):
            self._read_pairs(name, table, elsewhere)
        elif name == OTHER_DATA:
            parts = table.completed(table.read(), table.layout.fields).dropna().sort_values("part")
            other = decode_json(table.sheet.label, "".join(x[1:-1] for x in parts.json))
            with decoding(table.sheet.label):
                self.net.update(other)
                restore_curves(self.net)
        elif name.endswith(STD_TYPES):
            self._read_std_types(name.removesuffix(STD_TYPES), table, table.read(elsewhere))
        else:
            self._read_rows(name, table, table.read(elsewhere))

    def _read_pairs(self, name: str, table: TypedTable, elsewhere: Notation | None) -> None:
        notation = table.sheet.notation(table.numeric_cells(), elsewhere)
        cells = table.completed(table.cells.astype(object), table.layout.fields)
        rows = self.rows[name] = {}
        for row, typed, cell in cells[["name", "value"]].dropna(subset="value").itertuples():
            if typed is None:
                self.faults.append(table.sheet.fault(row, "name", "must not be empty"))
                continue
            key = normalise(str(typed))
            if name == NET and key not in self.net:
                key = str(typed)  # the user's own, in the user's spelling
            try:
                if rows.setdefault(key, row) != row:
                    raise CellError(f"stands in row {rows[key]} already")
                if name == NET:
                    self.net[key] = self._net_value(key, cell, notation)
                else:
                    stamp(self.net)[key] = _setting(key, cell, notation)
            except CellError as error:
                self.faults.append(table.sheet.fault(row, key, str(error)))
        version = self.net.get(SETTINGS_KEY, {}).get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            message = f"has format version {version}, and this release reads {FORMAT_VERSION}"
            raise refusal(self.path, f"{message}; update pp_planning")

    def _net_value(self, key: str, cell: Any, notation: Notation) -> Any:
        usual = empty_net().get(key)
        if isinstance(usual, pd.DataFrame) or key == "std_types":
            raise CellError("is the name of a table")
        if usual is None and (hint := suggestion(key, ["f_hz", "sn_mva", "user_pf_options"])):
            raise CellError(f"a net has no such value{hint}")
        value = notation.number(cell) if isinstance(usual, int | float) else notation.anything(cell)
        if isinstance(usual, dict) and not isinstance(value, dict):
            raise CellError(f"must be a JSON object, not {cell!r}")
        return value

    def _read_std_types(self, element: str, table: TypedTable, values: pd.DataFrame) -> None:
        usual = pd.DataFrame.from_dict(empty_net().std_types[element], orient="index")
        numeric = set(usual.select_dtypes("number"))
        names = table.completed(values.filter(["name"]), ["name"]).name
        for row, data in values.drop(columns="name", errors="ignore").to_dict("index").items():
            data = {key: x for key, x in data.items() if table.cells.at[row, key] is not None}
            if names[row] is None or (names.loc[:row] == names[row]).sum() > 1:
                self.faults.append(table.sheet.fault(row, "name", "each type needs its own name"))
            for key in [x for x in data if x in numeric and isinstance(data[x], str)]:
                message = f"must be a number, not {data.pop(key)!r}"
                self.faults.append(table.sheet.fault(row, key, message))
            self.net.std_types.setdefault(element, {})[names[row]] = data

    def _read_rows(self, name: str, table: TypedTable, values: pd.DataFrame) -> None:
        values = without_totals(table.sheet.label, values)
        index = self._index(table, values)
        values = values.drop(columns="index", errors="ignore").loc[index.index]
        if name in TABLES:
            always = list(TABLES[name].rules)
        else:
            always = list(empty_net().get(name, ()))
            blank = [x for x in values if x.startswith(PREFIX) and values[x].isna().all()]
            values = values.drop(columns=blank)
            self._fill_from_std_types(name, table, values)
            self._warn_of_other_figures(name, table, values)
            self._fill_candidates(name, values)
        values = table.completed(values, always).rename(columns=partial(self._with_level, table))
        self.net[name] = values.set_axis(pd.Index(index.to_list(), dtype="int64"))
        self.rows[name] = {x: row for row, x in index.items()}

    def _index(self, table: TypedTable, values: pd.DataFrame) -> pd.Series:
        """Each row's index. A row without one gets the next that is free."""
        index = values.get("index", pd.Series([None] * len(values), values.index, object)).copy()
        blank = index.isna()
        start = max(index[~blank], default=-1) + 1
        index[blank] = list(range(start, start + blank.sum()))
        for row, repeat in index[index.duplicated()].items():
            self.faults.append(table.sheet.fault(row, "index", f"{repeat} stands above already"))
        return index.drop_duplicates()

    def _fill_from_std_types(self, name: str, table: TypedTable, values: pd.DataFrame) -> None:
        """A row with a standard type and no impedance of its own takes the type's data."""
        if name not in _GIVEN_BY_TYPE or "std_type" not in values:
            return
        types = self.net.std_types.get(name, {})
        bare = values.reindex(columns=[_GIVEN_BY_TYPE[name]]).isna().all(axis=1)
        for row, std_type in values.std_type[bare].dropna().items():
            if std_type not in types:
                message = (
                    f"there is no standard type {std_type!r}{suggestion(str(std_type), types)}"
                )
                self.faults.append(table.sheet.fault(row, "std_type", message))
                _fill(values, row, PLACEHOLDERS.get(name, {}))
                continue
            data = {k: x for k, x in types[std_type].items() if k in empty_net()[name]}
            if "tap_neutral" in data:
                data["tap_pos"] = data["tap_neutral"]
            _fill(values, row, data)

    def _warn_of_other_figures(self, name: str, table: TypedTable, values: pd.DataFrame) -> None:
        """As in pandapower, typing another std_type into a row changes none of its figures."""
        if (column := _GIVEN_BY_TYPE.get(name)) is None or "std_type" not in values:
            return
        figures = [x for x in (column, "max_i_ka", "sn_mva", "sn_hv_mva") if x in values]
        types = self.net.std_types.get(name, {})

        def fits(row: Mapping[str, Any], data: Mapping[str, Any]) -> bool:
            pairs = ((row[x], data.get(x)) for x in figures)
            return all(not (a and b) or math.isclose(a, b, rel_tol=1e-3) for a, b in pairs)

        retyped = [
            number
            for number, row in values.to_dict("index").items()
            if not is_missing(row["std_type"])
            and (
                not fits(row, types[row["std_type"]])
                if row["std_type"] in types
                else any(fits(row, data) for data in types.values())
            )
        ]
        if retyped:
            message = (
                f"{table.sheet.label} row {listed(retyped)}: the figures are not those of the "
                f"std_type, and it is the figures that count. For the type's own, empty {column} "
                "and the other cells that the type gives."
            )
            warnings.warn(message, PlanningWarning, stacklevel=2)

    def _fill_candidates(self, name: str, values: pd.DataFrame) -> None:
        if name not in PLACEHOLDERS or CANDIDATE.name not in values:
            return
        for row in values.index[values[CANDIDATE.name].eq(True)]:
            data: dict[str, Any] = PLACEHOLDERS[name] | {"in_service": False}
            for side in ("hv", "lv") if name == "trafo" else ():
                data[f"vn_{side}_kv"] = self.net.bus.vn_kv.get(values.loc[row].get(f"{side}_bus"))
            _fill(values, row, data)

    def _with_level(self, table: TypedTable, column: str) -> str:
        """A column of one load level, with the level's name as its own table spells it."""
        levels = list(LEVELS.read(self.net).name.dropna())
        for start in table.layout.families:
            if column.startswith(start) and (suffix := column.removeprefix(start)) not in levels:
                alike = [f"{start}{x}" for x in levels if normalise(str(x)) == normalise(suffix)]
                return alike[0] if len(alike) == 1 and alike[0] not in table.cells else column
        return column

    def _content_faults(self) -> Iterator[Fault]:
        """What every study would refuse, told by file and row."""
        try:
            check_study(self.net, {}, needs_source=False)
        except InputError as error:
            for fault in error.faults:
                is_setting = fault.table == "settings"
                name = SETTINGS_KEY if is_setting else fault.table
                row = self.rows.get(name, {}).get(fault.column if is_setting else fault.index)
                table = self.tables.get(name)
                message = re.sub(r", not (nan|None)$", ", not empty", fault.message)
                yield table.sheet.fault(row, fault.column, message) if table else fault


def _fill(values: pd.DataFrame, row: int, data: Mapping[str, Any]) -> None:
    for column, value in data.items():
        if column not in values:
            values[column] = None
        if is_missing(values.at[row, column]):
            values.at[row, column] = value


def _setting(name: str, cell: Any, notation: Notation) -> Any:
    rule = SETTINGS.get(name)
    return read_cell(cell, Field(rule.dtype if rule else ANY, rule=rule), notation, name)


def _once_each(faults: list[Fault]) -> list[Fault]:
    """The first fault of each cell, and none for the cells of a column that is missing."""
    missing = {(x.table, x.column): x for x in faults if x.message == MISSING_COLUMN}
    first: dict[Any, Fault] = {}
    for fault in faults:
        place = fault if fault.column is None else (fault.table, fault.index, fault.column)
        first.setdefault(place, missing.get((fault.table, fault.column), fault))
    return list(first.values())
