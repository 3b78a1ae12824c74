"""The costs and fines by which branch exchange judges trees, set up around a known solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...grid.arrays import NONE
from ..physics.solution import Solution
from ..problem import Problem
from .exchange import TreeCosts

# Each variant slows every estimate, and this many span a catalogue well enough.
_MOST_VARIANTS = 6
# Fines, in typical purchases: a tenth of a rating, or 0.01 pu, too much costs about one.
_BRANCH_FINE, _NODE_FINE = 10.0, 50.0
# With nothing to buy, the fines are set against this many times the cost of the losses.
_LOSSES_PER_PURCHASE = 100.0
# The price of a switching, in typical purchases, that only settles ties.
_CHANGE = 1e-10


@dataclass(frozen=True)
class Weights:
    """The guesses behind an estimate. Varying them varies the trees that are found."""

    node_limits: float = 1.0
    branch_limits: float = 1e3
    energy: float = 1.0
    sunk: np.ndarray | None = None
    """(B,): the branches that keep the solution's equipment, at no cost."""
    also_needed: Sequence[int] = ()
    """Nodes without demand that are to be supplied all the same."""


def tree_costs(
    solution: Solution, stages: Sequence[int], variant: np.ndarray, weights: Weights
) -> TreeCosts:
    """Judge one tree for ``stages``, while the other stages run the variants in ``variant``."""
    problem = solution.problem
    nodes, branches, variants = problem.nodes, problem.branches, problem.variants
    states = np.array([problem.states.of_switching(t) for t in stages])
    price = problem.loss_price[states] * weights.energy

    needed = nodes.required.copy()
    needed[:, list(weights.also_needed)] = True
    for s, g in np.argwhere(solution.decisions.output > 0):
        needed[problem.states.switching[s], problem.injections.node[g]] = True
    stays_on = np.array(
        [all(member.stays_on for member in members) for members in branches.members], bool
    )
    if stays_on.any():
        needed = np.maximum.accumulate(needed)
    can_open, can_close = branches.can_open.copy(), ~branches.is_standby
    if stages[0] > 0:
        kept = stays_on & (variant[stages[0] - 1] != NONE)
        can_open &= ~kept
        needed[:, branches.tail[kept]] = needed[:, branches.head[kept]] = True
    if stages[-1] < problem.stages[-1]:
        can_close &= ~stays_on | (variant[stages[-1] + 1] != NONE)

    fixed = _fixed_costs(problem, stages, variant)
    iron = np.outer(price.sum(axis=1), variants.y.real.sum(axis=1))
    # The fines are set against the cost of a typical purchase or, with none, of the losses.
    losses = abs(problem.loss_price @ solution.flow.losses)
    buying = fixed.sum(axis=0)[problem.needs.sum(axis=1) > 0]
    scale = (
        float(np.median(buying[buying > 0]))
        if buying.any()
        else _LOSSES_PER_PURCHASE * losses or 1.0
    )
    fixed = (
        fixed
        + iron
        + _CHANGE * scale * (variants.changes - (branches.present != NONE)[variants.branch])
    )
    table = _shortlist(solution, fixed.sum(axis=0), stages[-1], weights.sunk)
    by_branch = fixed[:, table].transpose(1, 0, 2)
    if weights.sunk is not None:
        by_branch[weights.sunk] = iron[:, table[weights.sunk]].transpose(1, 0, 2)
    w = np.where(solution.flow.live, solution.flow.safe_w, 1.0)
    held = np.where(nodes.is_source, nodes.w_set, solution.flow.regulated_rise)
    return TreeCosts(
        problem,
        demand=solution.flow.net_demand[states].transpose(2, 0, 1),
        needed=needed[list(stages)].T.astype(int),
        w_source=held[states].transpose(2, 0, 1),
        w_tail=w[states[-1]].mean(axis=0)[branches.tail],
        price=price,
        variant=table,
        row=table,
        fixed=by_branch,
        branch_fine=_BRANCH_FINE * scale * weights.branch_limits,
        node_fine=_NODE_FINE * scale * weights.node_limits,
        can_open=can_open,
        can_close=can_close,
        states=states,
        scale=scale,
    )


def _fixed_costs(problem: Problem, stages: Sequence[int], variant: np.ndarray) -> np.ndarray:
    """(U, V): what using a variant in these stages adds to the cost of the whole plan."""
    if len(stages) == len(problem.stages):
        return problem.variant_price
    (stage,) = stages
    from_on = np.vstack(
        [problem.prices.owning[::-1].cumsum(axis=0)[::-1], np.zeros(len(problem.purchases))]
    )
    sites = problem.site.tolist()
    first: dict[int, int] = {}
    paid: dict[int, float] = {}
    for t in (t for t in problem.stages if t != stage):
        for j in problem.needs[variant[t][variant[t] != NONE]].indices.tolist():
            first.setdefault(sites[j], t)
            paid[sites[j]] = max(paid.get(sites[j], 0.0), from_on[first[sites[j]], j])
    added = [
        max(from_on[min(stage, first.get(site, stage)), j] - paid.get(site, 0.0), 0.0)
        for j, site in enumerate(sites)
    ]
    return (problem.prices.in_use[stage] + problem.needs @ np.array(added))[None]


def _shortlist(
    solution: Solution, fixed: np.ndarray, stage: int, sunk: np.ndarray | None
) -> np.ndarray:
    """(B, K): each branch's variants at its present taps, but for those dearer and no better."""
    problem = solution.problem
    variants, rows = problem.variants, []
    in_use = solution.decisions.variant[stage].tolist()
    for branch, options in enumerate(problem.branches.variants):
        if len(options) == 1 or (sunk is not None and sunk[branch]):
            rows.append([options[0] if len(options) == 1 else in_use[branch]])
            continue
        tap = variants.tapping[problem.plain[branch] if in_use[branch] == NONE else in_use[branch]]
        kept: list[int] = []
        for k in sorted((k for k in options if variants.tapping[k] == tap), key=fixed.__getitem__):
            if all(
                variants.capacity[k] > variants.capacity[x]
                or variants.z[k].real < variants.z[x].real
                for x in kept
            ):
                kept.append(k)
        if len(kept) > _MOST_VARIANTS:
            spread = np.linspace(0, len(kept) - 1, _MOST_VARIANTS - 1).round().astype(int)
            kept = [*(kept[i] for i in spread), max(kept, key=variants.capacity.__getitem__)]
        rows.append(kept)
    width = max(map(len, rows))
    return np.array([row + row[:1] * (width - len(row)) for row in rows])
