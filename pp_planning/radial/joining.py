"""The problems of several scenarios as one, and one scenario's part of its solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..grid.states import StageTree, States
from .injections import Constraint
from .physics.solution import Solution
from .problem import Problem
from .purchasing import Requirement
from .terms import CostTerm, Decisions


def joined(problems: Sequence[Problem], probabilities: Sequence[float], tree: StageTree) -> Problem:
    """They differ only in their states, and in what their checks have added."""
    first, count = problems[0], len(problems[0].stages)
    sizes = [len(x.states) for x in problems]
    starts, shifts = np.cumsum([0, *sizes[:-1]]), count * np.arange(len(problems))

    def stacked(group: str, name: str, axis: int = 0, offsets: Any = None) -> np.ndarray:
        parts = [getattr(getattr(x, group), name) for x in problems]
        return np.concatenate(parts if offsets is None else [*map(np.add, parts, offsets)], axis)

    stage = stacked("states", "stage", offsets=shifts)
    axes = {"w_set": 0, "consumed": 0, "required": 0, "demand": 1, "dependence": 1, "output": 2}
    by_state: dict[str, Any] = {x: stacked("nodes", x, axis) for x, axis in axes.items()}
    levels = [x.fault_levels for x in problems if x.fault_levels]
    pairs = list(zip(shifts.tolist(), problems, strict=True))
    faults = {
        replace(fault, stage=fault.stage + shift): margin
        for shift, x in pairs
        for fault, margin in (x.security.faults if x.security else {}).items()
    }
    return replace(
        first,
        states=States(
            first.states.years * len(problems),
            stage,
            [level for x in problems for level in x.states.level],
            stacked("states", "hours"),
            stage,
            stacked("states", "previous", offsets=starts),
            np.arange(len(stage)),
            tree,
        ),
        nodes=replace(first.nodes, **by_state),
        injections=replace(
            first.injections,
            size=np.max([x.injections.size for x in problems], axis=0),
            available=stacked("injections", "available"),
            parts=stacked("injections", "parts", 1),
        ),
        constraints=[
            _constraint(x, sizes) for x in zip(*(y.constraints for y in problems), strict=True)
        ],
        cost_terms={
            name: _term([x.cost_terms[name] for x in problems], probabilities)
            for name in first.cost_terms
        },
        budget=np.concatenate([x.budget for x in problems]),
        margins={
            kind: np.concatenate(
                [x.margins.get(kind, np.zeros((len(x.states), own.shape[1]))) for x in problems]
            )
            for kind, own in {k: y for x in problems for k, y in x.margins.items()}.items()
        },
        security=first.security and replace(first.security, faults=faults),
        fault_levels=replace(
            levels[0],
            least=np.max([x.least for x in levels], 0),
            most=np.min([x.most for x in levels], 0),
        )
        if levels
        else None,
        required=tuple(Requirement(t + n, own) for n, x in pairs for t, own in x.required),
        forbidden=tuple((t + n, j) for n, x in pairs for t, j in x.forbidden),
        standing_by=tuple((t + n, j) for n, x in pairs for t, j in x.standing_by),
    )


def _term(terms: list[CostTerm], probabilities: Sequence[float]) -> CostTerm:
    weighted = [
        [p * x for x in vars(term).values()] for term, p in zip(terms, probabilities, strict=True)
    ]
    return CostTerm(*map(np.concatenate, zip(*weighted, strict=True)))


def _constraint(rows: Sequence[Constraint], sizes: list[int]) -> Constraint:
    def stacked(figures: list[Any]) -> np.ndarray:
        return np.concatenate([*map(np.broadcast_to, figures, sizes)])

    return Constraint(
        {g: stacked([x.outputs[g] for x in rows]) for g in rows[0].outputs},
        {g: stacked([x.before[g] for x in rows]) for g in rows[0].before},
        stacked([x.low for x in rows]),
        stacked([x.high for x in rows]),
    )


def part_of(solution: Solution, number: int, own: Problem) -> Solution:
    """For the scenario of this number, whose own problem that is."""
    whole, count = solution.problem, len(own.stages)
    stages = np.arange(count) + number * count
    contingencies = enumerate(whole.states.contingencies, len(whole.stages))
    faults = {
        c: replace(x, stage=x.stage - stages[0]) for c, x in contingencies if x.stage in stages
    }
    reserve = {
        (int(whole.states.precedes[t, stages].argmax()), j)
        for t, j in whole.standing_by
        if whole.states.precedes[t, stages].any()
    }
    own = replace(own, standing_by=tuple(sorted(reserve))) if whole.standing_by else own
    problem, (variant, owned, output) = (
        own.with_contingencies(faults.values()),
        vars(solution.decisions).values(),
    )
    output = output[(whole.states.stage == stages[0]).argmax() + problem.states.normal]
    return Solution(problem, Decisions(variant[[*stages, *faults]], owned[stages], output))


def side_by_side(problem: Problem, parts: Sequence[Solution]) -> Solution:
    """One start for all from each scenario's own plan. It may break the rules of purchase."""
    count = len(parts[0].problem.stages)
    faults = {
        replace(x, stage=x.stage + n * count): part.decisions.variant[c]
        for n, part in enumerate(parts)
        for c, x in enumerate(part.problem.states.contingencies, count)
    }
    faults = {x: row for x, row in faults.items() if x in problem.faults}
    variant = np.vstack([*(x.decisions.variant[:count] for x in parts), *faults.values()])
    owned = problem.states.precedes.T @ np.vstack([x.decisions.owned for x in parts])
    problem = problem.with_contingencies(faults)
    return Solution(problem, problem.idle(variant, owned))
