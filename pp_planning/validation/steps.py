"""The power flows of a net's time steps: in batches where that works, and else by `runpp`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, TrafoController
from scipy import sparse

from ..inputs.copies import working_copy
from ..inputs.limits import RATED_ELEMENTS
from ..inputs.optional_columns import adding_rows
from ..inputs.phasing import TAP_OFFSET, has_phases
from ..inputs.profiles import Profiles, filled, step_labels, write_step
from .batch_control import BatchControl
from .batch_flow import BatchFlow, CannotBatch, Flows, Injections
from .circuit_steps import CircuitSteps, Moving
from .controllers import acting_controllers, controlled
from .margins import extremes
from .power_flow import grid_import_mw, losses_mw
from .ratings import Ratings, Values, own_values, scaled_power, step_values
from .switched_net import Changes, solve_state, switched_net

_SIGNS = {"load": 1, "storage": 1, "asymmetric_load": 1, "sgen": -1, "asymmetric_sgen": -1}
# Once `runpp` has failed so often in a row where the batch did, the net is taken to be beyond what
# it can carry in such steps. Each of those failures takes as long as a thousand steps in a batch.
_MOST_FUTILE_RETRIES = 10
_CHUNK_WITHOUT_BATCH = 100
_TOKEN_PU = 1e-7


@dataclass(frozen=True)
class Chunk:
    positions: np.ndarray
    """The steps, counted from 0. They are the columns of the arrays."""
    flows: Flows
    """Its rows follow ``net.bus``, and ``net.line``, ``net.trafo`` and ``net.trafo3w`` in turn."""
    hunting: dict[int, np.ndarray]
    """By controller: whether it hunts in each step."""
    taps: np.ndarray
    """Where each of `StepFlow.moving` ends."""


class Added(NamedTuple):
    """One more load or sgen in each case."""

    element: str
    buses: np.ndarray
    """Positions in ``net.bus``."""
    drawn_mva: np.ndarray
    is_constant: bool = False
    """Whether it keeps its power, where pandapower would give it its bus's voltage dependence."""

    def times(self, cases: int) -> "Added":
        """This one case, so many times."""
        return self._replace(buses=self.buses.repeat(cases), drawn_mva=self.drawn_mva.repeat(cases))


def moving_taps(net: pp.pandapowerNet, profiles: Profiles) -> dict[Moving, bool]:
    """Those that pandapower's controllers move, and no profile sets."""
    return {
        (x.element, "tap_pos", index): isinstance(x, ContinuousTapControl)
        for x in acting_controllers(net).object
        if isinstance(x, TrafoController)
        for index in controlled(x)
        if index not in profiles.get((x.element, "tap_pos"), ())
        and not pd.isna(net[x.element].tap_pos[index])
    }


class StepFlow:
    """Without profiles there is one step, which is the net as it stands.

    Under ``run_control`` a step starts from the taps that it is given, or else from the net's own.
    `carried_taps.py` finds those that the step before leaves.
    """

    def __init__(
        self,
        net: pp.pandapowerNet,
        profiles: Profiles | None = None,
        *,
        run_control: bool = False,
        unbalanced: bool = False,
        in_batches: bool = True,
        like: "StepFlow | None" = None,
    ) -> None:
        """``like`` is the same equipment at another demand, whose tap table serves here too."""
        self.unbalanced, self._changes = unbalanced, Changes([], [], [], [], [])
        self._net, self._profiles, self._run_control = net, filled(profiles or {}), run_control
        self.count = len(step_labels(self._profiles)) if self._profiles else 1
        self._profiles = {key: x.astype(float, copy=False) for key, x in self._profiles.items()}
        self._futile: Counter[tuple[int, complex] | None] = Counter()
        """By what is added, since a failure at one bus or power says nothing of another."""
        self._batch_has_converged, self._ratings = False, Ratings(net, unbalanced)
        self._batch: tuple[BatchFlow, BatchControl] | None = None
        self._circuit: CircuitSteps | None = None
        self.chunk = _CHUNK_WITHOUT_BATCH
        self.moving = moving_taps(net, self._profiles) if run_control else {}
        """The cells that controllers move, and whether each is continuous."""
        own = {x: net[x[0]].at[x[2], x[1]] for x in self.moving}
        if unbalanced and has_phases(net):
            self._circuit, in_batches = CircuitSteps(net, self._profiles, run_control), False
            states = self._circuit.own_states
            own = {x: y for x, y in own.items() if not any(x[::2] == z[::2] for z in states)}
            own |= {x: y for x, y in states.items() if x[2] not in self._profiles.get(x[:2], ())}
            self.moving = {x: self.moving.get(x, False) for x in own}
        self.own_taps = np.array(list(own.values()), float)
        taps = {
            (element, index): (float(cells.min()), float(cells.max()))
            for (element, column), table in self._profiles.items()
            for index, cells in (table.items() if column == "tap_pos" else ())
        }
        with suppress(CannotBatch):
            if in_batches:
                flow = BatchFlow(net, unbalanced)
                table = like._batch[1].table if like and like._batch else None
                self._batch = flow, BatchControl(net, flow, taps, run_control, table)
                # Controllers are stepped one by one, which pays better on more cases at once.
                self.chunk = flow.chunk * (4 if run_control else 1)

    @property
    def is_plain(self) -> bool:
        """Whether the steps differ only in demands of constant power, and nothing regulates."""
        if self._batch is None or self.unbalanced or self._ratings.sources:
            return False
        flow, control = self._batch
        is_constant = not (flow.conversion.dependence[1:].any() or control.acts)
        is_held = flow.net.gen.in_service.any() or flow.net.xward.in_service.any()
        by_current = flow.conversion.options["trafo_loading"] == "current"
        is_demand = _SIGNS.keys() >= {element for element, _ in self._profiles}
        return is_constant and not is_held and by_current and is_demand

    def demands(self) -> tuple[np.ndarray, np.ndarray]:
        """(buses, steps) in MVA, and each step's highest loading of an inverter."""
        assert self.batch is not None
        demand = np.empty((len(self._net.bus), self.count), np.complex64)
        loading = np.zeros(self.count)
        for at in np.array_split(np.arange(self.count), self.count // 2000 + 1):
            values = step_values(self._net, self._profiles, at)
            demand[:, at] = self.batch.injections.demand_mva + self._more_demand(values, len(at))
            loading[at] = self._ratings.inverter_loadings(values).max(axis=0, initial=0.0)
        return demand, loading

    @property
    def is_batched(self) -> bool:
        return self._batch is not None

    @property
    def is_in_turn(self) -> bool:
        """Whether `solve` takes one column of taps too, and carries them through its steps."""
        return self._circuit is not None and not self._circuit.is_slow

    @property
    def batch(self) -> BatchFlow | None:
        return self._batch and self._batch[0]

    def switch(self, changes: Changes) -> None:
        """From now on, solve the net with these changes in place of any earlier ones."""
        self._changes = changes
        self._futile.clear()
        if self._circuit:
            self._circuit.switch(changes)
        if self.batch:
            self.batch.as_it_stands = self.batch.switched(**changes._asdict())

    def chunks(self, positions: np.ndarray | None = None) -> Iterator[Chunk]:
        positions = np.arange(self.count) if positions is None else positions
        for first in range(0, len(positions), self.chunk):
            yield self.solve(positions[first : first + self.chunk])

    def net_at(self, position: int) -> pp.pandapowerNet:
        net = (
            switched_net(self._net, self._changes)
            if any(self._changes)
            else working_copy(self._net)
        )
        write_step(net, self._profiles, position)
        return net

    def solve(
        self,
        positions: np.ndarray,
        added: Added | None = None,
        retry: bool = True,
        taps: np.ndarray | None = None,
    ) -> Chunk:
        """These steps, which may repeat. ``taps`` is where each of `moving` starts in each.

        With ``retry``, `runpp` gets the steps in which the batch does not converge.
        """
        taps = np.tile(self.own_taps[:, None], len(positions)) if taps is None else taps
        chunk = self._in_one_batch(positions, added, taps)
        if chunk is None:
            chunk, retry = self._unsolved(positions), True
        elif self._circuit:
            return chunk
        self._batch_has_converged |= bool(chunk.flows.converged.any())
        for case in np.flatnonzero(~chunk.flows.converged).tolist() if retry else ():
            key = None if added is None else (added.buses[case], added.drawn_mva[case])
            if not (self._batch_has_converged and self._futile[key] >= _MOST_FUTILE_RETRIES):
                self._by_runpp(chunk, case, added, taps[:, case])
                self._futile[key] = 0 if chunk.flows.converged[case] else self._futile[key] + 1
        return chunk

    def _in_one_batch(
        self, positions: np.ndarray, added: Added | None, taps: np.ndarray
    ) -> Chunk | None:
        if self._circuit and self.is_in_turn:
            chunk, values = (
                self._unsolved(positions),
                step_values(self._net, self._profiles, positions),
            )
            chunk.taps[:] = self._circuit.solve(
                values, chunk.flows, chunk.hunting, [*self.moving], taps, added
            )
            return chunk
        if self._batch is None:
            return None
        (flow, control), values = self._batch, step_values(self._net, self._profiles, positions)
        demand = flow.injections.demand_mva + self._more_demand(values, len(positions))
        injections = Injections(demand, *self._held(flow, values), *flow.injections[3:])
        if added is not None:
            places = added.buses, np.arange(len(positions))
            demand[places] += added.drawn_mva
            if added.is_constant:
                injections = injections._replace(constant_mva=np.zeros(demand.shape, complex))
                injections.constant_mva[places] = added.drawn_mva
            elif added.element == "load":
                injections = injections._replace(dilution=np.zeros(demand.shape))
                injections.dilution[places] = flow.as_it_stands.dilution_by_new_load[added.buses]
        for (element, _, index), start in zip(self.moving, taps, strict=True):
            values(element, "tap_pos")[self._net[element].index.get_loc(index)] = start
        try:
            flows, hunting = control.solve(injections, values)
        except CannotBatch:
            return None
        ends = dict(zip(control.table.trafos, control.tap_pos, strict=True))
        moved = [ends.get(x[::2], start) for x, start in zip(self.moving, taps, strict=True)]
        return Chunk(positions, flows, hunting, np.reshape(moved, taps.shape))

    def _more_demand(self, values: Values, cases: int) -> np.ndarray:
        """By bus: what the steps draw above the net as it stands."""
        net = self._net
        more, own = np.zeros((len(net.bus), cases), complex), own_values(net)
        for element in sorted(_SIGNS.keys() & {element for element, _ in self._profiles}):
            table = net[element]
            on = np.flatnonzero(table.in_service)
            places = net.bus.index.get_indexer(table.bus)[on], on
            to_buses = sparse.csr_array(
                (np.full(len(on), _SIGNS[element]), places), shape=(len(net.bus), len(table))
            )
            more += to_buses @ (scaled_power(values, element) - scaled_power(own, element))
        return more

    def _held(self, flow: BatchFlow, values: Values) -> tuple[np.ndarray, np.ndarray]:
        if not any(element in ("ext_grid", "gen") for element, _ in self._profiles):
            return flow.injections.held_pu, flow.injections.held_mw
        angle = (
            values("ext_grid", "va_degree") * flow.conversion.options["calculate_voltage_angles"]
        )
        grids = values("ext_grid", "vm_pu") * np.exp(1j * np.deg2rad(angle))
        xwards, gens = values("xward", "vm_pu"), values("gen", "p_mw") * values("gen", "scaling")
        held_pu = np.vstack([grids, values("gen", "vm_pu"), xwards])
        return held_pu, np.vstack([np.zeros(grids.shape), gens, np.zeros(xwards.shape)])

    def _unsolved(self, positions: np.ndarray) -> Chunk:
        cases, branches = len(positions), sum(len(self._net[x]) for x in RATED_ELEMENTS)
        shapes = (len(self._net.bus), cases), (branches, cases), (cases,), (cases,)
        vm_pu, loading, losses, imported = (np.full(shape, np.nan) for shape in shapes)
        rated = np.full((len(self._ratings.names), cases), np.nan)
        flows = Flows(
            np.zeros(cases, bool),
            vm_pu,
            vm_pu.copy(),
            loading,
            losses,
            imported,
            rated,
            loading + 0j,
        )
        return Chunk(positions, flows, {}, np.zeros((len(self.moving), cases)))

    def _by_runpp(self, chunk: Chunk, case: int, added: Added | None, taps: np.ndarray) -> None:
        net, flows = self.net_at(chunk.positions[case]), chunk.flows
        for (element, column, index), start in zip(self.moving, taps, strict=True):
            net[element][column] = own_values(net)(element, column)[:, 0]
            net[element].at[index, column] = start
        before = {x: net[x].tap_pos.copy() for x in ("trafo", "trafo3w")}
        if added is not None:
            create = pp.create_loads if added.element == "load" else pp.create_sgens
            mva = _SIGNS[added.element] * added.drawn_mva[case]
            bus = net.bus.index[added.buses[case]]
            is_apart = added.is_constant and not self._circuit
            with adding_rows(net, added.element):
                create(net, [_bus_beside(net, bus) if is_apart else bus], mva.real, mva.imag)
        converged, hunting, by_phase = solve_state(net, self._run_control, self.unbalanced)
        if not (converged and by_phase):
            return
        net["bus"] = net.bus.loc[self._net.bus.index]
        flows.converged[case] = True
        for n, (element, column, index) in enumerate(self.moving):
            chunk.taps[n, case] = net[element].at[index, column]
            if column.startswith(TAP_OFFSET.name):  # It counts from the net's own tap.
                chunk.taps[n, case] += net[element].tap_pos[index] - before[element][index]
        flows.vm_pu[:, case], flows.vm_high_pu[:, case], loading = extremes(net, self.unbalanced)
        flows.loading_percent[:, case] = np.nan_to_num(loading, posinf=0.0)
        flows.losses_mw[case], flows.import_mw[case] = losses_mw(net), grid_import_mw(net)
        flows.rated[:, case] = self._ratings.of_net(net)
        flows.power_mva[:, case] = np.concatenate([_inflow(net, x) for x in RATED_ELEMENTS])
        for index in hunting:
            chunk.hunting.setdefault(index, np.zeros(len(chunk.positions), bool))[case] = True


def _bus_beside(net: pp.pandapowerNet, bus: int) -> int:
    """A new bus with no loads, behind a coupler whose impedance changes no voltage."""
    new, kv = int(net.bus.index.max()) + 1, net.bus.vn_kv[bus]
    net.bus.loc[new] = net.bus.loc[bus]
    with adding_rows(net, "switch"):
        pp.create_switch(net, bus, new, "b", z_ohm=_TOKEN_PU * kv**2 / net.sn_mva)
    return new


def _inflow(net: pp.pandapowerNet, element: str) -> np.ndarray:
    results: pd.DataFrame = net[f"res_{element}"].reindex(net[element].index)
    end = "from" if element == "line" else "hv"
    return (results[f"p_{end}_mw"] + 1j * results[f"q_{end}_mvar"]).to_numpy(complex)
