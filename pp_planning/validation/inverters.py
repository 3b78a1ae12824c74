"""pandapower's `DERController`, for many cases at once and on any power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .batch_flow import CannotBatch
from .controllers import controlled
from .ratings import Values

# `run_control` gives up after this many steps at one level.
MOST_ROUNDS = 31


@dataclass
class Settings:
    """What controllers change. The last axis of each array is the case."""

    demand_mva: np.ndarray
    tap_pos: np.ndarray
    power: dict[int, np.ndarray]
    """Complex: the set points of each DER controller's elements."""
    weight: dict[int, np.ndarray]
    """The demand that each unit of those set points makes."""


def as_column(value: Any) -> np.ndarray:
    return np.asarray(value, float).reshape(-1, 1)


class Inverters:
    """Those of one controller. Its own curves and areas are asked, for all cases as one list."""

    def __init__(self, net: pandapowerNet, controller: Any) -> None:
        self._controller = x = controller
        for part in x.q_model, x.pqv_area:
            if part is not None and not type(part).__module__.startswith("pandapower."):
                raise CannotBatch(f"controller {x.index} has a {type(part).__name__}")
        self._rows = net[x.element].index.get_indexer(controlled(x))
        table = net[x.element].iloc[self._rows]
        self._measured, self._buses = (net.bus.index.get_indexer(y.bus) for y in (x, table))
        self._sign = as_column(table.in_service) * (-1 if x.element == "sgen" else 1)
        self._sn_mva, self._most_mva = as_column(x.sn_mva), as_column(x.saturate_sn_mva)

    def start(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        element = self._controller.element
        p, q, scaling = (values(element, x)[self._rows] for x in ("p_mw", "q_mvar", "scaling"))
        return p + 1j * q, scaling * self._sign

    def written(
        self, cells: np.ndarray, element: str, column: str, power: np.ndarray
    ) -> np.ndarray:
        """A column's cells, with this controller's set points in those that it sets."""
        if element == self._controller.element and column in ("p_mw", "q_mvar"):
            cells = cells.copy()
            cells[self._rows] = power.real if column == "p_mw" else power.imag
        return cells

    def step(self, state: Settings, vm_pu: np.ndarray, cases: np.ndarray) -> np.ndarray:
        x = self._controller
        written = state.power[x.index][:, cases]
        now = written.real.clip(min=0) + 1j * written.imag
        aim = (
            self._aim(now / self._sn_mva, np.nan_to_num(vm_pu[self._measured], nan=1.0))
            * self._sn_mva
        )
        new = now + (aim - now) / x.damping_coef
        # The test of `numpy.allclose`.
        settled = abs(new.real - now.real) <= x.max_p_error + 1e-5 * abs(now.real)
        settled &= abs(new.imag - now.imag) <= x.max_q_error + 1e-5 * abs(now.imag)
        moves = ~settled.all(axis=0)
        cases = cases[moves]
        change = (new - written)[:, moves] * state.weight[x.index][:, cases]
        np.add.at(state.demand_mva, (self._buses[:, None], cases), change)
        state.power[x.index][:, cases] = new[:, moves]
        return moves

    def _aim(self, power_pu: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        x, p, q = self._controller, power_pu.real, power_pu.imag
        if not p.size:
            return power_pu
        if hasattr(x.q_model, "q_pu"):
            q = np.broadcast_to(as_column(x.q_model.q_pu), p.shape)
        elif x.q_model is not None:
            asked = x.q_model.step(vm_pu=vm_pu.ravel(), p_pu=p.ravel())
            q = np.broadcast_to(asked, p.size).reshape(p.shape)
        if x.pqv_area is not None:
            q = self._within_area(*(pd.Series(y.flatten()) for y in (p, q, vm_pu))).reshape(p.shape)
        most = self._most_mva / self._sn_mva
        if (over := p**2 + q**2 > most**2).any():
            if x.q_prio:
                q = np.where(over, q.clip(-most, most), q)
                p = np.where(over, np.sqrt(abs(most**2 - q**2)), p)
            else:
                p = np.where(over, p.clip(0, most), p)
                q = np.where(over, np.sqrt(abs(most**2 - p**2)) * np.sign(q), q)
        return p + 1j * q

    def _within_area(self, p: pd.Series, q: pd.Series, vm: pd.Series) -> np.ndarray:
        area, within = self._controller.pqv_area, q.to_numpy(copy=True)
        try:
            if (outside := ~np.asarray(area.in_area(p, q, vm), bool)).any():
                low, high = area.q_flexibility(p_pu=p[outside], vm_pu=vm[outside]).T
                within[outside] = within[outside].clip(low, high)
        except ValueError as error:
            raise CannotBatch(str(error)) from error
        return within
