"""A net is annealed one region at a time, so that a large one is no harder."""

from collections.abc import Iterator

import numpy as np

from ...core.clock import Clock
from ..kernel.parameters import HEAT, LOSSES_AT_STAKE, REGION, WORK
from ..problem import Problem
from .chain import Chain


def regions(
    problem: Problem, matters: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Lists of branches, which together hold all that ``matters``. Each has one voltage level."""
    if matters.sum() <= 2 * REGION:
        yield np.arange(len(matters))
        return
    counts, is_left = matters.tolist(), matters.copy()
    is_source, is_trafo = problem.nodes.is_source.tolist(), problem.branches.is_trafo.tolist()
    for first in rng.permutation(np.flatnonzero(matters)).tolist():
        if not is_left[first]:
            continue
        ends = problem.branches.head[first], problem.branches.tail[first]
        nodes = list(map(int, ends[: 2 - is_trafo[first]]))
        region, seen, count = {first: None}, set(nodes), 0
        for node in nodes:
            for branch, other in () if is_source[node] else problem.neighbours[node]:
                count += counts[branch] and branch not in region
                region[branch] = None
                if other not in seen and count < REGION and not is_trafo[branch]:
                    seen.add(other)
                    nodes.append(other)
        branches = np.array(list(region))
        is_left[first] = is_left[branches[~problem.branches.is_trafo[branches]]] = False
        is_left[branches[np.isin(problem.branches.head[branches], nodes)]] = False
        yield branches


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
    spending = chain.spending
    for region in (x for x in parts if not clock.expired):
        bought = spending[region][spending[region] > 0]
        stake = (
            bought.mean() if len(bought) else LOSSES_AT_STAKE * chain.losses / max(matters.sum(), 1)
        )
        if chain.fines and rng.random() < 0.5 - 0.6 / effort:
            stake = chain.hard_penalty * min(chain.fines, 1.0)
        heat = (stake or 1e-9 * chain.hard_penalty) * np.exp(rng.uniform(*np.log(HEAT)))
        count = matters[region].sum() + min(len(chain.active), REGION // 2) + 1
        work = int(WORK * effort * count * min(1.0, count / 10) * min(1.0, len(region) / 80))
        chain.anneal(region, heat, work, clock, keeps=len(region) < len(matters))
    chain.mend()
    return chain
