"""What is drawn and fed in at each node, in every operating state."""

import copy
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from ..inputs.ratings import SOURCE_LIMITS, reactive_range, source_limits
from ..validation.conversion import Conversion, convert
from ..validation.restoration import bus_load_mw
from ..validation.topology import powered_elements
from .arrays import NONE, Nodes, scaled
from .demands import Demands
from .states import States
from .two_ports import star_points

# A hidden bus has no limits of its own, but a model needs a range for it.
_HIDDEN_VM_PU = 0.6, 1.4
_POWERS = ("p_mw", "q_mvar")
_DRAWS = {
    **dict.fromkeys(("load", "asymmetric_load", "storage"), 1),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "gen"), -1),
}


def read_nodes(
    demands: Demands,
    states: States,
    conversion: Conversion,
    supplied_today: set[int],
    limits: Limits,
) -> Nodes:
    """The nets of ``demands`` are without their lines and transformers."""
    nets = demands.nets
    first, count = nets[0], len(conversion.base_kv)
    live = set(first.bus.index[first.bus.in_service.astype(bool)])
    node_of = {bus: node for bus, node in conversion.node_of.items() if bus in live}
    demand, dependence = np.zeros((2, 3, len(nets), count), complex)
    stars = star_points(first, conversion)
    is_merged = stars != np.arange(count)
    w_set = np.full((len(nets), count), np.nan)
    is_source = np.zeros(count, bool)
    required = np.zeros((len(nets), count), bool)
    required[:, [node_of[bus] for bus in supplied_today]] = True
    for s, net in enumerate(nets):
        converted = convert(net)
        demand[:, s], dependence[:, s] = converted.demand, converted.dependence
        np.add.at(demand[:, s].T, stars[is_merged], demand[:, s].T[is_merged])
        demand[:, s, is_merged] = 0.0
        for row, xward in zip(
            conversion.rows.get("xward", ()), net.xward.itertuples(), strict=True
        ):
            if conversion.in_service[row]:
                w_set[s, conversion.ends[row, 1]] = xward.vm_pu**2
        for table in (net.gen, net.ext_grid):
            for row in table[table.in_service & table.bus.isin(live)].itertuples():
                node = node_of[row.bus]
                w_set[s, node] = row.vm_pu**2
                if getattr(row, "slack", True):
                    is_source[node] = True
                else:
                    demand[0, s, node] -= row.p_mw * row.scaling / net.sn_mva
        for (element, index), _ in powered_elements(net, live):
            required[s, node_of[net[element].at[index, "bus"]]] = True
    # pandapower's results leave the voltage dependence out of what a source gives.
    depends = is_source & dependence[1:].any(axis=(0, 1))
    for s, net in enumerate(nets if depends.any() else ()):
        net = copy.copy(net)
        net.user_pf_options = net.user_pf_options | {"voltage_depend_loads": False}
        demand[:, s, depends] = convert(net).demand[:, depends]
    dependence[0][:, is_source], dependence[1:, :, is_source] = 1 + 1j, 0.0
    demand, dependence = demand[:, demands.net_of], dependence[:, demands.net_of]
    w_set, required = w_set[demands.net_of], required[demands.net_of]
    load = np.array([_load_by_node(net, node_of, count) for net in nets])[demands.net_of]
    for element, sign in _DRAWS.items() if any(demands.profiles) else ():
        table = first[element]
        rows = np.flatnonzero(
            table.bus.isin(live) & ~table.get("slack", pd.Series(False, table.index))
        )
        node = table.bus.iloc[rows].map(node_of).to_numpy(int)
        power, own = (demands.power(element, x)[:, rows] / first.sn_mva for x in (True, False))
        added = np.zeros(w_set.shape, complex)
        np.add.at(added.T, node, sign * (power - own).T)
        demand += scaled(added, dependence) if element != "gen" else [added, 0 * added, 0 * added]
        np.logical_or.at(required.T, node, power.T != 0)
        if element.endswith("load"):
            np.add.at(load.T, node, (np.maximum(power.real, 0) - np.maximum(own.real, 0)).T)
    for element in ("gen", "ext_grid") if any(demands.profiles) else ():
        rows = np.flatnonzero(first[element].in_service & first[element].bus.isin(live))
        node = first[element].bus.iloc[rows].map(node_of).to_numpy(int)
        w_set[:, node] = demands.column(element, "vm_pu")[:, rows] ** 2
    by_switching = np.zeros((len(states.stage_of_switching), count), bool)
    np.logical_or.at(by_switching, states.switching, required)
    low, high = limits.voltage(first)
    low_bus, vm_min = _binding(low.sort_values(kind="stable"), node_of, count, _HIDDEN_VM_PU[0])
    high_bus, vm_max = _binding(
        high.sort_values(ascending=False, kind="stable"), node_of, count, _HIDDEN_VM_PU[1]
    )
    output, holder = _output_limits(demands, node_of, is_source)
    return Nodes(
        of_bus=node_of,
        low_bus=low_bus,
        high_bus=high_bus,
        vm_min=vm_min,
        vm_max=vm_max,
        is_source=is_source,
        w_set=w_set,
        demand=demand,
        dependence=dependence,
        consumed=load,
        output=output,
        holder=holder,
        required=by_switching | is_source,
    )


def _output_limits(
    demands: Demands, node_of: dict[int, int], is_source: np.ndarray
) -> tuple[np.ndarray, list[tuple[str, int]]]:
    """Those of a node add up. At a source's node only the sources count."""
    net, states = demands.nets[0], len(demands.pairs)
    limits = {(x, i, SOURCE_LIMITS[kind]): limit for kind, x, i, limit in source_limits(net)}
    output, holder = np.zeros((2, 2, states, len(is_source))), [("", NONE)] * len(is_source)
    p_mw, scaling = (demands.column("gen", x).T for x in ("p_mw", "scaling"))
    of_gens = reactive_range(net, p_mw * scaling, scaling)
    for element in ("gen", "ext_grid"):
        for n, row in enumerate(net[element].itertuples()):
            node, own = (
                node_of.get(row.bus),
                np.multiply.outer([-np.inf, np.inf], np.ones((2, states))),
            )
            if node is None or not row.in_service or is_source[node] != getattr(row, "slack", True):
                continue
            if not is_source[node]:
                own[:, 1] = of_gens[:, n]
            for (end, side), (power, part) in product(
                enumerate(("min", "max")), enumerate(_POWERS)
            ):
                own[end, power] = limits.get(
                    (element, row.Index, f"{side}_{part}"), own[end, power]
                )
            output[..., node] += own / net.sn_mva
            holder[node] = element, row.Index
    is_free = [index == NONE for _, index in holder]
    output[0][..., is_free], output[1][..., is_free] = -np.inf, np.inf
    return output, holder


def _binding(
    limit: Any, node_of: dict[int, int], count: int, hidden: float
) -> tuple[np.ndarray, np.ndarray]:
    """Per node, the last of its buses in ``limit`` and that bus's limit."""
    buses, values = np.full(count, NONE), np.full(count, hidden)
    for bus, value in limit.items():
        if bus in node_of:
            buses[node_of[bus]], values[node_of[bus]] = bus, value
    return buses, values


def _load_by_node(net: pandapowerNet, node_of: dict[int, int], count: int) -> np.ndarray:
    node = net.bus.index.map(node_of).to_numpy(float)
    is_live = ~np.isnan(node)
    return np.bincount(node[is_live].astype(int), bus_load_mw(net)[is_live], count) / net.sn_mva
