"""Where feeders start."""

import networkx as nx
from pandapower import pandapowerNet

from ..inputs.candidates import candidates
from ..inputs.supply import source_buses


def busbars(net: pandapowerNet) -> set[int]:
    """With the buses that closed switches join to one. A regulator is part of its feeder."""
    may_run = net.trafo.in_service.astype(bool) | net.trafo.index.isin(candidates(net, "trafo"))
    trafos, kv = net.trafo[may_run], net.bus.vn_kv
    steps_down = trafos.hv_bus.map(kv) != trafos.lv_bus.map(kv)
    found = {
        *source_buses(net),
        *trafos.lv_bus[steps_down],
        *net.trafo3w.mv_bus,
        *net.trafo3w.lv_bus,
    }
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    joined = nx.connected_components(nx.Graph(zip(couplers.bus, couplers.element, strict=True)))
    return found.union(*(x for x in joined if x & found))
