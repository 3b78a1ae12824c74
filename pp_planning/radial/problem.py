"""A study of a radial net as plain arrays in per unit. Needs no pandapower, so it travels light.

Sizes: T stages, S operating states, C switch states, N nodes, B branches, V variants, J purchases
and G injections.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..grid.arrays import NONE, Grid, Purchase
from ..grid.states import States

# Solvers like costs of about this size best.
_LARGEST_PRICE = 1e3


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

    @cached_property
    def nominal(self) -> np.ndarray:
        """(S, G): what an output of 1 feeds in at 1 pu."""
        return self.parts.sum(axis=0)

    @cached_property
    def purchases(self) -> np.ndarray:
        """The purchases that bring an injection."""
        return np.unique(self.purchase[self.purchase != NONE])


@dataclass(frozen=True)
class Constraint:
    """A measure's own row: ``low ≤ Σ c·output[s, g] + Σ c·owned[t, j] ≤ high``."""

    outputs: dict[tuple[int, int], float]
    owned: dict[tuple[int, int], float] = field(default_factory=dict)
    low: float | None = None
    high: float | None = None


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

    def value(self, decisions: Decisions, imported: np.ndarray, losses: np.ndarray) -> float:
        switching, branch = np.nonzero(decisions.variant != NONE)
        return float(
            np.vdot(self.owning, decisions.owned)
            + self.in_use[switching, decisions.variant[switching, branch]].sum()
            + np.vdot(self.output, decisions.output)
            + self.imported @ imported
            + self.losses @ losses
        )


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

    @property
    def stages(self) -> range:
        return range(len(self.states.years))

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

    @cached_property
    def caps(self) -> dict[int, list[Any]]:
        """For each state, the constraints that cap a sum of its outputs."""
        found: dict[int, list[Any]] = {s: [] for s in range(len(self.states))}
        for row in self.constraints:
            if row.high is not None and not row.owned and min(row.outputs.values(), default=0) > 0:
                for s in {s for s, _ in row.outputs}:
                    found[s].append(row)
        return found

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
        rows = [sorted(self.with_prerequisites(bought)) for bought in self.variants.purchases]
        columns = np.array([j for row in rows for j in row], int)
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, starts), (len(rows), len(self.purchases))
        )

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
        return max(float(x.max(initial=0.0)) for x in prices) / _LARGEST_PRICE or 1.0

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
        for stage, used in zip(self.states.stage_of_switching, variant, strict=True):
            needed[stage:, self.needs[used[used != NONE]].indices] = True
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
