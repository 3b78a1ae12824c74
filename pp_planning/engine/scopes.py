"""Which part of a plan a sizing may change. Small parts solve quickly and linearise well."""

from dataclasses import dataclass

import numpy as np

from ..grid.problem import NONE, Problem
from .point import Point


@dataclass(frozen=True)
class Scope:
    """The output of the units that are owned is always free."""

    branches: np.ndarray
    """(B,): whose variants and purchases are free."""
    generators: np.ndarray
    """The generator purchases that are free."""


def everything(problem: Problem) -> Scope:
    purchase = problem.units.purchase
    return Scope(np.ones(len(problem.branches.tail), bool), purchase[purchase != NONE])


def output_only(problem: Problem) -> Scope:
    return Scope(np.zeros(len(problem.branches.tail), bool), np.zeros(0, int))


def changed_feeders(point: Point, variant: np.ndarray) -> Scope:
    """The feeders of the point that these trees change."""
    branches = point.problem.branches
    changed = ((variant != NONE) != (point.decisions.variant != NONE)).any(axis=0)
    free = changed.copy()
    for tree in point.trees:
        feeder = tree.feeders()
        touched = feeder[np.concatenate([branches.tail[changed], branches.head[changed]])]
        free[tree.via[np.isin(feeder, touched) & (tree.via != NONE)]] = True
    return Scope(free, np.zeros(0, int))


def around_a_purchase(point: Point, spent_on: np.ndarray, rng: np.random.Generator) -> Scope:
    """A subtree that holds one of the branches ``spent_on``, with the path to its source.

    Of a large subtree a random part is taken, in which those branches are favoured.
    """
    tree, most = point.trees[-1], rng.choice([12, 25, 60])
    size = np.ones(len(tree.parent), int)
    for node in tree.order[::-1].tolist():
        if tree.parent[node] != NONE:
            size[tree.parent[node]] += size[node]
    fed = np.flatnonzero(tree.via != NONE)
    choices = fed[spent_on[tree.via[fed]]]
    path = tree.path(int(rng.choice(choices if len(choices) else fed)))[:-1]
    top = path[min(int(np.searchsorted(size[path], most * rng.choice([0.5, 1, 3]))), len(path) - 1)]
    place = int(np.flatnonzero(tree.order == top)[0])
    branches = tree.via[np.union1d(tree.order[place : place + size[top]], path)]
    chosen = branches[np.argsort(rng.random(len(branches)) - 0.4 * spent_on[branches])[: 2 * most]]
    return Scope(np.isin(np.arange(len(spent_on)), chosen), np.zeros(0, int))


def some_generators(point: Point, rng: np.random.Generator) -> Scope:
    """A few sites that have a generator and a few that have none, with all the equipment."""
    units = point.problem.units
    is_new = units.purchase != NONE
    taken = np.unique(units.sgen[is_new][point.decisions.owned[-1, units.purchase[is_new]]])
    empty = np.setdiff1d(units.sgen[is_new], taken)
    count = rng.choice([2, 3, 5])
    sites = [*rng.permutation(taken)[:count], *rng.permutation(empty)[:count]]
    return Scope(everything(point.problem).branches, units.purchase[np.isin(units.sgen, sites)])
