"""A plan in a few lines of text."""

import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..core.study import all_studies
from .costs import changeable_cost, cost_basis, cost_parts, other_figures, useful_gap
from .data import PlanData
from .outages import label, outages_at, tally
from .set_points import in_words, set_points_at
from .wording import cell_text, counted, money, words

NO_BOUND = "No useful lower bound is known, so a cheaper plan may exist."
_MOST_PROJECTS = 12
_MOST_SET_POINTS = 5
_WIDTH = 100
_JOINED_PERCENT = "\N{NO-BREAK SPACE}%"


def when(plan: PlanData, stage: int, level: str) -> list[str]:
    """The words that tell one of the plan's power flows from its others."""
    parts: dict[str, list[Any]] = {f"stage {stage}": plan.stages, f"level {level}": plan.levels}
    return [text for text, known in parts.items() if len(known) > 1]


def may_invest(plan: PlanData) -> bool:
    """False for the studies that only operate a net, where buying nothing is no news."""
    return plan.study not in all_studies() or all_studies()[plan.study].invests


def summarise(plan: PlanData) -> str:
    verdict = f"{plan.status}, AC-valid" if plan.validation.ok else "FAILS the AC check"
    lines = [f"{words(plan.study)} plan: {verdict}, {plan.runtime_s:.1f} s"]
    if plan._futures:
        lines += _scenarios(plan)
    elif len(plan.investments):
        lines += _projects(plan.projects, len(plan.investments))
    elif may_invest(plan):
        lines.append("No investments.")
    lines += [*([] if plan._futures else _set_points(plan)), *_costs(plan), repr(plan.validation)]
    lines += security_lines(plan._leading)
    if tables := [f"{name} ({len(table)})" for name, table in plan.tables.items() if len(table)]:
        lines.append(f"Tables: {', '.join(tables)}")
    return "\n".join([*lines, *(f"Note: {note}" for note in plan.notes)])


def security_lines(plan: PlanData) -> Iterator[str]:
    """The last stage's outages and reliability, if the plan was made for them."""
    stage = f" in stage {plan.stages[-1]}" * (len(plan.stages) > 1)
    if (outages := outages_at(plan, plan.stages[-1])) is not None:
        yield f"N-1{stage}, {tally(outages)}."
    if "reliability" in plan.tables:
        x = plan.tables["reliability"].iloc[-1]
        yield (
            f"Reliability{stage}, per year: SAIFI {x.saifi:.4g}, SAIDI {x.saidi_h:.4g} h, "
            f"{x.ens_mwh:,.3f} MWh not supplied."
        )


def _set_points(plan: PlanData) -> Iterator[str]:
    if found := list(set_points_at(plan, plan.stages[-1]).items()):
        yield f"To set{f' in stage {plan.stages[-1]}' * (len(plan.stages) > 1)}:"
        for element, figures in found[:_MOST_SET_POINTS]:
            yield f"  {label(plan._final_net, *element)} {in_words(figures)}"
        if len(found) > _MOST_SET_POINTS:
            yield f"  and {len(found) - _MOST_SET_POINTS} more, in the tables"


def _scenarios(plan: PlanData) -> Iterator[str]:
    projects = plan.projects
    yield "In any case:"
    if len(shared := projects[projects.scenario.isna()]):
        yield from _projects(shared, plan.investments.scenario.isna().sum())
    else:
        yield "  nothing has to be built before the future is known."
    later = projects.merge(plan.tables["growth"], on=["scenario", "stage"])
    for (name, stage), x in list(later.groupby(["scenario", "stage"], sort=False))[:_MOST_PROJECTS]:
        at = f"{x.load_mw.iloc[0]:.4g} MW of load and {x.sgen_mw.iloc[0]:.4g} MW of generation"
        yield f"In {stage} at {at} ({name}): {counted(len(x), 'project')} for {money(x.cost.sum())}"
    yield plan.tables["scenarios"].map(cell_text).to_string(index=False, max_rows=_MOST_PROJECTS)
    yield from savings(plan)


def savings(plan: PlanData) -> Iterator[str]:
    for name in "mean", "highest":
        start = f"Starting with the plan for the {name} future"
        if (saving := plan.values.get(f"saving_over_{name}")) == float("inf"):
            yield f"{start}, no way was found to hold the limits in every scenario."
        elif saving is not None:
            side = "less" if saving < 0 else "more"
            yield f"{start} is expected to cost {money(abs(saving))} {side}."


def _projects(projects: pd.DataFrame, purchases: int) -> Iterator[str]:
    """The dearest projects, in their order."""
    yield (
        f"{counted(len(projects), 'project')} of {counted(purchases, 'purchase')}, "
        f"for {money(projects.cost.sum())} undiscounted:"
    )
    shown = projects.nlargest(_MOST_PROJECTS, "cost").sort_index()
    digits, width = len(str(shown.project.max())), shown.cost.map(money).str.len().max()
    for x in shown.to_dict("records"):
        start = f"  {x['project']:>{digits}}  stage {x['stage']}  {money(x['cost']):>{width}}  "
        length = f"{x['length_km']:.2f} km" if x["length_km"] > 0 else ""
        what = ", ".join(filter(None, [x["work"], length, x["place"]]))
        why = f"why: {reason}" if (reason := cell_text(x.get("reason"))) else ""
        texts = (text.replace(" %", _JOINED_PERCENT) for text in (what, x["options"], why))
        lines = (line for text in texts for line in textwrap.wrap(text, _WIDTH - len(start)))
        yield start + f"\n{' ' * len(start)}".join(lines).replace(_JOINED_PERCENT, " %")
    if "reason" in projects:
        yield "  A reason is what breaks with the rest of the plan, and without that purchase."
    if len(rest := projects.drop(shown.index)):
        yield f"  and {len(rest)} smaller for {money(rest.cost.sum())}, in plan.projects"


def _costs(plan: PlanData) -> Iterator[str]:
    figures = [("total cost", money(plan.total_cost), cost_basis(plan))]
    figures += [(f"  {x.replace('_', ' ')}", money(y), "") for x, y in cost_parts(plan).items()]
    if (changeable := changeable_cost(plan)) is not None:
        figures.append(("without the loads' energy", money(changeable), ""))
    if gap := useful_gap(plan):
        figures.append(("lower bound", money(plan.total_cost - gap.amount), ""))
        figures.append(("gap", money(gap.amount), str(gap)))
    figures += [(name, text, "") for name, text in other_figures(plan).items()]
    left = max(len(name) for name, *_ in figures)
    right = max((len(text) for _, text, _ in figures if len(text) <= 24), default=0)
    yield "Costs:"
    yield from (f"  {x:<{left}}  {text:>{right}}  {aside}".rstrip() for x, text, aside in figures)
    if gap is None:
        yield f"  {NO_BOUND}"
