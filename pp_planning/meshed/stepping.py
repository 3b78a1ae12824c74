"""Plans under AC power flow: a MILP that is linearised at a plan, and again at its own answer."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..core.clock import Clock
from ..grid.arrays import NONE
from ..radial.model.decisions import weighted
from ..radial.options import Options
from ..radial.terms import Decisions
from ..solvers.linear import Solver
from ..solvers.request import Rows
from .choices import Choices
from .flow import AcFlow
from .mending import mended
from .mesh import Case, Mesh, Results, is_redispatch

# How many branches each step in turn may change, and by what share it may move an output.
_REACH = [(1000, 1.0), (30, 0.5), (16, 0.25), (10, 0.12), (6, 0.06), *[(4, 0.03), (2, 0.015)] * 4]
# After a purchase is barred, the steps start here.
_SHORT = 3
# A limit is in the model from this excess on, in so many of its worst cases.
_NEAR, _CASES = -0.25, 3
# The model aims so far inside each limit, and fines that much excess like its dearest purchase.
_INSIDE, _LARGEST_ERROR = 2e-4, 0.03
# Smaller effects are left out of a row.
_LEAST_EFFECT = 1e-4
# What moving a gen through its whole range counts for, in units of the model's cost.
_FOR_MOVING = 1e-2
_GAP, _MOST_NODES, _MOST_IDLE = 1e-3, 200, 12


class Stepping:
    def __init__(
        self, mesh: Mesh, options: Options, clock: Clock, given: Decisions | None = None
    ) -> None:
        self._mesh, self._options, self._clock = mesh, options, clock
        self._choices, self._is_given = Choices(mesh, given), given is not None
        self.watched: set[Case] = set()
        """The outages that have come near a limit. All are tried before a plan is kept."""
        self.best: Decisions | None = None
        self.last: Decisions | None = None
        """The plan that has come nearest to holding."""
        self.cost = self._least_excess = np.inf

    def run(self, starts: Iterable[Decisions]) -> None:
        """From each start until a plan holds. Then try to do without some of its purchases."""
        for start in starts:
            if not self.watched:
                self._watch(self._mesh.results(start))
            self._descend(start, _REACH)
            if self.best is not None or self._clock.expired:
                break
        owned, idle = self._choices.model.invest.owned, 0
        rng, problem = np.random.default_rng(self._options.seed), self._mesh.problem
        while self.best is not None and not (self._is_given or self._options.first_only):
            bought, cost = np.flatnonzero(self.best.ever_owned), self.cost
            if idle >= min(2 * len(bought), _MOST_IDLE) or self._clock.expired:
                return
            sites = problem.site[rng.choice(bought, rng.integers(1, 4))]
            is_barred = np.isin(problem.site, sites)
            is_barred &= self.best.ever_owned | (rng.random() < 0.5)
            for at in (x for x in owned if is_barred[x[1]]):
                owned[at].fix(0)
            trial = self._descend(self.best, _REACH[_SHORT : _SHORT + 2])
            owned.unfix()
            self._descend(trial, _REACH[_SHORT:])
            idle = 0 if self.cost < cost - self._options.allowance(cost) else idle + 1

    def _descend(self, plan: Decisions, reach: list[tuple[int, float]]) -> Decisions:
        """Each step is taken even if it breaks a limit, which the next one then mends."""
        seen, results = set(), self._judged(plan)
        # A limit that a short step has missed is aimed further inside, or two plans take turns.
        errors: dict[tuple[int, int], float] = defaultdict(float)
        for branches, share in reach:
            seen.add((plan.variant.tobytes(), plan.owned.tobytes(), plan.output.round(4).tobytes()))
            if self._options.first_only and self.best is not None:
                break
            if (new := self._step(plan, results, branches, share, errors)) is None:
                break
            if (new.variant.tobytes(), new.owned.tobytes(), new.output.round(4).tobytes()) in seen:
                if not any(x.fails for x in results.values()):
                    break
                continue
            plan, results = new, self._judged(new)
            for s in {x.s for x in results} if branches <= _REACH[_SHORT][0] else ():
                excess = np.max([x.excess for case, x in results.items() if case.s == s], axis=0)
                for place in np.flatnonzero(excess > 0).tolist():
                    errors[s, place] += min(excess[place], _LARGEST_ERROR)
            if not self._is_given:
                plan, results = mended(self._mesh, plan, results, self._judged, self._clock)
        return plan

    def _judged(self, plan: Decisions) -> Results:
        mesh = self._mesh
        cost = mesh.cost(plan, results := mesh.results(plan, self.watched))
        if cost < self.cost and not any(x.fails for x in results.values()):
            results = {x: results.get(x) or mesh.result(plan, x) for x in mesh.cases(plan)}
            self._watch(results)
        excess = np.max([x.excess for x in results.values()], axis=0).clip(0).sum()
        excess += sum(x.shortfall + (not x.flow.converged) for x in results.values())
        is_allowed = mesh.allows(plan)
        if excess < self._least_excess and is_allowed:
            self.last, self._least_excess = plan, excess
        if cost < self.cost and is_allowed and not any(x.fails for x in results.values()):
            self.best, self.cost = plan, cost
        return results

    def _watch(self, results: Results) -> None:
        self.watched |= {case for case, x in results.items() if x.shortfall or not x.flow.converged}
        self.watched |= set(self._near(results, most=1, least=_NEAR / 2))

    def _near(
        self, results: Results, most: int = _CASES, least: float = _NEAR
    ) -> dict[Case, np.ndarray]:
        """By case, the places of the limits for which it is among the worst of its state.

        A branch that is bought counts at the least capacity that it could go back to.
        """
        found: dict[Case, np.ndarray] = {}
        capacity = self._mesh.problem.variants.capacity
        weakest = np.array([capacity[own].min() for own in self._mesh.options])
        for s in range(len(self._mesh.problem.states)):
            cases = [x for x in results if x.s == s]
            excess = np.array([results[x].excess for x in cases])
            usual = capacity[results[Case(s)].flow.rows]
            excess[:, : len(usual)] = (excess[:, : len(usual)] + 1) * np.maximum(
                usual / weakest, 1
            ) - 1
            # An outage that leaves a limit as it is says nothing new of it.
            with np.errstate(invalid="ignore"):
                excess[1:][abs(excess[1:] - excess[0]) < 1e-3] = -np.inf
            rank = np.argsort(np.argsort(-excess, axis=0, kind="stable"), axis=0)
            is_near = ((rank < most) | (np.arange(len(cases)) == 0)[:, None]) & (excess > least)
            found |= {
                x: np.flatnonzero(own) for x, own in zip(cases, is_near, strict=True) if own.any()
            }
        return found

    def _step(
        self,
        plan: Decisions,
        results: Results,
        branches: int,
        share: float,
        errors: dict[tuple[int, int], float],
    ) -> Decisions | None:
        """For each limit that is near, with the effect that each change would have on its own::

        excess + Σ effect · (use − use now) + Σ effect · (output − output now) ≤ beyond
        """
        model, problem = self._choices.model, self._mesh.problem
        for case, result in results.items():
            if result.shortfall:
                self._choices.connect(case, result)
        near = self._near(results)
        places = sorted({(case.s, int(x)) for case, own in near.items() for x in own})
        model.del_component("step")
        model.step = step = pyo.Block(concrete=True)
        step.beyond = pyo.Var(places, bounds=(0, None))
        uses, outputs = model.equip.use, model.inject.own
        variables = [*uses.values(), *outputs.values(), *step.beyond.values()]
        column = {id(x): n for n, x in enumerate(variables)}
        now = np.zeros(len(variables))
        now[: len(uses)] = [plan.variant[t, problem.variants.branch[k]] == k for t, k in uses]
        now[len(uses) : len(uses) + len(outputs)] = [plan.output[at] for at in outputs]

        blocks, upper = [sparse.csr_array((0, len(now)))], [np.zeros(0)]
        for case, own in near.items():
            rows = self._rows(plan, case, results, own, column)
            rows[
                np.arange(len(own)), [column[id(step.beyond[case.s, x])] for x in own.tolist()]
            ] = -1
            excess = results[case].excess[own]
            # What holds now may stay as it is.
            inside = _INSIDE + np.array([errors[case.s, x] for x in own.tolist()])
            inside = np.where(excess > 0, inside, np.minimum(inside, -excess))
            blocks.append(sparse.csr_array(rows))
            upper.append(rows @ now - excess - inside)
        step.changes = pyo.ConstraintList()
        for t in problem.stages:
            own_uses = [(k, x) for (when, k), x in uses.items() if when == t]
            is_new = plan.variant[t] == NONE
            kept = [x for k, x in own_uses if k in plan.variant[t]]
            built = [x for k, x in own_uses if is_new[problem.variants.branch[k]]]
            if len(kept) + len(built) > branches:
                step.changes.add(len(kept) - sum(kept) + sum(built) <= branches)
        injections = problem.injections
        for (s, g), x in outputs.items():
            most = injections.available[s, g]
            room = most * (share if injections.purchase[g] == NONE else 1.0)
            x.bounds = max(plan.output[s, g] - room, 0.0), min(plan.output[s, g] + room, most)
        dearest = problem.prices.owning.sum(axis=0).max(initial=0.0) / problem.cost_unit
        fine = max(dearest, 1e3) / _INSIDE / 10
        moving = weighted((_FOR_MOVING / injections.size[g], x) for (_, g), x in outputs.items())
        energy = weighted(zip(self._energy(plan, results, column), variables, strict=True))
        step.cost = pyo.Objective(
            expr=self._choices.cost + energy + moving + fine * sum(step.beyond.values())
        )
        if not variables:
            return None
        limits = Rows(variables, sparse.vstack(blocks, "csr"), np.concatenate(upper))
        solver = Solver(model, self._options.solver, self._clock, self._options.seed, limits)
        if not solver.solve(relax=True).found:
            return None
        # A branch that the relaxation leaves as it is stays so. That makes the MILP small.
        moved = {
            problem.variants.branch[k]
            for ((_, k), x), was in zip(uses.items(), now, strict=False)
            if abs(x.value - was) > 1e-6
        }
        is_free = problem.branches.can_open.copy()
        is_free[list(moved)] = True
        for ((_, k), x), was in zip(uses.items(), now, strict=False):
            x.setub(1 if is_free[problem.variants.branch[k]] else was)
        outcome = solver.solve(
            _GAP,
            node_limit=_MOST_NODES,
            is_quick=True,
            time_limit_s=max(self._clock.remaining_s / 8, 1.0),
        )
        for x in uses.values():
            x.setub(1)
        return self._choices.decisions() if outcome.found else None

    def _effects(
        self, plan: Decisions, case: Case, flow: Any, values: np.ndarray, column: dict[int, int]
    ) -> tuple[np.ndarray, list[int], np.ndarray]:
        """(values, variables), with the stage's variants and their columns.

        A variant's effect is that against the branch as it is now, and so is none for that itself.
        """
        assert isinstance(flow, AcFlow)
        mesh, model, problem = self._mesh, self._choices.model, self._mesh.problem
        t, found = problem.states.stage[case.s], np.zeros((len(values), len(column)))
        variants = [k for own in self._choices.usable[t].values() for k in own]
        branch, rows = problem.variants.branch[variants], mesh.rows(variants, plan, case)
        # Each of a corridor's variants is also measured against leaving it unbuilt.
        optional = np.flatnonzero(problem.branches.can_open & (plan.variant[t] != NONE))
        changes = np.r_[branch, optional], np.r_[rows, np.full(len(optional), NONE)].astype(int)
        effects = flow.effects(values, *changes)
        unbuilt = np.zeros((len(values), len(problem.plain)))
        unbuilt[:, optional] = effects[:, len(variants) : len(changes[0])]
        at = np.array([column[id(model.equip.use[t, k])] for k in variants], int)
        found[:, at] = effects[:, : len(variants)] - unbuilt[:, branch]
        for g, own in enumerate(effects[:, len(changes[0]) :].T):
            if (case.s, g) in model.inject.output:
                found[:, column[id(model.inject.output[case.s, g])]] += own
        return found, variants, at

    def _rows(
        self,
        plan: Decisions,
        case: Case,
        results: Results,
        places: np.ndarray,
        column: dict[int, int],
    ) -> np.ndarray:
        """(places, variables): the effects on each excess. A branch's own rating changes too."""
        mesh, flow, variants = self._mesh, results[case].flow, self._mesh.problem.variants
        count, is_branch = len(flow.rows), places < len(flow.rows)
        kind, node = np.divmod(np.maximum(places - count, 0), len(flow.live))
        values = np.where(is_branch, places, count + kind // 2 * len(flow.live) + node)
        effects, options, at = self._effects(plan, case, flow, values, column)
        rows = mesh.rows(options, plan, case)
        rating = variants.capacity[rows] * mesh.most_loading(case, rows)
        own = flow.rows[np.minimum(places, count - 1)]
        today = variants.capacity[own] * mesh.most_loading(case, own)
        effects *= np.where(is_branch, 1 / today, mesh.per_unit[kind])[:, None]
        is_own = places[:, None] == variants.branch[options]
        effects[:, at] -= is_own * np.minimum(rating / today[:, None], 100.0) * (rows != NONE)
        effects[:, at] *= abs(effects[:, at]) > _LEAST_EFFECT
        return effects

    def _energy(self, plan: Decisions, results: Results, column: dict[int, int]) -> np.ndarray:
        """By variable, its effect on the cost of the import and of the losses."""
        problem, total = self._mesh.problem, np.zeros(len(column))
        prices, output = problem.prices, self._choices.model.inject.output
        sources = (
            len(problem.plain) + len(self._mesh.angle) + np.flatnonzero(problem.nodes.is_source)
        )
        for s in np.flatnonzero((prices.imported != 0) | (prices.losses != 0)).tolist():
            effects = self._effects(plan, Case(s), results[Case(s)].flow, sources, column)[0]
            total += problem.loss_price[s] * effects.sum(axis=0)
            price = prices.losses[s] + prices.imported[s] * is_redispatch(problem)
            for g, own in enumerate(price * problem.injections.nominal[s].real):
                if (s, g) in output:
                    total[column[id(output[s, g])]] += own
        return total / problem.cost_unit
