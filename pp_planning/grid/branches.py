"""From the elements between each two nodes to one branch with its variants."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, product
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError
from ..inputs.limits import Limits
from ..validation.conversion import Conversion
from .arrays import NONE, Branches, Member, Setting, Variants
from .assets import Asset
from .two_ports import TwoPort, convert_rows, fixed_two_ports

# Members side by side multiply their settings. Beyond this many, only the likely ones are kept.
MOST_VARIANTS = 5000
_ON, _OFF = Setting(on=True), Setting(on=False)


@dataclass
class _Part:
    """A member, turned to run from the branch's tail to its head."""

    member: Member
    ports: dict[Setting, list[TwoPort]]
    upkeep: dict[Setting, float]
    hanging: tuple[complex, complex] = (0, 0)

    @cached_property
    def untapped(self) -> list[Setting]:
        return [setting for setting in self.ports if not setting.tap_steps]

    def reversed(self) -> "_Part":
        ports = {
            setting: [port.reversed() for port in ports] for setting, ports in self.ports.items()
        }
        return _Part(self.member, ports, self.upkeep, self.hanging[::-1])


def read_branches(
    rest: pandapowerNet, conversion: Conversion, assets: list[Asset], limits: Limits
) -> tuple[Branches, Variants, np.ndarray]:
    """The branches, their variants, and what lines left hanging draw at each node per ``w``."""
    assets = [asset for asset in assets if asset.can_be_on or any(asset.attached_when_off)]
    shunt = np.zeros(len(conversion.base_kv), complex)
    groups: dict[tuple[int, int], list[_Part]] = defaultdict(list)

    def add(nodes: tuple[int, int], part: _Part) -> None:
        if nodes[::-1] in groups:
            nodes, part = nodes[::-1], part.reversed()
        groups[nodes].append(part)

    for asset, part in _asset_parts(rest, assets, limits):
        if asset.can_be_on:
            add(asset.nodes, part)
        else:
            np.add.at(shunt, list(asset.nodes), np.conj(part.hanging))
    for nodes, port in fixed_two_ports(rest, conversion, limits):
        if nodes[0] != nodes[1]:
            add(nodes, _Part(Member(*port.rated[:2], is_on=True), {_ON: [port]}, {_ON: 0.0}))

    rows: list[dict[str, Any]] = []
    spans, present = [], []
    for branch, parts in enumerate(groups.values()):
        closing = list(_combinations(parts))
        today = tuple(Setting(part.member.is_on) for part in parts)
        spans.append(range(len(rows), len(rows) + len(closing)))
        present.append(len(rows) + closing.index(today) if today in closing else NONE)
        rows += (_variant(parts, settings) | {"branch": branch} for settings in closing)
    ends = np.array(list(groups), int).reshape(-1, 2)
    branches = Branches(
        tail=ends[:, 0],
        head=ends[:, 1],
        members=[[part.member for part in parts] for parts in groups.values()],
        variants=spans,
        can_open=np.array(
            [all(_OFF in part.ports for part in parts) for parts in groups.values()], bool
        ),
        present=np.array(present, int),
        is_abridged=np.array([_count(parts) > MOST_VARIANTS for parts in groups.values()], bool),
        y_open=np.conj(
            [np.sum([part.hanging for part in parts], axis=0) for parts in groups.values()]
        ).reshape(-1, 2),
    )
    return branches, _stack(rows), shunt


def _asset_parts(
    rest: pandapowerNet, assets: list[Asset], limits: Limits
) -> Iterator[tuple[Asset, _Part]]:
    for element in ("line", "trafo"):
        chosen = [asset for asset in assets if asset.element == element]
        # Today's row comes first, for what it draws while it hangs from one end.
        flat = [(x.index, row) for x in chosen for row in chain([x.row], *x.rows.values())]
        converted = iter(convert_rows(rest, element, flat, limits))
        for asset in chosen:
            hanging = next(converted).hanging(asset.attached_when_off)
            ports = {x: [next(converted) for _ in rows] for x, rows in asset.rows.items()}
            upkeep = {x: asset.upkeep.get(x._replace(tap_steps=0), 0.0) for x in ports}
            yield asset, _Part(asset.member, ports, upkeep, hanging)


def _count(parts: list[_Part]) -> int:
    steps = {setting.tap_steps for part in parts for setting in part.ports}
    return math.prod(len(part.untapped) for part in parts) * len(steps)


def _combinations(parts: list[_Part]) -> Iterator[tuple[Setting, ...]]:
    """The members' settings that close the branch."""
    is_abridged = _count(parts) > MOST_VARIANTS
    for settings in (
        _likely_settings(parts) if is_abridged else product(*(x.untapped for x in parts))
    ):
        for moved in (
            _tap_settings(parts, settings) if any(setting.on for setting in settings) else ()
        ):
            pairs = zip(moved, parts, strict=True)
            shifts = [port.shift_degree for x, part in pairs for port in part.ports[x]]
            if all(abs((shift - shifts[0] + 180) % 360 - 180) < 1e-6 for shift in shifts):
                yield moved
            elif moved == settings:
                names = ", ".join(f"{x.member.element} {x.member.index}" for x in parts)
                message = "these run side by side with different phase shifts"
                raise InputError([Fault(names, None, "shift_degree", message)])


def _likely_settings(parts: list[_Part]) -> list[tuple[Setting, ...]]:
    """One member changes, or the first few or the last few all change alike."""
    today, count = [Setting(part.member.is_on) for part in parts], len(parts)
    spans = [(i, j) for i, j in combinations(range(count + 1), 2) if j in (i + 1, count) or not i]
    found = [tuple(today)]
    for choice in range(max(len(part.untapped) for part in parts)):
        changed = [part.untapped[min(choice, len(part.untapped) - 1)] for part in parts]
        found += [(*today[:i], *changed[i:j], *today[j:]) for i, j in spans]
    return list(dict.fromkeys(found))


def _tap_settings(parts: list[_Part], settings: tuple[Setting, ...]) -> list[tuple[Setting, ...]]:
    """Taps side by side all move by the same steps, or follow one of them to the same ratio."""
    reach = [
        {
            x.tap_steps: ports
            for x, ports in part.ports.items()
            if x._replace(tap_steps=0) == setting
        }
        for part, setting in zip(parts, settings, strict=True)
    ]
    movable = [taps for taps in reach if len(taps) > 1]
    positions = [(0,) * len(parts)]
    for step, lead in ((step, ports[0]) for taps in movable for step, ports in taps.items()):
        if all(step in taps for taps in movable):
            positions.append(tuple(step if len(taps) > 1 else 0 for taps in reach))
        misfits = [
            {x: (abs(ports[0].ratio - lead.ratio), abs(x - step)) for x, ports in taps.items()}
            if len(taps) > 1
            else {0: (0.0, 0)}
            for taps in reach
        ]
        positions.append(tuple(min(misfit, key=misfit.__getitem__) for misfit in misfits))
    return [
        tuple(setting._replace(tap_steps=x) for setting, x in zip(settings, steps, strict=True))
        for steps in sorted(dict.fromkeys(positions), key=lambda x: sum(map(abs, x)))
    ]


def _variant(parts: list[_Part], settings: tuple[Setting, ...]) -> dict[str, Any]:
    """One equivalent for all members. A terminal's current is ``α·I + β·V'``, so its square is
    ``|α|²·l + |β|²·w' + 2·Re(α·β*·(P − jQ))``."""
    pairs = list(zip(parts, settings, strict=True))
    ports = [port for part, setting in pairs for port in part.ports[setting]]
    ratio = ports[0].ratio
    series = -ratio * sum(port.y[1] for port in ports)
    y_tail = sum(port.y[0] for port in ports) - series / ratio**2
    y_head = sum(port.y[2] for port in ports) - series
    rating, rated = [], []
    for port in ports:
        for (by_tail, by_head), limit in zip(
            (port.y[:2], port.y[1:]), port.max_current, strict=True
        ):
            alpha, beta = -by_head / series / limit, (by_tail * ratio + by_head) / limit
            beta = beta if abs(beta) > 1e-7 else 0j
            cross = 2 * alpha * beta.conjugate()
            row = [abs(alpha) ** 2, abs(beta) ** 2, cross.real, cross.imag]
            if math.isfinite(limit) and row not in rating:
                rating.append(row)
                rated.append(port.rated)
    for part, setting in pairs:
        if not setting.runs_itself:
            y_tail, y_head = y_tail + part.hanging[0], y_head + part.hanging[1]
    return {
        "settings": settings,
        "z": 1 / series,
        "gain": ratio**-2,
        "y": (y_tail.conjugate(), y_head.conjugate()),
        "rating": rating,
        "rated": rated,
        "nameplate": sum(min(port.max_current) for port in ports),
        "upkeep": sum(part.upkeep[setting] for part, setting in pairs),
        "changes": sum(
            abs(x.tap_steps) + (x.runs_itself != part.member.is_on) for part, x in pairs
        ),
    }


def _stack(rows: list[dict[str, Any]]) -> Variants:
    def column(name: str, dtype: type) -> np.ndarray:
        return np.array([row[name] for row in rows], dtype)

    terminals = max((len(row["rating"]) for row in rows), default=0) or 1
    padded = [row["rating"] + [[0.0] * 4] * (terminals - len(row["rating"])) for row in rows]
    return Variants(
        branch=column("branch", int),
        settings=[row["settings"] for row in rows],
        z=column("z", complex),
        gain=column("gain", float),
        y=column("y", complex).reshape(-1, 2),
        rating=np.array(padded, float).reshape(-1, terminals, 4),
        rated=[row["rated"] for row in rows],
        nameplate=column("nameplate", float),
        upkeep=column("upkeep", float),
        changes=column("changes", float),
    )
