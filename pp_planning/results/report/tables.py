"""The tables of the report, as text ready to be shown."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.schema import PREFIX
from ...validation.verdict import Validation
from ..before import validation_before
from ..data import PlanData
from ..storage import plain
from ..summary import cell_text, element_name, money, words

_MOST_ROWS = 500
_MOST_COLUMNS = 40


@dataclass(frozen=True)
class Shown:
    headings: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    total_rows: int
    hidden_columns: int = 0
    alarms: set[tuple[int, int]] = field(default_factory=set)
    """The (row, column) of each cell that tells of a broken limit."""


def shown(table: pd.DataFrame, most: int = _MOST_ROWS) -> Shown:
    """The first rows of a table, without its empty columns."""
    filled = table.dropna(axis=1, how="all")
    part = filled.iloc[:most, :_MOST_COLUMNS]
    return Shown(
        [words(name) for name in part],
        [dtype.kind in "iuf" for dtype in part.infer_objects().dtypes],
        [[cell_text(x) for x in row] for row in part.astype(object).to_numpy()],
        len(table),
        filled.shape[1] - part.shape[1],
    )


def purchases(plan: PlanData) -> list[tuple[int, str, Shown]]:
    """For each stage: what is spent, and what is bought where."""
    net = plan._solved[plan.stages[-1], plan.levels[-1]]
    table = plan.investments.copy()
    elements = list(zip(table.element, table["index"], strict=True))
    for column, describe in ("at_buses", _buses), ("name", element_name):
        if column not in table:
            table.insert(3, column, [describe(net, *x) or None for x in elements])
    table = table[[*table.columns.drop("cost"), "cost"]]
    by_stage = {x: table[table.stage == x].drop(columns="stage") for x in plan.stages}
    return [(stage, money(rows.cost.sum()), shown(rows)) for stage, rows in by_stage.items()]


def _buses(net: pandapowerNet, element: str, index: int) -> str:
    if element not in BUS_COLUMNS or index not in net[element].index:
        return ""
    buses = [net[element].at[index, column] for column in BUS_COLUMNS[element]]
    names = {bus: element_name(net, "bus", bus) for bus in buses}
    return " – ".join(f"{bus} ({name})" if name else str(bus) for bus, name in names.items())


def comparison(plan: PlanData) -> Shown:
    """One row per power flow. Where the given net can be solved, cells read "before → after"."""
    after = _extremes(plan.validation)
    solved = validation_before(plan)
    before = {} if solved is None else _extremes(solved)
    headings = ["Lowest voltage, pu", "Highest voltage, pu", "Line loading, %"]
    headings += ["Transformer loading, %", "Losses, kW", "Violations"]
    used = [n for n in range(len(headings)) if any(row[n] != "n/a" for row in after.values())]
    rows = [
        [str(case[0]), str(case[1])]
        + [f"{before[case][n]} → {row[n]}" if case in before else row[n] for n in used]
        for case, row in after.items()
    ][:_MOST_ROWS]
    return Shown(
        ["Stage", "Level", *(headings[n] for n in used)],
        [True, False, *[True] * len(used)],
        rows,
        len(after),
        alarms={(n, len(used) + 1) for n, row in enumerate(after.values()) if row[-1] != "0"},
    )


def _extremes(validation: Validation) -> dict[tuple[Any, Any], list[str]]:
    def text(value: float, digits: int) -> str:
        return "n/a" if pd.isna(value) else f"{value:,.{digits}f}"

    counts = validation.violations.value_counts(["stage", "level"]).to_dict()
    return {
        (x.stage, x.level): [
            text(x.min_vm_pu, 4),
            text(x.max_vm_pu, 4),
            text(x.max_line_loading_percent, 1),
            text(x.max_trafo_loading_percent, 1),
            text(x.losses_mw * 1e3, 1),
            str(counts.get((x.stage, x.level), 0)) if x.converged else "no solution",
        ]
        for x in validation.summary.itertuples()
    }


def settings(plan: PlanData) -> dict[str, str]:
    """The settings in force, as they would be typed."""
    given = {name: x for name, x in plain(plan.settings).items() if x is not None}
    return {name: cell_text(x) if isinstance(x, list) else str(x) for name, x in given.items()}


def inputs(plan: PlanData) -> dict[str, Shown]:
    """The planning tables of the net that was planned."""
    return {
        name.removeprefix(PREFIX): shown(table)
        for name, table in plan._net.items()
        if name.startswith(PREFIX) and isinstance(table, pd.DataFrame) and len(table)
    }
