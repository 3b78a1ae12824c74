"""Tap controllers, which act as pandapower's do: from the net's own taps, one step at a time.

A *position* is a row of `Variants.equivalents`, or lies between two for a continuous controller.
"""

import numpy as np

from ...grid.arrays import NONE, Equivalents, Regulation, Variants

# As in `pandapower.runpp`. A controller that still moves after so many rounds is hunting.
MOST_ROUNDS = 30


def regulation_of(variants: Variants, rows: np.ndarray) -> Regulation:
    return Regulation(*(x[rows] for x in variants.regulation))


def at_position(variants: Variants, position: np.ndarray, rule: Regulation) -> Equivalents:
    """Between two taps, on the parabola through the nearest three."""
    nearest = np.rint(position).astype(int)
    found = Equivalents(*(x[nearest] for x in variants.equivalents))
    if len(between := np.flatnonzero(position != nearest)):
        first, last = rule.first[between], rule.last[between]
        middle = np.maximum(np.minimum(nearest[between], last - 1), first + 1)
        x = position[between] - middle
        bend = np.where(middle < last, x**2, -x)
        rows = np.stack([middle - 1, middle, np.minimum(middle + 1, last)])
        weights = np.stack([(bend - x) / 2, 1 - bend, (bend + x) / 2])
        for part, values in zip(found, variants.equivalents, strict=True):
            part[between] = np.einsum("re,re...->e...", weights, values[rows])
    return found


def stepped(position: np.ndarray, rule: Regulation, vm: np.ndarray) -> np.ndarray:
    """The next position, given the voltage that each controller sees. At 0 it has no supply."""
    direction = (vm < rule.low).astype(float) - (vm > rule.high)
    move = np.where(rule.steps_per_pu > 0, _error(rule, vm) * rule.steps_per_pu, direction)
    moved = np.clip(position + move, rule.first, rule.last)
    return np.where((rule.node != NONE) & (direction != 0) & (vm > 0), moved, position)


def settled(rule: Regulation, vm: np.ndarray, per_step: np.ndarray) -> np.ndarray:
    """About where controllers end that see ``vm`` at the start, and ``per_step`` more each step."""
    per_step = np.maximum(per_step, 1e-9)
    up, down = (np.ceil(np.maximum(x, 0) / per_step) for x in (rule.low - vm, vm - rule.high))
    steps = np.where(rule.steps_per_pu > 0, _error(rule, vm) / per_step, up - down)
    return np.clip(rule.start + steps * (up != down), rule.first, rule.last)


def _error(rule: Regulation, vm: np.ndarray) -> np.ndarray:
    """From the set point, whose tolerance is ``|1 − set point / vm|``."""
    return 2 * rule.low / (1 + rule.low / rule.high) - vm
