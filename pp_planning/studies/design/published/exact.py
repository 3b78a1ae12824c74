"""Solving a published model, and making its design pass the AC check."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ....core.clock import Clock, TimeUp
from ....radial.options import Options
from ....solvers.linear import Solver
from ..blocks import read_design, suggest
from ..pricing import Priced, Result, price
from ..problem import Design, Problem
from ..quick_bound import quick_bound
from ..search import Annealing
from .node_model import node_model
from .physics import Physics, is_a_bound
from .split_model import split_model

MODELS = {"node": node_model, "split": split_model}
SOLVING_SHARE = 0.85
"""Of the time limit. The rest is for making the design pass the AC check."""
# Costs that differ by less are the same.
_ROUNDING = 1e-6
_NO_DESIGN = "The method found no design in time, so this is the one that a search starts from."


@dataclass(frozen=True, order=True)
class Proposal:
    """A design, and its cost in the published model without `base_cost`."""

    cost: float = math.inf
    design: Design | None = field(default=None, compare=False)


def is_clearly_better(one: Priced, other: Priced) -> bool:
    return one < replace(other, cost=other.cost - _ROUNDING)


@dataclass
class PublishedMethod:
    """Solves a published model whole, from the design ``start``. The hybrids solve it in parts."""

    problem: Problem
    options: Options
    clock: Clock
    start: Design

    def run(self) -> Result:
        problem, options, clock = self.problem, self.options, self.clock
        model = MODELS.get(options.method, split_model)(problem, Physics(problem), clock)
        solver = Solver(model, options.solver, clock, options.seed)
        relaxed = solver.solve(relax=True, time_limit_s=clock.remaining_s / 2)

        def report(bound: float) -> None:
            clock.report(bound=problem.base_cost + bound)

        # A solver on its own can take minutes to find any tree.
        suggest(model, self.start)
        outcome = solver.solve(
            options.gap,
            time_limit_s=SOLVING_SHARE * clock.remaining_s,
            warm_start=True,
            on_bound=report if is_a_bound(problem) else None,
        )
        proposal = Proposal()
        if outcome.objective is not None:
            proposal = Proposal(outcome.objective, read_design(model, problem))
        bounds = [x.bound for x in (relaxed, outcome) if x.bound is not None]
        bound = math.inf if outcome.status == "infeasible" else max(bounds, default=None)
        values = {"model_is_solved": outcome.status == "optimal"}
        return self.conclude(proposal, bound, relaxed.objective, values)

    def conclude(
        self,
        proposal: Proposal,
        bound: float | None,
        lp_bound: float | None,
        values: dict[str, Any],
    ) -> Result:
        """Resize the proposal where AC power flow asks for it, and reroute it if need be."""
        problem, clock = self.problem, self.clock
        bound = bound if is_a_bound(problem) else None
        priced = price(problem, proposal.design) if proposal.design else None
        search = Annealing(
            problem, self.options.seed, priced.design if priced else self.start, clock
        )
        best, notes = search.best, []
        if priced is None:
            notes.append(_NO_DESIGN)
        else:
            best = min(best, priced)
            values = {"model_cost": problem.base_cost + proposal.cost, **values}
            if lp_bound is not None and proposal.cost > 0:
                values["lp_gap"] = max(1 - lp_bound / proposal.cost, 0.0)
            if not priced.valid:
                cure = "resized" if best.valid else "resized and rerouted"
                notes.append(f"The model's design broke a limit in AC power flow, and was {cure}.")
        if not best.valid and bound != math.inf:
            best = search.repair(clock)
        bound = -math.inf if bound is None else problem.base_cost + bound
        return Result(best, bound, values, notes)


def with_fallback(
    method: type[PublishedMethod], problem: Problem, options: Options, clock: Clock
) -> Result:
    """Run a method from a constructed design, which is kept if the method finds no better one."""
    start = Annealing(problem, options.seed, clock=clock).best
    clock.report(cost=start.cost if start.valid else None)
    least, result = quick_bound(problem), Result(start, -math.inf, notes=[_NO_DESIGN])
    with suppress(TimeUp):
        result = result if clock.expired else method(problem, options, clock, start.design).run()
    if is_clearly_better(start, result.best):
        note = "A constructed design beat the method's in AC power flow, and was kept."
        result = replace(result, best=start, notes=[*result.notes, note])
    return replace(result, bound=max(result.bound, least))
