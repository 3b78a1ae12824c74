"""The small MILP that equips given trees. It is exact at the solution where it is linearised."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...grid.arrays import NONE
from ...solvers.request import Rows
from ..model.decisions import add_equipment, add_injections, add_investment, weighted
from ..model.hook import Hook, apply_hook
from ..physics.sensitivity import Sensitivity
from ..physics.solution import Solution, Watched
from ..problem import Problem
from .neighbourhoods import Neighbourhood

# The cost, in the model's units, that settles ties against needless switching and curtailing.
_NUDGE = 1e-5
# Straight pieces lie above the square, and a gain had better be overrated than missed.
_SQUARE_SHARE = 0.9
# Keeps the full output feasible in spite of rounding.
_RANGE_MARGIN = 1.001
# One step of sizing adds or removes no more than this many of the largest fixed injections.
_MOST_FIXED = 6
# A limit on fault currents is heeded within about this share.
_NEAR = 0.4
# Ends of the straight pieces that stand for a square, as shares of its range.
_PIECES = np.array([0.0, 0.025, 0.065, 0.16, 0.4, 1.0])


def build_sizing(
    solution: Solution,
    linear: Sensitivity,
    neighbourhood: Neighbourhood,
    margins: dict[Watched, float],
    hook: Hook | None,
) -> tuple[Any, Rows]:
    problem, decisions = solution.problem, solution.decisions
    usable = _usable(solution, linear, neighbourhood, everything=hook is not None)
    purchases, free = _purchases(solution, usable, neighbourhood, everything=hook is not None)
    running = _running(solution, linear, purchases, everything=hook is not None)
    model = pyo.ConcreteModel()
    add_investment(model, problem, problem.stages, purchases)
    add_equipment(model, problem, usable)
    add_injections(model, problem, range(len(problem.states)), running)
    _add_trees(model, usable)
    _add_paths(model, solution)
    rows = _limit_rows(model, solution, linear, margins)
    _add_energy(model, solution, linear)
    for at, owned in model.invest.owned.items():
        owned.set_value(int(decisions.owned[at]))
        owned.fixed = at[1] not in free
    for t, count in model.invest.projects.items():
        count.set_value(problem.projects(decisions.owned)[t])
    leader = problem.leaders(decisions.variant)
    for (c, k), use in model.equip.use.items():
        use.set_value(int(decisions.variant[c, problem.variants.branch[k]] == k))
    for c, k in np.argwhere(linear.too_weak).tolist():
        branch = problem.variants.branch[k]
        at = leader[c, branch], k
        if at in model.equip.use and decisions.variant[c, branch] not in (NONE, k):
            model.equip.use[at].fix()
    for at, output in model.inject.output.items():
        output.set_value(decisions.output[at], skip_validation=True)
    change = model.invest.cost + model.equip.cost + model.inject.cost + model.energy.cost
    model.cost = pyo.Objective(
        expr=change + (solution.cost / problem.cost_unit - pyo.value(change))
    )
    if hook:
        apply_hook(model, problem, hook)
    return model, rows


def _usable(
    solution: Solution, linear: Sensitivity, neighbourhood: Neighbourhood, everything: bool
) -> dict[int, dict[int, list[int]]]:
    """The variants worth offering: those that ease a watched limit or could pay for themselves."""
    problem, in_use = solution.problem, solution.decisions.variant
    branch_of, plain = problem.variants.branch, problem.plain
    wanted = np.full(len(branch_of), everything or problem.fault_levels is not None)
    wanted[plain] = wanted[in_use[in_use != NONE]] = True
    of_plain = np.zeros(len(branch_of))
    for row in linear.rows:
        of_plain[row.variants] = row.effects
        baseline = np.maximum(of_plain[plain[branch_of[row.variants]]], 0.0)
        wanted[row.variants[row.effects < baseline]] = True
        of_plain[row.variants] = 0.0
    cost = problem.variant_price.copy()
    np.add.at(cost, problem.states.stage_of_switching, linear.variant_cost)
    wanted |= (cost < cost[:, plain[branch_of]]).any(axis=0)
    wanted |= linear.too_weak[:, plain[branch_of]].any(axis=0)
    wanted &= neighbourhood.branches[branch_of]
    if not neighbourhood.adds_regulators:
        wanted &= problem.needs @ (problem.is_regulator & ~solution.decisions.ever_owned) == 0
    required = problem.with_prerequisites(j for x in problem.requirements for j in x.options)
    also = np.isin(np.arange(len(problem.purchases)), list(required))
    also[list(problem.bundles)] |= (problem.needs.T @ wanted > 0)[list(problem.bundles)]
    wanted |= problem.needs @ also > 0
    usable: dict[int, dict[int, list[int]]] = {t: {} for t in range(len(in_use))}
    has_choice = np.bincount(branch_of[wanted], minlength=len(plain)) > 1
    decides = (in_use != NONE) & (problem.leaders(in_use) == np.indices(in_use.shape)[0])
    is_opened = np.zeros(len(plain), bool)
    for c, fault in enumerate(problem.states.contingencies, len(problem.stages)):
        live, ends = solution.trees[c].live, (problem.branches.tail, problem.branches.head)
        opened = (in_use[c] == NONE) & (in_use[fault.stage] != NONE) & live[ends[0]] & live[ends[1]]
        is_opened[np.setdiff1d(np.flatnonzero(opened), fault.dead)] = True
    buys = problem.needs.sum(axis=1) > 0
    has_choice[branch_of[wanted & buys]] = True
    for c, branch in np.argwhere(decides & (has_choice | everything)).tolist():
        options = [k for k in problem.branches.variants[branch] if wanted[k]]
        if c >= len(problem.stages) or is_opened[branch]:  # One switching must do that.
            options = [
                k for k in options if k == in_use[c, branch] or problem.variants.is_single[k]
            ]
        usable[c][branch] = options or [int(in_use[c, branch])]
    return usable


def _running(
    solution: Solution, linear: Sensitivity, purchases: set[int], everything: bool
) -> list[tuple[int, int]]:
    """The states and injections whose output is decided: those that could be of any use."""
    problem, injections = solution.problem, solution.problem.injections
    could_help = (linear.output_cost + problem.prices.output < 0) | (solution.decisions.output > 0)
    for row in linear.rows:
        could_help[row.limit.state] |= row.by_output < 0
    could_help[:, injections.purchase != NONE] = True
    is_there = np.isin(injections.purchase, [NONE, *purchases])
    is_live = solution.flow.live[:, injections.node]
    return [
        (s, g) for g, s in np.argwhere(((could_help | everything) & is_there & is_live).T).tolist()
    ]


def _purchases(
    solution: Solution,
    usable: dict[int, dict[int, list[int]]],
    neighbourhood: Neighbourhood,
    everything: bool,
) -> tuple[set[int], set[int]]:
    """The purchases in the model, and those of them that it decides."""
    problem = solution.problem
    offered = {k for branches in usable.values() for options in branches.values() for k in options}
    present = set(np.flatnonzero(solution.decisions.ever_owned).tolist())
    present |= problem.with_prerequisites(j for x in problem.requirements for j in x.options)
    chosen = present | set(problem.needs[sorted(offered)].indices.tolist())
    if everything:
        chosen = set(range(len(problem.purchases)))
    injections = set(problem.injections.purchases.tolist())
    frozen = set(
        problem.needs[
            np.flatnonzero(~neighbourhood.branches[problem.variants.branch])
        ].indices.tolist()
    )
    free = set(neighbourhood.injections.tolist())
    return chosen | free, (chosen - frozen - injections) | free


def _add_trees(model: Any, usable: dict[int, dict[int, list[int]]]) -> None:
    """``Σ use[t, k] = 1`` over the variants of each closed branch."""
    model.closed = pyo.ConstraintList()
    for t, branches in usable.items():
        for options in branches.values():
            model.closed.add(sum(model.equip.use[t, k] for k in options) == 1)


def _add_paths(model: Any, solution: Solution) -> None:
    """``least ≤ |z| + Σ (z[k] − z in use)·use[t, k] ≤ most``, along z and each limited path.

    No branch loses a phase.
    """
    problem, use, variant = solution.problem, model.equip.use, solution.decisions.variant
    model.fault_levels, branch_of = pyo.ConstraintList(), problem.variants.branch
    if phasing := problem.phasing:
        for (c, k), x in use.items():
            x.setub(int(not phasing.given[variant[c, branch_of[k]]] & ~phasing.given[k]))
    if (levels := problem.fault_levels) is None:
        return
    own, limits = levels.of_variants(problem.variants), np.array([levels.least, levels.most])
    is_near = abs(np.log(abs(solution.fault_impedances) / limits.clip(1e-12, 1e12))) < _NEAR
    for t, case, node in np.argwhere(is_near | (solution.fault_excess > 0)).tolist():
        z, tree, sign = solution.fault_impedances[t, case, node], solution.trees[t], 2 * case - 1
        terms = [
            (sign * ((own[case, k] - own[case, variant[t, b]]) / z).real, use[t, k])
            for b in tree.via[tree.path(node)[:-1]]
            for k in problem.branches.variants[b]
            if (t, k) in use
        ]
        if any(c for c, _ in terms):
            model.fault_levels.add(weighted(terms) <= sign * (limits[case, node] / abs(z) - 1))


def _limit_rows(
    model: Any, solution: Solution, linear: Sensitivity, margins: dict[Watched, float]
) -> Rows:
    """``value + Σ effect·use + Σ effect·Δoutput + margin ≤ excess``, for each watched limit.

    ``excess`` is 0 unless the least violation is sought.
    """
    problem, decisions, branch_of = (
        solution.problem,
        solution.decisions,
        solution.problem.variants.branch,
    )
    variables = [*model.equip.use.values(), *model.inject.own.values()]
    column = {id(x): number for number, x in enumerate(variables)}
    of_use, of_output = np.full(linear.too_weak.shape, NONE), np.full(decisions.output.shape, NONE)
    for columns, group in (of_use, model.equip.use), (of_output, model.inject.output):
        for at, x in group.items():
            columns[at] = column[id(x)]
    of_use = np.take_along_axis(of_use, problem.leaders(decisions.variant)[:, branch_of], axis=0)
    entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    rooms: list[float] = []
    for row in linear.rows:
        s = row.limit.state
        uses, outputs = of_use[problem.states.switching[s], row.variants], of_output[s]
        effects, by_output = row.effects * (uses != NONE), row.by_output * (outputs != NONE)
        room = row.by_output @ decisions.output[s] - row.value - margins.get(row.limit, 0.0)
        if row.limit not in solution.violations:
            # What holds within the tolerance must not be refused here.
            room += max(row.value, 0.0)
        worst = np.zeros(len(problem.plain))
        np.maximum.at(worst, branch_of[row.variants], effects)
        if worst.sum() + by_output.clip(0) @ problem.injections.available[s] > room:
            values = np.concatenate([effects, by_output, [-1.0]])
            columns = np.concatenate([uses, outputs, [len(variables) + len(rooms)]])[values != 0]
            entries.append((values[values != 0], np.full(len(columns), len(rooms)), columns))
            rooms.append(room)
    model.excess = pyo.Var(range(len(rooms)), bounds=(0, 0))
    variables += model.excess.values()
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, places), (len(rooms), len(variables)))
    return Rows(variables, matrix, np.array(rooms))


def _add_energy(model: Any, solution: Solution, linear: Sensitivity) -> None:
    """The cost of energy: first order in variants and output, plus ``price·r·Δflow²/w``.

    The square is what spreads generators out. It is taken once for each stretch of branches that
    have the same injections behind them, in straight pieces.
    """
    problem, block = solution.problem, pyo.Block()
    model.energy = block
    unit, use, output = problem.cost_unit, model.equip.use, model.inject.output
    terms = [
        (linear.variant_cost[t, k] / unit + _NUDGE * problem.variants.changes[k], x)
        for (t, k), x in use.items()
    ]
    terms += [(linear.output_cost[at] / unit, x) for at, x in output.items()]
    terms += [(_NUDGE, x) for x in model.inject.own.values()]
    block.piece, block.shift = (
        pyo.VarList(within=pyo.NonNegativeReals, initialize=0.0),
        pyo.ConstraintList(),
    )
    running = defaultdict(list)
    for s, g in output:
        running[s].append(g)
    for s, injections in running.items():
        if not (price := problem.loss_price[s]):
            continue
        for behind, fed_in, resistance in _squares(solution, s, injections):
            ends = _PIECES * _range(problem, s, behind)
            shift = [(fed_in[g], output[s, g]) for g in behind]
            for sign in (1, -1):
                for width, slope in zip(np.diff(ends), ends[1:] + ends[:-1], strict=True):
                    piece = block.piece.add()
                    piece.setub(float(width))
                    shift.append((-sign, piece))
                    terms.append((_SQUARE_SHARE * price * resistance * slope / unit, piece))
            block.shift.add(
                weighted(shift) == sum(fed_in[g] * solution.decisions.output[s, g] for g in behind)
            )
    block.cost = weighted(terms)


def _squares(
    solution: Solution, s: int, injections: list[int]
) -> Iterator[tuple[tuple[int, ...], np.ndarray, float]]:
    """Purely reactive injections shift the flow at right angles to the others."""
    nominal = solution.problem.injections.nominal[s]
    for fed_in in abs(nominal) * nominal.real, nominal.imag * (nominal.real == 0):
        along = [g for g in injections if fed_in[g]]
        for behind, resistance in _stretches(solution, s, along).items():
            yield behind, fed_in, resistance


def _stretches(solution: Solution, s: int, injections: list[int]) -> dict[tuple[int, ...], float]:
    """``Σ r/w`` of the branches that have exactly these injections behind them."""
    problem, flow = solution.problem, solution.flow
    tree = solution.trees[problem.states.switching[s]]
    behind = defaultdict(list)
    for g in injections:
        for node in tree.path(problem.injections.node[g])[:-1]:
            behind[node].append(g)
    resistance: dict[tuple[int, ...], float] = defaultdict(float)
    per_node = problem.variants.z.real[flow.variant[s]] / flow.safe_w[s]
    for node, group in behind.items():
        resistance[tuple(group)] += max(per_node[node], 0.0)
    return resistance


def _range(problem: Problem, s: int, injections: tuple[int, ...]) -> float:
    """The most by which what these injections feed in together can change."""
    apparent = abs(problem.injections.nominal[s, list(injections)])
    most = apparent * problem.injections.available[s, list(injections)]
    reach = most.sum()
    if problem.injections.is_fixed[list(injections)].all():
        reach = min(reach, _MOST_FIXED * most.max())
    for constraint in (x for x in problem.constraints if x.outputs.keys() >= set(injections)):
        _, terms, high = constraint.row(s, s)
        factor = {g: c for c, _, g in terms}
        if not constraint.before and min(factor.values()) > 0:
            reach = min(reach, high * max(apparent / [factor[g] for g in injections]))
    return _RANGE_MARGIN * reach
