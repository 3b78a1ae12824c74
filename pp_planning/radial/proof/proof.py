"""The lower bound, and the exact method: solve the relaxation, check it by AC, cut, and repeat."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.clock import Clock, TimeUp
from ..model.fixed_tree import FixedTreeModel, has_fixed_tree
from ..model.radiality import find_rings
from ..model.reach import Reach
from ..model.whole import WholeModel
from ..options import Options
from ..physics.limits import LIMITS
from ..physics.solution import Solution, better
from ..problem import Problem
from ..search.sizing import Sizer
from ..terms import Decisions
from .bounds import bound_of, branch, lp_bound
from .dearest_first import DearestFirst
from .spending import Spending

# In variants times states: larger models take more time and memory than they repay.
LARGEST_MODEL = 12_000
# The same for the models that have no flows for each variant.
LARGEST_LIGHT_MODEL = 40_000
# Further rounds of tangents hardly raise the LP's bound.
_LP_ROUNDS = 6
# Up to the first size no cheap bound pays, and up to the second no MILP of a single stage.
_TINY_MODEL, _QUICK_MODEL = 200, 500
# Solutions to try once the bound can no longer rise.
_MOST_GUESSES = 4
# Branch-and-bound nodes for a bound on the dear purchases alone, and for one on a whole stage.
_DEAR_NODES, _STAGE_NODES = 100, 200
# Each finding waits for a milestone of the search, so not every LP makes one.
_LPS_PER_FINDING = 4
# Tangents at the flows of plans other than the best are this far apart, as a share of the flow.
_WIDE_SPACING = 0.08
# On a fixed tree: the solver's first gap and its last, beyond which the cuts are too coarse.
_FIRST_GAP, _LAST_GAP = 0.04, 2e-5
# The gap is narrowed once a solution's weighted violations add up to less than this.
_NEARLY_VALID = 0.3


@dataclass(frozen=True)
class Finding:
    """All that a proof knows so far. An infinite bound says that there is no valid plan."""

    bound: float | None
    decisions: Decisions | None


def _loosened(problem: Problem, known: list[Solution]) -> Problem:
    """Limits hold to within a tolerance, and the model must not refuse a plan that uses it."""
    best = better(*known)
    if best is None or not best.valid:
        return problem
    for kind, excess in best.excess.items():
        problem = LIMITS[kind].tightened(problem, -excess.max(initial=0.0))
    return problem


class Proof:
    def __init__(
        self, problem: Problem, options: Options, clock: Clock, known: list[Solution]
    ) -> None:
        self._problem, self._options, self._clock, self._known = problem, options, clock, known
        self._reach, self._sizer = Reach(_loosened(problem, known)), Sizer(options, clock)
        self._spacing = float(np.clip(options.gap**0.5 / 2, 2e-4, 0.03))
        """Tangents this close, as a share of the flow, miss the losses by its square."""
        self.best = better(*known)
        self.bound: float | None = None
        self._stages: dict[int, WholeModel] = {}
        self._stage_bounds = np.full(
            len(problem.stages), -np.inf if problem.least_cost is None else 0.0
        )

    def findings(self) -> Iterator[Finding]:
        in_one_piece = self._options.method == "milp"
        with suppress(TimeUp):
            for _ in self._exact(self._relaxed_whole()) if in_one_piece else self._steps():
                yield Finding(self.bound, self.best.decisions if self.best else None)
                if self._is_done:
                    return

    def _steps(self) -> Iterator[None]:
        """The cheap bounds first. Each step that ends yields."""
        problem = self._problem
        size, stages = problem.size, len(problem.stages)
        has_dear = bool(problem.purchases) and problem.is_energy_priced and size > _TINY_MODEL
        if size > _TINY_MODEL and not self._options.hook:
            if has_fixed_tree(self._reach):
                yield from self.on_fixed_tree()
            elif problem.purchases and not problem.is_energy_priced:
                yield from self.by_spending()
        if stages > 1 and _TINY_MODEL < size <= LARGEST_MODEL * stages:
            passes = [
                (False, 0),
                *[(True, _DEAR_NODES)] * has_dear,
                *[(False, _STAGE_NODES)] * (size > _QUICK_MODEL),
            ]
            for only_dear, nodes in passes:
                self._stage_by_stage(only_dear, nodes)
                yield
        if size <= LARGEST_MODEL:
            self._stages.clear()
            whole = self._relaxed_whole()
            yield
            if has_dear:
                bounds = self._clock.in_time(DearestFirst(whole, self._cost).bounds())
                for count, bound in enumerate(bounds, 1):
                    self._raise_bound(bound)
                    if self._is_done or not count % _LPS_PER_FINDING:
                        yield
            yield from self._exact(whole)

    def on_fixed_tree(self) -> Iterator[None]:
        """Solve the `FixedTreeModel` ever more closely, and cut off each solution that fails.

        It ends when the model's optimum is one that no cut refuses.
        """
        problem, options = self._problem, self._options
        tolerant = problem
        for limit in LIMITS.values():
            tolerant = limit.tightened(tolerant, -limit.tolerance)
        tree = FixedTreeModel(Reach(tolerant), options, self._clock)
        if tree.is_empty:
            self._raise_bound(np.inf)
            yield
            return
        tree.cut_at(self.best or Solution(problem, tree.plainest()), also_near=True)
        gap, last_gap = _FIRST_GAP, max(options.gap / 2, _LAST_GAP)
        while True:
            outcome = tree.solve(gap, self.best, self._raise_bound)
            self._raise_bound(bound_of(outcome, problem))
            if outcome.status != "optimal":
                yield
                return
            is_refused = tree.cut_at(solution := self._check(tree.read()))
            yield
            if not is_refused and gap <= last_gap:
                return
            if not is_refused or solution.rank[0] < _NEARLY_VALID:
                gap = max(gap / 2, last_gap)

    def by_spending(self) -> Iterator[None]:
        """What capacity takes in each stage, and then ever higher caps for the stages in turn."""
        climbing = []
        for t in reversed(self._problem.stages):
            spending = Spending(self._reach, t, self._options, self._clock, self.best)
            for bound in self._clock.in_time(spending.for_capacity()):
                self._raise_stage_bound(t, bound)
            yield
            climbing.append((t, spending.beyond_caps(LARGEST_MODEL)))
        while climbing:
            t, caps = climbing.pop(0)
            if (cap := next(caps, None)) is not None:
                self._raise_stage_bound(t, cap)
                climbing.append((t, caps))
                yield

    @property
    def _slack(self) -> float:
        """What a cheap bound may leave unproved."""
        return self._options.allowance(self.bound or 0.0) / 20

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best is not None and self.best.valid else np.inf

    @property
    def _is_done(self) -> bool:
        proved = np.isfinite(self._cost) and self._options.is_proved(self._cost, self.bound)
        return proved or self.bound == np.inf or self._clock.expired

    def _raise_bound(self, bound: float | None) -> None:
        if bound is not None and bound > -np.inf:
            self.bound = bound if self.bound is None else max(self.bound, bound)
            self._clock.report(bound=min(self.bound, self._cost))

    def _raise_stage_bound(self, t: int, bound: float) -> None:
        """Without the coupling between stages, the sum of their own bounds is a bound."""
        bounds = self._stage_bounds
        bounds[t] = max(bounds[t], bound)
        self._raise_bound(np.inf if bound == np.inf else float(bounds.sum()))

    def _offer(self, solution: Solution | None) -> None:
        self.best = better(self.best, solution)
        if np.isfinite(self._cost):
            self._clock.report(cost=self._cost)

    def _build(self, stages: range) -> WholeModel:
        whole = WholeModel(self._reach, stages, self._options, self._clock)
        for solution in self._clock.in_time(self._known):
            whole.touch(solution, self._spacing if solution is self.best else _WIDE_SPACING)
        whole.add_ceilings()
        return whole

    def _stage_by_stage(self, only_dear: bool, nodes: int) -> None:
        """Bound each stage by its own model. With no ``nodes``, its LP is solved."""
        bounds = self._stage_bounds
        for t in reversed(self._problem.stages):
            if self._is_done:
                return
            if not nodes:
                self._stages[t] = self._build(range(t, t + 1))
                self._raise_stage_bound(t, lp_bound(self._stages[t], 1))
            elif (whole := self._stages.get(t)) is not None:
                outcome = branch(whole, only_dear, nodes, self._slack / len(bounds), self.best)
                self._raise_stage_bound(t, bound_of(outcome, self._problem))
                if outcome.found and not only_dear:
                    whole.forbid_rings(rings := find_rings(whole.model, self._reach))
                    if not rings and [t] == self._problem.states.last:
                        self._try_last_stage(whole.read())

    def _try_last_stage(self, last: Decisions) -> None:
        """Decide the last stage first, and the way there afterwards."""
        from ..search.search import Search  # numba is slow to import, and few proofs come here.

        problem, levels = self._problem, len(self._problem.states.of_switching(0))
        load, count = problem.nodes.load, len(problem.stages)
        growth = load / np.tile(np.maximum(load[-levels:], 1e-12), count)
        output = growth[:, None] * np.tile(last.output[-levels:], (count, 1))
        variant, owned = (np.tile(x[-1], (count, 1)) for x in (last.variant, last.owned))
        start = Decisions(variant, owned, np.minimum(output, problem.injections.available))
        search = Search(problem, self._options, self._clock.part(self._clock.remaining_s))
        self._offer(search.on_trees_of(Solution(problem, start)))

    def _size(self, start: Solution) -> None:
        to_beat = self._cost if np.isfinite(self._cost) else None
        self._offer(self._sizer.size(start, to_beat=to_beat))

    def _relaxed_whole(self) -> WholeModel:
        whole = self._build(self._problem.stages)
        self._raise_bound(lp_bound(whole, _LP_ROUNDS, self._options.gap))
        return whole

    def _exact(self, whole: WholeModel) -> Iterator[None]:
        """Look for a solution that is cheaper than the best plan, until there is none.

        After a cut that may have removed a valid plan the bound stands still, and a few more
        solutions are tried as guesses.
        """
        options, unit = self._options, self._problem.cost_unit
        is_exact, guesses, gap = True, 0, options.gap / 2
        seen: set[bytes] = set()
        while guesses < _MOST_GUESSES:
            cost = self._cost
            met: list[Solution | list[set[int]]] = []  # Each solution, or the rings in it.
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
                if isinstance(found, Solution):
                    added += whole.touch(found, self._spacing)
                else:
                    whole.forbid_rings(found)
            if isinstance(solution := met[-1], Solution):
                is_stuck = not added or solution.key in seen
                seen.add(solution.key)
                is_exact &= self._cut(whole, solution, is_stuck, bool(added))
            guesses = 0 if is_exact or self._cost < cost else guesses + 1

    def _check(self, decisions: Decisions) -> Solution:
        """Run the AC power flow on a solution, and offer the best plan that its trees allow."""
        solution = Solution(self._problem, decisions)
        self._offer(solution)
        self._offer(mended := self._sizer.dispatch(solution))
        if not mended.valid:
            self._size(solution)
        return solution

    def _cut(
        self, whole: WholeModel, solution: Solution, is_stuck: bool, has_tangents: bool
    ) -> bool:
        """Keep the model from repeating an error. False if a valid, cheaper plan may be cut off."""
        problem, variant = self._problem, solution.decisions.variant
        branches = problem.branches
        broken = np.any([x for kind, x in solution.broken.items() if LIMITS[kind].is_local], axis=0)
        is_cut = False
        for s in np.flatnonzero(broken.any(axis=1)).tolist():
            is_cut |= whole.flow.add_ceilings(s)
            t = problem.states.switching[s]
            feeder = solution.trees[t].feeders()
            for top in np.setdiff1d(feeder[broken[s]], feeder[problem.injections.node]):
                # With no output to set, this feeder fails whatever is done elsewhere.
                where = np.zeros(variant.shape, bool)
                where[t] = (feeder[branches.tail] == top) | (feeder[branches.head] == top)
                whole.exclude(variant, where)
                is_cut = True
        if is_cut or not is_stuck or (solution.has_output and has_tangents):
            return True
        whole.exclude(variant, np.ones(variant.shape, bool), solution.decisions.owned)
        return not solution.has_output
