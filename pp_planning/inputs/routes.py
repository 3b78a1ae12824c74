"""Sections of line that are dug together."""

from collections.abc import Iterator

from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from .candidates import CATALOGUE
from .catalogues import LINE_OPTIONS
from .checks import listed
from .rules import NAME, optional, value_faults
from .schema import Column, Indices, as_list, require_net

ROUTE = Column("ppl_route", ("line",), optional(NAME))


def create_route(net: pandapowerNet, name: str, lines: Indices) -> None:
    """Have these lines bought together or not at all: in one type, and in one stage.

    They may be candidates or upgrades. A line leaves the route that it was in.
    """
    require_net(net)
    raise_faults(value_faults("route", None, {"name": NAME}, {"name": name}))
    named, lines = ROUTE.read(net, "line"), as_list(lines)
    if not set(named.index[named == name]) <= set(lines):
        raise_faults([Fault("route", None, "name", f"there is a route {name!r} already")])
    ROUTE.write(net, "line", lines, name)


def shared_types(net: pandapowerNet) -> dict[str, set[str]]:
    """For each route, the types that all its sections may get."""
    types = LINE_OPTIONS.read(net).groupby("catalogue").std_type.agg(frozenset).to_dict()
    catalogue, found = CATALOGUE.read(net, "line").to_dict(), dict[str, set[str]]()
    for line, route in ROUTE.read(net, "line").items():
        own = set(types.get(catalogue.get(line), ()))
        found[route] = found.get(route, own) & own
    return found


def route_faults(net: pandapowerNet) -> Iterator[Fault]:
    named, offered = ROUTE.read(net, "line"), CATALOGUE.read(net, "line").index
    for route in (name for name, types in shared_types(net).items() if not types):
        lines = named.index[named == route]
        if len(lacking := lines.difference(offered)) == len(lines):
            continue
        cause = f"line {listed(list(lacking))} has no catalogue" if len(lacking) else ""
        message = f"route {route!r} cannot be bought: {cause or 'its catalogues share no type'}"
        yield Fault("line", lines[0], ROUTE.name, message)
