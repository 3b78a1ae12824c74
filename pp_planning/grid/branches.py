"""From the elements between each two nodes to one branch with its variants."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations, product

import numpy as np
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError
from ..inputs.limits import Limits
from ..validation.conversion import Conversion
from .arrays import NONE, Branches, Member, Setting, Variants
from .assets import Asset
from .equipment import Row
from .two_ports import convert_rows, fixed_two_ports, link
from .variants import Part, VariantList

# Members side by side multiply their settings. Beyond this many, only the likely ones are kept.
MOST_VARIANTS = 5000
_ON, _OFF = Setting(on=True), Setting(on=False)


def read_branches(
    rest: pandapowerNet,
    conversion: Conversion,
    assets: list[Asset],
    limits: Limits,
    node_count: int,
    with_outages: bool = False,
) -> tuple[Branches, Variants, np.ndarray]:
    """The branches, their variants, and what lines left hanging draw at each node per ``w``."""
    assets = [asset for asset in assets if asset.can_be_on or any(asset.attached_when_off)]
    shunt = np.zeros(node_count, complex)
    groups: dict[tuple[int, int], list[Part]] = defaultdict(list)

    def add(nodes: tuple[int, int], part: Part) -> None:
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
            add(nodes, Part(Member(*port.rated[:2], is_on=True), {_ON: [port]}, {_ON: 0.0}))

    found, spans, present, is_standby = VariantList(with_outages), [], [], []
    for branch, (nodes, parts) in enumerate(groups.items()):
        closing = list(_combinations(parts))
        is_standby.append(not closing)
        if not closing:
            closing = [tuple(Setting(on=bool(part.standby)) for part in parts)]
        today = tuple(Setting(part.member.is_on) for part in parts)
        spans.append(range(len(found), len(found) + len(closing)))
        present.append(len(found) + closing.index(today) if today in closing else NONE)
        for settings in closing:
            found.add(branch, nodes, parts, settings)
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
        is_standby=np.array(is_standby, bool),
        y_open=np.conj(
            [
                [sum(part.hanging[end] for part in parts) for end in (0, 1)]
                for parts in groups.values()
            ]
        ).reshape(-1, 2),
    )
    return branches, found.stacked(), shunt


def _asset_parts(
    rest: pandapowerNet, assets: list[Asset], limits: Limits
) -> Iterator[tuple[Asset, Part]]:
    for table in ("line", "trafo"):
        chosen = [x for x in assets if (x.element == "line") == (table == "line")]
        rows = {id(row): (x.index, row) for x in chosen for row in _all_rows(x)}
        converted = convert_rows(rest, table, list(rows.values()), limits)
        port = dict(zip(rows, converted, strict=True))
        for x in chosen:
            own = port[id(x.row)] if x.row else link(x.element, x.index)
            part = Part(
                x.member,
                ports={
                    setting: [port[id(row)] for row in rows] or [own] * setting.on
                    for setting, rows in x.rows.items()
                },
                upkeep=x.upkeep,
                hanging=own.hanging(x.attached_when_off) if x.row else (0, 0),
                controls={
                    setting: (control, {n: port[id(row)] for n, row in control.taps.items()})
                    for setting, control in x.controls.items()
                },
                standby=[own] * x.is_standby,
            )
            yield x, part


def _all_rows(asset: Asset) -> Iterator[Row]:
    taps = (control.taps.values() for control in asset.controls.values())
    return chain([asset.row] * bool(asset.row), *asset.rows.values(), *taps)


def _count(parts: list[Part]) -> int:
    steps = {setting.tap_steps for part in parts for setting in part.ports}
    return math.prod(len(part.untapped) for part in parts) * len(steps)


def _combinations(parts: list[Part]) -> Iterator[tuple[Setting, ...]]:
    """The members' settings that close the branch."""
    if len(parts) == 1:
        yield from ((setting,) for setting in parts[0].ports if setting.on)
        return
    is_abridged = _count(parts) > MOST_VARIANTS
    for settings in (
        _likely_settings(parts) if is_abridged else product(*(x.untapped for x in parts))
    ):
        # Regulators side by side at different set points would work against each other.
        if len({setting.set_point for setting in settings} - {0.0}) > 1:
            continue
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


def _likely_settings(parts: list[Part]) -> list[tuple[Setting, ...]]:
    """One member changes, or the first few or the last few all change alike."""
    today, count = [Setting(part.member.is_on) for part in parts], len(parts)
    spans = [(i, j) for i, j in combinations(range(count + 1), 2) if j in (i + 1, count) or not i]
    found = [tuple(today)]
    for choice in range(max(len(part.untapped) for part in parts)):
        changed = [part.untapped[min(choice, len(part.untapped) - 1)] for part in parts]
        found += [(*today[:i], *changed[i:j], *today[j:]) for i, j in spans]
    return list(dict.fromkeys(found))


def _tap_settings(parts: list[Part], settings: tuple[Setting, ...]) -> list[tuple[Setting, ...]]:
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
