"""The set points that an applied plan leaves in a net, for each level or time step of its stage.

An element names its columns of the table, so that neither holds an index.
"""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from pandapower import pandapowerNet

from .rules import NAME, optional
from .schema import SETTINGS_KEY, Column

SET_POINTS = "ppl_set_point"
SET_COLUMNS = {
    **dict.fromkeys(("sgen", "storage", "load"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling", "vm_pu"),
    "ext_grid": ("vm_pu",),
}
FOLLOWS = Column("ppl_set_point", tuple(SET_COLUMNS), optional(NAME))

Tables = dict[tuple[str, str], pd.DataFrame]


def as_of_year(net: pandapowerNet) -> int | None:
    """The stage up to which a plan has been applied."""
    return net.get(SETTINGS_KEY, {}).get("as_of_year")


def read_set_points(net: pandapowerNet, year: int, levels: Sequence[object]) -> Tables:
    """As profiles, with a row for each of ``levels``. Empty unless all of them have set points."""
    if SET_POINTS not in net or as_of_year(net) not in (None, year):
        return {}
    table, names = net[SET_POINTS].set_index("level"), pd.Index(map(str, levels))
    if not names.isin(table.index).all():
        return {}
    return {key: x.loc[names].set_axis(pd.Index(levels)) for key, x in _tables(net, table)}


def _tables(
    net: pandapowerNet, table: pd.DataFrame
) -> Iterator[tuple[tuple[str, str], pd.DataFrame]]:
    for element, columns in SET_COLUMNS.items():
        names = FOLLOWS.read(net, element)
        for column in columns if len(names) else ():
            own = names + f" {column}"
            if len(own := own[own.isin(table.columns)]):
                yield (element, column), table[own].set_axis(own.index, axis=1)


def write_set_points(net: pandapowerNet, tables: Mapping[tuple[str, str], pd.DataFrame]) -> None:
    """In place of any earlier ones. The tables' rows are levels or time steps."""
    drop_set_points(net)
    columns = {}
    for (element, column), table in tables.items():
        names = [f"{element} {index}" for index in table.columns]
        FOLLOWS.write(net, element, table.columns, names)
        columns[column, element] = table.set_axis([f"{x} {column}" for x in names], axis=1)
    if columns:
        table = pd.concat(columns.values(), axis=1).rename(index=str)
        net[SET_POINTS] = table.reset_index(names="level")


def drop_set_points(net: pandapowerNet) -> None:
    net.pop(SET_POINTS, None)
    for element in (x for x in SET_COLUMNS if FOLLOWS.name in net[x]):
        net[element] = net[element].drop(columns=FOLLOWS.name)
