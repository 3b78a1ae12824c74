"""A large net in parts that touch only at one node each: its LV nets or feeders, and the rest."""

from dataclasses import dataclass, replace

import numpy as np

from ..grid.arrays import NONE, Branches, Equivalents, Regulation, Setting, Variants
from ..grid.trees import Tree
from .injections import Injections
from .physics.solution import Solution
from .problem import Problem
from .search.parameters import LARGE_NET
from .terms import Decisions

# In nodes. Feeders of one busbar are put together up to the first size, and no subtree above
# the second becomes a part.
_SMALL_PART, _LARGE_PART = 120, 400


@dataclass(frozen=True)
class Part:
    """A problem of its own, with the numbers that its things have in the whole."""

    problem: Problem
    nodes: np.ndarray
    branches: np.ndarray
    variants: np.ndarray
    purchases: np.ndarray
    injections: np.ndarray

    def own(self, decisions: Decisions) -> Decisions:
        variant = _renumbered(decisions.variant[:, self.branches], self.variants)
        return Decisions(
            variant, decisions.owned[:, self.purchases], decisions.output[:, self.injections]
        )

    def fed_at(self, w: np.ndarray) -> Problem:
        """With its first node held at ``w``, (S, N) of the whole."""
        w_set = self.problem.nodes.w_set.copy()
        w_set[:, 0] = np.where(w[:, self.nodes[0]] > 0, w[:, self.nodes[0]], 1.0)
        return replace(self.problem, nodes=replace(self.problem.nodes, w_set=w_set))


def can_be_split(problem: Problem) -> bool:
    """Not if faults, budgets or constraints tie its parts together."""
    nodes = problem.injections.node
    is_local = all(len(set(nodes[list(x.outputs)])) <= 1 for x in problem.constraints)
    is_free = is_local and not (
        problem.security or problem.standing_by or np.isfinite(problem.budget).any()
    )
    is_free &= not (problem.fault_levels or problem.phasing or problem.regret)
    return is_free and len(problem.nodes.is_source) >= LARGE_NET and problem.has_choices


def split(problem: Problem, tree: Tree) -> tuple[Part, list[Part]]:
    """The rest of the net, and the parts that hang on it. Ties between them stay open."""
    is_fed = tree.via != NONE
    by_line = is_fed & problem.branches.is_line[tree.via]
    is_start = is_fed & ~(by_line & by_line[tree.parent]) & (tree.size <= _LARGE_PART)
    groups: list[list[int]] = []
    order, place = tree.order.tolist(), 0
    while place < len(order):
        if not is_start[node := order[place]]:
            place += 1
            continue
        if not groups or groups[-1][0] != tree.parent[node] or len(groups[-1]) > _SMALL_PART:
            groups.append([tree.parent[node]])
        groups[-1] += order[place : place + tree.size[node]]
        place += tree.size[node]
    owner = np.full(len(is_fed), NONE)
    for number, nodes in enumerate(groups):
        owner[nodes[1:]] = number
    tail, head = problem.branches.tail, problem.branches.head
    roots = np.array([*(nodes[0] for nodes in groups), NONE])
    # A branch belongs to the part that holds both its ends, or to none.
    inner, outer = np.maximum(owner[tail], owner[head]), np.minimum(owner[tail], owner[head])
    is_within = (inner == outer) | (
        (outer == NONE) & ((tail == roots[inner]) | (head == roots[inner]))
    )
    demand = problem.nodes.demand.copy()
    for side, ends in enumerate((tail, head)):
        np.add.at(demand[2].T, ends[~is_within], problem.branches.y_open[~is_within, side, None])
    whole = replace(problem, nodes=replace(problem.nodes, demand=demand))
    rest, *parts = (
        _cut_out(
            whole,
            np.array(nodes, int),
            np.flatnonzero(is_within & (inner == number)),
            number != NONE,
        )
        for number, nodes in enumerate([np.flatnonzero(owner == NONE).tolist(), *groups], NONE)
    )
    return rest, parts


def as_parts(solution: Solution) -> list[tuple[Solution, np.ndarray]]:
    """The parts' solutions, each with the purchases that it stands for. The whole comes last."""
    problem, found = solution.problem, []
    is_whole = np.ones(len(problem.purchases), bool)
    if can_be_split(problem):
        rest, parts = split(problem, solution.trees[-1])
        within = np.concatenate([x.branches for x in (rest, *parts)])
        is_crossed = (np.delete(solution.decisions.variant, within, axis=1) != NONE).any()
        for part in () if is_crossed else parts:
            if (own := part.own(solution.decisions)).owned.any():
                found.append((Solution(part.fed_at(solution.flow.w), own), part.purchases))
                is_whole[part.purchases] = False
    return [*found, (solution, np.where(is_whole, np.arange(len(is_whole)), NONE))]


def _renumbered(old: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """``kept`` is sorted."""
    return np.where(old == NONE, NONE, np.searchsorted(kept, old))


def _cut_out(problem: Problem, nodes: np.ndarray, branches: np.ndarray, has_root: bool) -> Part:
    """With ``has_root``, the first node is the part's source, and what is at it stays outside."""
    old = problem.branches
    spans = [old.variants[b] for b in branches.tolist()]
    variants = np.array([k for span in spans for k in span], int)
    injections = np.flatnonzero(np.isin(problem.injections.node, nodes[int(has_root) :]))
    bought = {j for b in branches.tolist() for x in old.members[b] for j in x.purchases}
    bought = problem.with_prerequisites(
        bought | set(problem.injections.purchase[injections].tolist()) - {NONE}
    )
    purchase = {NONE: NONE} | {j: n for n, j in enumerate(sorted(bought))}
    purchases = np.array(sorted(bought), int)
    node = np.full(len(problem.nodes.is_source) + 1, NONE)
    node[nodes] = np.arange(len(nodes))
    starts = np.cumsum([0, *map(len, spans)]).tolist()

    own = problem.nodes.taken(nodes)
    if has_root:
        own.is_source[0], own.required[:, 0], own.low_bus[0] = True, True, NONE
        own.free_output(0)
        own.demand[..., 0], own.consumed[:, 0] = 0.0, 0.0
    number = {g: n for n, g in enumerate(injections.tolist())}
    cut = replace(
        problem,
        nodes=own,
        required=(),
        forbidden=(),
        branches=Branches(
            tail=node[old.tail[branches]],
            head=node[old.head[branches]],
            members=[
                [
                    replace(
                        x,
                        purchases=tuple(purchase[j] for j in x.purchases),
                        replacements=tuple(purchase[j] for j in x.replacements),
                    )
                    for x in old.members[b]
                ]
                for b in branches.tolist()
            ],
            variants=list(map(range, starts, starts[1:])),
            present=_renumbered(old.present[branches], variants),
            **{
                x: getattr(old, x)[branches]
                for x in ("can_open", "is_abridged", "is_standby", "y_open")
            },
        ),
        variants=_variants(problem.variants, variants, branches, node, purchase),
        purchases=[
            x if x.needs == NONE else replace(x, needs=purchase[x.needs])
            for x in (problem.purchases[j] for j in purchases.tolist())
        ],
        injections=_injections(problem.injections, injections, node, purchases),
        constraints=[
            replace(
                row,
                outputs={number[g]: c for g, c in row.outputs.items()},
                before={number[g]: c for g, c in row.before.items()},
            )
            for row in problem.constraints
            if row.outputs and row.outputs.keys() <= number.keys()
        ],
        cost_terms={
            name: replace(
                x,
                owning=x.owning[:, purchases],
                in_use=x.in_use[:, variants],
                output=x.output[:, injections],
            )
            for name, x in problem.cost_terms.items()
        },
        margins={
            kind: x[:, branches if kind == "overload" else nodes]
            for kind, x in problem.margins.items()
        },
    )
    return Part(cut, nodes, branches, variants, purchases, injections)


def _variants(
    old: Variants,
    kept: np.ndarray,
    branches: np.ndarray,
    node: np.ndarray,
    purchase: dict[int, int],
) -> Variants:
    rule = old.regulation
    taps = [np.arange(rule.first[k], rule.last[k] + 1) for k in kept[rule.node[kept] != NONE]]
    rows = np.concatenate([kept, *taps])
    return Variants(
        branch=_renumbered(old.branch[kept], branches),
        settings=[
            tuple([Setting(x[0], purchase[x[1]], *x[2:]) for x in old.settings[k]])
            for k in kept.tolist()
        ],
        nameplate=old.nameplate[kept],
        upkeep=old.upkeep[kept],
        changes=old.changes[kept],
        equivalents=Equivalents(*(x[rows] for x in old.equivalents)),
        rated=[old.rated[k] for k in rows.tolist()],
        regulation=Regulation(
            node[rule.node[kept]],
            _renumbered(rule.first[kept], rows),
            _renumbered(rule.start[kept], rows),
            _renumbered(rule.last[kept], rows),
            rule.low[kept],
            rule.high[kept],
            rule.steps_per_pu[kept],
        ),
        survivors={},
    )


def _injections(
    old: Injections, kept: np.ndarray, node: np.ndarray, purchases: np.ndarray
) -> Injections:
    return Injections(
        node=node[old.node[kept]],
        labels=[old.labels[g] for g in kept.tolist()],
        purchase=_renumbered(old.purchase[kept], purchases),
        opposite=_renumbered(old.opposite[kept], kept),
        **{
            x: getattr(old, x)[..., kept]
            for x in ("size", "available", "parts", "is_fixed", "is_stored")
        },
    )
