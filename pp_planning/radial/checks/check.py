"""What a check is, what it finds, and what all checks have learnt."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from ...core.clock import Clock
from ...grid.steps import Steps
from ...inputs.demand import Level
from ...inputs.profiles import Profiles
from ...inputs.scope import State
from ...validation.ac_loop import Nets
from ...validation.verdict import Validation, violation_table
from ..measures.measure import Reading
from ..physics.solution import Solution
from ..problem import Problem
from ..reading import read_problem
from .corrections import Corrections


@dataclass
class StageYear:
    output: sparse.csr_array
    """(steps, G)"""
    set_points: dict[tuple[str, str], pd.DataFrame]
    """The profiles of the elements that the plan sets."""
    failing: list[int]
    """The worst of the steps that fail."""
    heaviest: list[int]
    """Steps that come near a limit, or in which many branches have their peak."""
    validation: Validation | None = None
    net: pandapowerNet | None = None
    profiles: Profiles = field(default_factory=dict)
    """All that ``net`` was checked with: the given tables, the set points, and the taps."""


@dataclass
class Checked:
    """A solution with what pandapower says of it."""

    reading: Reading
    solution: Solution
    to_the_end: bool = False
    """Whether all that fails is wanted, and not just enough to learn from."""
    nets: Nets = field(default_factory=dict)
    validation: Validation | None = None
    """Of ``nets``."""
    year: list[StageYear] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    further_costs: dict[str, float] = field(default_factory=dict)
    """Those that the problem has no term for."""
    violations: pd.DataFrame = field(default_factory=lambda: violation_table([]))
    parts: list["Checked"] = field(default_factory=list)
    """Each scenario's own, if there are several. Only they have nets and tables."""
    has_learnt: bool = False
    """Whether the problem has changed so that the same solution will not come again."""
    cost: float = np.inf
    """Finite once it has passed all checks."""

    @property
    def has_passed(self) -> bool:
        return bool(np.isfinite(self.cost))

    def states(self, t: int) -> list[State]:
        """A stage's own load levels, and then its time steps."""
        year, levels = self.reading.states.years[t], self.reading.demands.levels
        found = [
            State(year, x.name, self.nets[year, x.name]) for x in levels if not isinstance(x, Steps)
        ]
        return found + [State(year, None, x.net, x.profiles) for x in self.year[t : t + 1]]

    def add(self, violations: pd.DataFrame) -> None:
        if len(violations):
            earlier = [self.violations] * (len(self.violations) > 0)
            self.violations = pd.concat([*earlier, violations], ignore_index=True)


@dataclass
class Known:
    reading: Reading
    corrections: Corrections = field(default_factory=Corrections)
    doubts: list[str] = field(default_factory=list)
    """Why the problem may not be the net, so that nothing is proved."""
    outages_by_phase: dict[tuple[int, str], list[Any]] = field(default_factory=dict)
    """By stage and level, what each fault changes that a plan has failed on some phase."""

    def read_again(self, levels: Sequence[Level]) -> None:
        old = self.reading
        self.reading = read_problem(old.net, old.measures, old.settings, levels, like=old)


class Check:
    """It takes a plan, and adds to the problem the states or rules in which that fails."""

    knows_all_states = True
    """Whether the problem has, from the start, every state that is checked."""
    is_complete = True
    """Whether it also models them so closely that a valid solution is expected to pass."""

    @property
    def is_relaxation(self) -> bool:
        """Whether what it has added admits every valid plan, at no more than its cost."""
        return True

    def added_to(self, problem: Problem, known: Known) -> Problem:
        return problem

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        """Add to ``found`` its violations and tables, and say whether anything was learnt."""
        raise NotImplementedError

    def learn_from(self, found: Checked, known: Known) -> None:
        """After a later check has failed."""
