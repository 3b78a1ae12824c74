"""Copying a net, and writing cells and rows into its tables without spoiling their column types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.copies import working_copy as working_copy


def blank_row(table: pd.DataFrame) -> dict[str, Any]:
    """Empty cells. A plain column of flags can hold none."""
    return {
        column: False if kind == np.dtype(bool) else None for column, kind in table.dtypes.items()
    }


def write_rows(
    net: pandapowerNet,
    name: str,
    rows: Mapping[int, Mapping[str, Any]],
    dtypes: Mapping[str, Any] | None = None,
) -> None:
    """Set cells by index and column, adding any row or column that is missing.

    ``dtypes`` are for the columns that are new, or whose own type cannot hold the new cells.
    """
    if not rows:
        return
    table, dtypes = net.get(name, pd.DataFrame()), dtypes or {}
    own = table.dtypes.to_dict()

    def wanted(column: str) -> list[Any]:
        return [kinds[column] for kinds in (own, dtypes) if column in kinds]

    added = [index for index in rows if index not in table.index]
    table = table.reindex([*table.index, *added]) if added else table.copy()
    position = {index: n for n, index in enumerate(table.index)}
    touched = dict.fromkeys(column for values in rows.values() for column in values)
    for column in touched:
        cells = (
            table[column].to_numpy(object, copy=True)
            if column in table
            else np.full(len(table), None)
        )
        for index, values in rows.items():
            if column in values:
                cells[position[index]] = values[column]
        table[column] = _restore(pd.Series(cells, table.index, object), wanted(column))
    # The empty cells of new rows have changed the types of some other columns.
    for column, kind in table.dtypes.items() if added else ():
        if column not in touched and kind != own[column]:
            table[column] = _restore(table[column], wanted(column))
    net[name] = table


def _restore(cells: pd.Series, dtypes: list[Any]) -> pd.Series:
    """The cells in the first of the types that holds them all."""
    for dtype in dtypes:
        is_plain = not pd.api.types.is_extension_array_dtype(dtype)
        if is_plain and np.dtype(dtype).kind in "biu" and cells.isna().any():
            continue
        if pd.api.types.is_numeric_dtype(dtype) and any(isinstance(x, str) for x in cells):
            continue
        try:
            typed = cells.astype(dtype)
        except (TypeError, ValueError):
            continue
        # A category drops what it does not know, and a type of whole numbers rounds.
        is_rounding = is_plain and np.dtype(dtype).kind in "biu"
        if (typed == cells).all() if is_rounding else typed.isna().equals(cells.isna()):
            return typed
    return cells
