"""A net's limits as one list, to hold the flows of many cases against."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..inputs.limits import LOADING_TOLERANCE_PERCENT, RATED_ELEMENTS, VOLTAGE_TOLERANCE_PU, Limits
from .batch_flow import Flows
from .verdict import violation


class LimitList:
    """Each bus's lowest voltage, then each bus's highest, then each branch's highest loading."""

    def __init__(self, net: pandapowerNet, limits: Limits) -> None:
        self.names = [
            *(
                (kind, "bus", bus)
                for kind in ("undervoltage", "overvoltage")
                for bus in net.bus.index
            ),
            *(("overload", x, index) for x in RATED_ELEMENTS for index in net[x].index),
        ]
        parts = [*limits.voltage(net), *(limits.loading(net, x) for x in RATED_ELEMENTS)]
        self.limit = np.concatenate([x.to_numpy(float) for x in parts])
        counts = [len(net.bus), len(net.bus), len(self.names) - 2 * len(net.bus)]
        self._per_unit = np.repeat([-1.0, 1.0, 0.01], counts)
        tolerances = [VOLTAGE_TOLERANCE_PU, VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE_PERCENT / 100]
        self.tolerance = np.repeat(tolerances, counts)

    def excess(self, flows: Flows) -> np.ndarray:
        """(limits, cases): how far each is exceeded, in per unit. -inf where there is no value."""
        values = np.vstack([flows.vm_pu, flows.vm_pu, flows.loading_percent])
        return np.fmax((values - self.limit[:, None]) * self._per_unit[:, None], -np.inf)

    def violation(self, row: int, excess: float) -> dict[str, Any]:
        limit = self.limit[row]
        return violation(*self.names[row], limit + excess / self._per_unit[row], limit)
