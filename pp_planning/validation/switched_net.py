"""A fault and its switching, as changes to a net's own tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..inputs.copies import working_copy
from ..inputs.phasing import has_phases
from .circuits import solve_circuit
from .controllers import run_controllers
from .phases import solve_phases
from .topology import Element
from .wiring import Wiring


class Changes(NamedTuple):
    """The fields are the keywords of `BatchFlow.switched`."""

    opened: list[int]
    closed: list[int]
    out: list[Element]
    into: list[Element]
    one_circuit_out: list[Element]


def changes(
    wiring: Wiring,
    dead: Iterable[Element],
    isolating: Iterable[Element],
    to_open: Iterable[Element],
    to_close: Iterable[Element],
    one_circuit: Element | None,
) -> Changes:
    """A branch is opened at all its switches, or else taken out of service."""

    def switches(element: Element) -> list[int]:
        ends = (end for n in wiring.links_of[element] for end in wiring.links[n].ends)
        return [index for end in ends for index in end.switches]

    made = Changes([], [], list(dead), [], [one_circuit] if one_circuit else [])
    for name, index in isolating:
        if name == "switch":
            made.opened.append(index)
        else:
            made.out.append((name, index))
    for element in to_open:
        made.opened.extend(own := switches(element))
        made.out.extend([] if own else [element])
    for element in to_close:
        made.closed.extend(switches(element))
        made.into.extend([] if element[0] == "switch" else [element])
    return made


def solve_state(
    net: pandapowerNet, run_control: bool = False, unbalanced: bool = False
) -> tuple[bool, list[int], bool]:
    """In place. Returns what `run_controllers` does, and whether the phases are solved too."""
    if unbalanced and has_phases(net):
        converged, hunting = solve_circuit(net, run_control)
        return converged, hunting, converged
    converged, hunting = run_controllers(net, run_control)
    return converged, hunting, not unbalanced or solve_phases(net)


def solve_net(net: pandapowerNet, run_control: bool = False, unbalanced: bool = False) -> bool:
    """In place. False if a power flow does not converge, or a controller does not settle."""
    converged, hunting, by_phase = solve_state(net, run_control, unbalanced)
    net.converged = converged and not hunting and by_phase
    return net.converged


def changed_cells(net: pandapowerNet, made: Changes) -> dict[Element, dict[str, Any]]:
    cells: dict[Element, dict[str, Any]] = {}
    for switches, elements, value in (made.closed, made.into, True), (made.opened, made.out, False):
        cells |= {("switch", x): {"closed": value} for x in switches}
        cells |= {x: {"in_service": value} for x in elements}
    for name, index in made.one_circuit_out:
        cells.setdefault((name, index), {})["parallel"] = net[name].parallel[index] - 1
    return cells


def switched_net(net: pandapowerNet, made: Changes) -> pandapowerNet:
    """An unsolved copy with these changes."""
    net, cells = working_copy(net), changed_cells(net, made)
    sources = pd.concat([x.bus[x.in_service] for x in (net.ext_grid, net.gen[net.gen.slack])])
    if all(("bus", bus) in made.out for bus in sources):  # pandapower needs one to solve a net.
        cells = {x: y for x, y in cells.items() if x[0] != "bus" or x[1] not in set(sources)}
    for (name, index), own in cells.items():
        for column, value in own.items():
            net[name].at[index, column] = value
    return net
