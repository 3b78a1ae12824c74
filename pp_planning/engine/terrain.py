"""Setting up branch exchange around a known point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..grid.problem import NONE, Problem
from .exchange import Terrain
from .point import Point

_MOST_VARIANTS = 6


@dataclass(frozen=True)
class Outlook:
    """The guesses behind an estimate. Varying them varies the trees that are found."""

    voltage_weight: float = 1.0
    overload_weight: float = 1e3
    energy_weight: float = 1.0
    sunk: np.ndarray | None = None
    """(B,): the branches that keep the point's equipment, at no cost."""
    also_needed: Sequence[int] = ()
    """Nodes without demand that are to be supplied all the same."""


def make_terrain(
    point: Point, stages: Sequence[int], variant: np.ndarray, outlook: Outlook
) -> Terrain:
    """Judge one tree for ``stages``, while the other stages run the variants in ``variant``."""
    problem = point.problem
    nodes, branches, variants = problem.nodes, problem.branches, problem.variants
    scenarios = np.array([problem.scenarios(t) for t in stages])
    price = (problem.import_price + problem.loss_price)[scenarios] * outlook.energy_weight

    needed = nodes.required.copy()
    needed[:, list(outlook.also_needed)] = True
    for s, g in np.argwhere(point.decisions.output > 0):
        needed[problem.stage_of[s], problem.units.node[g]] = True
    stays_on = np.array(
        [all(member.stays_on for member in members) for members in branches.members], bool
    )
    if stays_on.any():
        needed = np.maximum.accumulate(needed)
    can_open, can_close = branches.can_open.copy(), np.ones(len(stays_on), bool)
    if stages[0] > 0:
        kept = stays_on & (variant[stages[0] - 1] != NONE)
        can_open &= ~kept
        needed[:, branches.tail[kept]] = needed[:, branches.head[kept]] = True
    if stages[-1] < problem.stages[-1]:
        can_close &= ~stays_on | (variant[stages[-1] + 1] != NONE)

    fixed = _fixed_costs(problem, stages, variant)
    iron = np.outer(price.sum(axis=1), variants.y.real.sum(axis=1))
    # The fines are set against the cost of a typical purchase or, with none, of the losses.
    losses = abs((problem.import_price + problem.loss_price) @ point.flow.losses)
    buying = fixed.sum(axis=0)[problem.needs.sum(axis=1) > 0]
    scale = float(np.median(buying[buying > 0])) if buying.any() else 100 * losses or 1.0
    fixed = (
        fixed
        + iron
        + 1e-8 * scale * (variants.changes - (branches.present != NONE)[variants.branch])
    )
    table = _shortlist(point, fixed.sum(axis=0), stages[-1], outlook.sunk)
    by_branch = fixed[:, table].transpose(1, 0, 2)
    if outlook.sunk is not None:
        by_branch[outlook.sunk] = iron[:, table[outlook.sunk]].transpose(1, 0, 2)
    w_tail = np.where(point.flow.live, point.flow.safe_w, 1.0)[scenarios[-1]].mean(axis=0)[
        branches.tail
    ]
    return Terrain(
        problem,
        demand=point.flow.net_demand[scenarios].transpose(2, 0, 1),
        needed=needed[list(stages)].T.astype(int),
        w_source=np.where(nodes.is_source, nodes.w_set, 0.0)[scenarios].transpose(2, 0, 1),
        boost=(variants.gain[table] - 1) * w_tail[:, None],
        price=price,
        variant=table,
        fixed=by_branch,
        overload_fine=10 * scale * outlook.overload_weight,
        voltage_fine=50 * scale * outlook.voltage_weight,
        can_open=can_open,
        can_close=can_close,
    )


def _fixed_costs(problem: Problem, stages: Sequence[int], variant: np.ndarray) -> np.ndarray:
    """(U, V): what using a variant in these stages adds to the cost of the whole plan."""
    if len(stages) == len(problem.stages):
        return problem.variant_price
    (stage,) = stages
    from_on = np.vstack(
        [problem.prices.owning[::-1].cumsum(axis=0)[::-1], np.zeros(len(problem.purchases))]
    )
    sites = [(x.element, x.index) for x in problem.purchases]
    first: dict[tuple[str, int], int] = {}
    paid: dict[tuple[str, int], float] = {}
    for t in (t for t in problem.stages if t != stage):
        for j in problem.needs[variant[t][variant[t] != NONE]].indices.tolist():
            first.setdefault(sites[j], t)
            paid[sites[j]] = max(paid.get(sites[j], 0.0), from_on[first[sites[j]], j])
    added = [
        max(from_on[min(stage, first.get(site, stage)), j] - paid.get(site, 0.0), 0.0)
        for j, site in enumerate(sites)
    ]
    return (
        problem.prices.running[stage] * problem.variants.upkeep + problem.needs @ np.array(added)
    )[None]


def _shortlist(point: Point, fixed: np.ndarray, stage: int, sunk: np.ndarray | None) -> np.ndarray:
    """(B, K): each branch's variants at its present taps, but for those dearer and no better."""
    problem = point.problem
    variants, rows = problem.variants, []
    in_use = point.decisions.variant[stage].tolist()
    for branch, options in enumerate(problem.branches.variants):
        if len(options) == 1 or (sunk is not None and sunk[branch]):
            rows.append([options[0] if len(options) == 1 else in_use[branch]])
            continue
        tap = 0 if in_use[branch] == NONE else variants.tap_steps[in_use[branch]]
        kept: list[int] = []
        for k in sorted(
            (k for k in options if variants.tap_steps[k] == tap), key=fixed.__getitem__
        ):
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
