"""What is switched in each stage, as a control room needs it."""

from collections.abc import Mapping

import pandas as pd
from pandapower import pandapowerNet

from ..inputs.candidates import candidates
from .wording import element_name

BUILT_OPEN = "build open"


def closed_lines(net: pandapowerNet) -> pd.Series:
    """Of the lines that exist."""
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return (net.line.in_service & ~net.line.index.isin(opened)).drop(candidates(net, "line"))


def switched_lines(given: pandapowerNet, nets: Mapping[int, pandapowerNet]) -> pd.DataFrame:
    """A row for each line that opens or closes, and for a new one that stays open."""
    rows, before = [], closed_lines(given)
    for year, net in nets.items():
        closed, gear = closed_lines(net), net.switch[net.switch.et == "l"]
        for line in closed.index[closed != before.reindex(closed.index, fill_value=True)]:
            action = "close" if closed[line] else "open" if line in before.index else BUILT_OPEN
            switches = gear.index[gear.element == line]
            named = ", ".join(element_name(net, "switch", x) or f"switch {x}" for x in switches)
            rows.append(
                (year, line, action, element_name(net, "line", line) or None, named or None)
            )
        before = closed
    return pd.DataFrame(rows, columns=["stage", "line", "action", "name", "switches"])
