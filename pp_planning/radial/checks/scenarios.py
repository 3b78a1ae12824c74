"""The checks of all scenarios of a study, as those of one problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import StageTree
from ...inputs.scenarios import read_scenarios, scenario_net
from ...inputs.snapshots import LOAD_ELEMENTS, SGEN_ELEMENTS, STEPS, snapshot_net
from ..joining import joined, part_of
from ..measures.measure import Measure, Reading
from ..physics.solution import Solution
from ..problem import Problem
from ..terms import Regret
from .check import Check, Checked
from .checks import Checks
from .reliability import Judged


class ScenarioChecks(Checks):
    """Each scenario has checks of its own. What is not said here is as in the first."""

    def __init__(
        self,
        net: pandapowerNet,
        measures: Sequence[Measure],
        settings: Mapping[str, Any],
        further: Sequence[Check] = (),
    ) -> None:
        self.probabilities, self.parts = read_scenarios(net), list[Checks]()
        for name in self.probabilities:
            like = self.parts[0].reading if self.parts else None
            self.parts.append(Checks(scenario_net(net, name), measures, settings, further, like))
        vars(self).update(vars(self.parts[0]))
        for part in self.parts:
            part.doubts = self.doubts
        self.is_complete = all(x.is_complete for x in self.parts)
        self.knows_all_states = all(x.knows_all_states for x in self.parts)
        self.tree = stage_tree([x.reading for x in self.parts], settings.get("common_until"))
        self.with_foresight: np.ndarray | None = None
        """Each scenario's least cost, once regret is to be minimised."""
        self.problems: list[Problem] = []
        """Those that the last `problem` was made of."""

    @property
    def each(self) -> list[Checks]:
        return self.parts

    def problem(self) -> Problem:
        self.problems, shares = [x.problem() for x in self.parts], list(self.probabilities.values())
        problem = joined(self.problems, shares, self.tree)
        if self.with_foresight is None:
            return problem
        weights = np.kron(np.diag(1 / np.array(shares)), np.ones(len(self.problems[0].stages)))
        return replace(problem, regret=Regret(weights, self.with_foresight))

    def split(self, solution: Solution) -> list[Solution]:
        return [part_of(solution, n, x) for n, x in enumerate(self.problems)]

    def check(self, solution: Solution, clock: Clock, to_the_end: bool = False) -> Checked:
        pairs = zip(self.parts, self.split(solution), strict=True)
        found = Checked(
            self.reading, solution, parts=[x.check(y, clock, to_the_end) for x, y in pairs]
        )
        for name, part in zip(self.probabilities, found.parts, strict=True):
            found.add(part.violations.assign(scenario=name))
            found.has_learnt |= part.has_learnt
        if all(x.has_passed for x in found.parts):
            by_stage = np.zeros((len(found.parts), len(self.problems[0].stages)))
            by_stage[:, 0] = [
                x.cost * p for x, p in zip(found.parts, self.probabilities.values(), strict=True)
            ]
            regret = solution.problem.regret
            found.cost = regret.of(by_stage.ravel()) if regret else float(by_stage.sum())
        return found

    def judged(self, solution: Solution, power_flows: bool = True) -> Judged:
        own = [
            x.judged(y, power_flows) for x, y in zip(self.parts, self.split(solution), strict=True)
        ]
        cost = np.dot(list(self.probabilities.values()), [x.cost for x in own])
        return Judged(solution, own[0].indices, float(cost), sum(x.excess_h for x in own))


def stage_tree(parts: list[Reading], common_until: int | None) -> StageTree:
    years = parts[0].states.years
    alike, known = list[int](), dict[tuple[bytes, ...], int]()
    for part in parts:
        history: tuple[bytes, ...] = ()
        for stage in part.demands.stages:
            net = snapshot_net(part.net, stage, STEPS)
            tables = (net[x] for x in (*LOAD_ELEMENTS, *SGEN_ELEMENTS, "storage"))
            power = (
                x.filter(regex="_mw$|_mvar$").astype(float).mul(x.scaling * x.in_service, axis=0)
                for x in tables
            )
            history += (
                b"".join((x.fillna(0.0).to_numpy().round(9) + 0.0).tobytes() for x in power),
            )
            alike.append(known.setdefault(history, len(alike)))
    position = np.tile(np.arange(len(years)), len(parts))
    is_common = np.array(years)[position] <= (years[0] if common_until is None else common_until)
    parent = np.where(position, np.arange(len(position)) - 1, NONE)
    return StageTree(parent, np.where(is_common, position, alike), np.array(alike))
