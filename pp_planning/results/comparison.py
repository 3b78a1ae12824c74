"""`compare_plans`: plans of one net, side by side."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import Fault, InputError, PlanningError, PlanningWarning, raise_faults
from ..files import replacing_files
from ..files.sheets import write_csv_table
from ..inputs.demand import read_levels
from ..inputs.limits import Limits
from ..inputs.purchase_rules import RULE, named_purchases
from ..inputs.scope import flow_of
from ..inputs.security import read_outage_rule, reliability_faults
from ..validation.outage_table import outage_violations
from ..validation.reliability import INDICES, reliability_of
from .data import PlanData
from .places import Element, buses_of, elements_of
from .states import net_at
from .wording import element_name

_OWN_COLUMNS = "element", "index", "name"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare_plans` found."""

    summary: pd.DataFrame
    """A row for each plan: its verdict, total cost, and undiscounted spending in all and by year.
    Then its last stage's losses in a year, outages and reliability, where they are known."""
    differences: pd.DataFrame
    """A row for each element for which the plans do not buy the same. A column for each plan has
    the year and the option, or is empty."""
    plans: dict[str, PlanData]

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write ``comparison.html``, with a map, and both tables."""
        from .report import render_comparison

        differing = set(elements_of(self.differences))
        first = bought_by_element(next(iter(self.plans.values())))
        alike = {element: x for element, x in first.items() if element not in differing}
        page = render_comparison(self.summary, self.differences, self.plans, alike)
        with replacing_files(folder := Path(folder).expanduser(), "comparison") as draft:
            (draft / "comparison.html").write_text(page, encoding="utf-8", errors="replace")
            write_csv_table(draft / "comparison.csv", self.summary.reset_index())
            write_csv_table(draft / "differences.csv", self.differences)
        return folder

    def __repr__(self) -> str:
        figures = self.summary.round(3).astype(object).T.to_string(na_rep="")
        if self.differences.empty:
            return f"{figures}\nThe plans buy the same."
        return f"{figures}\n{self.differences.fillna('').to_string(index=False, max_rows=30)}"


def compare_plans(plans: Mapping[str, PlanData]) -> Comparison:
    """Set two or more plans of the same net side by side, each under its name.

    If any plan was checked for outages or reliability, so are the others' last stages. Reliability
    is also found wherever the net has failure rates.
    """
    is_sound = isinstance(plans, Mapping) and len(plans) > 1
    if not (is_sound and all(isinstance(x, PlanData) for x in plans.values())):
        message = "must map two or more names to plans, such as {'ours': plan, 'theirs': other}"
        raise InputError([Fault("arguments", None, "plans", message)])
    plans = {str(name): x for name, x in plans.items()}
    raise_faults(Fault("plans", None, x, "cannot name a plan") for x in plans if x in _OWN_COLUMNS)
    bought = {name: bought_by_element(x) for name, x in plans.items()}
    elements = sorted({x for own in bought.values() for x in own})
    _require_one_net(plans, elements)
    with_outages = any("outages" in x.tables for x in plans.values())
    years = sorted({year for x in plans.values() for year in x.stages})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanningWarning)
        rows = [_figures(x, years, with_outages) for x in plans.values()]
    differences = [
        [*x, next(filter(None, (element_name(y._net, *x) for y in plans.values())), None), *cells]
        for x in elements
        if len(set(cells := [own.get(x) for own in bought.values()])) > 1
    ]
    return Comparison(
        pd.DataFrame(rows, pd.Index(plans, name="plan")),
        pd.DataFrame(differences, columns=[*_OWN_COLUMNS, *plans]),
        plans,
    )


def bought_by_element(plan: PlanData) -> dict[Element, str]:
    """In words, under the user's own elements."""
    table, found = plan.investments[plan.investments.element.isin(RULE.elements)], defaultdict(list)
    scenarios = table.get("scenario", [None] * len(table))
    for x, scenario in zip(named_purchases(table), scenarios, strict=True):
        option = x.option.removesuffix(" (replace)") + (f", in {scenario}" if scenario else "")
        found[x.element, x.index].append(f"{x.stage}: {option}" if plan.stages != [1] else option)
    return {element: "; ".join(texts) for element, texts in found.items()}


def _require_one_net(plans: Mapping[str, PlanData], elements: list[Element]) -> None:
    (first, plan), *others = plans.items()
    for name, other in others:
        is_alike = (
            len(plan._net.bus.index.intersection(other._net.bus.index)) > len(plan._net.bus) / 2
        )
        pairs = zip(buses_of(plan._net, elements), buses_of(other._net, elements), strict=True)
        if not is_alike or any(a and b and set(a) != set(b) for a, b in pairs):
            raise InputError([Fault("plans", None, name, f"is not of the same net as {first!r}")])


def _figures(plan: PlanData, years: list[int], with_outages: bool) -> dict[str, Any]:
    spent, last = plan.spending.total, plan.stages[-1]
    row = {
        "valid": plan.validation.ok,
        "violations": len(plan.validation.violations),
        "total_cost": plan.total_cost,
        "projects": len(plan.projects),
        "spent": spent.sum(),
        **{f"spent_{year}": spent.get(year, 0.0) for year in years if years != [1]},
    }
    plan = plan._leading
    steps, flows = (x[x.stage == last] for x in (plan.validation.steps, plan.validation.summary))
    hours = {x.name: x.hours for x in read_levels(plan._net)}
    losses = (
        steps.losses_mw * steps.hours if len(steps) else flows.losses_mw * flows.level.map(hours)
    )
    row["losses_mwh"] = float(losses.sum(skipna=False))
    with suppress(PlanningError):  # Such as a net with a loop, or with no switches.
        row |= _outages(plan) if with_outages else {}
    with suppress(PlanningError):
        row |= _reliability(plan, hours)
    return row


def _outages(plan: PlanData) -> dict[str, Any]:
    if (table := plan.tables.get("outages")) is None:
        nets = (plan._solved[plan.stages[-1], x] for x in plan.levels)
        table = pd.concat(
            [plan._check_outages(x).outages.assign(stage=plan.stages[-1]) for x in nets]
        )
    table = table[table.stage == plan.stages[-1]]
    broken = outage_violations(table.to_dict("records"), read_outage_rule(plan._net))
    return {
        "outages_failing": len({(x["element"], x["index"]) for x in broken}),
        "most_dark_mw": np.max((table.lost_mw + table.no_route_mw).to_numpy(), initial=0.0),
    }


def _reliability(plan: PlanData, hours: Mapping[str, float]) -> dict[str, float]:
    if (table := plan.tables.get("reliability")) is not None:
        return table.iloc[-1][list(INDICES)].to_dict()
    if any(reliability_faults(net_at(plan, plan.stages[-1]))) or len(plan.validation.steps):
        return {}
    settings = plan.settings
    found = reliability_of(
        [(plan._solved[plan.stages[-1], x], hours.get(x, 0.0)) for x in plan.levels],
        settings.get("switching_h") or 1.0,
        read_outage_rule(plan._net).limits(Limits.from_settings(settings)),
        settings.get("switchable") or "switches",
        **flow_of(settings),
    )
    return {x: getattr(found, x) for x in INDICES}
