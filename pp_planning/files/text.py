"""From a file to its text, whatever it was saved with."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..core.errors import Fault, InputError, PlanningWarning

MAX_FILE_BYTES = 500_000_000

ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)
DECIMAL: ContextVar[str | None] = ContextVar("decimal", default=None)

# UTF-32 first: its little-endian mark starts as that of UTF-16 does.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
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
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if (data[:1] == b"\0") != (data[1:2] == b"\0"):
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    if named := ENCODING.get():
        return data.decode(named)
    # The two pages differ in six letters: Turkish in one, Icelandic in the other.
    is_turkish = re.search(rb"[\xd0\xdd\xde\xf0\xfd\xfe]", data) and not re.search(
        rb"[\xe1\xe6\xed\xf3\xfa]", data
    )
    page = "windows-1254" if is_turkish else "windows-1252"
    text = data.decode(page)
    warnings.warn(
        f"{path} is not UTF-8 and was read as {page}. If names look wrong, name its encoding.",
        PlanningWarning,
        stacklevel=2,
    )
    return text
