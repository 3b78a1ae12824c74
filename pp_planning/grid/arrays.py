"""A net as plain arrays in per unit, with every way in which its branches can be run.

Sizes: S operating states, C switch states, N nodes, B branches and V variants. ``w`` is a squared
voltage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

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
    """(C, N): must be supplied, because it is today or because something there needs it."""


def at_voltage(parts: np.ndarray, w: np.ndarray) -> np.ndarray:
    return parts[0] + parts[1] * np.sqrt(w) + parts[2] * w


def scaled(power: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """P times the real share, and Q times the imaginary one."""
    return power.real * shares.real + 1j * power.imag * shares.imag


class Setting(NamedTuple):
    """What one line or transformer is in a variant."""

    on: bool
    purchase: int = NONE
    tap_steps: int = 0
    """From the present position."""
    alone: bool = False
    """A cable that was laid beside the line runs, and the line itself is open."""

    @property
    def runs_itself(self) -> bool:
        return self.on and not self.alone


@dataclass(frozen=True)
class Member:
    """One element of a branch."""

    element: str
    index: int
    is_on: bool
    """Today."""
    stays_on: bool = False
    """A new element that no switch can open is in use from its first use on."""
    purchases: tuple[int, ...] = ()
    replacements: tuple[int, ...] = ()
    """The purchases after which it can no longer run as it is."""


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

    @cached_property
    def of_element(self) -> dict[tuple[str, int], int]:
        return {(x.element, x.index): b for b, members in enumerate(self.members) for x in members}


@dataclass(frozen=True)
class Variants:
    """The ways in which a branch can be closed: its members' switching, types and taps.

    Each is an ideal transformer, ``w' = gain · w_tail``, then a series impedance ``z`` that takes
    in ``P + jQ`` and carries the squared current ``l = (P² + Q²) / w'``, and a shunt at each end.
    """

    branch: np.ndarray
    settings: list[tuple[Setting, ...]]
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
        return [max((x.tap_steps for x in settings), key=abs) for settings in self.settings]

    @cached_property
    def purchases(self) -> list[list[int]]:
        return [[x.purchase for x in settings if x.purchase != NONE] for settings in self.settings]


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
    """Paid while in use for a line or transformer, and while owned for anything else."""
    needs: int = NONE
    """The substation purchase that must come first."""


@dataclass(frozen=True)
class Grid:
    nodes: Nodes
    branches: Branches
    variants: Variants

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each node, its branches with the node at their other end."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.nodes.is_source]
        ends = zip(self.branches.tail.tolist(), self.branches.head.tolist(), strict=True)
        for branch, (tail, head) in enumerate(ends):
            found[tail].append((branch, head))
            found[head].append((branch, tail))
        return found
