"""What a line or transformer becomes when it is bought, switched or tapped.

The model's data and the nets that confirm a plan both come from these functions.
"""

from dataclasses import dataclass
from typing import Any

from pandapower import pandapowerNet

from ..inputs.net_checks import has_tap_changer
from ..inputs.rules import is_missing
from .problem import Purchase

Row = dict[str, Any]


def bought_row(net: pandapowerNet, row: Row, purchase: Purchase, shift_degree: float | None) -> Row:
    """The element with a standard type's data. It keeps what the type does not define.

    ``shift_degree`` is the phase shift that a transformer must have at its place, if any.
    """
    data = net.std_types[purchase.element][purchase.option]
    typed = {column: data[column] for column in row if column in data} | {
        "std_type": purchase.option
    }
    if purchase.element == "line":
        circuits = {"parallel": 1} if purchase.action == "parallel" else {}
        return row | {"g_us_per_km": 0.0} | typed | circuits
    new = row | typed
    new["tap_pos"] = new.get("tap_neutral")
    if "tap_dependency_table" in new:
        new["tap_dependency_table"] = False
    if shift_degree is not None:
        new["shift_degree"] = shift_degree
    if has_tap_changer(row) and has_tap_changer(new) and not is_missing(row["tap_pos"]):
        steps = (row["tap_pos"] - row["tap_neutral"]) * _tap_boost(row) / _tap_boost(new)
        new = tapped_row(new, round(steps))
    return new


def _tap_boost(row: Row) -> float:
    """By how many percent a tap step raises the LV side."""
    step = 1.0 if is_missing(row["tap_step_percent"]) else row["tap_step_percent"] or 1.0
    return step if row["tap_side"] == "lv" else -step


def tap_range(row: Row) -> range:
    """The steps by which a transformer's tap can move from where it is."""
    if not has_tap_changer(row) or any(is_missing(row.get(x)) for x in ("tap_min", "tap_max")):
        return range(1)
    low, high = sorted(round(row[x] - _tap_position(row)) for x in ("tap_min", "tap_max"))
    return range(min(low, 0), max(high, 0) + 1)


def tapped_row(row: Row, steps: int) -> Row:
    """The transformer with its tap moved, as far as it goes."""
    reach = tap_range(row)
    steps = min(max(steps, reach[0]), reach[-1])
    return row | {"tap_pos": _tap_position(row) + steps} if steps else row


def _tap_position(row: Row) -> float:
    return row["tap_neutral"] if is_missing(row["tap_pos"]) else row["tap_pos"]


@dataclass(frozen=True)
class Switchgear:
    """The switches of one line or transformer."""

    indices: tuple[int, ...] = ()
    buses: frozenset[int] = frozenset()
    open_buses: frozenset[int] = frozenset()


def read_switchgear(net: pandapowerNet) -> dict[tuple[str, int], Switchgear]:
    found: dict[tuple[str, int], Switchgear] = {}
    for index, bus, target, kind, closed in net.switch[
        ["bus", "element", "et", "closed"]
    ].itertuples():
        if kind in ("l", "t"):
            key = "line" if kind == "l" else "trafo", int(target)
            old = found.get(key, Switchgear())
            opened = old.open_buses if closed else old.open_buses | {bus}
            found[key] = Switchgear((*old.indices, index), old.buses | {bus}, opened)
    return found
