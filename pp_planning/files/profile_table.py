"""One profile: a row for each step, and a column for each element under its index or its name.

A year has millions of cells, so its rows are read one by one and only their figures are kept.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from ..inputs.profiles import step_hours
from ..inputs.settings import PRICES
from .cells import CellError, Notation, as_text, clean, looks_like_number
from .sheets import MAX_ROWS, Records, Sheet, unescaped, without_totals
from .text import refusal
from .times import LabelError, looks_like_time, step_index
from .units import conversion, is_unit, split_heading, stated_unit

# The rows in which the header is sought, and the cells that show the decimal mark if any do.
_HEAD_ROWS, _SAMPLE_CELLS = 60, 20_000
_MOST_FAULTS = 20
_NEEDS_HEADER = "needs a header, and a row for each time step"


def read_profile_table(
    records: Records, net: pandapowerNet, key: tuple[str, ...], unit: str | None
) -> pd.DataFrame:
    """``unit`` is one that the table's name states."""
    table = _Table(_joined_decimals(records), None if key == (PRICES,) else net[key[0]], key[0])
    columns, units = table.columns()
    values, labels = table.figures(len(columns))
    if labels is not None and not (looks_like_number(x := labels.iloc[-1]) or looks_like_time(x)):
        kept = without_totals(records.label, values.assign(step=labels)).index
        values, labels = values.loc[kept], labels[kept]
    try:
        values.index = (
            pd.RangeIndex(len(values))
            if labels is None
            else step_index(labels, table.header[0] or "")
        )
    except LabelError as error:
        raise InputError([table.sheet.fault(error.row, table.header[0], str(error))]) from None
    with table.reading_header():
        usual = stated_unit(table.title) or unit
        stated = [conversion(x or usual, key[-1].removeprefix("price_")) for x in units]
        if any(x.is_energy for x in stated) and values.index.dtype.kind not in "Mm":
            raise CellError("gives energy, so its steps need times")
    hours = step_hours({("", ""): values})
    for n, x in enumerate(stated):
        if x != (1.0, False):
            values[n] *= x.factor / hours if x.is_energy else x.factor
    return values.set_axis(columns, axis=1, copy=False)


def _joined_decimals(records: Records) -> Records:
    """One column with decimal commas looks like two that commas separate, but for its header."""
    head = [row for _, row in islice(records.rows(), _HEAD_ROWS) if any(row)]
    is_figure = [bool(re.fullmatch(r"[-+]?\d[\d.]*(,\d+)?", ",".join(map(str, x)))) for x in head]
    top = max((n for n, x in enumerate(is_figure[:-1]) if not x), default=0)
    if (
        records.separator != ","
        or not head
        or len(head[top]) > 1
        or not all(is_figure[top + 1 : -1])
    ):
        return records
    if all(len(row) == 1 for row in head):
        return records
    return Records(records.label, lambda: ((n, [",".join(x)]) for n, x in records.rows()), ";")


def _cleaned(row: Sequence[Any]) -> list[Any]:
    cells = [clean(unescaped(x)) if isinstance(x, str) else x for x in row]
    while cells and cells[-1] is None:
        cells.pop()
    return cells


class _Table:
    def __init__(self, records: Records, elements: pd.DataFrame | None, element: str) -> None:
        """``elements`` is None for prices."""
        self._records, self._elements, self._element = records, elements, element
        rows = ((n, cells) for n, row in records.rows() if (cells := _cleaned(row)))
        head = dict(islice(rows, _HEAD_ROWS))
        self.sheet = Sheet(records.label, head, records.separator)
        if len(head) < 2:
            raise refusal(records.label, _NEEDS_HEADER)
        # Headings are numbers too, so the header is told from a title above it by its width.
        width = Counter(map(len, head.values())).most_common(1)[0][0]
        wide = [n for n, row in head.items() if len(row) >= width]
        words = [
            n
            for n in wide[:-1]
            if not looks_like_number(head[n][0]) and not is_unit(str(head[n][0]))
        ]
        self.top = self._last = words[-1] if width == 1 and words else wide[0]
        self.header = [None if x is None else as_text(x) for x in head[self.top]]
        self.title = " ".join(str(x) for n, row in head.items() if n < self.top for x in row if x)
        below = [(n, row) for n, row in head.items() if n > self.top]
        self._units: list[Any] = []
        if below and isinstance(last := below[0][1][-1], str) and is_unit(last):
            self._last, self._units = below.pop(0)
        if not below or looks_like_time(self.header[0] or ""):
            raise refusal(records.label, _NEEDS_HEADER)
        self._first = below[0][1] + [None] * len(self.header)
        has_cells = {n for _, row in below for n, x in enumerate(row) if x is not None}
        self._used = [n for n, x in enumerate(self.header) if x is not None or n in has_cells]
        self._label_columns: list[int] = []

    @contextmanager
    def reading_header(self) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError([self.sheet.fault(self.top, None, str(error))]) from None

    def columns(self) -> tuple[list[Any], list[str | None]]:
        """The element of each column of figures, and any unit that it states."""
        first, *others = self._used
        is_element = self._elements is not None and any(self._meanings(self.header[first]))
        if others and (
            looks_like_time(self._first[first])
            or not (is_element or looks_like_number(self.header[first]))
        ):
            # A date may be followed by its time of day, and a span's start by its end.
            more = (n for n in others[:-1][:2] if looks_like_time(self._first[n]))
            self._label_columns = [first, *more]
        self._used = [n for n in self._used if n not in self._label_columns]
        headings = [self.header[n] or "" for n in self._used]
        split = [(x, None) if any(self._meanings(x)) else split_heading(x) for x in headings]
        in_row = dict(enumerate(self._units))
        units = [x or in_row.get(n) for n, (_, x) in zip(self._used, split, strict=True)]
        if self._elements is not None:
            return self._indices([name for name, _ in split]), units
        if len(headings) > 1 or all(map(looks_like_number, self.header)):
            raise refusal(self.sheet.label, "needs a header, and one column of prices")
        with self.reading_header():
            return [PRICES], [in_row.get(self._used[0]) or stated_unit(headings[0])]

    def _meanings(self, heading: str | None) -> tuple[list[int], list[int]]:
        """The elements that it is the index of, and the name of."""
        if (table := self._elements) is None or not heading:
            return [], []
        number = re.fullmatch(r"(?:index )?(\d{1,18})(?:[.,]0+)?", heading)
        names = table.name.dropna().map(as_text).str.strip() if table.name.count() else pd.Series()
        named = list(names.index[names == heading]) or list(names.index["name " + names == heading])
        return [int(number[1])] if number and int(number[1]) in table.index else [], named

    def _indices(self, headings: list[str]) -> list[int]:
        """Headings that are numbers are all indices, or all names."""
        meanings = [self._meanings(x) for x in headings]
        numbers = [
            x for heading, x in zip(headings, meanings, strict=True) if looks_like_number(heading)
        ]
        as_indices, as_names = (all(len(x[n]) == 1 for x in numbers) for n in (0, 1))
        if as_indices and as_names and any(index != named for index, named in numbers):
            example = next(
                x for x, y in zip(headings, meanings, strict=True) if y[0] and y[0] != y[1]
            )
            message = (
                f"{example!r} is the index of one {self._element} and the name of another; "
                f"write the headings as 'index {example}' or as 'name {example}'"
            )
            raise InputError([self.sheet.fault(self.top, None, message)])
        found = [named if (as_names and named) or not index else index for index, named in meanings]
        if not (as_indices or as_names):
            found = [
                [] if looks_like_number(x) and not y[0] else z
                for x, y, z in zip(headings, meanings, found, strict=True)
            ]
        raise_faults(
            self.sheet.fault(
                self.top, None, f"{x!r} must be the index or the name of one {self._element}"
            )
            for x, indices in zip(headings, found, strict=True)
            if len(indices) != 1
        )
        return [indices[0] for indices in found]

    def _body(self) -> Iterator[tuple[int, Sequence[Any]]]:
        return (
            (n, row)
            for n, row in self._records.rows()
            if n > self._last and any(x is not None and str(x).strip() for x in row)
        )

    def figures(self, width: int) -> tuple[pd.DataFrame, pd.Series | None]:
        """By row number, with the labels as text if there are any."""
        notation, faults = self._notation(), list[Fault]()
        mark = next(iter(notation.decimal)) if len(notation.decimal) == 1 else "."
        is_plain = re.compile(rf"[-+0-9eE\n{mark * (len(notation.decimal) == 1)}]*").fullmatch
        numbers, labels, figures = [], [], bytearray()
        for number, row in self._body():
            row = [*row, *[""] * (len(self.header) - len(row))]
            if len(row) > len(self.header) and _cleaned(row[len(self.header) :]):
                faults.append(
                    self.sheet.fault(
                        number, None, f"has more cells than the header in row {self.top}"
                    )
                )
            cells, values = [row[n] for n in self._used], None
            with suppress(TypeError, ValueError):  # The quick way, for nothing but plain figures.
                if is_plain(text := "\n".join(cells)):
                    values = np.array(text.replace(mark, ".").split("\n"), float).reshape(width)
            if values is None:
                values = np.array(
                    [self._figure(number, n, row[n], notation, faults) for n in self._used], float
                )
            figures += values.tobytes()
            numbers.append(number)
            labels.append(self._label(row))
            if len(faults) >= _MOST_FAULTS:
                break
            if number > MAX_ROWS:
                raise refusal(self.sheet.label, f"is beyond the limit of {MAX_ROWS:,} rows")
        raise_faults(faults[:_MOST_FAULTS])
        table = pd.DataFrame(np.frombuffer(figures).reshape(-1, width), numbers, copy=False)
        return table, pd.Series(labels, numbers) if self._label_columns else None

    def _figure(
        self, row: int, column: int, cell: Any, notation: Notation, faults: list[Fault]
    ) -> float:
        try:
            return notation.number(*_cleaned([cell]) or [""])
        except CellError as error:
            faults.append(self.sheet.fault(row, self.header[column], str(error)))
            return np.nan

    def _label(self, row: Sequence[Any]) -> str:
        cells = [x for n in self._label_columns for x in _cleaned([row[n]])]
        texts = [
            str(pd.Timestamp(x).round("s")) if isinstance(x, datetime) else as_text(x)
            for x in cells
        ]
        if (
            len(texts) > 1
            and re.fullmatch(r"\d\d?:\d\d.*", texts[1])
            and not re.search(r"[1-9]\d?:\d\d|0:[1-9]", texts[0])
        ):
            return f"{texts[0].removesuffix(' 00:00:00')} {texts[1]}"
        return texts[0] if texts else ""

    def _notation(self) -> Notation:
        """From the first cells that show a decimal mark, and the many that follow them."""
        cells = (clean(row[n]) for _, row in self._body() for n in self._used if n < len(row))
        while sample := list(islice(cells, _SAMPLE_CELLS)):
            if Notation.seen_in(sample).decimal:
                return self.sheet.notation(chain(sample, islice(cells, _SAMPLE_CELLS)))
        return self.sheet.notation([])
