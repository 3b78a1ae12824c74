"""Tables as people save them: finding the separator, the header and the rows."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import Fault, PlanningWarning, raise_faults
from ..inputs.rules import is_missing
from ..inputs.spelling import normalise
from .cells import FORMULA, CellError, Notation, as_text, clean, looks_like_number
from .layout import CSV_SUFFIXES
from .text import read_text, refusal

MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
_MOST_ROWS_ABOVE_HEADER = 20
_SEPARATORS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TOTAL = re.compile(
    r"((grand|sub|genel)_?)?(totals?|totale|totaal|sum|summe|gesamt|toplam|suma|somme)"
)
# A spreadsheet saves a sum as it shows it, to as few as three digits.
_ROUNDED = 5e-3

Rows = dict[int, list[Any]]
"""The rows that are not empty, by the number that a spreadsheet shows."""


@dataclass(frozen=True)
class Sheet:
    """A CSV file or a worksheet. ``separator`` is None for a worksheet."""

    label: str
    rows: Rows
    separator: str | None = None

    def fault(self, row: int | None, column: str | None, message: str) -> Fault:
        return Fault(self.label, None if row is None else f"row {row}", column, message)

    def table(self, faults: list[Fault], known: Collection[str] = ()) -> tuple[int, pd.DataFrame]:
        """The header's row, and the cells below it under the header's own words.

        The header is the first row with the most known names, or else with the most words.
        """

        def likeness(number: int) -> tuple[int, int, int]:
            row = self.rows[number]
            words = [x for x in row if isinstance(x, str) and not looks_like_number(x)]
            return (
                len({normalise(word) for word in words} & set(known)),
                len(words) + (row[0] is None and len(row) > 2),
                sum(bool(re.fullmatch(r"[\w ]+", word)) for word in words),
            )

        if not self.rows:
            raise refusal(self.label, "is empty")
        top = max(islice(self.rows, _MOST_ROWS_ABOVE_HEADER + 1), key=likeness)
        header = {n: as_text(x) for n, x in enumerate(self.rows[top]) if x is not None}
        body = {number: row for number, row in self.rows.items() if number > top}
        if 0 not in header and any(row[0] is not None for row in body.values()):
            header = {0: "index"} | header  # pandas leaves its index without a name
        for number, row in body.items():
            if stray := [x for n, x in enumerate(row) if x is not None and n not in header]:
                message = f"{stray[0]!r} stands in a column that has no name in row {top}"
                faults.append(self.fault(number, None, message))
        cells = [[row[n] if n < len(row) else None for n in header] for row in body.values()]
        return top, pd.DataFrame(cells, list(body), list(header.values()), dtype=object)

    def renamed(
        self, top: int, cells: pd.DataFrame, names: Sequence[str], faults: list[Fault]
    ) -> pd.DataFrame:
        """The cells under these column names, of which none may repeat."""
        cells = cells.set_axis(list(names), axis=1)
        repeats = cells.columns.duplicated()
        faults += [self.fault(top, x, "the column stands twice") for x in cells.columns[repeats]]
        return cells.loc[:, ~repeats]

    def notation(self, cells: Iterable[Any], elsewhere: Notation | None = None) -> Notation:
        """The marks seen in these cells; else a point, where commas separate the cells."""
        seen = Notation.seen_in(cells)
        if seen.decimal:
            return seen
        return Notation(frozenset(".")) if self.separator == "," else elsewhere or seen

    def parse(self, cells: pd.Series, read: Callable[[Any], Any], faults: list[Fault]) -> pd.Series:
        """One column, read cell by cell. A cell that cannot be read is a fault, and empty."""
        values = np.full(len(cells), None)
        for n, (row, cell) in enumerate(cells.items()):
            try:
                values[n] = None if cell is None else read(cell)
            except CellError as error:
                faults.append(self.fault(row, str(cells.name), str(error)))
        return pd.Series(values, cells.index, object, cells.name)


def filled_rows(label: str, records: Iterable[Sequence[Any]]) -> Rows:
    rows, size = {}, 0
    for number, record in enumerate(records, 1):
        size += len(record)
        if number > MAX_ROWS or size > MAX_CELLS:
            raise refusal(label, f"is beyond the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        row = [clean(cell) for cell in record]
        while row and row[-1] is None:
            row.pop()
        if row:
            rows[number] = row
    return rows


class Records(NamedTuple):
    """A table that may be too long to hold as cells. Each call of ``rows`` starts at its top."""

    label: str
    rows: Callable[[], Iterator[tuple[int, Sequence[Any]]]]
    separator: str | None = None


def table_files(folder: Path, suffixes: Collection[str] = CSV_SUFFIXES) -> list[Path]:
    files = (x for x in folder.iterdir() if x.suffix.lower() in suffixes and not x.is_dir())
    return sorted(x for x in files if not x.name.startswith((".", "~$")))


def read_csv_records(path: Path) -> Records:
    text = read_text(path)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(\r\n|\r|\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda x: _fit(text[:200_000], x))
    return Records(
        path.name, lambda: enumerate(_checked_records(path.name, text, separator), 1), separator
    )


def read_csv_sheet(path: Path) -> Sheet:
    label, rows, separator = read_csv_records(path)
    return Sheet(label, filled_rows(label, (list(map(unescaped, x)) for _, x in rows())), separator)


def _records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _fit(text: str, separator: str) -> tuple[int, int]:
    """How many of the first rows a separator splits, and how many of them alike."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):
        rows = islice(_records(io.StringIO(text, newline=""), separator), 50)
        widths.update(len(row) for row in rows if len(row) > 1)
    return widths.total(), max(widths.values(), default=0)


def _checked_records(label: str, text: str, separator: str) -> Iterator[list[str]]:
    # A quote that is never closed swallows the rest, and with it this last line.
    end = "\0end\0"
    number = 0
    try:
        for record in _records(chain((x[0] for x in _LINE.finditer(text)), [end]), separator):
            if record == [end]:
                return
            if record and record[-1].endswith(end):
                break
            number += 1
            yield record
    except csv.Error:
        pass
    raise refusal(f"{label} row {number + 1}", "a quote is never closed, or a cell is far too long")


def unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def read_csv_table(path: Path) -> pd.DataFrame:
    """A CSV table with lower-case column names, indexed by the row numbers a spreadsheet shows.

    A cell that looks like a number is one, an empty cell is NaN, and any other is trimmed text.
    """
    sheet = read_csv_sheet(_in_any_case(Path(path)))
    faults: list[Fault] = []
    top, cells = sheet.table(faults)
    cells = sheet.renamed(top, cells, [normalise(name) for name in cells], faults)
    notation = sheet.notation(cells.to_numpy().flat)

    def read(cell: str) -> Any:
        return notation.number(cell) if looks_like_number(cell) else cell

    columns = {name: sheet.parse(column, read, faults) for name, column in cells.items()}
    raise_faults(faults)
    values = without_totals(sheet.label, pd.DataFrame(columns, cells.index, dtype=object))
    return pd.DataFrame(
        {
            name: pd.Series([np.nan if x is None else x for x in column], values.index)
            for name, column in values.items()
        }
    )


def without_totals(label: str, values: pd.DataFrame) -> pd.DataFrame:
    """The rows but for those that someone added to sum the others up, with a warning.

    Such a row has no index, no text but a word like "Total", and only sums for figures.
    """
    is_word = values.map(lambda x: isinstance(x, str) and bool(_TOTAL.fullmatch(normalise(x))))
    for number in values.index[is_word.any(axis=1)]:
        row = values.loc[number][~is_word.loc[number]].dropna()
        if "index" in row or any(isinstance(x, str) for x in row):
            continue
        sums = (
            values.loc[values.index < number, row.index].apply(pd.to_numeric, errors="coerce").sum()
        )
        if np.allclose(row.astype(float), sums, rtol=_ROUNDED):
            values, verdict = (
                values.drop(index=number),
                "is the sum of the rows above, and was left out",
            )
        else:
            verdict = (
                "looks like a Total but is not the sum of the rows above, so it counts as data"
            )
        warnings.warn(f"{label} row {number} {verdict}.", PlanningWarning, stacklevel=2)
    return values


def _in_any_case(path: Path) -> Path:
    if path.exists() or not path.parent.is_dir():
        return path
    return next((x for x in path.parent.iterdir() if x.name.lower() == path.name.lower()), path)


def write_csv_table(path: Path, table: pd.DataFrame) -> None:
    """Write UTF-8 in which no text can act as a formula."""

    def escaped(cell: Any) -> Any:
        if isinstance(cell, str):
            return f"'{cell}" if FORMULA.match(cell) else cell
        return "" if is_missing(cell) else cell

    text = io.StringIO(newline="")
    rows = [table.columns, *table.astype(object).to_numpy()]
    csv.writer(text).writerows([escaped(cell) for cell in row] for row in rows)
    # Excel needs the byte-order mark to see UTF-8, and other readers are better off without.
    content = text.getvalue()
    path.write_bytes(content.encode("utf-8" if content.isascii() else "utf-8-sig", "replace"))
