"""What a cell means: numbers under either decimal mark, truth values and text."""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from ..inputs.spelling import normalise
from .text import DECIMAL

# A spreadsheet takes such text for a formula. In CSV, an apostrophe in front prevents that.
FORMULA = re.compile(r"['\s]*[=+\-@]|'*[\t\r]")

_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009’−．，", "   '-.,")
_WHOLE = re.compile(r"[+-]?\d{1,300}")
_PLAIN = re.compile(r"[+-]?(\d+(e[+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}")
_DECIMAL = re.compile(r"[+-]?(?=[.,]?\d)\d*(?P<mark>[.,])\d*(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?!(?P=group))(?P<mark>[.,])\d+)?"
)
_OTHER_MARK = {".": ",", ",": "."}
# Excel saves a truth value in its user's language.
_FLAGS = {
    normalise(word): value
    for value, words in {
        True: "true yes 1 1.0 wahr ja doğru evet vrai verdadero vero verdadeiro waar",
        False: "false no 0 0.0 falsch nein yanlış hayır faux falso onwaar",
    }.items()
    for word in words.split()
}


class Percent(float):
    """A cell that a spreadsheet shows as a percentage. Its value is the fraction: 6 % is 0.06."""


class CellError(ValueError):
    """A cell cannot be read as what its column holds."""


def clean(cell: Any) -> Any:
    """Text without stray spaces and with its accents composed; None for an empty cell."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\u00a0", " ").strip().strip("\0\u200b\ufeff").strip()
    return unicodedata.normalize("NFC", text) or None


def looks_like_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Real) and not isinstance(cell, bool)
    text = cell.translate(_TYPOGRAPHY)
    return any(pattern.fullmatch(text) for pattern in (_PLAIN, _DECIMAL, _GROUPED))


@dataclass(frozen=True)
class Notation:
    """The marks that a table is seen to use before decimals, and between thousands."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def seen_in(cls, cells: Iterable[Any]) -> "Notation":
        decimal, thousands = set(), set()
        for text in {cell.translate(_TYPOGRAPHY) for cell in cells if isinstance(cell, str)}:
            if _AMBIGUOUS.fullmatch(text):
                continue
            if found := _DECIMAL.fullmatch(text):
                decimal.add(found["mark"])
            elif found := _GROUPED.fullmatch(text):
                thousands.add(found["group"])
                decimal.add(found["mark"] or _OTHER_MARK.get(found["group"], ""))
        return cls(frozenset(decimal - {""}), frozenset(thousands))

    def number(self, cell: Any) -> int | float:
        if not looks_like_number(cell):
            raise CellError(f"must be a number, not {str(cell)!r}")
        if not isinstance(cell, str):
            return cell
        text = cell.translate(_TYPOGRAPHY)
        if found := _AMBIGUOUS.fullmatch(text):
            if not self._is_decimal(found["mark"], text):
                text = text.replace(found["mark"], "")
        elif found := _GROUPED.fullmatch(text):
            text = text.replace(found["group"], "")
        return int(text) if _WHOLE.fullmatch(text) else float(text.replace(",", "."))

    def figure(self, cell: Any, in_percent: bool) -> int | float:
        """A number that may be shown as a percentage, for a column in percent or of fractions."""
        if isinstance(cell, str) and cell.count("%") == 1 and looks_like_number(cell.strip("% ")):
            percent = self.number(cell.strip("% "))
            return percent if in_percent else percent / 100
        if isinstance(cell, Percent):
            return round(100 * cell, 12) if in_percent else float(cell)
        return self.number(cell)

    def _is_decimal(self, mark: str, text: str) -> bool:
        if self.decimal == {mark}:
            return True
        if named := DECIMAL.get():
            return mark == named
        if mark in self.thousands and mark not in self.decimal:
            return False
        raise CellError(
            f"{text} is ambiguous: write {text.replace(mark, '')} for thousands or {text}0 for "
            "decimals, or name the decimal mark"
        )

    def anything(self, cell: Any) -> Any:
        """A cell of a column with no one type: a number, JSON, a truth value, or else text."""
        if looks_like_number(cell):
            return self.figure(cell, in_percent=False)
        if isinstance(cell, bool):
            return cell
        try:
            return json.loads(text := as_text(cell))
        except (ValueError, RecursionError):
            return _FLAGS.get(normalise(text), text) if text.isalpha() else text


def as_flag(cell: Any) -> bool:
    word = str(cell)
    if word.startswith("-") or normalise(word) not in _FLAGS:
        raise CellError(f"must be TRUE or FALSE, not {word!r}")
    return _FLAGS[normalise(word)]


def as_time(cell: Any) -> pd.Timestamp:
    """With the year first, or as 31.01.2030. With slashes, day and month could be either."""
    text = re.sub(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", str(cell))
    if pd.isna(time := pd.to_datetime(text, format="ISO8601", errors="coerce")):
        raise CellError(f"must be a date such as 2030-01-31, not {str(cell)!r}")
    return time


def as_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
