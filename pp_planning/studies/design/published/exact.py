"""Solving a published model, and making its design pass the AC check."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ....core.clock import Clock, TimeUp
from ....radial.options import Options
from ....solvers.linear import Solver
from ..blocks import read_design, suggest
from ..pricing import price
from ..problem import Design, Problem
from ..quick_bound import quick_bound
from ..result import Result
from ..search import Annealing
from .node_model import node_model
from .physics import Physics
from .split_model import split_model

MODELS = {"node": node_model, "split": split_model}
SOLVING_SHARE = 0.85
"""Of the time limit. The rest is for making the design pass the AC check."""
ROUNDING = 1e-6
"""Costs that differ by less are the same."""
_NO_DESIGN = "The method found no design in time, so this is the one that a search starts from."


@dataclass(frozen=True)
class Proposal:
    """A design, and its cost in the published model without `demand_bill`."""

    cost: float = math.inf
    design: Design | None = None


def with_fallback(
    method: Callable[[Design], Result], problem: Problem, options: Options, clock: Clock
) -> Result:
    """Run a method from a constructed design, which is kept if the method finds no better one."""
    start = Annealing(problem, options.seed, clock=clock).best
    clock.report(cost=start.cost if start.valid else None)
    least, result = quick_bound(problem), Result(start, -math.inf, notes=[_NO_DESIGN])
    with suppress(TimeUp):
        result = result if clock.expired else method(start.design)
    if start.rank < (result.best.shortfall, result.best.cost - ROUNDING):
        note = "A constructed design beat the method's in AC power flow, and was kept."
        result = replace(result, best=start, notes=[*result.notes, note])
    return replace(result, bound=max(result.bound, least))


def design_exactly(
    name: str, problem: Problem, options: Options, clock: Clock, start: Design
) -> Result:
    model = MODELS[name](problem, Physics(problem), clock)
    solver = Solver(model, options.solver, clock, options.seed)
    relaxed = solver.solve(relax=True, time_limit_s=clock.remaining_s / 2)
    # A solver on its own can take minutes to find any tree.
    suggest(model, start)
    outcome = solver.solve(
        options.gap,
        time_limit_s=SOLVING_SHARE * clock.remaining_s,
        warm_start=True,
        on_bound=lambda bound: clock.report(bound=problem.demand_bill + bound),
    )
    proposal = Proposal()
    if outcome.objective is not None:
        proposal = Proposal(outcome.objective, read_design(model, problem))
    bounds = [x.bound for x in (relaxed, outcome) if x.bound is not None]
    bound = math.inf if outcome.status == "infeasible" else max(bounds, default=None)
    values = {"model_is_solved": outcome.status == "optimal"}
    return conclude(problem, proposal, start, bound, relaxed.objective, values, options, clock)


def conclude(
    problem: Problem,
    proposal: Proposal,
    start: Design,
    bound: float | None,
    lp_bound: float | None,
    values: dict[str, Any],
    options: Options,
    clock: Clock,
) -> Result:
    """Resize the proposal where AC power flow asks for it, and reroute it if that is not enough."""
    priced = price(problem, proposal.design) if proposal.design else None
    search = Annealing(problem, options.seed, priced.design if priced else start, clock)
    best, notes = search.best, []
    if priced is None:
        notes.append(_NO_DESIGN)
    else:
        best = min(best, priced, key=lambda x: x.rank)
        values = {"model_cost": problem.demand_bill + proposal.cost, **values}
        if lp_bound is not None and proposal.cost > 0:
            values["lp_gap"] = max(1 - lp_bound / proposal.cost, 0.0)
        if not priced.valid:
            cure = "resized" if best.valid else "resized and rerouted"
            notes.append(f"The model's design broke a limit in AC power flow, and was {cure}.")
    if not best.valid and bound != math.inf:
        best = search.repair(clock)
    return Result(
        best, problem.demand_bill + (-math.inf if bound is None else bound), values, notes
    )
