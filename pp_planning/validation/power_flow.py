"""The one call of `pandapower.runpp`, and what is read from its results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.errors import Fault, InputError
from ..inputs.limits import RATED_ELEMENTS
from ..inputs.ratings import reactive_range, with_metered_couplers

# Options that say how to reach the solution, and not what it is.
_STEERING = ("algorithm", "max_iteration", "init", "init_vm_pu", "init_va_degree", "init_results")
# Limits need all results of an AC power flow. And numba compiles for about 9 s in a process's
# first power flow, which it hardly makes up for in later ones.
_ALWAYS = {"ac": True, "numba": False, "recycle": None, "only_v_results": False}
BY_OPENDSS = "res_opendss"
"""The table with each source's power and the net's losses, for as long as OpenDSS's flow counts."""
_LOSSY = ("line", "trafo", "trafo3w", "impedance")
_MORE_ITERATIONS = {"max_iteration": 50}
# As a share of the resistance: small enough to leave the solution a good start for the true one.
_TOKEN_REACTANCE = 1e-3


def physical_options(net: pp.pandapowerNet) -> dict[str, Any]:
    """The net's ``user_pf_options`` that bear on the solution, and those that we always use."""
    return {k: x for k, x in net.user_pf_options.items() if k not in _STEERING} | _ALWAYS


def run_power_flow(net: pp.pandapowerNet) -> bool:
    """Solve the net in place, under its own ``user_pf_options``. False if it does not converge.

    Gens keep within their reactive limits, and rated couplers get a current.
    """
    net.pop(BY_OPENDSS, None)
    # pandapower adds the ends of DC lines to the table of gens that it is handed.
    tables = net.switch, net.gen.copy() if len(net.dcline) else net.gen, net.sgen
    net["switch"] = with_metered_couplers(net)
    # A token impedance leaves more rounding in the balance of its buses.
    options = {"tolerance_mva": 1e-8 if net.switch is tables[0] else 1e-6} | _limit_gens(net)
    try:
        return _run(net, options)
    finally:
        net["switch"], net["gen"], net["sgen"] = tables


def _limit_gens(net: pp.pandapowerNet) -> dict[str, Any]:
    """Give the net tables with the gens' limits, and return the option that enforces them."""
    if net.gen.empty:
        return {}
    p_mw, scaling = (net.gen[[x]].to_numpy(float) for x in ("p_mw", "scaling"))
    limits = reactive_range(net, p_mw * scaling, scaling)[..., 0]
    if not (np.isfinite(limits).any() or has_capability_curves(net)):
        return {}
    low, high = np.where(np.isfinite(limits), limits, np.nan)
    net["gen"] = net.gen.assign(min_q_mvar=low, max_q_mvar=high)
    if "enforce_q_lims" not in net.user_pf_options:  # It would change what sgens are given, too.
        net["sgen"] = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
    return {"enforce_q_lims": net.user_pf_options.get("enforce_q_lims", True)}


def has_capability_curves(net: pp.pandapowerNet) -> bool:
    return any(net[x].filter(like="id_q_capa").notna().any(axis=None) for x in ("gen", "sgen"))


def _run(net: pp.pandapowerNet, options: dict[str, Any]) -> bool:
    usual = physical_options(net) | {"check_connectivity": True} | options
    if _solve(net, usual | _usual_start(net)) or _solve(net, usual | _MORE_ITERATIONS):
        return True
    if net.user_pf_options and _solve(net, options | net.user_pf_options | _ALWAYS):
        return True
    # The angles start from a DC power flow, which divides by the reactance. A flat start would
    # not get across a transformer's phase shift.
    with _token_reactances(net) as were_missing:
        has_start = were_missing and _solve(net, usual | _MORE_ITERATIONS)
    net.converged = has_start and _solve(net, usual | _MORE_ITERATIONS | {"init": "results"})
    return net.converged


def _usual_start(net: pp.pandapowerNet) -> dict[str, float]:
    """The mean set point, which `runpp` takes a third of a small net's time to work out."""
    vm_pu = [x.vm_pu.to_numpy(float)[x.in_service.to_numpy(bool)] for x in (net.ext_grid, net.gen)]
    if not sum(map(len, vm_pu)) or len(net.get("vsc", ())):
        return {}
    return {"init_vm_pu": float(np.concatenate(vm_pu).mean())}


def _solve(net: pp.pandapowerNet, options: dict[str, Any]) -> bool:
    own, net.user_pf_options = net.user_pf_options, options
    try:
        with np.errstate(invalid="ignore"):
            pp.runpp(net)
    except (pp.LoadflowNotConverged, FloatingPointError):
        return False
    except (UserWarning, ValueError, NotImplementedError, TypeError, LookupError) as error:
        message = f"pandapower cannot run a power flow on it: {error}"
        raise InputError([Fault("net", None, None, message)]) from error
    finally:
        net.user_pf_options = own
    return True


@contextmanager
def _token_reactances(net: pp.pandapowerNet) -> Iterator[bool]:
    """Give a little reactance to the branches that have none, and say whether there are any."""
    tables = line, impedance, trafo = net.line, net.impedance, net.trafo

    def token(table: pd.DataFrame, x: str, r: str) -> dict[str, pd.Series]:
        return {x: table[x].where(table[x] != 0, _TOKEN_REACTANCE * table[r])}

    net.line = line.assign(**token(line, "x_ohm_per_km", "r_ohm_per_km"))
    net.impedance = impedance.assign(
        **token(impedance, "xft_pu", "rft_pu"), **token(impedance, "xtf_pu", "rtf_pu")
    )
    is_resistive = trafo.vk_percent == trafo.vkr_percent
    net.trafo = trafo.assign(vk_percent=trafo.vk_percent * (1 + _TOKEN_REACTANCE * is_resistive))
    try:
        yield is_resistive.any() or not (net.line.equals(line) and net.impedance.equals(impedance))
    finally:
        net.line, net.impedance, net.trafo = tables


def loading_percent(net: pp.pandapowerNet, element: str) -> pd.Series:
    """The loading of each row of a solved net's lines or transformers.

    pandapower gives NaN if any one terminal is dead, however much the others carry.
    """
    table, results = net[element], net[f"res_{element}"].reindex(net[element].index)
    if not results.loading_percent.hasnans:
        return results.loading_percent
    if element == "line":
        shares = [results[f"i_{end}_ka"] / table.max_i_ka for end in ("from", "to")]
    else:
        by_power = net.user_pf_options.get("trafo_loading") == "power"
        shares = [
            (
                np.hypot(results[f"p_{side}_mw"], results[f"q_{side}_mvar"])
                if by_power
                else results[f"i_{side}_ka"] * table[f"vn_{side}_kv"] * 3**0.5
            )
            / table["sn_mva" if element == "trafo" else f"sn_{side}_mva"]
            for side in (("hv", "lv") if element == "trafo" else ("hv", "mv", "lv"))
        ]
    circuits = 1 if element == "trafo3w" else table.df * table.parallel
    highest = pd.concat(shares, axis=1).astype(float).max(axis=1)
    return results.loading_percent.fillna(100 * highest / circuits)


def all_loadings(net: pp.pandapowerNet) -> np.ndarray:
    """Those of ``net.line``, ``net.trafo`` and ``net.trafo3w`` in turn."""
    return np.concatenate([loading_percent(net, x).to_numpy(float) for x in RATED_ELEMENTS])


def losses_mw(net: pp.pandapowerNet) -> float:
    """The active losses of all branches of a solved net."""
    if BY_OPENDSS in net:
        return float(net[BY_OPENDSS].losses_mw.max())
    total = sum(net[f"res_{x}"].pl_mw.sum() for x in _LOSSY if len(net[f"res_{x}"]))
    if not (net.switch.z_ohm > 0).any():
        return float(total)
    resistive = net.switch.index[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
    ends = net.res_switch.reindex(index=resistive, columns=["p_from_mw", "p_to_mw"])
    return float(total + ends.sum().sum())


def grid_import_mw(net: pp.pandapowerNet) -> float:
    """What the sources of a solved net feed in; negative where they take up power."""
    if BY_OPENDSS in net:
        return float(net[BY_OPENDSS].p_mw.sum())
    slack: pd.Series = net.gen.slack.astype(bool)
    return float(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack].sum())
