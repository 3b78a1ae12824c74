"""`Validation`: what AC power flow says of one net, or of every stage and level of a plan."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

VIOLATION_COLUMNS = ["stage", "level", "kind", "element", "index", "value", "limit", "detail"]

_SENTENCES = {
    "not_converged": "the power flow does not converge",
    "no_result": "{element} {index} has supply, but the power flow gives it no voltage",
    "undervoltage": "{element} {index} is at {value:.5f} pu, {excess:.5f} below {limit:g} pu",
    "overvoltage": "{element} {index} is at {value:.5f} pu, {excess:.5f} above {limit:g} pu",
    "overload": "{element} {index} is loaded {value:.2f} %, {excess:.2f} above {limit:g} %",
    "unsupplied": "{element} {index} ({value:.4g} MVA) at {detail} reaches no source",
    "loop": "there is a loop through {detail}",
    "joined_sources": "sources are joined: {detail}",
    "budget": "{value:,.0f} must be spent, {excess:,.0f} above the budget of {limit:,.0f}",
}


def violation(
    kind: str,
    element: str,
    index: Any = None,
    value: float = float("nan"),
    limit: float = float("nan"),
    detail: str = "",
    stage: int | None = None,
    level: str | None = None,
) -> dict[str, Any]:
    """One row of a table of violations. A kind without a sentence here is told by ``detail``."""
    return dict(
        zip(
            VIOLATION_COLUMNS,
            (stage, level, kind, element, index, value, limit, detail),
            strict=True,
        )
    )


def violation_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=VIOLATION_COLUMNS, dtype=object)
    return table.astype({"value": float, "limit": float})


def describe_violations(violations: pd.DataFrame, most: int = 10) -> str:
    """One line per violation: the worst of each kind first, and a count of those left out."""
    table = violations.assign(excess=(violations["value"] - violations["limit"]).abs())
    table = table.sort_values("excess", ascending=False, kind="stable")
    table = table.iloc[table.groupby("kind").cumcount().to_numpy().argsort(kind="stable")]
    lines = []
    for row in table.head(most).to_dict("records"):
        when = ", ".join(f"{x} {row[x]}" for x in ("stage", "level") if pd.notna(row[x]))
        sentence = _SENTENCES.get(row["kind"], "{detail}").format(**row)
        lines.append(f"  - {when}: {sentence}" if when else f"  - {sentence}")
    if len(table) > most:
        lines.append(f"  - and {len(table) - most} more")
    return "\n".join(lines)


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """Every table has ``stage`` and ``level`` columns, which are empty for a single net."""

    violations: pd.DataFrame
    """One row per broken limit: its kind, element, index, value and limit, and any detail."""
    summary: pd.DataFrame
    """One row per power flow: convergence, radiality, extreme voltages and loadings, losses."""
    voltages: pd.DataFrame
    """``vm_pu`` of every ``bus``, with its limits."""
    loadings: pd.DataFrame
    """``loading_percent`` of every line and transformer, with its limit."""

    @property
    def ok(self) -> bool:
        return self.violations.empty

    @property
    def converged(self) -> bool:
        return bool(self.summary.converged.all())

    @property
    def radial(self) -> bool:
        return bool(self.summary.radial.all())

    @property
    def losses_mw(self) -> float:
        """The losses of the net; for a plan, those of the stage and level with the most."""
        return float(self.summary.losses_mw.max())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        count = len(self.summary)
        flows = "AC power flow" if count == 1 else f"{count} AC power flows"
        verdict = "valid" if self.ok else f"NOT valid, {len(self.violations)} violation(s)"
        lines = [f"{flows}: {verdict}"]
        if self.summary.converged.any():
            loading = self.loadings.loading_percent.max()
            vm_pu = self.voltages.vm_pu
            lines.append(
                f"  voltage {vm_pu.min():.4f} to {vm_pu.max():.4f} pu, "
                + (f"loading up to {loading:.1f} %, " if pd.notna(loading) else "")
                + f"losses {'up to ' if count > 1 else ''}{self.losses_mw * 1e3:,.2f} kW, "
                + ("radial" if self.radial else "meshed")
            )
        if unrated := self.loadings.max_loading_percent.eq(float("inf")).sum() // count:
            lines.append(f"  {unrated} branch(es) without a rating, whose loading is not judged")
        if not self.ok:
            lines.append(describe_violations(self.violations))
        return "\n".join(lines)
