"""What a plan says of the area and of what it has assumed."""

from collections.abc import Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ...inputs.candidates import candidates
from ...inputs.catalogues import OPTIONS
from ...inputs.checks import listed
from .area import Area
from .comparison import Alternative
from .conversion import CUSTOMERS, LV_KV
from .insulation import is_overhead, line_insulation_kv, suits
from .sizing import draws_by_voltage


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


def outcome_notes(alternatives: list[Alternative], best: Alternative) -> Iterator[str]:
    assert best.sized is not None
    for other in alternatives:
        if other.sized is None:
            yield f"The area is not {other.name}. {other.reason}"
        elif other is not best and (other.lower_bound or 0.0) < best.sized.total_cost:
            yield f"It is not proved that the area cannot be {other.name} for less."
