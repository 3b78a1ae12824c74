"""The decisions that every model of a radial net shares: what to own, use and generate.

A model may cover only some stages. Each block's ``cost`` is in units of `Problem.cost_unit`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..grid.problem import NONE, Decisions, Problem

_MOST_SIZES = 8


def weighted(pairs: Iterable[tuple[float, Any]]) -> Any:
    """``Σ coefficient · variable``, built faster than by adding terms up."""
    terms = [MonomialTermExpression((float(c), variable)) for c, variable in pairs if c]
    return LinearExpression(terms)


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
        sites[problem.purchases[j].element, problem.purchases[j].index].append(j)

    block.stays_owned = pyo.ConstraintList()
    for before, t in pairwise(stages):
        for j in chosen:
            block.stays_owned.add(owned[before, j] <= owned[t, j])
    block.one_option, block.substation_first = pyo.ConstraintList(), pyo.ConstraintList()
    for options in sites.values():
        block.one_option.add(sum(owned[stages[-1], j] for j in options) <= 1)
        if (substation := problem.purchases[options[0]].needs) != NONE:
            for t in stages:
                block.substation_first.add(
                    sum(owned[t, j] for j in options) <= owned[t, substation]
                )

    _add_budgets(block, problem, stages, chosen)
    block.cost = weighted((problem.owning_price[at] / problem.cost_unit, owned[at]) for at in owned)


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
        budgets = problem.prices.budget[before + 1 : t + 1] * (1 + 1e-10)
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
    """``use[t, k]``: variant k closes its branch in stage t. For each member of a branch::

        Σ use[t, k] ≤ owned[t, j]                  over the variants that run its option j
        Σ use[t, k] ≤ 1 − Σj owned[t, j]           over those that run it as it is
        Σ use[t−1, k] ≤ Σ use[t, k]                over those that run it, if new and unswitched

    ``usable[t][branch]`` lists the variants in the model.
    """
    block = model.equip = pyo.Block()
    index = [
        (t, k) for t, branches in usable.items() for options in branches.values() for k in options
    ]
    use = block.use = pyo.Var(index, within=pyo.Binary)
    owned, states = model.invest.owned, problem.variants.states
    block.needs_purchase, block.replaced_is_gone = pyo.ConstraintList(), pyo.ConstraintList()
    block.stays_on = pyo.ConstraintList()
    for branch in sorted(set().union(*usable.values())):
        for position, member in enumerate(problem.branches.members[branch]):
            before: list[Any] = []
            for t in usable if member.purchases else ():
                running = defaultdict(list)
                for k in usable[t].get(branch, ()):
                    if states[k][position].on:
                        running[states[k][position].purchase].append(use[t, k])
                for j, uses in running.items():
                    if j != NONE:
                        block.needs_purchase.add(sum(uses) <= owned[t, j])
                    elif options := [owned[t, x] for x in member.replacements if (t, x) in owned]:
                        block.replaced_is_gone.add(sum(uses) + sum(options) <= 1)
                now = [x for uses in running.values() for x in uses]
                if member.stays_on and before:
                    block.stays_on.add(sum(before) <= sum(now))
                before = now
    upkeep = np.outer(problem.prices.running, problem.variants.upkeep) / problem.cost_unit
    block.cost = weighted((upkeep[at], use[at]) for at in index)


def add_generation(model: Any, problem: Problem, running: Iterable[tuple[int, int]]) -> None:
    """``output[s, g]``: what a new generator gives, or what is curtailed of an existing one::

    output[s, g] ≤ available[s, g] · owned[t, g]
    Σ output[s, g] ≤ max_dg_share · demand[s]            over the new generators
    """
    block, units = pyo.Block(), problem.units
    model.generate = block
    index = [at for at in running if units.available[at] > 0]
    output = block.output = pyo.Var(index, bounds=lambda _, s, g: (0, units.available[s, g]))
    block.needs_purchase, block.dg_share = pyo.ConstraintList(), pyo.ConstraintList()
    new = defaultdict(list)
    for s, g in index:
        if (purchase := units.purchase[g]) != NONE:
            owned = model.invest.owned[problem.stage_of[s], purchase]
            block.needs_purchase.add(output[s, g] <= units.available[s, g] * owned)
            new[s].append(output[s, g])
    for s, outputs in new.items() if problem.max_dg_share is not None else ():
        block.dg_share.add(sum(outputs) <= problem.max_dg_share * problem.nodes.load[s])
    block.cost = weighted(
        (problem.output_price[at] / problem.cost_unit, output[at]) for at in index
    )


def read_decisions(model: Any, problem: Problem, variant: np.ndarray) -> Decisions:
    """The solution in the model. Branches that are not in it keep their ``variant``."""
    variant, units = variant.copy(), problem.units
    owned = np.zeros(problem.owning_price.shape, bool)
    output = np.zeros(units.available.shape)
    for (t, k), use in model.equip.use.items():
        if use.value > 0.5:
            variant[t, problem.variants.branch[k]] = k
    for at, variable in model.invest.owned.items():
        owned[at] = variable.value > 0.5
    for at, variable in model.generate.output.items():
        output[at] = variable.value
    # The solver's tolerance must not put out more than there is, or keep a trace of output.
    may_run = np.column_stack([owned, np.ones(len(owned), bool)])[problem.stage_of][
        :, units.purchase
    ]
    output = np.minimum(output, units.available) * (may_run & (output > 1e-9 * units.size))
    return Decisions(variant, owned, output)
