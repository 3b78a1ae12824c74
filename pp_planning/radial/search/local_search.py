"""The search for good plans: branch exchange proposes trees, and sizing equips them."""

from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.trees import grow_tree
from ..options import Options
from ..physics.limits import LIMITS
from ..physics.solution import Solution, better
from ..problem import Decisions, Problem
from . import neighbourhoods
from .near_misses import switched_into_limits
from .needless_changes import without_purchase
from .proposals import Proposer, is_new
from .restoration import other_open_points, tree_key, with_restorations
from .sizing import Sizer
from .tree_costs import Weights

# Idle steps allowed for each tie and each purchase, and in all: about what trying each takes.
_STEPS_PER_TIE, _STEPS_PER_PURCHASE, _MOST_PATIENCE = 4, 3, 128
# New trees are first sized at a guess, and with the old injections. So they are followed up even
# if they look dearer, by up to this share of the investment.
_DOUBT = 0.004
# How often a step keeps the trees; and then how often it frees everything, or else some sites.
_KEEP_TREES, _FREE_ALL, _FREE_SITES = 0.4, 0.12, 0.8
# Linearised with a regulator, a sizing cannot see how to do without it. So often one is dropped.
_DROP_REGULATOR = 0.25
# How often new trees come from the long search, and how often where nothing else is to be decided.
_EXPLORE, _EXPLORE_LOSSES = 0.7, 0.9
# Under a budget, how often new trees are sized together with all other feeders.
_FREE_ALL_FEEDERS = 0.2
# With contingencies: how often a step chooses some restorations anew, and how many of them.
_RESTORE_ANEW, _RESTORATION_COUNTS = 0.75, (1, 2, 4, 100)
# How often such a step first moves the normal open points. Stuck without a plan, it mostly does.
_SHIFT = 0.3
# After so many proposals in a row that were all tried before, hardly any other is left.
_MOST_REPEATS = 100
# The proof starts with tangents at the flows of this many good plans.
_MOST_KNOWN = 12


class LocalSearch:
    """Each call of `step` does a fixed amount of work, so the seed alone decides the results."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self._options, self._clock = problem, options, clock
        self._rng = np.random.default_rng(options.seed)
        self._sizer = Sizer(problem, options, clock)
        self._proposer = Proposer(problem.normal or problem, self._rng, clock)
        self._has_sites = len(problem.injections.purchases) > 0
        injections = problem.injections
        self._is_slow = problem.is_regulator.copy()
        """By purchase: regulators and batteries."""
        self._is_slow[injections.purchase[injections.is_stored]] = True
        self._tried: set[bytes] = set()
        self._failed: set[bytes] = set()
        """The trees after a fault that no equipment has mended."""
        self._repeats = 0
        self.best: Solution | None = None
        self._known = self._proposer.today
        if problem.normal:
            self._known = self._in_all_states(self._known.decisions)
        self._runners_up: list[Solution] = []
        self.idle_steps = 0
        """Steps since the last gain that matters at the gap asked for."""

    @property
    def patience(self) -> int:
        """After this many idle steps, more are unlikely to help."""
        bought = 2 + int(self.best.decisions.owned[-1].sum()) if self._is_valid and self.best else 0
        return min(
            _STEPS_PER_TIE * (self._proposer.tie_count + len(self.problem.states.contingencies))
            + _STEPS_PER_PURCHASE * bought * self.problem.has_choices,
            _MOST_PATIENCE,
        )

    @property
    def has_trees_to_try(self) -> bool:
        """Without a plan the search goes on while there is time, if it has anything to vary."""
        has_choice = self._proposer.tie_count or self.problem.normal
        return not self._is_valid and bool(has_choice) and self._repeats < _MOST_REPEATS

    @property
    def known(self) -> list[Solution]:
        """The best solution, and the valid ones that came nearest to it."""
        return list(dict.fromkeys(x for x in (self.best, *self._runners_up) if x is not None))

    @property
    def is_free(self) -> bool:
        """Whether the best plan costs nothing, and no plan can earn anything."""
        best = self.best
        return bool(best and best.valid and best.cost == self.problem.least_cost)

    @property
    def _is_valid(self) -> bool:
        return self.best is not None and self.best.valid

    def start(self, earlier: Decisions | None = None) -> Solution | None:
        """Find a first plan. Unless losses are priced, today's trees have the first try.

        Before them come those of ``earlier``, a plan for the same net in other states.
        """
        proposer = self._proposer
        proposals = [proposer.on_todays_trees, *[proposer.first] * bool(proposer.tie_count)]
        if self.problem.is_energy_priced:
            proposals.reverse()
        if earlier is not None:
            self.resumed(earlier)
        elif proposer.today.valid and not (self.problem.is_energy_priced or self.problem.normal):
            self._offer(self._sizer.size(proposer.today.decisions, first=True))
        for propose in proposals:
            if not self._is_valid:
                self._try(self._restored(propose()))
        if self._is_slow.any():
            self._size_conductors()
        return self.best

    def _size_conductors(self) -> None:
        """Regulators and batteries make a sizing slow and rough, so it may miss a plain plan."""
        if self._is_valid and self._options.first_only:
            return
        problem, plain = self.problem, self._proposer.today.decisions
        variant = self._restored(self._proposer.on_todays_trees())
        output = self._in_all_states(plain).decisions.output
        start = Decisions(variant, problem.owned_for(variant, plain.owned), output)
        self._offer(self._sizer.size(start, neighbourhoods.conductors_only(problem)))

    def resumed(self, earlier: Decisions) -> Solution | None:
        """A plan on the trees of ``earlier``, and with its equipment where that serves.

        It may lack the contingencies that were added last.
        """
        self._known = self._in_all_states(earlier)
        normal, sunk = earlier.variant[: len(earlier.owned)], np.ones_like(self._known.upgraded)
        added = list(range(len(earlier.variant), len(self._known.trees)))
        variant = self._restored(normal, added, sunk)
        self._size_first(self._guess(variant))
        return self.best

    def _size_first(self, start: Decisions) -> None:
        """Where any plan will do, conductors have the first try: their year is checked soonest."""
        problem = self.problem
        if self._options.first_only and self._is_slow.any():
            if not start.owned[-1, self._is_slow].any():
                plain = neighbourhoods.conductors_only(problem)
                self._offer(self._sizer.size(start, plain, first=True))
            if self._is_valid:
                return
        self._offer(self._sizer.size(start, first=True))

    def _in_all_states(self, decisions: Decisions) -> Solution:
        """With each contingency that the decisions lack merely isolated."""
        problem = self.problem
        variant = decisions.variant[problem.states.stage_of_switching]
        for used, fault in zip(
            variant[len(problem.stages) :], problem.states.contingencies, strict=True
        ):
            used[list(fault.dead)] = NONE
        variant[: len(decisions.variant)] = decisions.variant[: len(variant)]
        injections = problem.injections
        is_owned = decisions.owned[problem.states.stage][
            :, injections.purchase[injections.is_fixed]
        ]
        output = np.zeros(injections.available.shape)
        output[:, injections.is_fixed] = injections.available[:, injections.is_fixed] * is_owned
        return Solution(problem, Decisions(variant, decisions.owned, output))

    def _restored(
        self, normal: np.ndarray, anew: list[int] | None = None, sunk: np.ndarray | None = None
    ) -> np.ndarray:
        """Trees for all switch states. Once there is a plan to improve on, they are varied."""
        if not self.problem.normal:
            return normal
        known = self.best or self._known
        if self.best is None:
            return with_restorations(known, normal, self._clock, anew, Weights(sunk=sunk))
        weights = self._proposer.weights(known)
        if anew is None:
            anew = [] if known.valid else None
        return with_restorations(known, normal, self._clock, anew, weights, self._rng, self._failed)

    def _restore_anew(self, best: Solution) -> None:
        """Other switchings after some faults, above all those that bring a limit near."""
        problem, rng = self.problem, self._rng
        tightness = np.full(len(best.trees), -np.inf)
        for kind, excess in best.excess.items():
            np.maximum.at(
                tightness, problem.states.switching, LIMITS[kind].weight * excess.max(axis=1)
            )
        tightness[best.unrestored] = np.inf
        order = np.argsort(-(tightness + rng.gumbel(size=len(tightness)))[len(problem.stages) :])
        tightest = (order + len(problem.stages)).tolist()
        normal = best.decisions.variant[: len(problem.stages)]
        anew = tightest[: rng.choice(_RESTORATION_COUNTS)]
        if not best.valid:
            anew = [c for c in tightest if tightness[c] > 0]
        is_stuck = not best.valid and self.idle_steps > _STEPS_PER_TIE
        if self._proposer.tie_count and rng.random() < (1 - _SHIFT if is_stuck else _SHIFT):
            normal, anew = other_open_points(best, tightest, rng, self._clock), tightest
        plain = np.where(normal == NONE, NONE, self._proposer.plainer(normal))
        self._try(self._restored(plain, anew))

    def run(self, most_idle: float) -> None:
        while self.idle_steps < min(most_idle, self.patience) and not (
            self._clock.expired or self.is_free or (self._is_valid and self._options.first_only)
        ):
            self.step()

    def step(self) -> None:
        self.idle_steps += 1
        self._sizer.effort = 1 + min(self.idle_steps, _MOST_PATIENCE) // 4
        best, rng = self.best, self._rng
        may_resize = self._is_valid and self.problem.has_choices
        may_restore = self.problem.normal and (
            rng.random() < _RESTORE_ANEW or (not self._proposer.tie_count and not may_resize)
        )
        if best and may_restore:
            self._restore_anew(best)
        elif best and may_resize and (not self._proposer.tie_count or rng.random() < _KEEP_TREES):
            self._resize(best)
        elif self._proposer.tie_count:
            self._other_trees((best or self._known).in_normal_states)

    def _other_trees(self, known: Solution) -> None:
        """The long search knows no contingency, and leaves transformers and injections alone."""
        variant, problem = None, self.problem
        share = _EXPLORE if problem.has_choices else _EXPLORE_LOSSES
        if not problem.normal and self._rng.random() < share:
            variant = self._proposer.promising(known)
            if variant is None and not problem.has_choices and known.valid:
                return
            if variant is not None and known.valid:
                self._try_as_it_is(self._guess(variant), known.cost)
        self._try(self._restored(self._proposer.near(known) if variant is None else variant))

    def _offer(self, solution: Solution | None) -> None:
        if solution is None:
            return
        was, self.best = self.best, better(self.best, solution)
        if self.problem.normal and not (self._is_valid or solution.unrestored):
            failing = {self.problem.states.switching[x.state] for x in solution.violations}
            self._failed |= {tree_key(c, solution.trees[c]) for c in failing}
        if solution.valid:
            self._clock.report(cost=solution.cost)
            self._runners_up = sorted([*self._runners_up, solution], key=lambda x: x.cost)[
                :_MOST_KNOWN
            ]
        is_gain = (
            not (was and was.valid)
            or was.cost - solution.cost > self._options.allowance(was.cost) / 10
        )
        if self.best is solution and is_gain:
            self.idle_steps = 0

    def _resize(self, solution: Solution) -> None:
        """Decide a part of the solution's equipment anew, on the same trees."""
        assert self.best is not None
        rng, start = self._rng, solution.decisions
        regulators = np.flatnonzero(self.problem.is_regulator & start.owned[-1])
        if len(regulators) and rng.random() < _DROP_REGULATOR:
            start = without_purchase(solution, rng.choice(regulators))
            neighbourhood = neighbourhoods.conductors_only(self.problem)
        elif rng.random() < _FREE_ALL or not (solution.equipped[-1] != NONE).any():
            neighbourhood = neighbourhoods.everything(self.problem)
        elif self._has_sites and (solution is not self.best or rng.random() < _FREE_SITES):
            neighbourhood = neighbourhoods.some_sites(solution, rng)
        else:
            neighbourhood = neighbourhoods.around_a_purchase(solution, solution.upgraded, rng)
        to_beat = self.best.cost - 1e-6 * abs(self.best.cost)
        self._offer(self._sizer.size(start, neighbourhood, to_beat))

    def _try(self, variant: np.ndarray) -> None:
        self._repeats = 0 if is_new(self._tried, variant) else self._repeats + 1
        if self._repeats:
            return
        best = self.best
        if best is None or not best.valid:
            self._size_first(self._guess(variant))
            return
        neighbourhood = neighbourhoods.changed_feeders(best, variant)
        # A budget ties all feeders together.
        if np.isfinite(self.problem.budget).any() and self._rng.random() < _FREE_ALL_FEEDERS:
            neighbourhood = replace(neighbourhood, branches=np.ones_like(neighbourhood.branches))
        start = self._guess(np.where(neighbourhood.branches, variant, best.decisions.variant))
        to_beat = best.cost + _DOUBT * np.vdot(self.problem.prices.owning, best.decisions.owned)
        self._offer(found := self._sizer.size(start, neighbourhood, to_beat))
        if self._has_sites and found is not None and found.valid and found.cost < to_beat:
            self._resize(found)

    def _try_as_it_is(self, guess: Decisions, to_beat: float) -> None:
        """A find comes with its equipment, which may need no sizing."""
        if self._is_a_plan(guess) and (solution := Solution(self.problem, guess)).cost < to_beat:
            self._offer(switched_into_limits(solution, self._rng, self._clock))

    def _is_a_plan(self, guess: Decisions) -> bool:
        """Whether a guess surely keeps the rules that otherwise only a sizing sees to."""
        problem = self.problem
        if self._options.hook or len(guess.variant) > 1 or len(problem.injections.node):
            return False
        sites = problem.site[guess.owned[0]]
        return problem.has_choices and len(set(sites)) == len(sites)

    def _guess(self, variant: np.ndarray) -> Decisions:
        """The trees with the best plan's injections, and with its timing where that still fits."""
        problem, known = self.problem, (self.best or self._known).decisions
        variant = problem.following(variant)
        live = np.array([grow_tree(problem, used != NONE).live for used in variant])
        owned = problem.owned_for(variant, known.owned)
        output = known.output * live[problem.states.stage][:, problem.injections.node]
        return Decisions(variant, owned | (known.owned & owned[-1]), output)
