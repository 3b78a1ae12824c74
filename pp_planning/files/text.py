"""From a file to its text, whatever it was saved with."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any

import chardet

from ..core.errors import Fault, InputError, PlanningWarning

MAX_FILE_BYTES = 500_000_000

ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)
DECIMAL: ContextVar[str | None] = ContextVar("decimal", default=None)

_NAME = re.compile(rb'[A-Za-z]*+[\x80-\xff][^,;|"\t\r\n]*')
# Those that spreadsheets save. Vietnamese is hardly in use, and Turkish capitals pass for it.
_CODE_PAGES: dict[str, Any] = {
    "encoding_era": chardet.EncodingEra.MODERN_WEB,
    "exclude_encodings": ["cp1258"],
}
_NOT_TEXT = {
    rb"\x80[\x02-\x05]": "is a pickle, which could run any code; save it with pandapower.to_json",
    rb"PK\x03\x04": "is a workbook or an archive, not text; a workbook's name must end in .xlsx",
    rb"\xd0\xcf\x11\xe0": "is an old or locked Excel file; save it as .xlsx with no password",
    rb"\x1f\x8b": "is compressed; unpack it",
}


def refusal(place: object, message: str) -> InputError:
    """The error for a file that is wrong as a whole."""
    return InputError([Fault(str(place), None, None, message)])


@contextmanager
def reading_as(encoding: str | None = None, decimal: str | None = None) -> Iterator[None]:
    """Settle, for every file read inside, what a file leaves open: code page and decimal mark."""
    if decimal not in (None, ".", ","):
        raise refusal("decimal", f"must be '.' or ',', not {decimal!r}")
    try:
        "a".encode(encoding or "utf-8")
    except LookupError:
        raise refusal("encoding", f"there is no code page {encoding!r}") from None
    tokens = ENCODING.set(encoding or ENCODING.get()), DECIMAL.set(decimal or DECIMAL.get())
    try:
        yield
    finally:
        for token in tokens:
            token.var.reset(token)


def require_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        message = f"holds {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB"
        raise refusal(path, message)


def require_file(path: Path) -> None:
    if not path.is_file():
        raise refusal(path, "is not a file" if path.exists() else "there is no such file")
    require_size(path, path.stat().st_size)


def read_text(path: Path) -> str:
    require_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from error
    for start, message in _NOT_TEXT.items():
        if re.match(start, data):
            raise refusal(path, message)
    try:
        return _decode(data, path).lstrip("\ufeff")
    except UnicodeError as error:
        message = f"is not text that can be read ({error}); save it as UTF-8, or name its encoding"
        raise refusal(path, message) from error


def _decode(data: bytes, path: Path) -> str:
    # A table's figures and keywords would drown the few names that tell its code page.
    names = b" ".join(dict.fromkeys(x[0] for x in islice(_NAME.finditer(data), 20_000)))
    sample = data if b"\0" in data[:200] else names
    guess = chardet.detect(sample, **_CODE_PAGES)["encoding"] or "utf-8"
    if guess.lower().startswith("utf"):
        return data.decode(guess)
    if ENCODING.get() is None:
        message = f"{path} is not UTF-8 and was read as {guess.lower()}."
        message += " If names look wrong, name its encoding."
        warnings.warn(message, PlanningWarning, stacklevel=2)
    return data.decode(ENCODING.get() or guess)
