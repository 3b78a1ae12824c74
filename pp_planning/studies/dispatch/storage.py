"""Storages, whose charge links the periods."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from .checks import numbers
from .inputs import CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, FINAL_SOC
from .units import Units


@dataclass(frozen=True)
class Storage:
    unit: int
    min_mwh: float
    max_mwh: float
    initial_mwh: float | None
    """None lets the dispatch choose."""
    final_mwh: float
    """The least energy after the last period."""
    is_cyclic: bool
    """Whether it must also end at least as full as it began."""
    charge_efficiency: float
    discharge_efficiency: float

    @property
    def is_lossy(self) -> bool:
        return self.charge_efficiency * self.discharge_efficiency < 1

    def energy_mwh(self, p_mw: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The energy before the first period and after each. A free start is the lowest."""
        own = p_mw[..., self.unit]
        rate = np.where(own > 0, own * self.charge_efficiency, own / self.discharge_efficiency)
        gain = np.insert(np.cumsum(rate * hours, axis=-1), 0, 0.0, axis=-1)
        if self.initial_mwh is not None:
            return self.initial_mwh + gain
        lowest = gain.min(axis=-1, keepdims=True)
        return np.maximum(self.min_mwh - lowest, self.final_mwh - gain[..., -1:]) + gain


def read_storages(net: pandapowerNet, units: Units, periods: int) -> list[Storage]:
    table = net.storage
    least, most = numbers(table, "min_e_mwh", 0.0), numbers(table, "max_e_mwh")
    initial, final = (numbers(table, x) / 100 * most for x in ("soc_percent", FINAL_SOC.name))
    charge, discharge = (
        numbers(table, column.name, 1.0) for column in (CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY)
    )
    return [
        Storage(
            unit=unit,
            min_mwh=least[index],
            max_mwh=most[index],
            initial_mwh=None if np.isnan(initial[index]) else initial[index],
            final_mwh=np.fmax(final[index], least[index]),
            is_cyclic=periods > 1 and bool(np.isnan(final[index])),
            charge_efficiency=charge[index],
            discharge_efficiency=discharge[index],
        )
        for unit, (element, index) in enumerate(units.keys)
        if element == "storage"
    ]
