"""The one call of `pandapower.runpp`, and what is read from its results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.errors import Fault, InputError
from ..inputs.limits import RATED_ELEMENTS

# Options that say how to reach the solution, and not what it is.
_STEERING = ("algorithm", "max_iteration", "init", "init_vm_pu", "init_va_degree", "init_results")
# Limits need all results of an AC power flow. And numba compiles for about 9 s in a process's
# first power flow, which it hardly makes up for in later ones.
_ALWAYS = {"ac": True, "numba": False, "recycle": None, "only_v_results": False}
_LOSSY = ("line", "trafo", "trafo3w", "impedance")
_MORE_ITERATIONS = {"max_iteration": 50}
# As a share of the resistance: small enough to leave the solution a good start for the true one.
_TOKEN_REACTANCE = 1e-3


def physical_options(net: pp.pandapowerNet) -> dict[str, Any]:
    """The net's ``user_pf_options`` that bear on the solution, and those that we always use."""
    return {k: x for k, x in net.user_pf_options.items() if k not in _STEERING} | _ALWAYS


def run_power_flow(net: pp.pandapowerNet) -> bool:
    """Solve the net in place, under its own ``user_pf_options``. False if it does not converge."""
    usual = physical_options(net) | {"check_connectivity": True, "tolerance_mva": 1e-8}
    if _solve(net, usual | _usual_start(net)) or _solve(net, usual | _MORE_ITERATIONS):
        return True
    if net.user_pf_options and _solve(net, net.user_pf_options | _ALWAYS):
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
    total = sum(net[f"res_{x}"].pl_mw.sum() for x in _LOSSY if len(net[f"res_{x}"]))
    if not (net.switch.z_ohm > 0).any():
        return float(total)
    resistive = net.switch.index[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
    ends = net.res_switch.reindex(index=resistive, columns=["p_from_mw", "p_to_mw"])
    return float(total + ends.sum().sum())


def grid_import_mw(net: pp.pandapowerNet) -> float:
    """What the sources of a solved net feed in; negative where they take up power."""
    slack: pd.Series = net.gen.slack.astype(bool)
    return float(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack].sum())
