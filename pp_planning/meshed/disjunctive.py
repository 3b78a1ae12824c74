"""The disjunctive DC model. It holds only the outages that have failed in one of its solutions."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..core.clock import Clock
from ..grid.arrays import NONE
from ..radial.model.decisions import weighted
from ..radial.options import Options
from ..radial.terms import Decisions
from ..solvers.linear import Solver
from .choices import Choices
from .flow import reactance
from .mending import mended
from .mesh import Case, Mesh

# The whole model may take this share of the time that is left, and a part of it this share.
_FOR_THE_WHOLE, _FOR_A_PART = 0.3, 0.03
# A part frees so many corridors at first, and one in which the plan builds is so much likelier.
_FREED, _FAVOUR = 8.0, 3.0
# The factors on their number after a part that was not solved in its time, and one that was.
_GROWTH = 0.7, 1.05
# Of the outages that fail, the worst so many join the model at once.
_MOST_ADDED = 6


class Disjunctive:
    def __init__(
        self, mesh: Mesh, options: Options, clock: Clock, given: Decisions | None = None
    ) -> None:
        self._mesh, self._options, self._clock = mesh, options, clock
        self._choices = choices = Choices(mesh, given)
        choices.model.cost = pyo.Objective(expr=choices.cost - choices.displaced())
        self._rng, self._freed = np.random.default_rng(options.seed), _FREED
        self._may_mend = given is None
        self._held: set[tuple[Case, bytes]] = set()
        problem = mesh.problem
        drawn = problem.nodes.demand.sum(axis=0).real
        self._of_loads = float(problem.prices.imported @ drawn.sum(axis=1))
        self._most_power = (abs(drawn).sum(axis=1) + problem.injections.available.sum(axis=1)).max()
        self._most_power *= 2.0  # Sources and phase shifts can also push power around a ring.
        self.best: Decisions | None = None
        self.last: Decisions | None = None
        self.cost, self.bound, self.is_exact = np.inf, -np.inf, not mesh.spared
        for s in range(len(problem.states)):
            self._add(Case(s), np.zeros(len(mesh.angle), bool))

    def run(self) -> None:
        """The whole model for as long as it can be solved, and then parts of it around the best."""
        clock, problem = self._clock, self._mesh.problem
        while not self._is_done:
            share = _FOR_THE_WHOLE if self._mesh.rule else 1.0
            outcome, holds = self._solved(share)
            if outcome.status == "infeasible":
                self.bound = self.cost
            elif outcome.bound is not None:
                self.bound = max(self.bound, outcome.bound * problem.cost_unit + self._of_loads)
            if outcome.status == "optimal" and not holds:
                continue
            if outcome.status in ("optimal", "infeasible"):
                return
            until_s = clock.remaining_s / 3
            while not self._is_done and (self.best is None or clock.remaining_s > until_s):
                if (around := self.best or self.last) is None:
                    break
                if not self._solved_in_part(around).found and self.best is None:
                    break

    def _solved_in_part(self, around: Decisions) -> Any:
        """Until there is a plan, all that is bought stays. Then only a few corridors may change.

        They become more while the part is solved in its time, and else fewer.
        """
        owned, problem = self._choices.model.invest.owned, self._mesh.problem
        is_fixed = around.owned
        if self.best:
            weight = np.ones(len(problem.plain))
            weight[problem.variants.branch[self._bought(around)]] = _FAVOUR
            is_kept = np.ones(len(weight), bool)
            is_kept[np.argsort(self._rng.exponential(1 / weight))[: round(self._freed)]] = False
            is_fixed = np.zeros_like(around.owned)
            is_fixed[:, problem.needs[is_kept[problem.variants.branch]].indices] = True
        for at in np.argwhere(is_fixed).tolist():
            owned[at].fix(int(around.owned[tuple(at)]))
        outcome, _ = self._solved(_FOR_A_PART)
        owned.unfix()
        if self.best:
            is_solved = outcome.status in ("optimal", "infeasible")
            self._freed = np.clip(self._freed * _GROWTH[is_solved], 2, len(problem.plain))
        return outcome

    def _bought(self, plan: Decisions) -> list[int]:
        return [
            k
            for k in plan.variant.ravel()
            if k != NONE and self._mesh.problem.variants.purchases[k]
        ]

    @property
    def _is_done(self) -> bool:
        if self.best is not None:
            self._clock.report(self.cost, self.bound if self.is_exact else None)
            if self._options.first_only or self._options.is_proved(self.cost, self.bound):
                return True
        return self._clock.expired

    def _solved(self, share: float) -> tuple[Any, bool]:
        """The outcome, and whether its solution holds. If not, the model learns why."""
        mesh, options, clock = self._mesh, self._options, self._clock
        cutoff = (self.cost - options.allowance(self.cost) / 2) if self.best else np.inf
        outcome = Solver(self._choices.model, options.solver, clock, options.seed).solve(
            options.gap / 2,
            time_limit_s=max(share * clock.remaining_s, 2.0),
            cutoff=(cutoff - self._of_loads) / mesh.problem.cost_unit,
        )
        if not outcome.found:
            return outcome, False
        results = mesh.results(plan := self._choices.decisions())
        self.last = plan
        failing = sorted(
            (x for x in results if results[x].fails), key=lambda x: -results[x].excess.max()
        )
        for case in (x for x in failing if results[x].shortfall):
            self._choices.connect(case, results[case])
        for case in [x for x in failing if not results[x].shortfall][:_MOST_ADDED]:
            self._add(case, results[case].dark)
        holds = not failing
        if failing and self._may_mend and (outcome.status != "optimal" or share == _FOR_A_PART):
            plan, results = mended(mesh, plan, results, mesh.results, clock)
            holds = mesh.allows(plan) and not any(x.fails for x in results.values())
        if holds and (cost := mesh.cost(plan, results)) < self.cost:
            self.best, self.cost = plan, cost
        return outcome, not failing

    def _add(self, case: Case, dark: np.ndarray) -> None:
        """For each branch, over the variants k that run in this case::

            |flow[k]| ≤ capacity[k] · use[k]
            θ_tail − θ_head = Σ (x[k] · flow[k] + shift[k] · use[k]) + gap
            |gap| ≤ M · (1 − Σ use[k])

        The flows balance at each node, but for a source's power and what is cut off.
        """
        if (case, dark.tobytes()) in self._held:
            return
        self._held.add((case, dark.tobytes()))
        mesh, model, problem = self._mesh, self._choices.model, self._mesh.problem
        t, branches = problem.states.stage[case.s], problem.branches
        model.add_component(f"case_{len(self._held)}", block := pyo.Block(concrete=True))
        runs = [
            [k for k in x if mesh.row(k, case) != NONE] for x in self._choices.usable[t].values()
        ]
        variants = [k for own in runs for k in own]
        rows = np.array([mesh.row(k, case) for k in variants], int)
        rating = problem.variants.capacity[rows] * mesh.most_loading(case, rows)
        most = dict(zip(variants, np.minimum(rating, self._most_power), strict=True))
        x = dict(zip(variants, reactance(problem, rows), strict=True))
        shift, use = problem.variants.shift, model.equip.use
        is_sure = np.array(
            [
                0 < len(x) == len(y)
                for x, y in zip(runs, self._choices.usable[t].values(), strict=True)
            ]
        )
        is_sure &= ~branches.can_open
        spans = [
            max((most[k] * abs(x[k]) + abs(shift[k]) for k in own), default=0.0) for own in runs
        ]
        big = self._widest_angles(np.array(spans), is_sure)

        block.angle = angle = pyo.Var(range(len(dark)))
        block.flow = flow = pyo.Var(variants, bounds=lambda _, k: (-most[k], most[k]))
        block.rows, leaving = pyo.ConstraintList(), [list[tuple[float, Any]]() for _ in dark]
        for b, own in ((b, own) for b, own in enumerate(runs) if own):
            tail, head = int(branches.tail[b]), int(branches.head[b])
            for k in own:
                leaving[tail].append((1, flow[k]))
                leaving[head].append((-1, flow[k]))
                for sign in (1, -1) if len(own) > 1 or not is_sure[b] else ():
                    block.rows.add(weighted([(sign, flow[k]), (-most[k], use[t, k])]) <= 0)
            gap = [(1, angle[tail]), (-1, angle[head])]
            gap += [term for k in own for term in ((-x[k], flow[k]), (-shift[k], use[t, k]))]
            if is_sure[b]:
                block.rows.add(weighted(gap) == 0)
            for sign in () if is_sure[b] else (1, -1):
                used = sum(use[t, k] for k in own)
                block.rows.add(sign * weighted(gap) <= big[b] * (1 - used))
        self._add_balances(block, case, dark, leaving)

    def _add_balances(
        self, block: Any, case: Case, dark: np.ndarray, leaving: list[list[tuple[float, Any]]]
    ) -> None:
        problem, nodes = self._mesh.problem, self._mesh.problem.nodes
        joined = self._choices.crossing(case, dark)
        # Another plan might leave only a part of these nodes dark.
        self.is_exact &= not (joined and dark.sum() > 1)
        block.shed = pyo.Var(np.flatnonzero(dark).tolist())
        for node, drawn in enumerate(nodes.demand[:, case.s].sum(axis=0).real):
            fed_in = self._choices.fed_in(case.s, problem.injections.node == node)
            terms = leaving[node] + [(-c, x) for c, x in fed_in]
            low, high = nodes.output[:, 0, case.s, node] if nodes.is_source[node] else (0.0, 0.0)
            if nodes.is_source[node]:
                block.angle[node].fix(self._mesh.angle[node])
            if dark[node]:
                terms.append((-1, block.shed[node]))
                for used in joined:
                    block.rows.add(block.shed[node] <= self._most_power * (1 - used))
                    block.rows.add(-block.shed[node] <= self._most_power * (1 - used))
            if terms and np.isfinite([low, high]).any():
                limits = [x - drawn if np.isfinite(x) else None for x in (low, high)]
                block.rows.add((limits[0], weighted(terms), limits[1]))

    def _widest_angles(self, spans: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
        """(B,): along the shortest path of what is sure to run, or else the longest possible."""
        branches, angle = self._mesh.problem.branches, self._mesh.angle
        ends, size = (branches.tail[is_sure], branches.head[is_sure]), (len(angle),) * 2
        graph = sparse.csr_matrix((spans[is_sure] + 1e-12, ends), size)
        longest = np.sort(spans)[::-1][: len(angle) - 1].sum() + np.ptp(angle)
        tails, back = np.unique(branches.tail, return_inverse=True)
        return np.minimum(dijkstra(graph, False, tails)[back, branches.head], longest)
