"""The one call of `pandapower.runpp`, and what is read from its results."""

from typing import Any

import pandapower as pp
import pandas as pd

from ..errors import Fault, InputError

# numba compiles for about 9 s in a process's first power flow, and saves little in later ones.
_OPTIONS = {"numba": False}
_LOSSY = ("line", "trafo", "trafo3w", "impedance")


def run_power_flow(net: pp.pandapowerNet) -> bool:
    """Solve the net in place, under its own ``user_pf_options``. False if it does not converge."""
    attempts: list[dict[str, Any]] = [{}, {"max_iteration": 50}]
    if (net.line.x_ohm_per_km == 0).any():
        # The default start is a DC power flow, which divides by the reactance.
        attempts = [{"init": "flat", "calculate_voltage_angles": False, "max_iteration": 50}]
    for options in attempts:
        try:
            pp.runpp(net, **_OPTIONS, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):
            continue
        except (UserWarning, ValueError, NotImplementedError) as error:
            message = f"pandapower cannot run a power flow on it: {error}"
            raise InputError([Fault("net", None, None, message)]) from error
        return True
    net.converged = False
    return False


def losses_mw(net: pp.pandapowerNet) -> float:
    """The active losses of all branches of a solved net."""
    total = sum(net[f"res_{element}"].pl_mw.sum() for element in _LOSSY)
    resistive = net.switch.index[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
    ends = net.res_switch.reindex(index=resistive, columns=["p_from_mw", "p_to_mw"])
    return float(total + ends.sum().sum())


def grid_import_mw(net: pp.pandapowerNet) -> float:
    """What the sources of a solved net feed in; negative where they take up power."""
    slack: pd.Series = net.gen.slack.astype(bool)
    return float(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack].sum())
