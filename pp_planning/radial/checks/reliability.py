"""A plan's interruptions: their price, and the limit on SAIDI."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ...core.clock import Clock
from ...inputs.scope import flow_of
from ...inputs.security import read_outage_rule
from ...validation.reliability import INDICES, reliability_of
from ...validation.verdict import violation, violation_table
from ..costs import yearly_weights
from ..measures.measure import Reading
from ..physics.solution import Solution
from ..problem import Problem
from ..writing import decided_net
from .check import Check, Checked, Known


def weighs_reliability(settings: Mapping[str, Any]) -> bool:
    return any(settings.get(x) is not None for x in ("ens_cost_per_mwh", "max_saidi_h"))


@dataclass(frozen=True)
class Judged:
    solution: Solution
    indices: pd.DataFrame
    """By stage."""
    cost: float
    """Of the energy not supplied."""
    excess_h: float

    @property
    def rank(self) -> tuple[float, float]:
        return round(self.excess_h, 9), self.solution.cost + self.cost


def judged(reading: Reading, solution: Solution, power_flows: bool = True) -> Judged:
    settings, limits = reading.settings, read_outage_rule(reading.net).limits(reading.limits)
    decisions, hours, rows = solution.in_normal_states.decisions, reading.states.hours, []
    for t, year in enumerate(reading.states.years):
        decided, states = decided_net(reading, decisions, t), reading.states.of_switching(t)
        states = [s for s in states if hours[s]] or states
        levels = [(reading.state_net(decided, decisions, s), hours[s]) for s in states]
        given = settings["switching_h"], limits, settings["switchable"]
        found = reliability_of(levels, *given, power_flows=power_flows, **flow_of(settings))
        rows.append([year, *(getattr(found, x) for x in INDICES)])
    indices, most_h = pd.DataFrame(rows, columns=["stage", *INDICES]), settings.get("max_saidi_h")
    cost = (settings.get("ens_cost_per_mwh") or 0.0) * yearly_weights(reading) @ indices.ens_mwh
    excess = 0.0 if most_h is None else (indices.saidi_h - most_h).clip(lower=0).sum()
    return Judged(solution, indices, float(cost), float(excess))


class Reliability(Check):
    """The ties that a plan holds in reserve are required of the next."""

    is_complete = knows_all_states = False

    def __init__(self) -> None:
        self._standing_by: tuple[tuple[int, int], ...] = ()

    @property
    def is_relaxation(self) -> bool:
        return not self._standing_by

    def added_to(self, problem: Problem, known: Known) -> Problem:
        return replace(problem, standing_by=self._standing_by) if self._standing_by else problem

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        own, most = judged(found.reading, found.solution), found.reading.settings.get("max_saidi_h")
        self._standing_by = found.solution.problem.standing_by
        found.tables["reliability"] = own.indices
        found.further_costs |= {"energy_not_supplied": own.cost} if own.cost else {}
        rows = []
        for year, x in zip(own.indices.stage, own.indices.saidi_h, strict=True):
            if most is not None and round(x - most, 9) > 0:
                detail = f"SAIDI is {x:.4g} h, {x - most:.4g} above {most:g} h"
                rows.append(violation("saidi", "net", None, x, most, detail, year))
        found.add(violation_table(rows))
