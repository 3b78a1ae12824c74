"""What must be bought merely to carry the power, however the net is switched."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...solvers.linear import Solver
from ...solvers.request import Outcome
from ..options import Options
from ..physics.solution import Solution
from .branch_flow import Terms
from .decisions import add_equipment, add_injections, add_investment, weighted
from .ranges import Ranges, drawn_between, split
from .reach import Reach

# A new row is added where a flow or its losses are short by this share of the branch's rating.
_SHORT_FLOW, _SHORT_LOSS = 1e-3, 2e-5


class CapacityModel:
    """Where energy is free, its optimum is a lower bound on a stage's cost in any valid plan.

    It drops radiality and the equations of voltage, and keeps the balances, ratings and losses.
    Wherever those depend on a voltage, it is taken at the limit that favours the plan. So any
    valid plan is a solution, with its own flows. Each branch has one flow for all its variants::

        size ≥ cos θ·P + sin θ·Q                      for some angles θ, since size is |S|
        size ≤ Σ most[k]·use[k]
        lost ≥ a·size − Σ max(a·|S| − z[k]·l)·use[k]  for some slopes a, in P and in Q
        lost ≤ Σ z[k]·(most current)²·use[k]

    The maximum is over all that variant k can carry. That makes a fraction of the whole model's
    rows, so that branch and bound soon finds the transformers and lines that no switching spares.
    """

    def __init__(self, reach: Reach, stage: int, options: Options, clock: Clock) -> None:
        self._reach, self.problem, self.stages = reach, reach.problem, [stage]
        problem, states = reach.problem, list(reach.problem.states.of_switching(stage))
        self._ranges = {s: Ranges(reach, s) for s in clock.in_time(states)}
        usable = {branch: problem.branches.variants[branch] for branch in reach.of_branch}
        reached = [g for g, x in enumerate(problem.injections.node.tolist()) if x in reach.into]
        model = self.model = pyo.ConcreteModel()
        add_investment(model, problem, [stage], range(len(problem.purchases)))
        add_equipment(model, problem, {stage: usable})
        add_injections(model, problem, states, [(s, g) for s in states for g in reached])
        model.power, model.lost = (pyo.Var(states, list(usable), (0, 1)) for _ in range(2))
        model.size = pyo.Var(states, list(usable), bounds=(0, None))
        model.rows = pyo.ConstraintList()
        self._use = {b: [model.equip.use[stage, k] for k in usable[b]] for b in usable}
        for use in self._use.values():
            model.rows.add(weighted((1, x) for x in use) <= 1)
        for s in states:
            for branch in clock.in_time(usable):
                self._add_branch(s, branch)
            for side in (0, 1):
                self._add_balances(s, side)
        model.cost = pyo.Objective(expr=model.invest.cost + model.equip.cost + model.inject.cost)
        self._new_solver = partial(Solver, model, options.solver, clock, options.seed)
        self._solver = self._new_solver()

    def solve_lp(self) -> Outcome:
        """A basis that is carried through many solves can go bad, and is then dropped."""
        if (outcome := self._solver.solve(relax=True)).status != "unknown":
            return outcome
        self._solver = self._new_solver()
        return self._solver.solve(relax=True)

    def _by_variant(self, branch: int, factors: np.ndarray) -> Terms:
        return list(zip(factors, self._use[branch], strict=True))

    def _add_branch(self, s: int, branch: int) -> None:
        model, ranges, k = self.model, self._ranges[s], self.problem.branches.variants[branch]
        most = self._by_variant(branch, -ranges.power[k])
        model.rows.add(weighted([(1, model.size[s, branch]), *most]) <= 0)
        heading = ranges.heading[self._reach.of_branch[branch][0]]
        for direction in heading, -heading:
            self._add_direction(s, branch, direction)
        lost = split(self.problem.variants.z[k]) * ranges.current[k, None] ** 2
        for part in (0, 1):
            model.power[s, branch, part].bounds = -ranges.power[k].max(), ranges.power[k].max()
            model.lost[s, branch, part].setlb(min(lost[:, part].min(), 0.0))
            most = self._by_variant(branch, -np.maximum(lost[:, part], 0))
            model.rows.add(weighted([(1, model.lost[s, branch, part]), *most]) <= 0)

    def _add_direction(self, s: int, branch: int, direction: complex) -> None:
        model = self.model
        p, q = model.power[s, branch, 0], model.power[s, branch, 1]
        terms = [(direction.real, p), (direction.imag, q), (-1, model.size[s, branch])]
        model.rows.add(weighted(terms) <= 0)

    def _add_balances(self, s: int, side: int) -> None:
        """``Σ out S − Σ in (S − lost)`` and the least that a node can draw (side 0) is at most 0,
        and with the most that it can draw (side 1) at least 0. A node with no supply draws 0."""
        problem, model, ranges = self.problem, self.model, self._ranges[s]
        branches, w = problem.branches, (ranges.w_low, ranges.w_high)
        outermost = (np.minimum, np.maximum)[side]
        demand = drawn_between(problem.nodes.demand[:, s], *w)[side]
        is_required = problem.nodes.required[self.stages[0], :, None]
        demand = np.where(is_required, demand, outermost(demand, 0))
        terms: dict[tuple[int, int], Terms] = {
            (n, x): [] for n in self._reach.nodes for x in (0, 1)
        }
        for end, nodes in enumerate((branches.tail, branches.head)):
            hanging = outermost(split(branches.y_open[:, end]) * ranges.w_high[nodes, None], 0)
            np.add.at(demand, nodes, hanging)
            at = nodes[problem.variants.branch]
            shunt = outermost(*(split(problem.variants.y[:, end]) * x[at, None] for x in w))
            for branch, part in ((b, x) for b in self._reach.of_branch for x in (0, 1)):
                more = shunt[branches.variants[branch], part] - hanging[branch, part]
                terms[nodes[branch], part] += [
                    (-1 if end else 1, model.power[s, branch, part]),
                    (end, model.lost[s, branch, part]),
                    *self._by_variant(branch, more),
                ]
        for (state, g), output in model.inject.output.items():
            for part in (0, 1) if state == s else ():
                fed_in = ranges.fed_in[1 - side, g, part]
                terms[problem.injections.node[g], part].append((-fed_in, output))
        for (node, part), row in terms.items():
            is_held = not np.isnan(problem.nodes.w_set[s, node])
            if not (problem.nodes.is_source[node] or (part and is_held)):
                limit = -demand[node, part]
                model.rows.add(
                    (limit, weighted(row), None) if side else (None, weighted(row), limit)
                )

    def touch(self, solution: Solution) -> None:
        """Start with the rows that are exact at a solution's flows."""
        flow, variants = solution.flow, self.problem.branches.variants
        for s, node in np.argwhere((flow.via != NONE) & flow.converged[:, None]).tolist():
            branch, power = int(flow.via[s, node]), flow.power[s, node]
            if (s, branch) in self.model.size and abs(power) > 1e-6:
                self._add_direction(s, branch, power / abs(power))
                use = np.array(variants[branch]) == self.problem.plain[branch]
                for part in (0, 1):
                    self._add_losses(s, branch, part, abs(power), use, 0.0)

    def cut_off(self) -> int:
        """Add rows where the solution's flows are larger or lose more than it says. How many?"""
        model, count = self.model, 0
        for (s, branch), size in model.size.items():
            power = complex(*(model.power[s, branch, part].value for part in (0, 1)))
            rating = self._ranges[s].power[self.problem.plain[branch]]
            if abs(power) > size.value + _SHORT_FLOW * rating + 1e-6:
                self._add_direction(s, branch, power / abs(power))
                count += 1
            use = np.array([x.value for x in self._use[branch]])
            for part in (0, 1):
                lost = model.lost[s, branch, part].value + _SHORT_LOSS * rating + 1e-6
                count += self._add_losses(s, branch, part, abs(power), use, lost)
        return count

    def _add_losses(
        self, s: int, branch: int, part: int, size: float, use: np.ndarray, known: float
    ) -> bool:
        """A row under ``z·size² / w'`` at the highest ``w'``, with the slope of the variants in
        ``use`` side by side. None if it asks no more than is ``known``, or z can be negative."""
        problem, ranges, k = self.problem, self._ranges[s], self.problem.branches.variants[branch]
        inner = problem.variants.gain[k] * ranges.w_high[problem.branches.tail[branch]]
        factor = split(problem.variants.z[k])[:, part] / inner
        if (factor <= 0).any() or use.sum() < 1e-6:
            return False
        slope = 2 * size / (use @ (1 / factor))
        best = np.minimum(slope / (2 * factor), ranges.power[k])
        spared, lost = slope * best - factor * best**2, self.model.lost[s, branch, part]
        if slope * size - spared @ use <= known:
            return False
        terms = [(slope, self.model.size[s, branch]), (-1, lost)]
        self.model.rows.add(weighted([*terms, *self._by_variant(branch, -spared)]) <= 0)
        return True
