"""What may be bought, what must be, and what goes with what. Sizes are named as in `problem.py`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..grid.arrays import NONE, Grid, Purchase
from ..grid.states import States


class Requirement(NamedTuple):
    """One of these options of an element is owned by that stage, even if no state uses it."""

    stage: int
    options: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Purchasing(Grid):
    states: States
    purchases: list[Purchase]
    budget: np.ndarray
    """(T,): undiscounted, and infinite where there is none."""
    project_cost: float = 0.0
    """Undiscounted. It counts against the budgets."""
    required: tuple[Requirement, ...] = ()
    standing_by: tuple[tuple[int, int], ...] = ()
    """Pairs of stage and purchase that are required as ties in reserve, for reliability."""
    forbidden: tuple[tuple[int, int], ...] = ()
    """Pairs of stage and purchase that must not be owned."""

    @property
    def stages(self) -> range:
        return range(len(self.states.years))

    @cached_property
    def requirements(self) -> list[Requirement]:
        return [*self.required, *(Requirement(t, (j,)) for t, j in self.standing_by)]

    @cached_property
    def purchase_cost(self) -> np.ndarray:
        return np.array([purchase.cost for purchase in self.purchases], float)

    @cached_property
    def is_regulator(self) -> np.ndarray:
        """(J,)."""
        return np.array([x.is_regulated for x in self.purchases], bool)

    @cached_property
    def site(self) -> np.ndarray:
        """(J,): the first option of the same element. Of these, one at most is bought."""
        first: dict[tuple[str, int], int] = {}
        return np.array(
            [first.setdefault((x.element, x.index), j) for j, x in enumerate(self.purchases)], int
        )

    @cached_property
    def bundles(self) -> dict[int, list[int]]:
        """For an option of a route's section, the same in all its sections."""
        found = defaultdict(list)
        for j, x in enumerate(self.purchases):
            if x.route is not None:
                found[x.route, x.kind].append(j)
        return {j: bundle for bundle in found.values() for j in bundle}

    def with_prerequisites(self, purchases: Iterable[int]) -> set[int]:
        own = (x for j in purchases for x in self.bundles.get(j, (j,)))
        return {x for j in own for x in (j, self.purchases[j].needs)} - {NONE}

    @cached_property
    def needs(self) -> sparse.csr_array:
        """(V, J): 1 for each purchase that a variant needs."""
        rows = self.variants.purchases
        if self.bundles or any(x.needs != NONE for x in self.purchases):
            rows = [sorted(self.with_prerequisites(bought)) for bought in rows]
        return _incidence(rows, len(self.purchases))

    @cached_property
    def runs_old(self) -> sparse.csr_array:
        """(V, J): 1 for each purchase that replaces an element which the variant runs as it is."""
        pairs = zip(self.variants.branch.tolist(), self.variants.settings, strict=True)
        rows = [
            [
                j
                for member, x in zip(self.branches.members[b], settings, strict=True)
                if x.on and x.purchase == NONE
                for j in member.replacements
            ]
            for b, settings in pairs
        ]
        return _incidence(rows, len(self.purchases))

    @cached_property
    def places(self) -> list[list[int]]:
        """The sites that meet at each place. One that joins no more than another is left out."""
        found: dict[Any, set[int]] = defaultdict(set)
        for site in np.unique(self.site).tolist():
            for place in self.purchases[site].places:
                found[place].add(site)
        kept: list[list[int]] = []
        at_site: dict[int, list[set[int]]] = defaultdict(list)
        for sites in sorted(found.values(), key=len, reverse=True):
            if len(sites) > 1 and not any(sites <= x for x in at_site[min(sites)]):
                kept.append(sorted(sites))
                for site in sites:
                    at_site[site].append(sites)
        return kept

    @cached_property
    def meets(self) -> sparse.csr_array:
        """(J, J): whether two sites share a place."""
        at_place = _incidence(self.places, len(self.purchases))
        return (at_place.T @ at_place).tocsr()

    def projects(self, owned: np.ndarray) -> np.ndarray:
        """(T,): how many there are to pay for."""
        if not self.project_cost:
            return np.zeros(len(owned))
        sites = (self.site[x] for x in self.states.bought(owned))
        return np.array([len(x) and connected_components(self.meets[x][:, x])[0] for x in sites])

    def spending(self, owned: np.ndarray) -> np.ndarray:
        """(T,): undiscounted."""
        for_purchases = self.states.bought(owned) @ self.purchase_cost
        return for_purchases + self.project_cost * self.projects(owned)

    @cached_property
    def is_barred(self) -> np.ndarray:
        """(T, J): what is forbidden, or is another option than those required."""
        barred, precedes = np.zeros((len(self.stages), len(self.site)), bool), self.states.precedes
        for t, j in self.forbidden:
            barred[precedes[:, t], j] = True
        for t, options in self.requirements:
            is_other = self.site == self.site[options[0]]
            is_other[list(options)] = False
            barred[precedes[t] | precedes[:, t]] |= is_other
        for j, bundle in self.bundles.items() if barred.any() else ():
            barred[:, j] = barred[:, bundle].any(axis=1)
        return barred

    @cached_property
    def is_allowed(self) -> np.ndarray:
        """(T, V): whether a variant needs nothing barred, and has all that its branch must have."""
        allowed = (self.needs @ self.is_barred.T == 0).T
        for t, options in self.requirements:
            wanted = np.isin(np.arange(len(self.site)), options)
            has_it = self.needs @ wanted > 0
            lacks_it = np.isin(self.variants.branch, self.variants.branch[has_it]) & ~has_it
            is_own = self.purchases[options[0]].element != "substation"
            allowed[self.states.precedes[t]] &= ~(lacks_it & is_own)
        return allowed

    def breaks_rules(self, variant: np.ndarray, owned: np.ndarray) -> int:
        """How many rules of purchase these decisions break."""
        if not (self.required or self.forbidden or self.bundles):
            return 0
        count = (owned & self.is_barred).sum()
        count += sum(not owned[t, list(options)].any() for t, options in self.required)
        for used, own in zip(variant, owned[self.states.stage_of_switching], strict=True):
            count += (self.runs_old[used[used != NONE]] @ own).sum()
        return int(count + sum(np.bincount(self.site[x]).max(initial=0) > 1 for x in owned))

    def with_required(self, needed: np.ndarray, preferred: np.ndarray) -> np.ndarray:
        """(T, J). Where an option is left open, it is one that is needed, preferred or cheapest."""
        needed, precedes = needed.copy(), self.states.precedes
        for t, options in self.requirements:
            j = list(options)
            keys = self.purchase_cost[j], ~preferred[t, j], ~needed[precedes[t]][:, j].any(axis=0)
            best = j[np.lexsort((*keys, self.is_barred[t, j]))[0]]
            needed[np.ix_(precedes[t], list(self.with_prerequisites([best])))] = True
        return needed

    def renewed(self, variant: np.ndarray, owned: np.ndarray) -> np.ndarray:
        """The variants, with the new element wherever one runs that has been replaced."""
        if not (self.bundles or self.required):
            return variant
        variant = variant.copy()
        for used, own in zip(variant, owned[self.states.stage_of_switching], strict=True):
            is_gone = self.runs_old @ own > 0
            for b in np.flatnonzero(is_gone[used] & (used != NONE)):
                options = self.branches.variants[b]
                fits = (k for k in options if own[self.variants.purchases[k]].all())
                used[b] = next((k for k in fits if not is_gone[k]), used[b])
        return variant


def _incidence(rows: Sequence[Sequence[int]], width: int) -> sparse.csr_array:
    columns = np.array([j for row in rows for j in row], int)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), width))
