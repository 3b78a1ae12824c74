"""The part of a net whose voltage level is in question."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...core.errors import Fault, InputError, raise_faults
from ...inputs.candidates import HIGHEST_LV_KV
from ...inputs.checks import listed
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.supply import source_buses
from ...validation.topology import read_topology

HIGHEST_MV_KV = 36.0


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

    @property
    def can_join_upper_level(self) -> bool:
        return self.upper_kv is not None and self.upper_kv <= HIGHEST_MV_KV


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
    raise_faults(_mesh_faults([*topology.loops, *topology.joined_sources]))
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


def _mesh_faults(meshes: list[list[tuple[str, int]]]) -> Iterator[Fault]:
    for elements in meshes:
        names = listed([f"{element} {index}" for element, index in elements])
        message = f"must be radial, but {names} close a mesh; plan_reconfiguration can open it"
        yield Fault("net", None, None, message)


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
