"""The search for good plans. Annealing chooses trees and equipment, and a MILP does the rest."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import Contingency
from ..kernel.filling import problem_tables
from ..options import Options
from ..physics.solution import Solution, better
from ..problem import Problem
from ..terms import Decisions
from . import neighbourhoods
from .chain import Chain
from .neighbourhoods import Neighbourhood
from .parameters import (
    AFRESH,
    CATCHING_UP,
    DOUBT,
    EFFORT_PER_IDLE_STEP,
    LARGE,
    MOST_KNOWN,
    MOST_PATIENCE,
    QUICK_MILP,
    REGION,
    RESTARTS_BEFORE_MILP,
    SETTLED,
    SIZING_SHARES,
    SOFT,
    WANDER,
)
from .regions import anneal, regions
from .sizing import Sizer


class Search:
    """Each step does a fixed amount of work, so the seed alone decides the results."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self._options, self._clock = problem, options, clock
        self._rng, self._sizer = np.random.default_rng(options.seed), Sizer(options, clock)
        self._blank = problem_tables(problem)
        self._needs_milp = bool(len(problem.injections.node) or options.hook)
        """Whether there is more to decide or to heed than annealing knows of."""
        self._switchings = WeakKeyDictionary[Solution, np.ndarray]()
        self._sized: set[bytes] = set()
        self._wanderer: Solution | None = None
        self._is_catching_up = False
        self._runners_up: list[Solution] = []
        self._choices, self._has_sized_all = 0, False
        self.best: Solution | None = None
        self.idle_steps = 0
        """Since the last gain that matters at the gap asked for."""
        self.is_stopped = False
        """By a check that its best plan has failed."""

    def start(self, earlier: Solution | None = None) -> Solution | None:
        """Find a first plan, from today's net or from a plan for the same net in other states."""
        first = self._mended(self._taken_over(earlier))
        # Generators that are bought for today's trees would hold the search there.
        if len(self.problem.injections.purchases) and not (earlier or self._options.hook):
            self._offer(first)
        else:
            self._consider(first)
        if not (self._clock.expired or (self.is_valid and self._options.first_only)):
            self._anneal(self.best or first, effort=0.5)
        return self.best

    def on_trees_of(self, start: Solution) -> Solution | None:
        self._consider(self._mended(start))
        return self.best

    def run(self, most_idle: float = np.inf) -> None:
        while self.idle_steps < min(most_idle, self.patience) and not (
            self._clock.expired or self.is_free or (self.is_valid and self._options.first_only)
        ):
            if self.is_valid and (goes_on := self._options.goes_on):
                self.is_stopped = not goes_on(self.best, self.idle_steps >= SETTLED)
            if self.is_stopped:
                return
            self.step()

    def step(self) -> None:
        """The longer nothing is gained, the harder it tries."""
        self.idle_steps += 1
        effort = 1 + EFFORT_PER_IDLE_STEP * self.idle_steps
        self._sizer.effort, best = int(effort), self.best or self._taken_over(None)
        may_size = self.is_valid and self.problem.has_choices
        if may_size and self._needs_milp and not self._has_sized_all:
            self._has_sized_all = True
            self._size(best, first=True)
        elif may_size and self._rng.random() < SIZING_SHARES[self._needs_milp]:
            self._size(*neighbourhoods.any_part(best, self._rng))
        else:
            self._anneal(best, effort)

    @property
    def patience(self) -> int:
        """After this many idle steps, more are unlikely to help. Without a plan it takes more."""
        choices = self._choices + len(self._active) + 2 * self.problem.has_choices
        steps = min(choices + 3, MOST_PATIENCE) * bool(choices)
        steps *= 1 + self._needs_milp + (not self.is_valid)
        return int(min(steps, self._options.most_idle)) if self.is_valid else steps

    @property
    def known(self) -> list[Solution]:
        """The best solution, and the valid ones that came nearest to it."""
        return list(dict.fromkeys(x for x in (self.best, *self._runners_up) if x is not None))

    @property
    def is_valid(self) -> bool:
        return self.best is not None and self.best.valid

    @property
    def is_free(self) -> bool:
        """Whether the best plan costs nothing, and no plan can earn anything."""
        return bool(self.best and self.best.valid and self.best.cost == self.problem.least_cost)

    @property
    def _active(self) -> list[Contingency]:
        """The best plan's. Those that bind only in poor plans would slow every later move."""
        return list(self.best.problem.states.contingencies) if self.best else []

    def _taken_over(self, earlier: Solution | None) -> Solution:
        problem, stages = self.problem, len(self.problem.stages)
        if earlier is None:
            return Solution(problem, problem.as_today())
        # A fault keeps its switching in whatever levels it is now tested.
        old = earlier.problem.states.contingencies
        rows = {replace(x, levels=()): c for c, x in enumerate(old, stages)}
        rows |= {x: c for c, x in enumerate(old, stages)}
        kept = {x: rows.get(x, rows.get(replace(x, levels=()), 0)) for x in problem.faults}
        kept = {x: c for x, c in kept.items() if x in rows or (c and len(x.levels) > 1)}
        problem, (variant, owned, _) = (
            problem.with_contingencies(kept),
            vars(earlier.decisions).values(),
        )
        return Solution(problem, problem.idle(variant[[*range(stages), *kept.values()]], owned))

    def _chain(self, start: Solution, also_supplied: np.ndarray | tuple = ()) -> Chain:
        seed, known = int(self._rng.integers(2**63)), self._switchings.get(start)
        return Chain(self._blank, start, seed, self._active, list(also_supplied), known)

    def _mended(self, start: Solution) -> Solution:
        (chain := self._chain(start)).mend()
        return self._read(chain)

    def _read(self, chain: Chain) -> Solution:
        self._choices = int(chain.ties.sum() + np.count_nonzero(chain.spending))
        self._switchings[found := chain.solution(self._active)] = chain.switchings
        return found

    def _anneal(self, best: Solution, effort: float) -> None:
        """One chain starts from the best plan, and one from elsewhere, or on other regions."""
        rng, first = self._rng, self._chain(best)
        matters = (first.spending > 0) | first.broken | first.ties
        parts = [list(regions(first, matters, rng)) for _ in range(2)]
        is_secure, freed = bool(self.problem.security), None
        is_shared = matters.sum() > LARGE and not is_secure
        may_restart = is_secure and not self._needs_milp and matters.sum() <= REGION[1]
        if is_shared:
            second, parts = self._chain(best), [parts[0][::2], parts[0][1::2]]
        elif may_restart and self._wanderer and self._is_catching_up:
            second = self._chain(self._wanderer)
        elif may_restart and self.best and rng.random() < AFRESH:
            second, parts[1] = self._chain(self._taken_over(None)), [np.arange(len(matters))]
        else:
            second, freed = self._elsewhere(best)
        if may_restart:  # Neither core waits for the other.
            parts = [x[: min(map(len, parts))] for x in parts]
        with ThreadPoolExecutor() as threads:
            runs = [
                threads.submit(anneal, x, own, matters, rng.spawn(1)[0], effort, self._clock)
                for x, own in zip((first, second), parts, strict=True)
            ]
            one, other = (self._read(x.result()) for x in runs)
        if may_restart and self.idle_steps < RESTARTS_BEFORE_MILP:
            self._offer(other)
            self._offer(one)
        else:
            self._consider(other, freed)
            self._consider(one)
        if is_shared:
            self._consider(self._mended(_merged(best, one, other)))
        self._wanderer = other if other.valid else None
        start = second.start
        gain = start.cost - other.cost if start.valid and start.spent else np.inf
        self._is_catching_up = gain > CATCHING_UP * (other.cost - (self.best or best).cost) > 0

    def _elsewhere(self, best: Solution) -> tuple[Chain, Neighbourhood | None]:
        """Where the last such chain ended, or without some injections, which a MILP then buys.

        Outputs hold the trees in place, and may mend limits. So those are often let pass too.
        """
        rng, problem, injections = self._rng, self.problem, self.problem.injections
        if len(injections.node) and not (best.valid or self._sized):
            (chain := self._chain(best)).soften(np.sqrt(np.prod(SOFT)))
            return chain, neighbourhoods.everything(problem)
        if not (len(injections.node) and self._has_sized_all and rng.random() < 0.5):
            last = self._wanderer
            is_near = last and last.cost <= best.cost + WANDER * best.spent
            return self._chain(last if last and is_near else best), None
        freed, start = neighbourhoods.some_sites(best, rng), best.decisions
        if is_bare := rng.random() < 0.5:
            is_kept = ~np.isin(injections.purchase, [NONE, *freed.injections])
            owned = start.owned & ~np.isin(np.arange(len(problem.purchases)), freed.injections)
            start = Decisions(start.variant, owned, start.output * is_kept)
        sites = injections.node[~problem.nodes.required[0, injections.node]]
        chain = self._chain(Solution(best.problem, start), sites[rng.random(len(sites)) < 0.2])
        if not is_bare:
            chain.soften(np.exp(rng.uniform(*np.log(SOFT))))
        return chain, neighbourhoods.everything(problem) if problem.size <= QUICK_MILP else freed

    def _consider(self, found: Solution, freed: Neighbourhood | None = None) -> None:
        """What annealing has found. A MILP sets its outputs anew, or mends what it could not."""
        best, hook = self.best, self._options.hook
        if not hook:
            self._offer(found)
        trees = np.packbits(found.decisions.variant != NONE).tobytes()
        if (found.valid and not self._needs_milp) or trees in self._sized:
            return
        if best is None or not best.valid:
            if hook or not self.is_valid:
                self._sized.add(trees)
                self._size(found, first=True)
            return
        to_beat = best.cost + DOUBT * best.spent
        if (self._has_sized_all or hook) and (freed or found.cost < to_beat):
            self._sized.add(trees)
            part = freed or neighbourhoods.changed_feeders(best, found.decisions.variant)
            self._offer_sized(self._sizer.size(found, part, to_beat))

    def _size(
        self, start: Solution, part: Neighbourhood | None = None, first: bool = False
    ) -> None:
        best = self.best
        to_beat = best.cost - 1e-6 * abs(best.cost) if best and best.valid else None
        self._offer_sized(self._sizer.size(start, part, to_beat, first))

    def _offer_sized(self, solution: Solution | None) -> None:
        """A MILP knows only the active outages, so all are checked again."""
        if solution and solution.valid and self.problem.security:
            if self.best and self.best in self._switchings:
                self._switchings[solution] = self._switchings[self.best]
            mended = self._mended(solution)
            is_same = (mended.equipped == solution.equipped).all() and mended.valid
            if self._options.hook and not is_same:
                mended = self._sizer.size(mended, first=True) or mended
                return self._offer_sized(mended if mended.key != solution.key else None)
            solution = solution if is_same else mended
        return self._offer(solution)

    def _offer(self, solution: Solution | None) -> None:
        if solution is None:
            return
        was, self.best = self.best, better(self.best, solution)
        if solution.valid:
            self._clock.report(cost=solution.cost)
            ranked = sorted([*self._runners_up, solution], key=lambda x: x.cost)
            self._runners_up = ranked[:MOST_KNOWN]
        if was is None or was.rank[:2] > solution.rank[:2]:
            self.idle_steps *= was is not None and was.rank[0] < 1.02 * solution.rank[0]
        elif (
            self.best is solution
            and was.cost - solution.cost > self._options.allowance(was.cost) / 10
        ):
            self.idle_steps = 0


def _merged(start: Solution, *found: Solution) -> Solution:
    """With the changes of all."""
    old = start.decisions
    variant = old.variant.copy()
    for x in found:
        np.copyto(variant, x.decisions.variant, where=x.decisions.variant != old.variant)
    return Solution(start.problem, replace(old, variant=variant))
