"""The trade-off between cost and emissions, point by point."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...core.clock import Clock
from ...core.errors import PlanningError
from ...results.plan import Plan
from .accounts import Accounts
from .problem import Problem
from .result import schedule_table, totals
from .verify import Verified

# A row of the front's table, and its schedule.
FrontRow = tuple[dict[str, Any], pd.DataFrame]


def add_front(
    plan: Plan, problem: Problem, solve: Callable[[Accounts], Verified], clock: Clock
) -> None:
    """``solve`` finds a valid schedule for other weights or caps, or raises."""

    def evaluate(name: str, value: float, accounts: Accounts) -> FrontRow:
        row: dict[str, Any] = {name: float(value), "valid": False, "total_cost": np.nan}
        try:
            verified = solve(accounts)
        except PlanningError as error:
            late = "The time ran out before the front was complete."
            note = late if clock.expired else f"The front lacks {name} {value:g}. {error}"
            if note not in plan.notes:
                plan.notes.append(note)
            return row, pd.DataFrame()
        schedule, vm_pu = verified.schedule, verified.validation.voltages.vm_pu
        row |= {"valid": True, "total_cost": float(accounts.bill(schedule))}
        row |= totals(problem, schedule) | {"min_vm_pu": vm_pu.min(), "max_vm_pu": vm_pu.max()}
        return row, schedule_table(problem, schedule)

    accounts, points = problem.accounts, plan.settings["front_points"]
    if plan.settings["front"] == "weights":
        weights = (
            np.linspace(0, 1, int(points)).round(12) if isinstance(points, Integral) else points
        )
        found = [evaluate("weight", x, replace(accounts, weight=x)) for x in weights]
    else:
        pollutant = plan.settings["front_pollutant"] or accounts.pollutants[0].name
        found = list(_by_caps(replace(accounts, weight=1.0), pollutant, points, evaluate))
    front = pd.DataFrame([row for row, _ in found])
    front = front.sort_values(front.columns[0], kind="stable")
    schedules = [found[number][1].assign(point=point) for point, number in enumerate(front.index)]
    plan.tables["front"] = front.reset_index(drop=True)
    filled = [table for table in schedules if len(table)] or schedules
    plan.tables["front_schedules"] = pd.concat(filled, ignore_index=True)


def _by_caps(
    cheapest: Accounts, name: str, points: Any, evaluate: Callable[[str, float, Accounts], FrontRow]
) -> Iterator[FrontRow]:
    """The least cost under each cap. A count spreads caps from the cleanest to the cheapest."""
    if isinstance(points, Integral):
        # Its own price, if it has one, keeps the cleanest end on the scale of the costs.
        alone = [
            replace(x, cost_per_t=(x.cost_per_t or 1.0) if x.name == name else 0.0)
            for x in cheapest.pollutants
        ]
        ends = []
        for accounts in replace(cheapest, weight=0.0, pollutants=alone), cheapest:
            row, schedule = evaluate("max_t", np.nan, accounts)
            ends.append(row.get(f"{name}_t", np.nan))
            yield row | {"max_t": ends[-1]}, schedule
        caps = np.linspace(ends[0], ends[1], int(points))[1:-1]
        points = caps[np.isfinite(caps)].tolist()
    own_cap = next(x.max_t for x in cheapest.pollutants if x.name == name)
    for cap in points:
        yield evaluate("max_t", cap, cheapest.with_caps({name: min(cap, own_cap)}))
