"""The tree that follows each contingency: the switching that needs the least new equipment."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import Contingency
from ...grid.trees import Tree, grow_tree, supplied_part
from ..physics.solution import Solution
from .exchange import TreeCosts, TreeEstimate
from .neighbourhoods import feeders_below_busbars
from .tree_costs import Weights, tree_costs

# Of the best switchings by the quick estimate of a move, this many are estimated in full.
_TRIED = 3
# Open points are moved so many times in one go, and judged by so many contingencies.
_MOST_SHIFTS, _MOST_ESTIMATED = 12, 8
# With noise, the cost of each way to restore is multiplied by up to this factor.
_NOISE = 2.0
# Without a valid plan, how often a second cable is tried in place of switching round a fault.
_TRY_TWIN = 0.5
# A tree that no equipment has mended is fined as this share of leaving load dark.
_FAILED = 0.1

Restored = tuple[TreeEstimate, int]
"""With the number of switchings that it takes."""


def tree_key(switching: int, tree: Tree) -> bytes:
    return np.append(tree.via, switching).tobytes()


class Restorer:
    """For the contingencies of one stage. What one of them buys, the next has for nothing."""

    def __init__(
        self,
        known: Solution,
        stage: int,
        normal: np.ndarray,
        weights: Weights,
        rng: np.random.Generator | None,
        failed: Collection[bytes] = (),
    ) -> None:
        """``known`` gives the demand, and the equipment that is paid for on ``weights.sunk``.

        The trees that have ``failed``, by `tree_key`, are taken only if there is no other.
        """
        self._failed = failed
        self._problem = problem = known.problem
        self._known, self._stage, self._rng = known, stage, rng
        self.cost = 0.0
        """The estimates so far, added up."""
        self._is_closed = normal[stage] != NONE
        self._price = problem.variant_price[stage:].sum(axis=0)
        self.planned = np.where(self._is_closed, normal[stage], problem.plain)
        """(B,): each branch's equipment, whether it is closed or not."""
        self._is_paid = self._is_closed | (self._price[problem.plain] == 0)
        self._is_switched = ~self._is_closed
        """After some fault. That must take one operation, so these get no second cable."""
        self._is_barred = np.zeros(len(self._price), bool)
        """(V,): the variants that would not outlast a fault which their branch must outlast."""
        equipped = known.equipped[stage]
        kept = (equipped != NONE) & (False if weights.sunk is None else weights.sunk)
        self._take(np.where(kept, equipped, NONE))
        self._costs = tree_costs(
            known.in_normal_states, [stage], normal, replace(weights, sunk=None)
        )

    def equip_normal(self) -> TreeEstimate:
        """Start from the equipment that the normal tree needs by itself."""
        estimate = TreeEstimate(self._costs, self._is_closed)
        self.planned = np.where(self._is_closed, self._problem.plain, self.planned)
        self._take(estimate.variants()[0])
        self.cost += estimate.cost
        return estimate

    def _take(self, variant: np.ndarray) -> None:
        is_dearer = (variant != NONE) & (self._price[variant] > self._price[self.planned])
        is_dearer &= ~self._is_switched | self._problem.variants.is_single[variant]
        is_dearer &= ~self._is_barred[variant]
        self.planned = np.where(is_dearer, variant, self.planned)
        self._is_paid |= variant != NONE

    def still_fits(self, switching: int) -> np.ndarray | None:
        """The known solution's closed branches, if the normal tree still leads to them in time."""
        problem, known = self._problem, self._known
        variant, live = known.decisions.variant[switching], known.trees[switching].live
        moved = (
            ((variant != NONE) != self._is_closed)
            & live[problem.branches.tail]
            & live[problem.branches.head]
        )
        moved[list(self._fault(switching).dead)] = False
        takes_more = moved & self._is_closed & ~problem.variants.is_single[self.planned]
        is_other_supply = known.trees[self._stage].live != grow_tree(problem, self._is_closed).live
        if (
            moved.sum() > problem.restoration.max_switchings
            or takes_more.any()
            or is_other_supply.any()
        ):
            return None
        self._keep(switching, variant)
        return variant != NONE

    def _fault(self, switching: int) -> Contingency:
        return self._problem.states.contingencies[switching - len(self._problem.stages)]

    def _keep(self, switching: int, variant: np.ndarray) -> None:
        fault, branches = self._fault(switching), self._problem.branches
        live = grow_tree(self._problem, variant != NONE).live
        is_opened = (variant == NONE) & live[branches.tail] & live[branches.head]
        self._is_switched |= is_opened & ~np.isin(np.arange(len(variant)), fault.dead)
        self._take(variant)
        if (branch := fault.branch) != NONE and variant[branch] != NONE:
            self._is_barred[self._problem.fails_with(switching)] = True
            if self._is_barred[self.planned[branch]]:
                self.planned[branch] = variant[branch]

    def restore(self, switching: int) -> np.ndarray:
        """The branches that are closed after the best switching found."""
        rng, found = self._rng, self._untried(switching, self._ways_back(switching))
        if found[0][0].cost > self._nothing:
            shifted = (x for start in found[:_TRIED] for x in self._shifted(*start))
            found += self._untried(switching, shifted)
        noise = np.ones(len(found)) if rng is None else rng.uniform(1, _NOISE, len(found))
        costs = np.maximum([x.cost for x, _ in found], self._nothing) * noise
        best, _ = found[np.lexsort((np.array([count for _, count in found]), costs))[0]]
        self.cost += best.cost
        (variant,) = best.variants()
        is_idle = best.closed & self._is_closed & (variant == NONE)
        self._keep(
            switching,
            variant := supplied_part(self._problem, np.where(is_idle, self.planned, variant)),
        )
        return variant != NONE

    def _untried(self, switching: int, found: Iterable[Restored]) -> list[Restored]:
        """The cheapest first."""
        fined = (
            (x.fined(_FAILED * (tree_key(switching, x.tree) in self._failed)), count)
            for x, count in found
        )
        return sorted(fined, key=lambda x: x[0].cost)

    def leaves_dark(self, switching: int, closed: np.ndarray) -> bool:
        """Whether a tie that a later contingency has bought gives this one's dark load a route."""
        problem = self._problem
        is_alive = ~np.isin(np.arange(len(closed)), self._fault(switching).dead)
        is_dark = problem.nodes.required[self._stage] & ~grow_tree(problem, closed).live
        return bool((is_dark & grow_tree(problem, is_alive & self._is_paid).live).any())

    def _ways_back(self, switching: int) -> list[Restored]:
        """Ties feed what the fault leaves dark, or else a second circuit outlasts it."""
        problem, fault, costs = self._problem, self._fault(switching), self._costs_after(switching)
        failing, outlasting = problem.fails_with(switching), []
        if (
            fault.branch != NONE
            and self._is_closed[fault.branch]
            and costs.variant[fault.branch, 0] not in failing
        ):
            outlasting = [(TreeEstimate(costs, self._is_closed), 0)]
            if self.planned[fault.branch] not in failing:
                return outlasting
        is_alive = ~np.isin(np.arange(len(self.planned)), fault.dead)
        isolated = TreeEstimate(replace(costs, can_close=is_alive), self._is_closed & is_alive)
        by_ties = list(self._reconnected(switching, isolated, 0))
        is_last_resort = all(self._useful_ties(switching, x) for x, _ in by_ties) or (
            self._rng is not None and not self._known.valid and self._rng.random() < _TRY_TWIN
        )
        may_double = problem.restoration.may_lay_twins or not problem.branches.is_line[fault.branch]
        return by_ties + outlasting * bool(may_double or is_last_resort)

    @property
    def _nothing(self) -> float:
        """A cost that is only that of settling ties."""
        return 1e-9 * self._costs.node_fine

    def _costs_after(self, switching: int) -> TreeCosts:
        """Only what has to be added costs anything, and the faulty branch has lost a circuit."""
        problem, base, branch = self._problem, self._costs, self._fault(switching).branch
        states = np.array(problem.states.of_switching(switching))
        variant, failing = (
            np.column_stack([self.planned, base.variant]),
            problem.fails_with(switching),
        )
        if branch != NONE:
            left = [k for k in problem.branches.variants[branch] if k not in failing]
            left.sort(key=lambda k: (k != self.planned[branch], self._price[k]))
            variant[branch] = np.resize(left or failing, variant.shape[1])
        is_refused = self._is_switched[:, None] & ~problem.variants.is_single[variant]
        is_refused |= self._is_barred[variant]
        variant = np.where(is_refused, self.planned[:, None], variant)
        paid = (self._price[self.planned] * self._is_paid)[:, None]
        added = np.maximum(self._price[variant] - paid, 0.0)
        added += self._nothing / len(variant) / 2 * (variant != self.planned[:, None])
        rows = problem.rows_of(np.full(variant.size, states[0]), variant.ravel())
        normal = problem.states.of_switching(self._stage)
        levels = np.searchsorted(normal, problem.states.normal[states])
        can_close = np.ones(len(variant), bool)
        costs = base.varied(
            problem, variant, rows.reshape(variant.shape), levels, states, added, can_close
        )
        return replace(
            costs, can_open=problem.branches.can_open & problem.variants.is_single[self.planned]
        )

    def _reconnected(self, switching: int, start: TreeEstimate, count: int) -> Iterator[Restored]:
        """Each tie that feeds a dark part, and then the best ties for the other dark parts."""
        ties = self._useful_ties(switching, start)
        if not ties or count == self._problem.restoration.max_switchings:
            yield start.fined(len(ties)), count
            return
        tried = [start.exchanged(tie, None) for tie in ties]
        for estimate in sorted(tried, key=lambda x: x.cost)[: 1 if count else None]:
            yield from self._reconnected(switching, estimate, count + 1)

    def _useful_ties(self, switching: int, estimate: TreeEstimate) -> list[int]:
        """Those that lead to load which has a route, or is too much to lose."""
        problem, live, closable = self._problem, estimate.tree.live, estimate.costs.can_close
        branches = problem.branches
        closable = closable & (estimate.closed | branches.can_open)
        has_route = grow_tree(problem, closable & self._is_paid).live
        could_have = grow_tree(problem, closable)
        wanted = problem.nodes.required[self._stage] & ~live & has_route
        if problem.unrestored(switching, has_route | live) > 0:
            wanted |= (
                problem.nodes.consumed[problem.states.switching == switching].any(axis=0)
                & ~live
                & could_have.live
            )
        if not wanted.any():
            return []
        # The dark parts that hold a wanted node, joined by whatever can be closed within them.
        reached, seen = np.flatnonzero(wanted).tolist(), wanted.copy()
        ties = []
        for node in reached:
            for branch, other in problem.neighbours[node]:
                if closable[branch] and live[other]:
                    ties.append(branch)
                elif closable[branch] and not seen[other]:
                    seen[other] = True
                    reached.append(other)
        return ties

    def _relieving_ties(self, estimate: TreeEstimate) -> list[int]:
        """Those at the feeders that have taken on load; all, if a transformer has."""
        branches, ties = self._problem.branches, estimate.ties()
        feeder = feeders_below_busbars(self._problem, estimate.tree)
        closed = np.flatnonzero(estimate.closed & ~self._is_closed)
        loaded = feeder[np.concatenate([branches.tail[closed], branches.head[closed]])]
        if not len(closed) or NONE in loaded:
            return ties.tolist()
        is_near = np.isin(feeder[branches.tail[ties]], loaded) | np.isin(
            feeder[branches.head[ties]], loaded
        )
        return ties[is_near].tolist()

    def _shifted(self, estimate: TreeEstimate, count: int) -> Iterator[Restored]:
        """Move load to other feeders, two switchings at a time, while that pays."""
        while count + 2 <= self._problem.restoration.max_switchings:
            moves = []
            for tie in self._relieving_ties(estimate):
                opened, change = estimate.moves(tie)
                moves += [
                    (x, tie, branch) for x, branch in zip(change[:2], opened[:2], strict=True)
                ]
            gains = sorted(move for move in moves if move[0] < -self._nothing)[:_TRIED]
            tried = [estimate.exchanged(tie, int(branch)) for _, tie, branch in gains]
            if not tried or min(x.cost for x in tried) >= estimate.cost:
                return
            count += 2
            yield from ((x, count) for x in tried)
            estimate = min(tried, key=lambda x: x.cost)


def other_open_points(
    known: Solution, tightest: list[int], rng: np.random.Generator, clock: Clock
) -> np.ndarray:
    """(T, B): normal trees under which the last stage's tightest contingencies look cheaper."""
    problem, last = known.problem, known.problem.stages[-1]
    faults = [c for c in tightest if problem.states.stage_of_switching[c] == last][:_MOST_ESTIMATED]

    def estimated(normal: np.ndarray) -> tuple[float, TreeEstimate, np.ndarray]:
        restorer = Restorer(known, last, normal, Weights(), None)
        estimate = restorer.equip_normal()
        for c in faults:
            restorer.restore(c)
        return restorer.cost, estimate, normal

    best = estimated(known.decisions.variant[: last + 1])
    for _ in range(_MOST_SHIFTS):
        _, estimate, normal = best
        if clock.expired or not len(ties := estimate.ties()):
            break
        opened, _ = estimate.moves(tie := int(rng.choice(ties)))
        if len(opened):
            branch = opened[int(len(opened) * rng.random() ** 2)]
            # In the stages that have the same tree.
            stages, moved = ((normal != NONE) == (normal[last] != NONE)).all(axis=1), normal.copy()
            moved[stages, tie], moved[stages, branch] = problem.plain[tie], NONE
            best = min(best, estimated(moved), key=lambda x: x[0])
    return best[2]


def with_restorations(
    known: Solution,
    normal: np.ndarray,
    clock: Clock,
    anew: Collection[int] | None = None,
    weights: Weights | None = None,
    rng: np.random.Generator | None = None,
    failed: Collection[bytes] = (),
) -> np.ndarray:
    """(C, B): the normal trees, (T, B), with a tree for each contingency.

    The switch states ``anew``, by default all, are chosen afresh. The others keep the known
    solution's trees where they can.
    """
    problem = known.problem
    if not problem.states.contingencies:
        return normal
    variant = known.decisions.variant.copy()
    variant[: len(normal)] = normal
    for t in problem.stages:
        own = np.flatnonzero(problem.states.stage_of_switching == t)[1:].tolist()
        if not own:
            continue
        restorer = Restorer(known, t, normal, weights or Weights(), rng, failed)
        kept = {c: restorer.still_fits(c) for c in own if anew is not None and c not in anew}
        for c in own if rng is None else rng.permutation(own).tolist():
            closed = kept.get(c)
            if closed is None and not clock.expired:
                closed = restorer.restore(c)
            if closed is not None:
                variant[c] = np.where(closed, problem.plain, NONE)
        for c in own:
            if not clock.expired and restorer.leaves_dark(c, variant[c] != NONE):
                variant[c] = np.where(restorer.restore(c), problem.plain, NONE)
        variant[[t, *own]] = np.where(variant[[t, *own]] == NONE, NONE, restorer.planned)
    return variant
