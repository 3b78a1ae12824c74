"""What a line or transformer becomes when it is bought, switched or tapped.

The model's data and the nets that confirm a plan both come from these functions.
"""

import re
from dataclasses import dataclass
from typing import Any

from pandapower import pandapowerNet

from ..inputs.optional_columns import NEUTRAL
from ..inputs.taps import has_tap_changer, tap_boosts, tap_position
from .arrays import Purchase

Row = dict[str, Any]


# The columns of pandapower 2 and 3 that describe the equipment, beside those of standard types.
_OF_EQUIPMENT = re.compile(
    r"([rxcg]0?_\w+_per_km|type|q_mm2|endtemp_degree|conductor_outer_diameter_m|emissivity"
    r"|solar_absorptivity|r_theta_kelvin_per_mw|mc_joule_per_m_k|voltage_rating"
    r"|tap2?_\w+|vkr?0?_percent(_characteristic)?|mag0_\w+|si0_hv_partial|leakage_\w+_ratio_hv"
    r"|id_characteristic\w*|pt_percent|oltc)"
)
# Those that describe its place, and so hold for whatever is put there.
_OF_PLACE = re.compile(
    r"name|std_type|\w+_bus|length_km|geo|in_service|parallel|df|max_loading_percent|ppl_\w+"
    r"|shift_degree|vector_group|[xr]n_ohm|power_station_unit|alpha|tdpf|\w*temperature\w*"
    r"|wind_\w+|solar_radiation_w_per_sq_m"
)


def equipment_columns(net: pandapowerNet, element: str) -> list[str]:
    typed = {key for data in net.std_types[element].values() for key in data}
    return [
        column
        for column in net[element]
        if not _OF_PLACE.fullmatch(str(column))
        and (column in typed or _OF_EQUIPMENT.fullmatch(str(column)))
    ]


def unknown_columns(net: pandapowerNet, element: str) -> list[str]:
    """The user's own columns, of which we cannot tell whether they hold for new equipment."""
    known = equipment_columns(net, element)
    return [x for x in net[element] if x not in known and not _OF_PLACE.fullmatch(str(x))]


def bought_row(
    net: pandapowerNet,
    row: Row,
    purchase: Purchase,
    shift_degree: float | None,
    cleared: list[str] | None = None,
) -> Row:
    """The element with a standard type's data, and with none of its old equipment's.

    ``shift_degree`` is the phase shift that a transformer must have at its place, if any.
    ``cleared`` saves looking the `equipment_columns` up again.
    """
    data = net.std_types[purchase.element][purchase.option]
    if "tap_side" in data:  # The types of pandapower 2 name no changer.
        data = {"tap_changer_type": "Ideal" if data.get("tap_phase_shifter") else "Ratio"} | data
    blank = {"g_us_per_km": 0.0} | NEUTRAL
    new = row | {x: blank.get(x) for x in cleared or equipment_columns(net, purchase.element)}
    new |= {column: data[column] for column in row if column in data}
    new["std_type"] = purchase.option
    if purchase.element == "line":
        if "endtemp_degree" in row:  # Few types have it, and the lowest fault current needs it.
            new["endtemp_degree"] = data.get("endtemp_degree", row["endtemp_degree"])
        return new | {"parallel": 1} if purchase.action == "parallel" else new
    new |= {f"{x}_pos": new.get(f"{x}_neutral") for x in ("tap", "tap2") if f"{x}_pos" in new}
    if shift_degree is not None and shift_degree != new["shift_degree"]:
        new["shift_degree"] = shift_degree
        new |= {"vector_group": row["vector_group"]} if "vector_group" in row else {}
    return tapped_to(net, new, tap_boosts(net, row)[0]) if has_tap_changer(row) else new


def tapped_row(row: Row, steps: int) -> Row:
    return row | {"tap_pos": tap_position(row) + steps} if steps else row


def tapped_to(net: pandapowerNet, row: Row, boost: float) -> Row:
    """The transformer at the tap that comes nearest to raising its LV side by this factor."""
    boosts = tap_boosts(net, row)
    return tapped_row(row, min(boosts, key=lambda x: (abs(boosts[x] - boost), abs(x))))


def beside(net: pandapowerNet, row: Row, neighbour: Row) -> Row:
    """A new transformer at its neighbour's ratio, so that no current circulates between them."""
    rated = [x["vn_lv_kv"] / x["vn_hv_kv"] for x in (neighbour, row)]
    return tapped_to(net, row, tap_boosts(net, neighbour)[0] * rated[0] / rated[1])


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
