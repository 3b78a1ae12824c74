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
                        block.needs_purchase.add(sum(uses) <= owned[t, j])
                    elif options := [owned[t, x] for x in member.replacements if (t, x) in owned]:
                        block.replaced_is_gone.add(sum(uses) + sum(options) <= 1)
                now = [x for uses in running.values() for x in uses]
                if member.stays_on and before and c == t:
                    block.stays_on.add(sum(before) <= sum(now))
                before = now
    block.cost = weighted((problem.prices.in_use[at] / problem.cost_unit, use[at]) for at in index)


def add_injections(
    model: Any, problem: Problem, states: Collection[int], running: Iterable[tuple[int, int]]
) -> None:
    """``output[s, g] ≤ available[s, g] · owned[t, g]``, and the measures' own constraints.

    What is not ``running``, or not in the model, is 0. A constraint that reaches into other states
    or stages is left out, which relaxes the model.
    """
    block, injections, owned = pyo.Block(), problem.injections, model.invest.owned
    model.inject = block
    index = [at for at in running if injections.available[at] > 0]
    output = block.output = pyo.Var(index, bounds=lambda _, s, g: (0, injections.available[s, g]))
    block.needs_purchase, block.of_measures = pyo.ConstraintList(), pyo.ConstraintList()
    for s, g in index:
        if (purchase := injections.purchase[g]) != NONE:
            is_owned = owned[problem.states.stage[s], purchase]
            block.needs_purchase.add(output[s, g] <= injections.available[s, g] * is_owned)
    stages = set(problem.states.stage[list(states)].tolist())
    for row in problem.constraints:
        if all(s in states for s, _ in row.outputs) and all(t in stages for t, _ in row.owned):
            terms = [(c, output[at]) for at, c in row.outputs.items() if at in output]
            if terms := terms + [(c, owned[at]) for at, c in row.owned.items() if at in owned]:
                block.of_measures.add((row.low, weighted(terms), row.high))
    block.cost = weighted(
        (problem.prices.output[at] / problem.cost_unit, output[at]) for at in index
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
    may_run = np.column_stack([owned, np.ones(len(owned), bool)])[problem.states.stage][
        :, injections.purchase
    ]
    output = np.minimum(output, injections.available) * (
        may_run & (output > 1e-9 * injections.size)
    )
    return Decisions(variant, owned, output)
