"""Tap changers, as `pandapower.runpp` reads them."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from .rules import is_missing

Row = Mapping[str, Any]

TABLE, TABLE_ID = "trafo_characteristic_table", "id_characteristic_table"


def has_tap_table(trafo: Row) -> bool:
    """Whether ratio and impedance are looked up by step. That needs no ``tap_changer_type``."""
    return not is_missing(flag := trafo.get("tap_dependency_table")) and bool(flag)


def has_tap_changer(trafo: Row) -> bool:
    """Whether this transformer's ``tap_pos`` has an effect."""
    kind, side, neutral = (trafo.get(f"tap_{x}") for x in ("changer_type", "side", "neutral"))
    if is_missing(side) or side not in ("hv", "mv", "lv"):
        return False
    if has_tap_table(trafo):
        return not is_missing(trafo["tap_pos"])
    # pandapower moves a tap at the star point by its step's angle too, and so not at all without.
    if trafo.get("tap_at_star_point") in (True,) and is_missing(trafo.get("tap_step_degree")):
        return False
    if "tap_changer_type" not in trafo and "tap_phase_shifter" in trafo:  # as in pandapower 2
        kind = "Ratio"
    known = not is_missing(kind) and kind in ("Ratio", "Symmetrical", "Ideal")
    return known and not is_missing(neutral)


def has_tap_range(std_type: Row) -> bool:
    """Whether a standard type's taps change its ratio."""
    figures = [std_type.get(f"tap_{x}") for x in ("side", "neutral", "min", "max", "step_percent")]
    is_ratio = std_type.get("tap_changer_type", "Ratio") == "Ratio"
    return (
        is_ratio
        and not any(map(is_missing, figures))
        and figures[2] != figures[3]
        and figures[4] != 0
    )


def ignored_taps(net: pandapowerNet) -> list[str]:
    """The transformers whose tap is off neutral to no effect."""
    return [
        f"{element} {index}"
        for element in ("trafo", "trafo3w")
        for index, row in net[element].to_dict("index").items()
        if row["in_service"]
        and not is_missing(row.get("tap_pos"))
        and not has_tap_changer(row)
        and row["tap_pos"] != (0 if is_missing(row.get("tap_neutral")) else row["tap_neutral"])
    ]


def tap_position(trafo: Row) -> float:
    return trafo["tap_neutral"] if is_missing(trafo["tap_pos"]) else trafo["tap_pos"]


def tap_boosts(net: pandapowerNet, trafo: Row) -> dict[int, float]:
    """For each number of steps by which the tap can move, how far the LV side is then raised."""
    if not has_tap_changer(trafo):
        return {0: 1.0}
    now = tap_position(trafo)
    low, high = (now if is_missing(trafo.get(x)) else trafo[x] for x in ("tap_min", "tap_max"))
    steps = range(round(min(low, high, now) - now), round(max(low, high, now) - now) + 1)
    if has_tap_table(trafo):
        rows = net[TABLE][net[TABLE].id_characteristic == trafo[TABLE_ID]]
        listed = dict(zip(rows.step, rows.voltage_ratio, strict=True))
        ratios = {x: listed.get(now + x, 1.0) for x in steps if now + x in listed or not x}
    else:
        percent = 0.0 if is_missing(trafo["tap_step_percent"]) else trafo["tap_step_percent"]
        ratios = {x: 1 + (now + x - trafo["tap_neutral"]) * percent / 100 for x in steps}
    return {x: ratio if trafo["tap_side"] == "lv" else 1 / ratio for x, ratio in ratios.items()}


def sharing_a_tap_table(trafos: pd.DataFrame, moving: Collection[int] = ()) -> pd.Index:
    """The transformers that share a table at different taps, or would with ``moving`` tapped.

    pandapower looks a table up by its id alone, so it gives them all the last one's tap.
    """
    if "tap_dependency_table" not in trafos or TABLE_ID not in trafos:
        return trafos.index[:0]
    tabled = trafos[trafos.tap_dependency_table.eq(True).fillna(False)]
    groups = tabled.assign(moves=tabled.index.isin(moving)).groupby(TABLE_ID)
    differ = (groups.tap_pos.transform("nunique") > 1) | groups.moves.transform("any").eq(True)
    return tabled.index[differ & tabled[TABLE_ID].duplicated(keep=False)]


def separate_tap_tables(net: pandapowerNet, moving: Collection[int] = ()) -> None:
    """Give each such transformer its own copy of the table. The old tables are not written to."""
    if len(sharing := sharing_a_tap_table(net.trafo, moving)):
        table, first = net[TABLE], int(net[TABLE].id_characteristic.max()) + 1
        net["trafo"] = net.trafo.copy()
        shared = pd.DataFrame({"id_characteristic": net.trafo[TABLE_ID][sharing].astype(int)})
        net.trafo.loc[sharing, TABLE_ID] = shared["own"] = range(first, first + len(sharing))
        copies = shared.merge(table.astype({"id_characteristic": int}))
        copies["id_characteristic"] = copies.pop("own")
        copies.index += int(table.index.max()) + 1
        net[TABLE] = pd.concat([table, copies])
