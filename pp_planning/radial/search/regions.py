"""A net is annealed a few feeders at a time, so that a large one is no harder."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.clock import Clock
from ..problem import Problem
from .chain import Chain
from .parameters import (
    DO_WITHOUT,
    HEAT,
    LARGE,
    LOSSES_AT_STAKE,
    MOST_OUTAGES_IN_WORK,
    REGION,
    TRIES,
    WORK,
)


def regions(chain: Chain, matters: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Lists of branches, which together hold all that ``matters``.

    Each is some feeders that ties join, and then some that share a busbar with them.
    """
    branches, feeder = chain.problem.branches, chain.feeders
    is_busbar = feeder == np.arange(len(feeder)) + len(feeder)
    of_feeder, tied, sharing = (defaultdict[int, list[int]](list) for _ in range(3))
    ends = np.stack([branches.tail, branches.head], axis=1)
    for b, pair in enumerate(feeder[ends].tolist()):
        for own, other in pair, pair[::-1]:
            of_feeder[own].append(b)
            (sharing if is_busbar[ends[b]].any() else tied)[own] += [other] * (own != other)
    is_left, level = matters.copy(), _levels(chain.problem, matters)
    for first in rng.permutation(np.flatnonzero(matters)).tolist():
        if not is_left[first]:
            continue
        most, region = np.exp(rng.uniform(*np.log(REGION))), np.zeros(len(matters), bool)
        is_alike = (level[ends] == level[ends[first, 1]]).any(axis=1)
        near, far, seen = feeder[ends[first]].tolist(), list[int](), set[int]()
        while (near or far) and (len(seen) < 2 or np.count_nonzero(matters & region) < most):
            waiting = near if near and not (far and rng.random() < 0.1) else far
            if (x := waiting.pop(rng.integers(len(waiting)))) not in seen:
                seen.add(x)
                region[of_feeder[x]] = is_alike[of_feeder[x]]
                if is_alike[of_feeder[x]].any():
                    near, far = near + tied[x], far + sharing[x]
        is_left &= ~region
        is_left[first] = False
        yield np.flatnonzero(region)


def _levels(problem: Problem, matters: np.ndarray) -> np.ndarray:
    """(N,): in a large net, the part between transformers that each node lies in.

    One heat does not suit the prices of two voltage levels. A fault's switching may span them.
    """
    branches, size = problem.branches, len(problem.nodes.is_source)
    if problem.security or matters.sum() <= LARGE:
        return np.zeros(size, int)
    ends = branches.tail[~branches.is_trafo], branches.head[~branches.is_trafo]
    lines = sparse.csr_array((np.ones(len(ends[0])), ends), (size, size))
    return connected_components(lines, directed=False)[1]


def anneal(
    chain: Chain,
    parts: list[np.ndarray],
    matters: np.ndarray,
    rng: np.random.Generator,
    effort: float,
    clock: Clock,
) -> Chain:
    """Anneal each region in turn, from a heat in proportion to what is at stake there."""
    chain.mend()
    for region in (x for x in parts if not clock.expired):
        spending = chain.spending
        bought = spending[region][spending[region] > 0]
        stake = (
            bought.mean() if len(bought) else LOSSES_AT_STAKE * chain.losses / max(matters.sum(), 1)
        )
        if chain.fines and rng.random() < 0.5 - 0.6 / effort:
            stake = chain.hard_penalty * min(chain.fines, 1.0)
        heat = (stake or 1e-9 * chain.hard_penalty) * np.exp(rng.uniform(*np.log(HEAT)))
        outages = min(len(chain.active), MOST_OUTAGES_IN_WORK)
        count = matters[region].sum() + outages * len(region) / len(matters) + 1
        scenarios = len(chain.problem.states.last)
        work = int(
            WORK * scenarios * effort * count * min(1.0, count / 10) * min(1.0, len(region) / 80)
        )
        without = []
        if len(bought) and effort > 1 and rng.random() < DO_WITHOUT:
            without = rng.choice(region, TRIES, p=spending[region] / bought.sum()).tolist()
        chain.anneal(region, heat, work, clock, len(region) < len(matters), without)
    chain.mend()
    return chain
