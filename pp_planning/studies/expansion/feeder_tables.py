"""Reading the tables in which the literature gives its expansion cases."""

import re
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from ...core.errors import Fault, InputError, raise_faults
from ...files import read_csv_table
from ...inputs.catalogues import AVAILABLE
from ...inputs.rules import (
    NAME,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    POSITIVE_SHARE,
    SHARE,
    Rule,
    number,
    one_of,
    optional,
    value_faults,
)
from ...inputs.schema import frame_faults
from ...inputs.settings import SETTINGS

Tables = dict[str, pd.DataFrame]

_LABEL = Rule("object", "a name or number", lambda _: True)
_BUS = number("a whole number of 0 or more", lambda x: x == int(x) and x >= 0)
_RULES: dict[str, dict[str, Rule]] = {
    "settings": {"name": NAME, "value": _LABEL},
    "levels": {
        "name": _LABEL,
        **dict.fromkeys(("hours", "load_scaling", "price_per_mwh"), NOT_NEGATIVE),
    },
    "demand_mva": {"bus": _BUS},
    "branches": {
        "from_bus": _BUS,
        "to_bus": _BUS,
        "length_km": POSITIVE,
        "status": one_of("existing", "replaceable", "candidate"),
    },
    "conductors": {
        "use": one_of("existing", "replacement", "new"),
        "option": _LABEL,
        "rating_mva": POSITIVE,
        "z_ohm_per_km": optional(POSITIVE),
        "r_ohm_per_km": optional(NOT_NEGATIVE),
        "x_ohm_per_km": optional(NOT_NEGATIVE),
        "cost_per_km": NOT_NEGATIVE,
    },
    "substations": {"bus": _BUS, "status": one_of("existing", "candidate"), "cost": NOT_NEGATIVE},
    "transformers": {
        "use": one_of("existing", "new"),
        "option": _LABEL,
        "rating_mva": POSITIVE,
        "z_ohm": optional(POSITIVE),
        "r_ohm": optional(NOT_NEGATIVE),
        "x_ohm": optional(NOT_NEGATIVE),
        "cost": NOT_NEGATIVE,
        "upkeep_per_year": NOT_NEGATIVE,
    },
    "generators": {
        "bus": _BUS,
        "kind": NAME,
        "option": _LABEL,
        "rating_mva": POSITIVE,
        "cost_per_mw": NOT_NEGATIVE,
        "cost_per_mwh": NOT_NEGATIVE,
    },
    "positions": {"bus": _BUS, "x": NUMBER, "y": NUMBER},
}
_OPTIONAL = ("generators", "positions")
STORED_SETTINGS = ("interest_rate", "max_dg_share", "emission_cost_per_t", "grid_t_per_mwh")
_SETTINGS = {
    **dict.fromkeys(("voltage_kv", "min_vm_pu", "max_vm_pu", "slack_vm_pu"), POSITIVE),
    "power_factor": POSITIVE_SHARE,
    **{f"{x}_lifetime_years": POSITIVE for x in ("line", "transformer", "generator", "substation")},
    **dict.fromkeys(
        ("budget_per_stage", "line_upkeep_per_year", "dg_upkeep_share"), optional(NOT_NEGATIVE)
    ),
    **{name: optional(SETTINGS[name]) for name in STORED_SETTINGS},
}


def read_feeder_tables(folder: str | PathLike[str]) -> Tables:
    """The folder's tables by name, checked. One `InputError` lists all that is wrong."""
    folder, tables, faults = Path(folder), {}, []
    if not folder.is_dir():
        raise InputError([Fault(str(folder), None, None, "there is no such folder")])
    files = {path.name.lower(): path for path in folder.iterdir()}
    for name, rules in _RULES.items():
        if (path := files.get(f"{name}.csv")) is None:
            tables[name] = pd.DataFrame(columns=list(rules))
            faults += (
                []
                if name in _OPTIONAL
                else [Fault(f"{name}.csv", None, None, "the file is missing")]
            )
            continue
        try:
            tables[name] = _tidied(read_csv_table(path), name)
        except InputError as error:
            faults += error.faults
    raise_faults(faults)
    raise_faults(fault for name in tables for fault in _table_faults(tables, name))
    raise_faults(_link_faults(tables))
    return tables


def stage_columns(demand: pd.DataFrame) -> dict[int, str]:
    found = (re.fullmatch(r"stage_(\d+)", str(column)) for column in demand.columns)
    return dict(sorted((int(match[1]), match[0]) for match in found if match))


def _tidied(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Words are matched in lower case, as the column names are, and labels are text."""
    for column in table.columns.intersection(["name", "status", "use", "kind", "option"]):
        table[column] = table[column].map(
            lambda x: f"{x:g}" if NUMBER.accepts(x) else str(x).strip().lower(), na_action="ignore"
        )
    if name == "settings" and "value" in table:
        table = table.dropna(subset="value").copy()
        table["value"] = (
            pd.to_numeric(table.value, errors="coerce")
            .astype(object)
            .where(lambda x: x.notna(), table.value)
        )
    return table


def _table_faults(tables: Tables, name: str) -> Iterator[Fault]:
    table, rules, file = tables[name], dict(_RULES[name]), f"{name}.csv"
    if name == "demand_mva":
        rules |= dict.fromkeys(stage_columns(table).values() or ["stage_1"], NOT_NEGATIVE)
    if name == "generators":
        rules |= {f"{AVAILABLE}{level}": SHARE for level in tables["levels"].get("name", ())}
    if table.empty and name not in _OPTIONAL:
        yield Fault(file, None, None, "the table has no rows")
    for column in table.columns.difference(list(rules)):
        yield Fault(file, None, column, f"no such column; there are {', '.join(rules)}")
    for fault in frame_faults(file, table, rules):
        yield fault if fault.index is None else replace(fault, table=f"{file}, row")
    key = {
        "settings": ["name"],
        "levels": ["name"],
        "conductors": ["use", "option"],
        "transformers": ["use", "option"],
        "generators": ["bus", "kind", "option"],
    }.get(name, ["bus"])
    if set(key) <= set(table.columns):
        for row in table.index[table.duplicated(key)]:
            yield Fault(f"{file}, row", row, key[-1], "repeats an earlier row")
    if name == "settings" and {"name", "value"} <= set(table.columns):
        yield from _setting_faults(table, tables["generators"].get("kind", pd.Series()).dropna())


def _setting_faults(table: pd.DataFrame, kinds: pd.Series) -> Iterator[Fault]:
    for row, name, value in table[["name", "value"]].dropna(subset="name").itertuples():
        is_emission = name.endswith("_t_per_mwh") and (
            kinds.empty or name.removesuffix("_t_per_mwh") in {*kinds, "conventional", "wind"}
        )
        if name in _SETTINGS or is_emission:
            rule = _SETTINGS.get(name, NOT_NEGATIVE)
            yield from value_faults("settings.csv, row", row, {name: rule}, {name: value})
        else:
            yield Fault("settings.csv, row", row, "name", f"there is no setting {name!r}")
    for name, rule in _SETTINGS.items():
        if rule.required and name not in set(table.name):
            yield Fault("settings.csv", None, name, "the setting is missing")


def _link_faults(tables: Tables) -> Iterator[Fault]:
    branches = tables["branches"]
    buses = {*tables["demand_mva"].bus, *tables["substations"].bus}
    for name, column in (
        ("branches", "from_bus"),
        ("branches", "to_bus"),
        ("generators", "bus"),
        ("positions", "bus"),
    ):
        for row, bus in tables[name][column].items():
            if bus not in buses:
                message = f"bus {bus:g} is in neither demand_mva.csv nor substations.csv"
                yield Fault(f"{name}.csv, row", row, column, message)
    for row in branches.index[branches.from_bus == branches.to_bus]:
        yield Fault("branches.csv, row", row, "to_bus", "is the same as from_bus")
    settings = dict(zip(tables["settings"].name, tables["settings"].value, strict=True))
    for row, kind in tables["generators"].kind.drop_duplicates().items():
        if settings.get("emission_cost_per_t") and f"{kind}_t_per_mwh" not in settings:
            message = f"emissions are priced, but settings.csv has no {kind}_t_per_mwh"
            yield Fault("generators.csv, row", row, "kind", message)
    needs = {
        "conductors": {
            "existing": branches.status != "candidate",
            "replacement": branches.status == "replaceable",
            "new": branches.status == "candidate",
        },
        "transformers": {
            "existing": tables["substations"].status == "existing",
            "new": tables["substations"].status == "candidate",
        },
    }
    for (name, uses), unit in zip(needs.items(), ("ohm_per_km", "ohm"), strict=True):
        table = tables[name]
        for use, rows in uses.items():
            if rows.any() and use not in set(table.use):
                yield Fault(f"{name}.csv", None, "use", f"a row with {use!r} is needed")
        for row in table.index[table.use == "existing"][1:]:
            yield Fault(f"{name}.csv, row", row, "use", "only one row can be 'existing'")
        z, r, x = table.reindex(columns=[f"{part}_{unit}" for part in "zrx"]).notna().to_numpy().T
        for row in table.index[(r != x) | ~(z | r)]:
            yield Fault(
                f"{name}.csv, row", row, f"z_{unit}", f"give this, or both r_{unit} and x_{unit}"
            )
