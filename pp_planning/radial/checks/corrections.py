"""What pandapower shows and the problem lacks: small errors, unequal phases, inverters' control."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ...grid.arrays import NONE
from ...validation.ac_loop import Nets
from ...validation.batch_control import demand_added_by_inverters
from ..measures.measure import Reading
from ..physics.limits import LIMITS
from ..physics.power_flow import PowerFlow
from ..physics.solution import Solution
from ..problem import Problem
from .phases import Phases

When = tuple[int, str]

# Each time that a limit fails again, it is moved in by twice as much beyond the error, from this
# many of its tolerances on. Else the plans would close in on it from outside for ever.
_FIRST_OVERSHOOT = 2.0
# After so many failed rounds, margins for the phases only grow.
_FREE_ROUNDS = 4
# The worst phase is aimed this share inside its limit, and twice as far after each failure.
_FIRST_SAFETY = 1e-3


class Corrections:
    """They are kept by stage and level, and so outlast a change of the states."""

    def __init__(self) -> None:
        self._margins: dict[str, dict[When, np.ndarray]] = defaultdict(dict)
        self._demand: dict[When, np.ndarray] = {}
        self._leaning: dict[When, np.ndarray] = {}
        """Demand that no bus has, and that makes a state resemble its worst phase."""
        self._failures = 0

    def __bool__(self) -> bool:
        return bool(self._demand or self._leaning or self.has_margins)

    @property
    def has_margins(self) -> bool:
        return any(self._margins.values())

    def applied_to(self, problem: Problem) -> Problem:
        if not self:
            return problem
        whens = [problem.states.key(s) for s in range(len(problem.states))]
        demand = problem.nodes.demand.copy()
        for added in self._demand, self._leaning:
            demand[0] += [added.get(x, np.zeros(demand.shape[2])) for x in whens]
        margins = {
            kind: np.array([known.get(x, LIMITS[kind].margin(problem)[0]) for x in whens])
            for kind, known in self._margins.items()
        }
        return replace(problem, nodes=replace(problem.nodes, demand=demand), margins=margins)

    def cost(self, solution: Solution) -> float:
        """Without the energy of any demand that stands for a phase."""
        if not self._leaning:
            return solution.cost
        problem, states = solution.problem, solution.problem.states
        demand = problem.nodes.demand.copy()
        for s in range(len(states)):
            demand[0, s] -= self._leaning.get(states.key(s), 0.0)
        problem = replace(problem, nodes=replace(problem.nodes, demand=demand))
        return Solution(problem, solution.decisions).cost

    def tighten(self, kind: str, when: When, margin: np.ndarray, anew: bool = False) -> None:
        old = 0.0 if anew else self._margins[kind].get(when, 0.0)
        self._margins[kind][when] = np.maximum(old, margin)

    def learn_set_points(self, reading: Reading, nets: Nets) -> None:
        """Take what inverters' controllers make of their power as the demand of those states."""
        for when, net in nets.items():
            if (mva := demand_added_by_inverters(net)) is not None:
                self._demand[when] = _by_node(reading, mva)

    def learn_phases(self, reading: Reading, solution: Solution, nets: Nets, failed: bool) -> None:
        """Move the limits in for the worst phase of each of these nets."""
        self._failures += failed
        safety = 1 - _FIRST_SAFETY * 2.0**self._failures
        states, decisions = solution.problem.states, solution.decisions
        solved = {s: nets[states.key(s)] for s in range(len(states)) if states.key(s) in nets}
        phases = Phases(reading, solution.flow, decisions, solved)
        for s in (s for s in solved if states.key(s) not in self._leaning):
            if (surplus := phases.surplus(s)) is not None:
                self._leaning[states.key(s)] = _by_node(reading, surplus)
        if self._leaning:
            phases.compare_with(PowerFlow(self.applied_to(reading.problem), decisions))
        for s in solved:
            for kind, margin in phases.margins(s, safety).items():
                known, when = self._margins[kind], states.key(s)
                old = known.get(when, 0.0) if self._failures > _FREE_ROUNDS else 0.0
                known[when] = np.maximum(margin, old)

    def learn_errors(self, reading: Reading, solution: Solution, violations: pd.DataFrame) -> bool:
        """Move just the broken limits in, by as much as our power flow erred. False if none is."""
        if (violations.kind == "hunting").any():  # Then no voltage means anything.
            return False
        problem, has_learnt = self.applied_to(reading.problem), False
        solution = Solution(problem, solution.decisions)
        nodes = replace(problem.nodes, of_bus=reading.node_of_bus(solution.decisions))
        with_new_buses = replace(problem, nodes=nodes)
        numbers = {problem.states.key(s): s for s in range(len(problem.states))}
        self._failures += 1
        written_as = reading.written_as(solution.decisions)
        for row in violations.to_dict("records"):
            if (limit := LIMITS.get(row["kind"])) is None or (
                when := (row["stage"], str(row["level"]))
            ) not in numbers:
                continue
            s, element = numbers[when], (row["element"], row["index"])
            if not limit.at_nodes:
                row["element"], row["index"] = written_as.get(element, element)
            at, theirs = limit.locate(with_new_buses, row)
            ours = solution.excess[limit.kind][
                s, (limit.places(solution.flow)[s] == at) & solution.flow.live[s]
            ]
            if at != NONE and len(ours):
                margin = self._margins[limit.kind].setdefault(when, limit.margin(problem)[s].copy())
                overshoot = limit.tolerance * _FIRST_OVERSHOOT**self._failures
                margin[at] = limit.margin(problem)[s, at] + max(theirs - ours[0], 0.0) + overshoot
                has_learnt = True
        return has_learnt


def _by_node(reading: Reading, mva: pd.Series) -> np.ndarray:
    """Complex, (N,): the power of buses, in per unit."""
    mva = mva[mva.index.isin(reading.nodes.of_bus)]
    added = np.zeros(len(reading.nodes.is_source), complex)
    np.add.at(added, mva.index.map(reading.nodes.of_bus).to_numpy(int), mva.to_numpy())
    return added / reading.base_mva
