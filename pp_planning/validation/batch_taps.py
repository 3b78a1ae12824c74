"""A transformer's two-port as a function of its tap, from pandapower's own conversion."""

import copy
from collections.abc import Callable, Collection, Mapping

import numpy as np
from pandapower import pandapowerNet
from scipy.interpolate import make_interp_spline

from ..inputs.taps import has_tap_table, sharing_a_tap_table
from .batch_flow import BatchFlow, CannotBatch, Taps, convert_connected
from .topology import Element

# A polynomial through so many positions is right to 1e-9 over a range of ±20 %.
_POSITIONS = 9


class TapTable:
    def __init__(
        self,
        net: pandapowerNet,
        flow: BatchFlow,
        trafos: Mapping[Element, tuple[float, ...]],
        stepless: Collection[Element],
    ) -> None:
        """``trafos`` has, for each, any positions that it takes beyond its own range."""
        self.trafos = list(trafos)
        self._at = [net[element].index.get_loc(index) for element, index in trafos]
        rows = [
            flow.conversion.rows[element][at :: len(net[element])]
            for (element, _), at in zip(trafos, self._at, strict=True)
        ]
        self._rows = np.array([row for windings in rows for row in windings], int)
        knots = [_knots(net, *x, also, x in stepless) for x, also in trafos.items()]
        most = max((len(x) for x, _ in knots), default=0)
        converted = [self._convert(net, [x[n % len(x)] for x, _ in knots]) for n in range(most)]
        self._curves = [
            make_interp_spline(x, [y[windings] for y in converted[: len(x)]], degree)
            for (x, degree), windings in zip(knots, rows, strict=True)
        ]

    def _convert(self, net: pandapowerNet, positions: list[float]) -> np.ndarray:
        net = copy.copy(net)
        for element in ("trafo", "trafo3w"):
            net[element] = net[element].astype({"tap_pos": float})
        for (element, index), position in zip(self.trafos, positions, strict=True):
            net[element].at[index, "tap_pos"] = position
        return convert_connected(net).admittance

    def positions(self, values: Callable[[str, str], np.ndarray], cases: int) -> np.ndarray:
        """(trafos, cases), from the values of the element tables' columns."""
        pairs = zip(self.trafos, self._at, strict=True)
        return np.array([values(x, "tap_pos")[at] for (x, _), at in pairs]).reshape(-1, cases)

    def taps(self, positions: np.ndarray) -> Taps | None:
        """Beyond a tap's range its two-port is NaN, so that the case does not converge."""
        if not self.trafos:
            return None
        ports = [f(x, extrapolate=False) for f, x in zip(self._curves, positions, strict=True)]
        return Taps(self._rows, np.moveaxis(np.concatenate(ports, axis=1), 0, -1))


def _knots(
    net: pandapowerNet, element: str, index: int, also: tuple[float, ...], is_stepless: bool
) -> tuple[np.ndarray, int]:
    """The positions to convert at, and the degree of the curve between them."""
    row = net[element].loc[index].to_dict()
    known = np.array([row["tap_min"], row["tap_max"], row["tap_pos"], *also], float)
    low, high = np.nanmin(known), max(np.nanmax(known), np.nanmin(known) + 1)
    if not has_tap_table(row):
        return np.linspace(low, high, _POSITIONS), _POSITIONS - 1
    if is_stepless or len(sharing_a_tap_table(net[element], [index])):
        raise CannotBatch(f"{element} {index} shares its tap table, or stands between its steps")
    return np.arange(low, high + 1), 1
