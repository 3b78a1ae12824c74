"""The places where transformers stand, and how many units each may get."""

import math
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...grid.scenarios import scenario_net
from ...inputs.demand import read_levels, read_stages
from ...validation.topology import powered_elements
from .area import Area, connected, switched_on

# Loading is a current, so a low voltage and the losses add to what the customers draw.
_MARGIN = 1.15
# Each row with a size of its own multiplies the combinations that the solver must try.
_MOST_ROWS = 3


@dataclass(frozen=True)
class Site:
    """Transformers that run side by side today."""

    trafos: list[int]
    is_step_down: bool
    units: int
    """0 for a station that the given net leaves out."""
    peak_mva: float
    """The most that can flow, with all loads and generators behind it added up."""

    def rows(self, largest_mva: float, max_units: int | None) -> list[int]:
        """The ``parallel`` of each row that may be bought. Every row takes a size of its own.

        There is room for as many units as today, or as the peak needs, and in a step-down
        substation for one more. Beyond three units, all but two are of one size.
        """
        needed = math.ceil(_MARGIN * self.peak_mva / largest_mva)
        units = max_units or max(self.units, needed + self.is_step_down, 1)
        singles = min(units, _MOST_ROWS) - 1
        return [units - singles] + [1] * singles


def powers_mva(net: pandapowerNet) -> dict[int, np.ndarray]:
    """For each bus, the size of all that is drawn or fed in, by stage and level."""
    stages, levels = read_stages(net), read_levels(net)
    powers: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((len(stages), len(levels))))
    for t, s in np.ndindex(len(stages), len(levels)):
        scenario = scenario_net(net, stages[t], levels[s])
        for (element, index), mva in powered_elements(scenario, set(net.bus.index)):
            powers[net[element].at[index, "bus"]][t, s] += mva
    return dict(powers)


def find_sites(
    net: pandapowerNet, area: Area, stations: list[int], powers: dict[int, np.ndarray]
) -> list[Site]:
    """The step-down substations that feed the area, and the stations that it feeds."""
    trafos = switched_on(net, "trafo")
    trafos = trafos[trafos.index.isin(area.step_down) | trafos.hv_bus.isin(area.buses)]
    node = nx.utils.UnionFind()
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    for pair in zip(couplers.bus, couplers.element, strict=True):
        node.union(*pair)
    graph, sites = create_nxgraph(net, multi=False), []
    for _, group in trafos.groupby([trafos[x].map(node.__getitem__) for x in ("hv_bus", "lv_bus")]):
        behind = connected(nx.restricted_view(graph, group.hv_bus, ()), group.lv_bus)
        peak_mva = np.max(sum(powers.get(bus, 0.0) for bus in behind))
        is_step_down = group.index[0] in area.step_down
        units = int(group.parallel[~group.index.isin(stations)].sum())
        sites.append(Site(list(group.index), is_step_down, units, peak_mva))
    return sites
