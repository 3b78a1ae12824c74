"""Where a net is fed, and whether it has a network at all."""

from pandapower import pandapowerNet


def source_buses(net: pandapowerNet) -> list[int]:
    """The buses of the external grids and slack generators in service."""
    slack = net.gen.slack.astype(bool) & net.gen.in_service.astype(bool)
    return [*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)], *net.gen.bus[slack]]


def has_branches(net: pandapowerNet) -> bool:
    """Whether any line, transformer or impedance is in service."""
    return any(net[x].in_service.any() for x in ("line", "trafo", "trafo3w", "impedance"))
