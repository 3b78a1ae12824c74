"""The search by phase: mend what is broken, drop what is not needed, undo a little, and repeat."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ..problem import Problem
from ..terms import Decisions
from .evaluator import Evaluator, Flow
from .moves import Choice, Move, Moves

# So many moves are tried for each that is made, if any of them helps.
_TRIED = 20
# The search ends after so many rounds without a gain, and some more for each purchase.
_PATIENCE, _PER_PURCHASE = 25, 8
# It goes on from a plan that costs this share more to buy than the best, and mends none beyond the
# second share.
_WANDER, _HOPELESS = 0.03, 0.5
# If no more plans than these are cheaper to buy than the best, all are tried.
_MOST_LISTED = 3000


class Judged(NamedTuple):
    plan: Choice
    violation: float
    cost: float
    spent: float
    """The cost but for the grid's energy."""
    state: int = NONE
    flow: Flow = Flow(0.0)
    """Of the ``state`` that breaks most in the first stage that breaks anything."""


class PhaseSearch:
    """Its effort is counted in rounds, and the clock only stops it."""

    def __init__(
        self,
        problem: Problem,
        evaluators: Sequence[Evaluator],
        moves: Moves,
        output: np.ndarray,
        seed: int,
    ) -> None:
        """There is an evaluator for each scenario. ``output`` is kept, but for that of shunts."""
        self._problem, self._moves, self._output = problem, moves, output
        self._states = [(x, s) for x in evaluators for s in range(len(x.reading.states))]
        self._rng, self._spent = np.random.default_rng(seed), cache(self._cost_of_owning)
        self._merit: dict[tuple[Move, int], float] = {}
        """How much each move has last mended for its cost, by the kind of limit that it was for."""
        self.best: Judged | None = None
        self.nearest: Judged | None = None

    def run(self, starts: Sequence[Choice], clock: Clock, first_only: bool = False) -> None:
        self._clock, self.best, self.nearest = clock, None, None
        for start in starts:
            if (found := self._judged(start)) and not (first_only and self.best):
                self._pruned(self._mended(found))
        now, idle = self.best or self.nearest, 0
        while now and not (clock.expired or (first_only and self.best)):
            if idle >= _PATIENCE + _PER_PURCHASE * now.plan.owned.any(axis=0).sum():
                break
            if (best := self.best) and not best.cost:
                return
            found = self._pruned(self._mended(*self._undone(now)))
            if (
                self.best
                and not found.violation
                and found.cost <= self.best.cost + _WANDER * self.best.spent
            ):
                now = found
            now, idle = (
                self.best or self.nearest if now.violation else now,
                (idle + 1) * (self.best is best),
            )
        if not (first_only and self.best):
            self._try_all_cheaper()

    def decisions(self, plan: Choice) -> Decisions:
        injections, stage = self._problem.injections, self._problem.states.stage
        exists = np.array([injections.exist(x) for x in plan.owned])[stage]
        output = np.where(injections.is_fixed, injections.available * exists, self._output)
        return Decisions(*plan, output)

    def _cost_of_owning(self, key: bytes) -> float:
        """Infinite beyond a budget."""
        problem = self._problem
        owned = np.frombuffer(key, bool).reshape(len(problem.stages), -1)
        projects = problem.projects(owned)
        spending = (
            problem.states.bought(owned) @ problem.purchase_cost + problem.project_cost * projects
        )
        if (spending > problem.budget * (1 + 1e-9)).any():
            return np.inf
        return float(np.vdot(problem.prices.owning, owned) + problem.prices.project @ projects)

    def _judged(self, plan: Choice | None, most_violation: float = np.inf) -> Judged | None:
        """None if it breaks a rule, or more than is of interest."""
        problem = self._problem
        if (
            plan is None
            or problem.breaks_rules(*plan)
            or self._spent(plan.owned.tobytes()) == np.inf
        ):
            return None
        flows, violation = {}, 0.0
        for n in reversed(range(len(self._states))):
            (evaluator, s), t = self._states[n], problem.states.stage[n]
            flows[n] = evaluator.flow(s, plan.variant[t], plan.owned[t])
            if (violation := violation + flows[n].violation) > most_violation:
                return None
        spent = cost = self._spent(plan.owned.tobytes())
        if (
            problem.is_energy_priced
            or problem.prices.in_use.any()
            or problem.prices.opening.any()
            or problem.regret
        ):
            power = np.array([flows[n][3:5] for n in range(len(flows))]).T / problem.base_mva
            by_stage = problem.cost_by_stage(problem.prices, self.decisions(plan), *power)
            cost = problem.regret.of(by_stage) if problem.regret else float(by_stage.sum())
        years = problem.states.years
        state = min(
            flows,
            key=lambda n: (
                not flows[n].violation,
                years[problem.states.stage[n]],
                -flows[n].violation,
            ),
        )
        found = Judged(plan, violation, cost, spent, state, flows[state])
        if not violation and (self.best is None or cost < self.best.cost - 1e-9 * abs(cost)):
            self.best = found
        if self.nearest is None or violation < self.nearest.violation:
            self.nearest = found
        return found

    def _mended(self, now: Judged, barred: frozenset[int] = frozenset()) -> Judged:
        """Each time the move that mends most for its cost. ``barred`` purchases come last."""
        while now.violation and not self._clock.expired:
            if self.best and now.spent > (1 + _HOPELESS) * self.best.spent + 1e-9 * abs(
                self.best.cost
            ):
                break
            kind, moves = self._promising(now)
            noise = dict(zip(moves, self._rng.random(len(moves)), strict=True))
            moves.sort(
                key=lambda x: (-self._merit.get((x, kind), np.inf) * (1 + noise[x]), noise[x])
            )
            chosen: tuple[bool, float, Judged] | None = None
            for tried, move in enumerate(moves):
                if self._clock.expired or (chosen and chosen[0] and tried >= _TRIED):
                    break
                self._merit[move, kind] = 0.0
                for found in self._tried(now, move):
                    gain, more = now.violation - found.violation, found.cost - now.cost
                    merit = gain / max(more, 1e-6 * max(now.spent, 1.0))
                    self._merit[move, kind] = max(merit, self._merit[move, kind])
                    is_free = not found.plan.owned[:, list(barred)].any()
                    if gain > 1e-3 * now.violation and (
                        chosen is None or (is_free, merit) > chosen[:2]
                    ):
                        chosen = is_free, merit, found
            if chosen is None:
                break
            now = chosen[2]
        return now

    def _tried(self, now: Judged, move: Move) -> Iterator[Judged]:
        """If it breaks no more. A phase move is tried with new lines too."""
        plan = self._moves.made(now.plan, move)
        if found := self._judged(plan, now.violation):
            yield found
        elif move.variant == NONE and self._problem.purchases[move.purchase].action == "move":
            wider = self._moves.with_phases(now.plan, move.stage, move.purchase)
            yield from filter(None, [self._judged(wider, now.violation)])

    def _promising(self, now: Judged) -> tuple[int, list[Move]]:
        """The moves that may mend the worst limit, and a number for the limits that are like it."""
        problem, moves, plan = self._problem, self._moves, now.plan
        evaluator, t = self._states[now.state][0], int(problem.states.stage[now.state])
        tree, row = moves.tree(plan, t), evaluator.worst(now.flow)
        branches, nodes, kind = tree.via[tree.order], tree.order, now.flow.worst
        if row["element"] == "switch":
            switch = evaluator.reading.net.switch.loc[row["index"]]
            row |= {"element": {"l": "line", "t": "trafo"}.get(switch.et), "index": switch.element}
        if row["element"] == "bus" and (node := problem.nodes.of_bus.get(row["index"])) is not None:
            branches, kind = (
                tree.via[tree.path(node)],
                -1 - row["kind"].count("over") - 2 * (row["kind"] == "unbalance"),
            )
        elif len(
            fed := np.flatnonzero(
                tree.via == problem.branches.of_element.get((row["element"], row["index"]), -2)
            )
        ):
            first = int(np.flatnonzero(tree.order == fed[0])[0])
            nodes = tree.order[first : first + tree.size[fed[0]]]
            branches = tree.via[tree.path(fed[0])[:2] + nodes[1:2].tolist()]
        if now.flow.is_outage and row["element"] == "bus":  # It is fed another way then.
            branches = tree.via[tree.order]
        found = [
            x for b in branches[branches != NONE].tolist() for x in moves.of_branch(plan, t, b)
        ]
        near = set(nodes.tolist())
        found += [
            Move(t, purchase=j)
            for j, x in moves.at_node.items()
            if x in near and not plan.owned[t, j]
        ]
        return kind, [*found, *moves.exchanges(plan, t, tree)]

    def _bought(self, plan: Choice) -> list[tuple[int, int]]:
        """Stages and purchases, the dearest first. A route counts once."""
        problem = self._problem
        found = np.argwhere(problem.states.bought(plan.owned)).tolist()
        own = [(t, j) for t, j in found if problem.bundles.get(j, [j])[0] == j]
        return sorted(
            own, key=lambda x: -problem.purchase_cost[problem.bundles.get(x[1], [x[1]])].sum()
        )

    def _pruned(self, now: Judged) -> Judged:
        """Until nothing can be left out, put off, made smaller or switched back."""
        while not (now.violation or self._clock.expired):
            was = now
            for t, j in self._bought(now.plan):
                if now.plan.owned[t, j]:
                    now = self._first_cheaper(now, self._smaller(now.plan, t, j))
            now = self._first_cheaper(now, self._switched_back(now.plan))
            if now is was:
                break
        return now

    def _first_cheaper(self, now: Judged, plans: Iterator[Choice | None]) -> Judged:
        for plan in plans:
            if self._clock.expired:
                break
            if (found := self._judged(plan, 0.0)) and found.cost < now.cost - 1e-9 * abs(now.cost):
                return found
        return now

    def _smaller(self, plan: Choice, t: int, j: int) -> Iterator[Choice | None]:
        problem, moves = self._problem, self._moves
        yield moves.without(plan, t, j)
        others = [Move(t, purchase=x) for x in moves.at_node if problem.site[x] == problem.site[j]]
        own = Move(t, purchase=j)
        if (b := moves.branch.get(j)) is not None and plan.variant[t, b] != NONE:
            others, own = moves.of_branch(plan, t, b), Move(t, plan.variant[t, b])
        for move in sorted(
            (x for x in others if moves.price(x) < moves.price(own)), key=moves.price
        ):
            yield moves.made(plan, move)
        yield moves.without(plan, t, j, for_good=False)

    def _switched_back(self, plan: Choice) -> Iterator[Choice | None]:
        present = self._problem.branches.present
        for t in self._problem.stages:
            is_changed = ((plan.variant[t] == NONE) != (present == NONE)).any()
            for move in (
                self._moves.exchanges(plan, t, self._moves.tree(plan, t)) if is_changed else ()
            ):
                if present[move.opens] == NONE and (made := self._moves.made(plan, move)):
                    built = self._problem.variants.purchases[plan.variant[t, move.opens]]
                    yield self._moves.without(made, t, built[0]) if built else made

    def _undone(self, now: Judged) -> tuple[Judged, frozenset[int]]:
        """With some purchases left out, and at times with any other move. And those purchases."""
        rng, moves, plan, gone = self._rng, self._moves, now.plan, set()
        bought = self._bought(plan)
        count = rng.integers(1, 4) if rng.random() < 0.8 else len(bought) // 2 + 1
        for n in rng.permutation(len(bought))[:count].tolist():
            plan = moves.without(plan, *bought[n]) or plan
            gone |= {bought[n][1]} - set(np.flatnonzero(plan.owned.any(axis=0)))
        found = self._judged(plan) or now
        if rng.random() < 0.5 and (others := self._promising(found)[1]):
            found = self._judged(moves.made(found.plan, others[rng.integers(len(others))])) or found
        return found, frozenset(gone)

    def _try_all_cheaper(self) -> None:
        """On the best plan's trees, if they are few."""
        problem, moves, start = self._problem, self._moves, self.best or self.nearest
        if start is None:
            return
        bare = start.plan
        for t, j in self._bought(bare):
            bare = moves.without(bare, t, j) or bare
        groups: dict[tuple[str, int], list[tuple[float, Move]]] = {}
        for t in problem.stages:
            for b in range(len(problem.plain)):
                for move in moves.of_branch(bare, t, b):
                    first = [
                        problem.bundles.get(j, [j])[0] == j
                        for j in problem.variants.purchases[move.variant]
                    ]
                    if all(first):
                        more = moves.price(move) - moves.price(Move(t, bare.variant[t, b]))
                        groups.setdefault(("branch", b), []).append((max(more, 0.0), move))
            for j in moves.at_node:
                move = Move(t, purchase=j)
                groups.setdefault(("site", problem.site[j]), []).append((moves.price(move), move))
        room = np.inf
        if self.best:
            # No purchase saves more than all the losses cost.
            states = zip(self._states, problem.states.stage, strict=True)
            lost = [x.flow(s, *(y[t] for y in start.plan)).losses_mw for (x, s), t in states]
            room = start.spent + float(abs(problem.loss_price) @ lost) / problem.base_mva
            room -= np.vdot(problem.prices.owning, bare.owned) + problem.prices.project.min()
        listed = list(islice(_within([sorted(x) for x in groups.values()], room), _MOST_LISTED + 1))
        for _, own in sorted(listed) if len(listed) <= _MOST_LISTED else ():
            plan: Choice | None = bare
            for move in own:
                plan = plan and moves.made(plan, move)
            if self._clock.expired:
                return
            if plan and (
                problem.is_energy_priced
                or not self.best
                or self._spent(plan.owned.tobytes()) < self.best.cost
            ):
                self._judged(plan, 0.0)


def _within(
    groups: list[list[tuple[float, Move]]], room: float
) -> Iterator[tuple[float, tuple[Move, ...]]]:
    """Each set of at most one move of each group whose price is below ``room``, with that price."""
    stack: list[tuple[float, tuple[Move, ...], int]] = [(0.0, (), 0)]
    while stack:
        price, chosen, first = stack.pop()
        yield price, chosen
        for n in range(first, len(groups)):
            stack += [(price + x, (*chosen, y), n + 1) for x, y in groups[n] if price + x < room]
