"""How cost and limits respond to other equipment and other output, on the same trees."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .limits import LIMITS
from .linearisation import Linearisation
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
    def __init__(self, solution: Solution, watched: set[Watched]) -> None:
        """``watched`` gains the limits that are near here, or would be without upgrades."""
        self.variant_cost = np.zeros(solution.problem.prices.in_use.shape)
        """(C, V): the cost of energy with a variant, less that with the one in use."""
        self.output_cost = np.zeros(solution.decisions.output.shape)
        """(S, G): the cost of energy from the grid and of losses, per unit of output."""
        self.too_weak = np.zeros(self.variant_cost.shape, bool)
        """(C, V): would break a limit that has no row."""
        self.rows: list[LimitRow] = []
        by_state = defaultdict(set)
        for limit in watched:
            by_state[limit.state].add(limit)
        jacobian, size = solution.flow.jacobian(), 3 * solution.flow.w.shape[1]
        for s in range(len(solution.problem.states)):
            block = slice(s * size, (s + 1) * size)
            linear = Linearisation(solution.flow, s, jacobian[block, block])
            for kind, excess in solution.excess.items():
                by_state[s] |= {Watched(kind, s, at) for at in LIMITS[kind].near(linear, excess[s])}
            watched |= by_state[s]
            self._add(linear, sorted(by_state[s]))

    def _add(self, linear: Linearisation, limits: list[Watched]) -> None:
        problem, s = linear.problem, linear.s
        switching = problem.states.switching[s]
        found = {x: LIMITS[x.kind].gradient(linear, x.at) for x in limits}
        gradients = {x: gradient for x, gradient in found.items() if gradient is not None}
        by_variant, by_output = linear.effects([linear.cost_gradient(), *gradients.values()])
        self.variant_cost[switching] += by_variant[0]
        self.output_cost[s] = by_output[0] + problem.prices.losses[s] * linear.flow.fed_in(s).real
        for kind, limit in LIMITS.items():
            has_row = [x.at for x in gradients if x.kind == kind]
            self.too_weak[switching] |= limit.too_weak(linear, has_row)
        for x, effects, outputs in zip(gradients, by_variant[1:], by_output[1:], strict=True):
            effects = np.where(abs(effects) > LIMITS[x.kind].negligible, effects, 0.0)
            outputs = np.where(
                abs(outputs) * problem.injections.size > _NEGLIGIBLE_OUTPUT, outputs, 0.0
            )
            for value, row, row_outputs in LIMITS[x.kind].rows(linear, x.at, effects, outputs):
                variants = np.flatnonzero(row)
                self.rows.append(LimitRow(x, float(value), variants, row[variants], row_outputs))
