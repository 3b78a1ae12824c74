"""A lower bound for nets of any size."""

import math

import numpy as np

from .problem import Problem
from .ranges import find_ranges


def quick_bound(problem: Problem) -> float:
    """The substation, each load's own feed, transformers by the kVA, and the existing net's losses.

    At a price β for capacity, a transformer costs at least ``β·flow + (cost − β·capacity)``.
    """
    arcs, ranges, sites = problem.arcs, find_ranges(problem), problem.trafo_sites
    gains = [
        np.maximum(problem.price - x.price, 0) @ x.available - x.cost for x in problem.generators
    ]
    savings = sum(max(0.0, *(gains[n] for n in site)) for site in problem.generator_sites.values())
    has_lv_source = problem.is_lv[list(problem.sources)].any()
    needed = np.maximum(ranges.demand[problem.lv_loads], 0).sum(axis=0) - ranges.lv_supply
    s = int(needed.argmax())
    capacity = ranges.capacity[sites, :, s]
    cheapest = (ranges.idle_cost[sites] / np.maximum(capacity, 1e-12)).min(initial=math.inf)
    fed = set(problem.terminals)
    if len(problem.substations) == 1:
        fed.add(int(arcs.head[problem.substations[0]]))
    bounds = []
    for beta in [0.0] if has_lv_source or not sites else np.linspace(0, cheapest, 5):
        rest = ranges.idle_cost.copy()
        rest[sites] -= beta * capacity
        feeds = np.full(len(problem.buses), np.inf)
        np.minimum.at(feeds, arcs.head, rest.min(axis=1))
        bounds.append(feeds[list(fed)].sum() + beta * max(needed[s], 0.0))
    old = problem.standing
    squared_current = np.maximum(ranges.least_flow[old, 0], 0) ** 2 / ranges.sending_v[old, 0]
    losses = arcs.impedance[old, 0].real @ squared_current @ problem.price
    return float(problem.base_cost - savings + losses + max(bounds))
