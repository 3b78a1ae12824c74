"""How cost and limits respond to other equipment and other output, on the same trees."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...grid.arrays import NONE
from .limits import LIMITS, Limit
from .linearisation import Gradient, Linearisation, adjoints
from .solution import Solution, Watched

# An output whose whole range moves a row by less than this is left out of it.
_NEGLIGIBLE_OUTPUT = 1e-7


@dataclass(frozen=True)
class LimitRow:
    """``value + Σ effects·use + by_output·Δoutput ≤ 0``. The variants in use have no effect."""

    limit: Watched
    value: float
    variants: np.ndarray
    effects: np.ndarray
    by_output: np.ndarray


class Sensitivity:
    def __init__(
        self,
        solution: Solution,
        watched: set[Watched],
        branches: np.ndarray | bool = True,
        just_watched: bool = False,
    ) -> None:
        """``watched`` gains the limits that are near here, or would be without upgrades.

        Only the variants of ``branches`` are looked at. With ``just_watched`` no limit is added,
        and costs are left out.
        """
        problem, flow = solution.problem, solution.flow
        self.variant_cost = np.zeros(problem.prices.in_use.shape)
        """(C, V): the cost of energy with a variant, less that with the one in use."""
        self.output_cost = np.zeros(solution.decisions.output.shape)
        """(S, G): the cost of energy from the grid and of losses, per unit of output."""
        self.too_weak = np.zeros(self.variant_cost.shape, bool)
        """(C, V): would break a limit that has no row."""
        self.rows: list[LimitRow] = []
        for kind, excess in () if just_watched else solution.excess.items():
            near = LIMITS[kind].near(flow, excess, _worth_watching(solution, LIMITS[kind], excess))
            watched |= {Watched(kind, *x) for x in near}
        gradients: dict[int, dict[Watched, Gradient]] = defaultdict(dict)
        for x in sorted(watched):
            if (gradient := LIMITS[x.kind].gradient(flow, x.state, x.at)) is not None:
                gradients[x.state][x] = gradient
        has_choice = np.array([len(x) > 1 for x in problem.branches.variants], bool) & branches
        variants = np.flatnonzero(has_choice[problem.variants.branch])
        states = {*gradients, *np.flatnonzero(problem.loss_price * (not just_watched)).tolist()}
        for s, weights in adjoints(flow, {s: list(gradients[s].values()) for s in sorted(states)}):
            self._add(Linearisation(flow, s, variants), list(gradients[s]), weights)
        self.rows.sort(key=lambda row: row.limit.state)
        for switching in range(len(self.too_weak)) if len(variants) else ():
            self._add_too_weak(solution, switching, variants, gradients)

    def _add(self, linear: Linearisation, limits: list[Watched], weights: np.ndarray) -> None:
        problem, s = linear.problem, linear.s
        by_variant, by_output = linear.effects(weights)
        self.variant_cost[problem.states.switching[s], linear.variants] += by_variant[0]
        self.output_cost[s] = by_output[0] + problem.prices.losses[s] * linear.flow.fed_in[s].real
        by_output = np.where(
            abs(by_output) * problem.injections.size > _NEGLIGIBLE_OUTPUT, by_output, 0
        )
        for x, effects, outputs in zip(limits, by_variant[1:], by_output[1:], strict=True):
            effects = np.where(abs(effects) > LIMITS[x.kind].negligible, effects, 0.0)
            for value, row, row_outputs in LIMITS[x.kind].rows(linear, x.at, effects, outputs):
                kept = row.nonzero()[0]
                variants = linear.variants[kept]
                self.rows.append(LimitRow(x, float(value), variants, row[kept], row_outputs))

    def _add_too_weak(
        self,
        solution: Solution,
        switching: int,
        variants: np.ndarray,
        with_rows: dict[int, dict[Watched, Gradient]],
    ) -> None:
        problem, states = solution.problem, solution.problem.states.of_switching(switching)
        for kind, limit in LIMITS.items():
            is_free = solution.flow.fed[states[0]] != NONE
            if not limit.at_nodes:
                alike = np.flatnonzero(
                    problem.states.stage == problem.states.stage[states[0]]
                ).tolist()
                is_free[[x.at for s in alike for x in with_rows[s] if x.kind == kind]] = False
            free = variants[is_free[problem.variants.branch[variants]]]
            self.too_weak[switching, limit.too_weak(solution.flow, states, free)] = True
        self.too_weak[switching, problem.fails_with(switching)] = True


def _worth_watching(solution: Solution, limit: Limit, excess: np.ndarray) -> np.ndarray:
    """(S, N): where states share all decisions, the worst at each place stands for the others.

    A branch is the same in all states of a stage, and the way to a node in those of a tree.
    """
    problem, states = solution.problem, solution.problem.states
    if not problem.injections.is_fixed.all():
        return np.ones(excess.shape, bool)
    group = (states.switching if limit.at_nodes or not states.contingencies else states.stage)[
        :, None
    ]
    at = np.broadcast_to(group, excess.shape), limit.places(solution.flow)
    worst = np.full((len(solution.trees), limit.margin(problem).shape[1] + 1), -np.inf)
    np.maximum.at(worst, at, excess)
    # A branch that has lost a circuit is not the same.
    return (excess >= worst[at]) | (solution.flow.row != solution.flow.variant)
