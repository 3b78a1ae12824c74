"""The power flow of a net with phases, on which OpenDSS has the last word."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import DERController

from ..inputs.limits import RATED_ELEMENTS
from ..inputs.phasing import ALL, TAP_OFFSET, has_phases
from ..inputs.ratings import rated_switches
from ..opendss.circuit import Circuit, Result
from ..opendss.parts import Element, Part
from ..opendss.script import AS_SOLVED, Script, is_in_circuit
from .batch_flow import CannotBatch
from .controllers import acting_controllers, controlled, run_controllers
from .inverters import MOST_ROUNDS, Inverters, Settings
from .phases import three_wire_buses
from .power_flow import BY_OPENDSS, run_power_flow
from .ratings import Ratings, Values, own_values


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
    acting = acting_controllers(net).object if run_control else ()
    known = InverterControl(net, run_control).controllers
    has_others = not all(is_in_circuit(x) or x.index in known for x in acting)
    return has_others or any(net[x].in_service.any() for x in AS_SOLVED)


class InverterControl:
    """pandapower's controllers of inverters, which see the mean of their bus's phases."""

    def __init__(self, net: pandapowerNet, run_control: bool) -> None:
        self.controllers: dict[int, Inverters] = {}
        self._owners: dict[int, list[Element]] = {}
        for x in acting_controllers(net).object if run_control else ():
            with suppress(CannotBatch):
                if type(x) is DERController:
                    self.controllers[x.index] = Inverters(net, x)
                    self._owners[x.index] = [(x.element, n) for n in controlled(x)]
        self.hunting: list[int] = []
        self.set_points: dict[Element, complex] = {}
        """As the last `solve` has left them, like ``hunting``."""

    def solve(
        self, circuit: Circuit, values: Values, states: Sequence[float] | None = None
    ) -> Result | None:
        """``values`` are those of one case."""
        if not self.controllers:
            return circuit.solve(states)
        now = Settings(
            np.zeros((len(circuit.script.shared.kv), 1), complex), np.zeros((0, 1)), {}, {}
        )
        for index, x in self.controllers.items():
            now.power[index], now.weight[index] = x.start(values)
        owners = [x for own in self._owners.values() for x in own]
        parts = {x.owner: x for x in circuit.parts.values() if x.power}
        at = [n for n, x in enumerate(owners) if x in parts]
        for _ in range(MOST_ROUNDS):
            power, weight = (np.concatenate([*x.values()])[:, 0] for x in (now.power, now.weight))
            kva, self.set_points = (
                -1e3 * (power * weight)[at],
                dict(zip(owners, power, strict=True)),
            )
            own = [parts[owners[n]] for n in at]
            kva *= [-1 if x.kind == "Load" else 1 for x in own]
            circuit.set_powers(own, kva.real.tolist(), kva.imag.tolist())
            if (result := circuit.solve(states)) is None:
                return None
            vm_pu, states = abs(result.voltage), circuit.states()
            with np.errstate(invalid="ignore"):
                vm_pu = (np.nansum(vm_pu, axis=1) / (vm_pu > 0).sum(axis=1))[:, None]
            steps = self.controllers.items()
            self.hunting = [n for n, x in steps if x.step(now, vm_pu, np.zeros(1, int)).any()]
            if not self.hunting:
                break
        return result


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
    inverters = InverterControl(net, run_control)
    if result := converged and inverters.solve(circuit, own_values(net)):
        for (element, index), mva in inverters.set_points.items():
            net[element].loc[index, ["p_mw", "q_mvar"]] = mva.real, mva.imag
        _write_states(net, circuit.controlled, circuit.states())
    run_power_flow(net)
    _write_results(net, circuit, result or None, rated)
    net.converged = bool(result)
    return net.converged, hunting or inverters.hunting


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
