"""The decisions that every model of a radial net shares: what to own, use and feed in.

A model may cover only some stages. Each block's ``cost`` is in units of `Problem.cost_unit`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ...grid.arrays import NONE
from ..problem import Decisions, Problem

# Each size of purchase gives a stage one more row; the dearest few do nearly all the good.
_MOST_SIZES = 8


def weighted(pairs: Iterable[tuple[float, Any]]) -> Any:
    """``Σ coefficient · variable``, built faster than by adding terms up."""
    terms = [MonomialTermExpression((float(c), variable)) for c, variable in pairs if c]
    return LinearExpression(terms)


def at_most(limit: float, added: list[Any], subtracted: Iterable[Any] = ()) -> Any:
    """``Σ added − Σ subtracted ≤ limit``"""
    negative = [MonomialTermExpression((-1.0, variable)) for variable in subtracted]
    return None, LinearExpression(added + negative), limit


def add_investment(
    model: Any, problem: Problem, stages: Sequence[int], purchases: Iterable[int]
) -> None:
    """``owned[t, j]``: purchase j is made in stage t or before::

    owned[t−1, j] ≤ owned[t, j]
    Σ owned[T, j] ≤ 1                                    over one element's options
    Σ owned[t, j] ≤ owned[t, substation]                 likewise
    """
    block = model.invest = pyo.Block()
    chosen = sorted(purchases)
    owned = block.owned = pyo.Var(stages, chosen, within=pyo.Binary)
    sites = defaultdict(list)
    for j in chosen:
        sites[problem.site[j]].append(j)

    for at in (x for x in problem.standing_by if x in owned):
        owned[at].setlb(1)
    for at in (x for x in problem.forbidden if x in owned):
        owned[at].setub(0)

    block.stays_owned = pyo.ConstraintList()
    for before, t in pairwise(stages):
        for j in chosen:
            block.stays_owned.add(at_most(0, [owned[before, j]], [owned[t, j]]))
    block.one_option, block.substation_first = pyo.ConstraintList(), pyo.ConstraintList()
    for options in sites.values():
        if len(options) > 1:
            block.one_option.add(at_most(1, [owned[stages[-1], j] for j in options]))
        if (substation := problem.purchases[options[0]].needs) != NONE:
            for t in stages:
                block.substation_first.add(
                    sum(owned[t, j] for j in options) <= owned[t, substation]
                )

    _add_budgets(block, problem, stages, chosen)
    block.cost = weighted(
        (problem.prices.owning[at] / problem.cost_unit, owned[at]) for at in owned
    )


def _add_budgets(block: Any, problem: Problem, stages: Sequence[int], chosen: list[int]) -> None:
    """With ``bought = owned[t, j] − owned[t−1, j]``, and for some sizes c of dear purchases::

        Σj cost · bought ≤ budget[t] + overspend[t]
        Σj ⌊cost / c⌋ · bought ≤ ⌊budget[t] / c⌋

    A stage also has the budgets of the stages before it that are not in the model. The second row
    keeps it from pooling their remainders, and the LP from buying parts of what it cannot afford.
    """
    block.overspend = pyo.Var(stages, bounds=(0, 0))
    block.budget, block.whole_items = pyo.ConstraintList(), pyo.ConstraintList()
    cost = problem.purchase_cost[chosen]
    unit = problem.purchase_cost.max(initial=0.0) / 1e3 or 1.0
    for before, t in pairwise([NONE, *stages]):
        budgets = problem.budget[before + 1 : t + 1] * (1 + 1e-10)
        if not np.isfinite(budgets).all():
            continue

        def bought(weights: np.ndarray, before: int = before, t: int = t) -> Any:
            steps = [(1, t)] if before == NONE else [(1, t), (-1, before)]
            return weighted(
                (sign * c, block.owned[when, j])
                for sign, when in steps
                for c, j in zip(weights, chosen, strict=True)
            )

        block.budget.add(bought(cost / unit) - block.overspend[t] <= budgets.sum() / unit)
        for size in np.unique(cost[cost > budgets.max() / 8])[-_MOST_SIZES:]:
            block.whole_items.add(bought(cost // size) <= (budgets // size).sum())


def add_equipment(
    model: Any, problem: Problem, usable: Mapping[int, Mapping[int, Sequence[int]]]
) -> None:
    """``use[c, k]``: variant k closes its branch in switch state c, of stage t. For each member::

        Σ use[c, k] ≤ owned[t, j]                  over the variants that run its option j
        Σ use[c, k] ≤ 1 − Σj owned[t, j]           over those that run it as it is
        Σ use[t−1, k] ≤ Σ use[t, k]                over those that run it, if new and unswitched

    ``usable[c][branch]`` lists the variants in the model.
    """
    block = model.equip = pyo.Block()
    index = [
        (c, k) for c, branches in usable.items() for options in branches.values() for k in options
    ]
    use = block.use = pyo.Var(index, within=pyo.Binary)
    owned, settings = model.invest.owned, problem.variants.settings
    stage_of = problem.states.stage_of_switching.tolist()
    block.needs_purchase, block.replaced_is_gone = pyo.ConstraintList(), pyo.ConstraintList()
    block.stays_on = pyo.ConstraintList()
    for branch in sorted(set().union(*usable.values())):
        for position, member in enumerate(problem.branches.members[branch]):
            before: list[Any] = []
            for c in usable if member.purchases else ():
                running, t = defaultdict(list), stage_of[c]
                for k in usable[c].get(branch, ()):
                    if settings[k][position].on:
                        running[settings[k][position].purchase].append(use[c, k])
                for j, uses in running.items():
                    if j != NONE:
                        block.needs_purchase.add(at_most(0, uses, [owned[t, j]]))
                    elif options := [owned[t, x] for x in member.replacements if (t, x) in owned]:
                        block.replaced_is_gone.add(at_most(1, uses + options))
                now = [x for uses in running.values() for x in uses]
                if member.stays_on and before and c == t:
                    block.stays_on.add(sum(before) <= sum(now))
                before = now
    block.cost = weighted((problem.prices.in_use[at] / problem.cost_unit, use[at]) for at in index)


def add_injections(
    model: Any, problem: Problem, states: Collection[int], running: Iterable[tuple[int, int]]
) -> None:
    """``output[s, g] ≤ available[s, g] · owned[t, g]``, and the measures' own constraints.

    For a fixed injection that is an equality. States that have the same output share a variable.
    What is not ``running``, or not in the model, is 0.
    """
    block, injections, owned = pyo.Block(), problem.injections, model.invest.owned
    model.inject = block
    available, leader = injections.available, problem.output_leader
    index = dict.fromkeys((int(leader[s, g]), g) for s, g in running if available[s, g] > 0)
    block.own = pyo.Var(list(index), bounds=lambda _, s, g: (0, available[s, g]))
    used = sorted({g for _, g in index})
    output = block.output = {
        (s, g): block.own[leader[s, g], g]
        for s in states
        for g in used
        if (leader[s, g], g) in index
    }
    block.needs_purchase, block.of_measures = pyo.ConstraintList(), pyo.ConstraintList()
    for s, g in index:
        if (purchase := injections.purchase[g]) != NONE:
            spare = available[s, g] * owned[problem.states.stage[s], purchase] - output[s, g]
            block.needs_purchase.add(spare == 0 if injections.is_fixed[g] else spare >= 0)
    for constraint in (x for x in problem.constraints if not x.outputs.keys().isdisjoint(used)):
        for s in (s for s in states if problem.states.normal[s] == s):
            low, row, high = constraint.row(s, problem.states.previous[s])
            if terms := [(c, output[at, g]) for c, at, g in row if c and (at, g) in output]:
                limits = [x if np.isfinite(x) else None for x in (low, high)]
                block.of_measures.add((limits[0], weighted(terms), limits[1]))
    block.cost = weighted(
        (problem.prices.output[at] / problem.cost_unit, x) for at, x in output.items()
    )


def read_decisions(model: Any, problem: Problem, variant: np.ndarray) -> Decisions:
    """The solution in the model. Branches that are not in it keep their ``variant``."""
    variant, injections = variant.copy(), problem.injections
    owned = np.zeros(problem.prices.owning.shape, bool)
    output = np.zeros(injections.available.shape)
    for (t, k), use in model.equip.use.items():
        if use.value > 0.5:
            variant[t, problem.variants.branch[k]] = k
    for at, variable in model.invest.owned.items():
        owned[at] = variable.value > 0.5
    for at, variable in model.inject.output.items():
        output[at] = variable.value
    # The solver's tolerance must not put out more than there is, or keep a trace of output.
    is_owned = np.column_stack([owned, np.ones(len(owned), bool)])[:, injections.purchase]
    may_run = is_owned[problem.states.stage] & (output > 1e-9 * injections.size)
    output = (
        np.minimum(np.where(injections.is_fixed, np.inf, output), injections.available) * may_run
    )
    return Decisions(problem.following(variant), owned, output)
