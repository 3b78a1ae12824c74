"""A study whose tree is given, as a small MILP in the decisions alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...solvers.linear import Solver
from ...solvers.request import Outcome
from ..options import Options
from ..physics.limits import LOCAL_LIMITS
from ..physics.linearisation import adjoints
from ..physics.solution import Solution
from ..terms import Decisions
from .boxes import Boxes
from .cuts import Cut, Cuts
from .decisions import add_equipment, add_injections, add_investment, read_decisions, weighted
from .reach import Reach
from .whole import set_decisions

# In the units of `Limit.weight`: what a cut may give away in all to have fewer terms, and by how
# much it must refuse a solution to count.
_GIVEN_AWAY, _REFUSED = 3e-4, 1e-5


def has_fixed_tree(reach: Reach) -> bool:
    """Whether `FixedTreeModel` holds: it knows no gen that holds a voltage, nor a price of losses
    but the import's."""
    nodes = reach.problem.nodes
    has_gen = not np.isnan(nodes.w_set[:, ~nodes.is_source]).all()
    is_known = not (has_gen or reach.problem.prices.losses.any())
    return is_known and bool(reach.arcs) and reach.fixed_tree is not None


class FixedTreeModel:
    """Its optimum is a lower bound on the cost of any valid plan.

    It has the rules of purchase, one variant for each branch of those that the `Boxes` leave, and
    no physics but the `Cuts` at the solutions that it has been shown.
    """

    def __init__(self, reach: Reach, options: Options, clock: Clock) -> None:
        assert reach.fixed_tree is not None
        self.problem = problem = reach.problem
        self._clock, states = clock, range(len(problem.states))
        self._boxes = [Boxes(reach, reach.fixed_tree, s) for s in clock.in_time(states)]
        self._plain = np.full(len(problem.plain), NONE)
        self._plain[list(reach.of_branch)] = problem.plain[list(reach.of_branch)]
        self._usable = np.array(
            [
                np.all([self._boxes[s].usable for s in problem.states.of_switching(t)], axis=0)
                for t in problem.stages
            ]
        )
        usable = {
            t: {b: [k for k in problem.branches.variants[b] if kept[k]] for b in reach.of_branch}
            for t, kept in enumerate(self._usable)
        }
        self.is_empty = any(x.is_empty for x in self._boxes) or not all(
            all(branches.values()) for branches in usable.values()
        )
        """Whether the boxes alone show that no plan is valid. There is then no model."""
        if self.is_empty:
            return
        reached = np.flatnonzero(reach.fixed_tree.live[problem.injections.node]).tolist()
        model = self.model = pyo.ConcreteModel()
        add_investment(model, problem, problem.stages, range(len(problem.purchases)))
        add_equipment(model, problem, usable)
        add_injections(model, problem, states, [(s, g) for s in states for g in reached])
        model.one_variant, model.cuts = pyo.ConstraintList(), pyo.ConstraintList()
        for t, branches in usable.items():
            for variants in branches.values():
                model.one_variant.add(weighted((1, model.equip.use[t, k]) for k in variants) == 1)
        model.energy = pyo.Var(np.flatnonzero(problem.prices.imported).tolist())
        model.cost = pyo.Objective(
            expr=model.invest.cost
            + model.equip.cost
            + model.inject.cost
            + sum(model.energy.values())
        )
        self._solver = Solver(model, options.solver, clock, options.seed)

    def solve(
        self, gap: float, best: Solution | None, on_bound: Callable[[float], None]
    ) -> Outcome:
        """From the best solution, if that is valid. ``on_bound`` is told of bounds in money."""
        if has_start := best is not None and best.valid:
            set_decisions(self.model, self.problem, best.decisions)
        return self._solver.solve(
            gap,
            warm_start=has_start,
            is_easy=True,
            on_bound=lambda x: on_bound(x * self.problem.cost_unit),
        )

    def read(self) -> Decisions:
        problem = self.problem
        nothing = np.full((len(problem.stages), len(problem.branches.tail)), NONE)
        return problem.without_idle_purchases(read_decisions(self.model, problem, nothing))

    def plainest(self) -> Decisions:
        """The tree with nothing changed, for the first cuts if no solution is known."""
        return self.problem.nothing_bought(np.tile(self._plain, (len(self.problem.stages), 1)))

    def cut_at(self, solution: Solution, also_near: bool = False) -> int:
        """Add the cuts of the cost of energy, and of the limits that a solution breaks.

        Returns how many of them refuse the solution.
        """
        flow, unit = solution.flow, self.problem.cost_unit
        watched: dict[int, list[Any]] = {s: [] for s in range(len(self._boxes))}
        for kind, limit in LOCAL_LIMITS.items():
            among = solution.broken[kind] | also_near
            for s, at in limit.near(flow, solution.excess[kind], among):
                if gradient := limit.gradient(flow, s, at):
                    watched[s].append((limit, at, gradient))
        count, gradients = 0, {s: [x[2] for x in listed] for s, listed in watched.items()}
        for s, weights in adjoints(flow, gradients):
            cuts, listed = Cuts(flow, s, self._boxes[s]), watched[s]
            if s in self.model.energy:
                constant, by_use, by_output = cuts.of_import(weights[:, 0])
                cut = Cut(constant / unit, by_use / unit, by_output / unit)
                self._add(cut, cuts.variants, solution, s, self.model.energy[s])
            for column, (limit, at, gradient) in enumerate(self._clock.in_time(listed), 1):
                if limit.at_nodes:
                    cut = cuts.of_voltage(weights[:, column], at, gradient[0, at])
                else:
                    cut = cuts.of_rating(weights[:, column], at, limit.weight)
                count += self._add(cut, cuts.variants, solution, s) > _REFUSED
        return count

    def _add(
        self, cut: Cut, variants: np.ndarray, solution: Solution, s: int, most: Any = None
    ) -> float:
        """Add ``cut ≤ most``, or ``cut ≤ 0``, and return the left side at the solution.

        A branch has one variant, so the least of their factors can be moved into the constant.
        What is left is not negative, and the row stays true without the branches that count least.
        """
        problem, model, t = self.problem, self.model, self.problem.states.stage[s]
        is_usable = self._usable[t, variants]
        k, by_use = variants[is_usable], cut.by_use[is_usable]
        _, starts, owner = np.unique(
            problem.variants.branch[k], return_index=True, return_inverse=True
        )
        least = np.minimum.reduceat(by_use, starts)
        constant, by_use = cut.constant + least.sum(), by_use - least[owner]
        spread = np.maximum.reduceat(by_use, starts)
        order = np.argsort(spread)
        by_use[np.isin(owner, order[spread[order].cumsum() < _GIVEN_AWAY])] = 0.0
        outputs = [(cut.by_output[g], x) for (at, g), x in model.inject.output.items() if at == s]
        highest = (
            constant + spread.sum() + np.maximum(cut.by_output, 0) @ problem.injections.available[s]
        )
        if most is not None or highest > 0:
            kept = np.flatnonzero(by_use)
            terms = [
                (c, model.equip.use[t, x])
                for c, x in zip(by_use[kept], k[kept].tolist(), strict=True)
            ]
            # The row needs a variable even if it has no terms, and this one is always 0.
            terms += [*outputs, (-1, model.invest.overspend[t] if most is None else most)]
            model.cuts.add((None, weighted(terms), -constant))
        in_use = np.isin(k, solution.decisions.variant[t])
        return float(constant + by_use @ in_use + cut.by_output @ solution.decisions.output[s])
