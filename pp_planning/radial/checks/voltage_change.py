"""How far one generator or load moves the voltages of a plan."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.clock import Clock
from ...inputs.copies import working_copy
from ...inputs.profiles import step_labels
from ...inputs.scope import State, flow_of
from ...validation.steps import StepFlow
from ...validation.verdict import violation, violation_table
from .check import Check, Checked, Known

_TOLERANCE_PU = 1e-5
# The voltage without the element changes a little with the plan, so a limit is aimed inside.
_FIRST_SAFETY_PU = 2e-5


class VoltageChange(Check):
    """Where it is too much, the voltage without the element becomes the base of a tighter limit.

    That voltage moves with the plan, so each plan that passes sets the base anew.
    """

    is_complete = knows_all_states = False

    def __init__(self, element: str, index: int, most_pu: float) -> None:
        self._element, self._index, self._most_pu, self._failures = element, index, most_pu, 0
        self._bound: set[tuple[int, str]] = set()
        """The states in which it has been too much."""

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        reading, rows = found.reading, []
        numbers = {reading.states.key(s): s for s in range(len(reading.states))}
        for state in (x for t in reading.problem.stages for x in found.states(t)):
            level, change = self._worst(state, flow_of(reading.settings))
            most = change[bus := abs(change).idxmax()]
            if fails := abs(most) > self._most_pu + _TOLERANCE_PU:
                detail = f"the new {self._element} moves bus {bus} by {most:+.4f} pu"
                broken = "voltage_rise", "bus", bus, abs(most), self._most_pu
                rows.append(violation(*broken, detail, state.stage, level))
            when = state.stage or 0, str(level)
            if when in numbers and (fails or when in self._bound):
                self._bound.add(when)
                kind, margin = self._margin(found, numbers[when], change, most > 0)
                known.corrections.tighten(kind, when, margin, anew=not fails)
        found.add(violation_table(rows))
        found.has_learnt, self._failures = bool(rows), self._failures + bool(rows)

    def _margin(
        self, found: Checked, s: int, change: pd.Series, is_rise: bool
    ) -> tuple[str, np.ndarray]:
        """From a node's own limit to its voltage without the element, and the change allowed."""
        limits, vm = found.reading.problem.nodes, abs(found.solution.flow.w[s]) ** 0.5
        node_of = found.reading.node_of_bus(found.solution.decisions)
        change = change[change.index.isin(node_of) & (change != 0)]
        nodes, margin = change.index.map(node_of), np.zeros(len(vm))
        room = limits.vm_max - vm if is_rise else vm - limits.vm_min
        safety = _FIRST_SAFETY_PU * 2.0**self._failures
        margin[nodes] = room[nodes] + abs(change) - self._most_pu + safety
        return "overvoltage" if is_rise else "undervoltage", margin

    def _worst(self, state: State, flow: dict[str, Any]) -> tuple[Any, pd.Series]:
        """The level or step with the largest change, and the change at each bus in it."""
        without = working_copy(state.net)
        without[self._element].loc[self._index, "in_service"] = False
        flows = (StepFlow(x, state.profiles, **flow).chunks() for x in (state.net, without))
        position, worst = 0, np.zeros(len(without.bus))
        for ours, other in zip(*flows, strict=True):
            low, high = (
                np.nan_to_num(getattr(ours.flows, x) - getattr(other.flows, x))
                for x in ("vm_pu", "vm_high_pu")
            )
            change = np.where(abs(low) > abs(high), low, high)
            if abs(change).max() > abs(worst).max():
                case = abs(change).max(axis=0).argmax()
                position, worst = ours.positions[case], change[:, case]
        level = step_labels(state.profiles)[position] if state.profiles else state.level
        return level, pd.Series(worst, without.bus.index)
