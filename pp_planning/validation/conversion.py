"""pandapower's own per-unit conversion. The only module that touches its private tables."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pd2ppc_zero import _pd2ppc_zero
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.pypower.makeYbus import branch_vectors

from ..core.errors import Fault, InputError
from .power_flow import physical_options

# Elements that a `Conversion` does not hold.
UNMODELLED = (
    "dcline",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "load_dc",
    "source_dc",
)


@dataclass(frozen=True)
class Conversion:
    """A net as `pandapower.runpp` sees it, in per unit of its ``sn_mva``.

    Buses joined by closed switches are one node, and hidden nodes follow those of the buses.
    """

    node_of: dict[int, int]
    """The node of each bus."""
    base_kv: np.ndarray
    power: np.ndarray
    """Complex: what a node's loads, motors, sgens, storage and wards draw at 1 pu."""
    shunt: np.ndarray
    """Complex: a node's admittance to earth."""
    dependence: np.ndarray
    """Complex, (3, nodes): the shares of ``power``, of P and of Q, that go with 1, |V| and |V|²."""
    ends: np.ndarray
    """(branches, 2): the from and to node."""
    in_service: np.ndarray
    admittance: np.ndarray
    """Complex, (branches, 2, 2): the currents into both ends are ``admittance @ V``."""
    ratio: np.ndarray
    shift_degree: np.ndarray
    rows: dict[str, range]
    """The branches of each element table, in its order. Those of ``trafo3w`` are all HV windings,
    then all MV, then all LV."""
    options: dict[str, Any]
    """The power flow options in force."""

    @cached_property
    def demand(self) -> np.ndarray:
        """Complex, (3, nodes): a node draws ``demand[0] + demand[1]·|V| + demand[2]·|V|²``."""
        power, shares = self.power, self.dependence
        demand = power.real * shares.real + 1j * power.imag * shares.imag
        demand[2] += self.shunt.conj()
        return demand


def convert(net: pandapowerNet) -> Conversion:
    """Convert the net under its own ``user_pf_options``, unsupplied parts included."""
    net = copy.copy(net)
    net["shunt"] = net.shunt.copy()  # pandapower fills its gaps in place.
    net["_pd2ppc_lookups"] = dict.fromkeys(("bus", "ext_grid", "gen", "branch"))
    net["user_pf_options"] = physical_options(net) | {"check_connectivity": False}
    try:
        _init_runpp_options(
            net,
            algorithm="nr",
            calculate_voltage_angles=True,
            init="flat",
            max_iteration="auto",
            tolerance_mva=1e-8,
            trafo_model="t",
            trafo_loading="current",
            enforce_p_lims=False,
            enforce_q_lims=False,
            check_connectivity=False,
            voltage_depend_loads=True,
            passed_parameters={"init": "flat"},
        )
        ppc, _ = _pd2ppc(net)
    except (UserWarning, ValueError, FloatingPointError, NotImplementedError) as error:
        message = f"pandapower cannot run a power flow on it: {error}"
        raise InputError([Fault("net", None, None, message)]) from error
    return _read(net, ppc)


def convert_zero_sequence(net: pandapowerNet) -> Conversion:
    """As `runpp_3ph` sees it: for one phase, so an admittance is a third of that of `convert`."""
    net = copy.copy(net)
    net["trafo"], net["ext_grid"] = net.trafo.copy(), net.ext_grid.copy()
    net["_pd2ppc_lookups"] = dict.fromkeys(("bus", "ext_grid", "gen", "branch"))
    net["_isolated_buses"] = np.zeros(0, int)  # Those of an earlier power flow, in another net.
    net["_options"] = convert(net).options | {"mode": "pf_3ph"}
    with np.errstate(all="ignore"):
        return _read(net, _pd2ppc_zero(net, None)[0])


def _read(net: pandapowerNet, ppc: dict[str, Any]) -> Conversion:
    bus, branch = ppc["bus"], ppc["branch"].real.copy()
    in_service = branch[:, br.BR_STATUS] > 0
    branch[:, br.BR_STATUS] = 1
    # A branch that is out of service may have no impedance. Its admittance is then NaN.
    is_sound = np.isfinite(branch[:, [br.BR_R, br.BR_X, br.BR_G, br.BR_B]]).all(axis=1)
    is_sound &= branch[:, [br.BR_R, br.BR_X]].any(axis=1)
    vectors = np.full((4, len(branch)), np.nan, complex)
    vectors[:, is_sound] = branch_vectors(branch[is_sound], is_sound.sum())
    y_tt, y_ff, y_ft, y_tf = vectors
    current = bus[:, bs.CID_P] + 1j * bus[:, bs.CID_Q]
    impedance = bus[:, bs.CZD_P] + 1j * bus[:, bs.CZD_Q]
    lookups = net["_pd2ppc_lookups"]
    return Conversion(
        node_of={int(index): int(lookups["bus"][index]) for index in net.bus.index},
        base_kv=bus[:, bs.BASE_KV],
        power=(bus[:, bs.PD] + 1j * bus[:, bs.QD]) / net.sn_mva,
        shunt=(bus[:, bs.GS] + 1j * bus[:, bs.BS]) / net.sn_mva,
        dependence=np.array([1 + 1j - current - impedance, current, impedance]),
        ends=branch[:, [br.F_BUS, br.T_BUS]].astype(int),
        in_service=in_service,
        admittance=np.array([[y_ff, y_ft], [y_tf, y_tt]]).transpose(2, 0, 1),
        ratio=np.where(branch[:, br.TAP] == 0, 1.0, branch[:, br.TAP]),
        shift_degree=branch[:, br.SHIFT],
        rows={element: range(*span) for element, span in lookups["branch"].items()},
        options=net["_options"],
    )
