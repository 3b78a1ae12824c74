"""A fault and its switching, as changes to a net's own tables."""

from collections.abc import Iterable
from typing import NamedTuple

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
    """In place. Returns what `run_controllers` does, and whether any phases asked for are solved."""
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


def switched_net(net: pandapowerNet, made: Changes) -> pandapowerNet:
    """An unsolved copy with these changes."""
    net = working_copy(net)
    sources = pd.concat([x.bus[x.in_service] for x in (net.ext_grid, net.gen[net.gen.slack])])
    out = made.out
    if all(("bus", bus) in out for bus in sources):  # pandapower needs one to solve a net.
        out = [x for x in out if x[0] != "bus" or x[1] not in set(sources)]
    for switches, elements, value in (made.closed, made.into, True), (made.opened, out, False):
        net.switch.loc[switches, "closed"] = value
        for name, index in elements:
            net[name].at[index, "in_service"] = value
    for name, index in made.one_circuit_out:
        net[name].at[index, "parallel"] -= 1
    return net
