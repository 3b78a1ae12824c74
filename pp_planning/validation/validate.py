"""Checking nets by AC power flow."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.checks import listed
from ..inputs.limits import RATED_ELEMENTS, Limits
from .controllers import hunting_violation
from .margins import LimitList
from .phases import phase_loadings, phase_voltages
from .power_flow import losses_mw
from .switched_net import solve_state
from .topology import Element, Topology, read_topology
from .verdict import PHASE_COLUMNS, Validation, violation, violation_table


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
    ``unbalanced`` it must also pass `runpp_3ph` at those, and keeps the results of both. A net with
    phases is then judged by OpenDSS alone.
    """
    violations: list[dict[str, Any]] = []
    summary, voltages, loadings, phases = [], [], [], []
    for (stage, level), net in nets.items():
        when = {"stage": stage, "level": level}
        converged, hunting, by_phase = solve_state(net, run_control, unbalanced)
        found = [] if converged else [violation("not_converged", "net")]
        if converged and not by_phase:
            found.append(violation("not_converged", "net", detail="runpp_3ph"))
        topology, listing = read_topology(net), LimitList(net, limits, unbalanced)
        values = listing.values_of(net) if converged else np.full((len(listing.names), 1), np.nan)
        buses, branches = _voltages(net, listing, values), _loadings(net, listing, values)
        found += chain(
            (hunting_violation(net, index) for index in hunting),
            topology_violations(net, topology, require_radial),
            _limit_violations(net, listing, values, unbalanced),
            _missing_results(buses, topology) if converged else [],
        )
        violations += (row | when for row in found)
        is_line, count = branches.element == "line", len(net.bus)
        figures = {
            "converged": converged,
            "radial": not topology.loops and not topology.joined_sources,
            "min_vm_pu": np.fmin.reduce(values[:count, 0]),
            "max_vm_pu": np.fmax.reduce(values[count : 2 * count, 0]),
            "max_line_loading_percent": branches.loading_percent[is_line].max(),
            "max_trafo_loading_percent": branches.loading_percent[~is_line].max(),
            "losses_mw": losses_mw(net) if converged else np.nan,
        }
        more = {"run_control": True} if run_control else {}
        summary.append(
            when | figures | more | (_phase_figures(net, branches) if unbalanced else {})
        )
        voltages.append(buses.assign(**when)[[*when, *buses]])
        loadings.append(branches.assign(**when)[[*when, *branches]])
        if unbalanced:
            own = phase_voltages(net).rename_axis(index="bus", columns="phase").stack()
            phases.append(own.reset_index(name="vm_pu").assign(**when)[PHASE_COLUMNS])
    return Validation(
        violation_table(violations),
        pd.DataFrame(summary),
        pd.concat(voltages, ignore_index=True),
        pd.concat(loadings, ignore_index=True),
        **{"phase_voltages": pd.concat(phases, ignore_index=True)} if phases else {},
    )


def _voltages(net: pandapowerNet, listing: LimitList, values: np.ndarray) -> pd.DataFrame:
    """Of a bus's phases, the one that comes nearest to a limit."""
    buses = slice(listing.branches.start)
    (low, high), (least, most) = (x[buses].reshape(2, -1) for x in (values, listing.limit))
    vm_pu = np.where(low - least <= most - high, low, high)
    columns = {"vm_pu": vm_pu, "min_vm_pu": least, "max_vm_pu": most}
    return pd.DataFrame({"bus": net.bus.index.to_numpy(int), **columns})


def _loadings(net: pandapowerNet, listing: LimitList, values: np.ndarray) -> pd.DataFrame:
    limit, counts = listing.limit[listing.branches], [len(net[x]) for x in RATED_ELEMENTS]
    return pd.DataFrame(
        {
            "element": np.repeat(RATED_ELEMENTS, counts).astype(object),
            "index": np.concatenate([net[x].index.to_numpy(int) for x in RATED_ELEMENTS]),
            "loading_percent": np.where(np.isfinite(limit), values[listing.branches, 0], np.nan),
            "max_loading_percent": limit,
        }
    )


def _phase_figures(net: pandapowerNet, branches: pd.DataFrame) -> dict[str, Any]:
    vm_pu, is_rated = phase_voltages(net), np.isfinite(branches.max_loading_percent)
    return {
        "unbalanced": True,
        "min_phase_vm_pu": vm_pu.min(axis=None),
        "max_phase_vm_pu": vm_pu.max(axis=None),
        "max_phase_loading_percent": phase_loadings(net)[is_rated].max().max(),
        "max_unbalance_percent": net.res_bus_3ph.filter(["unbalance_percent"]).max().max(),
    }


def _limit_violations(
    net: pandapowerNet, listing: LimitList, values: np.ndarray, unbalanced: bool
) -> Iterator[dict[str, Any]]:
    broken = np.flatnonzero(listing.excess(values)[:, 0] > listing.tolerance)
    phases = np.zeros((0, 3))
    if unbalanced and len(broken):
        phases = np.vstack([phase_voltages(net), phase_voltages(net), phase_loadings(net)])
    for n in broken:
        worst = np.flatnonzero(phases[n] == values[n]) if n < len(phases) else broken[:0]
        detail = f"phase {'abc'[worst[0]]}" if len(worst) else ""
        yield violation(*listing.names[n], values[n, 0], listing.limit[n], detail)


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
