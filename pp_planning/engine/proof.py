"""The lower bound, and the exact method: solve the relaxation, check it by AC, cut, and repeat."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..grid.problem import NONE, Decisions, Problem
from ..modelling.radiality import find_rings
from ..modelling.reach import Reach
from .options import Options
from .point import Point, better
from .proposals import Proposer
from .sizing import Sizer
from .whole_model import WholeModel

# In variants times scenarios: larger models take more time and memory than they repay.
LARGEST_MODEL = 12_000
_LP_ROUNDS = 6
_STAGE_NODES = (1, 100, 1500)
_MOST_GUESSES = 4


@dataclass(frozen=True)
class Finding:
    """All that a proof knows so far. An infinite bound says that there is no valid plan."""

    bound: float | None
    decisions: Decisions | None


def model_size(problem: Problem) -> int:
    return len(problem.variants.branch) * len(problem.stage_of)


def prove_in_background(
    problem: Problem, options: Options, known: list[Decisions], deadline: float
) -> Iterator[Finding]:
    points = [Point(problem, decisions) for decisions in known]
    return Proof(problem, options, Clock(deadline - time.time()), points).findings()


class Proof:
    def __init__(
        self, problem: Problem, options: Options, clock: Clock, known: list[Point]
    ) -> None:
        self._problem, self._options, self._clock, self._known = problem, options, clock, known
        self._reach, self._sizer = Reach(problem), Sizer(problem, options, clock)
        self._spacing = float(np.clip(options.gap**0.5 / 2, 2e-4, 0.03))
        """Tangents this close, as a share of the flow, miss the losses by its square."""
        self.best = better(*known)
        self.bound: float | None = None

    def findings(self, by_stage: bool = True) -> Iterator[Finding]:
        size, stages = model_size(self._problem), len(self._problem.stages)
        steps = []
        if by_stage and stages > 1 and size / stages <= LARGEST_MODEL:
            steps.append(self._stage_by_stage())
        if size <= LARGEST_MODEL or not by_stage:
            steps.append(self._whole())
        for step in steps:
            for _ in step:
                yield Finding(self.bound, self.best.decisions if self.best else None)
                if self._is_done:
                    return

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best is not None and self.best.valid else np.inf

    @property
    def _is_done(self) -> bool:
        proved = np.isfinite(self._cost) and self._options.is_proved(self._cost, self.bound)
        return proved or self.bound == np.inf or self._clock.expired

    def _raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            self.bound = bound if self.bound is None else max(self.bound, bound)
            self._clock.report(bound=min(self.bound, self._cost))

    def _offer(self, point: Point | None) -> None:
        self.best = better(self.best, point)
        if np.isfinite(self._cost):
            self._clock.report(cost=self._cost)

    def _build(self, stages: range) -> WholeModel:
        whole = WholeModel(self._reach, stages, self._options, self._clock)
        for point in self._known:
            whole.touch(point, self._spacing if point is self.best else 0.08)
        generates = self._problem.nodes.demand.sum(axis=0).real.min(axis=1) < 0
        for s in whole.scenarios:
            if generates[s]:
                whole.flow.add_ceilings(s)
        return whole

    def _relax(self, whole: WholeModel) -> float:
        """The LP's bound, with tangents added while they raise it."""
        bound = -np.inf
        for _ in range(_LP_ROUNDS):
            outcome = whole.solver.solve(relax=True)
            if outcome.status != "optimal" or outcome.objective is None:
                return np.inf if outcome.status == "infeasible" else bound
            was, bound = bound, outcome.objective * self._problem.cost_unit
            if bound - was < self._options.allowance(bound) / 10 or not whole.flow.cut_off(0.05):
                break
        return bound

    def _stage_by_stage(self) -> Iterator[None]:
        """The cost is a sum over stages, of owning and running. Let each stage own what it likes."""
        problem, unit = self._problem, self._problem.cost_unit
        models, bounds = {}, np.full(len(problem.stages), -np.inf)
        for t in reversed(problem.stages):
            if self._clock.expired:
                return
            models[t] = self._build(range(t, t + 1))
            bounds[t] = self._relax(models[t])
            if bounds[t] == np.inf:
                self._raise_bound(np.inf)
                yield
        if not np.isfinite(bounds).all():
            return
        self._raise_bound(float(bounds.sum()))
        yield
        for nodes in _STAGE_NODES:
            for t, whole in list(models.items()):
                if self.best is not None:
                    whole.offer_start(self.best.decisions)
                outcome = whole.solver.solve(
                    self._options.gap / 4, node_limit=nodes, warm_start=True, is_easy=True
                )
                if outcome.bound is not None or outcome.status == "infeasible":
                    bounds[t] = max(
                        bounds[t], np.inf if outcome.bound is None else outcome.bound * unit
                    )
                if outcome.found:
                    whole.forbid_rings(find_rings(whole.model, self._reach))
                    whole.flow.cut_off(0.02)
                    if t == problem.stages[-1]:
                        self._try_last_stage(whole.read())
                if outcome.status == "optimal":
                    del models[t]
                self._raise_bound(float(bounds.sum()))
                if self._is_done:
                    break
            yield

    def _try_last_stage(self, last: Decisions) -> None:
        """Decide the last stage first, and the way there afterwards."""
        proposer = Proposer(self._problem, np.random.default_rng(self._options.seed), self._clock)
        self._size(proposer.leading_up_to(last))

    def _size(self, start: Decisions) -> None:
        self._offer(
            self._sizer.size(start, to_beat=self._cost if np.isfinite(self._cost) else None)
        )

    def _whole(self) -> Iterator[None]:
        problem, options, unit = self._problem, self._options, self._problem.cost_unit
        whole = self._build(problem.stages)
        bound = self._relax(whole)
        self._raise_bound(bound if bound > -np.inf else None)
        yield
        is_exact, guesses, gap = True, 0, options.gap / 2
        seen: set[bytes] = set()
        while guesses < _MOST_GUESSES:
            cost, met = self._cost, []
            cutoff = cost - 0.9 * options.allowance(cost) if np.isfinite(cost) else np.inf

            def inspect(met: list = met) -> None:
                met.append(find_rings(whole.model, self._reach) or self._check(whole.read()))

            def note(bound: float, cutoff: float = cutoff, is_exact: bool = is_exact) -> None:
                self._raise_bound(min(bound * unit, cutoff) if is_exact else None)

            outcome = whole.solver.solve(
                gap,
                cutoff=cutoff / unit,
                is_easy=options.method == "auto" and np.isfinite(cost),
                on_bound=note,
                on_solution=inspect,
            )
            if outcome.status == "infeasible" or outcome.bound is not None:
                note(np.inf if outcome.bound is None else outcome.bound)
            if outcome.status == "unknown" and gap and not self._clock.expired:
                gap = 0.0  # The solver was content with a solution just above the cutoff.
                continue
            if outcome.status != "optimal":
                yield
                return
            inspect()
            yield
            added = whole.flow.cut_off(self._spacing)
            for found in met:
                if isinstance(found, Point):
                    added += whole.touch(found, self._spacing)
                else:
                    whole.forbid_rings(found)
            if isinstance(point := met[-1], Point):
                is_stuck = not added or point.key in seen
                seen.add(point.key)
                is_exact &= self._cut(whole, point, is_stuck, bool(added))
            guesses = 0 if is_exact or self._cost < cost else guesses + 1

    def _check(self, decisions: Decisions) -> Point:
        """Run the AC power flow on a solution, and offer the best plan that its trees allow."""
        point = Point(self._problem, decisions)
        self._offer(point)
        self._offer(mended := self._sizer.dispatch(point))
        if not mended.valid:
            self._size(decisions)
        return point

    def _cut(self, whole: WholeModel, point: Point, is_stuck: bool, has_tangents: bool) -> bool:
        """Keep the model from repeating an error. False if a valid, cheaper plan may be cut off."""
        problem, variant = self._problem, point.decisions.variant
        branches = problem.branches
        broken = np.any(list(point.broken.values()), axis=0)
        is_cut = False
        for s in np.flatnonzero(broken.any(axis=1)).tolist():
            is_cut |= whole.flow.add_ceilings(s)
            t = problem.stage_of[s]
            feeder = point.trees[t].feeders()
            for top in np.setdiff1d(feeder[broken[s]], feeder[problem.units.node]):
                # With no output to set, this feeder fails whatever is done elsewhere.
                where = np.zeros(variant.shape, bool)
                where[t] = (feeder[branches.tail] == top) | (feeder[branches.head] == top)
                whole.exclude(variant, where)
                is_cut = True
        has_units = bool(
            (problem.units.purchase == NONE).any()
            or point.decisions.owned[-1, problem.units.purchase].any()
        )
        if is_cut or not is_stuck or (has_units and has_tangents and point.valid):
            return True
        whole.exclude(variant, np.ones(variant.shape, bool), point.decisions.owned)
        return not has_units
