"""`Validation`: what AC power flow says of one net, or of every stage and level of a plan."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

VIOLATION_COLUMNS = ["stage", "level", "kind", "element", "index", "value", "limit", "detail"]
PHASE_COLUMNS = ["stage", "level", "bus", "phase", "vm_pu"]
STEP_COLUMNS = [
    *("stage", "step", "hours", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("losses_mw", "import_mw", "ok"),
]

SENTENCES = {
    "not_converged": "the power flow does not converge",
    "no_result": "{element} {index} has supply, but the power flow gives it no voltage",
    "undervoltage": "{element} {index} is at {value:.5f} pu, {excess:.5f} below {limit:g} pu",
    "overvoltage": "{element} {index} is at {value:.5f} pu, {excess:.5f} above {limit:g} pu",
    "overload": "{element} {index} is loaded {value:.2f} %, {excess:.2f} above {limit:g} %",
    "above_max_p": "{element} {index} gives {value:.5g} MW, above its max_p_mw of {limit:g}",
    "below_min_p": "{element} {index} gives {value:.5g} MW, below its min_p_mw of {limit:g}",
    "above_max_q": "{element} {index} gives {value:.5g} Mvar, above its max_q_mvar of {limit:g}",
    "below_min_q": "{element} {index} gives {value:.5g} Mvar, below its min_q_mvar of {limit:g}",
    "unbalance": "{element} {index} has {value:.2f} % unbalance, {excess:.2f} above {limit:g} %",
    "hunting": "{element} {index} hunts: {detail} does not settle",
    "unsupplied": "{element} {index} ({value:.4g} MVA) at {detail} reaches no source",
    "loop": "there is a loop through {detail}",
    "joined_sources": "sources are joined: {detail}",
    "budget": "{value:,.0f} must be spent, {excess:,.0f} above the budget of {limit:,.0f}",
}
_WHEN = "scenario", "stage", "level"
_BY_PHASE = ("not_converged", "no_result", "undervoltage", "overvoltage", "overload")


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
    """It has the columns ``hours`` and ``scenario`` if a row has."""
    hours, scenario = ([x] * any(x in row for row in rows) for x in ("hours", "scenario"))
    table = pd.DataFrame(rows, columns=VIOLATION_COLUMNS + hours + scenario, dtype=object)
    return table.astype(dict.fromkeys(["value", "limit", *hours], float))


def worst_of_each(rows: Iterable[dict[str, Any]], share: float = 0.0) -> list[dict[str, Any]]:
    """One violation for each kind and element: the first, unless a later one is worse by more
    than this share of the limit."""
    worst: dict[tuple[str, str, Any], dict[str, Any]] = {}
    for row in rows:
        known = worst.setdefault(key := (row["kind"], row["element"], row["index"]), row)
        if abs(row["value"] - row["limit"]) > abs(known["value"] - known["limit"]) + share * abs(
            row["limit"]
        ):
            worst[key] = row
    return list(worst.values())


def describe_violations(violations: pd.DataFrame, most: int = 10) -> str:
    """One line per violation: the worst of each kind first, and a count of those left out."""
    table = violations.assign(excess=(violations["value"] - violations["limit"]).abs())
    table = table.sort_values("excess", ascending=False, kind="stable")
    table = table.iloc[table.groupby("kind").cumcount().to_numpy().argsort(kind="stable")]
    lines = []
    for row in table.head(most).to_dict("records"):
        when = ", ".join(f"{x} {row[x]}" for x in _WHEN if pd.notna(row.get(x)))
        sentence = SENTENCES.get(row["kind"], "{detail}").format(**row)
        if row["kind"] in _BY_PHASE and row.get("detail"):
            sentence += f" ({row['detail']})"
        if pd.notna(row.get("hours")):
            sentence += f"; fails for {row['hours']:,.6g} h"
        lines.append(f"  - {when}: {sentence}" if when else f"  - {sentence}")
    if len(table) > most:
        lines.append(f"  - and {len(table) - most} more")
    return "\n".join(lines)


def stays_dark(p_mw: float) -> str:
    return f"up to {p_mw:.4g} MW stays dark until the repair" if p_mw else "no load stays dark"


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """Every table has ``stage`` and ``level`` columns, which are empty for a single net."""

    violations: pd.DataFrame
    """One row per broken limit: its kind, element, index, value and limit, and any detail.
    With profiles, ``level`` is the worst step, and ``hours`` tells how long the limit is broken."""
    summary: pd.DataFrame
    """One row per power flow: convergence, radiality, extreme voltages and loadings, losses."""
    voltages: pd.DataFrame
    """``vm_pu`` of every ``bus``, with its limits."""
    loadings: pd.DataFrame
    """``loading_percent`` of every line and transformer, with its limit."""
    steps: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STEP_COLUMNS))
    """With profiles, one row per ``stage`` and ``step``. The three
    tables above then hold the worst steps, as `runpp` gives them."""
    phase_voltages: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=PHASE_COLUMNS)
    )
    """Where phases are checked, ``vm_pu`` to earth of each ``phase`` that a ``bus`` has."""

    @classmethod
    def merged(cls, parts: Iterable["Validation"]) -> "Validation":
        """One verdict of several, such as those of a plan's levels and of each stage's year."""
        given = list(parts)

        def joined(name: str) -> pd.DataFrame:
            tables = [getattr(part, name) for part in given]
            rows = [table for table in tables if len(table)] or tables[:1]
            with warnings.catch_warnings():  # Of the type that a column of None will get.
                warnings.simplefilter("ignore", FutureWarning)
                return pd.concat(rows, ignore_index=True)

        return cls(**{x.name: joined(x.name) for x in fields(cls)})

    def widened_by(self, other: "Validation") -> "Validation":
        """This verdict's power flows, with the time steps, scope and violations of a wider one."""
        scope = other.summary.filter(
            ["run_control", "unbalanced", "outages_in", "dark_mw", "short_circuits"]
        )
        summary = self.summary.assign(**scope.max().to_dict())
        if "unbalanced" in scope:
            summary = summary.assign(**other.summary.filter(regex="phase|unbalance_").max())
            summary["min_phase_vm_pu"] = other.summary.min_phase_vm_pu.min()
        return replace(self, violations=other.violations, summary=summary, steps=other.steps)

    def with_outages(
        self, outages: pd.DataFrame, violations: pd.DataFrame | None = None
    ) -> "Validation":
        """The verdict once it covers these outages, of which some may break the rule."""
        dark_mw = np.max((outages.lost_mw + outages.no_route_mw).to_numpy(), initial=0.0)
        summary = self.summary.assign(dark_mw=dark_mw)
        found = replace(
            self, summary=summary if "outages_in" in summary else summary.assign(outages_in="all")
        )
        return found if violations is None else found.with_violations(violations)

    def with_violations(
        self, violations: pd.DataFrame, scenario: str | None = None
    ) -> "Validation":
        """With these too."""
        more = replace(self, **{x.name: getattr(self, x.name)[:0] for x in fields(self)})
        return self.merged([self, replace(more, violations=violations).in_scenario(scenario)])

    def in_scenario(self, name: str | None) -> "Validation":
        """With the column ``scenario`` in every table."""
        tables = {x.name: getattr(self, x.name) for x in fields(self)}
        return (
            self
            if name is None
            else Validation(**{k: x.assign(scenario=name) for k, x in tables.items()})
        )

    def with_short_circuits(self) -> "Validation":
        return replace(self, summary=self.summary.assign(short_circuits=True))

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

    @property
    def losses_mwh(self) -> float:
        """The losses over all time steps; for a plan, those of the stage with the most.

        NaN without profiles, or if a step does not converge.
        """
        energy = (self.steps.losses_mw * self.steps.hours).astype(float)
        by_stage = energy.groupby(
            [*self.steps.filter(["scenario", "stage"]).T.to_numpy()], dropna=False
        ).sum()
        return float(by_stage.max()) if energy.notna().all() else float("nan")

    @property
    def covers(self) -> str:
        """What was checked, as a sentence."""
        summary = self.summary.reindex(columns=["is_step", "run_control", "unbalanced"]).eq(True)
        snapshots, stages = (~summary.is_step).sum(), self.steps.stage.nunique(dropna=False)
        times = [f"{snapshots} snapshot{'s' * int(snapshots > 1)}"] if snapshots else []
        if stages:
            count, hours = len(self.steps) // stages, self.steps.hours.sum() / stages
            of_stages = f" of each of {stages} stages" * (stages > 1)
            times.insert(0, f"all {count:,} time steps ({hours:,.6g} h){of_stages}")
        phases = (
            "on each phase" if summary.unbalanced.any() else "with the phases taken as balanced"
        )
        controllers = "acting" if summary.run_control.any() else "off"
        text = f"Covers {' and '.join(times)}, {phases}, and with controllers {controllers}."
        if "scenario" in self.summary:
            text += f" That is over {self.summary.scenario.nunique()} scenario(s)."
        if "outages_in" in self.summary:
            is_all = self.summary.outages_in.eq("all").all()
            text += f" Covers every single outage too{'' if is_all else ', in the heaviest steps'}"
            text += f"; {stays_dark(self.summary.dark_mw.max())}."
        return text + " Covers the short-circuit limits." * ("short_circuits" in self.summary)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        count = len(self.summary)
        flows = "AC power flow" if count == 1 or len(self.steps) else f"{count} AC power flows"
        verdict = "valid" if self.ok else f"NOT valid, {len(self.violations)} violation(s)"
        lines = [f"{flows}: {verdict}"]
        if self.summary.converged.any():
            loading = self.loadings.loading_percent.max()
            lines.append(
                f"  voltage {self.summary.min_vm_pu.min():.4f} to "
                f"{self.summary.max_vm_pu.max():.4f} pu, "
                + (f"loading up to {loading:.1f} %, " if pd.notna(loading) else "")
                + f"losses {'up to ' if count > 1 else ''}{self.losses_mw * 1e3:,.2f} kW, "
                + ("radial" if self.radial else "meshed")
            )
        if "unbalanced" in self.summary and self.summary.min_phase_vm_pu.notna().any():
            lines.append(f"  unbalance up to {self.summary.max_unbalance_percent.max():.2f} %")
        if len(self.steps):
            failing = self.steps.hours[~self.steps.ok]
            lines.append(
                f"  {len(failing):,} of {len(self.steps):,} steps fail ({failing.sum():,.6g} h)"
                + (f", losses {self.losses_mwh:,.6g} MWh" if pd.notna(self.losses_mwh) else "")
            )
        lines.append(f"  {self.covers}")
        if unrated := self.loadings.max_loading_percent.eq(float("inf")).sum() // count:
            lines.append(f"  {unrated} branch(es) without a rating, whose loading is not judged")
        if not self.ok:
            lines.append(describe_violations(self.violations))
        return "\n".join(lines)
