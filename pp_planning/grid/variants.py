"""The electrical data of variants: as they are, at a controller's taps, and with a circuit lost."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import NONE, Circuit, Member, Regulation, Setting, Variants
from .assets import Control
from .equivalents import Circuits, equivalents
from .two_ports import TwoPort

Tapped = tuple[Control, dict[int, TwoPort]]
"""A controller, and its transformer by the steps by which the head is raised."""


@dataclass
class Part:
    """A member, turned to run from the branch's tail to its head."""

    member: Member
    ports: dict[Setting, list[TwoPort]]
    upkeep: dict[Setting, float]
    hanging: tuple[complex, complex] = (0, 0)
    controls: dict[Setting, Tapped] = field(default_factory=dict)
    standby: list[TwoPort] = field(default_factory=list)
    """What may be switched on after a fault."""

    @cached_property
    def untapped(self) -> list[Setting]:
        return [setting for setting in self.ports if not setting.tap_steps]

    def reversed(self) -> "Part":
        return replace(
            self,
            ports={x: [port.reversed() for port in ports] for x, ports in self.ports.items()},
            hanging=self.hanging[::-1],
            controls={
                x: (control._replace(side=1 - control.side), {-n: taps[n].reversed() for n in taps})
                for x, (control, taps) in self.controls.items()
            },
            standby=[port.reversed() for port in self.standby],
        )


@dataclass
class _Row:
    """The circuits of one row of equivalents, and the controllers that act on them."""

    ports: dict[Circuit, TwoPort]
    hanging: tuple[complex, complex]
    nodes: tuple[int, int]
    controls: dict[Circuit, Tapped]

    @property
    def circuits(self) -> Circuits:
        return Circuits(list(self.ports.values()), self.hanging)


class VariantList:
    def __init__(self, with_outages: bool) -> None:
        self._with_outages = with_outages
        self._branch: list[int] = []
        self._settings: list[tuple[Setting, ...]] = []
        self._figures: list[tuple[float, int]] = []
        self._rows: list[_Row] = []
        self._survivors: dict[tuple[int, Circuit], _Row] = {}

    def __len__(self) -> int:
        return len(self._branch)

    def add(
        self, branch: int, nodes: tuple[int, int], parts: list[Part], settings: tuple[Setting, ...]
    ) -> None:
        row, upkeep, changes = _Row({}, (0, 0), nodes, {}), 0.0, 0
        for position, (part, x) in enumerate(zip(parts, settings, strict=True)):
            for number, port in enumerate(part.ports.get(x, part.standby), x.alone):
                row.ports[position, number] = port
            if x in part.controls:
                row.controls[position, 0] = part.controls[x]
            if not x.runs_itself:
                row.hanging = row.hanging[0] + part.hanging[0], row.hanging[1] + part.hanging[1]
            upkeep += part.upkeep.get(x._replace(tap_steps=0) if x.tap_steps else x, 0.0)
            changes += abs(x.tap_steps) + (x.runs_itself != part.member.is_on)
        if self._with_outages:
            spare = {(n, 0): x.standby[0] for n, x in enumerate(parts) if x.standby}
            for circuit in row.ports:
                self._survivors[len(self), circuit] = _without(row, circuit, spare)
        self._branch.append(branch)
        self._settings.append(settings)
        self._figures.append((upkeep, changes))
        self._rows.append(row)

    def stacked(self) -> Variants:
        rows, survivors = list(self._rows), dict.fromkeys(self._survivors, NONE)
        for key, row in self._survivors.items():
            if row.ports:
                survivors[key] = len(rows)
                rows.append(row)
        groups = [row.circuits for row in rows]
        regulated = {n: _regulation(row, groups) for n, row in enumerate(rows) if row.controls}
        table = np.tile([NONE, NONE, NONE, NONE, 0.0, np.inf, 0.0], (len(rows), 1))
        table[list(regulated)] = np.reshape(list(regulated.values()), (-1, table.shape[1]))
        found, nameplate = equivalents(groups)
        upkeep, changes = np.reshape(self._figures, (-1, 2)).T.astype(float)
        return Variants(
            branch=np.array(self._branch, int),
            settings=self._settings,
            nameplate=nameplate[: len(self)],
            upkeep=upkeep,
            changes=changes,
            equivalents=found,
            rated=[[port.rated for port in group.ports] for group in groups],
            regulation=Regulation(*table.T[:4].astype(int), *table.T[4:]),
            survivors=survivors,
            shift=np.radians([group.ports[0].shift_degree for group in groups]),
        )


def _without(row: _Row, lost: Circuit, spare: dict[Circuit, TwoPort]) -> _Row:
    ports = {circuit: port for circuit, port in (spare | row.ports).items() if circuit != lost}
    controls = {circuit: x for circuit, x in row.controls.items() if circuit != lost}
    if row.ports[lost].circuits > 1:
        ports[lost] = row.ports[lost].less_one_circuit()
        if lost in row.controls:
            control, taps = row.controls[lost]
            controls[lost] = control, {n: port.less_one_circuit() for n, port in taps.items()}
    return replace(row, ports=ports, controls=controls)


def _regulation(row: _Row, groups: list[Circuits]) -> tuple[Any, ...]:
    """Add the row's taps to ``groups``. Controllers side by side move in step, by the first."""
    control, _ = next(iter(row.controls.values()))
    reach = {circuit: (min(taps), max(taps)) for circuit, (_, taps) in row.controls.items()}
    steps = sorted({n for _, taps in row.controls.values() for n in taps}, reverse=not control.side)
    first = len(groups)
    for n in steps:
        moved = {x: row.controls[x][1][min(max(n, low), high)] for x, (low, high) in reach.items()}
        groups.append(Circuits(list((row.ports | moved).values()), row.hanging))
    places = first, first + steps.index(0), len(groups) - 1
    return row.nodes[control.side], *places, control.low, control.high, control.steps_per_pu
