"""`Sweep`: the table and plot of all runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.clock import is_useful_bound
from ..core.errors import Fault, InputError
from ..inputs.checks import listed
from ..results.plan import Plan, load_plan
from ..results.storage import plain
from ..results.wording import cell_text
from .runs import Failure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES: dict[str, Callable[[Plan], Any]] = {
    "total_cost": lambda plan: plan.total_cost,
    "lower_bound": lambda plan: plan.lower_bound,
    "gap": lambda plan: plan.gap,
    "investment": lambda plan: plan.investments.cost.sum(),
    "purchases": lambda plan: len(plan.investments),
    "lowest_vm_pu": lambda plan: plan.validation.voltages.vm_pu.min(),
    "highest_vm_pu": lambda plan: plan.validation.voltages.vm_pu.max(),
    "highest_loading_percent": lambda plan: plan.validation.loadings.loading_percent.max(),
    "losses_mw": lambda plan: plan.validation.losses_mw,
    "runtime_s": lambda plan: plan.runtime_s,
}
_MOST_MESSAGES = 10


def outcome_row(outcome: Plan | Failure) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        return {"status": outcome.status, "valid": False, "message": outcome.message}
    row: dict[str, Any] = {"status": outcome.status, "valid": outcome.validation.ok}
    row |= {name: read(outcome) for name, read in _FIGURES.items()}
    row["message"] = "" if row["valid"] else "The plan fails the AC check."
    row |= {f"cost_{name}": cost for name, cost in outcome.costs.items()}
    return plain(row | {k: v for k, v in outcome.values.items() if k not in row}, finite=True)


def sweep_table(
    rows: list[tuple[str, dict[str, Any], dict[str, Any]]], varied: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The table of (net, settings, outcome), and the names that the varied settings have in it."""
    outcomes = pd.DataFrame([row for *_, row in rows])
    last = [x for x in ("message", "folder") if x in outcomes]
    first = dict.fromkeys(["status", "valid", *_FIGURES, *outcomes.columns.drop(last)])
    outcomes = outcomes.reindex(columns=[*first, *last]).astype(dict.fromkeys(_FIGURES, float))
    names = [f"set_{x}" if x in _FIGURES else x for x in varied]
    given = pd.DataFrame(
        [[net, *map(_scalar, point.values())] for net, point, _ in rows], columns=["net", *names]
    )
    return given.join(outcomes.drop(columns=list(given), errors="ignore")), names


def _scalar(value: Any) -> Any:
    value = plain(value)
    return str(value) if isinstance(value, list | dict) else value


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """What `sweep` returns."""

    table: pd.DataFrame
    """One row per run: the net, the varied settings, the status, costs and extremes."""
    varied: list[str]
    """The columns of the varied settings."""
    _plans: dict[int, Plan | Path]

    def plan(self, row: int) -> Plan:
        """The plan of a row of the table."""
        if row not in self._plans:
            reason = self.table.message.get(row, "The table has no such row.")
            raise InputError([Fault("row", row, None, f"has no plan. {reason}")])
        kept = self._plans[row]
        return load_plan(kept) if isinstance(kept, Path) else kept

    def plot(self, y: str = "total_cost", x: str | None = None) -> "Figure":
        """A column against another: by default the first varied setting, else the net."""
        from .plot import plot_sweep

        x = x or next(iter(self.varied), "net")
        numeric = list(self.table.select_dtypes("number"))
        for name, column, known in ("y", y, numeric), ("x", x, list(self.table)):
            if column not in known:
                message = f"must be one of {listed(known, most=40)}, not {column!r}"
                raise InputError([Fault(name, None, None, message)])
        return plot_sweep(self.table, self.varied, x, y)

    def _overview(self) -> pd.DataFrame:
        columns = ["net", *self.varied, "status", "valid", "total_cost", "investment"]
        shown = self.table[columns].astype(object).map(cell_text)
        return shown.assign(gap=[_gap(run) for run in self.table.itertuples()])

    def __repr__(self) -> str:
        failed = self.table.message[~self.table.valid & (self.table.status != "not run")]
        lines = [
            f"Sweep: {self.table.valid.sum()} of {len(self.table)} runs have a valid plan",
            self._overview().to_string(max_rows=60),
            *(f"Row {row}: {text}" for row, text in failed.head(_MOST_MESSAGES).items()),
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return self._overview().assign(message=self.table.message).to_html(max_rows=60)


def _gap(run: Any) -> str:
    if pd.notna(run.gap) and is_useful_bound(run.total_cost, run.lower_bound):
        return f"{run.gap:.2%}"
    return "no useful bound" if run.valid else ""
