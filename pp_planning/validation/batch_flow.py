"""Many AC power flows of one net, from one conversion by pandapower.

    flow = BatchFlow(net)                    # raises CannotBatch: then use `run_power_flow`
    flows = flow.solve()                     # the net as it stands, as one column

    # Many injections, with one factorisation. Pass at most `flow.chunk` columns at a time.
    demand = flow.injections.demand_mva * [0.5, 1.0, 1.5]
    flows = flow.solve(flow.injections._replace(demand_mva=demand))

    # Many switch states, each relative to the net as it stands.
    state = flow.switched(out=[("line", 3)], opened=[7], closed=[12])
    state.supplied                           # by bus, before any power flow
    flows = state.solve()                    # takes injections too

Results have a row for each of ``flow.buses`` or ``flow.branches``, and a column for each case.
Where ``flows.converged`` is false they are NaN, and `runpp` may still find a solution. Controllers
are not run here; `batch_control.py` does that.
"""

import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from ..core.errors import InputError
from ..inputs.limits import RATED_ELEMENTS
from ..inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ..inputs.ratings import reactive_range, with_metered_couplers
from .conversion import UNMODELLED, Conversion, convert
from .nodal import NodalEquations
from .power_flow import has_capability_curves
from .ratings import Ratings, own_values
from .topology import Element, connected_parts

_BRANCHES = (*RATED_ELEMENTS, "impedance")
_HOLDERS = ("ext_grid", "gen", "xward")
# Nodes times columns. Arrays of this size stay in the processor's cache.
_CHUNK_CELLS = 50_000


class CannotBatch(Exception):
    """The net holds something that only `runpp` can solve."""


class Injections(NamedTuple):
    """Each array has a column for each case, or one for all."""

    demand_mva: np.ndarray
    """Complex, by bus: what is drawn at 1 pu, less the output of sgens. Without gens and shunts."""
    held_pu: np.ndarray
    """Complex, by ``BatchFlow.holders``: the voltage held. Only a source's angle counts."""
    held_mw: np.ndarray
    """By ``BatchFlow.holders``: the output of a gen."""
    dilution: np.ndarray
    """By bus: the share by which its node's demand depends less on voltage than it does today."""
    constant_mva: np.ndarray
    """Complex, by bus: the part of the demand that does not depend on voltage at all."""


class Taps(NamedTuple):
    """Two-ports that differ from case to case."""

    rows: np.ndarray
    """Their rows in the conversion."""
    admittance: np.ndarray
    """Complex, (rows, 2, 2, cases)."""


@dataclass(frozen=True)
class Flows:
    converged: np.ndarray
    vm_pu: np.ndarray
    """(buses, cases). NaN for a bus without supply. Where phases are checked, the lowest."""
    vm_high_pu: np.ndarray
    loading_percent: np.ndarray
    """(branches, cases), as pandapower defines it, but 0 for a branch without supply."""
    losses_mw: np.ndarray
    import_mw: np.ndarray
    rated: np.ndarray
    """(ratings, cases): the values that `Ratings` limits."""
    power_mva: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """Complex, (branches, cases): what flows in at the from or HV end."""
    voltage: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """Complex, by the switch state's own nodes. It serves as the ``start`` of similar cases."""
    taken_at_gens: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """Complex, in per unit: what each of the state's ``gen_nodes`` takes from its branches."""


class BatchFlow:
    """A net, converted with each bus as a node of its own and every branch connected.

    It reads the net once, and does not follow later changes to it.
    """

    def __init__(self, net: pandapowerNet, unbalanced: bool = False) -> None:
        self.net = net = copy.copy(net)
        self.unbalanced = unbalanced
        net["switch"], self.ratings = with_metered_couplers(net), Ratings(net, unbalanced)
        self.conversion = conversion = convert_connected(net)
        self.base_mva = float(net.sn_mva)
        self.buses: pd.Index = net.bus.index
        self.branches: list[Element] = [(x, i) for x in RATED_ELEMENTS for i in net[x].index]
        self.holders: list[Element] = [(x, i) for x in _HOLDERS for i in net[x].index]
        self.node = self._nodes(self.buses)
        self.chunk = max(_CHUNK_CELLS // len(conversion.base_kv), 8)
        tables = ("bus", *_BRANCHES, *_HOLDERS)
        self._position = {
            x: {i: n for n, i in enumerate(net[x].index)} for x in (*tables, "switch")
        }
        self._in_service = {x: net[x].in_service.to_numpy(bool, copy=True) for x in tables}
        self._parallel = {x: net[x].parallel.to_numpy(float) for x in ("line", "trafo")}
        self._rows = {x: np.array(conversion.rows.get(x, ()), int) for x in (*tables, "switch")}
        self._read_switches(net)
        self._read_injections(net)
        self._percent_per_pu = _percent_per_pu(net, conversion)

    def _nodes(self, buses: Iterable[int]) -> np.ndarray:
        return np.array([self.conversion.node_of[bus] for bus in buses], int)

    def _read_switches(self, net: pandapowerNet) -> None:
        switch = net.switch
        self._closed = switch.closed.to_numpy(bool, copy=True)
        between_buses, resistive = (switch.et == "b").to_numpy(), (switch.z_ohm > 0).to_numpy()
        self._resistive = np.flatnonzero(between_buses & resistive)
        self._couplers = np.flatnonzero(between_buses & ~resistive)
        self._coupled = np.c_[
            tuple(self._nodes(switch[x].iloc[self._couplers]) for x in ("bus", "element"))
        ]
        terminals = []
        for n in np.flatnonzero(~between_buses):
            table, bus = SWITCHED_TABLES[switch.et.iat[n]], switch.bus.iat[n]
            at = self._position[table][switch.element.iat[n]]
            side = [net[table][x].iat[at] for x in BUS_COLUMNS[table]].index(bus)
            winding = side * len(net.trafo3w) if table == "trafo3w" else 0
            terminals.append((n, self._rows[table][at + winding], min(side, 1)))
        self._terminals = np.array(terminals, int).reshape(-1, 3)
        ends = {n: (row, side) for n, row, side in terminals}
        ends |= {n: (row, 0) for n, row in zip(self._resistive, self._rows["switch"], strict=True)}
        metered = switch.index.get_indexer(self.ratings.switches.index)
        self._metered = tuple(np.array([ends[n] for n in metered], int).reshape(-1, 2).T)

    def _read_injections(self, net: pandapowerNet) -> None:
        conversion, grid, gen, xward = self.conversion, net.ext_grid, net.gen, net.xward
        inner = conversion.ends[self._rows["xward"], 1]
        self._held_nodes = np.r_[self._nodes(grid.bus), self._nodes(gen.bus), inner]
        self._is_source = np.r_[np.ones(len(grid)), gen.slack, np.zeros(len(xward))].astype(bool)
        angle = grid.va_degree.to_numpy(float) * conversion.options["calculate_voltage_angles"]
        held = np.r_[grid.vm_pu * np.exp(1j * np.deg2rad(angle)), gen.vm_pu, xward.vm_pu]
        output = np.r_[np.zeros(len(grid)), gen.p_mw * gen.scaling, np.zeros(len(xward))]
        demand = conversion.power[self.node] * self.base_mva
        columns = demand, held, output.astype(float), np.zeros(len(demand)), 0 * demand
        self.injections = Injections(*(x[:, None] for x in columns))
        self._load_buses = net.load.bus.tolist()
        self._load_count = Counter(net.load.bus[net.load.in_service.astype(bool)])
        self._loaded = self._loaded_nodes()

    def _loaded_nodes(self, *new: int) -> np.ndarray:
        """Of joined buses, pandapower takes the voltage dependence of the last in this order."""
        in_turn = {*self._load_buses, *new}
        return self._nodes(bus for bus in in_turn if bus in self._load_count or bus in new)

    def switched(
        self,
        *,
        opened: Iterable[int] = (),
        closed: Iterable[int] = (),
        out: Iterable[Element] = (),
        into: Iterable[Element] = (),
        one_circuit_out: Iterable[Element] = (),
    ) -> "SwitchState":
        """The net with switches opened or closed, and elements taken out of or into service.

        Those can be buses, lines, transformers, impedances, ext_grids and gens. ``opened`` beats
        ``closed``, and ``out`` beats ``into``. ``one_circuit_out`` lowers the ``parallel`` of lines
        or transformers by one.
        """
        is_closed = self._closed.copy()
        on = {table: flags.copy() for table, flags in self._in_service.items()}
        for switches, elements, value in (closed, into, True), (opened, out, False):
            is_closed[[self._position["switch"][x] for x in switches]] = value
            for table, index in elements:
                on[table][self._position[table][index]] = value
        share = np.ones(len(self.conversion.ends))
        for table, index in one_circuit_out:
            at = self._position[table][index]
            share[self._rows[table][at]] -= 1 / self._parallel[table][at]
        return SwitchState(self, is_closed, on, share)

    @cached_property
    def as_it_stands(self) -> "SwitchState":
        return self.switched()

    def solve(self, injections: Injections | None = None, taps: Taps | None = None) -> Flows:
        return self.as_it_stands.solve(injections, taps)


class SwitchState:
    """One topology. It is factorised when it is first solved."""

    def __init__(
        self, flow: BatchFlow, closed: np.ndarray, on: dict[str, np.ndarray], share: np.ndarray
    ) -> None:
        self._flow, self._share = flow, share
        ends, size = flow.conversion.ends, len(flow.conversion.base_kv)
        live = np.ones(size, bool)
        live[flow.node] = on["bus"]
        coupled = flow._coupled[closed[flow._couplers] & live[flow._coupled].all(axis=1)]
        self.node = connected_parts(coupled, size)
        self.ends, self.node_of_bus = self.node[ends], self.node[flow.node]
        connected = self._connected_ends(closed, on, live)

        holds = np.concatenate([on[x] for x in _HOLDERS]) & live[flow._held_nodes]
        held = self.node[flow._held_nodes]
        part = connected_parts(self.ends[connected.all(axis=1)], self.node.max() + 1)
        is_fed = np.zeros(len(part), bool)
        is_fed[part[held[holds & flow._is_source]]] = True
        self.fed = is_fed[part]
        self._connected = connected & self.fed[self.ends]
        self._holds = holds & self.fed[held]
        grids = slice(len(flow.net.ext_grid))
        self.grid_nodes, self.grid_is_on = held[grids], self._holds[grids]
        self.supplied: np.ndarray = self.fed[self.node_of_bus]
        """Whether each bus reaches a source."""

    def _connected_ends(
        self, closed: np.ndarray, on: dict[str, np.ndarray], live: np.ndarray
    ) -> np.ndarray:
        flow = self._flow
        in_use = self._share > 1e-9
        for table in (*_BRANCHES, "xward"):
            in_use[flow._rows[table]] &= np.tile(on[table], 3 if table == "trafo3w" else 1)
        in_use[flow._rows["switch"]] &= closed[flow._resistive]
        is_open = np.zeros((len(in_use), 2), bool)
        _, rows, sides = flow._terminals[~closed[flow._terminals[:, 0]]].T
        is_open[rows, sides] = True
        if flow.conversion.options["neglect_open_switch_branches"]:
            in_use[rows] = False
        # At a bus that is out of service a line is open, and any other branch is off.
        is_dead = ~live[flow.conversion.ends] & ~is_open
        lines = len(flow._rows["line"])
        in_use[lines:] &= ~is_dead[lines:].any(axis=1)
        return in_use[:, None] & ~is_open & ~is_dead

    def two_ports(self, admittance: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """As switched. A branch that is open at b is the shunt ``y_aa - y_ab·y_ba / y_bb`` at a."""
        connected = self._connected[rows]
        ports = np.where(connected.all(axis=1)[:, None, None, None], admittance, 0)
        row, a = np.nonzero(connected & ~connected[:, ::-1])
        y, b = admittance, 1 - a
        ports[row, a, a] = y[row, a, a] - y[row, a, b] * y[row, b, a] / y[row, b, b]
        return ports * self._share[rows, None, None, None]

    @cached_property
    def ports(self) -> np.ndarray:
        return self.two_ports(self._flow.conversion.admittance[..., None], slice(None))

    @cached_property
    def _holder_of_node(self) -> tuple[np.ndarray, np.ndarray]:
        """The holders that set a voltage: the first of each node, sources before all others."""
        flow = self._flow
        order = np.argsort(~flow._is_source, kind="stable")
        order = order[self._holds[order]]
        nodes, first = np.unique(self.node[flow._held_nodes[order]], return_index=True)
        return nodes, order[first]

    @cached_property
    def _dependence(self) -> np.ndarray:
        """The shares of each node's demand that go with |V| and |V|²."""
        flow, dependence = self._flow, np.zeros((2, len(self.fed)), complex)
        dependence[:, self.node[flow._loaded]] = flow.conversion.dependence[1:, flow._loaded]
        return dependence

    @cached_property
    def dilution_by_new_load(self) -> np.ndarray:
        """By bus. A bus has the plain mean of its loads' dependence, and a new load has none."""
        flow, dilution = self._flow, np.zeros(len(self._flow.buses))
        for n in np.flatnonzero(self._dependence[:, self.node_of_bus].any(axis=0)):
            loaded = flow._loaded_nodes(bus := flow.buses[n])
            if loaded[self.node[loaded] == self.node[flow.node[n]]][-1] == flow.node[n]:
                dilution[n] = 1 / (flow._load_count[bus] + 1)
        return dilution

    @cached_property
    def equations(self) -> NodalEquations:
        flow = self._flow
        nodes, holders = self._holder_of_node
        return NodalEquations(
            self.ends,
            self.ports[..., 0],
            self.by_node(self.node, flow.conversion.shunt[:, None])[:, 0],
            self._dependence,
            nodes,
            flow._is_source[holders],
            self.fed,
        )

    def by_node(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        count = len(nodes)
        adding = np.ones(count), nodes, np.arange(count + 1)
        return sparse.csc_array(adding, shape=(len(self.fed), count)) @ values

    def by_bus(self, values: np.ndarray) -> np.ndarray:
        return self.by_node(self.node_of_bus, values)

    @cached_property
    def gen_nodes(self) -> np.ndarray:
        """Those whose voltage is held by something other than a source."""
        nodes, holders = self._holder_of_node
        return nodes[~self._flow._is_source[holders]]

    def solve(
        self,
        injections: Injections | None = None,
        taps: Taps | None = None,
        start: np.ndarray | None = None,
    ) -> Flows:
        flow, base_mva = self._flow, self._flow.base_mva
        demand_mva, held_pu, held_mw, dilution, constant_mva = injections or flow.injections
        is_gen = self._holds & ~flow._is_source
        demand = self.by_bus(demand_mva / base_mva)
        output = self.by_node(self.node[flow._held_nodes[is_gen]], held_mw[is_gen] / base_mva)
        nodes, holders = self._holder_of_node
        changed = None
        if taps is not None:
            tapped = self.two_ports(taps.admittance, taps.rows)
            changed = self.ends[taps.rows], tapped - self.ports[taps.rows]
        dependent = demand - self.by_bus(constant_mva / base_mva) if constant_mva.any() else demand
        if dilution.any():
            dependent = demand * (1 - self.by_bus(dilution))
        voltage = self.equations.solve(
            output - demand, dependent, held_pu[holders], self._q_range(held_mw), changed, start
        )

        at_ends = voltage[self.ends]
        current = currents(self.ports, at_ends)
        if taps is not None:
            current[taps.rows] = currents(tapped, at_ends[taps.rows])
        power = at_ends * current.conj()
        into_ends = power.real
        losses = into_ends.sum(axis=(0, 1)) - into_ends[flow._rows["xward"]].sum(axis=(0, 1))
        vm_pu, sources = abs(voltage), nodes[flow._is_source[holders]]
        is_held = np.isin(self.ends, nodes)
        given = np.zeros(voltage.shape, complex)
        given[sources] = self.equations.shunt.conj()[sources, None] * vm_pu[sources] ** 2
        given[sources] += demand[sources] - output[sources]
        np.add.at(given, self.ends[is_held], power[is_held])
        imported = given[sources].real.sum(axis=0)
        return Flows(
            converged=~np.isnan(vm_pu[0]),
            vm_pu=(at_buses := np.where(self.supplied[:, None], vm_pu[self.node_of_bus], np.nan)),
            vm_high_pu=at_buses.copy() if flow.unbalanced else at_buses,
            loading_percent=self.loading(abs(current), vm_pu),
            losses_mw=losses * base_mva,
            import_mw=imported * base_mva,
            rated=self._rated(current, given * base_mva),
            power_mva=power[: len(flow.branches), 0] * base_mva,
            voltage=voltage,
            taken_at_gens=-given[self.gen_nodes],
        )

    def _q_range(self, held_mw: np.ndarray) -> np.ndarray:
        """(2, nodes, cases), in per unit: what the gens of each node that one holds can give."""
        flow, net = self._flow, self._flow.net
        if not len(nodes := self.gen_nodes):
            return np.zeros((2, 0, 1))
        gens = slice(len(net.ext_grid), len(net.ext_grid) + len(net.gen))
        each = np.multiply.outer([-np.inf, np.inf], np.ones(held_mw.shape))
        each[:, gens] = reactive_range(net, held_mw[gens], own_values(net)("gen", "scaling"))
        at = self.node[flow._held_nodes[self._holds]]
        return np.array([self.by_node(at, x[self._holds])[nodes] for x in each]) / flow.base_mva

    def _rated(self, current: np.ndarray, given_mva: np.ndarray) -> np.ndarray:
        flow = self._flow
        held, is_on = self.node[flow._held_nodes], self._holds & flow._is_source
        rows = np.array([flow.holders.index(x) for x in flow.ratings.sources], int)
        # Sources on one busbar share its power.
        share = np.where(is_on, 1 / np.bincount(held, is_on).clip(1)[held], np.nan)[rows, None]
        sources = given_mva[held[rows]] * share
        return flow.ratings.of_cases(self.switch_loadings(current), sources, own_values(flow.net))

    def switch_loadings(self, current: np.ndarray) -> np.ndarray:
        flow = self._flow
        kv = flow.conversion.base_kv[flow.conversion.ends[flow._metered]]
        rated_mva = 3**0.5 * kv * flow.ratings.switch_ka
        return 100 * abs(current[flow._metered]) * flow.base_mva / rated_mva[:, None]

    def loading(self, current: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        flow = self._flow
        if flow.conversion.options["trafo_loading"] == "power":
            trafos = np.r_[flow._rows["trafo"], flow._rows["trafo3w"]]
            current[trafos] *= vm_pu[self.ends[trafos]]
        share = np.where(self._share > 1e-9, self._share, 1.0)
        current *= (flow._percent_per_pu / share[:, None])[..., None]
        by_row = np.maximum(current[:, 0], current[:, 1])
        windings = by_row[flow._rows["trafo3w"]].reshape(3, -1, by_row.shape[1])
        return np.vstack([by_row[: len(flow.branches) - windings.shape[1]], windings.max(axis=0)])


def convert_connected(net: pandapowerNet) -> Conversion:
    """The conversion with everything in service and closed, but for ideal bus couplers."""
    for element in UNMODELLED:
        if element in net and net[element].in_service.any():
            raise CannotBatch(f"the net has a {element} in service")
    limited = {"enforce_p_lims": ("_p_mw", "gen", "sgen"), "enforce_q_lims": ("_q_mvar", "sgen")}
    for option in (
        x for x in ("distributed_slack", "tdpf", *limited) if net.user_pf_options.get(x)
    ):
        ending, *elements = limited.get(option, ("",))
        if not elements or any(
            net[x].filter(regex=f"^m..{ending}$").count().any() for x in elements
        ):
            raise CannotBatch(f"user_pf_options has {option}")
    if has_capability_curves(net) and net.user_pf_options.get("enforce_q_lims", len(net.gen)):
        raise CannotBatch("the net has a capability curve")
    try:
        return convert(connected(net))
    except (InputError, FloatingPointError) as error:
        raise CannotBatch(str(error)) from error


def connected(net: pandapowerNet) -> pandapowerNet:
    net = copy.copy(net)
    for table in ("bus", *_BRANCHES):
        net[table] = net[table].assign(in_service=True)
    net["switch"] = net.switch.assign(closed=(net.switch.et != "b") | (net.switch.z_ohm > 0))
    return net


def _percent_per_pu(net: pandapowerNet, conversion: Conversion) -> np.ndarray:
    """(rows, 2): the loading that 1 pu of current makes at each end. 0 where there is no rating."""
    base_kv = conversion.base_kv[conversion.ends]
    rated_mva = np.full(base_kv.shape, np.inf)
    by_power = conversion.options["trafo_loading"] == "power"

    def rate(rows: range, end: int, sn_mva: pd.Series, vn_kv: pd.Series) -> None:
        factor = 1.0 if by_power else base_kv[rows, end] / vn_kv.to_numpy(float)
        rated_mva[rows, end] = sn_mva.to_numpy(float) * factor

    line, trafo, three = (net[x] for x in RATED_ELEMENTS)
    lines, trafos, windings = (conversion.rows.get(x, range(0)) for x in RATED_ELEMENTS)
    max_i_ka = (line.max_i_ka * line.df * line.parallel).to_numpy(float)
    rated_mva[lines] = 3**0.5 * base_kv[lines] * max_i_ka[:, None]
    for end, side in enumerate(("hv", "lv")):
        rate(trafos, end, trafo.sn_mva * trafo.df * trafo.parallel, trafo[f"vn_{side}_kv"])
    for n, side in enumerate(("hv", "mv", "lv")):
        rows = windings[n * len(three) : (n + 1) * len(three)]
        rate(rows, min(n, 1), three[f"sn_{side}_mva"], three[f"vn_{side}_kv"])
    return 100 * net.sn_mva / np.where(rated_mva > 0, rated_mva, np.inf)


def currents(ports: np.ndarray, at_ends: np.ndarray) -> np.ndarray:
    return ports[:, :, 0] * at_ends[:, None, 0] + ports[:, :, 1] * at_ends[:, None, 1]
