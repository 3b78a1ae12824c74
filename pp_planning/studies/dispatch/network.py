"""The supplied part of a net as nodes, admittances and limits."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...grid.arrays import scaled
from ...inputs.limits import Limits
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.ratings import weakest_switches
from ...validation.conversion import Conversion, convert
from .units import Range, Units

WIDEST_VM_PU = (0.3, 2.0)
"""For nodes without limits, such as star points. It only keeps the solver near 1 pu."""
# The peak in per unit. At 10, a typical unit's power is near 1, which suits the solver.
_PEAK_PU = 10
# A branch's losses count as negative beyond this share of its admittance, the rest being rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Network:
    """In per unit of ``base_mva``, which suits the demand, whatever the net's ``sn_mva`` is."""

    peak_mva: float
    """The scale of the power flows: the most that the net draws and is set to generate."""
    base_mva: float
    node_of: pd.Series
    """The node of each supplied bus."""
    admittance: sparse.csr_matrix
    is_passive: bool
    """Whether no branch or shunt can give active power, as a negative resistance does."""
    demand_mva: np.ndarray
    """Complex, by period and node: what all but the units draw at 1 pu."""
    current_share: np.ndarray
    impedance_share: np.ndarray
    """How much of it follows V and V²: the real part for P, the imaginary part for Q."""
    vm_pu: Range
    slack_nodes: np.ndarray
    xward_nodes: np.ndarray
    loading: sparse.csr_matrix
    """Times the voltages: the current at each rated branch end, as a share of its limit."""
    loading_node: np.ndarray
    loading_by_power: np.ndarray
    """Which of those ends are rated by power instead."""
    susceptance: sparse.csc_matrix
    idle_angles: np.ndarray
    """With ``susceptance``, a DC power flow: the angles when nothing is drawn."""

    @property
    def size(self) -> int:
        return self.admittance.shape[0]

    def at_voltage(self, power: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        """The complex power of each node as voltage-dependent loads make it."""
        change = self.current_share * (vm_pu - 1) + self.impedance_share * (vm_pu**2 - 1)
        return scaled(power, 1 + 1j + change)

    def rough_angles(self, injection_mva: np.ndarray) -> np.ndarray:
        """The angles of a DC power flow for what the units feed in, to start from."""
        power = (injection_mva - self.demand_mva).real / self.base_mva
        power[..., self.slack_nodes] = 0.0
        angles = splu(self.susceptance).solve(power.reshape(-1, self.size).T).T
        return self.idle_angles + angles.reshape(power.shape)

    def excess(self, voltage: np.ndarray) -> np.ndarray:
        """How far each voltage and each loading is beyond its limit, along the last axis."""
        vm_pu = abs(voltage)
        loading = abs(self.loading @ voltage.reshape(-1, self.size).T).T
        loading = loading.reshape(*voltage.shape[:-1], len(self.loading_node))
        loading *= np.where(self.loading_by_power, vm_pu[..., self.loading_node], 1.0)
        return np.concatenate([abs(vm_pu - self.vm_pu.clip(vm_pu)), (loading - 1).clip(0)], axis=-1)


def read_network(nets: Sequence[pandapowerNet], units: Units, limits: Limits) -> Network:
    """``nets`` has the net of each period. They differ only in their powers."""
    nets = [_without_idle_lines(x) for x in nets]
    net = nets[0]
    conversions = [convert(_without_units(x, units)) for x in nets]
    grid = conversions[0]
    unit_node = np.array([grid.node_of[bus] for bus in units.bus])
    nodes, branches = _supplied(net, grid, unit_node[units.is_slack])
    renumber = np.full(len(grid.base_kv), -1)
    renumber[nodes] = np.arange(len(nodes))
    unit_node, ends = renumber[unit_node], renumber[grid.ends]
    node_of = pd.Series({bus: renumber[node] for bus, node in grid.node_of.items()})
    node_of = node_of[node_of >= 0]

    demand_mva = np.array([x.demand[0, nodes] for x in conversions]) * net.sn_mva
    set_mw = units.p_mw.clip(units.present.p_mw)
    peak_mva = float(max(abs(x).sum(axis=1).max() for x in (demand_mva, set_mw)) or net.sn_mva)
    base_mva = peak_mva / _PEAK_PU
    to_base = net.sn_mva / base_mva

    blocks, live_ends = grid.admittance[branches] * to_base, ends[branches]
    rows, columns = live_ends[:, [0, 0, 1, 1]].ravel(), live_ends[:, [0, 1, 0, 1]].ravel()
    admittance = sparse.csr_matrix((blocks.ravel(), (rows, columns)), shape=(len(nodes),) * 2)
    admittance += sparse.diags(grid.demand[2, nodes].conj() * to_base)

    xward_nodes = ends[list(grid.rows.get("xward", ())), 1]
    low, high = (x[node_of.index].groupby(node_of) for x in limits.voltage(net))
    vm_pu = Range(
        low.max().reindex(range(len(nodes)), fill_value=WIDEST_VM_PU[0]).to_numpy(copy=True),
        high.min().reindex(range(len(nodes)), fill_value=WIDEST_VM_PU[1]).to_numpy(copy=True),
    )
    for end in vm_pu.low, vm_pu.high:
        end[xward_nodes[xward_nodes >= 0]] = net.xward.vm_pu[xward_nodes >= 0]

    # pandapower reports a slack's P and a voltage holder's Q as if their node drew fixed power.
    shares = convert(net).dependence[1:, nodes]
    shares.real[:, unit_node[units.is_slack]] = 0.0
    shares.imag[:, unit_node[units.holds_voltage]] = 0.0

    slack_angles = _slack_angles(net, units, unit_node)
    shifts = np.radians(grid.shift_degree[branches])
    susceptance, idle_angles = _dc_model(len(nodes), live_ends, blocks, shifts, slack_angles)
    loading, loading_node, by_power = _loading(net, grid, limits, ends, branches, vm_pu.high)
    return Network(
        peak_mva=peak_mva,
        base_mva=base_mva,
        node_of=node_of,
        admittance=admittance,
        is_passive=_is_passive(blocks) and bool((grid.demand[2, nodes].real >= 0).all()),
        demand_mva=demand_mva,
        current_share=shares[0],
        impedance_share=shares[1],
        vm_pu=vm_pu,
        slack_nodes=np.array(list(slack_angles)),
        xward_nodes=xward_nodes[xward_nodes >= 0],
        loading=loading,
        loading_node=loading_node,
        loading_by_power=by_power,
        susceptance=susceptance,
        idle_angles=idle_angles,
    )


def _is_passive(blocks: np.ndarray) -> bool:
    """A branch loses ``Vᴴ·H·V``, where H is the Hermitian part of its admittances."""
    least = np.linalg.eigvalsh(blocks + blocks.conj().transpose(0, 2, 1))[:, 0]
    return bool((least >= -_ROUNDING * abs(blocks[:, 0, 1])).all())


def _without_idle_lines(net: pandapowerNet) -> pandapowerNet:
    """A view of the net without the lines that are out of service, whose data may be anything."""
    net = copy.copy(net)
    for element in ("line", "impedance"):
        net[element] = net[element][net[element].in_service.astype(bool)]
    net["switch"] = net.switch[(net.switch.et != "l") | net.switch.element.isin(net.line.index)]
    return net


def _without_units(net: pandapowerNet, units: Units) -> pandapowerNet:
    """A view of the net in which units draw nothing, and no load depends on the voltage."""
    net = copy.copy(net)
    net["user_pf_options"] = net.user_pf_options | {"voltage_depend_loads": False}
    for element in ("sgen", "storage", "load"):
        is_unit = net[element].index.isin([index for x, index in units.keys if x == element])
        net[element] = net[element].assign(scaling=net[element].scaling.mask(is_unit, 0.0))
    return net


def _supplied(
    net: pandapowerNet, grid: Conversion, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that reach a source, and a mask of the branches among them."""
    off = [grid.node_of[bus] for bus in net.bus.index[~net.bus.in_service.astype(bool)]]
    closed = grid.in_service & ~np.isin(grid.ends, off).any(axis=1)
    size = len(grid.base_kv)
    graph = sparse.coo_matrix((np.ones(closed.sum()), grid.ends[closed].T), shape=(size, size))
    _, part = connected_components(graph, directed=False)
    is_supplied = np.isin(part, part[sources])
    return np.flatnonzero(is_supplied), closed & is_supplied[grid.ends[:, 0]]


def _slack_angles(net: pandapowerNet, units: Units, unit_node: np.ndarray) -> dict[int, float]:
    angles = dict.fromkeys(unit_node[units.is_slack].tolist(), 0.0)
    if net.user_pf_options.get("calculate_voltage_angles", True):
        for (element, index), node in zip(units.keys, unit_node, strict=True):
            if element == "ext_grid":
                angles[node] = math.radians(net.ext_grid.va_degree[index])
    return angles


def _dc_model(
    size: int, ends: np.ndarray, blocks: np.ndarray, shifts: np.ndarray, slack: dict[int, float]
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """The susceptances, in which a slack's row holds its angle, and the angles without load."""
    branch = np.repeat(np.arange(len(ends)), 2)
    signs = np.tile([1.0, -1.0], len(ends))
    incidence = sparse.csr_matrix((signs, (branch, ends.ravel())), shape=(len(ends), size))
    weighted = incidence.T.multiply(abs(blocks[:, 0, 1])).tocsr()
    is_slack = np.isin(np.arange(size), list(slack)).astype(float)
    balances = sparse.diags(1 - is_slack) @ weighted @ incidence
    susceptance = (balances + sparse.diags(is_slack)).tocsc()
    given = weighted @ shifts
    given[list(slack)] = list(slack.values())
    return susceptance, splu(susceptance).solve(given)


def _loading(
    net: pandapowerNet,
    grid: Conversion,
    limits: Limits,
    ends: np.ndarray,
    branches: np.ndarray,
    max_vm_pu: np.ndarray,
) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The rated branch ends that can reach their limit at all."""
    trafos_by_power = net.user_pf_options.get("trafo_loading") == "power"
    values, nodes, at, by_power = [], [], [], []
    for element, branch, side, mva, kv in _ratings(net, grid, limits):
        is_power = trafos_by_power and element != "line"
        pair = ends[branch]
        if not np.isfinite(mva) or not branches[branch] or pair[0] == pair[1]:
            continue
        rating = mva / net.sn_mva * (1 if is_power else grid.base_kv[grid.ends[branch, side]] / kv)
        row = grid.admittance[branch, side] / rating
        if abs(row) @ max_vm_pu[pair] * (max_vm_pu[pair[side]] if is_power else 1) > 1:
            values.append(row)
            nodes.append(pair)
            at.append(pair[side])
            by_power.append(is_power)
    entries = np.ravel(values), np.ravel(nodes).astype(int), 2 * np.arange(len(at) + 1)
    matrix = sparse.csr_matrix(entries, shape=(len(at), len(max_vm_pu)))
    return matrix, np.array(at, dtype=int), np.array(by_power, dtype=bool)


def _ratings(
    net: pandapowerNet, grid: Conversion, limits: Limits
) -> Iterator[tuple[str, int, int, float, float]]:
    """The element, branch and side of each rated end, and the MVA that it may carry at some kV."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    switches = weakest_switches(net)
    line_mva = math.sqrt(3) * line.max_i_ka * line.df * line.parallel
    trafo_mva = trafo.sn_mva * trafo.df * trafo.parallel
    for element, winding, side, mva, kv in (
        ("line", 0, 0, line_mva, np.ones(len(line))),
        ("line", 0, 1, line_mva, np.ones(len(line))),
        ("trafo", 0, 0, trafo_mva, trafo.vn_hv_kv),
        ("trafo", 0, 1, trafo_mva, trafo.vn_lv_kv),
        ("trafo3w", 0, 0, trafo3w.sn_hv_mva, trafo3w.vn_hv_kv),
        ("trafo3w", 1, 1, trafo3w.sn_mv_mva, trafo3w.vn_mv_kv),
        ("trafo3w", 2, 1, trafo3w.sn_lv_mva, trafo3w.vn_lv_kv),
    ):
        allowed = mva * limits.loading(net, element) / 100
        buses = net[element][BUS_COLUMNS[element][winding or side]]
        in_ka = [switches.get((element, i, bus), [np.inf])[0] for i, bus in buses.items()]
        allowed = np.fmin(allowed, math.sqrt(3) * np.asarray(kv) * in_ka)
        for row, rating in enumerate(zip(allowed, kv, strict=True)):
            yield element, grid.rows[element][winding * len(mva) + row], side, *rating
