"""Equipment, timing and output for given trees: linearise, solve, run the power flow, repeat."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..clock import Clock
from ..grid.problem import NONE, Decisions, Problem
from ..modelling.decisions import read_decisions
from ..modelling.solver import Solver
from .options import Options
from .point import WEIGHT, Point, better, owned_for
from .scopes import Scope, everything, output_only
from .sensitivity import Limit, Sensitivity
from .sizing_model import build_sizing

_MOST_ROUNDS = 15
_MOST_DISPATCHES = 6
_NODE_LIMIT = 40


class Sizer:
    """Remembers which limits have come near, so that later sizings heed them from the start."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self._options, self._clock = problem, options, clock
        self._watched: set[Limit] = set()
        self._seeds = np.random.default_rng(options.seed)
        self.effort = 1
        """A multiple of the usual number of branch-and-bound nodes."""

    def size(
        self,
        start: Decisions,
        scope: Scope | None = None,
        to_beat: float | None = None,
        first: bool = False,
    ) -> Point | None:
        """The best point found on the trees of ``start``, valid or not.

        ``start`` is only a guess, and may break the rules of purchase. The sizing gives up once it
        cannot expect less than ``to_beat``, and with ``first`` it ends at the first valid point.
        """
        point = Point(self.problem, start)
        if not self.problem.has_choices and not self._options.hook:
            return point
        best: Point | None = None
        seen: set[bytes] = set()
        margins: dict[Limit, float] = {}
        for _ in range(_MOST_ROUNDS):
            step, is_within = self._step(point, scope or everything(self.problem), margins, to_beat)
            if step is None:
                break
            point = self.dispatch(step) if is_within else step
            was, best = best, better(best, point)
            assert best is not None
            if point.key in seen and (best.valid or not is_within):
                break
            if not is_within and was is not None and best.rank[:2] >= was.rank[:2]:
                break
            if is_within and (seen or to_beat is not None):
                self._widen(margins, point)
            seen.add(point.key)
            if point.valid:
                if first or (to_beat is not None and point.cost > to_beat):
                    break
                to_beat, margins = point.cost - self._tolerance(point.cost), {}
        return best

    def dispatch(self, point: Point) -> Point:
        """The same equipment with its units' best output."""
        if not point.has_units:
            return point
        best = point
        for count in range(_MOST_DISPATCHES):
            # Newton's method nears a limit from outside; late steps aim a little inside it.
            margins = dict.fromkeys(self._watched, 2e-3) if count > 3 else {}
            step, _ = self._step(point, output_only(self.problem), margins, np.inf)
            if step is None:
                break
            gain, point = best.cost - step.cost, step
            best = point if point.rank < best.rank else best
            if point.valid and abs(gain) <= self._tolerance(point.cost):
                break
        return best

    def _tolerance(self, cost: float) -> float:
        return min(self._options.allowance(cost), 1e-3 * abs(cost) + 1e-9) / 4

    def _step(
        self, point: Point, scope: Scope, margins: dict[Limit, float], to_beat: float | None
    ) -> tuple[Point | None, bool]:
        """The model's answer, and whether the model found it within all limits."""
        if self._clock.expired:
            return None, False
        problem, options = self.problem, self._options
        try:
            linear = Sensitivity(point, self._watched)
        except RuntimeError:  # The power flow has no derivative here.
            return None, False
        with PauseGC():
            model = build_sizing(point, linear, scope, margins, options.hook)
        solver = Solver(model, options.solver, self._clock, int(self._seeds.integers(2**31 - 1)))
        cutoff = None if to_beat is None else to_beat / problem.cost_unit
        gap = self._tolerance(1.0)
        outcome = solver.solve(
            gap, node_limit=_NODE_LIMIT * self.effort, cutoff=cutoff, is_quick=True
        )
        if outcome.status == "unknown" and to_beat is None:
            outcome = solver.solve(0.05)
        is_within = outcome.found
        if not is_within and (to_beat is not None or not _least_violation(model, solver)):
            return None, False
        decisions = read_decisions(model, problem, point.decisions.variant)
        if not options.hook:
            decisions = without_idle_purchases(problem, decisions)
        return Point(problem, decisions), is_within

    def _widen(self, margins: dict[Limit, float], point: Point) -> None:
        """Tighten just the limits on which the linear model keeps erring, by its error."""
        for kind, broken in point.broken.items():
            for s, node in np.argwhere(broken).tolist():
                limit = kind, s, int(point.flow.via[s, node]) if kind == "overload" else node
                margins[limit] = (
                    2 * margins.get(limit, 0.0) + WEIGHT[kind] * point.excess[kind][s, node]
                )


def _least_violation(model: Any, solver: Solver) -> bool:
    """Overspend as little as will do; if no money helps, break the net's limits least."""
    model.cost.deactivate()
    model.invest.whole_items.deactivate()
    for name, slack, is_needed in (
        ("least_overspend", model.invest.overspend, len(model.invest.budget)),
        ("least_excess", model.limits.excess, True),
    ):
        if is_needed:
            slack.setub(None)
            model.add_component(name, goal := pyo.Objective(expr=sum(slack.values())))
            if solver.solve(1e-3, node_limit=_NODE_LIMIT).found:
                return True
            goal.deactivate()
    return False


def without_idle_purchases(problem: Problem, decisions: Decisions) -> Decisions:
    """Drop what is never used, which a solver may buy if it costs less than its gap."""
    generators = decisions.owned.copy()
    new = problem.units.purchase != NONE
    generators[:, problem.units.purchase[new]] &= decisions.output[:, new].any(axis=0)
    needed = owned_for(problem, decisions.variant, generators)
    spent = replace(decisions, owned=needed).bought @ problem.purchase_cost
    # Buying ahead of need is right only where a later budget is short.
    on_time = (spent <= problem.prices.budget).all()
    return replace(decisions, owned=needed if on_time else decisions.owned & needed[-1])
