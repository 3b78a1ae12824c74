"""What is drawn and fed in at each node, in every operating state."""

import copy
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.limits import Limits
from ..validation.conversion import Conversion, convert
from ..validation.topology import powered_elements
from .arrays import NONE, Nodes
from .states import States
from .two_ports import star_points

# A hidden bus has no limits of its own, but a model needs a range for it.
_HIDDEN_VM_PU = 0.6, 1.4


def read_nodes(
    nets: list[pandapowerNet],
    states: States,
    conversion: Conversion,
    supplied_today: set[int],
    limits: Limits,
) -> Nodes:
    """``nets`` are those of the states, without their lines and transformers."""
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
    by_switching = np.zeros((len(states.stage_of_switching), count), bool)
    np.logical_or.at(by_switching, states.switching, required)
    low, high = limits.voltage(first)
    low_bus, vm_min = _binding(low.sort_values(kind="stable"), node_of, count, _HIDDEN_VM_PU[0])
    high_bus, vm_max = _binding(
        high.sort_values(ascending=False, kind="stable"), node_of, count, _HIDDEN_VM_PU[1]
    )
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
        load=np.array([_load_mw(net, live) / net.sn_mva for net in nets]),
        required=by_switching | is_source,
    )


def _binding(
    limit: Any, node_of: dict[int, int], count: int, hidden: float
) -> tuple[np.ndarray, np.ndarray]:
    """Per node, the last of its buses in ``limit`` and that bus's limit."""
    buses, values = np.full(count, NONE), np.full(count, hidden)
    for bus, value in limit.items():
        if bus in node_of:
            buses[node_of[bus]], values[node_of[bus]] = bus, value
    return buses, values


def _load_mw(net: pandapowerNet, live: set[int]) -> float:
    load, phases, motor = (
        x[x.in_service & x.bus.isin(live)] for x in (net.load, net.asymmetric_load, net.motor)
    )
    parts = (
        load.p_mw * load.scaling,
        (phases.p_a_mw + phases.p_b_mw + phases.p_c_mw) * phases.scaling,
        motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent * motor.scaling,
    )
    return float(sum(part.clip(lower=0).sum() for part in parts))
