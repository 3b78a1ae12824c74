"""Reading and writing the sheets of an .xlsx workbook."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ..core.errors import InputError
from ..inputs.rules import is_missing
from .cells import FORMULA
from .sheets import Sheet, filled_rows
from .text import refusal, require_file, require_size

MAX_CELL_CHARACTERS = 32_000
_HEADER_FONT = Font(bold=True)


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


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    book = openpyxl.Workbook(write_only=True)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, (name, cells) in enumerate(table.head(200).items(), 1):
            width = max([len(name), 8, *(len(x) for x in cells if isinstance(x, str))])
            sheet.column_dimensions[get_column_letter(number)].width = min(width + 3, 70)
        header = [_text_cell(sheet, name) for name in table.columns]
        for cell in header:
            cell.font = _HEADER_FONT
        sheet.append(header)
        for row in table.astype(object).to_numpy():
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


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
