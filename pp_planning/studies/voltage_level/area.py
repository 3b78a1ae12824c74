"""The part of a net whose voltage level is in question, and the sites of its transformers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...core.errors import Fault, InputError, raise_faults
from ...inputs.candidates import HIGHEST_LV_KV
from ...inputs.checks import listed
from ...inputs.demand import read_levels, read_stages
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.snapshots import snapshot_net
from ...inputs.supply import source_buses
from ...validation.topology import powered_elements, read_topology

HIGHEST_MV_KV = 36.0
# Loading is a current, so a low voltage and the losses add to what the customers draw.
_MARGIN = 1.15
# Each row with a size of its own multiplies the combinations that the solver must try.
_MOST_ROWS = 3


@dataclass(frozen=True)
class Area:
    """Buses of one voltage that hang together, and the elements on and around them."""

    kv: float
    upper_kv: float | None
    """None where the net's source feeds the area directly."""
    buses: list[int]
    lines: list[int]
    ties: list[int]
    """Open lines to other parts of the net."""
    step_down: list[int]
    standby: list[int]
    """Transformers at its buses that are in service and switched off."""


def switched_on(net: pandapowerNet, element: str) -> pd.DataFrame:
    """The rows of ``"line"`` or ``"trafo"`` that join their buses today."""
    table, switch = net[element], net.switch
    opened = switch.element[(switch.et == element[0]) & ~switch.closed.astype(bool)]
    live = net.bus.index[net.bus.in_service.astype(bool)]
    at_live_buses = table[list(BUS_COLUMNS[element])].isin(list(live)).all(axis=1)
    return table[table.in_service.astype(bool) & at_live_buses & ~table.index.isin(opened)]


def connected(graph: nx.Graph, buses: Iterable[int]) -> set[int]:
    found: set[int] = set()
    for bus in buses:
        if bus in graph and bus not in found:
            found |= nx.node_connected_component(graph, bus)
    return found


def find_area(net: pandapowerNet, step_down: list[int] | None, buses: list[int] | None) -> Area:
    """The area behind these transformers or around these buses; with neither, the likeliest."""
    topology = read_topology(net)
    meshes = ([f"{x} {n}" for x, n in mesh] for mesh in topology.loops + topology.joined_sources)
    message = "must be radial, but {} close a mesh; plan_reconfiguration can open it"
    raise_faults(Fault("net", None, None, message.format(listed(mesh))) for mesh in meshes)
    trafos, graph = switched_on(net, "trafo"), _without_trafos(net, respect_switches=True)
    raise_faults(
        Fault("trafo", index, None, "is switched off, so no area is behind it")
        for index in step_down or ()
        if index not in trafos.index
    )
    seeds = [*trafos.lv_bus[step_down or []], *(buses or ())] or _likeliest(net, trafos, graph)
    seeds = [bus for bus in seeds if net.bus.vn_kv[bus] > HIGHEST_LV_KV]
    fed = connected(graph, topology.supplied_buses.intersection(seeds))
    if not fed:
        message = f"has no supplied bus above {HIGHEST_LV_KV:g} kV, so there is nothing to convert"
        raise InputError([Fault("area", None, None, message)])
    # What is switched off today and could only be fed from here belongs to the area too.
    spare = _without_trafos(net, respect_switches=False)
    spare.remove_nodes_from(topology.supplied_buses - fed)
    inside = sorted(connected(spare, fed))

    feeding = trafos[trafos.lv_bus.isin(fed)]
    raise_faults(_area_faults(net, inside, feeding))
    lines = net.line[net.line.in_service.astype(bool)]
    ends_inside = lines[["from_bus", "to_bus"]].isin(inside).sum(axis=1)
    off = net.trafo[net.trafo.in_service.astype(bool)].drop(trafos.index)
    return Area(
        kv=float(net.bus.vn_kv[inside[0]]),
        upper_kv=float(net.bus.vn_kv[feeding.hv_bus.iloc[0]]) if len(feeding) else None,
        buses=inside,
        lines=list(lines.index[ends_inside == 2]),
        ties=list(lines.index[ends_inside == 1]),
        step_down=list(feeding.index),
        standby=list(off.index[off.hv_bus.isin(inside) | off.lv_bus.isin(inside)]),
    )


def _without_trafos(net: pandapowerNet, respect_switches: bool) -> nx.Graph:
    return create_nxgraph(
        net, respect_switches, include_trafos=False, include_trafo3ws=False, multi=False
    )


def _likeliest(net: pandapowerNet, trafos: pd.DataFrame, graph: nx.Graph) -> list[int]:
    """Where the largest MV network is fed; one that is fed from another MV level comes first."""
    kv, feeds = net.bus.vn_kv, defaultdict(list)
    for high, low in trafos[["hv_bus", "lv_bus"]].to_numpy().tolist():
        feeds[kv[high], kv[low]].append(low)
    for bus in [*source_buses(net), *net.trafo3w.mv_bus, *net.trafo3w.lv_bus]:
        feeds[float("inf"), kv[bus]].append(bus)

    def rank(voltages: tuple[float, float]) -> tuple[bool, int]:
        lines = int(net.line.from_bus.isin(connected(graph, feeds[voltages])).sum())
        return lines > 0 and voltages[0] <= HIGHEST_MV_KV, lines

    if not (medium := [x for x in feeds if HIGHEST_LV_KV < x[1] <= HIGHEST_MV_KV]):
        message = f"no transformer or source feeds a level of up to {HIGHEST_MV_KV:g} kV above LV"
        raise InputError([Fault("net", None, None, message)])
    largest = max(medium, key=rank)
    own = [x for x in medium if x[1] < x[0] <= HIGHEST_MV_KV]
    return feeds[largest if rank(largest)[1] else next(iter(own), largest)]


def _area_faults(net: pandapowerNet, buses: list[int], feeding: pd.DataFrame) -> Iterator[Fault]:
    for what, at in ("has buses of", buses), ("is fed from", feeding.hv_bus):
        if len(voltages := sorted(set(net.bus.vn_kv[at]))) > 1:
            shown = " and ".join(f"{kv:g}" for kv in voltages)
            yield Fault("area", None, None, f"{what} {shown} kV; study one voltage at a time")
    windings = net.trafo3w[list(BUS_COLUMNS["trafo3w"])].isin(buses).any(axis=1)
    for index in net.trafo3w.index[windings & net.trafo3w.in_service.astype(bool)]:
        message = "cannot be renewed or converted; model it as two-winding transformers"
        yield Fault("trafo3w", index, None, message)
    if len(feeding) and (sources := sorted(set(source_buses(net)).intersection(buses))):
        message = f"has a source at bus {listed(sources)}, so trafo {listed(list(feeding.index))}"
        yield Fault("area", None, None, f"{message} does not step down to it")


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
        scenario = snapshot_net(net, stages[t], levels[s])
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
