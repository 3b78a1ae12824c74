"""Saying why a study has no plan."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..clock import Clock
from ..errors import InfeasibleError, PlanningError
from ..grid.problem import NONE, Problem
from ..grid.trees import grow_tree
from ..validation.verdict import describe_violations, violation, violation_table
from .point import TOLERANCE, Point

Rows = Iterator[dict[str, Any]]


def require_hope(problem: Problem) -> None:
    """Raise an `InfeasibleError` for whatever no decision can mend."""
    if rows := [*_out_of_reach(problem), *_rigid_loops(problem), *_bad_set_points(problem)]:
        table = violation_table(rows)
        raise InfeasibleError(f"No plan can exist:\n{describe_violations(table)}", table)


def no_plan(
    nearest: Point | None, is_proved: bool, clock: Clock, doubts: Sequence[str] = ()
) -> PlanningError:
    table = violation_table([] if nearest is None else list(_violations(nearest)))
    detail = (
        f"The nearest plan found still has:\n{describe_violations(table)}" if len(table) else ""
    )
    detail += "".join(f"\nThat none exists is not proved: {doubt}." for doubt in doubts[:1])
    if clock.expired and not is_proved:
        return clock.out_of_time(detail)
    verdict = (
        "No plan meets all limits." if is_proved else "No plan was found that meets all limits."
    )
    return InfeasibleError(
        f"{verdict} {detail or 'The constraints contradict each other.'}", table, is_proved
    )


def _when(problem: Problem, s: int) -> dict[str, Any]:
    return {
        "stage": problem.years[problem.stage_of[s]],
        "level": problem.levels[s % len(problem.levels)],
    }


def _out_of_reach(problem: Problem) -> Rows:
    nodes = problem.nodes
    reached = grow_tree(problem, np.ones(len(problem.branches.tail), bool)).live
    for node in np.flatnonzero(nodes.required.any(axis=0) & ~reached):
        scenarios = problem.scenarios(int(nodes.required[:, node].argmax()))
        mva = abs(nodes.demand[:, scenarios, node].sum(axis=0)) * problem.base_mva
        bus = int(nodes.low_bus[node])
        detail = (
            f"bus {bus} needs {mva.max():.4g} MVA, and no line reaches it that is closed, "
            "may be closed (see `switchable`) or may be built"
        )
        yield violation(
            "out_of_reach",
            "bus",
            bus,
            mva.max(),
            0.0,
            detail,
            **_when(problem, scenarios[mva.argmax()]),
        )


def _rigid_loops(problem: Problem) -> Rows:
    branches = problem.branches
    tree = grow_tree(problem, ~branches.can_open)
    spare = (
        ~branches.can_open
        & tree.live[branches.tail]
        & ~np.isin(np.arange(len(branches.tail)), tree.via)
    )
    for branch in np.flatnonzero(spare):
        one, other = tree.sides(branches.tail[branch], branches.head[branch])
        ring = [*tree.via[one[::-1]], branch, *tree.via[other]]
        members = [branches.members[b][0] for b in ring if b != NONE]
        names = ", ".join(dict.fromkeys(f"{x.element} {x.index}" for x in members))
        kind, what = (
            ("joined_sources", "path between two sources") if NONE in ring else ("loop", "loop")
        )
        has_lines = any(x.element == "line" for x in members)
        hint = "see `switchable`" if has_lines else "only lines are switched"
        detail = f"{names}: no switch that may be operated can open this {what}; {hint}"
        first = branches.members[branch][0]
        yield violation(kind, first.element, first.index, 1.0, 0.0, detail)


def _bad_set_points(problem: Problem) -> Rows:
    nodes = problem.nodes
    vm = np.where(
        nodes.required[problem.stage_of] & (nodes.low_bus != NONE), np.sqrt(nodes.w_set), np.nan
    )
    yield from _voltages(problem, vm, "undervoltage", nodes.vm_min - vm > TOLERANCE["undervoltage"])
    yield from _voltages(problem, vm, "overvoltage", vm - nodes.vm_max > TOLERANCE["overvoltage"])


def _voltages(problem: Problem, vm: np.ndarray, kind: str, broken: np.ndarray) -> Rows:
    nodes = problem.nodes
    buses, limits = (
        (nodes.low_bus, nodes.vm_min) if kind == "undervoltage" else (nodes.high_bus, nodes.vm_max)
    )
    for s, node in np.argwhere(broken):
        yield violation(
            kind, "bus", int(buses[node]), vm[s, node], limits[node], **_when(problem, s)
        )


def _violations(point: Point) -> Rows:
    problem, flow = point.problem, point.flow
    broken = {kind: where & flow.converged[:, None] for kind, where in point.broken.items()}
    for s in np.flatnonzero(~flow.converged).tolist():
        yield violation("not_converged", "net", **_when(problem, s))
    for kind in ("undervoltage", "overvoltage"):
        yield from _voltages(problem, np.sqrt(np.maximum(flow.w, 0)), kind, broken[kind])
    for s, node in np.argwhere(broken["overload"]):
        k = flow.variant[s, node]
        (loadings,) = flow.terminal_loadings(s, np.array([node]), np.array([k]))
        element, index, limit = problem.variants.rated[k][loadings.argmax()]
        yield violation(
            "overload", element, index, loadings.max() * limit, limit, **_when(problem, s)
        )
    for t in np.flatnonzero(point.overspent):
        budget = problem.prices.budget[t]
        yield violation(
            "budget",
            "stage",
            problem.years[t],
            budget + point.overspent[t],
            budget,
            stage=problem.years[t],
        )
