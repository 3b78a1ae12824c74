"""The columns of pandapower's tables that a net may or may not have, and new rows in them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

# What a missing column means. An empty cell in one that is there can stop a power flow.
NEUTRAL: dict[str, Any] = {
    **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
    **dict.fromkeys(("tap_dependency_table", "tap_dependent_impedance", "tdpf", "oltc"), False),
    **dict.fromkeys(("tap_phase_shifter", "tap2_phase_shifter"), False),
    **dict.fromkeys(("reactive_capability_curve", "power_station_unit"), False),
}
# A new line is taken to run as hot as the hottest, which is on the safe side.
_AS_THE_HIGHEST = ("temperature_degree_celsius", "alpha")


def usual_cells(table: pd.DataFrame) -> dict[str, Any]:
    """What a new row needs in the table's optional columns for a power flow to run."""
    highest = table.filter(_AS_THE_HIGHEST).apply(pd.to_numeric, errors="coerce").max().dropna()
    return {column: x for column, x in NEUTRAL.items() if column in table} | highest.to_dict()


def with_usual_cells(table: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    """A copy of the table in which these rows have the `usual_cells` that they lacked."""
    table = table.copy()
    for column, value in usual_cells(table).items():
        if (empty := table[column].isna() & table.index.isin(rows)).any():
            cells = table[column].astype(object).where(~empty, value)
            table[column] = cells.infer_objects()
    return table


@contextmanager
def adding_rows(net: pandapowerNet, element: str) -> Iterator[None]:
    """Let pandapower add rows to a table with columns that it does not fill.

    For a plain bool column it raises, or leaves a NaN that counts as true. New rows get False.
    """
    flags, old = list(net[element].select_dtypes(bool).columns), net[element].index
    net[element] = net[element].astype(dict.fromkeys(flags, "boolean"))
    try:
        yield
    finally:
        for column in flags:
            net[element][column] = net[element][column].astype("boolean").fillna(False).astype(bool)
        net[element] = with_usual_cells(net[element], net[element].index.difference(old))
