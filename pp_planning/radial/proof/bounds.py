"""Lower bounds that come sooner than the MILP's: its LP, and its dear purchases alone."""

from contextlib import nullcontext

import numpy as np

from ...solvers.request import Outcome
from ..model.whole import WholeModel
from ..physics.solution import Solution
from ..problem import Problem

# How far apart the tangents at solutions that are nearly plans are, as a share of the flow.
_MILP_SPACING = 0.02


def bound_of(outcome: Outcome, problem: Problem) -> float:
    """In money: infinite if there is no solution, and minus infinity if nothing is known."""
    if outcome.status == "infeasible":
        return np.inf
    return -np.inf if outcome.bound is None else outcome.bound * problem.cost_unit


def lp_bound(whole: WholeModel, most_rounds: int, gap: float = 0.0) -> float:
    """Tangents are added while they raise the bound by much, measured by the gap asked for."""
    bound = -np.inf
    for _ in range(most_rounds):
        outcome = whole.solver.solve(relax=True)
        was, bound = bound, max(bound, bound_of(outcome, whole.problem))
        if not outcome.found or bound - was < gap / 2 * abs(bound) or not whole.cut_off():
            break
    return bound


def branch(
    whole: WholeModel, only_dear: bool, nodes: int, slack: float, start: Solution | None
) -> Outcome:
    """Branch and bound for a number of nodes, or until the bound is within ``slack`` in money."""
    with whole.only_dear_choices() if only_dear else nullcontext():
        if start is not None:
            whole.offer_start(start.decisions)
        abs_gap = slack / whole.problem.cost_unit
        outcome = whole.solver.solve(
            abs_gap=abs_gap, node_limit=nodes, warm_start=True, is_easy=True, is_quick=True
        )
    if outcome.found:
        whole.flow.cut_off(_MILP_SPACING)
    return outcome
