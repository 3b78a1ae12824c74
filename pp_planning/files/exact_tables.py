"""Tables in pandapower's JSON that come back as they were.

pandapower's own way rounds figures to 15 decimals, drops infinities, and turns times into integers.
What is written here is still a table that `pandapower.from_json` opens.
"""

import datetime as dt
import json
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.rules import is_missing

# A key among a table's types that names no column, so that pandas passes over it.
EXACT = "ppl_exact"
_KIND = "ppl_cell"
# pandas, which reads a table for pandapower, takes no longer integers.
_LONGEST = 2**63
_CELLS: dict[type, Callable[[str], Any]] = {
    pd.Timestamp: pd.Timestamp,
    pd.Timedelta: pd.Timedelta,
    dt.datetime: dt.datetime.fromisoformat,
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
    Decimal: Decimal,
    int: int,
}


def is_plain_table(value: Any) -> bool:
    if type(value) is not pd.DataFrame:
        return False
    return value.columns.is_unique and value.index.nlevels == value.columns.nlevels == 1


def packed(table: pd.DataFrame, encode: Callable[[Any], str]) -> dict[str, Any]:
    """The fields of pandapower's form of a table."""
    columns = [_cells(column) for _, column in table.items()]
    content = {
        "columns": _cells(table.columns.to_series()),
        "index": _cells(table.index.to_series()),
        "data": list(map(list, zip(*columns, strict=True))) or [[]] * len(table),
    }
    types = [_type(x) for x in (table.index.dtype, table.columns.dtype, *table.dtypes)]
    exact: dict[str, Any] = {"types": types, "names": [table.index.name, table.columns.name]}
    exact["freq"] = getattr(table.index, "freqstr", None) if table.index.dtype.kind == "M" else None
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": encode(content),
        "orient": "split",
        "dtype": {str(x): str(y) for x, y in table.dtypes.items()} | {EXACT: json.dumps(exact)},
        **{f"{x}_name": y for x, y in zip(("index", "column"), exact["names"], strict=True) if y},
    }


def _type(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        return [_cells(dtype.categories.to_series()), str(dtype.categories.dtype), dtype.ordered]
    return str(dtype)


def _cells(column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf" and not column.hasnans:
        return column.tolist()
    is_typed = column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)
    return [None if is_missing(x) else str(x) if is_typed else _cell(x) for x in column.tolist()]


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if type(value) not in _CELLS or (type(value) is int and abs(value) < _LONGEST):
        return value
    return {_KIND: type(value).__name__, "text": str(value)}


def is_packed(fields: dict[str, Any]) -> bool:
    types = fields.get("dtype")
    return fields.get("_class") == "DataFrame" and isinstance(types, dict) and EXACT in types


def unpacked(fields: dict[str, Any], decode: Callable[[str], Any]) -> pd.DataFrame:
    content, exact = decode(fields["_object"]), json.loads(fields["dtype"][EXACT])
    columns = list(zip(*content["data"], strict=True)) or [()] * len(content["columns"])
    index, names, *cells = map(
        _array, [content["index"], content["columns"], *columns], exact["types"]
    )
    table = pd.DataFrame(dict(enumerate(cells)), range(len(index)))
    table.index, table.columns = (
        pd.Index(x, name=name) for x, name in zip((index, names), exact["names"], strict=True)
    )
    if exact["freq"]:
        table.index.freq = exact["freq"]
    return table


def _array(cells: Any, dtype: Any) -> pd.Series:
    if isinstance(dtype, list):
        return _array(cells, "object").astype(pd.CategoricalDtype(_array(*dtype[:2]), dtype[2]))
    if dtype == "object":
        return pd.Series(list(map(_restored, cells)), dtype=object)
    if isinstance(kind := pd.api.types.pandas_dtype(dtype), pd.DatetimeTZDtype):
        return pd.to_datetime(pd.Series(cells, dtype=object), utc=True, format="ISO8601").astype(
            kind
        )
    return pd.Series(list(map(_restored, cells)) if kind.kind in "iu" else list(cells), dtype=kind)


def _restored(cell: Any) -> Any:
    if not isinstance(cell, dict) or _KIND not in cell:
        return cell
    return next(read for kind, read in _CELLS.items() if kind.__name__ == cell[_KIND])(cell["text"])
