"""From an OpenDSS script to a balanced net, and how well the two agree."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from ..core.errors import PlanningWarning
from ..files.text import refusal
from ..inputs.checks import listed
from ..validation.power_flow import grid_import_mw, losses_mw
from . import injections
from .circuit import Circuit
from .engine import solved_script
from .lines import lines_and_switches, series_impedances
from .regulators import settle, soften_regulators
from .tables import Tables, build_net
from .transformers import transformers

# Beyond these, the equivalent is worse than those of the IEEE feeders, and a warning says so.
_USUAL_POWER_ERROR = 0.03
_USUAL_VOLTAGE_ERROR_PU = 0.02


def from_opendss(master_file: str | PathLike[str]) -> pp.pandapowerNet:
    """The balanced equivalent of an OpenDSS circuit, solved, with its regulators settled.

    A .dss file is a script that can read and write other files, and this function runs it. Pass
    only files that you trust. Nothing else in this package opens one.

    ``net.opendss_report`` lists what was left out or simplified, and compares the power flow with
    OpenDSS's. A `PlanningWarning` tells of each, and of a poor match. It needs the
    extra ``pp_planning[opendss]``.
    """
    tables, circuit = read_opendss(master_file)
    net = build_net(tables, circuit.name, circuit.f_hz)
    if softened := soften_regulators(net):
        circuit.simplified["Given more reactance, for the power flow to converge"] = softened
    simplified = [f"{note}: {listed(names)}." for note, names in circuit.simplified.items()]
    report = {"left_out": circuit.left_out, "simplified": simplified, "converged": settle(net)}
    net["opendss_report"] = report | (compare(net, circuit) if report["converged"] else {})
    for message in _warnings(net.opendss_report):
        warnings.warn(f"{message} See net.opendss_report.", PlanningWarning, stacklevel=2)
    return net


def read_opendss(master_file: str | PathLike[str]) -> tuple[Tables, Circuit]:
    """The equivalent's tables, with regulators at the mean of their phases' taps."""
    if not isinstance(master_file, str | PathLike):
        raise refusal("master_file", f"must be a path, not {master_file!r:.40}")
    if not (path := Path(master_file).expanduser().absolute()).is_file():
        reason = "is a folder; name its master file" if path.is_dir() else "there is no such file"
        raise refusal(master_file, reason)
    with solved_script(path) as dss:
        circuit = Circuit(dss, path)
        grids, grid_impedances, grid_buses = injections.sources(circuit)
        trafos, trafo3ws, jumpers = transformers(circuit)
        lines, switches = lines_and_switches(circuit, jumpers)
        rows = {
            "buses": [
                {"name": bus.name, "vn_kv": bus.vn_kv, "x": bus.position[0], "y": bus.position[1]}
                for bus in (*circuit.buses.values(), *grid_buses)
            ],
            "sources": grids,
            "lines": lines,
            "switches": switches,
            "trafos": trafos,
            "trafo3ws": trafo3ws,
            "impedances": [*grid_impedances, *series_impedances(circuit)],
            "loads": injections.loads(circuit),
            "sgens": list(injections.generators(circuit)),
            "storages": list(injections.storages(circuit)),
            "shunts": list(injections.shunts(circuit)),
        }
    return {title: pd.DataFrame(table) for title, table in rows.items() if table}, circuit


def compare(net: pp.pandapowerNet, circuit: Circuit) -> dict[str, float]:
    """A solved net beside OpenDSS's solution. A bus that has lost its supply counts as at 0 pu."""
    vm_pu = dict(zip(net.bus.name, net.res_bus.vm_pu.fillna(0.0), strict=True))
    live = [bus for bus in circuit.buses.values() if bus.voltages]
    errors = {bus.name: abs(vm_pu[bus.name] - bus.mean_vm_pu) for bus in live}
    weakest = {bus.name: float(min(map(abs, bus.voltages.values()))) for bus in live}
    # OpenDSS measures a source at its terminals, after its own impedance.
    is_in_source = ~net.impedance.from_bus.map(net.bus.name).isin(circuit.buses)
    in_sources = float(net.res_impedance.pl_mw[is_in_source].sum())
    three_phase = [errors[bus.name] for bus in live if len(bus.voltages) == 3]
    return {
        "source_mw": grid_import_mw(net) - in_sources,
        "opendss_source_mw": circuit.source_mw,
        "losses_mw": losses_mw(net) - in_sources,
        "opendss_losses_mw": circuit.losses_mw,
        "three_phase_error_pu": float(max(three_phase, default=0.0)),
        "any_bus_error_pu": float(max(errors.values(), default=0.0)),
        "weakest_phase_below_pu": max((vm_pu[x] - weakest[x] for x in weakest), default=0.0),
        "min_vm_pu": float(net.res_bus.vm_pu.min()),
        "opendss_min_vm_pu": min(weakest.values(), default=0.0),
    }


def _warnings(report: dict[str, Any]) -> Iterator[str]:
    if report["left_out"]:
        yield f"Left out of the net: {listed(report['left_out'])}."
    yield from report["simplified"]
    if not report["converged"]:
        yield "The equivalent's power flow does not converge, or its regulators do not settle."
        return
    ours, theirs = report["source_mw"], report["opendss_source_mw"]
    # An idle circuit draws next to nothing, of which any share is noise.
    if abs(ours - theirs) > max(_USUAL_POWER_ERROR * abs(theirs), 1e-4):
        yield f"The equivalent draws {ours:.4g} MW, and the circuit in OpenDSS {theirs:.4g} MW."
    if (error := report["three_phase_error_pu"]) > _USUAL_VOLTAGE_ERROR_PU:
        yield f"Voltages are up to {error:.3f} pu from the mean of OpenDSS's three phases."
