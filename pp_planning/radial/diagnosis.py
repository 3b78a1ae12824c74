"""Saying why a study has no plan."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.clock import Clock
from ..core.errors import InfeasibleError, PlanningError
from ..grid.arrays import NONE
from ..grid.trees import grow_tree
from ..inputs.limits import LOADING_TOLERANCE_PERCENT
from ..validation.controllers import regulated_sgens
from ..validation.ratings import Ratings
from ..validation.verdict import describe_violations, violation, violation_table
from .contradictions import raise_if_contradictory
from .measures.measure import Reading
from .physics.limits import LIMITS
from .physics.solution import Solution
from .problem import Problem

Rows = Iterator[dict[str, Any]]


def raise_if_unmendable(reading: Reading) -> None:
    """Raise an `InfeasibleError` for whatever no decision can mend."""
    raise_if_contradictory(problem := reading.problem)
    if rows := [
        *_overloaded_inverters(reading),
        *_out_of_reach(problem),
        *_rigid_loops(problem),
        *_bad_set_points(problem),
    ]:
        table = violation_table(rows)
        raise InfeasibleError(f"No plan can exist:\n{describe_violations(table)}", table)


def no_plan(
    nearest: Solution | None, is_proved: bool, clock: Clock, doubts: Sequence[str] = ()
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


def _overloaded_inverters(reading: Reading) -> Rows:
    """Those that are given more than their own rating."""
    ratings = Ratings(reading.demands.nets[-1])
    loadings = ratings.inverter_loadings(lambda *key: reading.demands.column(*key).T)
    controlled = regulated_sgens(reading.net) if reading.settings.get("run_control") else ()
    for name, loading in zip(ratings.names[ratings.inverters], loadings, strict=True):
        is_set = name[1] == "sgen" and name[2] in controlled
        if loading.max() > 100 + LOADING_TOLERANCE_PERCENT and not is_set:
            detail = "its own power is above its sn_mva"
            yield violation(
                *name, loading.max(), 100.0, detail, **reading.states.when(loading.argmax())
            )


def _out_of_reach(problem: Problem) -> Rows:
    nodes = problem.nodes
    may_close = (np.bincount(problem.variants.branch, x) > 0 for x in problem.is_allowed)
    is_cut_off = nodes.required & ~np.array([grow_tree(problem, x).live for x in may_close])
    for node in np.flatnonzero(is_cut_off.any(axis=0)):
        states = problem.states.of_switching(int(is_cut_off[:, node].argmax()))
        mva = abs(nodes.demand[:, states, node].sum(axis=0)) * problem.base_mva
        bus = int(nodes.low_bus[node])
        detail = (
            f"bus {bus} needs {mva.max():.4g} MVA, and no line reaches it that is closed, "
            "may be closed (see `switchable`) or may be built and is not forbidden"
        )
        yield violation(
            "out_of_reach",
            "bus",
            bus,
            mva.max(),
            0.0,
            detail,
            **problem.states.when(states[mva.argmax()]),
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
        detail += ", or radial=False for a net that runs meshed"
        first = branches.members[branch][0]
        yield violation(kind, first.element, first.index, 1.0, 0.0, detail)


def _bad_set_points(problem: Problem) -> Rows:
    nodes = problem.nodes
    is_held = nodes.required[problem.states.switching] & (nodes.low_bus != NONE)
    vm = np.where(is_held, np.sqrt(nodes.w_set), np.nan)
    for kind, sign, buses, limits in (
        ("undervoltage", -1, nodes.low_bus, nodes.vm_min),
        ("overvoltage", 1, nodes.high_bus, nodes.vm_max),
    ):
        for s, node in np.argwhere(sign * (vm - limits) > LIMITS[kind].tolerance):
            where = "bus", int(buses[node]), vm[s, node], limits[node]
            yield violation(kind, *where, **problem.states.when(s))


def _after(problem: Problem, s: int) -> str:
    fault = problem.states.contingency(problem.states.switching[s])
    return "" if fault is None else f"after a fault on {fault.element} {fault.index}"


def _violations(solution: Solution) -> Rows:
    problem, flow = solution.problem, solution.flow
    for s in np.flatnonzero(~flow.converged).tolist():
        yield violation("not_converged", "net", detail=_after(problem, s), **problem.states.when(s))
    # Equipment is not sized for trees that leave load dark.
    for kind, broken in () if solution.unrestored else solution.broken.items():
        for s, node in np.argwhere(broken & flow.converged[:, None]):
            where = LIMITS[kind].describe(flow, s, node)
            yield violation(kind, *where, _after(problem, s), **problem.states.when(s))
    for c in solution.unrestored:
        s, fault = (
            problem.states.of_switching(c)[0],
            problem.states.contingencies[c - len(problem.stages)],
        )
        is_dark = ~flow.live[s]
        is_dark[list(fault.dark)] = False
        p_mw = problem.nodes.consumed[s] @ is_dark * problem.base_mva
        what = f"{p_mw:.4g} MW" if p_mw else "supply"
        detail = (
            f"{_after(problem, s)}, {what} cannot be restored. It needs a tie that can be "
            "switched (see suggest_lines), or a higher max_switchings or max_unrestored_mw"
        )
        yield violation(
            "outage_no_route",
            fault.element,
            fault.index,
            p_mw,
            0.0,
            detail,
            **problem.states.when(s),
        )
    for t, case, node in np.argwhere(solution.fault_excess > 0):
        bus, share = int(problem.nodes.low_bus[node]), solution.fault_excess[t, case, node]
        kind, how = (("above_max_ikss", "high"), ("below_min_ikss", "low"))[case]
        detail = f"a fault at bus {bus} draws a current that is about {share:.1%} too {how}"
        yield violation(kind, "bus", bus, share, 0.0, detail, problem.states.years[t])
    for c, node in np.argwhere(solution.lacks_phases):
        s, bus = problem.states.of_switching(c)[0], int(problem.nodes.low_bus[node])
        detail = f"bus {bus} lacks a phase {_after(problem, s)}".strip()
        yield violation("lacks_phase", "bus", bus, detail=detail, **problem.states.when(s))
    yield from overspending(problem, solution.decisions.owned)


def overspending(problem: Problem, owned: np.ndarray) -> Rows:
    spent, years = problem.spending(owned), problem.states.years
    for t in np.flatnonzero(spent > problem.budget * (1 + 1e-9)):
        yield violation("budget", "stage", years[t], spent[t], problem.budget[t], stage=years[t])
