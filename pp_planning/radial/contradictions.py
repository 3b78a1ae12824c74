"""Rules of purchase that no plan can keep, which is known before any search."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from ..core.errors import Fault, InfeasibleError, raise_faults
from ..inputs.checks import listed
from ..inputs.purchase_rules import RULE
from ..validation.verdict import violation, violation_table
from .measures.rules import owner
from .problem import Problem


def raise_if_contradictory(problem: Problem) -> None:
    raise_faults(_clashes(problem))
    years, cost = problem.states.years, problem.purchase_cost
    due: dict[int, tuple[int, int, float]] = {}
    """By site: the first and the last stage in which it can be bought, and its least price."""
    for t, options in problem.required:
        allowed = [j for j in options if not problem.is_barred[t, j]]
        first = int((~problem.is_barred[:, allowed]).any(axis=1).argmax())
        needed = [problem.with_prerequisites([j]) for j in allowed]
        for site in {problem.site[j] for j in needed[0]}:
            least = min(cost[j] for own in needed for j in own if problem.site[j] == site)
            from_stage = first * (problem.purchases[site].element != "substation")
            was = due.get(site, (from_stage, t, least))
            due[site] = max(from_stage, was[0]), min(t, was[1]), max(least, was[2])
    for first, last in combinations_with_replacement(problem.stages, 2) if due else ():
        own = {site: x for site, (a, b, x) in due.items() if first <= a and b <= last}
        budgets = problem.budget[first : last + 1] * (1 + 1e-9) - problem.project_cost
        if own and max(own.values()) > budgets.max():
            own, budgets = dict([max(own.items(), key=lambda x: x[1])]), budgets.max(keepdims=True)
        if own and (spent := sum(own.values())) > (most := np.maximum(budgets, 0).sum()):
            names = listed(["{} {}".format(*owner(problem.purchases[j])) for j in own])
            detail = (
                f"what is required of {names} by {years[last]} costs at least {spent:,.0f}, "
                f"and the budget leaves {most:,.0f} for it"
            )
            row = violation("required", "stage", years[last], spent, most, detail, years[last])
            raise InfeasibleError(f"No plan can exist: {detail}.", violation_table([row]))


def _clashes(problem: Problem) -> Iterator[Fault]:
    for t, options in problem.required:
        if problem.is_barred[t, list(options)].all():
            related = problem.with_prerequisites(options)
            barring = {j for _, j in problem.forbidden if j in related}
            sites = set(problem.site[list(related)])
            rivals = {
                x[0] for _, x in problem.required if x != options and problem.site[x[0]] in sites
            }
            names = {j: "{} {}".format(*owner(problem.purchases[j])) for j in barring | rivals}
            causes = [
                f"{what} {listed(sorted({names[j] for j in own}))}"
                for what, own in (
                    ("forbidden until then for", barring),
                    ("in conflict with another option required of", rivals),
                )
                if own
            ]
            route = problem.purchases[options[0]].route
            message = (
                f"is required by {problem.states.years[t]}, but that is {' and '.join(causes)}"
            )
            message = message.replace(" by 1,", ",") + (f", in route {route!r}" if route else "")
            yield Fault(*owner(problem.purchases[options[0]]), RULE.name, message)
