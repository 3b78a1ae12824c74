"""From an OpenDSS script to a net with its phases, and how well the two agree."""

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
from ..inputs.copies import working_copy
from ..inputs.phasing import (
    ALL,
    CAPACITOR_CONTROLS,
    LINE_MATRICES,
    LOAD_MODELS,
    TAP_CONTROLS,
    WINDINGS,
)
from ..validation.circuits import solve_circuit
from ..validation.phases import phase_voltages
from ..validation.power_flow import grid_import_mw, losses_mw, run_power_flow
from . import injections
from .circuit import Circuit
from .engine import solved_script
from .lines import lines_and_types, series_impedances, switches
from .regulators import soften_regulators
from .tables import Tables, build_net
from .transformers import Transformers

# Beyond these, the equivalent is worse than those of the IEEE feeders, and a warning says so.
_USUAL_POWER_ERROR = 0.03
_USUAL_VOLTAGE_ERROR_PU = 0.02
# No phase of a net that is returned is further from the script's.
_AGREEMENT_PU = 0.002


def from_opendss(master_file: str | PathLike[str]) -> pp.pandapowerNet:
    """An OpenDSS circuit as a net that keeps its phases, at the taps that OpenDSS settles on.

    A .dss file is a script that can read and write other files, and this function runs it. Pass
    only files that you trust. Nothing else in this package opens one.

    What cannot be carried over, and changes the result, raises an `InputError` that names it.
    ``net.opendss_report`` lists what was left out or simplified, and compares the balanced
    equivalent with OpenDSS. A `PlanningWarning` tells of each, and of a poor match.
    """
    tables, circuit = read_opendss(master_file)
    net = build_net(tables, circuit.name, circuit.f_hz)
    if softened := soften_regulators(net):
        circuit.simplified["Given more reactance, for runpp to converge"] = softened
    simplified = [f"{note}: {listed(names)}." for note, names in circuit.simplified.items()]
    report: dict[str, Any] = {"left_out": circuit.left_out, "simplified": simplified}
    report |= {"phase_error_pu": _phase_error(net, circuit), "converged": run_power_flow(net)}
    net["opendss_report"] = report | (compare(net, circuit) if report["converged"] else {})
    for message in _warnings(net.opendss_report):
        warnings.warn(f"{message} See net.opendss_report.", PlanningWarning, stacklevel=2)
    return net


def read_opendss(master_file: str | PathLike[str]) -> tuple[Tables, Circuit]:
    """The net's tables, and the circuit as solved."""
    if not isinstance(master_file, str | PathLike):
        raise refusal("master_file", f"must be a path, not {master_file!r:.40}")
    if not (path := Path(master_file).expanduser().absolute()).is_file():
        reason = "is a folder; name its master file" if path.is_dir() else "there is no such file"
        raise refusal(master_file, reason)
    with solved_script(path) as dss:
        circuit = Circuit(dss, path)
        controls = list(injections.capacitor_controls(circuit))  # They label what they refer to.
        grids, grid_impedances, grid_buses = injections.sources(circuit)
        trafos, (loads, models) = Transformers(circuit), injections.loads(circuit)
        jumpers = [x.removeprefix("line.") for x in trafos.row_of if x.startswith("line.")]
        lines, types = lines_and_types(circuit, jumpers)
        row_of = {f"line.{x['name']}": ("line", x["name"]) for x in lines} | trafos.row_of
        couplers = [
            {"table": "bus", "element": x.name, "bus": y.name, "closed": True}
            for x, y in circuit.joined
        ]
        rows = {
            "buses": [
                {"name": x.name, "vn_kv": x.vn_kv, "x": x.position[0], "y": x.position[1]}
                | {"ppl_phases": "".join(ALL[n - 1] for n in sorted(x.voltages)) or None}
                | {"ppl_system": x.system, "ppl_label": x.label}
                for x in (*circuit.buses.values(), *grid_buses)
            ],
            "sources": grids,
            "lines": lines,
            "switches": [*switches(circuit, row_of), *couplers],
            "trafos": trafos.rows["trafo"],
            "trafo3ws": trafos.rows["trafo3w"],
            "impedances": [*grid_impedances, *series_impedances(circuit)],
            "loads": loads,
            "sgens": list(injections.generators(circuit)),
            "storages": list(injections.storages(circuit)),
            "shunts": list(injections.shunts(circuit)),
            LINE_MATRICES.name: types,
            WINDINGS.name: trafos.windings,
            TAP_CONTROLS.name: trafos.controls,
            LOAD_MODELS.name: models,
            CAPACITOR_CONTROLS.name: controls,
        }
    return {title: pd.DataFrame(table) for title, table in rows.items() if table}, circuit


def _phase_error(net: pp.pandapowerNet, circuit: Circuit) -> float:
    """At the same taps. Whatever the readers have missed shows here, and is refused."""
    if not solve_circuit(net := working_copy(net), run_control=False)[0]:
        circuit.refuse("the circuit", "the net made of it has no solution in OpenDSS")
    ours = dict(zip(net.bus.name, phase_voltages(net).to_numpy(), strict=True))
    errors = {
        (name, node): abs(ours[name][node - 1] - abs(voltage))
        for name, bus in circuit.buses.items()
        for node, voltage in bus.voltages.items()
        if ours[name][node - 1] > 0  # A load in delta gives a dead phase a voltage.
    }
    name, node = max(errors, key=errors.__getitem__, default=("", 1))
    if (error := errors.get((name, node), 0.0)) > _AGREEMENT_PU:
        there = [str(x) for x in circuit.named.values() if circuit.buses[name] in x.buses]
        cause = f"phase {ALL[node - 1]} is {error:.3g} pu off in the net. It has {listed(there)}"
        circuit.refuse(f"what feeds bus {name}", cause)
    return float(error)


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
        yield "runpp does not converge on the balanced equivalent."
        return
    ours, theirs = report["source_mw"], report["opendss_source_mw"]
    # An idle circuit draws next to nothing, of which any share is noise.
    if abs(ours - theirs) > max(_USUAL_POWER_ERROR * abs(theirs), 1e-4):
        yield f"The equivalent draws {ours:.4g} MW, and the circuit in OpenDSS {theirs:.4g} MW."
    if (error := report["three_phase_error_pu"]) > _USUAL_VOLTAGE_ERROR_PU:
        yield f"Voltages are up to {error:.3f} pu from the mean of OpenDSS's three phases."
