"""The units of a net, their limits in every period, and the storages that link the periods."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, raise_faults
from ...inputs.demand import Level, Stage
from ...inputs.ratings import INVERTERS, rated_mva, unit_mva
from .checks import is_controllable, numbers
from .inputs import (
    CHARGE_EFFICIENCY,
    CONTRACT,
    DC_ENDS,
    DISCHARGE_EFFICIENCY,
    DRAWING,
    EMISSION,
    FINAL_SOC,
    INITIAL_POWER,
    LEVEL_LIMITS,
    RAMP_DOWN,
    RAMP_UP,
    UNITS,
)

_HOLDING_VOLTAGE = ("ext_grid", "gen", *DC_ENDS)
# pandapower and its converters write 1e9 for "no limit".
_UNLIMITED = 1e8


@dataclass(frozen=True)
class Range:
    low: np.ndarray
    high: np.ndarray

    @property
    def is_free(self) -> np.ndarray:
        return self.low < self.high

    def clip(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high)


@dataclass(frozen=True)
class Schedule:
    """Set points by period and unit, signed as in pandapower. More axes may come first."""

    p_mw: np.ndarray
    q_mvar: np.ndarray
    vm_pu: np.ndarray


@dataclass(frozen=True)
class Units:
    """Every ext_grid, gen and end of a DC line, whatever is controllable, and sgens with curves.

    Arrays run over the units, or over periods and units.
    """

    keys: list[tuple[str, int]]
    bus: np.ndarray
    is_slack: np.ndarray
    p_mw: Range
    q_mvar: Range
    vm_pu: Range
    max_mva: np.ndarray
    present: Schedule
    """The net's own set points."""
    ramp_up: np.ndarray
    ramp_down: np.ndarray
    initial_p_mw: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    def of(self, *elements: str) -> np.ndarray:
        """Which units are rows of these tables."""
        return np.array([element in elements for element, _ in self.keys])

    @cached_property
    def position(self) -> dict[tuple[str, int], int]:
        return {key: unit for unit, key in enumerate(self.keys)}

    @cached_property
    def sign(self) -> np.ndarray:
        """1 where positive power feeds the grid, and -1 where it draws from it."""
        return np.where(self.of(*DRAWING), -1.0, 1.0)

    @cached_property
    def holds_voltage(self) -> np.ndarray:
        return self.of(*_HOLDING_VOLTAGE)

    @cached_property
    def feed_mw(self) -> Range:
        """The limits of what each unit feeds into the grid."""
        ends = self.sign * self.p_mw.low, self.sign * self.p_mw.high
        return Range(np.minimum(*ends), np.maximum(*ends))


def read_units(
    nets: Sequence[pandapowerNet], stage: Stage, levels: Sequence[Level], supplied: Collection[int]
) -> Units:
    """The units in service at supplied buses. ``nets`` has the net of each level."""
    periods = []
    for net, level in zip(nets, levels, strict=True):
        tables = {element: _unit_rows(net, element, stage, level) for element in UNITS}
        tables |= {element: _dc_end_rows(net, end) for element, end in DC_ENDS.items()}
        rows = pd.concat({element: rows for element, rows in tables.items() if len(rows)})
        periods.append(rows[rows.bus.isin(supplied)])
    raise_faults(
        Fault(element, index, f"min_{name}", f"is above max_{name} at level {level.name!r}")
        for rows, level in zip(periods, levels, strict=True)
        for name in ("p_mw", "q_mvar")
        for element, index in rows.index[rows[f"min_{name}"] > rows[f"max_{name}"]]
    )

    def stacked(column: str) -> np.ndarray:
        return np.array([rows[column].to_numpy(float) for rows in periods])

    first = periods[0]
    return Units(
        keys=list(first.index),
        bus=first.bus.to_numpy(int),
        is_slack=first.slack.to_numpy(bool),
        p_mw=Range(stacked("min_p_mw"), stacked("max_p_mw")),
        q_mvar=Range(stacked("min_q_mvar"), stacked("max_q_mvar")),
        vm_pu=Range(stacked("min_vm_pu"), stacked("max_vm_pu")),
        max_mva=np.array([[_max_mva(net, *key) for key in first.index] for net in nets]),
        present=Schedule(stacked("p_mw"), stacked("q_mvar"), stacked("vm_pu")),
        ramp_up=numbers(first, RAMP_UP.name, np.inf).to_numpy(),
        ramp_down=numbers(first, RAMP_DOWN.name, np.inf).to_numpy(),
        initial_p_mw=numbers(first, INITIAL_POWER.name).to_numpy(),
    )


def level_scaling(element: str, stage: Stage, level: Level) -> float:
    return {
        "sgen": stage.sgen_scaling * level.sgen_scaling,
        "load": stage.load_scaling * level.load_scaling,
    }.get(element, 1.0)


def _unit_rows(net: pandapowerNet, element: str, stage: Stage, level: Level) -> pd.DataFrame:
    table, free = net[element], is_controllable(net, element)
    is_unit = free | (element in _HOLDING_VOLTAGE)
    if element == "sgen":
        curves = [name for column in (CONTRACT, *EMISSION) for name in column.names(net, element)]
        is_unit |= table[curves].notna().any(axis=1)
    table = table[is_unit & table.in_service.astype(bool)]
    if table.empty:
        return table
    free = free[table.index]
    scaling = numbers(table, "scaling", 1.0)
    slack = numbers(table, "slack", float(element == "ext_grid")).astype(bool)
    p_mw = numbers(table, "p_mw", 0.0)
    if net.user_pf_options.get("enforce_p_lims") and element in ("gen", "sgen"):
        p_mw = p_mw.clip(*_limits(table, "p_mw"))
    rows = {
        "bus": table.bus,
        "slack": slack,
        "p_mw": p_mw * scaling,
        "q_mvar": numbers(table, "q_mvar", 0.0) * scaling,
        "vm_pu": numbers(table, "vm_pu", 1.0),
        **{x.name: numbers(table, x.name) for x in (RAMP_UP, RAMP_DOWN, INITIAL_POWER)},
    }
    holds_voltage = element in _HOLDING_VOLTAGE
    voltage_is_free = free & ~(slack & (level.slack_vm_pu is not None))
    moves = {
        "p_mw": free | (element == "ext_grid"),
        "q_mvar": free | holds_voltage,
        "vm_pu": voltage_is_free | (not holds_voltage),
    }
    for name, is_free in moves.items():
        low, high = _limits(table, name)
        if name == "p_mw":
            # Less wind lowers the most that can be had, and so does less demand.
            scale = level_scaling(element, stage, level)
            low, high = (x * scale if scale else x.clip(0.0, 0.0) for x in (low, high))
        if name != "vm_pu":
            own_low, own_high = (
                numbers(table, LEVEL_LIMITS[f"{end}_{name}"].name + level.name)
                for end in ("min", "max")
            )
            low, high = own_low.fillna(low.clip(upper=own_high)), own_high.fillna(high)
        rows[f"min_{name}"] = low.where(is_free, rows[name])
        rows[f"max_{name}"] = high.where(is_free, rows[name])
    return pd.DataFrame(rows)


def _limits(table: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    low, high = numbers(table, f"min_{name}"), numbers(table, f"max_{name}")
    return low.where(low > -_UNLIMITED, -np.inf), high.where(high < _UNLIMITED, np.inf)


def _dc_end_rows(net: pandapowerNet, end: str) -> pd.DataFrame:
    """One end of each DC line, which keeps its power and voltage as in `pandapower.runpp`."""
    table = net.dcline[net.dcline.in_service.astype(bool)]
    if table.empty:
        return table
    sent = table.p_mw.abs()
    received = sent * (1 - table.loss_percent / 100) - table.loss_mw
    p_mw = sent.where((table.p_mw > 0) == (end == "from"), -received)
    low, high = _limits(table, f"q_{end}_mvar")
    held = {"p_mw": p_mw, "vm_pu": table[f"vm_{end}_pu"]}
    return pd.DataFrame(
        {f"{prefix}{name}": held[name] for name in held for prefix in ("", "min_", "max_")}
        | {"bus": table[f"{end}_bus"], "slack": False, "q_mvar": 0.0}
        | {"min_q_mvar": -high, "max_q_mvar": -low}
    )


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


def _max_mva(net: pandapowerNet, element: str, index: int) -> float:
    if element not in INVERTERS:
        return np.inf
    ratings = rated_mva(unit_mva(net, element), net[element].scaling.to_numpy(float))
    return ratings[net[element].index.get_loc(index)]
