"""A result's tables as one workbook."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..files.workbooks import fit_cell, fit_titles, write_workbook
from .costs import changeable_cost, cost_basis, cost_parts, other_figures, useful_gap
from .data import PlanData
from .summary import NO_BOUND
from .wording import cell_text, words

# A workbook takes some seconds for so many cells, where a CSV file takes none.
_MOST_CELLS = 200_000


def write_results(path: Path, plan: PlanData, tables: Mapping[str, pd.DataFrame]) -> None:
    """A summary, and a sheet for each table that has rows."""
    too_large = [name for name, table in tables.items() if table.size > _MOST_CELLS]
    rows = [*_summary(plan), *((words(x), None, "Too large; see its CSV file") for x in too_large)]
    sheets = [("summary", pd.DataFrame(rows, columns=["name", "value", "remark"], dtype=object))]
    sheets += [(name, x) for name, x in tables.items() if len(x) and name not in too_large]
    titles = fit_titles(name for name, _ in sheets)
    fit = (
        x.astype(object).map(fit_cell).rename(columns=lambda y: fit_cell(str(y))) for _, x in sheets
    )
    write_workbook(path, dict(zip(titles, fit, strict=True)))


def _summary(plan: PlanData) -> Iterator[tuple[str, Any, str | None]]:
    yield "Study", plan.study, cell_text(plan._net.get("name")) or None
    yield "Status", plan.status if plan.validation.ok else "not valid", None
    yield "Valid in AC power flow", plan.validation.ok, plan.validation.covers
    yield "Total cost", plan.total_cost, cost_basis(plan) or None
    yield from ((words(name), x, "part of the total") for name, x in cost_parts(plan).items())
    if (changeable := changeable_cost(plan)) is not None:
        yield "Total without the loads' energy", changeable, None
    if gap := useful_gap(plan):
        yield "Lower bound", plan.lower_bound, None
        yield "Gap", gap.amount, str(gap)
    else:
        yield "Lower bound", None, NO_BOUND
    if len(plan.investments):
        yield "Purchases", float(plan.investments.cost.sum()), "undiscounted"
    yield from ((words(name), plan.values[name], None) for name in other_figures(plan))
    yield from (("Note", None, note) for note in plan.notes)
