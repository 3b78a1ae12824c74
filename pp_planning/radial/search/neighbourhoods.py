"""Which part of a plan a sizing may change. Small parts solve quickly and linearise well."""

from dataclasses import dataclass, replace

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import Tree
from ..physics.solution import Solution
from ..problem import Problem
from .needless_changes import without_purchase
from .parameters import (
    BRANCH_COUNTS,
    DROP_REGULATOR,
    FAVOUR,
    FREE_ALL,
    FREE_SITES,
    LARGE_NET,
    SITE_COUNTS,
)


@dataclass(frozen=True)
class Neighbourhood:
    """The output of the injections that are owned is always free."""

    branches: np.ndarray
    """(B,): whose variants and purchases are free."""
    injections: np.ndarray
    """The purchases of injections that are free."""
    adds_regulators: bool = True


def everything(problem: Problem) -> Neighbourhood:
    return Neighbourhood(np.ones(len(problem.branches.tail), bool), problem.injections.purchases)


def conductors_only(problem: Problem) -> Neighbourhood:
    return Neighbourhood(everything(problem).branches, np.zeros(0, int), adds_regulators=False)


def output_only(problem: Problem) -> Neighbourhood:
    return Neighbourhood(np.zeros(len(problem.branches.tail), bool), np.zeros(0, int))


def feeders_below_busbars(problem: Problem, tree: Tree) -> np.ndarray:
    """For each node, the first node on its path that a line feeds; NONE above that.

    Such feeders bear on each other only through the busbar's voltage, and so only a little.
    """
    top, parent = [NONE] * (len(tree.parent) + 1), tree.parent.tolist()
    is_line = (problem.branches.is_line[tree.via] & (tree.via != NONE)).tolist()
    for node in tree.order.tolist():
        top[node] = node if top[parent[node]] == NONE and is_line[node] else top[parent[node]]
    return np.array(top[:-1])


def _with_feeders(problem: Problem, tree: Tree, nodes: np.ndarray, free: np.ndarray) -> None:
    """Free the feeders of these nodes, and the transformers above."""
    feeder = feeders_below_busbars(problem, tree)
    free[tree.via[np.isin(feeder, [NONE, *feeder[nodes]]) & (tree.via != NONE)]] = True


def changed_feeders(solution: Solution, variant: np.ndarray) -> Neighbourhood:
    """The feeders of the solution that these variants change."""
    problem, branches = solution.problem, solution.problem.branches
    stages = len(problem.stages)
    free = (variant[:stages] != solution.decisions.variant[:stages]).any(axis=0)
    ends = np.concatenate([branches.tail[free], branches.head[free]])
    for tree in solution.trees[:stages]:
        _with_feeders(problem, tree, ends, free)
    return Neighbourhood(free, np.zeros(0, int))


def with_violations(neighbourhood: Neighbourhood, solution: Solution) -> Neighbourhood:
    """With the feeders in which a limit is broken that no free branch could mend."""
    problem, flow, free = solution.problem, solution.flow, neighbourhood.branches.copy()
    is_broken = np.any(list(solution.broken.values()), axis=0) & (flow.via != NONE)
    states, nodes = np.nonzero(is_broken & ~free[flow.via])
    for c in np.unique(switching := problem.states.switching[states]).tolist():
        _with_feeders(problem, solution.trees[c], nodes[switching == c], free)
    return replace(neighbourhood, branches=free)


def around_a_purchase(
    solution: Solution, upgraded: np.ndarray, rng: np.random.Generator
) -> Neighbourhood:
    """A subtree that holds one of the branches ``upgraded``, with the path to its source.

    Of a large subtree a random part is taken, in which those branches are favoured.
    """
    states = solution.problem.states
    last = np.flatnonzero(np.isin(states.stage_of_switching, states.last))
    tree = solution.trees[rng.choice(last) if len(last) > 1 else last[0]]
    most, size = rng.choice(BRANCH_COUNTS), tree.size
    if not len(fed := np.flatnonzero(tree.via != NONE)):
        return everything(solution.problem)
    choices = fed[upgraded[tree.via[fed]]]
    path = tree.path(int(rng.choice(choices if len(choices) else fed)))[:-1]
    top = path[min(int(np.searchsorted(size[path], most * rng.choice([0.5, 1, 3]))), len(path) - 1)]
    place = int(np.flatnonzero(tree.order == top)[0])
    branches = tree.via[np.union1d(tree.order[place : place + size[top]], path)]
    chosen = branches[
        np.argsort(rng.random(len(branches)) - FAVOUR * upgraded[branches])[: 2 * most]
    ]
    return Neighbourhood(np.isin(np.arange(len(upgraded)), chosen), np.zeros(0, int))


def some_sites(solution: Solution, rng: np.random.Generator) -> Neighbourhood:
    """A few sites that have bought an injection and a few that have not, with all the branches."""
    problem, purchases = solution.problem, solution.problem.injections.purchases
    sites = problem.site[purchases]
    taken = np.unique(sites[solution.decisions.ever_owned[purchases]])
    count = rng.choice(SITE_COUNTS)
    chosen = [*rng.permutation(taken)[:count], *rng.permutation(np.setdiff1d(sites, taken))[:count]]
    return Neighbourhood(everything(problem).branches, purchases[np.isin(sites, chosen)])


def any_part(solution: Solution, rng: np.random.Generator) -> tuple[Solution, Neighbourhood]:
    """Where a sizing of the solution starts, and what it may change."""
    problem = solution.problem
    regulators = np.flatnonzero(problem.is_regulator & solution.decisions.ever_owned)
    if len(regulators) and rng.random() < DROP_REGULATOR:
        start = without_purchase(solution, rng.choice(regulators))
        return Solution(problem, start), conductors_only(problem)
    is_small = len(problem.plain) < LARGE_NET
    if (is_small and rng.random() < FREE_ALL) or not (solution.equipped[-1] != NONE).any():
        return solution, everything(problem)
    if len(problem.injections.purchases) and rng.random() < FREE_SITES:
        return solution, some_sites(solution, rng)
    return solution, around_a_purchase(solution, solution.upgraded, rng)
