"""The small MILP that equips given trees. It is exact at the point where it is linearised."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..grid.problem import NONE, Problem
from ..modelling.decisions import add_equipment, add_generation, add_investment, weighted
from ..modelling.hook import Hook, apply_hook
from .point import Point
from .scopes import Scope
from .sensitivity import Limit, Sensitivity

# The cost, in the model's units, that settles ties against needless switching and curtailing.
_NUDGE = 1e-5
# Ends of the straight pieces that stand for a square, as shares of its range.
_PIECES = np.array([0.0, 0.025, 0.065, 0.16, 0.4, 1.0])


def build_sizing(
    point: Point,
    linear: Sensitivity,
    scope: Scope,
    margins: dict[Limit, float],
    hook: Hook | None,
) -> Any:
    problem, decisions = point.problem, point.decisions
    usable = _usable(point, linear, scope, everything=hook is not None)
    purchases, free = _purchases(point, usable, scope, everything=hook is not None)
    running = [
        (s, g)
        for g, (node, purchase) in enumerate(
            zip(problem.units.node, problem.units.purchase, strict=True)
        )
        if purchase == NONE or purchase in purchases
        for s in np.flatnonzero(point.flow.live[:, node]).tolist()
    ]
    model = pyo.ConcreteModel()
    add_investment(model, problem, problem.stages, purchases)
    add_equipment(model, problem, usable)
    add_generation(model, problem, running)
    _add_trees(model, usable)
    _add_limits(model, point, linear, margins)
    _add_energy(model, point, linear)
    for at, owned in model.invest.owned.items():
        owned.set_value(int(decisions.owned[at]))
        owned.fixed = at[1] not in free
    for (t, k), use in model.equip.use.items():
        use.set_value(int(decisions.variant[t, problem.variants.branch[k]] == k))
        if linear.overloaded[t, k] and not use.value:
            use.fix()
    for at, output in model.generate.output.items():
        output.set_value(decisions.output[at], skip_validation=True)
    change = model.invest.cost + model.equip.cost + model.generate.cost + model.energy.cost
    model.cost = pyo.Objective(expr=change + (point.cost / problem.cost_unit - pyo.value(change)))
    if hook:
        apply_hook(model, problem, hook)
    return model


def _usable(
    point: Point, linear: Sensitivity, scope: Scope, everything: bool
) -> dict[int, dict[int, list[int]]]:
    """The variants worth offering: those that ease a watched limit or could pay for themselves."""
    problem, in_use = point.problem, point.decisions.variant
    branch_of, plain = problem.variants.branch, problem.plain
    wanted = np.full(len(branch_of), everything)
    wanted[plain] = wanted[in_use[in_use != NONE]] = True
    for row in linear.rows:
        effect = dict(zip(row.variants.tolist(), row.effects, strict=True))
        baseline = [max(effect.get(k, 0.0), 0.0) for k in plain[branch_of[row.variants]].tolist()]
        wanted[row.variants[row.effects < baseline]] = True
    cost = problem.variant_price + linear.variant_cost
    wanted |= (cost < cost[:, plain[branch_of]]).any(axis=0)
    wanted |= linear.overloaded[:, plain[branch_of]].any(axis=0)
    wanted &= scope.branches[branch_of]
    usable: dict[int, dict[int, list[int]]] = {t: {} for t in problem.stages}
    has_choice = np.bincount(branch_of[wanted], minlength=len(plain)) > 1
    for branch in np.flatnonzero((in_use != NONE).any(axis=0)).tolist():
        options = [k for k in problem.branches.variants[branch] if wanted[k]]
        buys = any(problem.variants.purchases[k] for k in options)
        if everything or has_choice[branch] or buys:
            for t in np.flatnonzero(in_use[:, branch] != NONE).tolist():
                usable[t][branch] = options or [int(in_use[t, branch])]
    return usable


def _purchases(
    point: Point, usable: dict[int, dict[int, list[int]]], scope: Scope, everything: bool
) -> tuple[set[int], set[int]]:
    """The purchases in the model, and those of them that it decides."""
    problem = point.problem
    offered = {k for branches in usable.values() for options in branches.values() for k in options}
    present = set(np.flatnonzero(point.decisions.owned[-1]).tolist())
    chosen = present | set(problem.needs[sorted(offered)].indices.tolist())
    if everything:
        chosen = set(range(len(problem.purchases)))
    generators = set(problem.units.purchase.tolist()) - {NONE}
    frozen = set(
        problem.needs[np.flatnonzero(~scope.branches[problem.variants.branch])].indices.tolist()
    )
    free = set(scope.generators.tolist())
    return chosen | free, (chosen - frozen - generators) | free


def _add_trees(model: Any, usable: dict[int, dict[int, list[int]]]) -> None:
    """``Σ use[t, k] = 1`` over the variants of each closed branch."""
    model.closed = pyo.ConstraintList()
    for t, branches in usable.items():
        for options in branches.values():
            model.closed.add(sum(model.equip.use[t, k] for k in options) == 1)


def _add_limits(model: Any, point: Point, linear: Sensitivity, margins: dict[Limit, float]) -> None:
    """``value + Σ effect·use + Σ effect·Δoutput + margin ≤ excess``, for each watched limit.

    ``excess`` is 0 unless the least violation is sought.
    """
    block = model.limits = pyo.Block()
    block.excess = pyo.Var(range(len(linear.rows)), bounds=(0, 0))
    block.held = pyo.ConstraintList()
    use, output = model.equip.use, model.generate.output
    for number, row in enumerate(linear.rows):
        s = row.limit[1]
        t = point.problem.stage_of[s]
        terms = [
            (effect, use[t, k])
            for k, effect in zip(row.variants.tolist(), row.effects, strict=True)
            if (t, k) in use
        ]
        terms += [
            (row.by_unit[g], output[s, g])
            for g in np.flatnonzero(row.by_unit).tolist()
            if (s, g) in output
        ]
        room = row.by_unit @ point.decisions.output[s] - row.value - margins.get(row.limit, 0.0)
        if not point.is_broken(row.limit):
            # What holds within the tolerance must not be refused here.
            room += max(row.value, 0.0)
        if sum(max(c, 0.0) * x.ub for c, x in terms) > room:
            block.held.add(weighted([*terms, (-1, block.excess[number])]) <= room)


def _add_energy(model: Any, point: Point, linear: Sensitivity) -> None:
    """The cost of energy: first order in variants and output, plus ``price·r·Δflow²/w``.

    The square is what spreads generators out. It is taken once for each stretch of branches that
    have the same units behind them, in straight pieces.
    """
    problem, block = point.problem, pyo.Block()
    model.energy = block
    unit, use, output = problem.cost_unit, model.equip.use, model.generate.output
    terms = [
        (linear.variant_cost[t, k] / unit + _NUDGE * problem.variants.changes[k], x)
        for (t, k), x in use.items()
    ]
    terms += [(linear.unit_cost[at] / unit + _NUDGE, x) for at, x in output.items()]
    block.piece, block.shift = (
        pyo.VarList(within=pyo.NonNegativeReals, initialize=0.0),
        pyo.ConstraintList(),
    )
    running = defaultdict(list)
    for s, g in output:
        running[s].append(g)
    for s, units in running.items():
        if not (price := problem.import_price[s] + problem.loss_price[s]):
            continue
        fed_in = abs(problem.units.injection[s]) * problem.units.injection[s].real
        for behind, resistance in _stretches(point, s, units).items():
            ends = _PIECES * _range(problem, s, behind)
            shift = [(fed_in[g], output[s, g]) for g in behind]
            for sign in (1, -1):
                for width, slope in zip(np.diff(ends), ends[1:] + ends[:-1], strict=True):
                    piece = block.piece.add()
                    piece.setub(float(width))
                    shift.append((-sign, piece))
                    terms.append((0.9 * price * resistance * slope / unit, piece))
            block.shift.add(
                weighted(shift) == sum(fed_in[g] * point.decisions.output[s, g] for g in behind)
            )
    block.cost = weighted(terms)


def _stretches(point: Point, s: int, units: list[int]) -> dict[tuple[int, ...], float]:
    """``Σ r/w`` of the branches that have exactly these units behind them."""
    problem, flow = point.problem, point.flow
    tree = point.trees[problem.stage_of[s]]
    behind = defaultdict(list)
    for g in units:
        for node in tree.path(problem.units.node[g])[:-1]:
            behind[node].append(g)
    resistance: dict[tuple[int, ...], float] = defaultdict(float)
    per_node = problem.variants.z.real[flow.variant[s]] / flow.safe_w[s]
    for node, group in behind.items():
        resistance[tuple(group)] += max(per_node[node], 0.0)
    return resistance


def _range(problem: Problem, s: int, units: tuple[int, ...]) -> float:
    """The most by which these units' joint injection can change."""
    apparent = abs(problem.units.injection[s, list(units)])
    reach = apparent @ problem.units.available[s, list(units)]
    if problem.max_dg_share is not None and NONE not in problem.units.purchase[list(units)]:
        reach = min(reach, apparent.max() * problem.max_dg_share * problem.nodes.load[s])
    return 1.001 * reach
