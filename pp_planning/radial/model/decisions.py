"""The decisions that every model of a radial net shares: what to own, use and feed in.

A model may cover only some stages. Each block's ``cost`` is in units of `Problem.cost_unit`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ...grid.arrays import NONE
from ..problem import Problem
from ..terms import Decisions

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

    owned[parent, j] ≤ owned[t, j]
    Σ owned[T, j] ≤ 1                                    over one element's options
    Σ owned[t, j] ≤ owned[t, substation]                 likewise
    Σ owned[t, j] = 1                                    over those of a requirement
    owned[t, j] = owned[t', j']                          in a route, and in stages decided as one

    The model has all stages, or one.
    """
    block = model.invest = pyo.Block()
    chosen, states = sorted(purchases), problem.states
    owned = block.owned = pyo.Var(stages, chosen, within=pyo.Binary)
    sites = defaultdict(list)
    for j in chosen:
        sites[problem.site[j]].append(j)
    block.rules = rules = pyo.ConstraintList()
    for t in stages:
        before, alike = states.parent[t], states.tree.decision[t]
        for j in chosen:
            if problem.is_barred[t, j]:
                owned[t, j].setub(0)
            if before in stages:
                rules.add(at_most(0, [owned[before, j]], [owned[t, j]]))
            first = alike if alike in stages else t, problem.bundles.get(j, [j])[0]
            if first != (t, j):
                rules.add(owned[first] == owned[t, j])
        for options in sites.values():
            if len(options) > 1 and (t in states.last or len(stages) == 1):
                rules.add(at_most(1, [owned[t, j] for j in options]))
            if (substation := problem.purchases[options[0]].needs) != NONE:
                rules.add(sum(owned[t, j] for j in options) <= owned[t, substation])
        for first_stage, required in problem.requirements:
            if states.precedes[first_stage, t]:
                rules.add(sum(owned[t, j] for j in required) == 1)
    _add_projects(block, problem, stages, sites)
    _add_budgets(block, problem, stages, chosen)
    prices, unit = problem.prices, problem.cost_unit
    terms = [(prices.owning[at] / unit, owned[at]) for at in owned]
    block.cost = weighted(
        [*terms, *((prices.project[t] / unit, x) for t, x in block.projects.items())]
    )


def _bought(block: Any, problem: Problem, t: int, weights: Iterable[tuple[float, int]]) -> Any:
    """``Σ weight · (owned[t, j] − owned[parent, j])``. A stage alone counts all that it owns."""
    steps = [(1, t), (-1, problem.states.parent[t])]
    return weighted(
        (sign * c, block.owned[when, j])
        for c, j in weights
        for sign, when in steps
        if (when, j) in block.owned
    )


def _add_projects(
    block: Any, problem: Problem, stages: Sequence[int], sites: Mapping[int, list[int]]
) -> None:
    """Each further site at a place joins two projects into one, unless it closes a ring::

        projects[t] ≥ Σ bought[t, site] − Σ over places (Σ bought[t, site] − works[t, place])
        works[t, place] ≥ bought[t, site],     projects[t] ≥ bought[t, site]

    A ring makes this count one too few, so it is a lower bound.
    """
    stages = stages if problem.project_cost else ()
    places = [x for x in ([j for j in own if j in sites] for own in problem.places) if len(x) > 1]
    block.projects = pyo.Var(stages, bounds=(0, None), initialize=0.0)
    block.works = pyo.Var(stages, range(len(places)), bounds=(0, 1))
    block.counted = rows = pyo.ConstraintList()
    for t in stages:
        bought = {x: _bought(block, problem, t, ((1, j) for j in own)) for x, own in sites.items()}
        count = [*bought.values()]
        for x in bought.values():
            rows.add(block.projects[t] >= x)
        for n, place in enumerate(places):
            for site in place:
                rows.add(block.works[t, n] >= bought[site])
            count.append(block.works[t, n] - sum(bought[site] for site in place))
        rows.add(block.projects[t] >= sum(count))


def _add_budgets(block: Any, problem: Problem, stages: Sequence[int], chosen: list[int]) -> None:
    """For some sizes c of dear purchases::

        Σj cost · bought + project_cost · projects ≤ budget[t] + overspend[t]
        Σj ⌊cost / c⌋ · bought ≤ ⌊budget[t] / c⌋

    A stage alone also has the budgets of the stages before it. The second row keeps it from
    pooling their remainders, and the LP from buying parts of what it cannot afford.
    """
    block.overspend = pyo.Var(stages, bounds=(0, 0))
    block.budget, block.whole_items = pyo.ConstraintList(), pyo.ConstraintList()
    cost = problem.purchase_cost[chosen]
    unit = problem.purchase_cost.max(initial=0.0) / 1e3 or 1.0
    for t in stages:
        own = [t]
        while (before := problem.states.parent[own[-1]]) not in (NONE, *stages):
            own.append(before)
        if np.isfinite(budgets := problem.budget[own] * (1 + 1e-10)).all():
            spent = _bought(block, problem, t, zip(cost / unit, chosen, strict=True))
            spent += problem.project_cost / unit * block.projects[t] if problem.project_cost else 0
            block.budget.add(spent - block.overspend[t] <= budgets.sum() / unit)
            for size in np.unique(cost[cost > budgets.max() / 8])[-_MOST_SIZES:]:
                items = _bought(block, problem, t, zip(cost // size, chosen, strict=True))
                block.whole_items.add(items <= (budgets // size).sum())


def add_openings(model: Any, problem: Problem, stages: Sequence[int]) -> None:
    """``opened[t, b] ≥ Σ use[parent, k] − Σ use[t, k]``, over the variants of branch b."""
    block, use = pyo.Block(), model.equip.use
    model.switch, parent = block, problem.states.parent
    paid = [t for t in stages if problem.prices.opening[t] and parent[t] in (NONE, *stages)]
    block.opened = pyo.Var(paid, np.flatnonzero(problem.branches.can_open).tolist(), bounds=(0, 1))
    block.counted = pyo.ConstraintList()
    for (t, b), opened in block.opened.items():
        options = problem.branches.variants[b]
        now, before = (sum(use[x, k] for k in options if (x, k) in use) for x in (t, parent[t]))
        block.counted.add(
            opened >= before + int(parent[t] == NONE and problem.closed_today[b]) - now
        )
    prices = problem.prices.opening / problem.cost_unit
    block.cost = weighted((prices[t], x) for (t, _), x in block.opened.items())


def add_equipment(
    model: Any, problem: Problem, usable: Mapping[int, Mapping[int, Sequence[int]]]
) -> None:
    """``use[c, k]``: variant k closes its branch in switch state c, of stage t. For each member::

        Σ use[c, k] ≤ owned[t, j]                  over the variants that run its option j
        Σ use[c, k] ≤ 1 − Σj owned[t, j]           over those that run it as it is
        Σ use[parent, k] ≤ Σ use[t, k]             over those that run it, if new and unswitched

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
            running_in: dict[int, list[Any]] = {}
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
                now = running_in[c] = [x for uses in running.values() for x in uses]
                before = running_in.get(problem.states.parent[t])
                if member.stays_on and before and c == t:
                    block.stays_on.add(sum(before) <= sum(now))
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
