"""What the existing net draws where that is more than loads of constant power."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from pandapower import pandapowerNet

from ...core.errors import Fault, raise_faults
from ...grid.two_ports import without_lines_and_trafos
from ...inputs.candidates import candidates
from ...validation.conversion import convert


def standing_demand_mva(
    nets: Iterable[pandapowerNet], number: Mapping[int, int], buses: Collection[int]
) -> np.ndarray:
    """What these buses draw with 1, |V| and |V|², in pandapower's own terms: [3, bus, scenario]."""
    row_of = {n: row for row, n in number.items()}
    found = []
    for net in nets:
        conversion = convert(without_lines_and_trafos(net, 1.0))
        nodes = [conversion.node_of[row_of[bus]] for bus in buses]
        found.append(conversion.demand[:, nodes])
        # pandapower would make a generator's output follow the voltage as the loads at its bus do.
        follows = {x for x in nodes if conversion.dependence[1:, x].any()}
        message = "a design cannot build a generator beside loads that depend on voltage"
        raise_faults(
            Fault("sgen", index, "bus", message)
            for index, bus in net.sgen.bus[candidates(net, "sgen")].items()
            if conversion.node_of[bus] in follows
        )
    return np.stack(found, axis=2)
