"""A study of a radial net as plain arrays in per unit. Needs no pandapower, so it travels light.

Sizes: T stages, S operating states, C switch states, N nodes, B branches, V variants, J purchases
and G injections.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..grid.arrays import NONE, Grid, Purchase
from ..grid.states import Contingency, States

# Solvers like costs of about this size best.
_LARGEST_PRICE = 1e3
# No source gives more than so many times the demand. Beyond that the voltage would collapse.
_WITH_LOSSES = 2.0


@dataclass(frozen=True)
class Injections:
    """Power that the plan sets in each state, from 0 up to what is available."""

    node: np.ndarray
    labels: list[tuple[str, int]]
    """The element and index that each belongs to."""
    purchase: np.ndarray
    """What must be owned to use it; NONE if nothing."""
    size: np.ndarray
    available: np.ndarray
    """(S, G)"""
    parts: np.ndarray
    """Complex, (3, S, G): an output of 1 feeds in ``parts[0] + parts[1]·√w + parts[2]·w``."""
    is_fixed: np.ndarray
    """Whether all that is available is put out, once it is owned."""
    is_stored: np.ndarray
    """Whether it is an energy in store, which is the same at the end of every day."""
    opposite: np.ndarray
    """The injection that cannot run at the same time; NONE if there is none."""

    @cached_property
    def nominal(self) -> np.ndarray:
        """(S, G): what an output of 1 feeds in at 1 pu."""
        return self.parts.sum(axis=0)

    def exist(self, owned: np.ndarray) -> np.ndarray:
        """(G,): those that need no purchase, or one of these (J,)."""
        return np.append(owned, True)[self.purchase]

    def in_states(self, s: np.ndarray) -> "Injections":
        return replace(self, available=self.available[s], parts=self.parts[:, s])

    def opposed(self, output: np.ndarray) -> np.ndarray:
        """(S, G): the outputs that run beside a larger opposite one."""
        other = np.where(self.opposite == NONE, 0.0, output[:, self.opposite])
        is_first = self.opposite > np.arange(len(self.node))
        return (output > 1e-7 * self.size) & ((other > output) | ((other == output) & is_first))

    @cached_property
    def purchases(self) -> np.ndarray:
        """The purchases that bring an injection."""
        return np.unique(self.purchase[self.purchase != NONE])


@dataclass(frozen=True)
class Constraint:
    """A measure's own row, in each state s. Every figure is one value, or one for each state::

    low ≤ Σ outputs[g]·output[s, g] + Σ before[g]·output[previous s, g] ≤ high
    """

    outputs: dict[int, Any]
    before: dict[int, Any] = field(default_factory=dict)
    low: Any = -np.inf
    high: Any = np.inf

    def row(self, s: int, previous: int) -> tuple[float, list[tuple[float, int, int]], float]:
        """Its limits in one state, and between them each term's factor, state and injection."""
        terms = [(_of(c, s), s, g) for g, c in self.outputs.items()]
        terms += [(_of(c, s), previous, g) for g, c in self.before.items()]
        return _of(self.low, s), terms, _of(self.high, s)


def _of(figure: Any, s: int) -> float:
    return float(figure[s] if isinstance(figure, np.ndarray) else figure)


@dataclass(frozen=True)
class Decisions:
    variant: np.ndarray
    """(C, B): what is in use. NONE where the branch is open or has no supply."""
    owned: np.ndarray
    """(T, J): bought in this stage or before."""
    output: np.ndarray
    """(S, G)"""

    @property
    def bought(self) -> np.ndarray:
        return np.diff(self.owned.astype(int), axis=0, prepend=0) > 0


@dataclass(frozen=True)
class CostTerm:
    """A part of the cost, as the present value of each thing that it is paid for.

    It is linear, so these prices are also its gradient and its share of any model's objective.
    """

    owning: np.ndarray
    """(T, J): a purchase, during a stage."""
    in_use: np.ndarray
    """(C, V): a variant."""
    output: np.ndarray
    """(S, G)"""
    imported: np.ndarray
    """(S,): 1 pu from the sources."""
    losses: np.ndarray
    """(S,)"""

    def __add__(self, other: "CostTerm") -> "CostTerm":
        return CostTerm(**{name: x + getattr(other, name) for name, x in vars(self).items()})

    def padded(self, states: int, switchings: int) -> "CostTerm":
        """With further states and switch states, in which nothing is paid."""

        def longer(prices: np.ndarray, rows: int) -> np.ndarray:
            return np.concatenate([prices, np.zeros((rows - len(prices), *prices.shape[1:]))])

        by_state = (longer(x, states) for x in (self.output, self.imported, self.losses))
        return CostTerm(self.owning, longer(self.in_use, switchings), *by_state)

    def value(self, decisions: Decisions, imported: np.ndarray, losses: np.ndarray) -> float:
        switching, branch = np.nonzero(decisions.variant != NONE)
        return float(
            np.vdot(self.owning, decisions.owned)
            + self.in_use[switching, decisions.variant[switching, branch]].sum()
            + np.vdot(self.output, decisions.output)
            + self.imported @ imported
            + self.losses @ losses
        )


class Margin(NamedTuple):
    """How much further inside its limits one fault is held."""

    vm_pu: float = 0.0
    loading: float = 0.0


@dataclass(frozen=True)
class Security:
    """The faults that a plan must outlast, and what may be done after one."""

    faults: dict[Contingency, Margin]
    margins: dict[str, np.ndarray]
    """For a kind of limit, how far inside its usual value it lies after any fault."""
    operable: np.ndarray
    """(B,): whether a branch may be opened after a fault, even if it must be closed without one."""
    max_switchings: int
    max_unrestored: float
    """The most load that may have no route, in any state."""


@dataclass(frozen=True)
class Problem(Grid):
    base_mva: float
    states: States
    purchases: list[Purchase]
    injections: Injections
    constraints: list[Constraint]
    cost_terms: dict[str, CostTerm]
    budget: np.ndarray
    """(T,): undiscounted, and infinite where there is none."""
    margins: dict[str, np.ndarray] = field(default_factory=dict)
    """For a kind of limit, (S, nodes or branches): how far inside its usual value it lies."""
    security: Security | None = None
    normal: "Problem | None" = None
    """The same problem without contingencies, if some of its faults are among its states."""
    standing_by: tuple[tuple[int, int], ...] = ()
    """Pairs of stage and purchase that are owned even if no state uses them."""
    forbidden: tuple[tuple[int, int], ...] = ()
    """Pairs of stage and purchase that must not be owned."""

    @property
    def stages(self) -> range:
        return range(len(self.states.years))

    @property
    def faults(self) -> Iterable[Contingency]:
        return self.security.faults if self.security else ()

    def with_contingencies(self, faults: Iterable[Contingency]) -> "Problem":
        """With a switch state for each of these faults. Nothing is paid in their states."""
        if not (faults := list(faults)):
            return self
        assert self.security is not None
        states = self.states.with_contingencies(faults)
        s, is_fault = states.normal, states.switching >= len(self.stages)
        nodes = self.nodes.taken(np.arange(len(self.nodes.is_source)), s)
        required = np.vstack([nodes.required, np.tile(nodes.is_source, (len(faults), 1))])
        extra = np.array([Margin()] * len(self.stages) + [self.security.faults[x] for x in faults])
        margins = {kind: x[s] for kind, x in self.margins.items()}
        for kind, after in self.security.margins.items():
            own = extra[states.switching, int(kind == "overload"), None]
            margins[kind] = margins.get(kind, 0.0) + np.outer(is_fault, after) + own
        return replace(
            self,
            states=states,
            nodes=replace(nodes, required=required),
            injections=self.injections.in_states(s),
            cost_terms={k: x.padded(len(s), len(required)) for k, x in self.cost_terms.items()},
            margins=margins,
            normal=self,
        )

    @cached_property
    def prices(self) -> CostTerm:
        """All cost terms together."""
        first, *others = self.cost_terms.values()
        return sum(others, first)

    def costs(
        self, decisions: Decisions, imported: np.ndarray, losses: np.ndarray
    ) -> dict[str, float]:
        """The parts of the total cost, given each state's import and losses."""
        return {name: x.value(decisions, imported, losses) for name, x in self.cost_terms.items()}

    def energy_costs(
        self, output: np.ndarray, imported: np.ndarray, losses: np.ndarray, term: CostTerm
    ) -> dict[str, float]:
        """What is paid for the import, by what it is for. No plan changes the loads' own part."""
        displaced = -(output * self.injections.nominal[0].real).sum(axis=1)
        return {
            "energy_of_loads": float(term.imported @ (imported - losses - displaced)),
            "cost_of_losses": float((term.imported + term.losses) @ losses),
            "grid_energy_displaced": float(term.imported @ displaced),
        }

    def rows_of(self, s: np.ndarray, variant: np.ndarray) -> np.ndarray:
        """The rows of equivalents that variants run as in these states.

        A variant that loses its only circuit cannot be closed, and is taken as it is.
        """
        if not (faults := self.states.contingencies):
            return variant
        rows, switching = variant.copy(), self.states.switching[s] - len(self.stages)
        faulty = np.array([*(x.branch for x in faults), *[NONE] * len(self.stages)])[switching]
        for at in np.flatnonzero(faulty == self.variants.branch[variant]).tolist():
            left = self.variants.survivors.get((variant[at], faults[switching[at]].circuit), NONE)
            rows[at] = variant[at] if left == NONE else left
        return rows

    def fails_with(self, switching: int) -> list[int]:
        """The variants of the faulty branch that have nothing left to run in a switch state."""
        if (fault := self.states.contingency(switching)) is None or fault.branch == NONE:
            return []
        options, survivors = self.branches.variants[fault.branch], self.variants.survivors
        return [k for k in options if survivors.get((k, fault.circuit)) == NONE]

    def unrestored(self, switching: int, live: np.ndarray) -> float:
        """By how much the load that stays dark outside the isolated section is too much."""
        if (fault := self.states.contingency(switching)) is None or self.security is None:
            return 0.0
        is_lost = ~live
        is_lost[list(fault.dark)] = False
        load = self.nodes.consumed[self.states.of_switching(switching)]
        return max((load @ is_lost).max() - self.security.max_unrestored * (1 + 1e-9), 0.0)

    def leaders(self, variant: np.ndarray) -> np.ndarray:
        """(C, B): the switch state that decides each branch's equipment.

        A fault changes which branches are closed, but not what they are. So that is the first
        switch state of the stage in which the branch is closed.
        """
        leader = np.indices(variant.shape)[0]
        for t in self.stages if self.states.contingencies else ():
            own = np.flatnonzero(self.states.stage_of_switching == t)
            leader[own] = own[(variant[own] != NONE).argmax(axis=0)]
        return leader

    def following(self, variant: np.ndarray) -> np.ndarray:
        """The same trees, each branch with its leader's variant."""
        return np.where(
            variant == NONE, NONE, np.take_along_axis(variant, self.leaders(variant), 0)
        )

    @cached_property
    def output_leader(self) -> np.ndarray:
        """(S, G): the state whose output an injection has."""
        states, injections = self.states, self.injections
        leader = np.repeat(states.normal[:, None], len(injections.node), axis=1)
        ends_a_day = states.ends_a_day[states.normal]
        for t in self.stages:
            for alike, which in (True, injections.is_fixed), (ends_a_day, injections.is_stored):
                own = np.flatnonzero((states.stage == t) & alike)
                leader[np.ix_(own, which)] = own[:1, None]
        return leader

    @cached_property
    def loss_price(self) -> np.ndarray:
        """(S,): losses are bought from the sources too."""
        return self.prices.imported + self.prices.losses

    @cached_property
    def purchase_cost(self) -> np.ndarray:
        return np.array([purchase.cost for purchase in self.purchases], float)

    @cached_property
    def site(self) -> np.ndarray:
        """(J,): the same number for the options of one element, of which one at most is bought."""
        first: dict[tuple[str, int], int] = {}
        return np.array(
            [first.setdefault((x.element, x.index), j) for j, x in enumerate(self.purchases)], int
        )

    @cached_property
    def needs(self) -> sparse.csr_array:
        """(V, J): 1 for each purchase that a variant needs."""
        rows = self.variants.purchases
        if any(x.needs != NONE for x in self.purchases):
            rows = [sorted(self.with_prerequisites(bought)) for bought in rows]
        columns = np.array([j for row in rows for j in row], int)
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, starts), (len(rows), len(self.purchases))
        )

    @cached_property
    def is_regulator(self) -> np.ndarray:
        """(J,)."""
        return np.array([x.is_regulated for x in self.purchases], bool)

    def with_prerequisites(self, purchases: Iterable[int]) -> set[int]:
        return {x for j in purchases for x in (j, self.purchases[j].needs)} - {NONE}

    @cached_property
    def variant_price(self) -> np.ndarray:
        """(T, V): upkeep and the price of owning all that a variant needs, during one stage."""
        return self.prices.in_use[self.stages] + (self.needs @ self.prices.owning.T).T

    @cached_property
    def plain(self) -> np.ndarray:
        """(B,): each branch's variant that buys and changes least."""
        buys, variants = self.needs.sum(axis=1) > 0, self.variants
        keys = variants.changes, buys * self.variant_price.sum(axis=0), buys, variants.branch
        return np.lexsort(keys)[[options.start for options in self.branches.variants]]

    @cached_property
    def is_built(self) -> np.ndarray:
        """(B,): whether a branch can run with nothing bought."""
        return self.needs[self.plain].sum(axis=1) == 0

    @cached_property
    def is_allowed(self) -> np.ndarray:
        """(T, V): whether a variant goes with what must be owned, and with what must not."""
        barred = np.zeros(self.prices.owning.shape, bool)
        allowed = np.ones((len(barred), len(self.variants.branch)), bool)
        for t, j in self.forbidden:
            barred[t, j] = True
        for t, j in self.standing_by:
            is_related = self.states.precedes[t] | self.states.precedes[:, t]
            barred[is_related] |= (self.site == self.site[j]) & (np.arange(len(self.site)) != j)
            x = self.purchases[j]
            if (b := self.branches.of_element.get((x.element, x.index))) is not None:
                for k in self.branches.variants[b]:
                    pairs = zip(self.branches.members[b], self.variants.settings[k], strict=True)
                    if any(y.on and y.purchase == NONE and j in m.replacements for m, y in pairs):
                        allowed[self.states.precedes[t], k] = False
        return allowed & (self.needs @ barred.T == 0).T

    @cached_property
    def powered(self) -> np.ndarray:
        """(T, N): where something draws or gives power, so that a fault must not leave it dark."""
        nodes, found = self.nodes, np.zeros((len(self.stages), len(self.nodes.is_source)), bool)
        has_power = nodes.demand[:2].any(axis=0) | (nodes.consumed > 0) | ~np.isnan(nodes.w_set)
        np.logical_or.at(found, self.states.stage, has_power)
        return found & nodes.required[: len(found)]

    @cached_property
    def is_relaxable(self) -> bool:
        """Whether the model of `model/` holds for it.

        That knows no controller, no store and no limit of a gen or source, and wastes power where
        losses earn.
        """
        nodes, has_store = self.nodes, self.injections.is_stored.any()
        drawn = nodes.demand.sum(axis=0)
        fed_in = abs(self.injections.nominal) * self.injections.available
        most = _WITH_LOSSES * (abs(drawn).sum(axis=1) + fed_in.sum(axis=1)).max()
        may_export = (drawn.real < 0).any() or fed_in.any()
        reach = np.array([[-most * may_export, -most], [most, most]])[..., None, None]
        may_bind = (nodes.output[0] > reach[0]) | (nodes.output[1] < reach[1])
        is_limited = may_bind.any() or np.isfinite(nodes.output[..., ~nodes.is_source]).any()
        return not (
            self.variants.is_regulated or has_store or is_limited or min(self.loss_price) < 0
        )

    @cached_property
    def has_source_limits(self) -> bool:
        return bool(np.isfinite(self.nodes.output[..., self.nodes.is_source]).any())

    @cached_property
    def has_choices(self) -> bool:
        """Whether there is anything to decide but the trees."""
        has_variants = len(self.variants.branch) > len(self.branches.tail)
        return bool(self.purchases or len(self.injections.node) or has_variants)

    @cached_property
    def is_energy_priced(self) -> bool:
        return bool(self.loss_price.any())

    @cached_property
    def least_cost(self) -> float | None:
        """0, unless a plan can earn: by selling energy, or by losses in a negative resistance."""
        resistive = (self.variants.z, self.variants.y, self.branches.y_open)
        has_gains = self.prices.losses.any() and any((x.real < -1e-12).any() for x in resistive)
        return None if self.prices.imported.any() or has_gains else 0.0

    @cached_property
    def cost_unit(self) -> float:
        """The money that counts as 1 in a model."""
        prices = (self.prices.owning, self.prices.imported, self.prices.losses, self.prices.output)
        return max(float(abs(x).max(initial=0.0)) for x in prices) / _LARGEST_PRICE or 1.0

    @property
    def size(self) -> int:
        """Variants times states, by which the models grow."""
        return len(self.variants.branch) * len(self.states)

    def nothing_bought(self, variant: np.ndarray) -> Decisions:
        owned = np.zeros(self.prices.owning.shape, bool)
        return Decisions(variant, owned, np.zeros(self.injections.available.shape))

    def owned_for(self, variant: np.ndarray, owned: np.ndarray) -> np.ndarray:
        """What must be owned to use these variants, and the injections among ``owned``."""
        needed = np.zeros_like(owned)
        needed[:, self.injections.purchases] = owned[:, self.injections.purchases]
        for stage, purchase in self.standing_by:
            needed[self.states.precedes[stage], purchase] = True
        for t in self.stages:
            used = variant[self.states.stage_of_switching == t]
            bought = self.needs[np.unique(used[used != NONE])].indices
            needed[np.ix_(self.states.precedes[t], bought)] = True
        return needed

    def without_idle_purchases(self, decisions: Decisions) -> Decisions:
        """Drop what no state uses, which a solver may buy if it costs less than its gap."""
        in_use = self.injections.purchase[decisions.output.any(axis=0)]
        is_used = np.isin(np.arange(len(self.purchases)), in_use)
        needed = self.owned_for(decisions.variant, decisions.owned & is_used)
        on_time = Decisions(decisions.variant, needed, decisions.output)
        # Buying ahead of need is right only where a later budget is short.
        if (on_time.bought @ self.purchase_cost <= self.budget).all():
            return on_time
        return Decisions(decisions.variant, decisions.owned & needed[-1], decisions.output)
