"""The search for good plans: branch exchange proposes trees, and sizing equips them."""

from dataclasses import replace

import numpy as np

from ..clock import Clock
from ..grid.problem import NONE, Decisions, Problem
from ..grid.trees import grow_tree
from . import scopes
from .options import Options
from .point import Point, better, owned_for
from .proposals import Proposer, is_new
from .sizing import Sizer

_MOST_PATIENCE = 128
# New trees are first sized at a guess, and with the old generators. So they are given the benefit
# of the doubt, up to this share of the investment.
_DOUBT = 0.004


class Search:
    """Each call of `step` does a fixed amount of work, so the seed alone decides the results."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self._options, self._clock = problem, options, clock
        self._rng = np.random.default_rng(options.seed)
        self._sizer = Sizer(problem, options, clock)
        self._proposer = Proposer(problem, self._rng, clock)
        self._has_generators = bool((problem.units.purchase != NONE).any())
        self._tried: set[bytes] = set()
        self.best: Point | None = None
        self._runners_up: list[Point] = []
        self.idle_steps = 0
        """Steps since the last gain that matters at the gap asked for."""

    @property
    def patience(self) -> int:
        """After this many idle steps, more are unlikely to help."""
        bought = 2 + int(self.best.decisions.owned[-1].sum()) if self._is_valid and self.best else 0
        return min(
            4 * self._proposer.tie_count + 3 * bought * self.problem.has_choices, _MOST_PATIENCE
        )

    @property
    def has_trees_to_try(self) -> bool:
        """Without a plan the search goes on while there is time, if it has anything to vary."""
        return not self._is_valid and self._proposer.tie_count > 0

    @property
    def known(self) -> list[Point]:
        """The best point, and the valid ones that came nearest to it."""
        return list(dict.fromkeys(x for x in (self.best, *self._runners_up) if x is not None))

    @property
    def is_free(self) -> bool:
        """Whether the best plan costs nothing, and no plan can earn anything."""
        best = self.best
        return bool(best and best.valid and best.cost == self.problem.least_cost)

    @property
    def _is_valid(self) -> bool:
        return self.best is not None and self.best.valid

    def start(self) -> None:
        """Find a first plan. Unless losses are priced, today's trees have the first try."""
        proposer = self._proposer
        proposals = [proposer.on_todays_trees, *[proposer.first] * bool(proposer.tie_count)]
        if self.problem.is_energy_priced:
            proposals.reverse()
        elif proposer.today.valid:
            self._offer(self._sizer.size(proposer.today.decisions, first=True))
        for propose in proposals:
            if not self._is_valid:
                self._try(propose())

    def run(self, most_idle: float) -> None:
        while self.idle_steps < min(most_idle, self.patience) and not (
            self._clock.expired or self.is_free
        ):
            self.step()

    def step(self) -> None:
        self.idle_steps += 1
        self._sizer.effort = 1 + min(self.idle_steps, _MOST_PATIENCE) // 4
        best, rng = self.best, self._rng
        may_resize = self._is_valid and self.problem.has_choices
        if best and may_resize and (not self._proposer.tie_count or rng.random() < 0.4):
            self._resize(best)
        elif self._proposer.tie_count:
            self._try(self._proposer.near(best or self._proposer.today))

    def _offer(self, point: Point | None) -> None:
        if point is None:
            return
        was, self.best = self.best, better(self.best, point)
        if point.valid:
            self._clock.report(cost=point.cost)
            self._runners_up = sorted([*self._runners_up, point], key=lambda x: x.cost)[:12]
        is_gain = (
            not (was and was.valid)
            or was.cost - point.cost > self._options.allowance(was.cost) / 10
        )
        if self.best is point and is_gain:
            self.idle_steps = 0

    def _resize(self, point: Point) -> None:
        """Decide a part of the point's equipment anew, on the same trees."""
        assert self.best is not None
        rng = self._rng
        if rng.random() < 0.12 or not (point.decisions.variant[-1] != NONE).any():
            scope = scopes.everything(self.problem)
        elif self._has_generators and (point is not self.best or rng.random() < 0.8):
            scope = scopes.some_generators(point, rng)
        else:
            scope = scopes.around_a_purchase(point, point.spent_on, rng)
        to_beat = self.best.cost - 1e-6 * abs(self.best.cost)
        self._offer(self._sizer.size(point.decisions, scope, to_beat))

    def _try(self, variant: np.ndarray) -> None:
        if not is_new(self._tried, variant):
            return
        best = self.best
        if best is None or not best.valid:
            self._offer(self._sizer.size(self._guess(variant), first=True))
            return
        scope = scopes.changed_feeders(best, variant)
        # A budget ties all feeders together.
        if np.isfinite(self.problem.prices.budget).any() and self._rng.random() < 0.2:
            scope = replace(scope, branches=np.ones_like(scope.branches))
        start = self._guess(np.where(scope.branches, variant, best.decisions.variant))
        to_beat = best.cost + _DOUBT * (self.problem.prices.owning * best.decisions.owned).sum()
        self._offer(found := self._sizer.size(start, scope, to_beat))
        if self._has_generators and found is not None and found.valid and found.cost < to_beat:
            self._resize(found)

    def _guess(self, variant: np.ndarray) -> Decisions:
        """The trees with the best plan's generators, and with its timing where that still fits."""
        problem, known = self.problem, (self.best or self._proposer.today).decisions
        live = np.array([grow_tree(problem, used != NONE).live for used in variant])
        owned = owned_for(problem, variant, known.owned)
        output = known.output * live[problem.stage_of][:, problem.units.node]
        return Decisions(variant, owned | (known.owned & owned[-1]), output)
