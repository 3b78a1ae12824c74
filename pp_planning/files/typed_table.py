"""One sheet of a study, with its columns recognised and its cells read by their type."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import Fault, PlanningWarning
from ..inputs.rules import is_missing
from ..inputs.schema import PREFIX
from ..inputs.spelling import closest, normalise, suggestion
from .cells import CellError, Notation, Percent, as_flag, as_text, as_time, looks_like_number
from .layout import ANY, Field, Layout
from .sheets import Sheet

MISSING_COLUMN = "the column is missing"

# pandapower heeds these words in this spelling only.
_KEYWORDS: dict[str, Callable[[str], str]] = {
    "et": str.lower,
    "tap_side": str.lower,
    "power_type": str.lower,
    "tap_changer_type": str.capitalize,
}


class TypedTable:
    """``keeps_others`` tells whether a column that the layout lacks is the user's own."""

    def __init__(
        self, sheet: Sheet, layout: Layout, faults: list[Fault], keeps_others: bool
    ) -> None:
        self.sheet, self.layout, self.faults = sheet, layout, faults
        self._spellings = {normalise(name): name for name in layout.fields}
        self.top, cells = sheet.table(faults, self._spellings)
        self.cells = sheet.renamed(self.top, cells, [self._name(x) for x in cells], faults)
        self.absent = [name for name in layout.fields if name not in self.cells]
        for name in [x for x in self.cells if layout.get(x) is None]:
            self._meet_stranger(name, keeps_others)

    def _name(self, heading: str) -> str:
        if self.layout.get(heading):
            return heading
        key = normalise(heading)
        for start in self.layout.families:
            if key.startswith(start):
                # What follows the start is a name of the user's, in its own spelling.
                return start + heading[len(start) :]
        return self._spellings.get(key, heading)

    def _meet_stranger(self, name: str, keeps_others: bool) -> None:
        key = normalise(name)
        meant = closest(key, self.absent) or next(
            (x for x in self.absent if self.layout.fields[x].required and x.startswith(f"{key}_")),
            None,
        )
        families = [f"{start}..." for start in self.layout.families]
        hint = f"; did you mean {meant}?" if meant else suggestion(key, families)
        if hint or key.startswith(PREFIX):
            self.faults.append(self.sheet.fault(self.top, name, f"no such column{hint}"))
        elif keeps_others:
            return
        elif self.cells[name].notna().any():
            message = f"{self.sheet.label}: the column {name!r} is not known, and was left out."
            warnings.warn(message, PlanningWarning, stacklevel=2)
        self.cells = self.cells.drop(columns=name)

    def numeric_cells(self) -> Iterator[Any]:
        for name, cells in self.cells.items():
            if (field := self.layout.get(name)) and field.kind in ("number", ANY):
                yield from (x.strip("% ") if isinstance(x, str) else x for x in cells)

    def read(self, elsewhere: Notation | None = None) -> pd.DataFrame:
        """The values by row number, with None in empty cells."""
        notation = self.sheet.notation(self.numeric_cells(), elsewhere)
        columns = {
            name: self.sheet.parse(cells, self._reader(name, notation), self.faults)
            for name, cells in self.cells.items()
        }
        return pd.DataFrame(columns, self.cells.index, dtype=object)

    def _reader(self, name: str, notation: Notation) -> Callable[[Any], Any]:
        field = self.layout.get(name)
        if field is None:
            return _reader_by_content(self.cells[name].dropna(), notation, "percent" in name)
        if field.kind == "text" and name in _KEYWORDS:
            return lambda cell: _KEYWORDS[name](as_text(cell))
        return lambda cell: read_cell(cell, field, notation, name)

    def completed(self, values: pd.DataFrame, always: Iterable[str]) -> pd.DataFrame:
        """The values in their pandas types, with defaults, and with the columns in ``always``."""
        columns = {}
        for name in dict.fromkeys([*values, *always]):
            field = self.layout.get(name)
            cells = values.get(name, pd.Series([None] * len(values), values.index, object))
            if field is None:
                columns[name] = cells.infer_objects()
                continue
            # Empty text is a value of its own, unless the whole column is left out.
            keeps_blanks = field.kind in ("text", ANY) and field.rule is None and name in values
            if field.default is not None and not keeps_blanks:
                cells = cells.where(cells.notna(), field.default)
            if field.required and name not in self.cells and cells.isna().any():
                self.faults.append(self.sheet.fault(self.top, name, MISSING_COLUMN))
            columns[name] = self._typed(name, cells, field)
        return pd.DataFrame(columns, values.index)

    def _typed(self, name: str, cells: pd.Series, field: Field) -> pd.Series:
        if field.dtype in (ANY, "object"):
            return cells
        dtype = pd.api.types.pandas_dtype(field.dtype)
        if isinstance(dtype, np.dtype) and dtype.kind in "biu" and cells.isna().any():
            blank = cells.index[cells.isna()] if field.required else []
            self.faults += [self.sheet.fault(row, name, "must not be empty") for row in blank]
            return cells.astype(float) if field.kind == "number" else cells.eq(True)
        return pd.Series(pd.array(cells.where(cells.notna(), None).tolist(), dtype), cells.index)


def read_cell(cell: Any, field: Field, notation: Notation, name: str) -> Any:
    in_percent = "percent" in name
    if field.kind == "flag":
        return as_flag(cell)
    if field.kind == "time":
        return as_time(cell)
    if field.kind == "number":
        return _number(notation.figure(cell, in_percent), field.dtype)
    if field.kind == ANY and in_percent and (isinstance(cell, Percent) or "%" in str(cell)):
        with suppress(CellError):
            return notation.figure(cell, in_percent)
    value = notation.anything(cell) if field.kind == ANY else as_text(cell)
    if field.rule and not field.rule.accepts(value) and isinstance(value, str):
        readings = normalise(value), notation.anything(cell)
        return next(filter(field.rule.accepts, readings), value)
    return value


def _number(value: float, dtype: str) -> float | None:
    if is_missing(value):
        return None
    if "int" not in dtype.lower():
        return value
    limits = np.iinfo(dtype.lower())
    if not (limits.min <= value <= limits.max and value == int(value)):
        wants = "a whole number of 0 or more" if limits.min == 0 else "a whole number"
        raise CellError(f"must be {wants}, not {value!r}")
    return int(value)


def _reader_by_content(
    cells: pd.Series, notation: Notation, in_percent: bool
) -> Callable[[Any], Any]:
    """A column of the user's holds numbers if all its cells do, and none starts as 007 does."""
    if all(isinstance(x, bool) or str(x).lower() in ("true", "false") for x in cells):
        return as_flag
    if all(isinstance(x, datetime) for x in cells):
        return as_time
    is_code = any(isinstance(x, str) and x[0] == "0" and x[1:2].isdigit() for x in cells)
    is_numeric = all(map(looks_like_number, cells)) and not is_code
    return (lambda cell: notation.figure(cell, in_percent)) if is_numeric else as_text
