"""A folder or workbook of profiles: a table for each element table and column, as load.p_mw.csv."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from ..inputs.profiles import PROFILE_KEYS
from ..inputs.settings import PRICES
from ..inputs.spelling import normalise, suggestion
from .layout import CSV_SUFFIXES
from .profile_table import read_profile_table
from .sheets import Records, Sheet, read_csv_records, table_files
from .text import refusal
from .workbooks import read_workbook

Key = tuple[str, ...]

_WORKBOOKS = (".xlsx", ".xlsm")
_UNREAD = (".xls", ".xlsb", ".ods", ".json", ".parquet", ".h5", ".pkl", ".zip", ".gz", ".dat")
_KEYS: dict[str, Key] = {"_".join(key): key for key in (*PROFILE_KEYS, (PRICES,))}


def profile_key(name: str) -> tuple[Key, str | None] | None:
    """What a table of this name holds, and any other unit that the name gives, as load.p_kw."""
    name = normalise(name).replace(".", "_")
    usual = re.sub(r"_k(w|var)$", r"_m\1", name)
    unit = None if usual == name else name.rpartition("_")[2]
    return (_KEYS[usual], unit) if usual in _KEYS else None


def read_profile_folder(
    folder: Path, net: pandapowerNet
) -> tuple[dict[Key, pd.DataFrame], pd.Series | None]:
    """The profiles, and the prices of price_per_mwh if it is there. It may be a workbook too."""
    if folder.suffix.lower() in _WORKBOOKS and folder.is_file():
        sources = _of_workbook(folder)
    elif not folder.is_dir():
        raise refusal(folder, "is not a folder" if folder.exists() else "there is no such folder")
    else:
        sources = profile_files(folder)
        for path in table_files(folder, (*CSV_SUFFIXES, *_WORKBOOKS)):
            if path.suffix.lower() in _WORKBOOKS and path.name not in sources:
                sources |= _of_workbook(path)
            elif path.name not in sources:
                raise _no_profile(path.name, path.stem)
    tables = read_series(sources, net)
    prices = tables.pop((PRICES,), None)
    if not tables:
        raise refusal(folder, "holds no profile, such as load.p_mw.csv")
    if prices is not None and not prices.index.equals(next(iter(tables.values())).index):
        raise refusal("price_per_mwh.csv", "must have the same time steps as the profiles")
    return tables, None if prices is None else prices[PRICES]


def profile_files(folder: Path) -> dict[str, Callable[[], Records]]:
    """The folder's files that are named as profiles, each to be read when it is called."""

    def records(path: Path) -> Records:
        if path.suffix.lower() in CSV_SUFFIXES:
            return read_csv_records(path)
        if path.suffix.lower() in _UNREAD:
            raise refusal(path.name, "is a kind of file not supported; save it as .csv or .xlsx")
        if len(sheets := read_workbook(path)) != 1:
            raise refusal(path.name, f"must have one sheet that is not empty, not {len(sheets)}")
        return sheet_records(*sheets.values())()

    files = table_files(folder, (*CSV_SUFFIXES, *_WORKBOOKS, *_UNREAD))
    return {x.name: lambda x=x: records(x) for x in files if _key_of(x.name)}  # type: ignore[misc]


def sheet_records(read: Callable[[], Sheet]) -> Callable[[], Records]:
    return lambda: Records(read().label, lambda: iter(read().rows.items()))


def read_series(
    sources: Mapping[str, Callable[[], Records]], net: pandapowerNet
) -> dict[Key, pd.DataFrame]:
    """``sources`` go by the names of their files or sheets."""
    tables = {}
    for name, read in sources.items():
        key, unit = _key_of(name) or ((), None)
        if key in tables:
            raise refusal(name, "there is another table for the same")
        tables[key] = read_profile_table(read(), net, key, unit)
    return tables


def _key_of(name: str) -> tuple[Key, str | None] | None:
    """A sheet of a workbook among files goes by "file/sheet"."""
    path = Path(name)
    return (
        profile_key(path.name)
        or profile_key(path.stem)
        or (profile_key(Path(path.stem).stem) if path.suffix.lower() in _UNREAD else None)
    )


def _of_workbook(path: Path) -> dict[str, Callable[[], Records]]:
    sheets = read_workbook(path)
    for title in (x for x in sheets if not profile_key(x)):
        raise _no_profile(f"{path.name}, sheet {title}", title)
    return {f"{path.name}/{title}": sheet_records(read) for title, read in sheets.items()}


def _no_profile(label: str, name: str) -> Exception:
    hint = suggestion(normalise(name).replace(".", "_"), _KEYS)
    return refusal(
        label, f"is no profile{hint or '; name it by table and column, as in load.p_mw.csv'}"
    )
