"""The trade-off between cost and emissions, point by point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.clock import Clock
from ...core.errors import PlanningError
from .accounts import Accounts
from .problem import Problem
from .result import schedule_table, totals
from .verify import Verified


@dataclass
class Front:
    """``solve`` finds a valid schedule for other weights or caps, or raises."""

    problem: Problem
    solve: Callable[[Accounts], Verified]
    clock: Clock
    notes: list[str] = field(default_factory=list)
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _schedules: list[pd.DataFrame] = field(default_factory=list)

    def trace_weights(self, points: int | Sequence[float]) -> None:
        weights = np.linspace(0, 1, points).round(12) if isinstance(points, int) else points
        for weight in weights:
            self._add({"weight": float(weight)}, replace(self.problem.accounts, weight=weight))

    def trace_caps(self, name: str, points: int | Sequence[float]) -> None:
        """The least cost under each cap. A count spreads caps from the cleanest to the cheapest."""
        cheapest = replace(self.problem.accounts, weight=1.0)
        if isinstance(points, int):
            # Its own price, if it has one, keeps the cleanest end on the scale of the costs.
            alone = [
                replace(x, cost_per_t=(x.cost_per_t or 1.0) if x.name == name else 0.0)
                for x in cheapest.pollutants
            ]
            ends = replace(cheapest, weight=0.0, pollutants=alone), cheapest
            rows = [self._add({"max_t": np.nan}, accounts) for accounts in ends]
            for row in rows:
                row["max_t"] = row.get(f"{name}_t", np.nan)
            caps = np.linspace(rows[0]["max_t"], rows[1]["max_t"], points)[1:-1]
            points = caps[np.isfinite(caps)].tolist()
        own_cap = next(x.max_t for x in cheapest.pollutants if x.name == name)
        for cap in points:
            self._add({"max_t": float(cap)}, cheapest.with_caps({name: min(cap, own_cap)}))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The points in rising order of weight or cap, and the schedule of each."""
        front = pd.DataFrame(self._rows)
        front = front.sort_values(front.columns[0], kind="stable")
        schedules = [
            self._schedules[number].assign(point=point) for point, number in enumerate(front.index)
        ]
        found = [table for table in schedules if len(table)] or schedules
        return {
            "front": front.reset_index(drop=True),
            "front_schedules": pd.concat(found, ignore_index=True),
        }

    def _add(self, place: dict[str, float], accounts: Accounts) -> dict[str, Any]:
        row: dict[str, Any] = place | {"valid": False, "total_cost": np.nan}
        table = pd.DataFrame()
        try:
            verified = self.solve(accounts)
        except PlanningError as error:
            [(name, value)] = place.items()
            late = "The time ran out before the front was complete."
            note = late if self.clock.expired else f"The front lacks {name} {value:g}. {error}"
            self.notes = list(dict.fromkeys([*self.notes, note]))
        else:
            schedule, vm_pu = verified.schedule, verified.validation.voltages.vm_pu
            row |= {"valid": True, "total_cost": float(accounts.bill(schedule))}
            row |= totals(self.problem, schedule)
            row |= {"min_vm_pu": vm_pu.min(), "max_vm_pu": vm_pu.max()}
            table = schedule_table(self.problem, schedule)
        self._rows.append(row)
        self._schedules.append(table)
        return row
