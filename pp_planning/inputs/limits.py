"""The voltage and loading limits in force in a net."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

VOLTAGE_TOLERANCE_PU = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-3
RATED_ELEMENTS = ("line", "trafo", "trafo3w")
_RATINGS = ("max_i_ka", "sn_mva", "sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "df")


@dataclass(frozen=True)
class Limits:
    """Each limit that is given overrides the net's own, for every element."""

    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Limits":
        return cls(*(settings.get(name) for name in cls.__dataclass_fields__))

    def voltage(self, net: pandapowerNet) -> tuple[pd.Series, pd.Series]:
        """The lowest and highest voltage of each bus. pandapower fills gaps with 0 and 2."""
        low = _limit(net.bus, "min_vm_pu", self.min_vm_pu, 0.9)
        high = _limit(net.bus, "max_vm_pu", self.max_vm_pu, 1.1, placeholder=2.0)
        return low, high

    def loading(self, net: pandapowerNet, element: str) -> pd.Series:
        """The highest loading of each row of ``net[element]``, in percent. Infinite if unrated."""
        limit = _limit(net[element], "max_loading_percent", self.max_loading_percent, 100.0)
        limit[is_unrated(net, element).to_numpy()] = np.inf
        return limit


def is_unrated(net: pandapowerNet, element: str) -> pd.Series:
    """Converters leave a rating that they do not know empty, or at 0."""
    table = net[element]
    ratings = [_numbers(table[x]) for x in _RATINGS if x in table and len(table)]
    return pd.Series(~(np.array(ratings) > 0).all(axis=0), table.index)


def _numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def _limit(
    table: pd.DataFrame,
    column: str,
    override: float | None,
    default: float,
    placeholder: float = np.inf,
) -> pd.Series:
    if override is not None or column not in table:
        return pd.Series(default if override is None else override, table.index, dtype=float)
    own = _numbers(table[column])
    return pd.Series(
        np.where((own > 0) & (own < placeholder), own, default), table.index, name=column
    )
