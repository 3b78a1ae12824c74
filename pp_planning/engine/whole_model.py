"""The whole study as one MILP, or some of its stages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..clock import Clock
from ..grid.problem import NONE, Decisions
from ..modelling import radiality
from ..modelling.branch_flow import BranchFlow
from ..modelling.decisions import add_equipment, add_generation, add_investment, read_decisions
from ..modelling.hook import apply_hook
from ..modelling.published_flow import add_published_flow
from ..modelling.reach import Reach
from ..modelling.solver import Solver
from .options import Options
from .point import Point
from .sizing import without_idle_purchases

# A purchase is dear from this share of the dearest one's price.
_DEAR = 0.1


class WholeModel:
    """Under AC physics its optimum is a lower bound on the cost of its stages in any valid plan."""

    def __init__(self, reach: Reach, stages: Sequence[int], options: Options, clock: Clock) -> None:
        self.reach, self.problem, self.stages, self._options = reach, reach.problem, stages, options
        problem = reach.problem
        self.scenarios = scenarios = [s for t in stages for s in problem.scenarios(t)]
        usable = {branch: problem.branches.variants[branch] for branch in reach.of_branch}
        units = [g for g, node in enumerate(problem.units.node.tolist()) if node in reach.into]

        model = self.model = pyo.ConcreteModel()
        add_investment(model, problem, stages, range(len(problem.purchases)))
        add_equipment(model, problem, dict.fromkeys(stages, usable))
        add_generation(model, problem, [(s, g) for s in scenarios for g in units])
        radiality.add_parents(model, reach, stages)
        if options.radiality == "flow":
            radiality.add_fictitious_flow(model, reach, stages)
        else:
            radiality.add_subtours(model, reach, stages, self._harmless_nodes())
        if options.physics == "ac":
            self.flow = BranchFlow(model, reach, scenarios, clock)
        else:
            add_published_flow(model, reach, scenarios)
        model.cost = pyo.Objective(
            expr=model.invest.cost + model.equip.cost + model.generate.cost + model.flow.cost
        )
        model.excluded = pyo.ConstraintList()
        if options.hook and len(stages) == len(problem.stages):
            apply_hook(model, problem, options.hook)
        self.solver = Solver(model, options.solver, clock, options.seed)

    def _harmless_nodes(self) -> list[int]:
        """With flow from parent to child only, a ring cannot feed a load that has no generator."""
        if self._options.physics == "ac":
            return []
        draws = (self.problem.nodes.demand.sum(axis=0).real > 0).all(axis=0)
        return np.setdiff1d(np.flatnonzero(draws), self.problem.units.node).tolist()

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

    def forbid_rings(self, rings: list[set[int]]) -> None:
        for ring in rings:
            radiality.forbid_ring(self.model, self.reach, self.stages, ring)

    def read(self) -> Decisions:
        problem = self.problem
        nothing = np.full((len(problem.stages), len(problem.branches.tail)), NONE)
        decisions = read_decisions(self.model, problem, nothing)
        return decisions if self._options.hook else without_idle_purchases(problem, decisions)

    def touch(self, point: Point, spacing: float) -> int:
        """Make the losses exact at a point's flows. Returns the number of new rows."""
        flow, tail = point.flow, self.problem.branches.tail
        return sum(
            self.flow.touch(
                s,
                int(flow.variant[s, node]),
                flow.power[s, node],
                flow.w[s, tail[flow.via[s, node]]],
                spacing,
            )
            for s in self.scenarios
            if flow.converged[s]
            for node in np.flatnonzero(flow.via[s] != NONE)
        )

    def offer_start(self, decisions: Decisions) -> None:
        """Set the values that a warm start reads."""
        model, branch_of = self.model, self.problem.variants.branch
        for variable in (*model.radial.feeds.values(), *model.radial.in_tree.values()):
            if not variable.fixed:
                variable.set_value(None)
        for (t, k), use in model.equip.use.items():
            use.set_value(int(decisions.variant[t, branch_of[k]] == k))
        for at, owned in model.invest.owned.items():
            owned.set_value(int(decisions.owned[at]))

    def exclude(
        self, variant: np.ndarray, where: np.ndarray, owned: np.ndarray | None = None
    ) -> None:
        """Forbid these variants on all the (T, B) places ``where``, with these purchases."""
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
