"""Which part of a plan a sizing may change. Small parts solve quickly and linearise well."""

from dataclasses import dataclass

import numpy as np

from ...grid.arrays import NONE
from ..physics.solution import Solution
from ..problem import Problem

# Drawn from for each neighbourhood: its branches, and the sites with and without an injection.
_BRANCH_COUNTS, _SITE_COUNTS = (12, 25, 60), (2, 3, 5)
# How much likelier an upgraded branch is to be among those taken from a large subtree.
_FAVOUR = 0.4


@dataclass(frozen=True)
class Neighbourhood:
    """The output of the injections that are owned is always free."""

    branches: np.ndarray
    """(B,): whose variants and purchases are free."""
    injections: np.ndarray
    """The purchases of injections that are free."""


def everything(problem: Problem) -> Neighbourhood:
    return Neighbourhood(np.ones(len(problem.branches.tail), bool), problem.injections.purchases)


def output_only(problem: Problem) -> Neighbourhood:
    return Neighbourhood(np.zeros(len(problem.branches.tail), bool), np.zeros(0, int))


def changed_feeders(solution: Solution, variant: np.ndarray) -> Neighbourhood:
    """The feeders of the solution that these trees change."""
    branches = solution.problem.branches
    changed = ((variant != NONE) != (solution.decisions.variant != NONE)).any(axis=0)
    free = changed.copy()
    for tree in solution.trees:
        feeder = tree.feeders()
        touched = feeder[np.concatenate([branches.tail[changed], branches.head[changed]])]
        free[tree.via[np.isin(feeder, touched) & (tree.via != NONE)]] = True
    return Neighbourhood(free, np.zeros(0, int))


def around_a_purchase(
    solution: Solution, upgraded: np.ndarray, rng: np.random.Generator
) -> Neighbourhood:
    """A subtree that holds one of the branches ``upgraded``, with the path to its source.

    Of a large subtree a random part is taken, in which those branches are favoured.
    """
    tree, most = solution.trees[-1], rng.choice(_BRANCH_COUNTS)
    size = np.ones(len(tree.parent), int)
    for node in tree.order[::-1].tolist():
        if tree.parent[node] != NONE:
            size[tree.parent[node]] += size[node]
    fed = np.flatnonzero(tree.via != NONE)
    choices = fed[upgraded[tree.via[fed]]]
    path = tree.path(int(rng.choice(choices if len(choices) else fed)))[:-1]
    top = path[min(int(np.searchsorted(size[path], most * rng.choice([0.5, 1, 3]))), len(path) - 1)]
    place = int(np.flatnonzero(tree.order == top)[0])
    branches = tree.via[np.union1d(tree.order[place : place + size[top]], path)]
    chosen = branches[
        np.argsort(rng.random(len(branches)) - _FAVOUR * upgraded[branches])[: 2 * most]
    ]
    return Neighbourhood(np.isin(np.arange(len(upgraded)), chosen), np.zeros(0, int))


def some_sites(solution: Solution, rng: np.random.Generator) -> Neighbourhood:
    """A few sites that have bought an injection and a few that have not, with all the branches."""
    problem, purchases = solution.problem, solution.problem.injections.purchases
    sites = problem.site[purchases]
    taken = np.unique(sites[solution.decisions.owned[-1, purchases]])
    count = rng.choice(_SITE_COUNTS)
    chosen = [*rng.permutation(taken)[:count], *rng.permutation(np.setdiff1d(sites, taken))[:count]]
    return Neighbourhood(everything(problem).branches, purchases[np.isin(sites, chosen)])
