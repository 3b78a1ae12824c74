"""Every fault that some plan of a study could have, in terms of its nodes and branches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid.arrays import NONE
from ...grid.states import Contingency
from ...grid.tables import working_copy, write_rows
from ...grid.trees import grow_tree
from ...inputs.limits import RATED_ELEMENTS
from ...inputs.security import OutageRule
from ...validation.isolation import Isolation, isolate
from ...validation.restoration import powered_vertices
from ...validation.topology import Element
from ...validation.wiring import Wiring
from ..measures.measure import Reading


def all_faults(reading: Reading, rule: OutageRule, switchable: Any) -> Iterator[Contingency]:
    """The last stage's first, and those that darken most: what they buy serves the others too."""
    problem, today = reading.problem, Wiring(reading.net, switchable)
    usual, whole = (_all_closed(reading, switchable, x) for x in (False, True))
    spared = set() if rule.covers_only_infeed else set(_only_infeeds(reading, today))
    faults = []
    for element in (x for x in whole.links_of if x[0] in RATED_ELEMENTS and x not in spared):
        if element in problem.branches.of_element or element in today.energised:
            isolation = isolate(usual if element in usual.links_of else whole, element)
            faults.append(fault := contingency(reading, element, isolation, {}))
            twin = fault.circuit[0], 1
            options = problem.branches.variants[fault.branch] if fault.branch != NONE else ()
            if any((k, twin) in problem.variants.survivors for k in options):
                faults.append(replace(fault, circuit=twin))
    tree = grow_tree(problem, problem.branches.present != NONE)
    size = np.zeros(len(problem.plain) + 1)
    size[tree.via] = tree.size
    faults.sort(key=lambda x: -size[list(x.dead)].max(initial=0))
    # A tie that lacks phases restores nothing.
    ties = (today.links[n].element for n, _ in today.too_narrow if not today.closed[n])
    narrow = {problem.branches.of_element.get(x, NONE) for x in ties} - {NONE}
    faults = [replace(x, dead=tuple(sorted({*x.dead, *narrow}))) for x in faults]
    return (replace(x, stage=t) for t in reversed(problem.stages) for x in faults)


def operable_branches(reading: Reading, switchable: Any) -> np.ndarray:
    links = _all_closed(reading, switchable, with_rigid=True).links
    operable = {x.element for x in links if x.is_operable}
    members = reading.problem.branches.members
    return np.array([operable >= {(x.element, x.index) for x in own} for own in members], bool)


def _all_closed(reading: Reading, switchable: Any, with_rigid: bool) -> Wiring:
    """A candidate without a switch widens its neighbours' sections, but only once it is built."""
    net = working_copy(reading.net)
    for element in "line", "trafo":
        assets = [
            x
            for x in reading.assets.values()
            if x.element == element and any(setting.on for setting in x.rows)
            if with_rigid or x.switchable or not x.is_candidate
        ]
        write_rows(net, element, {x.index: {"in_service": True} for x in assets})
        write_rows(
            net, "switch", {i: {"closed": True} for x in assets for i in x.switchgear.indices}
        )
    return Wiring(net, switchable)


def _only_infeeds(reading: Reading, today: Wiring) -> Iterator[Element]:
    powered = set(today.buses_at(np.flatnonzero(powered_vertices(reading.net, today))))
    for element in today.energised:
        # A line's section can hold the transformer only if the line lacks a switch.
        if element[0] != "line" or not all(
            x.can_open for x in today.links[today.links_of[element][0]].ends
        ):
            isolation = isolate(today, element)
            if powered <= isolation.dark and any("trafo" in name for name, _ in isolation.dead):
                yield element


def contingency(
    reading: Reading, element: Element, isolation: Isolation, written_as: dict[Element, Any]
) -> Contingency:
    """In the first stage. ``written_as`` tells which assets a plan's new elements belong to."""
    problem, asset = reading.problem, written_as.get(element, element)
    branches, of_bus = problem.branches, problem.nodes.of_bus
    inside = {of_bus[bus] for bus in isolation.section if bus in of_bus}
    dark = sorted(x for x in inside if isolation.section.issuperset(problem.nodes.buses[x]))
    cut = {written_as.get(x, x) for x in (*isolation.dead, *isolation.opened)}
    dead = {
        b
        for b in (branches.of_element[x] for x in cut if x in branches.of_element)
        for members in [branches.members[b]]
        if all((x.element, x.index) in cut or not (x.is_on or len(members) == 1) for x in members)
    }
    if any(name == "trafo3w" for name, _ in cut):  # Each has a branch for every winding.
        dead |= {
            b for b, x in enumerate(branches.members) if {(y.element, y.index) for y in x} <= cut
        }
    dead |= {b for node in dark for b, _ in problem.neighbours[node]}
    branch = NONE if element[0] == "trafo3w" else branches.of_element.get(asset, NONE)
    fault = Contingency(*element, 0, tuple(sorted(dead | {branch} - {NONE})), tuple(dark))
    switch = reading.net.switch
    couplers = [x for name, x in isolation.opened if name == "switch" and switch.closed[x]]
    split = Counter(of_bus[switch.bus[x]] for x in couplers if not switch.z_ohm[x] > 0)
    fault = replace(fault, further_operations=sum(n - 1 for x, n in split.items() if x not in dark))
    if branch == NONE:
        return fault
    if branches.can_open[branch]:
        own = reading.assets.get(asset)
        hangs = bool(own and any(own.attached_when_off))
        fault = replace(fault, own=branch, strikes_when_open=hangs)
    position = [(x.element, x.index) for x in branches.members[branch]].index(asset)
    circuit, survivors = (
        (position, int(element[0] == "line" and asset != element)),
        problem.variants.survivors,
    )
    if all(survivors.get((k, circuit)) == NONE for k in branches.variants[branch]):
        return fault
    return replace(fault, own=branch, branch=branch, circuit=circuit)
