"""Reading and writing the sheets of an .xlsx workbook."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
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
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from ..core.errors import InputError
from ..inputs.rules import is_missing
from .cells import FORMULA
from .sheets import Sheet, filled_rows
from .text import refusal, require_file, require_size

MAX_CELL_CHARACTERS = 32_000
_HEADER_FONT = Font(bold=True)
_MOST_TITLE_CHARACTERS = 31


@dataclass(frozen=True)
class Help:
    """What a sheet offers to whoever fills it in."""

    notes: dict[str, str] = field(default_factory=dict)
    """By column, the note on its heading."""
    lists: dict[str, str] = field(default_factory=dict)
    """By range of cells, the formula of its drop-down list."""


def read_workbook(path: Path) -> dict[str, Sheet]:
    """The sheets by title. A formula counts as the result that was saved with it."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            require_size(path, sum(entry.file_size for entry in archive.infolist()))
        with (
            # openpyxl warns of styles and extensions that it drops, and we only read values.
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(path, read_only=True)) as typed,
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as results,
        ):
            labels = {x.title: f"{path.name}, sheet {x.title}" for x in typed.worksheets}
            return {
                title: Sheet(
                    label, filled_rows(label, _values(label, typed[title], results[title]))
                )
                for title, label in labels.items()
            }
    except InputError:
        raise
    except Exception as error:
        message = f"is not a workbook that can be read ({error}); save it as .xlsx, no password"
        raise refusal(path, message) from error


def _values(label: str, typed: Any, results: Any) -> Iterator[list[Any]]:
    for sheet in (typed, results):
        sheet.reset_dimensions()  # many programs state them wrongly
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
        yield [cell.value for cell in row]


def write_workbook(
    path: Path, tables: Mapping[str, pd.DataFrame], helps: Mapping[str, Help] | None = None
) -> None:
    book = openpyxl.Workbook(write_only=True)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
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
    if isinstance(value, str) or math.isinf(value):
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
