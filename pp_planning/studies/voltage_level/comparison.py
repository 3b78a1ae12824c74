"""The alternatives side by side."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...errors import InfeasibleError, PlanningError
from ...results.plan import investment_table
from .accounts import payback_years
from .losses import KINDS
from .sizing import Sized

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

    name: str
    level_kv: float
    net: pandapowerNet
    """At the last stage's highest load."""
    sized: Sized | None = None
    error: PlanningError | None = None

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
        {"alternative": x.name, "level_kv": x.level_kv, "chosen": x is best, "reason": x.reason}
        | {"status": _status(x, gap)}
        | (_figures(x.sized, alternatives[0].sized) if x.sized else {})
        for x in alternatives
    ]
    columns = ["alternative", "level_kv", "status", "chosen", *_FIGURES, "reason"]
    sized = {x.name: x.sized for x in alternatives if x.sized}
    purchases = [x.investments.assign(alternative=name) for name, x in sized.items()]
    return {
        "alternatives": pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_FIGURES, float)),
        "alternative_costs": pd.DataFrame([{"alternative": k} | x.costs for k, x in sized.items()]),
        "alternative_investments": pd.concat(
            [x for x in purchases if len(x)] or [investment_table([], ("alternative",))],
            ignore_index=True,
        ).pipe(lambda table: table[["alternative", *table.columns.drop("alternative")]]),
    }


def _status(alternative: Alternative, gap: float) -> str:
    if (sized := alternative.sized) is None:
        return "infeasible" if alternative.is_impossible else "no plan found"
    bound = sized.lower_bound
    is_proved = bound is not None and sized.total_cost - bound <= (gap + 1e-6) * sized.total_cost
    return "optimal" if is_proved else "feasible"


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
