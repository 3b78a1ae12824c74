"""Limits on the current of a short circuit, and the data that it takes to check them."""

from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError
from .candidates import candidates
from .checks import listed
from .demand import Numbers
from .rules import POSITIVE, one_of, optional
from .schema import Column, Indices, write_columns

MAX_IKSS = Column("ppl_max_ikss_ka", ("bus",), optional(POSITIVE))
MIN_IKSS = Column("ppl_min_ikss_ka", ("bus",), optional(POSITIVE))
MIN_FAULT = Column("ppl_min_ikss_fault", ("bus",), optional(one_of("3ph", "2ph", "1ph")))

_MACHINES = {"gen": ("sn_mva", "vn_kv", "xdss_pu", "rdss_ohm", "cos_phi")}
_NEEDED = {
    "max": {
        "ext_grid": ("s_sc_max_mva", "rx_max"),
        "sgen": ("sn_mva", "k"),
        "motor": ("vn_kv", "lrc_pu", "rx", "cos_phi_n", "efficiency_n_percent"),
        **_MACHINES,
    },
    "min": {"ext_grid": ("s_sc_min_mva", "rx_min"), "line": ("endtemp_degree",), **_MACHINES},
    "1ph": {
        "ext_grid": ("x0x_min", "r0x0_min"),
        "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
        "trafo": (
            "vector_group",
            "vk0_percent",
            "vkr0_percent",
            "mag0_percent",
            "mag0_rx",
            "si0_hv_partial",
        ),
    },
}


def set_short_circuit_limit(
    net: pandapowerNet,
    bus: Indices,
    max_ikss_ka: Numbers | None = None,
    min_ikss_ka: Numbers | None = None,
    *,
    min_fault: str | None = None,
) -> None:
    """Limit the initial short-circuit current at one or many buses, as `calc_sc` finds it.

    ``max_ikss_ka`` is the switchgear's rating, and ``min_ikss_ka`` what trips the protection. The
    fault has three phases, or for the lowest current is ``min_fault``: ``"2ph"`` or ``"1ph"``. A
    limit that is not given stays as it is.
    """
    given = {MAX_IKSS: max_ikss_ka, MIN_IKSS: min_ikss_ka, MIN_FAULT: min_fault}
    if max_ikss_ka is None and min_ikss_ka is None:
        raise InputError([Fault("arguments", None, None, "give max_ikss_ka, min_ikss_ka or both")])
    write_columns(net, "bus", bus, {(x, ""): y for x, y in given.items() if y is not None})


def read_short_circuit_limits(net: pandapowerNet) -> dict[tuple[str, str], pd.Series]:
    """By the ``case`` and ``fault`` of `calc_sc`: the limits of the buses that have one."""
    least, most = (x.read(net, "bus").astype(float) for x in (MIN_IKSS, MAX_IKSS))
    faults = MIN_FAULT.read(net, "bus").reindex(least.index, fill_value="3ph")
    found = {("max", "3ph"): most} | {("min", x): y for x, y in least.groupby(faults)}
    return {key: x for key, x in found.items() if len(x)}


def short_circuit_faults(net: pandapowerNet, with_offers: bool = False) -> Iterator[Fault]:
    if faults := [x for column in (MAX_IKSS, MIN_IKSS, MIN_FAULT) for x in column.faults(net)]:
        yield from faults
        return
    least, most = MIN_IKSS.read(net, "bus").align(MAX_IKSS.read(net, "bus"), join="inner")
    for bus in least.index[least > most]:
        yield Fault("bus", bus, MIN_IKSS.name, f"{least[bus]:g} is above the most, {most[bus]:g}")
    for kind in dict.fromkeys(x for key in read_short_circuit_limits(net) for x in key):
        for element, columns in _NEEDED.get(kind, {}).items():
            table, new = net[element], candidates(net, element) if with_offers else []
            is_new = table.index.isin(new)
            is_counted = table.in_service.astype(bool) | is_new
            if element == "sgen":
                is_counted &= table.get("current_source", True) != False  # noqa: E712
            for column in columns:
                is_empty = table.reindex(columns=[column])[column].isna() & is_counted
                is_bought_with_it = is_new & (column not in ("k", "endtemp_degree"))
                if len(empty := table.index[is_empty & ~is_bought_with_it]):
                    message = (
                        f"is missing for {listed(list(empty))}; a short-circuit limit needs it"
                    )
                    yield Fault(element, None, column, message)
