"""Names as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

# Turkish keyboards give these for I and i.
_DOTTED = str.maketrans("İı", "ii")


def normalise(name: str) -> str:
    """A name in lower case, with underscores between its words: "Length (km)" is length_km."""
    words = re.findall(r"[\w.]+", unicodedata.normalize("NFKC", name).translate(_DOTTED).lower())
    return "_".join(words) or name


def closest(name: str, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The known name of which this may be a misspelling."""
    return next(iter(difflib.get_close_matches(name, list(known), n=1, cutoff=cutoff)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name; empty if no known one is like it."""
    return f"; did you mean {match}?" if (match := closest(name, known)) else ""
