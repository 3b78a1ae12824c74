"""A meshed problem: its choices, its outages, and the limits that a plan breaks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..grid.arrays import NONE
from ..inputs.security import OutageRule
from ..radial.problem import Problem
from ..radial.terms import Decisions
from ..validation.outage_table import sentence
from ..validation.verdict import violation
from .flow import AcFlow, DcFlow, supplied

# An excess is a share of a rating. So much voltage counts as a whole one.
VOLTAGE_SCALE_PU = 0.1
TOLERANCE = 2e-6
_AT_NODES = [
    "undervoltage",
    "overvoltage",
    "below_min_p",
    "above_max_p",
    "below_min_q",
    "above_max_q",
]


class Case(NamedTuple):
    """A state, in which a branch may have lost a circuit: the n-th of those that differ."""

    s: int
    branch: int = NONE
    n: int = 0


class Result(NamedTuple):
    flow: DcFlow
    excess: np.ndarray
    """Of the B branches, and then of the N nodes in each of `_AT_NODES`."""
    dark: np.ndarray
    """(N,): what must have supply and has none, or what the outage cuts off."""
    shortfall: float
    """In per unit, how much of that is too much."""

    @property
    def fails(self) -> bool:
        return self.shortfall > 0 or self.excess.max() > TOLERANCE or not self.flow.converged


Results = dict[Case, Result]


@dataclass
class Mesh:
    problem: Problem
    rule: OutageRule | None
    angle: np.ndarray
    """(N,): of the sources."""
    is_dc: bool
    spared: set[int] = field(default_factory=set)
    """The branches of radial feeders, whose faults switching may mend. They are only checked."""
    margins: dict[tuple[int, int], float] = field(default_factory=dict)
    """By state and place in `Result.excess`: what pandapower has found beyond our own flow."""

    @cached_property
    def options(self) -> list[list[int]]:
        """Each branch's variants. Of equal circuits on offer the first ones are built."""
        problem, variants, found = self.problem, self.problem.variants, []
        ruled = {j for _, j in problem.forbidden} | set(problem.bundles)
        ruled |= {j for x in problem.required for j in x.options}

        def terms(j: int) -> tuple[Any, ...]:
            x = problem.purchases[j]
            return x.option, x.action, x.cost, x.lifetime_years, x.upkeep_per_year, x.needs

        for own in problem.branches.variants:
            offered = {j for k in own for j in variants.purchases[k]}
            kinds = {terms(j) for j in offered}
            is_plain = len(kinds) == 1 and kinds.pop()[1] == "build" and not offered & ruled
            ordered = sorted(own, key=lambda k: variants.purchases[k], reverse=True)
            keys = (
                (len(variants.purchases[k]), f"{variants.z[k]:.9g}") if is_plain else k
                for k in ordered
            )
            found.append(sorted(dict(zip(keys, ordered, strict=True)).values()))
        return found

    @cached_property
    def sensible(self) -> list[list[int]]:
        """Of `options`, those that none beats in price, rating and impedance, also with a circuit
        lost. A weaker one may serve to turn flows away, so this is for searches and not for proofs.
        """
        problem, variants, found = self.problem, self.problem.variants, []
        ruled = {j for _, j in problem.forbidden} | set(problem.bundles)
        ruled |= {j for x in problem.required for j in x.options}
        price, capacity = problem.variant_price.sum(axis=0), np.r_[variants.capacity, 0.0]
        for own in self.options:
            if any(j in ruled for k in own for j in variants.purchases[k]):
                found.append(own)
                continue
            left = [capacity[self.left.get(k, [NONE])].min() for k in own]
            merits = np.c_[-price[own], capacity[own], left, -abs(variants.z[own]).round(9)]
            # Of equal ones the first is kept.
            is_no_worse = (merits[:, None] >= merits).all(axis=2)
            beats = is_no_worse & ~(is_no_worse.T & np.tri(len(own), dtype=bool))
            is_kept = ~beats.any(axis=0) | [not variants.purchases[k] for k in own]
            found.append(np.array(own)[is_kept].tolist())
        return found

    @cached_property
    def left(self) -> dict[int, list[int]]:
        """By variant, the differing rows that the loss of one circuit leaves. NONE is nothing."""
        variants, found = self.problem.variants, dict[int, dict[str, int]]()
        for (k, _), row in variants.survivors.items():
            key = f"{variants.equivalents.z[row]:.9g} {variants.capacity[row]:.9g}"
            found.setdefault(k, {}).setdefault(key if row != NONE else "", row)
        return {k: list(rows.values()) for k, rows in found.items()}

    def row(self, k: int, case: Case) -> int:
        """As which a variant runs."""
        if k == NONE or self.problem.variants.branch[k] != case.branch:
            return k
        return self.left[k][case.n % len(self.left[k])]

    def rows(self, variants: list[int], plan: Decisions, case: Case) -> np.ndarray:
        """Likewise, where a variant that the plan does not have loses its strongest circuit."""
        rows, capacity = np.array(variants, int), self.problem.variants.capacity
        for n in np.flatnonzero(self.problem.variants.branch[rows] == case.branch).tolist():
            is_used = (k := variants[n]) == plan.variant[
                self.problem.states.stage[case.s], case.branch
            ]
            weakest = min(self.left[k], key=lambda x: capacity[x] * (x != NONE))
            rows[n] = self.row(k, case) if is_used else weakest
        return rows

    def cases(self, decisions: Decisions) -> Iterator[Case]:
        for s, t in enumerate(self.problem.states.stage):
            yield Case(s)
            for b, k in enumerate(decisions.variant[t].tolist() if self.rule else ()):
                can_fail = any(
                    x.element in ("line", "trafo", "trafo3w")
                    for x in self.problem.branches.members[b]
                )
                if k != NONE and can_fail and b not in self.spared:
                    yield from (Case(s, b, n) for n in range(len(self.left[k])))

    def most_loading(self, case: Case, rows: np.ndarray) -> np.ndarray:
        """As a share of each row's usual limit."""
        if case.branch == NONE or not (self.rule and self.rule.max_loading_percent):
            return np.ones(len(rows))
        is_rated = np.isfinite(self._percent[rows])
        return np.where(is_rated, self.rule.max_loading_percent / self._percent[rows], 1.0)

    @cached_property
    def _percent(self) -> np.ndarray:
        return np.array([max(x[2] for x in own) for own in self.problem.variants.rated], float)

    @cached_property
    def power_scale(self) -> float:
        """So much power at a source counts as a whole rating."""
        return max(float(abs(self.problem.nodes.demand.sum(axis=0)).sum(axis=1).max()) / 10, 1.0)

    def _values(self, case: Case, flow: DcFlow) -> tuple[np.ndarray, np.ndarray]:
        """(6, N) each: the value and the limit of each of `_AT_NODES`."""
        nodes, rule = self.problem.nodes, self.rule if case.branch != NONE else None
        low, high, is_bus = nodes.vm_min, nodes.vm_max, nodes.low_bus != NONE
        if rule:
            low = np.where(is_bus, rule.min_vm_pu or low, low)
            high = np.where(is_bus, rule.max_vm_pu or high, high)
        p = np.where(nodes.is_source, flow.given.real, np.nan)
        is_limited = (nodes.is_source | (not flow.converged)) & flow.live & (not self.is_dc)
        q = np.where(is_limited & (flow.given.imag != 0), flow.given.imag, np.nan)
        limits = nodes.output[:, :, case.s].transpose(1, 0, 2).reshape(4, -1)
        return np.array([flow.vm, flow.vm, p, p, q, q]), np.vstack([low, high, limits])

    @cached_property
    def per_unit(self) -> np.ndarray:
        """(6,): the excess that 1 pu more makes."""
        return np.outer([1 / VOLTAGE_SCALE_PU, *[1 / self.power_scale] * 2], [-1, 1]).ravel()

    def result(self, decisions: Decisions, case: Case) -> Result:
        problem, s = self.problem, case.s
        usual = decisions.variant[t := problem.states.stage[s]]
        rows = usual.copy()
        if case.branch != NONE:
            rows[case.branch] = self.row(usual[case.branch], case)
        flow = (DcFlow if self.is_dc else AcFlow)(problem, s, rows, decisions.output[s], self.angle)
        values, limits = self._values(case, flow)
        with np.errstate(invalid="ignore"):
            at_nodes = np.fmax((values - limits) * self.per_unit[:, None], -np.inf)
        excess = np.r_[flow.loading / self.most_loading(case, flow.rows) - 1, at_nodes.ravel()]
        for (state, place), margin in self.margins.items():
            excess[place] += margin * (state == s)
        if case.branch == NONE:
            dark = problem.nodes.required[t] & ~flow.live
            return Result(flow, excess, dark, float(dark.any() + problem.nodes.consumed[s] @ dark))
        dark = ~flow.live & (flow.live.all() or supplied(problem, usual))
        load = problem.nodes.consumed[s] @ dark
        cut_off = max(load, load - flow.demand[0].real @ dark)
        return Result(flow, excess, dark, max(cut_off - self.most_cut_off(case, dark), 0.0))

    def most_cut_off(self, case: Case, dark: np.ndarray) -> float:
        assert self.rule is not None
        is_trafo = self.problem.branches.members[case.branch][0].element != "line"
        is_all = not (self.problem.nodes.consumed[case.s] @ ~dark)
        if is_trafo and is_all and not self.rule.covers_only_infeed:
            return np.inf
        return self.rule.max_unrestored_mw / self.problem.base_mva * (1 + 1e-7) + 1e-9

    def results(self, decisions: Decisions, cases: Iterable[Case] | None = None) -> Results:
        """In the normal states and these cases, by default all."""
        chosen = None if cases is None else {x[:2] for x in cases}
        own = (
            x
            for x in self.cases(decisions)
            if chosen is None or x.branch == NONE or x[:2] in chosen
        )
        return {case: self.result(decisions, case) for case in own}

    def allows(self, plan: Decisions) -> bool:
        """Whether it keeps to the budgets and the rules of purchase."""
        is_within = self.problem.spending(plan.owned) <= self.problem.budget * (1 + 1e-9)
        return bool(is_within.all()) and not self.problem.breaks_rules(plan.variant, plan.owned)

    def cost(self, decisions: Decisions, results: Results) -> float:
        problem, flows = self.problem, [x.flow for k, x in results.items() if k.branch == NONE]
        imported = np.array([x.given.real @ problem.nodes.is_source for x in flows])
        drawn = [x.demand * x.live * np.nan_to_num(x.vm, nan=1.0) ** np.c_[:3] for x in flows]
        losses = imported - np.sum(drawn, axis=(1, 2)).real
        imported += redispatched(problem, decisions.output)
        return sum(problem.costs(decisions, imported, losses).values())

    def violations(self, decisions: Decisions, results: Results) -> list[dict[str, Any]]:
        """The worst of each limit and element, and the worst of all first."""
        found: dict[Any, dict[str, Any]] = {}
        broken = [
            (x.excess[place] if place != NONE else 1e3 + x.shortfall, case, place)
            for case, x in results.items()
            for place in [NONE] * (x.shortfall > 0 or not x.flow.converged)
            or np.flatnonzero(x.excess > TOLERANCE).tolist()
        ]
        for _, case, place in sorted(broken, reverse=True):
            if (key := case if place == NONE else place) not in found:
                found[key] = self._violation(decisions, case, results[case], place)
        return list(found.values())

    def _violation(self, decisions: Decisions, case: Case, x: Result, place: int) -> dict[str, Any]:
        problem, (year, level) = self.problem, self.problem.states.key(case.s)
        nodes, base, after = problem.nodes, problem.base_mva, ""
        if case.branch != NONE:
            element, index = self.lost(decisions, case)
            after = f" after the outage of {element} {index}"
        if x.shortfall:
            bus, mw = int(nodes.low_bus[x.dark].max()), x.shortfall * base
            text = f"bus {bus} " + (f"cut off, {mw:.4g} MW too much" if after else "without supply")
            return violation("no_route", "bus", bus, mw, 0.0, text + after, year, level)
        if place == NONE:
            return violation(
                "collapse", "net", None, detail=f"voltage collapse{after}", stage=year, level=level
            )
        if place < len(x.flow.rows):
            element, index, percent = problem.variants.rated[row := x.flow.rows[place]][0]
            most = percent * self.most_loading(case, np.array([row]))[0]
            kind, value = "overload", most * (1 + x.excess[place])
        else:
            n, node = divmod(place - len(x.flow.rows), len(x.dark))
            kind, unit = _AT_NODES[n], 1.0 if n < 2 else base
            value, most = (y[n, node] * unit for y in self._values(case, x.flow))
            bus = (nodes.low_bus, nodes.high_bus)[n % 2][node]
            element, index = ("bus", int(bus)) if n < 2 else nodes.holder[node]
        named = {"limiting_kind": kind, "limiting_element": element, "limiting_index": index}
        text = sentence(named | {"value": value, "limit": most})
        kind = "outage" if after else kind
        return violation(kind, element, index, value, most, text + after, year, level)

    def lost(self, decisions: Decisions, case: Case) -> tuple[str, int]:
        """The element that fails."""
        k = decisions.variant[self.problem.states.stage[case.s], case.branch]
        row, survivors = self.row(k, case), self.problem.variants.survivors
        position = next(x[0] for (own, x), left in survivors.items() if own == k and left == row)
        member = self.problem.branches.members[case.branch][position]
        return member.element, member.index

    def place_of(self, kind: str, element: tuple[str, int]) -> int | None:
        """In `Result.excess`."""
        problem, count = self.problem, len(self.problem.nodes.is_source)
        if kind == "overload":
            return problem.branches.of_element.get(element)
        holders = {x: n for n, x in enumerate(problem.nodes.holder)}
        node = problem.nodes.of_bus.get(element[1]) if element[0] == "bus" else holders.get(element)
        if node is None or kind not in _AT_NODES:
            return None
        return len(problem.plain) + _AT_NODES.index(kind) * count + node


def redispatched(problem: Problem, output: np.ndarray) -> np.ndarray:
    """(S,): what gens give in place of the sources, and is priced as if those did."""
    return (output * problem.injections.nominal.real) @ is_redispatch(problem)


def is_redispatch(problem: Problem) -> np.ndarray:
    return np.array([element == "gen" for element, _ in problem.injections.labels], bool)
