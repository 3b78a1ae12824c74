"""What a net must be for a new network to be designed in it."""

from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from ..errors import Fault
from .candidates import CURTAILMENT_COST, SUBSTATION, candidates
from .checks import listed
from .demand import STAGES
from .rules import one_of

HYBRIDS = ("hybrid1", "hybrid2", "hybrid3", "hybrid4")
METHOD = one_of("auto", "node", "split", *HYBRIDS)
POWER_SIGNS = {"load": 1.0, "storage": 1.0, "sgen": -1.0}
"""The elements that make up demand, and the sign of their power in it."""

_MODELLED = {"bus", "ext_grid", "line", "trafo", "controller", *POWER_SIGNS}


def design_faults(net: pandapowerNet, method: object) -> Iterator[Fault]:
    """An unknown method, and whatever in the net a design would otherwise pass over."""
    if not METHOD.accepts(method):
        yield Fault("arguments", None, "method", METHOD.complaint(method))
    yield from _existing_faults(net)
    if not net.load.in_service.any():
        yield Fault("load", None, None, "there is no load in service to design a network for")
    for column in net.load.filter(regex="^const_[zi]"):
        if len(found := net.load.index[net.load.in_service & (net.load[column] != 0)]):
            message = f"a design needs loads of constant power, unlike {listed(list(found))}"
            yield Fault("load", None, column, message)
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
    for index, hv, lv in net.trafo[["hv_bus", "lv_bus"]].itertuples():
        if hv in vn_kv and lv in vn_kv and vn_kv[hv] <= vn_kv[lv]:
            yield Fault("trafo", index, "hv_bus", "must have a higher voltage than lv_bus")


def _existing_faults(net: pandapowerNet) -> Iterator[Fault]:
    for element in ("line", "trafo"):
        if len(found := net[element].index.difference(candidates(net, element))):
            message = (
                f"a design starts from candidates alone, which {listed(list(found))} "
                "are not; plan_expansion adds to an existing network"
            )
            yield Fault(element, None, None, message)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and "in_service" in table and name not in _MODELLED:
            for index in table.index[table.in_service.astype(bool)]:
                yield Fault(name, index, None, "a design cannot hold this kind of element")
    if len(net.switch):
        yield Fault("switch", None, None, "a design starts without switches; add them afterwards")
