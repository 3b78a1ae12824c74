"""The planner's rule of thumb, which turns a plan that nearly holds into one that does."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.clock import Clock
from ..grid.arrays import NONE
from ..radial.terms import Decisions
from .mesh import TOLERANCE, Mesh, Results

_MOST_MENDS = 10


def mended(
    mesh: Mesh,
    plan: Decisions,
    results: Results,
    judged: Callable[[Decisions], Results],
    clock: Clock,
) -> tuple[Decisions, Results]:
    """Upgrade what is overloaded, and repeat. The plan as it was, unless that makes it hold."""
    now, flows = plan, results
    for _ in range(_MOST_MENDS):
        variant = _upgraded(mesh, now, flows)
        if (variant == now.variant).all() or clock.expired:
            break
        now = replace(now, variant=variant, owned=mesh.problem.owned_for(variant, now.owned))
        flows = judged(now)
    return (plan, results) if any(x.fails for x in flows.values()) else (now, flows)


def _upgraded(mesh: Mesh, plan: Decisions, flows: Results) -> np.ndarray:
    """Each overloaded branch gets the cheapest variant that carries its current."""
    problem = mesh.problem
    capacity, later = np.r_[problem.variants.capacity, np.inf], problem.states.precedes
    variant, excess = plan.variant.copy(), np.array([x.excess for x in flows.values()])
    for b in np.flatnonzero(excess[:, : variant.shape[1]].max(axis=0) > TOLERANCE).tolist():
        t = min(problem.states.stage[x.s] for x, y in flows.items() if y.excess[b] > TOLERANCE)
        own = [k for k in mesh.sensible[b] if problem.is_allowed[later[t], k].all()]
        fits = np.ones(len(own), bool)
        for case, x in flows.items():
            if x.flow.rows[b] != NONE:
                current = capacity[x.flow.rows[b]] * (1 + x.excess[b])
                fits &= capacity[mesh.rows(own, plan, case)] > current
        is_bought = np.array([bool(problem.variants.purchases[k]) for k in variant[:, b]])
        stages = later[is_bought | later[t]].any(axis=0) & (variant[:, b] != NONE)
        if fits.any():
            price = problem.variant_price[stages].sum(axis=0)
            variant[stages, b] = min(np.array(own)[fits], key=price.__getitem__)
    return variant
