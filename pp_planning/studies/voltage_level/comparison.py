"""The alternatives side by side."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InfeasibleError, PlanningError
from ...inputs.taps import has_tap_changer
from ...results.data import investment_table
from .accounts import payback_years
from .losses import KINDS
from .offer import Offer
from .sizing import Sized

# Rounding in the solver may leave a proved plan this much further from its bound.
_GAP_TOLERANCE = 1e-6
_FIGURES = [
    "present_value",
    "lower_bound",
    "investment",
    *(f"{kind}_loss_mwh" for kind in KINDS),
    "loss_cost_per_year",
    "payback_years",
    "min_vm_pu",
    "max_loading_percent",
    "published_total",
]


@dataclass(frozen=True)
class Alternative:
    """The area at one level. It has either ``sized`` or an ``error`` that says why not."""

    offer: Offer
    sized: Sized | None = None
    error: PlanningError | None = None
    runtime_s: float = 0.0

    @property
    def cost(self) -> float:
        return self.sized.total_cost if self.sized else math.inf

    def status(self, gap: float) -> str:
        if self.sized is None:
            return "infeasible" if self.is_impossible else "no plan found"
        bound = self.lower_bound
        is_proved = bound is not None and self.cost - bound <= (gap + _GAP_TOLERANCE) * self.cost
        return "optimal" if is_proved else "feasible"

    def merged(self, later: "Alternative") -> "Alternative":
        """The cheaper plan of two solves, with the best bound that it does not refute."""
        best = min(later, self, key=lambda x: x.cost)
        if best.sized is None:
            is_telling = later.is_impossible or not isinstance(self.error, InfeasibleError)
            return later if is_telling else self
        bounds = [x.lower_bound for x in (self, later) if x.lower_bound is not None]
        bound = max((x for x in bounds if x <= best.cost), default=None)
        return replace(best, sized=replace(best.sized, lower_bound=bound))

    @property
    def lower_bound(self) -> float | None:
        if self.sized is not None:
            return self.sized.lower_bound
        return math.inf if self.is_impossible else None

    @property
    def is_impossible(self) -> bool:
        return isinstance(self.error, InfeasibleError) and self.error.proved

    @property
    def reason(self) -> str | None:
        if self.error is None:
            return None
        head, *items = str(self.error).split("\n  - ")
        return " ".join([head, "; ".join(items[:3] + ["..."] * (len(items) > 3))]).strip()


def comparison_tables(
    alternatives: list[Alternative], best: Alternative, gap: float
) -> dict[str, pd.DataFrame]:
    """The first alternative is the renewal, against which the others pay back."""
    rows = [
        {"alternative": x.offer.name, "level_kv": x.offer.level_kv, "chosen": x is best}
        | {"status": x.status(gap), "reason": x.reason}
        | (_figures(x.sized, alternatives[0].sized) if x.sized else {})
        for x in alternatives
    ]
    columns = ["alternative", "level_kv", "status", "chosen", *_FIGURES, "reason"]
    assert best.sized is not None
    sized = {x.offer.name: x.sized for x in alternatives if x.sized}
    purchases = [x.investments.assign(alternative=name) for name, x in sized.items()]
    return {
        "alternatives": pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_FIGURES, float)),
        "taps": _tap_table(best.sized),
        "alternative_costs": pd.DataFrame([{"alternative": k} | x.costs for k, x in sized.items()]),
        "alternative_investments": pd.concat(
            [x for x in purchases if len(x)] or [investment_table([], ("alternative",))],
            ignore_index=True,
        ).pipe(lambda table: table[["alternative", *table.columns.drop("alternative")]]),
    }


def _tap_table(sized: Sized) -> pd.DataFrame:
    """The new transformers whose tap must be set off neutral."""
    bought, rows = sized.investments[sized.investments.element == "trafo"], []
    for year, index in zip(bought.stage, bought["index"], strict=True):
        row = sized.decided[year].trafo.loc[index]
        if has_tap_changer(row) and pd.notna(row.tap_pos) and row.tap_pos != row.tap_neutral:
            rows.append((year, index, row.tap_pos))
    return pd.DataFrame(rows, columns=["stage", "trafo", "tap_pos"])


def _spending(sized: Sized) -> tuple[np.ndarray, np.ndarray]:
    """By stage: what is invested, and the yearly running cost."""
    invested = sized.investments.groupby("stage").cost.sum()
    running = sized.loss_costs.sum(axis=1) + sized.upkeep
    return invested.reindex(list(sized.decided), fill_value=0.0).to_numpy(), running


def _figures(sized: Sized, renewal: Sized | None) -> dict[str, Any]:
    invested, running = _spending(sized)
    figures = {
        "present_value": sized.total_cost,
        "lower_bound": sized.lower_bound,
        "investment": invested.sum(),
        **{f"{kind}_loss_mwh": x for kind, x in zip(KINDS, sized.losses_mwh[-1], strict=True)},
        "loss_cost_per_year": sized.loss_costs[-1].sum(),
        "min_vm_pu": sized.validation.voltages.vm_pu.min(),
        "max_loading_percent": sized.validation.loadings.loading_percent.max(),
        "published_total": invested.sum() + running[-1],
    }
    if renewal is not None and renewal is not sized:
        would_invest, would_run = _spending(renewal)
        figures["payback_years"] = payback_years(
            list(sized.decided), invested - would_invest, would_run - running
        )
    return figures
