"""Undoing the purchases, switching and tap changes that a plan does not need."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..parts import can_be_split
from ..physics.solution import Solution
from ..terms import Decisions


def without_needless_purchases(solution: Solution, clock: Clock) -> Solution:
    """Each is left out in turn, the dearest first. Those that carry the trees stay."""
    problem = solution.problem
    bought = np.flatnonzero(solution.decisions.ever_owned)
    for j in bought[np.argsort(-problem.purchase_cost[bought], kind="stable")].tolist():
        if clock.expired or can_be_split(problem):
            break
        decisions = without_purchase(solution, j)
        is_needed = problem.owned_for(decisions.variant, decisions.owned)[-1, j]
        if (
            not is_needed
            and ((decisions.variant == NONE) == (solution.decisions.variant == NONE)).all()
        ):
            tried = Solution(problem, decisions)
            solution = tried if tried.valid and tried.cost < solution.cost else solution
    return solution


def without_needless_changes(solution: Solution, clock: Clock) -> Solution:
    """A valid solution that costs no more and is nearer to today's state, where one is found."""
    problem, solution = solution.problem, without_needless_purchases(solution, clock)
    while True:
        for variant in _nearer(solution):
            if clock.expired:
                return solution
            tried = Solution(
                problem, replace(solution.decisions, variant=problem.following(variant))
            )
            if tried.valid and tried.cost <= solution.cost + 1e-10 * abs(solution.cost):
                solution = tried
                break
        else:
            return solution


def without_purchase(solution: Solution, j: int) -> Decisions:
    """Each branch that needs the purchase gets the nearest variant that does not, or is open."""
    problem, decisions = solution.problem, solution.decisions
    variants, variant, owned = problem.variants, decisions.variant.copy(), decisions.owned.copy()
    gone = set(problem.bundles.get(j, [j]))
    owned[:, list(gone)] = False
    for k in np.unique(variant[variant != NONE]).tolist():
        if not gone.isdisjoint(variants.purchases[k]):
            rest, tap = [x for x in variants.purchases[k] if x not in gone], variants.tapping[k][0]
            others = [
                (abs(variants.tapping[x][0] - tap), variants.changes[x], x)
                for x in problem.branches.variants[variants.branch[k]]
                if variants.purchases[x] == rest
            ]
            variant[variant == k] = min(others)[-1] if others else NONE
    return Decisions(variant, owned, decisions.output * (problem.injections.purchase != j))


def _nearer(solution: Solution) -> Iterator[np.ndarray]:
    problem, variant = solution.problem, solution.decisions.variant
    branches, variants = problem.branches, problem.variants
    for t, tree in enumerate(solution.trees[: len(problem.stages)]):
        for branch in np.flatnonzero(
            (variant[t] != NONE) & (variants.changes[variant[t]] > 0)
        ).tolist():
            k = variant[t, branch]
            for other in sorted(branches.variants[branch], key=variants.changes.__getitem__):
                same = variants.purchases[other] == variants.purchases[k] and _may_run(
                    solution, t, other
                )
                if same and variants.changes[other] < variants.changes[k]:
                    yield _with(variant, t, {branch: other})
        if problem.is_energy_priced or problem.security:
            continue
        for branch in np.flatnonzero((variant[t] == NONE) & (branches.present != NONE)).tolist():
            ends = [branches.tail[branch], branches.head[branch]]
            if tree.live[ends].all() and _may_run(solution, t, branches.present[branch]):
                for other in tree.via[[node for side in tree.sides(*ends) for node in side]]:
                    if (
                        other != NONE
                        and branches.present[other] == NONE
                        and not variants.purchases[variant[t, other]]
                    ):
                        yield _with(variant, t, {branch: branches.present[branch], other: NONE})


def _may_run(solution: Solution, stage: int, k: int) -> bool:
    """Whether no element that the variant runs as it is has been replaced."""
    members = solution.problem.branches.members[solution.problem.variants.branch[k]]
    return not any(
        setting.on
        and setting.purchase == NONE
        and solution.decisions.owned[stage, list(member.replacements)].any()
        for member, setting in zip(members, solution.problem.variants.settings[k], strict=True)
    )


def _with(variant: np.ndarray, stage: int, changes: dict[int, int]) -> np.ndarray:
    variant = variant.copy()
    variant[stage, list(changes)] = list(changes.values())
    return variant


def switched_alike(solution: Solution) -> Solution:
    """Scenarios that cannot be told apart yet get the same switching, where that costs no more."""
    problem, alike = solution.problem, solution.problem.states.tree.alike
    rows = {x: c for c, x in enumerate(problem.states.contingencies, len(alike))}
    for first in np.flatnonzero(np.bincount(alike) > 1).tolist():
        group, variant = np.flatnonzero(alike == first), solution.decisions.variant
        for model in {variant[t].tobytes(): t for t in group.tolist()}.values():
            changed = variant.copy()
            changed[group] = variant[model]
            for fault in (x for x in rows if x.stage in group):
                changed[rows[fault]] = variant[rows.get(replace(fault, stage=model), rows[fault])]
            if (changed == variant).all():
                break
            tried = Solution(problem, replace(solution.decisions, variant=changed))
            if tried.valid and tried.cost <= solution.cost + 1e-9 * abs(solution.cost):
                solution = tried
                break
    return solution
