"""Checking nets by AC power flow."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.checks import listed
from ..inputs.limits import LOADING_TOLERANCE_PERCENT, RATED_ELEMENTS, VOLTAGE_TOLERANCE_PU, Limits
from .controllers import hunting_violation, run_controllers
from .phases import check_phases
from .power_flow import all_loadings, losses_mw
from .topology import Element, Topology, read_topology
from .verdict import Validation, violation, violation_table, worst_of_each


def validate_nets(
    nets: Mapping[Any, pandapowerNet],
    limits: Limits,
    require_radial: bool = True,
    *,
    run_control: bool = False,
    unbalanced: bool = False,
) -> Validation:
    """Solve each net in place and check it. The keys are ``(stage, level)``.

    With ``run_control`` a net keeps the taps and set points that its controllers end at. With
    ``unbalanced`` it must also pass `runpp_3ph` at those, and keeps the results of both.
    """
    violations: list[dict[str, Any]] = []
    summary, voltages, loadings = [], [], []
    for (stage, level), net in nets.items():
        when = {"stage": stage, "level": level}
        converged, hunting = run_controllers(net, run_control)
        topology = read_topology(net)
        buses, branches = _voltages(net, limits, converged), _loadings(net, limits, converged)
        beyond = list(_limit_violations(buses, branches))
        more: dict[str, Any] = {"run_control": True} if run_control else {}
        if unbalanced:
            by_phase, figures = check_phases(net, limits, converged)
            beyond, more = worst_of_each(by_phase + beyond), more | figures
        found = chain(
            [] if converged else [violation("not_converged", "net")],
            (hunting_violation(net, index) for index in hunting),
            topology_violations(net, topology, require_radial),
            beyond,
            _missing_results(buses, topology) if converged else [],
        )
        violations += (row | when for row in found)
        is_line = branches.element == "line"
        summary.append(
            when
            | {
                "converged": converged,
                "radial": not topology.loops and not topology.joined_sources,
                "min_vm_pu": buses.vm_pu.min(),
                "max_vm_pu": buses.vm_pu.max(),
                "max_line_loading_percent": branches.loading_percent[is_line].max(),
                "max_trafo_loading_percent": branches.loading_percent[~is_line].max(),
                "losses_mw": losses_mw(net) if converged else np.nan,
            }
            | more
        )
        voltages.append(buses.assign(**when)[[*when, *buses]])
        loadings.append(branches.assign(**when)[[*when, *branches]])
    return Validation(
        violation_table(violations),
        pd.DataFrame(summary),
        pd.concat(voltages, ignore_index=True),
        pd.concat(loadings, ignore_index=True),
    )


def _voltages(net: pandapowerNet, limits: Limits, converged: bool) -> pd.DataFrame:
    low, high = limits.voltage(net)
    return pd.DataFrame(
        {
            "bus": net.bus.index.to_numpy(int),
            "vm_pu": net.res_bus.vm_pu[net.bus.index].to_numpy(float) if converged else np.nan,
            "min_vm_pu": low.to_numpy(),
            "max_vm_pu": high.to_numpy(),
        }
    )


def _loadings(net: pandapowerNet, limits: Limits, converged: bool) -> pd.DataFrame:
    limit = np.concatenate([limits.loading(net, x) for x in RATED_ELEMENTS])
    loading = all_loadings(net) if converged else np.full(len(limit), np.nan)
    return pd.DataFrame(
        {
            "element": np.repeat(RATED_ELEMENTS, [len(net[x]) for x in RATED_ELEMENTS]).astype(
                object
            ),
            "index": np.concatenate([net[x].index.to_numpy(int) for x in RATED_ELEMENTS]),
            "loading_percent": np.where(np.isfinite(limit), loading, np.nan),
            "max_loading_percent": limit,
        }
    )


def _limit_violations(buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for bus in buses[buses.vm_pu < buses.min_vm_pu - VOLTAGE_TOLERANCE_PU].itertuples():
        yield violation("undervoltage", "bus", bus.bus, bus.vm_pu, bus.min_vm_pu)
    for bus in buses[buses.vm_pu > buses.max_vm_pu + VOLTAGE_TOLERANCE_PU].itertuples():
        yield violation("overvoltage", "bus", bus.bus, bus.vm_pu, bus.max_vm_pu)
    over = branches.loading_percent > branches.max_loading_percent + LOADING_TOLERANCE_PERCENT
    for row in branches[over].itertuples(index=False, name=None):
        yield violation("overload", *row)


def _missing_results(buses: pd.DataFrame, topology: Topology) -> Iterator[dict[str, Any]]:
    """NaN is neither below a limit nor above it."""
    for bus in buses.bus[buses.vm_pu.isna() & buses.bus.isin(topology.supplied_buses)]:
        yield violation("no_result", "bus", bus)


def topology_violations(
    net: pandapowerNet, topology: Topology, require_radial: bool
) -> Iterator[dict[str, Any]]:
    for (element, index), s_mva in topology.unsupplied:
        bus = net[element].at[index, "bus"]
        yield violation("unsupplied", element, index, s_mva, 0.0, f"bus {bus}")
    if require_radial:
        for loop in topology.loops:
            yield violation("loop", *max(loop), 1.0, 0.0, _names(loop))
        for sources in topology.joined_sources:
            yield violation("joined_sources", *sources[-1], len(sources), 1.0, _names(sources))


def _names(elements: list[Element]) -> str:
    return listed([f"{element} {index}" for element, index in elements], most=60)
