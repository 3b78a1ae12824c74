"""What may be bought for one line or transformer: the net's own options, else illustrative ones."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from pandapower import pandapowerNet

from ...files import bundled_folder, read_csv_table
from ...grid.equipment import Row
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, fits_voltage
from ...inputs.catalogues import OPTIONS
from ...inputs.rules import is_missing
from .area import HIGHEST_MV_KV
from .insulation import TYPE_KEY, insulation_class_kv, is_overhead, suits, type_insulation_kv

ILLUSTRATIVE = "illustrative"
_SIDES = {"LV": HIGHEST_LV_KV, "MV": HIGHEST_MV_KV, "HV": 170.0}
# What the insulation for each class of voltage does to an illustrative price.
_PRICE_FACTORS = {3.6: 0.9, 7.2: 0.9, 12.0: 0.95, 17.5: 0.98, 24.0: 1.0, 36.0: 1.15}
LIFETIME_YEARS = 40.0
"""Of equipment for which the net states none: illustrative types, and new insulators."""
# A typical no-load power over the iron loss, since the data have no no-load current.
_NO_LOAD_VA_PER_W = 1.5
_TAP_DATA = ("side", "neutral", "min", "max", "step_percent", "step_degree", "changer_type")
_KEPT_FROM_OLD_UNIT = ("shift_degree", "vector_group", *(f"tap_{x}" for x in _TAP_DATA))


def bundled_rows(name: str) -> list[Row]:
    return read_csv_table(bundled_folder("voltage_level") / f"{name}.csv").to_dict("records")


def trafo_type(data: Mapping[str, Any], hv_kv: float, lv_kv: float) -> Row:
    """A standard type from a rating, ``vk_percent``, and the iron and copper losses in kW."""
    percent_per_kw = 0.1 / data["sn_mva"]
    return {
        "sn_mva": float(data["sn_mva"]),
        "vn_hv_kv": hv_kv,
        "vn_lv_kv": lv_kv,
        "vk_percent": float(data["vk_percent"]),
        "vkr_percent": data["pcu_kw"] * percent_per_kw,
        "pfe_kw": float(data["pfe_kw"]),
        "i0_percent": _NO_LOAD_VA_PER_W * data["pfe_kw"] * percent_per_kw,
        "shift_degree": 0.0,
    }


class Catalogues:
    """The options for an area at ``level_kv``. The types that it makes are added to the net."""

    def __init__(self, net: pandapowerNet, present_kv: float, level_kv: float) -> None:
        self._net, self._present_kv, self._level_kv = net, present_kv, level_kv
        self._own = {x: list(OPTIONS[x].rows(net).values()) for x in ("line", "trafo")}
        self._trafos = bundled_rows("illustrative_trafos")
        self._cables = bundled_rows("illustrative_cables")

    def for_trafo(self, row: Row, was_kv: tuple[float, float]) -> list[Row]:
        """``was_kv`` are the voltages that its buses had before the conversion."""
        hv_kv, lv_kv = (self._net.bus.vn_kv[row[f"{side}_bus"]] for side in ("hv", "lv"))
        types = self._net.std_types["trafo"]
        fitting = [
            option
            for option in self._own["trafo"]
            if fits_voltage(types[option["std_type"]]["vn_hv_kv"], hv_kv)
            and fits_voltage(types[option["std_type"]]["vn_lv_kv"], lv_kv)
        ]
        if fitting:
            return _preferred(fitting, row)
        # An off-nominal ratio and the taps hold the voltage today, so the new units have them too.
        rated = (
            round(float(row["vn_hv_kv"] * hv_kv / was_kv[0]), 6),
            round(float(row["vn_lv_kv"] * lv_kv / was_kv[1]), 6),
        )
        kept = {x: row[x] for x in _KEPT_FROM_OLD_UNIT if not is_missing(row.get(x))}
        sides = "/".join(_side(kv) for kv in (hv_kv, lv_kv))
        factor = _PRICE_FACTORS.get(insulation_class_kv(hv_kv), 1.0)
        return [
            self._illustrative(
                "trafo",
                f"{data['sn_mva']:g} MVA {rated[0]:g}/{rated[1]:g} kV",
                trafo_type(data, *rated) | kept,
                cost=round(data["cost"] * factor, 2),
            )
            for data in self._trafos
            if data["sides"] == sides
        ]

    def for_line(self, row: Row, must_go: bool) -> list[Row]:
        """A cable is not replaced by an overhead line, and nothing is laid beside one that goes."""
        fitting = [
            option
            for option in self._own["line"]
            if self._fits_line(option["std_type"], row) and not (must_go and option["parallel"])
        ]
        # If the net prices any line, illustrative ones are offered only for a cable that must go.
        if fitting or (self._own["line"] and not must_go):
            return _preferred(fitting, row)
        class_kv = insulation_class_kv(self._level_kv)
        return [
            self._illustrative(
                "line",
                f"{data['name']} up to {class_kv:g} kV",
                {x: float(data[x]) for x in data if x not in ("name", "cost_per_km")}
                | {"type": "cs", TYPE_KEY: class_kv},
                cost_per_km=round(data["cost_per_km"] * _PRICE_FACTORS[class_kv], 2),
                parallel=False,
            )
            for data in self._cables
            if class_kv in _PRICE_FACTORS
        ]

    def _fits_line(self, std_type: str, row: Row) -> bool:
        insulation_kv = type_insulation_kv(self._net, std_type)
        if not is_overhead(self._net.std_types["line"][std_type]):
            return suits(insulation_kv, self._present_kv, self._level_kv)
        return is_overhead(row) and (insulation_kv is None or self._level_kv <= insulation_kv)

    def _illustrative(self, element: str, name: str, data: Row, **price: Any) -> Row:
        types = self._net.std_types[element]
        names = (f"{ILLUSTRATIVE} {name}" + f" ({n})" * (n > 1) for n in count(1))
        free = next(x for x in names if types.setdefault(x, data) == data)
        terms = {"lifetime_years": LIFETIME_YEARS, "upkeep_per_year": 0.0}
        return {"catalogue": ILLUSTRATIVE, "std_type": free} | terms | price


def _side(kv: float) -> str:
    return next((side for side, highest in _SIDES.items() if kv <= highest), "")


def _preferred(options: list[Row], row: Row) -> list[Row]:
    """Those of the element's own catalogue if there are any; each type once, cheapest first."""
    name = row.get(CATALOGUE.name)
    own = [x for x in options if not is_missing(name) and x["catalogue"] == name]
    dearest_first = sorted(
        own or options, key=lambda x: -x["cost" if "cost" in x else "cost_per_km"]
    )
    return list({(x["std_type"], bool(x.get("parallel"))): x for x in dearest_first}.values())[::-1]
