"""Iron, copper and line losses of a solved net."""

import numpy as np
from pandapower import pandapowerNet

from ...validation.power_flow import losses_mw

KINDS = ("iron", "copper", "line")


def split_losses_mw(net: pandapowerNet) -> np.ndarray:
    """The three `KINDS`, which add up to the power flow's losses.

    Three-winding transformers, which can only be outside the area, count wholly as copper.
    """
    in_trafos = net.res_trafo.pl_mw.sum() + net.res_trafo3w.pl_mw.sum()
    iron = _iron_mw(net)
    return np.array([iron, in_trafos - iron, losses_mw(net) - in_trafos])


def _iron_mw(net: pandapowerNet) -> float:
    """``pfe · w_core``. The core is half-way along the impedance, as in pandapower's T model::

        w_core = w − (r·p + x·q) + (r² + x²) · (p² + q²) / 4w

    in per unit of the rating, at the terminal that has no tap.
    """
    total = 0.0
    tapped_low = net.trafo.tap_side.isin(["lv"])
    for side, chosen in ("lv", ~tapped_low), ("hv", tapped_low):
        trafo = net.trafo[chosen & (net.res_trafo.pl_mw > 0)]
        flow = net.res_trafo.loc[trafo.index]
        bus_kv = trafo[f"{side}_bus"].map(net.bus.vn_kv)
        w = (flow[f"vm_{side}_pu"] * bus_kv / trafo[f"vn_{side}_kv"]) ** 2
        p, q = (flow[x] / trafo.sn_mva / trafo.parallel for x in (f"p_{side}_mw", f"q_{side}_mvar"))
        z, r = trafo.vk_percent / 100, trafo.vkr_percent / 100
        w_core = w - (r * p + np.sqrt(z**2 - r**2) * q) + z**2 * (p**2 + q**2) / (4 * w)
        total += (trafo.pfe_kw / 1e3 * trafo.parallel * w_core).sum()
    return float(total)
