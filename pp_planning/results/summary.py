"""A plan in a few lines of text."""

from .plan import Plan

_MOST_ROWS = 25


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 or amount == 0 else f"{amount:,.2f}"


def summarise(plan: Plan) -> str:
    verdict = "AC-valid" if plan.validation.ok else "FAILS the AC check"
    title = plan.study.replace("_", " ").capitalize()
    lines = [f"{title} plan: {plan.status}, {verdict}, {plan.runtime_s:.1f} s"]
    figures = [("total cost", money(plan.total_cost))]
    figures += [(f"  {name.replace('_', ' ')}", money(x)) for name, x in plan.costs.items() if x]
    if plan.lower_bound is not None:
        figures.append(("lower bound", money(plan.lower_bound)))
        figures.append((f"gap, {plan.gap:.2%}", money(plan.total_cost - plan.lower_bound)))
    for name, value in plan.values.items():
        if isinstance(value, float | int | str):
            figures.append((name, money(value) if isinstance(value, float) else str(value)))
    left, right = (max(map(len, column)) for column in zip(*figures, strict=True))
    lines += [f"  {name:<{left}}  {value:>{right}}" for name, value in figures]
    lines.append(repr(plan.validation))
    if len(plan.investments):
        lines.append(
            f"{len(plan.investments)} investment(s) for {money(plan.investments.cost.sum())}:"
        )
        lines.append(
            plan.investments.to_string(
                index=False, max_rows=_MOST_ROWS, formatters={"cost": money}, na_rep=""
            )
        )
    else:
        lines.append("No investments.")
    if tables := [f"{name} ({len(table)})" for name, table in plan.tables.items() if len(table)]:
        lines.append(f"Tables: {', '.join(tables)}")
    return "\n".join([*lines, *(f"Note: {note}" for note in plan.notes)])
