"""Checking nets by AC power flow."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import InputError, PlanningWarning, raise_faults
from ..inputs.checks import limit_faults, listed, warn_of_surprises
from ..inputs.limits import LOADING_TOLERANCE_PERCENT, RATED_ELEMENTS, VOLTAGE_TOLERANCE_PU, Limits
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.settings import resolve_settings, setting_faults
from .power_flow import loading_percent, losses_mw, run_power_flow
from .topology import Element, Topology, read_topology
from .verdict import Validation, violation, violation_table


def validate(
    net: pandapowerNet,
    *,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    require_radial: bool = True,
) -> Validation:
    """Check any net, as it stands, by AC power flow. The net is left unchanged.

    Finds a power flow that does not converge, voltages and loadings beyond their limits, loads and
    generators that reach no source, and, with ``require_radial``, loops and joined sources.
    """
    net = with_plain_types(net)
    keywords = {
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
    }
    faults = list(net_faults(net))
    if wrong := [*setting_faults(net, keywords), *limit_faults(net, keywords)]:
        raise InputError([*wrong, *faults])
    limits = Limits.from_settings(resolve_settings(net, keywords))
    # Odd figures are no reason to refuse a net that pandapower solves, but explain one it doesn't.
    try:
        validation = validate_nets({(None, None): copy.deepcopy(net)}, limits, require_radial)
    except Exception:
        raise_faults(faults)
        raise
    raise_faults(() if validation.converged else faults)
    warn_of_surprises(net)
    if faults:
        message = f"pandapower solves the net, but check these: {listed(faults)}."
        warnings.warn(message, PlanningWarning, stacklevel=2)
    return validation


def validate_nets(
    nets: Mapping[Any, pandapowerNet], limits: Limits, require_radial: bool = True
) -> Validation:
    """Solve each net in place and check it. The keys are ``(stage, level)``."""
    violations: list[dict[str, Any]] = []
    summary, voltages, loadings = [], [], []
    for (stage, level), net in nets.items():
        when = {"stage": stage, "level": level}
        converged = run_power_flow(net)
        topology = read_topology(net)
        buses, branches = _voltages(net, limits, converged), _loadings(net, limits, converged)
        found = chain(
            [] if converged else [violation("not_converged", "net")],
            _topology_violations(net, topology, require_radial),
            _limit_violations(buses, branches),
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
    loading = np.full(len(limit), np.nan)
    if converged:
        loading = np.concatenate([loading_percent(net, x).to_numpy(float) for x in RATED_ELEMENTS])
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


def _topology_violations(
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
