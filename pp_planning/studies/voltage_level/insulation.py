"""Which voltages a line suits."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.rules import POSITIVE, is_missing, optional
from .inputs import INSULATION

TYPE_KEY = "insulation_kv"
# The standard "highest voltages for equipment".
_CLASSES_KV = (3.6, 7.2, 12.0, 17.5, 24.0, 36.0, 52.0, 72.5, 123.0, 145.0, 170.0)
# A cable called U0/U, such as 12/20 kV, may be run at up to 1.2 U. Some names add that: 12/20(24).
_CABLE_NAME = re.compile(r"\d\s*/\s*(\d+(?:[.,]\d+)?)\s*(?:\([\d.,]+\)\s*)?kV", re.IGNORECASE)
_HEADROOM = 1.2


def insulation_class_kv(kv: float) -> float:
    return next((x for x in _CLASSES_KV if kv <= x), kv)


def type_insulation_kv(net: pandapowerNet, std_type: Any) -> float | None:
    """From the type's ``insulation_kv``, else from its name. None if neither tells."""
    data = net.std_types["line"].get(std_type, {})
    if not is_missing(data.get(TYPE_KEY)):
        return float(data[TYPE_KEY])
    if found := _CABLE_NAME.search(str(std_type)):
        return round(_HEADROOM * float(found[1].replace(",", ".")), 6)
    return _HEADROOM if data.get("voltage_rating") == "LV" else None


def line_insulation_kv(net: pandapowerNet, row: Mapping[str, Any]) -> float | None:
    own = row.get(INSULATION.name)
    return type_insulation_kv(net, row["std_type"]) if is_missing(own) else own


def suits(insulation_kv: float | None, present_kv: float, level_kv: float) -> bool:
    """Insulation that is not known is taken to be of the present level's class."""
    return level_kv <= (insulation_kv or insulation_class_kv(present_kv))


def is_overhead(data: Mapping[str, Any]) -> bool:
    return not is_missing(data.get("type")) and data["type"] == "ol"


def insulation_faults(net: pandapowerNet) -> Iterator[Fault]:
    for name, data in net.std_types["line"].items():
        if not optional(POSITIVE).accepts(kv := data.get(TYPE_KEY)):
            yield Fault("line standard type", repr(name), TYPE_KEY, POSITIVE.complaint(kv))
