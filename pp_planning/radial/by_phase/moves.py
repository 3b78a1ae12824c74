"""The steps from one plan to another."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...grid.arrays import NONE
from ...grid.trees import Tree, grow_tree
from ..measures.measure import Reading
from ..measures.rules import owner
from ..problem import Problem


class Choice(NamedTuple):
    """(T, B) and (T, J), as in `Decisions`."""

    variant: np.ndarray
    owned: np.ndarray


class Move(NamedTuple):
    """From a stage on: a variant, with any branch that opens for it, or another purchase."""

    stage: int
    variant: int = NONE
    opens: int = NONE
    purchase: int = NONE


class Moves:
    def __init__(
        self, reading: Reading, problem: Problem, kept: np.ndarray, switches: bool
    ) -> None:
        """What is ``kept``, (T, J), may only give way to a dearer option."""
        self.problem, self.switches = problem, switches
        self._later, self._site = problem.states.precedes, problem.site
        self._kept = np.argwhere(kept).tolist()
        self._options: dict[int, list[int]] = defaultdict(list)
        for j, site in enumerate(problem.site.tolist()):
            self._options[site].append(j)
        members = enumerate(problem.branches.members)
        self.branch = {j: b for b, own in members for x in own for j in x.purchases}
        injections = problem.injections
        shunts = zip(
            injections.purchase.tolist(), injections.node.tolist(), injections.is_fixed, strict=True
        )
        self.at_node = {j: node for j, node, is_fixed in shunts if is_fixed and j != NONE}
        """The purchases that are no variant's: shunts and phase moves."""
        today = grow_tree(problem, problem.branches.present != NONE)
        for j, x in enumerate(problem.purchases):
            if x.action == "move" and x.element == "lateral":
                nodes = reading.assets[owner(x)].nodes
                self.at_node[j] = max(nodes, key=lambda x: len(today.path(x)))
            elif x.action == "move":
                self.at_node[j] = problem.nodes.of_bus.get(
                    reading.net[x.element].bus[x.index], NONE
                )
        self.at_node = {j: x for j, x in self.at_node.items() if x != NONE}

    def tree(self, plan: Choice, t: int) -> Tree:
        return grow_tree(self.problem, plan.variant[t] != NONE)

    def price(self, move: Move) -> float:
        """Of what it buys, from its stage on."""
        problem, later = self.problem, self._later[move.stage]
        if move.variant == NONE:
            return float(problem.prices.owning[later, move.purchase].sum())
        return float(problem.variant_price[later, move.variant].sum())

    def of_branch(self, plan: Choice, t: int, b: int) -> list[Move]:
        own = self.problem.branches.variants[b] if plan.variant[t, b] != NONE else ()
        return [
            Move(t, k) for k in own if k != plan.variant[t, b] and self.problem.is_allowed[t, k]
        ]

    def exchanges(self, plan: Choice, t: int, tree: Tree) -> Iterator[Move]:
        branches = self.problem.branches
        is_open = (plan.variant[t] == NONE) & ~branches.is_standby
        is_open &= tree.live[branches.tail] & tree.live[branches.head]
        for b in np.flatnonzero(is_open).tolist() if self.switches else ():
            loop = tree.via[
                [x for side in tree.sides(branches.tail[b], branches.head[b]) for x in side]
            ]
            own = [k for k in branches.variants[b] if self.problem.is_allowed[t, k]]
            owned = [k for k in own if plan.owned[t, self.problem.variants.purchases[k]].all()]
            for other in (x for x in loop.tolist() if x != NONE and branches.can_open[x]):
                yield from (Move(t, k, other) for k in owned[:1] or own)

    def made(self, plan: Choice, move: Move) -> Choice | None:
        problem, (t, k, opens, j) = self.problem, move
        variant, later = plan.variant.copy(), self._later[t]
        if k == NONE:
            return self._changed(Choice(variant, plan.owned), t, [j], [j], [])
        b = problem.variants.branch[k]
        if opens != NONE:
            # Only the stages with the same tree can follow.
            later = ((variant == NONE) == (variant[t] == NONE)).all(axis=1) & later
            variant[later, b], variant[later, opens] = k, NONE
        variant[later & (variant[:, b] != NONE), b] = k
        offered = [x for member in problem.branches.members[b] for x in member.purchases]
        return self._changed(
            Choice(variant, plan.owned), t, offered, problem.variants.purchases[k], [b]
        )

    def without(self, plan: Choice, t: int, j: int, for_good: bool = True) -> Choice | None:
        """With what is bought in a stage left out, or else put off to the next."""
        problem, owned = self.problem, plan.owned.copy()
        if (
            j not in self.branch
            and j not in self.at_node
            and problem.purchases[j].element != "substation"
        ):
            return None  # It has an output.
        stages = self._later[t] if for_good else self._later[t] & self._later[:, t]
        owned[np.ix_(stages, problem.bundles.get(j, [j]))] = False
        return self.fitted(plan, Choice(plan.variant.copy(), owned), [])

    def _changed(
        self,
        plan: Choice,
        t: int,
        cleared: Iterable[int],
        bought: Iterable[int],
        branches: list[int],
    ) -> Choice | None:
        """An option takes the place of another from the stage in which that was bought."""
        problem, owned, later = self.problem, plan.owned.copy(), self._later
        wanted = {self._site[j]: j for j in problem.with_prerequisites(bought)}
        routes = (x for j in cleared if owned[:, j].any() for x in problem.bundles.get(j, [j]))
        for site in {self._site[j] for j in routes} | set(wanted):
            options = self._options[site]
            had = owned[:, options].any(axis=1) & later[:, t]
            stages = later[had].any(axis=0) | later[t]
            owned[np.ix_(stages, options)] = False
            if site in wanted:
                owned[stages, wanted[site]] = True
        return self.fitted(plan, Choice(plan.variant, owned), branches)

    def fitted(self, old: Choice, new: Choice, branches: list[int]) -> Choice | None:
        """Each branch with the variant that runs what is owned, and is most like the one it has."""
        problem, variants = self.problem, self.problem.variants
        changed = np.flatnonzero((old.owned != new.owned).any(axis=0))
        for t, j in self._kept:
            options, cost = self._options[self._site[j]], problem.purchase_cost
            if new.owned[t, options] @ cost[options] < cost[j]:
                return None
        for b in {self.branch[j] for j in changed.tolist() if j in self.branch}.union(branches):
            for t in np.flatnonzero(new.variant[:, b] != NONE).tolist():
                owned, like = new.owned[t], variants.settings[new.variant[t, b]]
                fitting = [
                    (-len(variants.purchases[k]), _distance(variants.settings[k], like), k)
                    for k in problem.branches.variants[b]
                    if all(owned[j] for j in variants.purchases[k])
                ]
                if not fitting:
                    return None
                new.variant[t, b] = min(fitting)[-1]
        needs = [
            (j, x)
            for j in np.flatnonzero(new.owned.any(axis=0))
            if (x := problem.purchases[j].needs) != NONE
        ]
        return None if any((new.owned[:, j] > new.owned[:, x]).any() for j, x in needs) else new

    def with_phases(self, plan: Choice, t: int, j: int) -> Choice | None:
        """A phase move, with three phases in each lateral on the way to it."""
        problem, tree = self.problem, self.tree(plan, t)
        found, path = self.made(plan, Move(t, purchase=j)), tree.path(self.at_node[j])[:-1]
        for b in tree.via[path[problem.purchases[j].element == "lateral" :]].tolist():
            wide = [
                k
                for k in problem.branches.variants[b]
                if any(problem.purchases[x].is_widened for x in problem.variants.purchases[k])
            ]
            if found and wide and found.variant[t, b] not in wide:
                capacity = problem.variants.capacity
                enough = [k for k in wide if capacity[k] >= capacity[found.variant[t, b]]] or wide
                found = self.made(found, min((Move(t, k) for k in enough), key=self.price))
        return found


def _distance(one: tuple, other: tuple) -> float:
    return sum(
        100 * ((x.on, x.alone) != (y.on, y.alone))
        + abs(x.tap_steps - y.tap_steps)
        + abs(x.set_point - (y.set_point or 1.0)) * bool(x.set_point)
        for x, y in zip(one, other, strict=True)
    )
