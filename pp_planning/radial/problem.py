"""A study of a radial net as plain arrays in per unit. Needs no pandapower, so it travels light.

Sizes: T stages, S operating states, C switch states, N nodes, B branches, V variants, J purchases
and G injections.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..grid.arrays import NONE
from ..grid.states import Contingency
from ..grid.trees import supplied_part
from .injections import Constraint, Injections
from .paths import FaultLevels, Phasing
from .purchasing import Purchasing
from .security import Margin, Security
from .terms import CostTerm, Decisions, Regret

# Solvers like costs of about this size best.
_LARGEST_PRICE = 1e3
# No source gives more than so many times the demand. Beyond that the voltage would collapse.
_WITH_LOSSES = 2.0


@dataclass(frozen=True, kw_only=True)
class Problem(Purchasing):
    base_mva: float
    injections: Injections
    constraints: list[Constraint]
    cost_terms: dict[str, CostTerm]
    fault_levels: FaultLevels | None = None
    phasing: Phasing | None = None
    regret: Regret | None = None
    """What is minimised, if not the expected cost."""
    margins: dict[str, np.ndarray] = field(default_factory=dict)
    """For a kind of limit, (S, nodes or branches): how far inside its usual value it lies."""
    security: Security | None = None
    normal: "Problem | None" = None
    """The same problem without contingencies, if some of its faults are among its states."""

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

    def cost_by_stage(
        self, term: CostTerm, decisions: Decisions, imported: np.ndarray, losses: np.ndarray
    ) -> np.ndarray:
        """(T,), given the import and losses of each state, or of one that stands for each stage."""
        variant, owned, output = vars(decisions).values()
        cost = (term.owning * owned).sum(axis=1)
        cost += (np.take_along_axis(term.in_use, variant, 1) * (variant != NONE))[: len(cost)].sum(
            1
        )
        by_state = (term.output * output).sum(axis=1) + term.imported * imported
        stage = self.stages if len(by_state) == len(cost) else self.states.stage
        cost += np.bincount(stage, by_state + term.losses * losses)
        cost += term.project * self.projects(owned) if term.project.any() else 0.0
        return cost + (
            term.opening * self.opened(variant).sum(axis=1) if term.opening.any() else 0.0
        )

    @cached_property
    def closed_today(self) -> np.ndarray:
        """(B,)"""
        return supplied_part(self, self.branches.present) != NONE

    def opened(self, variant: np.ndarray) -> np.ndarray:
        """(T, B): the branches that are open, and were closed before."""
        is_closed = np.vstack([variant[: len(self.stages)] != NONE, self.closed_today])
        return is_closed[self.states.parent] & ~is_closed[:-1]

    def costs(
        self, decisions: Decisions, imported: np.ndarray, losses: np.ndarray
    ) -> dict[str, float]:
        """The parts of the total cost."""
        return {
            name: float(self.cost_by_stage(x, decisions, imported, losses).sum())
            for name, x in self.cost_terms.items()
        }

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
    def powered(self) -> np.ndarray:
        """(T, N): where something draws or gives power, so that a fault must not leave it dark."""
        nodes, found = self.nodes, np.zeros((len(self.stages), len(self.nodes.is_source)), bool)
        has_power = nodes.demand[:2].any(axis=0) | (nodes.consumed > 0) | ~np.isnan(nodes.w_set)
        np.logical_or.at(found, self.states.stage, has_power)
        return found & nodes.required[: len(found)]

    @cached_property
    def is_relaxable(self) -> bool:
        """Whether the model of `model/` holds for it.

        That knows no controller, no store, no regret and no limit of a gen or source, and wastes
        power where losses earn.
        """
        nodes, has_store = self.nodes, self.injections.is_stored.any()
        drawn = nodes.demand.sum(axis=0)
        fed_in = abs(self.injections.nominal) * self.injections.available
        most = _WITH_LOSSES * (abs(drawn).sum(axis=1) + fed_in.sum(axis=1)).max()
        may_export = (drawn.real < 0).any() or fed_in.any()
        reach = np.array([[-most * may_export, -most], [most, most]])[..., None, None]
        may_bind = (nodes.output[0] > reach[0]) | (nodes.output[1] < reach[1])
        is_limited = may_bind.any() or np.isfinite(nodes.output[..., ~nodes.is_source]).any()
        is_beyond = self.variants.is_regulated or has_store or is_limited or self.regret
        return not (is_beyond or min(self.loss_price) < 0)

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
        prices = (x for name, x in vars(self.prices).items() if name != "in_use")
        return max(float(abs(x).max(initial=0.0)) for x in prices) / _LARGEST_PRICE or 1.0

    @property
    def size(self) -> int:
        """Variants times states, by which the models grow."""
        return len(self.variants.branch) * len(self.states)

    def nothing_bought(self, variant: np.ndarray) -> Decisions:
        owned = np.zeros(self.prices.owning.shape, bool)
        return Decisions(variant, owned, np.zeros(self.injections.available.shape))

    def as_today(self) -> Decisions:
        """With only what is required."""
        present = np.tile(self.branches.present, (len(self.stages), 1))
        nothing = np.zeros(self.prices.owning.shape, bool)
        return self.idle(present, self.with_required(nothing, nothing))

    def idle(self, variant: np.ndarray, owned: np.ndarray) -> Decisions:
        """With only the outputs that are always on."""
        exists = np.array([self.injections.exist(x) for x in owned])[self.states.stage]
        output = self.injections.available * self.injections.is_fixed * exists
        return Decisions(self.renewed(variant, owned), owned, output)

    def owned_for(self, variant: np.ndarray, owned: np.ndarray) -> np.ndarray:
        """What must be owned to use these variants, and the injections among ``owned``."""
        needed = np.zeros_like(owned)
        needed[:, self.injections.purchases] = owned[:, self.injections.purchases]
        needed = self.states.precedes.T @ needed
        for t in self.stages:
            used = variant[self.states.stage_of_switching == t]
            bought = self.needs[np.unique(used[used != NONE])].indices
            needed[np.ix_(self.states.precedes[t], bought)] = True
        return self.with_required(needed, owned)

    def without_idle_purchases(self, decisions: Decisions) -> Decisions:
        """Drop what no state uses, which a solver may buy if it costs less than its gap."""
        in_use = self.injections.purchase[decisions.output.any(axis=0)]
        required = [j for x in self.requirements for j in x.options]
        is_kept = np.isin(np.arange(len(self.purchases)), [*in_use, *required])
        needed = self.owned_for(decisions.variant, decisions.owned & is_kept)
        # Buying ahead of need is right only where a later budget is short, or it saves a project.
        ahead = decisions.owned & self.states.precedes @ needed
        price = [
            np.vdot(self.prices.owning, x) + self.prices.project @ self.projects(x)
            for x in (needed, decisions.owned)
        ]
        if (self.spending(needed) <= self.budget).all() and price[0] <= price[1]:
            return replace(decisions, owned=needed)
        return decisions if self.project_cost else replace(decisions, owned=ahead)
