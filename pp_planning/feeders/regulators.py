"""Making a net with step regulators solvable from a flat start."""

import networkx as nx
import pandapower as pp
from pandapower.topology import create_nxgraph

from ..inputs.phasing import BANK, WINDINGS
from ..inputs.taps import tap_boosts
from ..opendss.transformers import short_circuit_percent

# With half of this, long feeders still diverge at their highest taps.
_MARGIN = 4.0


def soften_regulators(net: pp.pandapowerNet) -> list[str]:
    """Raise the reactance of regulators that are too nearly ideal, and name them.

    At a flat start, a regulator of impedance ``z`` whose ratio is off by ``δ`` seems to draw
    ``δ²/z``. Newton's method diverges unless the grid, of impedance ``z_grid``, could supply that:

        z ≥ margin · δ² · z_grid

    For a range of ±10 %, this adds a few percent to the impedance between the source and the loads.
    The windings' shares fall by as much, so that OpenDSS sees no change.
    """
    regulators = net.trafo[net.trafo.tap_pos.notna()]
    if regulators.empty:
        return []
    graph = create_nxgraph(net, calc_branch_impedances=True, branch_impedance_unit="pu")
    z_grid = nx.multi_source_dijkstra_path_length(graph, set(net.ext_grid.bus), weight="z_pu")
    softened = []
    for index, row in regulators.to_dict("index").items():
        offset = max(abs(boost - 1) for boost in tap_boosts(net, row).values())
        z_pu = _MARGIN * offset**2 * z_grid.get(row["hv_bus"], 0.0)
        if (least := 100 * z_pu * row["sn_mva"] / net.sn_mva) > row["vk_percent"]:
            net.trafo.at[index, "vk_percent"] = least
            before, after = (
                short_circuit_percent(row | x, "hv") for x in ({}, {"vk_percent": least})
            )
            windings = net[WINDINGS.name]
            windings.loc[windings.bank == row[BANK.name], "x_share"] *= before.imag / after.imag
            softened.append(row["name"])
    return softened
