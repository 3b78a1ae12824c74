"""A set of decisions, with its cost and the limits that it breaks under AC power flow."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import grow_tree
from ..problem import Problem
from ..terms import Decisions
from .limits import LIMITS, LOCAL_LIMITS
from .power_flow import PowerFlow

# Among solutions that are not valid, these faults rank below any excess of a limit.
_NOT_CONVERGED, _BROKEN_RULE, UNSUPPLIED = 1e6, 1e7, 1e9


class Watched(NamedTuple):
    """A limit in one state, at one node or branch."""

    kind: str
    state: int
    at: int


class Solution:
    def __init__(self, problem: Problem, decisions: Decisions) -> None:
        self.problem, self.decisions = problem, decisions
        self.flow = flow = PowerFlow(problem, decisions)
        self.trees = flow.trees
        self.by_stage = problem.cost_by_stage(problem.prices, decisions, flow.imported, flow.losses)
        self.cost = (
            problem.regret.of(self.by_stage) if problem.regret else float(self.by_stage.sum())
        )
        limits = LIMITS if problem.has_source_limits else LOCAL_LIMITS
        self.excess = {kind: limit.excess(flow) for kind, limit in limits.items()}
        """(S, N) for each kind of limit. A branch's stands at the node that it feeds."""

    @cached_property
    def broken(self) -> dict[str, np.ndarray]:
        return {kind: excess > LIMITS[kind].tolerance for kind, excess in self.excess.items()}

    @property
    def is_broken(self) -> np.ndarray:
        """(S,)"""
        return np.any([x.any(axis=1) for x in self.broken.values()], axis=0)

    @cached_property
    def violations(self) -> dict[Watched, float]:
        """The limits that are broken, each with its weighted excess."""
        return dict(self._violations())

    def _violations(self) -> Iterator[tuple[Watched, float]]:
        for kind, broken in self.broken.items():
            limit = LIMITS[kind]
            places, excess = limit.places(self.flow)[broken], self.excess[kind][broken]
            for s, at, x in zip(broken.nonzero()[0].tolist(), places.tolist(), excess, strict=True):
                yield Watched(kind, s, at), limit.weight * x

    @cached_property
    def equipped(self) -> np.ndarray:
        """(T, B): the variant of each branch that is closed in any switch state of the stage."""
        variant, stage = self.decisions.variant, self.problem.states.stage_of_switching
        return np.array([variant[stage == t].max(axis=0) for t in self.problem.stages])

    @cached_property
    def upgraded(self) -> np.ndarray:
        """(B,): the branches that have more than their plainest variant in some stage."""
        return ((self.equipped != NONE) & (self.equipped != self.problem.plain)).any(axis=0)

    @cached_property
    def in_normal_states(self) -> "Solution":
        if (normal := self.problem.normal) is None:
            return self
        variant, owned, output = vars(self.decisions).values()
        return Solution(
            normal, Decisions(variant[: len(owned)], owned, output[: len(normal.states)])
        )

    @cached_property
    def unrestored(self) -> list[int]:
        """The switch states that leave load dark which has a route, or too much that has none."""
        problem, found = self.problem, []
        for c, fault in enumerate(problem.states.contingencies, len(problem.stages)):
            live = self.trees[c].live
            left = NONE if fault.branch == NONE else self.decisions.variant[c, fault.branch]
            if left in problem.fails_with(c):
                found.append(c)
            elif (is_dark := problem.powered[fault.stage] & ~live).any():
                is_built = problem.is_built | (self.equipped[fault.stage] != NONE)
                is_built[list(fault.dead)] &= left != NONE
                if (is_dark & grow_tree(problem, is_built).live).any() or problem.unrestored(
                    c, live
                ):
                    found.append(c)
        return found

    @cached_property
    def fault_impedances(self) -> np.ndarray:
        """Complex, (T, 2, N), as in `FaultLevels`."""
        levels, variant = self.problem.fault_levels, self.decisions.variant
        assert levels is not None
        variants = self.problem.variants
        return np.array(
            [levels.impedances(variants, self.trees[t], variant[t]) for t in self.problem.stages]
        )

    @cached_property
    def fault_excess(self) -> np.ndarray:
        """(T, 2, N): by what share a fault's current is too high, and too low."""
        if (levels := self.problem.fault_levels) is None:
            return np.zeros((0, 2, 0))
        return np.array([levels.excess(z) for z in self.fault_impedances])

    @cached_property
    def lacks_phases(self) -> np.ndarray:
        """(C, N)"""
        if (phasing := self.problem.phasing) is None:
            return np.zeros((0, 0), bool)
        return np.array([*map(phasing.lacking, self.trees, self.decisions.variant)])

    @cached_property
    def spent(self) -> float:
        """The present value of what is bought."""
        return float(np.vdot(self.problem.prices.owning, self.decisions.owned))

    @cached_property
    def overspent(self) -> np.ndarray:
        spent, budget = self.problem.spending(self.decisions.owned), self.problem.budget
        return np.where(spent > budget * (1 + 1e-9), spent - budget, 0.0)

    @cached_property
    def rank(self) -> tuple[float, float, float]:
        """Less is better: first the limits of the net, then the budgets, then the cost."""
        required = self.problem.nodes.required[self.problem.states.switching]
        violation = sum(
            LIMITS[x].weight * self.excess[x][self.broken[x]].sum() for x in self.excess
        )
        violation += 10 * self.fault_excess.sum() + _BROKEN_RULE * self.lacks_phases.sum()
        violation += _NOT_CONVERGED * (~self.flow.converged).sum()
        violation += UNSUPPLIED * ((required & ~self.flow.live).sum() + len(self.unrestored))
        violation += _BROKEN_RULE * self.problem.breaks_rules(
            self.decisions.variant, self.decisions.owned
        )
        return float(violation), float(self.overspent.sum()), self.cost

    @property
    def valid(self) -> bool:
        return self.rank[:2] == (0.0, 0.0)

    @property
    def has_output(self) -> bool:
        """Whether there is any output to set."""
        purchase = self.problem.injections.purchase[~self.problem.injections.is_fixed]
        return bool(NONE in purchase or self.decisions.ever_owned[purchase].any())

    @property
    def key(self) -> bytes:
        """The same for solutions that differ only in their output."""
        return self.decisions.variant.tobytes() + self.decisions.owned.tobytes()


def better(*solutions: Solution | None) -> Solution | None:
    """The best of the solutions; the first of those that tie."""
    return min((x for x in solutions if x is not None), key=lambda x: x.rank, default=None)
