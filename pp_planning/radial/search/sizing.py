"""Equipment, timing and output for given trees: linearise, solve, run the power flow, repeat."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...solvers.linear import Solver
from ..model.decisions import read_decisions
from ..options import Options
from ..physics.sensitivity import Sensitivity
from ..physics.solution import Solution, Watched, better
from ..terms import Decisions
from .neighbourhoods import Neighbourhood, everything, output_only, with_violations
from .sizing_model import build_sizing

# Linearisations of one sizing, and of one setting of the outputs. They mostly settle in three.
_MOST_ROUNDS, _MOST_DISPATCHES = 15, 6
# A count of branch-and-bound nodes repeats exactly, which a time would not.
_NODE_LIMIT = 40
# Newton's method nears a limit from outside, so from this step on it aims this far inside.
_LATE_STEP, _LATE_MARGIN = 4, 2e-3
# An overload of this share is more than other equipment's voltages could make up for.
_PLAINLY = 0.01
# Where the node limit finds nothing, any solution within this gap will do.
_ROUGH_GAP = 0.05


class Sizer:
    """Remembers which limits have come near, so that later sizings heed them from the start."""

    def __init__(self, options: Options, clock: Clock) -> None:
        self._options, self._clock = options, clock
        self._watched: set[Watched] = set()
        self._seeds = np.random.default_rng(options.seed)
        self.effort = 1
        """A multiple of the usual number of branch-and-bound nodes."""

    def size(
        self,
        solution: Solution,
        neighbourhood: Neighbourhood | None = None,
        to_beat: float | None = None,
        first: bool = False,
    ) -> Solution | None:
        """The best solution found on the same trees, valid or not.

        The first is only a guess, and may break the rules of purchase. The sizing gives up once it
        cannot expect less than ``to_beat``, and with ``first`` it ends at the first valid solution.
        """
        problem = solution.problem
        if solution.unrestored or not (problem.has_choices or self._options.hook):
            return solution
        if problem.normal and _is_beyond_all_equipment(solution):
            return None
        neighbourhood = with_violations(neighbourhood or everything(problem), solution)
        best: Solution | None = None
        seen: set[bytes] = set()
        margins: dict[Watched, float] = {}
        for _ in range(_MOST_ROUNDS):
            step, is_within = self._step(solution, neighbourhood, margins, to_beat)
            if step is None:
                break
            solution = self.dispatch(step) if is_within else step
            was, best = best, better(best, solution)
            assert best is not None
            if solution.key in seen and (best.valid or not is_within):
                break
            if not is_within and was is not None and best.rank[:2] >= was.rank[:2]:
                break
            if is_within and (seen or to_beat is not None):
                self._widen(margins, solution)
            seen.add(solution.key)
            if solution.valid:
                if first or (to_beat is not None and solution.cost > to_beat):
                    break
                to_beat, margins = solution.cost - self._tolerance(solution.cost), {}
        return best

    def dispatch(self, solution: Solution) -> Solution:
        """The same equipment with its injections' best output."""
        if not solution.has_output:
            return solution
        best = solution
        for count in range(_MOST_DISPATCHES):
            margins = dict.fromkeys(self._watched, _LATE_MARGIN) if count >= _LATE_STEP else {}
            step, _ = self._step(solution, output_only(solution.problem), margins, np.inf)
            if step is None:
                break
            gain, solution = best.cost - step.cost, step
            best = solution if solution.rank < best.rank else best
            if solution.valid and abs(gain) <= self._tolerance(solution.cost):
                break
        return best

    def _tolerance(self, cost: float) -> float:
        return min(self._options.allowance(cost), 1e-3 * abs(cost) + 1e-9) / 4

    def _step(
        self,
        solution: Solution,
        neighbourhood: Neighbourhood,
        margins: dict[Watched, float],
        to_beat: float | None,
    ) -> tuple[Solution | None, bool]:
        """The model's answer, and whether the model found it within all limits."""
        if self._clock.expired:
            return None, False
        problem, options = solution.problem, self._options
        self._watched = {x for x in self._watched if x.state < len(problem.states)}
        try:
            linear = Sensitivity(
                solution, self._watched, neighbourhood.branches | bool(options.hook)
            )
        except RuntimeError:  # The power flow has no derivative here.
            return None, False
        with PauseGC():
            model, rows = build_sizing(solution, linear, neighbourhood, margins, options.hook)
        solver = Solver(
            model, options.solver, self._clock, int(self._seeds.integers(2**31 - 1)), rows
        )
        # The model knows only the expected cost.
        cutoff = None if to_beat is None or problem.regret else to_beat / problem.cost_unit
        gap = self._tolerance(1.0)
        outcome = solver.solve(
            gap, node_limit=_NODE_LIMIT * self.effort, cutoff=cutoff, is_quick=True
        )
        if outcome.status == "unknown" and to_beat is None:
            outcome = solver.solve(_ROUGH_GAP)
        is_within = outcome.found
        if not is_within and (to_beat is not None or not _least_violation(model, solver)):
            return None, False
        decisions = read_decisions(model, problem, solution.decisions.variant)
        # A battery could burn energy by charging and discharging at once. Each such state keeps
        # the direction that prevails.
        while needless := np.argwhere(problem.injections.opposed(decisions.output)).tolist():
            for s, g in needless:
                model.inject.output[s, g].fix(0)
            if not solver.solve(gap, node_limit=_NODE_LIMIT * self.effort, is_quick=True).found:
                return None, False
            decisions = read_decisions(model, problem, solution.decisions.variant)
        if not options.hook:
            decisions = problem.without_idle_purchases(decisions)
        return Solution(problem, decisions), is_within

    def _widen(self, margins: dict[Watched, float], solution: Solution) -> None:
        """Tighten just the limits on which the linear model keeps erring, by its error."""
        for limit, excess in solution.violations.items():
            margins[limit] = 2 * margins.get(limit, 0.0) + excess


def _is_beyond_all_equipment(solution: Solution) -> bool:
    """Whether the same trees are plainly overloaded even with the strongest equipment.

    Many switchings after a fault are, and a MILP takes long to find that out.
    """
    problem, variant = solution.problem, solution.decisions.variant.copy()
    if len(problem.injections.node) or solution.excess["overload"].max() < _PLAINLY:
        return False
    variants, last = problem.variants, solution.equipped[-1]
    for branch in np.flatnonzero((variant != NONE).any(axis=0)).tolist():
        tapping = variants.tapping[problem.plain[branch] if last[branch] == NONE else last[branch]]
        options = [k for k in problem.branches.variants[branch] if variants.tapping[k] == tapping]
        variant[variant[:, branch] != NONE, branch] = max(
            options, key=variants.capacity.__getitem__
        )
    owned = problem.owned_for(variant, solution.decisions.owned)
    strongest = Solution(problem, Decisions(variant, owned, solution.decisions.output))
    return strongest.excess["overload"].max() >= _PLAINLY and not strongest.unrestored


def _least_violation(model: Any, solver: Solver) -> bool:
    """Overspend as little as will do; if no money helps, break the net's limits least."""
    model.cost.deactivate()
    model.invest.whole_items.deactivate()
    for name, slack, is_needed in (
        ("least_overspend", model.invest.overspend, len(model.invest.budget)),
        ("least_excess", model.excess, len(model.excess)),
    ):
        if is_needed:
            slack.setub(None)
            model.add_component(name, goal := pyo.Objective(expr=sum(slack.values())))
            if solver.solve(1e-3, node_limit=_NODE_LIMIT).found:
                return True
            goal.deactivate()
    return False
