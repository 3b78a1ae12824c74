"""A study of a radial net as plain arrays in per unit. Needs no pandapower, so it travels light.

Sizes: T stages, L levels, S = T·L scenarios (stage by stage), N nodes, B branches, V variants,
J purchases, G units. ``w`` is a squared voltage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

NONE = -1


@dataclass(frozen=True)
class Nodes:
    """Buses, fused where closed switches join them, and pandapower's hidden buses."""

    of_bus: dict[int, int]
    low_bus: np.ndarray
    """The bus whose lower limit binds; NONE at a hidden node. ``high_bus`` likewise."""
    high_bus: np.ndarray
    vm_min: np.ndarray
    vm_max: np.ndarray
    is_source: np.ndarray
    w_set: np.ndarray
    """(S, N): what a source or a gen holds; NaN elsewhere."""
    demand: np.ndarray
    """Complex, (3, S, N): a node draws ``demand[0] + demand[1]·√w + demand[2]·w``."""
    dependence: np.ndarray
    """Likewise, the shares of P and of Q by which pandapower scales all that is at a node."""
    load: np.ndarray
    """(S,): the consumers' active power."""
    required: np.ndarray
    """(T, N): must be supplied, because it is today or because something there needs it."""


def at_voltage(parts: np.ndarray, w: np.ndarray) -> np.ndarray:
    return parts[0] + parts[1] * np.sqrt(w) + parts[2] * w


def scaled(power: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """P times the real share, and Q times the imaginary one."""
    return power.real * shares.real + 1j * power.imag * shares.imag


class State(NamedTuple):
    """What one line or transformer is in a variant."""

    on: bool
    purchase: int = NONE
    tap_steps: int = 0
    """From the present position."""
    alone: bool = False
    """A cable that was laid beside the line runs, and the line itself is open."""


@dataclass(frozen=True)
class Member:
    """One element of a branch."""

    element: str
    index: int
    is_on: bool
    """Today."""
    switchable: bool = False
    is_candidate: bool = False
    purchases: tuple[int, ...] = ()
    switchable_purchases: tuple[int, ...] = ()
    """Cables beside it that have switches, so that it can still run without them."""

    @property
    def replacements(self) -> list[int]:
        """The purchases after which it can no longer run as it is."""
        return [j for j in self.purchases if j not in self.switchable_purchases]

    @property
    def stays_on(self) -> bool:
        """A new element that no switch can open is in use from its first use on."""
        return self.is_candidate and not self.switchable


@dataclass(frozen=True)
class Branches:
    """Everything that runs side by side between two nodes is one branch."""

    tail: np.ndarray
    head: np.ndarray
    members: list[list[Member]]
    variants: list[range]
    can_open: np.ndarray
    present: np.ndarray
    """The variant in use today; NONE if the branch is open."""
    is_abridged: np.ndarray
    """Whether the members have too many states to list, so that some variants are missing."""
    y_open: np.ndarray
    """Complex, (B, 2): what an open branch still draws per ``w`` at its tail and head."""


@dataclass(frozen=True)
class Variants:
    """The ways in which a branch can be closed: its members' switching, types and taps.

    Each is an ideal transformer, ``w' = gain · w_tail``, then a series impedance ``z`` that takes
    in ``P + jQ`` and carries the squared current ``l = (P² + Q²) / w'``, and a shunt at each end.
    """

    branch: np.ndarray
    states: list[tuple[State, ...]]
    z: np.ndarray
    gain: np.ndarray
    y: np.ndarray
    """Complex, (V, 2): the power drawn per ``w`` at the tail and head."""
    rating: np.ndarray
    """(V, K, 4): for each rated terminal, ``rating @ (l, w', P, Q)`` is (current / limit)²."""
    rated: list[list[tuple[str, int, float]]]
    """For each rated terminal: element, index and ``max_loading_percent``."""
    nameplate: np.ndarray
    """The members' limits added up, at nominal voltage."""
    upkeep: np.ndarray
    changes: np.ndarray
    """How many switchings and tap steps it takes from today's state."""

    @cached_property
    def capacity(self) -> np.ndarray:
        """The series current at which the first terminal reaches its limit, shunts aside."""
        return np.maximum(self.rating[:, :, 0].max(axis=1), 1e-18) ** -0.5

    @cached_property
    def tap_steps(self) -> list[int]:
        return [max((state.tap_steps for state in states), key=abs) for states in self.states]

    @cached_property
    def purchases(self) -> list[list[int]]:
        return [[s.purchase for s in states if s.purchase != NONE] for states in self.states]


@dataclass(frozen=True)
class Purchase:
    """One option for one element. Of an element's options at most one is ever bought."""

    element: str
    index: int
    option: str
    action: str
    """``"build"``, ``"replace"`` or ``"parallel"``."""
    cost: float
    lifetime_years: float
    upkeep_per_year: float = 0.0
    """Paid while in use for a line or transformer, and while owned for a generator."""
    needs: int = NONE
    """The substation purchase that must come first."""


@dataclass(frozen=True)
class Units:
    """Power that the plan sets freely: new generators' output, and curtailment of existing ones."""

    node: np.ndarray
    sgen: np.ndarray
    purchase: np.ndarray
    """NONE for curtailment."""
    size: np.ndarray
    injection: np.ndarray
    """Complex, (S, G): what one unit of output feeds in. Its real part is −1 if curtailing."""
    available: np.ndarray
    cost_per_mwh: np.ndarray
    t_per_mwh: np.ndarray


@dataclass(frozen=True)
class Prices:
    """Present values."""

    owning: np.ndarray
    """(T, J): of owning a purchase during a stage."""
    running: np.ndarray
    """(T,): of 1 a year during a stage."""
    energy: np.ndarray
    """(S,): the MWh in 1 pu held through a scenario, discounted."""
    grid_per_mwh: np.ndarray
    """(S,)"""
    grid_t_per_mwh: float
    per_t: float
    loss_per_mwh: float
    """On top of what losses cost as energy from the grid."""
    budget: np.ndarray
    """(T,): undiscounted, and infinite where there is none."""


@dataclass(frozen=True)
class Problem:
    base_mva: float
    years: list[int]
    levels: list[str]
    nodes: Nodes
    branches: Branches
    variants: Variants
    purchases: list[Purchase]
    units: Units
    prices: Prices
    max_dg_share: float | None

    @property
    def stages(self) -> range:
        return range(len(self.years))

    def scenarios(self, stage: int) -> range:
        return range(stage * len(self.levels), (stage + 1) * len(self.levels))

    @cached_property
    def stage_of(self) -> np.ndarray:
        return np.repeat(self.stages, len(self.levels))

    @cached_property
    def import_price(self) -> np.ndarray:
        """(S,): of 1 pu from the sources, with its emissions."""
        prices = self.prices
        return prices.energy * (prices.grid_per_mwh + prices.per_t * prices.grid_t_per_mwh)

    @cached_property
    def loss_price(self) -> np.ndarray:
        return self.prices.energy * self.prices.loss_per_mwh

    @cached_property
    def output_price(self) -> np.ndarray:
        """(S, G): of 1 pu of a unit's output, with its emissions."""
        per_mwh = self.units.cost_per_mwh + self.prices.per_t * self.units.t_per_mwh
        return np.outer(self.prices.energy, per_mwh)

    @cached_property
    def owned_upkeep(self) -> np.ndarray:
        """(J,): the yearly upkeep that no variant carries."""
        return np.array([x.upkeep_per_year * (x.element == "sgen") for x in self.purchases])

    @cached_property
    def owning_price(self) -> np.ndarray:
        return self.prices.owning + np.outer(self.prices.running, self.owned_upkeep)

    @cached_property
    def purchase_cost(self) -> np.ndarray:
        return np.array([purchase.cost for purchase in self.purchases], float)

    @cached_property
    def needs(self) -> sparse.csr_array:
        """(V, J): 1 for each purchase that a variant needs, substations included."""
        rows = [
            sorted({*bought, *(self.purchases[j].needs for j in bought)} - {NONE})
            for bought in self.variants.purchases
        ]
        columns = np.array([j for row in rows for j in row], int)
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, starts), (len(rows), len(self.purchases))
        )

    @cached_property
    def variant_price(self) -> np.ndarray:
        """(T, V): upkeep and the price of owning all that a variant needs, during one stage."""
        upkeep = np.outer(self.prices.running, self.variants.upkeep)
        return upkeep + (self.needs @ self.prices.owning.T).T

    @cached_property
    def plain(self) -> np.ndarray:
        """(B,): each branch's variant that buys and changes least."""
        buys = self.needs.sum(axis=1) > 0
        keys = list(
            zip(buys, buys * self.variant_price.sum(axis=0), self.variants.changes, strict=True)
        )
        return np.array(
            [min(options, key=keys.__getitem__) for options in self.branches.variants], int
        )

    @cached_property
    def has_choices(self) -> bool:
        """Whether there is anything to decide but the trees."""
        return bool(
            self.purchases or len(self.units.node) or len(self.variants.branch) > len(self.plain)
        )

    @cached_property
    def is_energy_priced(self) -> bool:
        return bool(self.import_price.any() or self.loss_price.any())

    @cached_property
    def least_cost(self) -> float | None:
        """0, unless a plan can earn: by selling energy, or by losses in a negative resistance."""
        resistive = (self.variants.z, self.variants.y, self.branches.y_open)
        has_gains = self.loss_price.any() and any((x.real < -1e-12).any() for x in resistive)
        return None if self.import_price.any() or has_gains else 0.0

    @cached_property
    def cost_unit(self) -> float:
        """The money that counts as 1 in a model, so that its costs are of a size solvers like."""
        prices = (self.owning_price, self.import_price, self.loss_price, self.output_price)
        return max(float(x.max(initial=0.0)) for x in prices) / 1e3 or 1.0

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each node, its branches with the node at their other end."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.nodes.is_source]
        ends = zip(self.branches.tail.tolist(), self.branches.head.tolist(), strict=True)
        for branch, (tail, head) in enumerate(ends):
            found[tail].append((branch, head))
            found[head].append((branch, tail))
        return found


@dataclass(frozen=True)
class Decisions:
    variant: np.ndarray
    """(T, B): NONE where the branch is open or has no supply."""
    owned: np.ndarray
    """(T, J): bought in this stage or before."""
    output: np.ndarray
    """(S, G)"""

    @property
    def bought(self) -> np.ndarray:
        return np.diff(self.owned.astype(int), axis=0, prepend=0) > 0
