"""The ratings beside those of lines and transformers: of switches, inverters, gens and sources."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

INVERTERS = ("sgen", "asymmetric_sgen", "storage", "gen")
SOURCE_LIMITS = {
    "above_max_p": "max_p_mw",
    "below_min_p": "min_p_mw",
    "above_max_q": "max_q_mvar",
    "below_min_q": "min_q_mvar",
}
"""The column of each kind of violation."""
SOURCE_TOLERANCE_MW = 1e-5

# pandapower and its converters write 1e9 for "no limit".
_UNLIMITED = 1e8
# The drop across a coupler at its rated current: enough to tell that current, and a tenth of the
# tolerance of a voltage limit.
_TOKEN_DROP_PU = 1e-6
_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def figures(table: pd.DataFrame, column: str) -> np.ndarray:
    """A column of limits, with NaN wherever it gives none."""
    if column not in table:
        return np.full(len(table), np.nan)
    cells = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(abs(cells) < _UNLIMITED, cells, np.nan)


def unit_mva(net: pandapowerNet, element: str) -> np.ndarray:
    """The ``sn_mva`` of each row, and infinite where it has none.

    A storage whose ``max_p_mw`` is higher is rated at that.
    """
    rating = figures(net[element], "sn_mva")
    rating = np.where(rating > 0, rating, np.inf)
    return np.fmax(rating, figures(net[element], "max_p_mw")) if element == "storage" else rating


def rated_mva(unit: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    """A ``scaling`` above 1 stands for more units, and one below 1 for part load."""
    return unit * np.maximum(abs(scaling), 1.0)


def reactive_range(net: pandapowerNet, p_mw: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    """(2, gens, cases): the least and most Mvar of each gen while it gives ``p_mw``.

    They are its own limits, within what its ``sn_mva`` leaves.
    """
    if not net.user_pf_options.get("enforce_q_lims", True):
        return np.multiply.outer([-np.inf, np.inf], np.ones(p_mw.shape))
    rating = rated_mva(unit_mva(net, "gen")[:, None], scaling)
    left = np.sqrt(np.maximum(rating**2 - p_mw**2, 0.0))
    low, high = (figures(net.gen, f"{x}_q_mvar")[:, None] for x in ("min", "max"))
    return np.array([np.fmax(low, -left), np.fmin(high, left)])


def source_limits(net: pandapowerNet) -> Iterator[tuple[str, str, int, float]]:
    """Kind, element, index and limit, for the external grids and slack gens in service."""
    for element in (x for x in ("ext_grid", "gen") if len(net[x])):
        table = net[element]
        is_source = table.in_service.to_numpy(bool) & np.asarray(table.get("slack", True), bool)
        for kind, column in SOURCE_LIMITS.items():
            limits = figures(table, column)
            for n in np.flatnonzero(is_source & np.isfinite(limits)):
                yield kind, element, int(table.index[n]), float(limits[n])


def rated_switches(net: pandapowerNet) -> pd.DataFrame:
    """The rows of ``net.switch`` that have an ``in_ka``."""
    in_ka = figures(net.switch, "in_ka")
    return net.switch.loc[in_ka > 0, ["bus", "element", "et"]].assign(in_ka=in_ka[in_ka > 0])


def weakest_switches(net: pandapowerNet) -> dict[tuple[str, int, int], tuple[float, int]]:
    """By branch and bus, the lowest ``in_ka`` at that end, and its switch."""
    rows = rated_switches(net).sort_values("in_ka", ascending=False).itertuples()
    return {(_TABLES[x.et], x.element, x.bus): (x.in_ka, x.Index) for x in rows if x.et != "b"}


def with_metered_couplers(net: pandapowerNet) -> pd.DataFrame:
    """``net.switch`` with a token impedance in each rated coupler that has none.

    pandapower fuses the buses of an ideal one, and so knows no current in it.
    """
    rated = rated_switches(net)
    ideal = rated[(rated.et == "b") & ~(net.switch.z_ohm[rated.index] > 0)] if len(rated) else rated
    if ideal.empty:
        return net.switch
    z_ohm = _TOKEN_DROP_PU * ideal.bus.map(net.bus.vn_kv) / (3**0.5 * ideal.in_ka)
    return net.switch.assign(z_ohm=z_ohm.reindex(net.switch.index).fillna(net.switch.z_ohm))


def max_unbalance(net: pandapowerNet) -> pd.Series:
    """By bus, in percent of the positive sequence: its own limit, or else that of EN 50160."""
    return pd.Series(figures(net.bus, "max_unbalance_percent"), net.bus.index).fillna(2.0)
