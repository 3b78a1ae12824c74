"""How planning data sits in a net: our own tables, and our columns on pandapower's tables.

Every name starts with ``ppl_``, so that it cannot meet one of the user's. Cells hold scalars only
and never an element's index, because JSON, spreadsheets and pandapower's toolbox keep nothing else
intact.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from .rules import WHOLE, Rule, is_missing, value_faults

PREFIX = "ppl_"
SETTINGS_KEY = "ppl_settings"
FORMAT_VERSION = 1

TABLES: dict[str, "Table"] = {}
"""Our tables by name. Each enters itself when it is defined."""
COLUMNS: list["Column"] = []
"""Our columns on pandapower's tables, likewise."""

Indices = int | Iterable[int]


def require_net(net: object) -> None:
    if not isinstance(net, pandapowerNet):
        message = f"must be a pandapower net, not {type(net).__name__}"
        raise InputError([Fault("net", None, None, message)])


def stamp(net: pandapowerNet) -> dict[str, Any]:
    """The net's stored settings, made with our format version if there are none yet."""
    require_net(net)
    if SETTINGS_KEY not in net:
        net[SETTINGS_KEY] = {"format_version": FORMAT_VERSION}
    return net[SETTINGS_KEY]


def frame_faults(name: str, frame: pd.DataFrame, rules: Mapping[str, Rule]) -> Iterator[Fault]:
    """Every cell of ``frame`` that breaks its column's rule, and every missing column."""
    for column, rule in rules.items() if len(frame) else ():
        if column not in frame:
            yield from [Fault(name, None, column, "the column is missing")] * rule.required
        elif not accepts_all(rule, frame[column]):
            for index, cell in frame[column].astype(object).items():
                if not rule.accepts(cell):
                    yield Fault(name, index, column, rule.complaint(cell))


def accepts_all(rule: Rule, cells: pd.Series) -> bool:
    """Most columns of numbers repeat a few values, which need one test each."""
    return all(map(rule.accepts, cells if cells.dtype.kind == "O" else cells.unique().tolist()))


@dataclass(frozen=True)
class Table:
    """One of our tables. ``key`` names the columns that no two rows may share.

    ``families`` are columns of which a net may have any number, by the start of their names.
    """

    name: str
    rules: Mapping[str, Rule]
    key: tuple[str, ...] = ()
    families: Mapping[str, Rule] = field(default_factory=dict)

    def __post_init__(self) -> None:
        TABLES[self.name] = self

    def rules_for(self, columns: Iterable[str]) -> dict[str, Rule]:
        """The fixed columns' rules, and those of the family members among ``columns``."""
        members = {
            column: rule
            for column in columns
            for start, rule in self.families.items()
            if str(column).startswith(start)
        }
        return {**self.rules, **members}

    def read(self, net: pandapowerNet) -> pd.DataFrame:
        """The table with all its fixed columns; empty if the net has none.

        Of rows with a key, exact repeats count once: `pandapower.merge_nets` makes them.
        """
        require_net(net)
        if not isinstance(frame := net.get(self.name, pd.DataFrame()), pd.DataFrame):
            raise InputError([Fault(self.name, None, None, "must be a DataFrame")])
        if self.key and len(frame) > 1:
            frame = frame[~frame.astype(str).duplicated()]
        return frame.reindex(columns=list(dict.fromkeys([*self.rules, *frame.columns])))

    def rows(self, net: pandapowerNet) -> dict[int, dict[str, Any]]:
        """The rows by index, with None in empty cells."""
        return {
            index: {column: None if is_missing(cell) else cell for column, cell in row.items()}
            for index, row in self.read(net).to_dict("index").items()
        }

    def append(
        self, net: pandapowerNet, rows: list[dict[str, Any]], faults: Iterable[Fault] = ()
    ) -> list[int]:
        """Add the rows and return their indices. On any fault, add none of them."""
        old = self.read(net)
        start = int(old.index.max()) + 1 if len(old) else 0
        indices = list(range(start, start + len(rows)))
        frame = pd.DataFrame([*old.to_dict("records"), *rows], index=[*old.index, *indices])
        rules = self.rules_for(frame.columns)
        frame = frame.reindex(columns=list(dict.fromkeys([*rules, *frame.columns])))
        cells = (value_faults(self.name, i, rules, r) for i, r in zip(indices, rows, strict=True))
        raise_faults(chain(*cells, self._repeats(frame), faults))
        for column, rule in rules.items():
            frame[column] = _typed(frame[column], rule)
        stamp(net)
        net[self.name] = frame
        return indices

    def faults(self, net: pandapowerNet) -> Iterator[Fault]:
        if self.name not in net:
            return
        repeats = self._repeats(self.read(net))
        frame = net[self.name]
        rules = self.rules_for(frame.columns)
        for column in frame.columns.difference(list(rules)):
            yield Fault(self.name, None, column, f"no such column; there are {', '.join(rules)}")
        yield from frame_faults(self.name, frame, rules)
        yield from repeats

    def _repeats(self, frame: pd.DataFrame) -> Iterator[Fault]:
        if self.key:
            keys = frame[list(self.key)].astype(str)
            for index, row in keys[keys.duplicated()].iterrows():
                yield Fault(self.name, index, self.key[-1], f"{', '.join(row)} is there already")


def _typed(cells: pd.Series, rule: Rule) -> pd.Series:
    if rule.dtype == "object":
        return cells.astype(object).where(cells.notna(), None)
    # A row that was edited by hand into something else is reported when the study is checked.
    return cells.astype(rule.dtype) if accepts_all(rule, cells) else cells


@dataclass(frozen=True)
class Column:
    """One of our columns on pandapower's ``elements`` tables. Its cells may be empty.

    A ``family`` has one column for each suffix: a year, say, or a level's name.
    """

    name: str
    elements: tuple[str, ...]
    rule: Rule
    family: bool = False

    def __post_init__(self) -> None:
        COLUMNS.append(self)

    def names(self, net: pandapowerNet, element: str) -> list[str]:
        """The columns of ``net[element]`` that are this one, or of this family."""
        return [
            name
            for name in net[element].columns
            if name == self.name or (self.family and str(name).startswith(self.name))
        ]

    def read(self, net: pandapowerNet, element: str, suffix: object = "") -> pd.Series:
        """The cells that are filled."""
        name = f"{self.name}{suffix}"
        return net[element][name].dropna() if name in net[element] else pd.Series(dtype=object)

    def write(
        self, net: pandapowerNet, element: str, index: Indices, values: Any, suffix: object = ""
    ) -> None:
        """Fill the cells of one row or many, with one value or one each."""
        write_columns(net, element, index, {(self, suffix): values})

    def faults(self, net: pandapowerNet) -> Iterator[Fault]:
        for element in self.elements:
            if names := self.names(net, element):
                yield from frame_faults(element, net[element], dict.fromkeys(names, self.rule))


def write_columns(
    net: pandapowerNet, element: str, index: Indices, cells: Mapping[tuple[Column, object], Any]
) -> None:
    """Fill several ``(column, suffix)`` at once. On any fault, fill none."""
    require_net(net)
    for column, _ in cells:
        if element not in column.elements:
            wanted = " or ".join(map(repr, column.elements))
            raise InputError([Fault("element", None, None, f"must be {wanted}, not {element!r}")])
    rules = {f"{column.name}{suffix}": column.rule for column, suffix in cells}
    indices = as_list(index)
    raise_faults(missing_rows(net, element, (i for i in indices if not WHOLE.accepts(i))))
    values = (_in_order(given, indices) for given in cells.values())
    rows = broadcast(len(indices), **dict(zip(rules, values, strict=True)))
    bad_cells = (value_faults(element, i, rules, r) for i, r in zip(indices, rows, strict=True))
    raise_faults(chain(missing_rows(net, element, indices), *bad_cells))
    stamp(net)
    table = net[element]
    for name, rule in rules.items():
        if name not in table:
            table[name] = _typed(pd.Series(None, index=table.index, dtype=object), rule)
        elif table[name].dtype != rule.dtype:
            table[name] = _typed(table[name], rule)
        table.loc[indices, name] = pd.array([row[name] for row in rows], dtype=rule.dtype)


def _in_order(values: Any, indices: list[int]) -> Any:
    """A Series that is labelled with just these indices is read by label, not by position."""
    if (
        isinstance(values, pd.Series)
        and values.index.is_unique
        and set(values.index) == set(indices)
    ):
        return values[indices]
    return values


def missing_rows(net: pandapowerNet, element: str, indices: Iterable[Any]) -> Iterator[Fault]:
    for index in indices:
        if not WHOLE.accepts(index):
            yield Fault(element, None, None, f"an index must be a whole number, not {index!r:.40}")
        elif index not in net[element].index:
            yield Fault(element, index, None, f"the net has no such {element}")


def _is_many(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | Mapping)
        and getattr(value, "ndim", 1) > 0
    )


def as_list(value: Any) -> list[Any]:
    return list(value) if _is_many(value) else [value]


def broadcast(count: int | None = None, /, **arguments: Any) -> list[dict[str, Any]]:
    """Rows from arguments that are each one value for all rows, or one value per row."""
    many = {name: list(value) for name, value in arguments.items() if _is_many(value)}
    if count is None:
        count = len(next(iter(many.values()), [None]))
    raise_faults(
        Fault(name, None, None, f"has {len(values)} values where {count} are needed")
        for name, values in many.items()
        if len(values) != count
    )
    return [arguments | {name: values[i] for name, values in many.items()} for i in range(count)]


def given_row(arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The one row that the ``locals()`` of a ``create_*`` function make."""
    return broadcast(1, **{name: x for name, x in arguments.items() if name != "net"})
