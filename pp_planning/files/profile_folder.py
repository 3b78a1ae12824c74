"""A folder of profiles: a CSV table for each element table and column, such as load.p_mw.csv."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from ..inputs.profiles import PROFILE_KEYS
from ..inputs.spelling import normalise, suggestion
from .cells import CellError, Notation, looks_like_number
from .sheets import Sheet, read_csv_sheet, without_totals
from .study_reader import table_files
from .text import refusal

_PRICES = ("price", "per_mwh")
# Enough cells to show the decimal mark. Looking at all of a year's would take seconds.
_SAMPLE_CELLS = 20_000
_MOST_FAULTS = 20
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")


def read_profile_folder(
    folder: Path, net: pandapowerNet
) -> tuple[dict[tuple[str, str], pd.DataFrame], pd.Series | None]:
    """The profiles, and the prices of price_per_mwh.csv if it is there.

    A table has a row for each step, and a column for each element, under its index or its name.
    A first column under any other heading holds the steps' times or labels.
    """
    if not folder.is_dir():
        raise refusal(folder, "is not a folder" if folder.exists() else "there is no such folder")
    keys = {"_".join(key): key for key in (*PROFILE_KEYS, _PRICES)}
    tables = {}
    for path in table_files(folder):
        name = normalise(path.stem).replace(".", "_")
        if name not in keys:
            hint = suggestion(name, keys) or "; name it by table and column, as in load.p_mw.csv"
            raise refusal(path.name, f"is no profile{hint}")
        if keys[name] in tables:
            raise refusal(path.name, "the folder has another table for the same")
        tables[keys[name]] = _table(read_csv_sheet(path), net, keys[name][0])
    prices = tables.pop(_PRICES, None)
    if not tables:
        raise refusal(folder, "holds no profile, such as load.p_mw.csv")
    if prices is not None and not prices.index.equals(next(iter(tables.values())).index):
        raise refusal("price_per_mwh.csv", "must have the same time steps as the profiles")
    return tables, None if prices is None else prices.iloc[:, 0].rename("price_per_mwh")


def _table(sheet: Sheet, net: pandapowerNet, element: str) -> pd.DataFrame:
    if len(sheet.rows) < 2:
        raise refusal(sheet.label, "needs a header, and a row for each time step")
    # Headings are numbers too, so the header is told from a title above it by its width.
    width = Counter(map(len, sheet.rows.values())).most_common(1)[0][0]
    top, header = next((n, row) for n, row in sheet.rows.items() if len(row) >= width)
    body = {n: row for n, row in sheet.rows.items() if n > top}
    raise_faults(
        sheet.fault(n, None, f"has more cells than the header in row {top}")
        for n in [n for n, row in body.items() if len(row) > len(header)][:_MOST_FAULTS]
    )
    if not body or _DATE.match(header[0] or ""):
        raise refusal(sheet.label, "needs a header, and a row for each time step")
    cells = pd.DataFrame(list(body.values()), list(body), dtype=object)
    cells = cells.reindex(columns=range(len(header))).astype(object).dropna(axis=1, how="all")
    header = [x for n, x in enumerate(header) if x is not None or n in cells]
    if len(header) > cells.shape[1]:
        raise refusal(sheet.label, "has a column with a heading and no values")
    has_labels, columns = _columns(sheet, top, header, net, element)
    values = _numbers(sheet, cells.iloc[:, has_labels:].set_axis(header[has_labels:], axis=1))
    values = values.set_axis(columns, axis=1)
    if not has_labels:
        return values.reset_index(drop=True)
    labels = cells.iloc[:, 0].rename(header[0])
    if not looks_like_number(last := labels.iloc[-1]) and not _DATE.match(str(last)):
        kept = without_totals(sheet.label, values.assign(step=labels)).index
        values, labels = values.loc[kept], labels[kept]
    return values.set_axis(_labels(sheet, labels))


def _columns(
    sheet: Sheet, top: int, header: list[Any], net: pandapowerNet, element: str
) -> tuple[int, list[int]]:
    """Whether the first column holds labels, and the element of each of the others."""
    if element == _PRICES[0]:
        if len(header) > 2 or all(map(looks_like_number, header)):
            raise refusal(sheet.label, "needs a header, and one column of prices")
        return len(header) - 1, [0]
    names = net[element].name.dropna().astype(str).str.strip()

    def elements(heading: str | None) -> list[int]:
        if re.fullmatch(r"\d{1,18}([.,]0+)?", heading or ""):
            return [int(re.split("[.,]", str(heading))[0])]
        return list(names.index[names == heading])

    found = [elements(heading) for heading in header]
    has_labels = int(not found[0] and len(header) > 1 and not looks_like_number(header[0]))
    raise_faults(
        sheet.fault(top, None, f"{x or ''!r} must be the index or the name of one {element}")
        for x, indices in list(zip(header, found, strict=True))[has_labels:]
        if len(indices) != 1
    )
    return has_labels, [indices[0] for indices in found[has_labels:]]


def _numbers(sheet: Sheet, cells: pd.DataFrame) -> pd.DataFrame:
    flat = cells.to_numpy().ravel()
    sample = flat[:: len(flat) // _SAMPLE_CELLS + 1]
    notation = sheet.notation(sample if Notation.seen_in(sample).decimal else flat)
    faults: list[Fault] = []
    columns = []
    for _, column in cells.items():
        if (numbers := _plain_numbers(column, notation)) is None:
            filled = column.where(column.notna(), "")
            numbers = sheet.parse(filled, notation.number, faults).to_numpy(float)
        columns.append(numbers)
    raise_faults(faults[:_MOST_FAULTS])
    return pd.DataFrame(np.column_stack(columns), cells.index)


def _plain_numbers(column: pd.Series, notation: Notation) -> np.ndarray | None:
    """The quick way, for a column with nothing but digits and the table's decimal mark."""
    with suppress(TypeError, ValueError):
        (mark,), text = notation.decimal, "\n".join(column)
        if re.fullmatch(rf"[-+0-9eE\n{mark}]*", text):
            numbers = np.array(text.replace(mark, ".").split("\n"), float)
            return numbers if len(numbers) == len(column) else None
    return None


def _labels(sheet: Sheet, cells: pd.Series) -> pd.Index:
    """Times or whole numbers, if the first label is one; else text."""
    cells = cells.where(cells.notna(), "")
    first, faults = cells.iloc[0], list[Fault]()
    # Taken for text, times in another form would have their steps share a year.
    if _DATE.match(first) or re.search(r"\d:\d\d|\b\d\d?\W+\w{3,}\W+\d{4}|\d, \d{4}", first):
        return _times(sheet, cells)

    def whole(cell: str) -> int:
        if not re.fullmatch(r"-?\d{1,18}([.,]0+)?", cell):
            raise CellError(
                f"must be a whole number, or a time such as 2030-01-31 18:00, not {cell!r}"
            )
        return int(re.split("[.,]", cell)[0])

    labels = sheet.parse(cells, whole, faults) if looks_like_number(first) else cells
    raise_faults(faults[:_MOST_FAULTS])
    return pd.Index(labels.tolist())


def _times(sheet: Sheet, cells: pd.Series) -> pd.DatetimeIndex:
    """With the year first, or as 31.01.2030. With slashes, day and month could be either."""
    iso = cells.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", regex=True)
    # Offsets change with summer time, and an index holds only one.
    has_offsets = iso.str.contains(r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d:?\d*)$")
    times = pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=has_offsets.any())
    raise_faults(
        sheet.fault(row, cells.name, f"must be a time such as 2030-01-31 18:00, not {cell!r}")
        for row, cell in cells[times.isna() | (has_offsets != has_offsets.iloc[0])].head(3).items()
    )
    return pd.DatetimeIndex(times).rename(None)
