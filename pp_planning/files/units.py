"""The units that a profile's name, title or headings state."""

import re
from typing import NamedTuple

from .cells import CellError

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_POWER = r"(?:[kMG]?(?:W|var|VAr|VAR|Var)|[kKmMG][wW]|[kKmM]var|KVAR)h?"
_MONEY = r"(?:\b(?:[A-Z]{2,3}|[Cc]ents?|ct|Rp|p)|[€$£])\s*(?:/|per)\s*"
_UNIT = rf"(?:{_MONEY})?(?<![^\W\d_]){_POWER}|(?<![^\W\d_])(?:[kM]VA|kV|p\.?u\.?)|%"
_IN_TITLE = re.compile(rf"(?<![\d.,] )(?<![\d.,])({_UNIT})(?![^\W_])")
_IN_HEADING = re.compile(rf"(.*?)[\s_]*(?:[(\[/]|\bin |[\s_])\s*({_UNIT}|[VAW])\s*[)\]]?")


class Unit(NamedTuple):
    factor: float = 1.0
    is_energy: bool = False
    """Whether each figure is the step's energy, and not its power."""


def stated_unit(title: str) -> str | None:
    """A unit after a number, as in "20 kV feeder", is no unit of the table."""
    found = [x for x in _IN_TITLE.findall(title) if x != "W" or re.search(r"(in |[(\[])W", title)]
    if len({x.lower() for x in found}) > 1:
        raise CellError(f"names more than one unit: {', '.join(found)}")
    return found[0] if found else None


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"[(\[]?(?:{_UNIT}|[VA])[)\]]?", cell))


def split_heading(heading: str) -> tuple[str, str | None]:
    """The element of a heading such as "Mill [kW]", and the unit."""
    found = _IN_HEADING.fullmatch(heading)
    return (found[1], found[2]) if found else (heading, None)


def conversion(unit: str | None, column: str) -> Unit:
    """From figures in ``unit`` to those of ``column``."""
    if unit is None:
        return Unit()
    *money, measure = re.split(r"\s*(?:/|\bper\b)\s*", unit.strip("()[]"))
    power = re.fullmatch(r"([kmg]?)(w|var)(h?)", measure.lower())
    if column == "per_mwh" and power and power.group(2, 3) == ("w", "h"):
        is_cents = money and re.fullmatch(r"[Cc]ents?|ct|Rp|p", money[0])
        return Unit((0.01 if is_cents else 1.0) / _PREFIXES[power[1]])
    if power and not money and column.endswith(f"_m{power[2]}"):
        return Unit(_PREFIXES[power[1]], bool(power[3]))
    if column in ("scaling", "vm_pu") and re.fullmatch(r"%|p\.?u\.?", measure):
        return Unit(0.01 if measure == "%" else 1.0)
    raise CellError(
        f"is in {unit}, which cannot be turned into {column.replace('per_', 'price_per_')}"
    )
