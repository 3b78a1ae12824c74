"""Short-circuit currents by `calc_sc`, against their limits."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..inputs.copies import working_copy
from ..inputs.short_circuits import read_short_circuit_limits
from .topology import read_topology
from .verdict import violation

COLUMNS = ["bus", "case", "ikss_ka", "limit_ka"]


def fault_currents(net: pandapowerNet) -> pd.DataFrame:
    """A row for each limit at a bus with supply."""
    from pandapower.shortcircuit import calc_sc

    rows: list[tuple[Any, ...]] = []
    for (case, fault), limits in read_short_circuit_limits(net).items():
        if not len(limits := limits[limits.index.isin(read_topology(net).supplied_buses)]):
            continue
        own = working_copy(net)
        own.line = own.line[own.line.in_service]  # What is not built may lack data.
        own.switch = own.switch[(own.switch.et != "l") | own.switch.element.isin(own.line.index)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calc_sc(own, bus=limits.index.to_numpy(), case=case, fault=fault, inverse_y=False)
        rows += [(bus, case, own.res_bus_sc.ikss_ka[bus], x) for bus, x in limits.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def short_circuit_violations(currents: pd.DataFrame, stage: int | None) -> Iterator[dict[str, Any]]:
    for bus, case, value, limit in currents[COLUMNS].itertuples(index=False):
        if not (value <= limit if case == "max" else value >= limit):
            kind = "above_max_ikss" if case == "max" else "below_min_ikss"
            side = "above the rating of" if case == "max" else "below the protection's"
            detail = f"a short circuit at bus {bus} draws {value:.4g} kA, {side} {limit:g} kA"
            yield violation(kind, "bus", bus, value, limit, detail, stage)
