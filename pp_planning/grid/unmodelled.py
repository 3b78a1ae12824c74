"""What the arrays of a radial net cannot represent."""

from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault
from ..validation.conversion import UNMODELLED


def unmodelled_faults(net: pandapowerNet) -> Iterator[Fault]:
    for element in UNMODELLED:
        table = net.get(element, pd.DataFrame({"in_service": []}))
        for index in table.index[table.in_service.astype(bool)]:
            yield Fault(element, index, None, "cannot be modelled; take it out of service")
    table = net.impedance
    uneven = (table.rft_pu != table.rtf_pu) | (table.xft_pu != table.xtf_pu)
    for index in table.index[uneven & table.in_service]:
        yield Fault("impedance", index, None, "cannot be modelled: it differs by direction")
    for option, has_effect in _option_effects(net).items():
        if has_effect:
            value = net.user_pf_options[option]
            yield Fault("user_pf_options", None, option, f"{value!r} cannot be modelled")


def _option_effects(net: pandapowerNet) -> dict[str, bool]:
    """Of the power flow options that we cannot model, whether each changes this net's results."""
    gens, grids, xwards = (net[x][net[x].in_service.eq(True)] for x in ("gen", "ext_grid", "xward"))
    sharing = [x.get("slack_weight", pd.Series()).gt(0).sum() for x in (grids, gens, xwards)]
    effects = {
        "distributed_slack": sharing[0] != 1 or sum(sharing) > 1,
        "enforce_p_lims": gens.filter(["min_p_mw", "max_p_mw"]).notna().any(axis=None),
        "tdpf": net.line.filter(["tdpf"]).eq(True).any(axis=None),
        "trafo_loading": len(net.trafo) + len(net.trafo3w) > 0,
    }
    options = net.user_pf_options
    return {x: bool(effects[x]) for x in effects if options.get(x) not in (None, False, "current")}
