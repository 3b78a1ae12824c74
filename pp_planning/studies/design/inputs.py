"""What a net must be for a new network to be designed in it."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.candidates import CURTAILMENT_COST, SUBSTATION, candidates
from ...inputs.checks import listed
from ...inputs.demand import STAGES, negative_price_faults
from ...inputs.net_checks import net_faults
from ...inputs.rules import one_of, value_faults
from ...validation.topology import read_topology

HYBRIDS = ("hybrid1", "hybrid2", "hybrid3", "hybrid4")
METHOD = one_of("auto", "node", "split", *HYBRIDS)
POWER_SIGNS = {"load": 1.0, "storage": 1.0, "sgen": -1.0}
"""The elements that make up demand, and the sign of their power in it."""
STANDING_ONLY = ("shunt", "ward", "motor", "asymmetric_load", "asymmetric_sgen")
"""The elements that may stand only where there is supply today."""

_MODELLED = {"bus", "ext_grid", "line", "trafo", "controller", *POWER_SIGNS, *STANDING_ONLY}


def design_faults(net: pandapowerNet, given: Mapping[str, Any]) -> Iterator[Fault]:
    """An unknown method, and whatever in the net a design would otherwise pass over."""
    yield from value_faults("arguments", None, {"method": METHOD}, {"method": given["method"]})
    yield from _unmodelled_faults(net)
    if not net.load.in_service.any():
        yield Fault("load", None, None, "there is no load in service to design a network for")
    yield from _new_demand_faults(net)
    yield from negative_price_faults(net)
    for index in STAGES.read(net).budget.dropna().index:
        yield Fault(STAGES.name, index, "budget", "a design has no budget; plan_expansion has")
    for index in CURTAILMENT_COST.read(net, "sgen").index:
        message = "a design does not turn existing generators down; plan_expansion does"
        yield Fault("sgen", index, CURTAILMENT_COST.name, message)
    substations = SUBSTATION.read(net, "trafo")
    for index, name in substations[substations.duplicated()].items():
        message = f"in a design a substation has one transformer, and {name!r} has another"
        yield Fault("trafo", index, SUBSTATION.name, message)
    vn_kv = pd.to_numeric(net.bus.vn_kv, errors="coerce").to_dict()
    for index, hv, lv in net.trafo.loc[candidates(net, "trafo"), ["hv_bus", "lv_bus"]].itertuples():
        if hv in vn_kv and lv in vn_kv and vn_kv[hv] <= vn_kv[lv]:
            yield Fault("trafo", index, "hv_bus", "must have a higher voltage than lv_bus")


def special_demand(net: pandapowerNet) -> dict[str, pd.Series]:
    """By element, the buses of the `STANDING_ONLY` ones and of loads that depend on voltage."""
    found = {element: _in_use(net, element) for element in STANDING_ONLY if len(net[element])}
    if net.user_pf_options.get("voltage_depend_loads", True):
        loads = _in_use(net, "load")
        shares = loads.filter(regex="^const_[zi]").apply(pd.to_numeric, errors="coerce")
        found["load"] = loads[(shares.abs() > 0).any(axis=1)]
    return {element: table.bus for element, table in found.items() if len(table)}


def _new_demand_faults(net: pandapowerNet) -> Iterator[Fault]:
    """Which buses have supply can be told only of a net without faults of its own."""
    if not (special := special_demand(net)) or any(net_faults(net)):
        return
    supplied = read_topology(net).supplied_buses
    for element, buses in special.items():
        if len(new := buses.index[~buses.isin(supplied)]):
            what = "a load that depends on voltage" if element == "load" else "this kind of element"
            message = f"a design holds {what} only at a bus that has supply today, unlike"
            yield Fault(element, None, None, f"{message} {listed(list(new))}")


def _unmodelled_faults(net: pandapowerNet) -> Iterator[Fault]:
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and "in_service" in table and name not in _MODELLED:
            for index in _in_use(net, name).index:
                yield Fault(name, index, None, "a design cannot hold this kind of element")
    has_impedance = pd.to_numeric(net.switch.z_ohm, errors="coerce") > 0
    new = {"l": candidates(net, "line"), "t": candidates(net, "trafo")}
    for index, et, target, closed in net.switch[["et", "element", "closed"]].itertuples():
        if pd.notna(closed) and closed and et == "b" and has_impedance[index]:
            yield Fault("switch", index, "z_ohm", "a design cannot hold a switch with an impedance")
        elif pd.notna(closed) and not closed and target in new.get(et, ()):
            yield Fault("switch", index, "closed", "a design needs a candidate's switches closed")


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service.isin([True])]


def _in_use(net: pandapowerNet, element: str) -> pd.DataFrame:
    """The rows in service, but for those at a bus that is not."""
    table = _in_service(net[element])
    return table[table.bus.isin(_in_service(net.bus).index)] if "bus" in table else table
