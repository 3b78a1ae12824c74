"""The tables and columns of a study on disk, as pandapower and our own schema define them."""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import pandapower as pp
import pandas as pd

from .. import inputs
from ..core.study import all_studies
from ..inputs.rules import Rule, is_missing
from ..inputs.schema import COLUMNS, PREFIX, TABLES

README = "readme"
NET = "net"
COLUMN_TYPES = "column_types"
OTHER_DATA = "other_data"
STD_TYPES = "_std_types"
CSV_SUFFIXES = (".csv", ".tsv", ".txt")

ANY = "any"
"""The type of a column that holds numbers, text and JSON side by side."""

_CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
_ARGUMENT_TYPES = {"bool": "boolean", "float": "float64", "int": "float64"}


@dataclass(frozen=True)
class Field:
    """A column: its pandas type, what stands in an empty cell, and whether a table must have it."""

    dtype: str
    default: Any = None
    required: bool = False
    rule: Rule | None = None

    @property
    def kind(self) -> str:
        """``"number"``, ``"flag"``, ``"time"``, ``"text"`` or ``"any"``."""
        if self.dtype == ANY:
            return ANY
        letter = pd.api.types.pandas_dtype(self.dtype).kind
        return {"b": "flag", "M": "time", **dict.fromkeys("iuf", "number")}.get(letter, "text")


@dataclass(frozen=True)
class Layout:
    """The columns that a table may have. A family has any number, by the start of their names."""

    fields: dict[str, Field] = field(default_factory=dict)
    families: dict[str, Field] = field(default_factory=dict)

    def get(self, column: str) -> Field | None:
        members = (x for start, x in self.families.items() if column.startswith(start))
        return self.fields.get(column) or next(members, None)


@functools.cache
def empty_net() -> pp.pandapowerNet:
    """Shared: copy it before changing it."""
    return pp.create_empty_network()


@functools.cache
def input_modules() -> list[ModuleType]:
    """Every module that may define tables, columns and the functions that fill them."""
    names = (module.name for module in pkgutil.iter_modules(inputs.__path__))
    shared = [import_module(f"{inputs.__name__}.{name}") for name in names]
    return [*shared, *filter(None, (study.module("inputs") for study in all_studies().values()))]


def pandapower_tables() -> list[str]:
    tables = (name for name, x in empty_net().items() if isinstance(x, pd.DataFrame))
    return [name for name in tables if not name.startswith(("res_", "_"))]


def creator(table: str) -> Callable[..., Any] | None:
    """The ``create_*`` function that adds a row to the table."""
    name = f"create_{_CREATORS.get(table, table.removeprefix(PREFIX))}"
    homes = input_modules() if table.startswith(PREFIX) else [pp]
    return next((getattr(home, name) for home in homes if hasattr(home, name)), None)


def layout_of(table: str) -> Layout:
    """An empty cell means what leaving out the argument of the ``create_*`` function means."""
    create = creator(table)
    arguments = dict(inspect.signature(create).parameters) if create else {}
    defaults = {
        name: x.default
        for name, x in arguments.items()
        if x.default is not x.empty and not is_missing(x.default)
    }
    if table in TABLES:
        # Where a cell may be empty, the study knows what that means.
        fields = {
            name: Field(x.dtype, defaults.get(name), name not in defaults, x)
            if x.required
            else Field(x.dtype, rule=x)
            for name, x in TABLES[table].rules.items()
        }
        return Layout(
            fields, {k: Field(x.dtype, rule=x) for k, x in TABLES[table].families.items()}
        )
    if table not in pandapower_tables():
        return Layout()
    fields = {}
    for name, dtype in empty_net()[table].dtypes.items():
        required = name in arguments and arguments[name].default is inspect.Parameter.empty
        default = defaults.get(name, False if dtype == "bool" and not required else None)
        fields[name] = Field(str(dtype), default, required)
    for name, argument in arguments.items():
        if name not in (*fields, "net", "index", "geodata", "coords", "kwargs"):
            first = getattr(argument.annotation, "__name__", str(argument.annotation)).split()[0]
            fields[name] = Field(_ARGUMENT_TYPES.get(first, ANY))
    ours = [x for x in COLUMNS if table in x.elements]
    return Layout(
        fields | {x.name: Field(x.rule.dtype, rule=x.rule) for x in ours if not x.family},
        {x.name: Field(x.rule.dtype, rule=x.rule) for x in ours if x.family},
    )
