"""The whole study as one MILP, or some of its stages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...solvers.linear import Solver
from ...solvers.request import Outcome
from ..options import Options
from ..physics.solution import Solution
from ..problem import Problem
from ..terms import Decisions
from . import radiality
from .branch_flow import BranchFlow
from .decisions import add_equipment, add_injections, add_investment, add_openings, read_decisions
from .hook import apply_hook
from .published_flow import add_published_flow
from .reach import Reach

# A purchase is dear from this share of the dearest one's price.
_DEAR = 0.1
# How far apart the tangents at an LP's flows are, as a share of the flow.
_LP_SPACING = 0.05


class WholeModel:
    """Under AC physics its optimum is a lower bound on the cost of its stages in any valid plan."""

    def __init__(self, reach: Reach, stages: Sequence[int], options: Options, clock: Clock) -> None:
        self.reach, self.problem, self.stages, self._options = reach, reach.problem, stages, options
        problem = reach.problem
        self.states = states = np.flatnonzero(np.isin(problem.states.stage, stages)).tolist()
        self._switchings = switchings = np.unique(problem.states.switching[states]).tolist()
        usable = {branch: problem.branches.variants[branch] for branch in reach.of_branch}
        reached = [
            g for g, node in enumerate(problem.injections.node.tolist()) if node in reach.into
        ]

        model = self.model = pyo.ConcreteModel()
        add_investment(model, problem, stages, range(len(problem.purchases)))
        add_equipment(model, problem, dict.fromkeys(switchings, usable))
        add_openings(model, problem, stages)
        add_injections(model, problem, states, [(s, g) for s in states for g in reached])
        radiality.add_parents(model, reach, switchings)
        if options.radiality == "flow":
            radiality.add_fictitious_flow(model, reach, switchings)
        else:
            radiality.add_subtours(model, reach, switchings, self._harmless_nodes())
        if options.physics == "ac":
            self.flow = BranchFlow(model, reach, states, clock)
        else:
            add_published_flow(model, reach, states)
        blocks = model.invest, model.equip, model.switch, model.inject, model.flow
        model.cost = pyo.Objective(expr=sum(x.cost for x in blocks))
        model.excluded = pyo.ConstraintList()
        if options.hook and len(stages) == len(problem.stages):
            apply_hook(model, problem, options.hook)
        self._new_solver = partial(Solver, model, options.solver, clock, options.seed)
        self.solver = self._new_solver()

    def _harmless_nodes(self) -> list[int]:
        """With flow from parent to child only, a ring cannot feed a load that has no generator."""
        if self._options.physics == "ac":
            return []
        draws = (self.problem.nodes.demand.sum(axis=0).real > 0).all(axis=0)
        return np.setdiff1d(np.flatnonzero(draws), self.problem.injections.node).tolist()

    @contextmanager
    def only_dear_choices(self) -> Iterator[None]:
        """Let all but the dear purchases be fractions: a bound between the LP's and the MILP's."""
        model, cost = self.model, self.problem.purchase_cost
        is_dear = cost >= _DEAR * cost.max(initial=0.0)
        relaxed = [x for (_, j), x in model.invest.owned.items() if not is_dear[j]]
        relaxed += [
            x
            for group in (model.equip.use, model.radial.feeds, model.radial.in_tree)
            for x in group.values()
        ]
        for variable in relaxed:
            variable.domain = pyo.UnitInterval
        yield
        for variable in relaxed:
            variable.domain = pyo.Binary

    def solve_lp(self) -> Outcome:
        """Afresh: after a dear purchase is ruled in or out, the last basis is a slow start."""
        return self._new_solver().solve(relax=True)

    def cut_off(self) -> int:
        """Add tangents where the LP's solution has too little loss. Returns how many."""
        return self.flow.cut_off(_LP_SPACING)

    def add_ceilings(self) -> None:
        """Bound the losses from above in the states with generation."""
        generates = self.problem.nodes.demand.sum(axis=0).real.min(axis=1) < 0
        for s in self.states:
            if generates[s]:
                self.flow.add_ceilings(s)

    def forbid_rings(self, rings: list[set[int]]) -> None:
        for ring in rings:
            radiality.forbid_ring(self.model, self.reach, self._switchings, ring)

    def read(self) -> Decisions:
        problem = self.problem
        nothing = np.full((len(problem.prices.in_use), len(problem.branches.tail)), NONE)
        decisions = read_decisions(self.model, problem, nothing)
        return decisions if self._options.hook else problem.without_idle_purchases(decisions)

    def touch(self, solution: Solution, spacing: float) -> int:
        """Make the losses exact at a solution's flows. Returns the number of new rows."""
        flow, tail = solution.flow, self.problem.branches.tail
        return sum(
            self.flow.touch(
                s,
                int(flow.variant[s, node]),
                flow.power[s, node],
                flow.w[s, tail[flow.via[s, node]]],
                spacing,
            )
            for s in self.states
            if flow.converged[s]
            for node in np.flatnonzero(flow.via[s] != NONE)
        )

    def offer_start(self, decisions: Decisions) -> None:
        """Set the values that a warm start reads."""
        model = self.model
        for variable in (*model.radial.feeds.values(), *model.radial.in_tree.values()):
            if not variable.fixed:
                variable.set_value(None)
        set_decisions(model, self.problem, decisions)

    def exclude(
        self, variant: np.ndarray, where: np.ndarray, owned: np.ndarray | None = None
    ) -> None:
        """Forbid these variants on all the (C, B) places ``where``, with these purchases."""
        model, differences = self.model, []
        for t, branch in np.argwhere(where).tolist():
            if variant[t, branch] != NONE:
                differences.append(1 - model.equip.use[t, variant[t, branch]])
            elif branch in self.reach.of_branch:
                differences += [
                    model.equip.use[t, k] for k in self.problem.branches.variants[branch]
                ]
        if owned is not None:
            differences += [1 - x if owned[at] else x for at, x in model.invest.owned.items()]
        nothing: Any = model.invest.overspend[self.stages[0]]
        model.excluded.add(sum(differences) + nothing >= 1)


def set_decisions(model: Any, problem: Problem, decisions: Decisions) -> None:
    """Give what is owned and in use these values."""
    for (t, k), use in model.equip.use.items():
        use.set_value(int(decisions.variant[t, problem.variants.branch[k]] == k))
    for at, owned in model.invest.owned.items():
        owned.set_value(int(decisions.owned[at]))
