"""What a plan says of the area and of what it has assumed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...inputs.candidates import candidates
from ...inputs.catalogues import OPTIONS
from ...inputs.checks import listed
from ...inputs.rules import is_missing
from .area import Area
from .catalogues import ILLUSTRATIVE
from .comparison import Alternative
from .conversion import CUSTOMERS, LV_KV
from .insulation import is_overhead, line_insulation_kv, suits
from .sizing import draws_by_voltage

# Ratios that differ by less are the same but for the rounding of a rated voltage.
_SAME_RATIO = 1e-4


def area_notes(net: pandapowerNet, area: Area, stations: list[int]) -> Iterator[str]:
    km = net.line.length_km[area.lines].sum()
    size = f"The area is {len(area.buses)} buses and {km:.1f} km of line at {area.kv:g} kV"
    if area.upper_kv is None:
        yield f"{size}, fed by the net's source, which is assumed to give any level at no cost."
    else:
        yield f"{size}, fed from {area.upper_kv:g} kV by trafo {listed(area.step_down)}."
    if stations:
        yield (
            f"Loads and generators at {len(stations)} of its buses have no transformer in the net. "
            f"Every alternative buys them one to {LV_KV:g} kV, unless add_transformers=False."
        )
    if area.ties:
        yield f"Converting gives up the open ties to the rest of the net: line {listed(area.ties)}."
    couplers = net.switch[net.switch.et == "b"]
    across = couplers.index[couplers.bus.isin(area.buses) != couplers.element.isin(area.buses)]
    if len(across):
        yield f"After converting, switch {listed(list(across))} must never be closed."
    if area.standby:
        yield f"Switched off, so not renewed, and lost by converting: trafo {listed(area.standby)}."
    kinds = ["gen", "shunt", "ward", "xward", *(() if stations else CUSTOMERS)]
    direct = [x for x in kinds if (net[x].bus.isin(area.buses) & net[x].in_service).any()]
    direct += ["impedance"] * bool(net.impedance.from_bus.isin(area.buses).any())
    if direct:
        yield f"In the area, these are taken to suit any level for free: {', '.join(direct)}."
    if any(len(candidates(net, element)) for element in OPTIONS):
        yield "Candidates are not considered; plan_expansion does that."
    if draws_by_voltage(net):
        yield "Some demand depends on the voltage. Only losses count here, so no bound is known."


def insulation_notes(
    net: pandapowerNet, area: Area, highest_kv: float, settings: Mapping[str, Any]
) -> Iterator[str]:
    unknown, overhead = [], []
    for index, row in net.line.loc[area.lines].to_dict("index").items():
        insulation_kv = line_insulation_kv(net, row)
        if highest_kv > area.kv and not suits(insulation_kv, area.kv, highest_kv):
            if is_overhead(row):
                overhead.append(index)
            elif insulation_kv is None:
                unknown.append(index)
    if unknown:
        yield (
            f"The insulation of line {listed(unknown)} is not known, so they are taken as cables "
            f"made for {area.kv:g} kV; see set_insulation."
        )
    if overhead and not settings["reinsulation_cost_per_km"]:
        km = net.line.length_km[overhead].sum()
        yield f"{km:.1f} km of overhead line is converted for free; see reinsulation_cost_per_km."


def price_notes(net: pandapowerNet, illustrative: set[str]) -> Iterator[str]:
    if illustrative:
        kinds = " and ".join(f"{element}s" for element in sorted(illustrative))
        mixed = any(len(OPTIONS[x].read(net)) for x in ("line", "trafo"))
        yield (
            f"Where the net has no option that fits, {kinds} have illustrative prices in euros"
            f"{', which are added to your own' * mixed}. Put in yours before you rely on them."
        )
    catalogues = {name for x in ("line", "trafo") for name in OPTIONS[x].read(net).catalogue}
    if bundled := sorted(name for name in catalogues if name.startswith(f"{ILLUSTRATIVE} ")):
        yield (
            f"The prices of these catalogues are illustrative: {listed(bundled)}. "
            "Put in your own before you rely on the cost."
        )


def transformer_notes(today: pandapowerNet, best: Alternative) -> Iterator[str]:
    """Where new transformers set the voltage otherwise than by their size."""
    assert best.sized is not None
    net, bought = list(best.sized.decided.values())[-1], best.sized.investments
    rewound, untabled = [], []
    renewed = set(bought["index"][bought.element == "trafo"])
    for site, _ in best.offer.places:
        for index in (x for x in site.trafos if x in renewed):
            old, new = today.trafo.loc[index], net.trafo.loc[index]
            is_alike = math.isclose(_ratio(today, old), _ratio(net, new), rel_tol=_SAME_RATIO)
            if site.units and not is_alike:
                was, now = (f"{x.vn_hv_kv:g}/{x.vn_lv_kv:g} kV" for x in (old, new))
                rewound.append(f"trafo {index} ({was} to {now})")
            if not is_missing(tabled := old.get("tap_dependency_table")) and tabled:
                untabled.append(f"trafo {index}")
    if rewound:
        yield f"The new types have another ratio to their buses' voltages: {listed(rewound)}."
    if untabled:
        yield f"The tap table is the old unit's, and is not used for the new: {listed(untabled)}."


def _ratio(net: pandapowerNet, trafo: pd.Series) -> float:
    """The rated ratio over that of the buses."""
    hv_kv, lv_kv = net.bus.vn_kv[[trafo.hv_bus, trafo.lv_bus]]
    return trafo.vn_hv_kv / trafo.vn_lv_kv * lv_kv / hv_kv


def undecided_notes(alternatives: list[Alternative], best: Alternative) -> Iterator[str]:
    for other in alternatives:
        if other.sized is None and not other.is_impossible:
            yield (
                f"The comparison is undecided: the area {other.offer.name} has no plan yet, "
                f"and may cost less than {best.offer.name}. {other.reason}"
            )


def outcome_notes(alternatives: list[Alternative], best: Alternative) -> Iterator[str]:
    for other in alternatives:
        if other.is_impossible:
            yield f"The area is not {other.offer.name}. {other.reason}"
        elif other.sized and other is not best and (other.lower_bound or 0.0) < best.cost:
            yield f"It is not proved that the area cannot be {other.offer.name} for less."
