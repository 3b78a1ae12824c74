"""What is drawn and fed in at each node, in every scenario."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.candidates import CATALOGUE, CURTAILMENT_COST, candidates
from ..inputs.catalogues import AVAILABLE
from ..inputs.demand import Level
from ..inputs.limits import Limits
from ..validation.topology import powered_elements
from .conversion import Conversion, convert
from .freedom import Freedom
from .problem import NONE, Nodes, Purchase, Units
from .two_ports import star_points

# A hidden bus has no limits of its own, but a model needs a range for it.
_HIDDEN_VM_PU = 0.6, 1.4


def read_nodes(
    scenarios: list[pandapowerNet],
    conversion: Conversion,
    shunt: np.ndarray,
    supplied_today: set[int],
    stage_count: int,
    limits: Limits,
) -> Nodes:
    """``scenarios`` are the net without its lines and transformers, stage by stage."""
    first, count = scenarios[0], len(conversion.base_kv)
    live = set(first.bus.index[first.bus.in_service.astype(bool)])
    node_of = {bus: node for bus, node in conversion.node_of.items() if bus in live}
    demand, dependence = np.zeros((2, 3, len(scenarios), count), complex)
    stars = star_points(first, conversion)
    is_merged = stars != np.arange(count)
    w_set = np.full((len(scenarios), count), np.nan)
    is_source = np.zeros(count, bool)
    required = np.zeros((len(scenarios), count), bool)
    required[:, [node_of[bus] for bus in supplied_today]] = True
    for s, net in enumerate(scenarios):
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
    for s, net in enumerate(scenarios if depends.any() else ()):
        net = copy.copy(net)
        net.user_pf_options = net.user_pf_options | {"voltage_depend_loads": False}
        demand[:, s, depends] = convert(net).demand[:, depends]
    dependence[0][:, is_source], dependence[1:, :, is_source] = 1 + 1j, 0.0
    demand[2] += shunt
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
        load=np.array([_load_mw(net, live) / net.sn_mva for net in scenarios]),
        required=required.reshape(stage_count, -1, count).any(axis=1) | is_source,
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


def read_units(
    options: list[dict[str, Any]],
    scenarios: list[pandapowerNet],
    levels: list[Level],
    node_of: dict[int, int],
    freedom: Freedom,
    settings: Mapping[str, Any],
    purchases: list[Purchase],
) -> Units:
    """``levels`` has each scenario's level. Generators on offer are added to ``purchases``."""
    net, rows = scenarios[0], []
    connected = net.sgen[net.sgen.bus.isin(node_of)]
    for index in connected.index.intersection(candidates(net, "sgen")) if freedom.invest else ():
        for option in (x for x in options if x["catalogue"] == net.sgen.at[index, CATALOGUE.name]):
            shares = [option.get(f"{AVAILABLE}{level.name}") for level in levels]
            shares = [
                min(x.sgen_scaling, 1.0) if share is None else share
                for share, x in zip(shares, levels, strict=True)
            ]
            rows.append(
                {
                    "sgen": index,
                    "purchase": len(purchases),
                    "size": option["p_mw"],
                    "injection": [1 + 1j * (option["q_mvar"] or 0.0) / option["p_mw"]]
                    * len(levels),
                    "available": option["p_mw"] * np.array(shares),
                    "cost_per_mwh": option["cost_per_mwh"] or 0.0,
                    "t_per_mwh": option["t_per_mwh"] or 0.0,
                }
            )
            name = option["name"] or f"{option['p_mw']:g} MW"
            upkeep = option["upkeep_per_year"] or 0.0
            purchases.append(
                Purchase(
                    "sgen", index, name, "build", option["cost"], option["lifetime_years"], upkeep
                )
            )
    if freedom.curtail:
        prices = CURTAILMENT_COST.read(net, "sgen").reindex(connected.index).astype(float)
        if (common := settings.get("curtailment_cost_per_mwh")) is not None:
            prices = prices.fillna(common)
        prices = prices.dropna()
        tables = [scenario.sgen.loc[prices.index] for scenario in scenarios]
        power = np.array(
            [(x.p_mw + 1j * x.q_mvar) * x.scaling * x.in_service for x in tables], complex
        )
        for (index, price), mva in zip(prices.items(), power.T, strict=True):
            if (mva.real > 0).any():
                rows.append(
                    {
                        "sgen": index,
                        "purchase": NONE,
                        "size": mva.real.max(),
                        "injection": -1 - 1j * mva.imag / np.where(mva.real > 0, mva.real, np.inf),
                        "available": np.maximum(mva.real, 0),
                        "cost_per_mwh": price,
                        "t_per_mwh": 0.0,
                    }
                )

    def column(name: str, dtype: type = float) -> np.ndarray:
        return np.array([row[name] for row in rows], dtype)

    return Units(
        node=np.array([node_of[net.sgen.at[row["sgen"], "bus"]] for row in rows], int),
        sgen=column("sgen", int),
        purchase=column("purchase", int),
        size=column("size") / net.sn_mva,
        injection=column("injection", complex).reshape(-1, len(levels)).T,
        available=column("available").reshape(-1, len(levels)).T / net.sn_mva,
        cost_per_mwh=column("cost_per_mwh"),
        t_per_mwh=column("t_per_mwh"),
    )
