"""`runpp_3ph` for many cases at once, in sequence components."""

from dataclasses import fields

import numpy as np
from pandapower import pandapowerNet

from ..core.blas import one_blas_thread
from .batch_flow import BatchFlow, CannotBatch, Flows, SwitchState, Taps, connected, currents
from .conversion import convert_zero_sequence
from .nodal import NodalEquations
from .phases import three_wire_buses, with_zero_sequence
from .ratings import Values, scaled_power
from .topology import Element

_A = np.exp(2j * np.pi / 3)
_TO_PHASES = np.array([[1, 1, 1], [1, _A**2, _A], [1, _A, _A**2]])
_TO_SEQUENCES = np.linalg.inv(_TO_PHASES)
_TOLERANCE_PU, _MOST_STEPS = 1e-8, 100
_FEW = 300
# What earths a part of the net that has neither a star point nor any capacitance.
_LEAKAGE_PU = 1e-9
_SIGNS = {"load": 1, "sgen": -1, "asymmetric_load": 1, "asymmetric_sgen": -1}


class BatchPhases:
    """The fixed-point iteration ``V₀₁₂ ← Y₀₁₂⁻¹·I₀₁₂(V)``, from the balanced solution."""

    def __init__(self, net: pandapowerNet, flow: BatchFlow, tapped: list[Element]) -> None:
        self._net, self._flow, self._tapped = net, flow, tapped
        self._zero: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}
        self._reduced: tuple[object, np.ndarray] = None, np.zeros(0)
        self._three_wire = flow.buses.isin(three_wire_buses(net))
        grid = net.ext_grid.reindex(columns=["s_sc_max_mva", "rx_max"]).astype(float)
        # IEC 60909's voltage factor for the highest current is 1.1.
        y = grid.s_sc_max_mva / flow.base_mva / 1.1 * np.hypot(grid.rx_max, 1) / (grid.rx_max + 1j)
        self._source_y = np.nan_to_num(y.to_numpy(complex))

    def widen(
        self,
        flows: Flows,
        drawn_mva: np.ndarray,
        values: Values,
        tap_pos: np.ndarray,
        taps: Taps | None,
    ) -> None:
        """Put the worst phase's figures into balanced flows, wherever they are worse."""
        state = self._flow.as_it_stands
        wye, delta = self._powers(state, flows, drawn_mva, values)
        positions, group = np.unique(tap_pos.round().T, axis=0, return_inverse=True)
        for n, position in enumerate(positions):
            if len(cases := np.flatnonzero((group.ravel() == n) & flows.converged)):
                own = taps and Taps(taps.rows, taps.admittance[..., cases])
                with one_blas_thread(), np.errstate(all="ignore"):
                    found = self._solve(
                        state,
                        tuple(position),
                        own,
                        flows.voltage[:, cases],
                        wye[..., cases],
                        delta[..., cases],
                    )
                    self._note(state, flows, cases, *found)
        for x in fields(Flows)[1:]:
            getattr(flows, x.name)[..., ~flows.converged] = np.nan

    def _powers(
        self, state: SwitchState, flows: Flows, drawn_mva: np.ndarray, values: Values
    ) -> tuple[np.ndarray, np.ndarray]:
        """(3, nodes, cases) in wye and in delta. Three equal phases each have the whole power."""
        flow, net = self._flow, self._net
        total = state.by_bus(drawn_mva) / flow.base_mva
        total = total + state.equations.shunt.conj()[:, None] * abs(flows.voltage) ** 2
        total[state.gen_nodes] = flows.taken_at_gens
        wye, delta = np.array([total] * 3), np.zeros((3, *total.shape), complex)
        for element, sign in _SIGNS.items():
            table = net[element]
            is_delta = table.reindex(columns=["type"]).type.eq("delta").to_numpy()
            is_unequal = element.startswith("asymmetric")
            if not len(rows := np.flatnonzero(table.in_service & (is_delta | is_unequal))):
                continue
            power = scaled_power(values, element)[rows]
            by_phase = np.array([power] * 3)
            if is_unequal:
                by_phase = (
                    3
                    * values(element, "scaling")[rows]
                    * np.array(
                        [
                            values(element, f"p_{x}_mw")[rows]
                            + 1j * values(element, f"q_{x}_mvar")[rows]
                            for x in "abc"
                        ]
                    )
                )
            nodes, share = (
                state.node_of_bus[flow.buses.get_indexer(table.bus)[rows]],
                sign / flow.base_mva,
            )
            for phase in range(3):
                in_delta = by_phase[phase] * is_delta[rows, None]
                wye[phase] += share * state.by_node(nodes, by_phase[phase] - in_delta - power)
                delta[phase] += share * state.by_node(nodes, in_delta)
        three_wire = np.unique(state.node_of_bus[self._three_wire])
        delta[:, three_wire], wye[:, three_wire] = (delta + wye)[:, three_wire], 0.0
        return wye * state.fed[:, None], delta * state.fed[:, None]

    def _solve(
        self,
        state: SwitchState,
        tap_pos: tuple[float, ...],
        taps: Taps | None,
        balanced: np.ndarray,
        wye: np.ndarray,
        delta: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sequence voltages of the nodes, and the phase currents into each branch's ends."""
        zero_ports, zero_shunt = self._zero_sequence(tap_pos)
        ports = [state.two_ports(zero_ports[..., None], slice(None)), state.ports]
        # The negative sequence is shifted the other way.
        ports.append(state.ports.transpose(0, 2, 1, 3))
        grids = state.grid_nodes
        at_grids = state.by_node(grids, (self._source_y * state.grid_is_on)[:, None])[:, 0]
        shunts = [
            state.by_node(state.node, zero_shunt[:, None])[:, 0] + _LEAKAGE_PU,
            0 * at_grids,
            at_grids,
        ]
        changes = [None, None, None]
        if taps is not None:
            added = state.two_ports(taps.admittance, taps.rows) - state.ports[taps.rows]
            changes[1:] = [(state.ends[taps.rows], x) for x in (added, added.transpose(0, 2, 1, 3))]  # type: ignore[misc]
        sources, none = np.unique(grids[state.grid_is_on]), grids[:0]
        solvers = [
            NodalEquations(
                state.ends, y[..., 0], shunt, np.zeros((2, 1)), held, held >= 0, state.fed
            ).linear(changed)
            for y, shunt, held, changed in zip(
                ports, shunts, (none, sources, none), changes, strict=True
            )
        ]
        held = np.zeros((3, *balanced.shape), complex)
        held[1, sources], held[1, ~state.fed] = balanced[sources], 1
        is_loaded = (abs(wye) + abs(delta)).sum(axis=(0, 2)) > 0
        is_loaded[sources] = True
        at, is_free = np.flatnonzero(is_loaded), np.ones((3, len(is_loaded), 1), bool)
        is_free[1, sources] = False

        def everywhere(fed_in: np.ndarray) -> np.ndarray:
            given = held.copy()
            given[:, at] += fed_in
            return np.array([solve(x) for solve, x in zip(solvers, given, strict=True)])

        # Where few nodes have power, as in an LV net, the iteration needs only those.
        z = None
        if taps is None and len(at) < min(_FEW, 4 * balanced.shape[1]):
            if self._reduced[0] != (key := (state, tap_pos, at.tobytes())):
                unit = (np.arange(len(is_loaded))[:, None] == at).astype(complex)
                self._reduced = key, np.array([solve(unit)[at] for solve in solvers])
            z = self._reduced[1]
        wye, delta, own = (
            wye[:, at],
            delta[:, at],
            np.zeros((3, len(at), balanced.shape[1]), complex),
        )
        own[1] = balanced[at]
        for _ in range(_MOST_STEPS):
            phases = np.tensordot(_TO_PHASES, own, 1)
            drawn = (wye / phases).conj()
            if delta.any():
                across = (delta / (phases - np.roll(phases, -1, axis=0))).conj()
                drawn += across - np.roll(across, 1, axis=0)
            fed_in = np.tensordot(-_TO_SEQUENCES, drawn, 1) * is_free[:, at]
            before, own = (
                own,
                everywhere(fed_in)[:, at] if z is None else z @ (fed_in + held[:, at]),
            )
            if not ((moved := abs(own - before).max(axis=(0, 1))) > _TOLERANCE_PU).any():
                break
        voltage = everywhere(fed_in)
        voltage[..., ~(moved <= _TOLERANCE_PU)] = np.nan
        current = np.array(
            [currents(y, x[state.ends]) for y, x in zip(ports, voltage, strict=True)]
        )
        for n, changed in enumerate(changes):
            if taps is not None and changed is not None:
                current[n, taps.rows] += currents(changed[1], voltage[n][changed[0]])
        return voltage, np.tensordot(_TO_PHASES, current, 1)

    def _note(
        self,
        state: SwitchState,
        flows: Flows,
        cases: np.ndarray,
        voltage: np.ndarray,
        current: np.ndarray,
    ) -> None:
        vm_pu, current = abs(np.tensordot(_TO_PHASES, voltage, 1)), abs(current)
        at_buses, ratings = vm_pu[:, state.node_of_bus], self._flow.ratings
        flows.converged[cases] = ~np.isnan(vm_pu[0, 0])
        flows.vm_pu[:, cases] = np.minimum(flows.vm_pu[:, cases], at_buses.min(axis=0))
        flows.vm_high_pu[:, cases] = np.maximum(flows.vm_high_pu[:, cases], at_buses.max(axis=0))
        switches = slice(len(ratings.switches))
        flows.rated[switches, cases] = np.maximum(
            flows.rated[switches, cases], state.switch_loadings(current.max(axis=0))
        )
        flows.rated[ratings.unbalance, cases] = (
            100 * abs(voltage[2] / voltage[1])[state.node_of_bus]
        )
        loadings = [state.loading(*x) for x in zip(current, vm_pu, strict=True)]
        flows.loading_percent[:, cases] = np.max(
            [flows.loading_percent[:, cases], *loadings], axis=0
        )

    def _zero_sequence(self, tap_pos: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The two-ports of all branches, and the shunts of the nodes, at these taps."""
        if tap_pos not in self._zero:
            net, flow = with_zero_sequence(connected(self._flow.net)), self._flow
            for (element, index), position in zip(self._tapped, tap_pos, strict=True):
                net[element].at[index, "tap_pos"] = position
            zero = convert_zero_sequence(net)
            if zero.rows != flow.conversion.rows:
                raise CannotBatch("the net has an element that is unknown to runpp_3ph")
            self._zero[tap_pos] = (
                3 * zero.admittance * flow.base_mva**-1,
                3 * zero.shunt / flow.base_mva,
            )
        return self._zero[tap_pos]
