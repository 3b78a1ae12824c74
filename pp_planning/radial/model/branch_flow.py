"""AC physics as a linear relaxation: every valid radial state satisfies these rows.

Each variant has flows and a tail voltage of its own, which are 0 unless it is in use. That is the
convex hull of a branch's choices, and needs no big-M.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.clock import Clock
from .decisions import weighted
from .ranges import Ranges
from .reach import Reach

Terms = list[tuple[float, Any]]

# The first tangents of a branch, as shares of its largest flow.
_LADDER = (1.0, 0.6, 0.35, 0.19, 0.09)
# A branch with more variants than this gets each new tangent only for the variant in use.
_MOST_SIBLINGS = 4


class BranchFlow:
    """Adds ``model.flow``. A branch's ``p``, ``q`` and ``l`` are in units of its `scale`."""

    def __init__(self, model: Any, reach: Reach, states: Sequence[int], clock: Clock) -> None:
        self._model, self._reach, self._problem = model, reach, reach.problem
        problem = reach.problem
        self.ranges = {s: Ranges(reach, s) for s in states}
        typical = np.max([ranges.typical for ranges in self.ranges.values()], axis=0)
        strongest = [
            problem.variants.capacity[options].max() for options in problem.branches.variants
        ]
        self.scale = np.minimum(np.maximum(typical, 1e-2), strongest)
        self._variants = [
            k for branch in reach.of_branch for k in problem.branches.variants[branch]
        ]
        self._tangents: dict[tuple[int, int], list[complex]] = defaultdict(list)
        self._has_ceiling: set[int] = set()

        block = self._block = model.flow = pyo.Block()
        block.w = pyo.Var(states, reach.nodes, bounds=lambda _, s, n: (0, self.ranges[s].w_high[n]))
        block.p, block.q = (pyo.Var(states, self._variants) for _ in range(2))
        block.l, block.w_tail = (
            pyo.Var(states, self._variants, bounds=(0, None)) for _ in range(2)
        )
        block.extra = pyo.VarList()
        for name in ("voltage", "direction", "rating", "balance", "tangent", "ceiling"):
            block.add_component(name, pyo.ConstraintList())
        cost: Terms = []
        for s in states:
            for branch in clock.in_time(reach.of_branch):
                self._add_voltages(s, branch)
                self._add_directions(s, branch)
                self._add_ratings(s, branch)
                self._add_ladder(s, branch)
            cost += self._add_balances(s)
        block.cost = weighted((c / problem.cost_unit, x) for c, x in cost)

    def _use(self, s: int, k: int) -> Any:
        return self._model.equip.use[self._problem.states.switching[s], k]

    def _w_head(self, s: int, k: int) -> Terms:
        """``w_head = gain·w_tail − 2(r·P + x·Q) + |z|²·l``"""
        block, variants = self._block, self._problem.variants
        z = complex(variants.z[k] * self.scale[variants.branch[k]])
        return [
            (variants.gain[k], block.w_tail[s, k]),
            (-2 * z.real, block.p[s, k]),
            (-2 * z.imag, block.q[s, k]),
            (abs(z) ** 2, block.l[s, k]),
        ]

    def _ends(self, s: int, branch: int) -> list[tuple[int, dict[int, Terms]]]:
        """The tail and the head, each with its ``w`` as every variant sees it."""
        branches = self._problem.branches
        options = branches.variants[branch]
        return [
            (int(branches.tail[branch]), {k: [(1.0, self._block.w_tail[s, k])] for k in options}),
            (int(branches.head[branch]), {k: self._w_head(s, k) for k in options}),
        ]

    def _add_voltages(self, s: int, branch: int) -> None:
        """With the limits ``[low, high]`` of a node, and ``w_k`` as variant k sees it::

            w − Σk w_k ∈ [low, high] · (in_tree − Σk use_k)        at each end
            w_k ≤ high · use_k                                     at the tail

        Variants of different ratios also get ``w_k ≥ low · use_k``, lest the LP mix them freely.
        """
        block, ranges, t = self._block, self.ranges[s], self._problem.states.switching[s]
        options, tail = self._problem.branches.variants[branch], self._problem.branches.tail[branch]
        has_taps = np.ptp(self._problem.variants.gain[options]) > 0
        for k in options:
            w, use = block.w_tail[s, k], self._use(s, k)
            block.voltage.add(weighted([(1, w), (-ranges.w_high[tail], use)]) <= 0)
            if has_taps:
                block.voltage.add(weighted([(1, w), (-ranges.w_low[tail], use)]) >= 0)
        for node, seen in self._ends(s, branch):
            limits = ranges.w_low[node], ranges.w_high[node]
            rest = [(1.0, block.w[s, node]), *((-c, x) for w in seen.values() for c, x in w)]
            if self._reach.is_always_closed(branch, t):
                block.voltage.add(weighted(rest) == 0)
            else:
                spare: Terms = [
                    (1, self._model.radial.in_tree[t, node]),
                    *((-1, self._use(s, k)) for k in seen),
                ]
                _between(block.voltage, rest, *(_times(x, spare) for x in limits))

    def _span(self, s: int, branch: int) -> np.ndarray:
        """(arcs of the branch, low and high, P and Q), from tail to head and scaled."""
        ranges, arcs = self.ranges[s], self._reach.of_branch[branch]
        spans = [
            (ranges.low[a], ranges.high[a])
            if self._reach.arcs[a].sign > 0
            else (-ranges.high[a], -ranges.low[a])
            for a in arcs
        ]
        return np.array(spans) / self.scale[branch]

    def _box(self, s: int, k: int, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        most = self.ranges[s].power[k] / self.scale[self._problem.variants.branch[k]]
        return np.maximum(span[:, 0].min(axis=0), -most), np.minimum(span[:, 1].max(axis=0), most)

    def _add_directions(self, s: int, branch: int) -> None:
        """A branch carries no more than can be behind it: ``Σk P_k ∈ Σ [low, high] · feeds``.

        Each variant by itself keeps to the range of both directions, in P and in Q.
        """
        block, t, span = self._block, self._problem.states.switching[s], self._span(s, branch)
        options = self._problem.branches.variants[branch]
        feeds = [self._model.radial.feeds[t, a] for a in self._reach.of_branch[branch]]
        for part, flow in enumerate((block.p, block.q)):
            if len(options) == 1 or (len(feeds) > 1 and flow is block.p):
                sides = (list(zip(span[:, side, part], feeds, strict=True)) for side in (0, 1))
                _between(block.direction, [(1, flow[s, k]) for k in options], *sides)
            for k in options if len(options) > 1 else ():
                box = self._box(s, k, span)
                _between(
                    block.direction, [(1, flow[s, k])], *([(x[part], self._use(s, k))] for x in box)
                )

    def _add_ratings(self, s: int, branch: int) -> None:
        """``l ≤ most² · use``, and at each terminal ``rating · (l, w', P, Q) ≤ use``."""
        block, variants, scale = self._block, self._problem.variants, self.scale[branch]
        for k in self._problem.branches.variants[branch]:
            most, use = self.ranges[s].current[k], self._use(s, k)
            state = block.l[s, k], block.w_tail[s, k], block.p[s, k], block.q[s, k]
            block.rating.add(weighted([(1, state[0]), (-((most / scale) ** 2), use)]) <= 0)
            for row in self.ranges[s].rows[k]:
                if row[1] and most * row[0] ** 0.5 + 1.5 * row[1] ** 0.5 > 1:
                    terms = zip(
                        row * (scale**2, variants.gain[k], scale, scale), state, strict=True
                    )
                    block.rating.add(weighted([*terms, (-1, use)]) <= 0)

    def _add_balances(self, s: int) -> Terms:
        """``Σ out S − Σ in (S − z·l) + shunts·w + demand(w) = Σ injection · output``

        Returns the cost: the price of what the sources' rows would leave over, and of the losses.
        """
        problem, block, t = self._problem, self._block, self._problem.states.switching[s]
        drawn: dict[int, list[tuple[complex, Any]]] = {node: [] for node in self._reach.nodes}
        for branch, y_open in enumerate(problem.branches.y_open):
            scale = self.scale[branch]
            for side, (node, seen) in enumerate(
                self._ends(s, branch) if branch in self._reach.of_branch else ()
            ):
                for k, w in seen.items():
                    sign = -scale if side else scale
                    drawn[node] += [(sign, block.p[s, k]), (1j * sign, block.q[s, k])]
                    drawn[node] += [(side * problem.variants.z[k] * scale**2, block.l[s, k])]
                    drawn[node] += _times(problem.variants.y[k, side] - y_open[side], w)
            for node, y in zip(
                (problem.branches.tail[branch], problem.branches.head[branch]), y_open, strict=True
            ):
                if y and node in drawn:
                    drawn[node].append((y, block.w[s, node]))
        cost = [
            (problem.prices.losses[s] * c.real, x) for terms in drawn.values() for c, x in terms
        ]
        for g, node in enumerate(problem.injections.node.tolist()):
            if (s, g) in self._model.inject.output:
                drawn[node] += _times(-1, self._fed_in(s, g, 0)) + _times(
                    -1j, self._fed_in(s, g, 1)
                )
        for node, terms in drawn.items():
            constant, by_vm, by_w = problem.nodes.demand[:, s, node]
            terms += [(constant, self._model.radial.in_tree[t, node]), (by_w, block.w[s, node])]
            if by_vm:
                terms.append((by_vm, self._magnitude(s, node)))
            if problem.nodes.required[t, node]:
                block.w[s, node].setlb(self.ranges[s].w_low[node])
            else:
                in_tree = self._model.radial.in_tree[t, node]
                limits = (
                    [(x[node], in_tree)] for x in (self.ranges[s].w_low, self.ranges[s].w_high)
                )
                _between(block.voltage, [(1, block.w[s, node])], *limits)
            held = problem.nodes.w_set[s, node]
            if problem.nodes.is_source[node]:
                block.w[s, node].fix(held)
                cost += [(problem.prices.imported[s] * c.real, x) for c, x in terms]
                continue
            block.balance.add(weighted((c.real, x) for c, x in terms) == 0)
            if np.isnan(held):
                block.balance.add(weighted((c.imag, x) for c, x in terms) == 0)
        return cost

    def _fed_in(self, s: int, g: int, side: int) -> Terms:
        """``output · f(w)``, for P or for Q. The product is held within its McCormick envelope."""
        problem, block, output = self._problem, self._block, self._model.inject.output[s, g]
        node, most = int(problem.injections.node[g]), problem.injections.available[s, g]
        constant, by_vm, by_w = (np.real, np.imag)[side](problem.injections.parts[:, s, g])
        if not (by_vm or by_w):
            return [(constant, output)]
        low, high = self.ranges[s].fed_in[:, g, side]
        in_tree = self._model.radial.in_tree[problem.states.switching[s], node]
        factor = constant * in_tree + by_vm * self._magnitude(s, node) + by_w * block.w[s, node]
        product = block.extra.add()
        for sign, near, far in (1, low, high), (-1, high, low):
            block.voltage.add(sign * (product - near * output) >= 0)
            block.voltage.add(
                sign * (product - far * output - most * (factor - far * in_tree)) >= 0
            )
        return [(1.0, product)]

    def _magnitude(self, s: int, node: int) -> Any:
        """``√w`` for constant-current loads: above its chord and below its tangents."""
        block, ranges = self._block, self.ranges[s]
        vm, w = block.extra.add(), block.w[s, node]
        in_tree = self._model.radial.in_tree[self._problem.states.switching[s], node]
        low, high = ranges.w_low[node] ** 0.5, ranges.w_high[node] ** 0.5
        block.voltage.add((low + high) * vm >= w + low * high * in_tree)
        for at in np.linspace(low, high, 5).tolist():
            block.voltage.add(2 * at * vm <= w + at**2 * in_tree)
        return vm

    def _add_ladder(self, s: int, branch: int) -> None:
        span = self._span(s, branch)
        ladder = _LADDER if self._problem.is_energy_priced else _LADDER[:3:2]
        heading = self.ranges[s].heading[self._reach.of_branch[branch][0]]
        for k in self._problem.branches.variants[branch]:
            low, high = (x[0] / max(heading.real, 0.3) for x in self._box(s, k, span))
            most = self.ranges[s].current[k] / self.scale[branch]
            for end in np.clip([low, high], -most, most):
                for share in ladder:
                    self._add_tangent(s, k, np.clip(end * share, low, high) * heading, 0.05)

    def _add_tangent(self, s: int, k: int, at: complex, spacing: float) -> bool:
        """``l ≥ 2(a·P + b·Q) − (a² + b²)·w'`` touches ``(P² + Q²)/w'`` at ``S/w' = a + jb``."""
        known, block = self._tangents[s, k], self._block
        if abs(at) < 1e-3 or any(abs(at - x) <= spacing * abs(at) for x in known):
            return False
        known.append(at)
        terms = [
            (2 * at.real, block.p[s, k]),
            (2 * at.imag, block.q[s, k]),
            (-(abs(at) ** 2) * self._problem.variants.gain[k], block.w_tail[s, k]),
            (-1, block.l[s, k]),
        ]
        block.tangent.add(weighted(terms) <= 0)
        return True

    def touch(self, s: int, k: int, power: complex, w_tail: float, spacing: float) -> bool:
        """Make the losses exact at this flow, unless a tangent within ``spacing`` is there."""
        variants = self._problem.variants
        return self._add_tangent(
            s, k, power / (variants.gain[k] * w_tail * self.scale[variants.branch[k]]), spacing
        )

    def cut_off(self, spacing: float) -> int:
        """Add a tangent wherever the solution has too little loss. Returns how many.

        The branch's other variants get it too, or the next solution would merely swap to them.
        """
        problem, block, count = self._problem, self._block, 0
        for (s, k), w_tail in block.w_tail.items():
            if (w := problem.variants.gain[k] * w_tail.value) > 1e-4:
                at = complex(block.p[s, k].value, block.q[s, k].value) / w
                if abs(at) ** 2 * w * (1 - spacing**2) > block.l[s, k].value + 1e-8:
                    siblings = problem.branches.variants[problem.variants.branch[k]]
                    for other in siblings if len(siblings) <= _MOST_SIBLINGS else (k,):
                        count += self._add_tangent(s, other, at, spacing / 2)
        return count

    def add_ceilings(self, s: int) -> bool:
        """Bound the losses from above, or the model would invent some to lower a voltage::

        l · w'_low ≤ the secants of P² and Q² over their ranges
        l ≤ (P² + Q²)_high · the chord of 1/w'
        """
        if s in self._has_ceiling:
            return False
        self._has_ceiling.add(s)
        block, problem, ranges = self._block, self._problem, self.ranges[s]
        for branch in self._reach.of_branch:
            span, tail = self._span(s, branch), problem.branches.tail[branch]
            w_low, w_high = ranges.w_low[tail], ranges.w_high[tail]
            for k in problem.branches.variants[branch]:
                (low, high), use, gain = (
                    self._box(s, k, span),
                    self._use(s, k),
                    problem.variants.gain[k],
                )
                secants = [
                    *zip(low + high, (block.p[s, k], block.q[s, k]), strict=True),
                    (-low @ high, use),
                ]
                block.ceiling.add(weighted([*secants, (-gain * w_low, block.l[s, k])]) >= 0)
                most = np.maximum(low**2, high**2).sum() / (gain * w_low * w_high)
                chord = [(most * (w_low + w_high), use), (-most, block.w_tail[s, k])]
                block.ceiling.add(weighted([*chord, (-1, block.l[s, k])]) >= 0)
        return True


def _times(factor: Any, terms: Terms) -> list[tuple[Any, Any]]:
    return [(factor * c, x) for c, x in terms]


def _between(rows: Any, terms: Terms, low: Terms, high: Terms) -> None:
    rows.add(weighted([*terms, *_times(-1, low)]) >= 0)
    rows.add(weighted([*terms, *_times(-1, high)]) <= 0)
