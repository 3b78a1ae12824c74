"""What a node's path to its source must give it. Sizes are named as in `problem.py`."""

from dataclasses import dataclass

import numpy as np

from ..grid.arrays import NONE, Variants
from ..grid.trees import Tree


@dataclass(frozen=True)
class FaultLevels:
    """The path's impedance sets a fault's current: cold the highest, and hot the lowest."""

    of_source: np.ndarray
    """Complex, (2, N): cold and hot."""
    heat: np.ndarray
    """(B,): the share by which a hot branch's resistance is higher."""
    least: np.ndarray
    """(N,): of the cold impedance."""
    most: np.ndarray
    """(N,): of the hot one."""

    def of_variants(self, variants: Variants) -> np.ndarray:
        """Complex, (2, V)"""
        return np.array([variants.z, variants.z + self.heat[variants.branch] * variants.z.real])

    def impedances(self, variants: Variants, tree: Tree, variant: np.ndarray) -> np.ndarray:
        """Complex, (2, N); NaN without supply."""
        own = self.of_variants(variants)[:, variant[tree.via]]
        z = np.where(tree.live, np.where(tree.via == NONE, self.of_source, own), np.nan)
        for node in tree.order[tree.via[tree.order] != NONE].tolist():
            z[:, node] += z[:, tree.parent[node]]
        return z

    def excess(self, z: np.ndarray) -> np.ndarray:
        """(2, N): by what share the current is too high, and too low."""
        with np.errstate(all="ignore"):
            return np.fmax([self.least / abs(z[0]) - 1, abs(z[1]) / self.most - 1], 0.0)


@dataclass(frozen=True)
class Phasing:
    """Each figure has a bit for each phase."""

    needed: np.ndarray
    """(N,)"""
    given: np.ndarray
    """(V,): what a variant passes on, or what a transformer gives."""
    taken: np.ndarray
    """(B,): what a transformer needs for that. 0 for a line."""

    def lacking(self, tree: Tree, variant: np.ndarray) -> np.ndarray:
        """(N,): whether a node has supply, but not on all the phases that it needs."""
        has = np.full(len(self.needed), -1)
        for node in tree.order[tree.via[tree.order] != NONE].tolist():
            above, taken = has[tree.parent[node]], self.taken[tree.via[node]]
            passes = above if not taken else 0 if taken & ~above else -1
            has[node] = passes & self.given[variant[tree.via[node]]]
        return self.needed & ~has != 0
