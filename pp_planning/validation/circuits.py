"""The power flow of a net with phases, on which OpenDSS has the last word."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.checks import only_feeds_data
from ..inputs.limits import RATED_ELEMENTS
from ..inputs.phasing import ALL, TAP_OFFSET, has_phases
from ..inputs.ratings import rated_switches
from ..opendss.circuit import Circuit, Result
from ..opendss.parts import Element, Part
from ..opendss.script import AS_SOLVED, Script, is_in_circuit
from .controllers import run_controllers
from .phases import three_wire_buses
from .power_flow import BY_OPENDSS, run_power_flow
from .ratings import Ratings


def script_of(net: pandapowerNet, run_control: bool) -> Script:
    return Script(net, run_control, () if has_phases(net) else three_wire_buses(net))


def rated_elements(net: pandapowerNet) -> list[Element]:
    """The branches, and then the rated switches."""
    branches = [(x, index) for x in RATED_ELEMENTS for index in net[x].index]
    return branches + [("switch", index) for index in rated_switches(net).index]


def limited_values(circuit: Circuit, result: Result, ratings: Ratings) -> np.ndarray:
    """In the order of a `LimitList`. No power flow bears on the inverters, so they have none."""
    vm_pu, loading = abs(result.voltage), result.loading.max(axis=1)
    branches, switches = np.split(loading, [len(loading) - len(ratings.switches)])
    sources = np.c_[[circuit.source_mva(x) for x in ratings.sources]]
    rated = np.full(len(ratings.names), np.nan)
    rated[: ratings.inverters.start] = ratings.of_switches_and_sources(switches[:, None], sources)[
        :, 0
    ]
    rated[ratings.unbalance] = result.unbalance
    return np.concatenate([np.fmin.reduce(vm_pu, 1), np.fmax.reduce(vm_pu, 1), branches, rated])


def needs_runpp(net: pandapowerNet, run_control: bool) -> bool:
    """Whether anything has set points that only pandapower can find."""
    acting = net.controller.object[net.controller.in_service.astype(bool)] if run_control else ()
    has_others = not all(is_in_circuit(x) or only_feeds_data(x) for x in acting)
    return has_others or any(net[x].in_service.any() for x in AS_SOLVED)


def at_set_points(net: pandapowerNet, run_control: bool) -> tuple[bool, list[int]]:
    """Give the net those set points, as `run_controllers` does. OpenDSS's own controls stay."""
    if not needs_runpp(net, run_control):
        return True, []
    # The other controllers act at about the taps that OpenDSS will end at.
    kept = {x: net[x].copy() for x in ("trafo", "trafo3w", "shunt")}
    found = run_controllers(net, run_control)
    for element, index in (x.owner for x in script_of(net, run_control).parts() if x.state):
        column = "step" if element == "shunt" else "tap_pos"
        net[element].at[index, column] = kept[element].at[index, column]
    return found


def solve_circuit(net: pandapowerNet, run_control: bool) -> tuple[bool, list[int]]:
    """In place. The net keeps the taps and steps that OpenDSS ends at, its results by phase, and
    those of `runpp` for the balanced equivalent."""
    converged, hunting = at_set_points(net, run_control)
    circuit = Circuit(script := script_of(net, run_control), rated := rated_elements(net))
    circuit.update(script.parts())
    if result := converged and circuit.solve():
        _write_states(net, circuit.controlled, circuit.states())
    run_power_flow(net)
    _write_results(net, circuit, result or None, rated)
    net.converged = bool(result)
    return net.converged, hunting


def _write_states(net: pandapowerNet, parts: Sequence[Part], values: Sequence[float]) -> None:
    """A bank's ``tap_pos`` is the mean of its units."""
    found: dict[Element, dict[str, float]] = {}
    for part, value in zip(parts, values, strict=True):
        assert part.state is not None
        found.setdefault(part.owner, {})[part.state.column] = value
    for (element, index), own in found.items():
        if element != "shunt":
            offsets = net[element].loc[index, TAP_OFFSET.names(net, element)].dropna()
            own = offsets.to_dict() | own
            mean = round(np.mean(list(own.values())))
            own = {x: y - mean for x, y in own.items()}
            own["tap_pos"] = net[element].at[index, "tap_pos"] + mean
        for column, value in own.items():
            net[element].loc[index, column] = value


def _write_results(
    net: pandapowerNet, circuit: Circuit, result: Result | None, rated: list[Element]
) -> None:
    """Into the tables of `runpp_3ph`."""
    if result is None:
        voltage, loading = np.full((len(net.bus), 3), np.nan), np.full((len(rated), 3), np.nan)
        result = Result(voltage + 0j, loading, np.nan, np.nan)

    def by_phase(values: np.ndarray, column: str) -> Mapping[str, np.ndarray]:
        return {column.format(x): own for x, own in zip(ALL, values.T, strict=True)}

    buses = {
        **by_phase(abs(result.voltage), "vm_{}_pu"),
        **by_phase(np.angle(result.voltage, deg=True), "va_{}_degree"),
    }
    net["res_bus_3ph"] = pd.DataFrame(buses, net.bus.index).assign(
        unbalance_percent=result.unbalance
    )
    *parts, switches = np.split(result.loading, np.cumsum([len(net[x]) for x in RATED_ELEMENTS]))
    for element, own in zip(RATED_ELEMENTS, parts, strict=True):
        table = pd.DataFrame(by_phase(own, "loading_{}_percent"), net[element].index)
        net[f"res_{element}_3ph"] = table.assign(loading_percent=own.max(axis=1))
    net["res_switch_3ph"] = (rated_switches(net).in_ka * switches.max(axis=1) / 100).to_frame(
        "i_ka"
    )
    mva = np.array([circuit.source_mva(("ext_grid", x)) for x in net.ext_grid.index])
    sources = {"p_mw": mva.real, "q_mvar": mva.imag, "losses_mw": result.losses_mw}
    net[BY_OPENDSS] = pd.DataFrame(sources, net.ext_grid.index)
