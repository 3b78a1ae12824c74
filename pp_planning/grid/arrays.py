"""A net as plain arrays in per unit, with every way in which its branches can be run.

Sizes: S operating states, C switch states, N nodes, B branches and V variants. ``w`` is a squared
voltage.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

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
    consumed: np.ndarray
    """(S, N): the consumers' active power."""
    output: np.ndarray
    """(2, 2, S, N): the least and the most P and Q that the sources or gens of a node can give."""
    holder: list[tuple[str, int]]
    """The source or gen that holds each node's voltage, if any does."""
    required: np.ndarray
    """(C, N): must be supplied, because it is today or because something there needs it."""

    @property
    def load(self) -> np.ndarray:
        return self.consumed.sum(axis=1)

    @cached_property
    def buses(self) -> dict[int, list[int]]:
        """By node."""
        found: dict[int, list[int]] = {}
        for bus, node in self.of_bus.items():
            found.setdefault(node, []).append(bus)
        return found

    def taken(self, nodes: np.ndarray, states: Any = ...) -> "Nodes":
        """Only these nodes and states. One that is taken twice has its buses the first time."""
        number = dict(zip(nodes[::-1].tolist(), range(len(nodes))[::-1], strict=True))
        return Nodes(
            {bus: number[node] for bus, node in self.of_bus.items() if node in number},
            low_bus=self.low_bus[nodes],
            high_bus=self.high_bus[nodes],
            vm_min=self.vm_min[nodes],
            vm_max=self.vm_max[nodes],
            is_source=self.is_source[nodes],
            w_set=self.w_set[states][:, nodes],
            demand=self.demand[:, states][..., nodes],
            dependence=self.dependence[:, states][..., nodes],
            consumed=self.consumed[states][:, nodes],
            output=self.output[:, :, states][..., nodes],
            holder=[self.holder[n] for n in nodes.tolist()],
            required=self.required[:, nodes],
        )

    def free_output(self, nodes: Any) -> None:
        self.output[0, ..., nodes], self.output[1, ..., nodes] = -np.inf, np.inf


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
    set_point: float = 0.0
    """The voltage that a new regulator holds."""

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
    is_standby: np.ndarray
    """Whether it closes only after a fault, as a bus coupler does."""
    y_open: np.ndarray
    """Complex, (B, 2): what an open branch still draws per ``w`` at its tail and head."""

    @cached_property
    def is_line(self) -> np.ndarray:
        return np.array([members[0].element == "line" for members in self.members], bool)

    @cached_property
    def is_trafo(self) -> np.ndarray:
        return np.array(["trafo" in members[0].element for members in self.members], bool)

    @cached_property
    def of_element(self) -> dict[tuple[str, int], int]:
        return {(x.element, x.index): b for b, members in enumerate(self.members) for x in members}


class Equivalents(NamedTuple):
    """Each is an ideal transformer, ``w' = gain · w_tail``, then a series impedance ``z`` that
    takes in ``P + jQ`` and carries the squared current ``l = (P² + Q²) / w'``, and two shunts."""

    z: np.ndarray
    gain: np.ndarray
    y: np.ndarray
    """Complex, (rows, 2): the power drawn per ``w`` at the tail and head."""
    rating: np.ndarray
    """(rows, K, 4): at both ends of each circuit, ``rating @ (l, w', P, Q)`` is
    (current / limit)²."""


class Regulation(NamedTuple):
    """For each row of equivalents, the tap controller that acts on it."""

    node: np.ndarray
    """Whose voltage it keeps from ``low`` to ``high``. NONE if there is no controller."""
    first: np.ndarray
    """The rows from ``first`` to ``last`` are the taps, by rising voltage at that node."""
    start: np.ndarray
    last: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps_per_pu: np.ndarray
    """How far a continuous controller moves for an error in voltage. 0 for a discrete one."""


Circuit = tuple[int, int]
"""A member's position in its branch, and 0 for the member or 1 for a cable laid beside it."""


@dataclass(frozen=True)
class Variants:
    """The ways in which a branch can be closed: its members' switching, types and taps."""

    branch: np.ndarray
    settings: list[tuple[Setting, ...]]
    nameplate: np.ndarray
    """The members' limits added up, at nominal voltage."""
    upkeep: np.ndarray
    changes: np.ndarray
    """How many switchings and tap steps it takes from today's state."""
    equivalents: Equivalents
    """A row for each variant, and then rows for them at other taps or with a circuit lost."""
    rated: list[list[tuple[str, int, float]]]
    """For each circuit of each row: element, index and ``max_loading_percent``."""
    regulation: Regulation
    survivors: dict[tuple[int, Circuit], int]
    """The row that is left of a variant when it loses a circuit. NONE if that was its only one."""
    shift: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of each row, in radians. Only a meshed net feels it."""

    @property
    def z(self) -> np.ndarray:
        return self.equivalents.z[: len(self.branch)]

    @property
    def gain(self) -> np.ndarray:
        return self.equivalents.gain[: len(self.branch)]

    @property
    def y(self) -> np.ndarray:
        return self.equivalents.y[: len(self.branch)]

    @property
    def rating(self) -> np.ndarray:
        return self.equivalents.rating[: len(self.branch)]

    @cached_property
    def is_regulated(self) -> bool:
        return bool((self.regulation.node != NONE).any())

    @cached_property
    def capacity(self) -> np.ndarray:
        """Of each row: the series current at which a terminal reaches its limit, shunts aside."""
        return np.maximum(self.equivalents.rating[:, :, 0].max(axis=1), 1e-18) ** -0.5

    @cached_property
    def is_single(self) -> np.ndarray:
        """Whether one switching opens or closes it."""
        pairs = zip(self.rated, self.settings, strict=False)
        return np.array([len(x) == 1 and not any(y.alone for y in ys) for x, ys in pairs], bool)

    @cached_property
    def tapping(self) -> list[tuple[int, float]]:
        """The steps by which each variant moves a tap, and the set point that it gives one."""
        return [
            (max([x.tap_steps for x in settings], key=abs), max([x.set_point for x in settings]))
            for settings in self.settings
        ]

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
    is_regulated: bool = False
    route: str | None = None
    """The sections of a route get the same option, in the same stage."""
    places: tuple[Any, ...] = ()
    """Purchases of one stage that share a place are one project."""
    switchgear: tuple[float, ...] = ()
    """The new switches and their part of the cost, and likewise the new bays."""
    is_widened: bool = False
    """Whether it gives a lateral all three phases."""

    @property
    def kind(self) -> tuple[str, bool, bool]:
        """What the sections of a route must have in common."""
        return self.option, self.action == "parallel", self.is_widened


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
