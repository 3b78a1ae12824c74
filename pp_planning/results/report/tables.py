"""The tables of the report, as text ready to be shown."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ...inputs.checks import listed
from ...inputs.schema import PREFIX
from ...validation.verdict import Validation
from ..before import validation_before, year_before
from ..data import PlanData
from ..outages import label
from ..places import buses_of, elements_of
from ..set_points import in_words, set_points_at
from ..storage import plain
from ..switching import BUILT_OPEN
from ..wording import bus_label, cell_text, counted, money, words

MOST_ROWS = 500
_MOST_COLUMNS = 40
_BY_PHASE = {"min_phase_vm_pu": 4, "max_phase_vm_pu": 4}
_BY_PHASE |= {"max_phase_loading_percent": 1, "max_unbalance_percent": 2}
_WHY = "why: with the rest of the plan, and without this"
_INDEX_COLUMNS = ("line", "trafo", "sgen", "storage", "bus")


@dataclass(frozen=True)
class Shown:
    headings: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    total_rows: int
    hidden_columns: int = 0
    alarms: set[tuple[int, int]] = field(default_factory=set)
    """The (row, column) of each cell that tells of a broken limit."""
    places: list[dict[str, Any]] = field(default_factory=list)
    """For each row, its ``elements`` on the map and the ``choices`` of the view that shows them."""


def shown(table: pd.DataFrame, most: int = MOST_ROWS) -> Shown:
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


def placed(table: pd.DataFrame) -> Shown:
    """The same, with the place of each row that tells of an element of the plan's net."""
    part, elements = table.head(MOST_ROWS), []
    if {"element", "index"} <= set(part):
        elements = elements_of(part)
    elif kind := next((x for x in _INDEX_COLUMNS if x in part), None):
        elements = [(kind, index) for index in part[kind]]
    if not elements or "alternative" in part:  # Another alternative has another net.
        return shown(table)
    rows = zip(elements, part.get("stage", [None] * len(part)), strict=True)
    return replace(shown(table), places=[place([element], stage) for element, stage in rows])


def place(elements: list[tuple[str, int]], stage: int | None) -> dict[str, Any]:
    choices = {"Net": "after", "Outage": ""} | ({} if stage is None else {"Stage": str(stage)})
    return {"elements": [f"{kind} {index}" for kind, index in elements], "choices": choices}


def projects(plan: PlanData) -> Shown:
    table, pieces = plan.projects, plan.investments.groupby("project")
    rows = table[["project", "stage"]].head(MOST_ROWS).to_numpy()
    places = [place(elements_of(pieces.get_group(number)), stage) for number, stage in rows]
    table.insert(3, "equipment", table.pop("names"))
    table = table.round({"length_km": 3}).rename(columns={"reason": _WHY})
    return replace(shown(table), places=places)


def by_year(plan: PlanData) -> Shown:
    """What is spent and done in each stage."""
    spent, projects = plan.spending, plan.projects.stage.value_counts()
    rows = []
    for stage in plan.stages:
        work = [counted(projects[stage], "project")] if stage in projects else []
        if count := (
            plan.tables.get("switching", pd.DataFrame({"stage": []})).stage == stage
        ).sum():
            work.append(f"{counted(count, 'line')} to switch")
        work += ["taps or set points"] * bool(operations(plan, stage, with_switching=False))
        rows.append([str(stage), money(spent.total[stage]), ", ".join(work) or "nothing"])
    rows += [["All", money(spent.total.sum()), counted(projects.sum(), "project")]] * (
        len(rows) > 1
    )
    return Shown(
        ["Year" if plan.stages != [1] else "Stage", "Spent", "Work"],
        [False, True, False],
        rows,
        len(rows),
    )


def switching(plan: PlanData) -> Shown | None:
    table = plan.tables.get("switching", pd.DataFrame())
    return (
        placed(table.filter(["stage", "action", "name", "line", "switches", "cost"]))
        if len(table)
        else None
    )


def purchases(plan: PlanData) -> list[tuple[int, str, Shown]]:
    """For each stage: what is spent, and what is bought where, project by project."""
    net, table = plan._final_net, plan.investments.sort_values("project", kind="stable")
    buses = buses_of(net, elements_of(table))
    table = table.assign(buses=[" – ".join(bus_label(net, bus) for bus in x) for x in buses])
    first = ["project", "element", "index", "name", "buses", "length_km"]
    last = [x for x in ("cost", "reason") if x in table]
    table = table[[*first, *table.columns.drop([*first, *last]), *last]].round({"length_km": 3})
    found = []
    for stage in plan.stages:
        rows = table[table.stage == stage].drop(columns="stage").rename(columns={"reason": _WHY})
        places = [place([x], stage) for x in elements_of(rows.head(MOST_ROWS))]
        found.append((stage, money(rows.cost.sum()), replace(shown(rows), places=places)))
    return found


def comparison(plan: PlanData) -> Shown:
    """One row per power flow. Where the given net can be solved, cells read "before → after"."""
    after = _extremes(plan.validation)
    solved = validation_before(plan)
    before = {} if solved is None else _extremes(solved)
    headings = ["Lowest voltage, pu", "Highest voltage, pu", "Line loading, %"]
    headings += ["Transformer loading, %", "Losses, kW", "Lowest phase voltage, pu"]
    headings += ["Highest phase voltage, pu", "Phase loading, %", "Unbalance, %", "Violations"]
    used = [n for n in range(len(headings)) if any(row[n] != "n/a" for row in after.values())]
    rows = [
        [str(case[0]), str(case[1])]
        + [f"{before[case][n]} → {row[n]}" if case in before else row[n] for n in used]
        for case, row in after.items()
    ][:MOST_ROWS]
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
            *(text(getattr(x, name, float("nan")), n) for name, n in _BY_PHASE.items()),
            str(counts.get((x.stage, x.level), 0)) if x.converged else "no solution",
        ]
        for x in validation.summary.itertuples()
    }


def years(plan: PlanData) -> Shown | None:
    """One row per stage, over all its time steps."""

    def figures(steps: pd.DataFrame) -> list[str]:
        losses = (steps.losses_mw * steps.hours).sum(skipna=False)
        return [
            f"{steps.min_vm_pu.min():.4f}",
            f"{steps.max_vm_pu.max():.4f}",
            f"{steps.max_loading_percent.max():,.1f}".replace("nan", "n/a"),
            cell_text(float(losses)) or "n/a",
            cell_text(float(steps.hours[~steps.ok.astype(bool)].sum())),
        ]

    if plan.validation.steps.empty:
        return None
    rows = [[str(stage), *figures(x)] for stage, x in plan.validation.steps.groupby("stage")]
    if (before := year_before(plan)) is not None:
        pairs = zip(figures(before.steps), rows[-1][1:], strict=True)
        rows[-1][1:] = [" → ".join(pair) for pair in pairs]
    headings = ["Stage", "Lowest voltage, pu", "Highest voltage, pu", "Highest loading, %"]
    return Shown([*headings, "Losses, MWh", "Failing hours"], [True] * 6, rows, len(rows))


def set_points(plan: PlanData) -> Shown:
    net = plan._final_net
    found = [(stage, *x) for stage in plan.stages for x in set_points_at(plan, stage).items()]
    rows = [(stage, label(net, *element), in_words(x)) for stage, element, x in found]
    places = [place([element], stage) for stage, element, _ in found[:MOST_ROWS]]
    return replace(
        shown(pd.DataFrame(rows, columns=["stage", "element", "setting"])), places=places
    )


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


def operations(plan: PlanData, stage: int, with_switching: bool = True) -> str:
    """What is switched or set in a stage, such as "open line 3; close line 5"."""

    def rows(name: str) -> pd.DataFrame:
        table = plan.tables.get(name, pd.DataFrame({"stage": []}))
        return table[table.stage == stage]

    switched, net = rows("switching"), plan._final_net
    parts = [
        f"{action} "
        + listed([label(net, "line", x) for x in switched.line[switched.action == action]])
        for action in ("open", "close", BUILT_OPEN)
        if with_switching and len(switched) and (switched.action == action).any()
    ]
    parts += [
        f"set the tap of {label(net, 'trafo', x.trafo)} to {x.tap_pos:g}"
        for x in rows("taps").itertuples()
    ]
    if count := len(set_points_at(plan, stage)):
        parts.append(f"follow the set points of {counted(count, 'element')}")
    return "; ".join(parts)
