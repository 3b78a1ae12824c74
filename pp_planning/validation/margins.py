"""A net's limits as one list, to hold the flows of many cases against."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.limits import LOADING_TOLERANCE_PERCENT, RATED_ELEMENTS, VOLTAGE_TOLERANCE_PU, Limits
from ..inputs.ratings import SOURCE_LIMITS, SOURCE_TOLERANCE_MW
from .batch_flow import Flows
from .phases import phase_loadings, phase_voltages
from .power_flow import BY_OPENDSS, all_loadings
from .ratings import Ratings
from .verdict import violation

# By kind: what a value counts for in per unit, negative for a lower limit, and its tolerance.
_MEASURES = {
    "undervoltage": (-1.0, VOLTAGE_TOLERANCE_PU),
    "overvoltage": (1.0, VOLTAGE_TOLERANCE_PU),
    "overload": (0.01, LOADING_TOLERANCE_PERCENT),
    "unbalance": (0.01, LOADING_TOLERANCE_PERCENT),
    **{x: (1.0 if "max" in x else -1.0, SOURCE_TOLERANCE_MW) for x in SOURCE_LIMITS},
}


def extremes(net: pandapowerNet, unbalanced: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a solved net: each bus's lowest and highest voltage, and each branch's highest loading."""
    vm_pu, loading = (
        np.c_[net.res_bus.vm_pu[net.bus.index].to_numpy(float)],
        np.c_[all_loadings(net)],
    )
    if BY_OPENDSS in net:
        vm_pu, loading = phase_voltages(net).to_numpy(), phase_loadings(net).to_numpy()
    elif unbalanced:
        vm_pu, loading = np.c_[vm_pu, phase_voltages(net)], np.c_[loading, phase_loadings(net)]
    return np.fmin.reduce(vm_pu, 1), np.fmax.reduce(vm_pu, 1), np.fmax.reduce(loading, 1)


class LimitList:
    """Each bus's lowest voltage, each bus's highest, each branch's loading, and the `Ratings`."""

    def __init__(self, net: pandapowerNet, limits: Limits, unbalanced: bool = False) -> None:
        self.ratings, self._unbalanced = Ratings(net, unbalanced), unbalanced
        self.names = [
            *(
                (kind, "bus", bus)
                for kind in ("undervoltage", "overvoltage")
                for bus in net.bus.index
            ),
            *(("overload", x, index) for x in RATED_ELEMENTS for index in net[x].index),
        ]
        self.branches = slice(2 * len(net.bus), len(self.names))
        self.names += self.ratings.names
        parts = [*limits.voltage(net), *(limits.loading(net, x) for x in RATED_ELEMENTS)]
        self.limit = np.concatenate([*(x.to_numpy(float) for x in parts), self.ratings.limit])
        self._per_unit, tolerance = np.reshape([_MEASURES[x[0]] for x in self.names], (-1, 2)).T
        self.tolerance = tolerance * abs(self._per_unit)

    def values(self, flows: Flows) -> np.ndarray:
        return np.vstack([flows.vm_pu, flows.vm_high_pu, flows.loading_percent, flows.rated])

    def values_of(self, net: pandapowerNet) -> np.ndarray:
        """(limits, 1) of a solved net."""
        return np.r_[*extremes(net, self._unbalanced), self.ratings.of_net(net)][:, None]

    def excess(self, values: np.ndarray) -> np.ndarray:
        """(limits, cases): how far each is exceeded, in per unit. -inf where there is no value."""
        with np.errstate(invalid="ignore"):
            return np.fmax((values - self.limit[:, None]) * self._per_unit[:, None], -np.inf)

    def violation(self, row: int, excess: float) -> dict[str, Any]:
        limit = self.limit[row]
        return violation(*self.names[row], limit + excess / self._per_unit[row], limit)
