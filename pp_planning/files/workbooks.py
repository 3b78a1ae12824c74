"""Reading and writing the sheets of an .xlsx workbook."""

import functools
import io
import math
import re
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet.datavalidation import DataValidation

from ..core.errors import InputError, PlanningWarning
from ..inputs.rules import is_missing
from .cells import FORMULA, Percent
from .folders import backup_name
from .sheets import Sheet, filled_rows
from .text import refusal, require_file, require_size

MAX_CELL_CHARACTERS = 32_000
_HEADER_FONT = Font(bold=True)
_MOST_TITLE_CHARACTERS = 31
# A spreadsheet keeps 15 digits of a number.
_MOST_EXACT = 10**15
_RICH_PART = re.compile(r"xl/(charts|media|pivot|embeddings|slicer|threadedC|drawings/drawing)")


@dataclass(frozen=True)
class Help:
    """What a sheet offers to whoever fills it in."""

    notes: dict[str, str] = field(default_factory=dict)
    """By column, the note on its heading."""
    lists: dict[str, str] = field(default_factory=dict)
    """By range of cells, the formula of its drop-down list."""


def read_workbook(path: Path) -> dict[str, Callable[[], Sheet]]:
    """The sheets that are not empty, by title. Each is read, and can be at fault, only if called.

    A formula counts as the result that was saved with it.
    """
    require_file(path)
    with _reading(path):
        with zipfile.ZipFile(path) as archive:
            require_size(path, sum(entry.file_size for entry in archive.infolist()))
        content = path.read_bytes()
        typed, results = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=x)
            for x in (False, True)
        )
        for sheet in (*typed.worksheets, *results.worksheets):
            sheet.reset_dimensions()  # many programs state them wrongly
        titles = [
            x.title for x in typed.worksheets if any(y is not None for row in x.values for y in row)
        ]

    @functools.cache
    def read(title: str) -> Sheet:
        with _reading(path):
            label = f"{path.name}, sheet {title}"
            rows = _unmerged(typed[title], _values(label, typed[title], results[title]))
            return Sheet(label, filled_rows(label, rows))

    return {title: functools.partial(read, title) for title in titles}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it drops.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        message = f"is not a workbook that can be read ({error}); save it as .xlsx, no password"
        raise refusal(path, message) from error


def _unmerged(sheet: Any, rows: Iterable[list[Any]]) -> Iterator[list[Any]]:
    """A merged cell holds for all that it covers, but text across columns is a title."""
    with sheet._get_source() as source:  # A read-only sheet does not tell its merged cells.
        spans = re.findall(rb"<(?:\w+:)?mergeCell [^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)", source.read())
    starts: dict[int, list[tuple[int, ...]]] = {}
    for left, top, right, bottom in (range_boundaries(x.decode()) for x in spans):
        starts.setdefault(top, []).append((left - 1, right, bottom))
    held: list[tuple[int, int, int, Any]] = []
    for number, row in enumerate(rows, 1):
        held = [x for x in held if x[2] >= number]
        held += [(a, b, last, row[a]) for a, b, last in starts.get(number, ()) if a < len(row)]
        for left, right, _, value in held:
            right = left + 1 if isinstance(value, str | None) else right
            row += [None] * (right - len(row))
            row[left:right] = [value] * (right - left)
        yield row


def _values(label: str, typed: Any, results: Any) -> Iterator[list[Any]]:
    # Parsing is slow, so the results are only read as far as the last formula.
    saved = enumerate(results.iter_rows(), 1)
    for number, row in enumerate(typed.iter_rows(), 1):
        formulas = [n for n, cell in enumerate(row) if cell.data_type == "f"]
        if formulas:
            row = next(cells for at, cells in saved if at == number)
        for n in formulas:
            if row[n].value is None and row[n].data_type == "n":
                message = "the formula has no saved result; open the workbook and save it again"
                raise refusal(f"{label} row {number}, column {get_column_letter(n + 1)}", message)
        yield [Percent(cell.value) if _is_percent(cell) else cell.value for cell in row]


def _is_percent(cell: Any) -> bool:
    """A sign in quotes, or after a backslash, is mere text and multiplies nothing."""
    is_number = cell.data_type == "n" and cell.value is not None and cell.has_style
    return is_number and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)


def with_own_sheets(path: Path, is_ours: Callable[[str], bool]) -> Any:
    """The workbook that is there with only the user's own sheets, or None if it has none.

    openpyxl drops charts, pictures and the results of formulas, so a workbook that has any, or
    that cannot be read at all, is first copied.
    """
    if not path.is_file() or not path.stat().st_size:
        return None
    book, is_whole = None, False
    with suppress(InputError), _reading(path), zipfile.ZipFile(path) as archive:
        with closing(openpyxl.load_workbook(path, read_only=True)) as titles:
            if all(map(is_ours, titles.sheetnames)):
                return None
        book = openpyxl.load_workbook(path, rich_text=True)
        for title in filter(is_ours, book.sheetnames):
            del book[title]
        has_formulas = any(
            x.data_type == "f" for sheet in book.worksheets for row in sheet for x in row
        )
        is_whole = not has_formulas and not any(map(_RICH_PART.match, archive.namelist()))
    if not is_whole:
        backup = path.with_name(backup_name(path.parent, path.name))
        shutil.copy2(path, backup)
        message = f"{path} holds more than can be written again. It is kept as {backup.name}."
        warnings.warn(message, PlanningWarning, stacklevel=2)
    return book


def write_workbook(
    path: Path,
    tables: Mapping[str, pd.DataFrame],
    helps: Mapping[str, Help] | None = None,
    book: Any = None,
) -> None:
    """``book`` has the sheets that are to follow these."""
    try:
        _write(path, tables, helps, book or openpyxl.Workbook(write_only=True))
    except Exception as error:
        if type(error).__name__ != "SerialisationError":  # It is lxml's word for a full disk.
            raise
        raise OSError(f"a workbook cannot be written; is the disk full? ({error})") from error


def _write(
    path: Path, tables: Mapping[str, pd.DataFrame], helps: Mapping[str, Help] | None, book: Any
) -> None:
    for position, (title, table) in enumerate(tables.items()):
        sheet = book.create_sheet(title, position)
        offered = (helps or {}).get(title, Help())
        sheet.freeze_panes = "A2"
        for number, (name, cells) in enumerate(table.head(200).items(), 1):
            width = max([len(name), 8, *(len(x) for x in cells if isinstance(x, str))])
            sheet.column_dimensions[get_column_letter(number)].width = min(width + 3, 70)
        header = [_text_cell(sheet, name) for name in table.columns]
        for cell in header:
            cell.font = _HEADER_FONT
            if note := offered.notes.get(cell.value):
                cell.comment = Comment(note, "pp_planning", height=110, width=320)
        for span, formula in offered.lists.items():
            # A list only suggests. Reading the study tells what is wrong with any other value.
            choice = DataValidation("list", formula1=formula, allow_blank=True, sqref=span)
            sheet.data_validations.append(choice)
        sheet.append(header)
        for row in table.astype(object).to_numpy():
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def fit_cell(value: Any) -> Any:
    """Any value as one that a cell can hold, for a table that is not read back."""
    value = value.item() if isinstance(value, np.generic) else value
    if is_missing(value) or isinstance(value, int | float):
        return value
    unfit = r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, "?", str(value))[:MAX_CELL_CHARACTERS]


def fit_titles(names: Iterable[str]) -> list[str]:
    """The names as titles that sheets may have: short, plain, and distinct in any letter case."""
    titles: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^\w .-]", "_", name) or "_"
        endings = (f" {n}" if n > 1 else "" for n in count(1))
        tries = (plain[: _MOST_TITLE_CHARACTERS - len(x)] + x for x in endings)
        title = next(x for x in tries if x.lower() not in titles)
        titles[title.lower()] = title
    return list(titles.values())


def _cell(sheet: Any, value: Any) -> Any:
    if is_missing(value):
        return None
    if isinstance(value, pd.Timestamp):  # A cell knows no time before March 1900, or below 1 s.
        fits = value.year > 1900 and value == value.floor("s")
        return value.to_pydatetime() if fits else _text_cell(sheet, str(value))
    is_long = isinstance(value, int | np.integer) and abs(int(value)) >= _MOST_EXACT
    if isinstance(value, str) or is_long or math.isinf(value):
        return _text_cell(sheet, str(value))
    if isinstance(value, float) and float(f"{value:.16g}") != value:
        cell = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would drop its 17th digit
        cell.data_type = "n"
        return cell
    return value


def _text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if FORMULA.match(text):
        cell.quotePrefix = True  # stays text when someone edits it
    return cell
