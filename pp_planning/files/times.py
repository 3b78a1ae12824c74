"""The first column of a profile: times as people and meters write them, numbers, or labels."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from ..inputs.profiles import in_standard_time
from ..inputs.spelling import normalise
from .cells import CellError

_TIME_HEADING = re.compile(
    r".*(time|date|zeit|datum|tarih|zaman|fecha|heure|utc|epoch|start|^von$).*"
)
_HOURS_HEADING = re.compile(r"(time_)?(h|hours?|hrs?|stunden?|saat|hora)")
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")
_OTHER_TIME = re.compile(r"\d:\d\d|\b\d\d?\W*[^\W\d]{3,}\W*\d{2,4}\b|\d, \d{4}|\d{8}[T _-]\d\d")
_CLOCK = re.compile(r"\d{1,4}:\d\d(:\d\d)?")
_OFFSET = r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d:?\d*)$|\dZ$"
_ZONES = {
    "UTC": "Z",
    "GMT": "Z",
    "BST": "+01",
    "CET": "+01",
    "MEZ": "+01",
    "CEST": "+02",
    "MESZ": "+02",
}
# Days since 1900, as a spreadsheet counts them, and seconds since 1970: both from 1980 to 2100.
_SERIAL_DAYS, _EPOCH_S = (29_000, 73_000), (3.2e8, 4.1e9)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class LabelError(CellError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def looks_like_time(cell: object) -> bool:
    return bool(_DATE.match(text := str(cell)) or _OTHER_TIME.search(text))


def step_index(cells: pd.Series, heading: str) -> pd.Index:
    """``cells`` are text by row number. Steps with times last as long as these say."""
    name, numbers = normalise(heading), pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if looks_like_time(cells.iloc[0]):
        return in_standard_time(_times(cells))
    if np.isnan(numbers.iloc[0]):
        is_meant = _TIME_HEADING.fullmatch(name) and re.search(r"\d{4}", cells.iloc[0])
        return _times(cells) if is_meant else pd.Index(cells.tolist())
    _require(cells, numbers.notna(), "a whole number, or a time such as 2030-01-31 18:00")
    if _HOURS_HEADING.fullmatch(name):
        return pd.TimedeltaIndex(pd.to_timedelta(numbers, "h")).rename(None)
    if (times := _coded_times(cells, numbers)) is not None:
        return in_standard_time(pd.DatetimeIndex(times).rename(None))
    _require(cells, numbers % 1 == 0, "a whole number, or a time such as 2030-01-31 18:00")
    return pd.Index(numbers.astype("int64").tolist())


def _require(cells: pd.Series, is_fit: pd.Series, wants: str) -> None:
    if not is_fit.all():
        row = is_fit.idxmin()
        raise LabelError(row, f"must be {wants}, not {cells[row]!r}")


def _coded_times(cells: pd.Series, numbers: pd.Series) -> pd.Series | None:
    """Of numbers such as 203001311800, seconds since 1970, or a spreadsheet's days."""
    if cells.str.len().nunique() == 1 and (form := _COMPACT.get(len(cells.iloc[0]))):
        times = pd.to_datetime(cells, format=form, errors="coerce")
        if times.notna().all() and times.dt.year.between(1950, 2100).all():
            return times
    for per_second, unit in (1, "s"), (1e3, "ms"), (1e9, "ns"):
        if (numbers / per_second).between(*_EPOCH_S).all():
            return pd.to_datetime(numbers, unit=unit, utc=True)
    if numbers.between(*_SERIAL_DAYS).all() and (numbers % 1).any():
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("min")
    return None


def _times(cells: pd.Series) -> pd.Index:
    # Of a span, such as "31.01.2030 18:00 - 18:15", the start counts.
    text = cells.str.replace(r"(:\d\d)\s+[-–]\s+\d.*|^(\d+:\d\d)[-–]\d+:\d\d$", r"\1\2", regex=True)
    if text.str.fullmatch(_CLOCK).all():
        return pd.TimedeltaIndex(
            pd.to_timedelta(text.where(text.str.count(":") > 1, text + ":00"))
        ).rename(None)
    text = text.str.replace(
        rf"\s*\(?\b({'|'.join(_ZONES)})\)?$", lambda x: _ZONES[x[1]], regex=True
    )
    # A meter ends its day at 24:00.
    is_midnight = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    text = text.str.replace(r"^(\d{8})[ _-](\d{4,6})$", r"\1T\2", regex=True)
    # Offsets change with summer time, and an index holds only one.
    has_offsets = text.str.contains(_OFFSET)
    _require(
        cells, has_offsets == has_offsets.iloc[0], "a time with an offset only if all have one"
    )
    first = text.iloc[0]
    has_slashes = re.match(r"\d\d?[/-]\d\d?[/-]", first)
    orders = (True, False) if has_slashes else (bool(re.match(r"\d\d?\.", first)),)
    readings = [
        _parsed(text, day_first, has_offsets.any()) + is_midnight * pd.Timedelta(days=1)
        for day_first in orders
    ]
    return pd.DatetimeIndex(_likeliest(cells, readings)).rename(None)


def _parsed(text: pd.Series, day_first: bool, utc: bool) -> pd.Series:
    """With the year first, however the rest is written."""
    if day_first or re.match(r"\d\d?[/-]\d\d?[/-]", text.iloc[0]):
        order = r"\3-\2-\1" if day_first else r"\3-\1-\2"
        text = text.str.replace(r"^(\d\d?[-./]\d\d?[-./])(\d\d)\b", r"\g<1>20\2", regex=True)
        text = text.str.replace(r"^(\d\d?)[-./](\d\d?)[-./](\d{4}),?", order, regex=True)
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=utc)
    if times.hasnans and text.str.contains(r"[A-Za-z]{2}").all():  # A month's name, or AM and PM.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            return pd.to_datetime(text, format="mixed", errors="coerce", utc=utc)
    return times


def _likeliest(cells: pd.Series, readings: list[pd.Series]) -> pd.Series:
    """Of day first and month first, the one that can be read and runs evenly."""
    whole = [x for x in readings if not x.hasnans]
    if not whole:
        _require(
            cells, max(readings, key=pd.Series.count).notna(), "a time such as 2030-01-31 18:00"
        )
    spans = [x.max() - x.min() for x in whole]
    is_fine = len(cells) > 1 and whole[0].diff().abs().median() < pd.Timedelta(days=1)
    if len(whole) > 1 and not whole[0].equals(whole[1]) and (spans[0] == spans[1] or not is_fine):
        message = (
            f"{cells.iloc[0]!r} may have the day or the month first; write it as 2030-01-31 18:00"
        )
        raise LabelError(cells.index[0], message)
    return whole[int(np.argmin(spans))]
