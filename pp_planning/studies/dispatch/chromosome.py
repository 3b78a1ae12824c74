"""Schedules as strings of bits."""

import numpy as np

from ...core.errors import Fault, raise_faults
from .problem import Problem
from .units import Range, Schedule

BITS = 16
_PLACES = 2 ** np.arange(BITS - 1, -1, -1)
_STEPS = 2**BITS - 1
# First individuals leave the slack at most the rest, so that their power flows converge.
_LEAST_SHARE_OF_DEMAND = 0.7


class Encoding:
    """One gene for each free set point, period after period, mapped linearly onto its range.

    The set points are P of all but the slacks, Q of units that hold no voltage, and held voltages.
    """

    def __init__(self, problem: Problem) -> None:
        units, vm_pu, node = problem.units, problem.vm_pu, problem.node
        self._problem = problem
        # Of several units that hold one node's voltage, the first has the gene.
        first = {node[u]: u for u in np.flatnonzero(units.holds_voltage)[::-1]}
        self._leader = np.array([first.get(at, unit) for unit, at in enumerate(node)])
        leads = units.holds_voltage & (self._leader == np.arange(len(units)))
        self._limits = Range(
            np.stack([units.p_mw.low, units.q_mvar.low, vm_pu.low[:, node]], axis=1),
            np.stack([units.p_mw.high, units.q_mvar.high, vm_pu.high[:, node]], axis=1),
        )
        self._is_gene = self._limits.is_free & [~units.is_slack, ~units.holds_voltage, leads]
        width = self._limits.high - self._limits.low
        is_endless = (self._is_gene & np.isinf(width)).any(axis=0)
        raise_faults(
            Fault(*units.keys[unit], None, f"the genetic method needs min_{name} and max_{name}")
            for power, name in enumerate(("p_mw", "q_mvar"))
            for unit in np.flatnonzero(is_endless[power])
        )
        self._low, self._width = self._limits.low[self._is_gene], width[self._is_gene]
        guess = problem.first_guess()
        self._template = np.stack([guess.p_mw, guess.q_mvar, guess.vm_pu], axis=1)

    def decode(self, bits: np.ndarray) -> Schedule:
        steps = bits.reshape(len(bits), len(self._low), BITS) @ _PLACES
        values = np.repeat(self._template[None], len(bits), axis=0)
        values[:, self._is_gene] = self._low + self._width * steps / _STEPS
        p_mw, q_mvar, vm_pu = np.moveaxis(values, 2, 0)
        return Schedule(p_mw, q_mvar, vm_pu[..., self._leader])

    def first_population(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Random individuals, in which all but the slacks cover most or all of the demand."""
        units = self._problem.units
        values = np.repeat(self._template[None], size, axis=0)
        values[:, self._is_gene] = self._low + self._width * rng.random((size, len(self._low)))
        feed = values[:, :, 0] * units.sign * ~units.is_slack
        demand = self._problem.network.demand_mva.real.sum(axis=1)
        wanted = demand * rng.uniform(_LEAST_SHARE_OF_DEMAND, 1.0, (size, len(demand)))
        missing = (wanted - feed.sum(axis=2))[..., None]
        limit = np.where(missing > 0, units.feed_mw.high, units.feed_mw.low)
        room = np.where(units.is_slack, 0.0, limit - feed)
        share = abs(missing) / np.maximum(abs(room.sum(axis=2, keepdims=True)), 1e-12)
        values[:, :, 0] += units.sign * room * np.minimum(share, 1.0)
        steps = np.rint((values[:, self._is_gene] - self._low) / self._width * _STEPS).astype(int)
        return (steps[..., None] & _PLACES).astype(bool).reshape(size, -1)
