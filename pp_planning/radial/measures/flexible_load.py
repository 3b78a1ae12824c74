"""Contracts that let heat pumps or chargers be turned down for some hours, at a price."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...grid.steps import Steps
from ...inputs.demand import Numbers, read_levels
from ...inputs.profiles import yearly_hours
from ...inputs.rules import NOT_NEGATIVE, POSITIVE, POSITIVE_SHARE, optional
from ...inputs.schema import Column, Indices, write_columns
from ...inputs.snapshots import STEPS, snapshot_net
from ...validation.ac_loop import Nets
from ...validation.restoration import bus_load_mw
from ...validation.wiring import Wiring
from ..terms import Decisions
from .measure import Injection, Measure, Reading

FLEXIBILITY = {
    "share": Column("ppl_flexible_share", ("load",), optional(POSITIVE_SHARE)),
    "hours": Column("ppl_flexible_hours", ("load",), optional(POSITIVE)),
    "price": Column("ppl_flexible_cost_per_mwh", ("load",), optional(NOT_NEGATIVE)),
}


def allow_flexible_load(
    net: pandapowerNet, load: Indices, share: Numbers, hours: Numbers, cost_per_mwh: Numbers
) -> None:
    """Let this share of one or many loads be turned down, at a price for the energy.

    That is allowed in the ``hours`` of each year in which the load's feeder draws most. It is paid
    only in the stages that use it, so it can bridge the time until a purchase.
    """
    cells = zip(FLEXIBILITY.values(), (share, hours, cost_per_mwh), strict=True)
    write_columns(net, "load", load, {(column, ""): x for column, x in cells})


def _contracts(net: pandapowerNet) -> pd.DataFrame:
    return pd.DataFrame({name: x.read(net, "load") for name, x in FLEXIBILITY.items()}, dtype=float)


class FlexibleLoad(Measure):
    """``output[s] ≤ share · load[s]`` within the contract's hours. Reactive power falls alike."""

    name, running_cost, has_levels = "flexible load", "flexible_load", True

    def __init__(self) -> None:
        self._ahead: dict[tuple[int, int, bool], tuple[Any, dict[int, np.ndarray]]] = {}
        """What `_hours_ahead` has found, with the net that it is for."""

    def is_on_offer(self, net: pandapowerNet) -> bool:
        return any(len(x.read(net, "load")) for x in FLEXIBILITY.values())

    def faults(self, net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
        cells = net.load.reindex(columns=[x.name for x in FLEXIBILITY.values()]).notna()
        for index, row in cells[cells.any(axis=1) & ~cells.all(axis=1)].iterrows():
            yield Fault("load", index, row.idxmin(), "is missing from its contract")

    def offer(self, reading: Reading) -> None:
        net, contracts = reading.net, _contracts(reading.net)
        contracts = contracts[net.load.bus[contracts.index].isin(reading.nodes.of_bus)]
        if contracts.empty:
            return
        power = reading.demands.power("load")[:, net.load.index.get_indexer(contracts.index)]
        for x, mva in zip(contracts.itertuples(), power.T, strict=True):
            in_window = [
                self._share_in_window(reading, s, x.Index, x.hours) for s in range(len(mva))
            ]
            most = x.share * mva.real.clip(0) * in_window
            feeds_in = 1 + 1j * mva.imag / np.where(mva.real > 0, mva.real, np.inf)
            site = self, "load", x.Index, net.load.bus[x.Index]
            reading.add_injection(Injection(*site, most, feeds_in, price_per_mwh=x.price))

    def _share_in_window(self, reading: Reading, s: int, load: int, hours: float) -> float:
        stage, level = reading.demands.pairs[s]
        is_step = isinstance(level, Steps)
        if (key := (id(reading.net), stage.year, is_step)) not in self._ahead:
            self._ahead[key] = reading.net, _hours_ahead(reading, reading.states.stage[s], is_step)
        ahead = self._ahead[key][1][load]
        if isinstance(level, Steps):
            return float(np.mean(ahead[list(level.positions)] <= hours * (1 + 1e-9)))
        return float(ahead[[x.name for x in read_levels(reading.net)].index(level.name)] <= hours)

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        rows = [
            (*reading.states.when(s).values(), x.index, p_mw, available)
            for s in range(len(reading.states))
            for x, p_mw, available in reading.outputs(self, decisions, s)
            if p_mw > 0
        ]
        columns = ["stage", "level", "load", "turned_down_mw", "available_mw"]
        return (
            {"flexible_load": pd.DataFrame(rows, columns=columns)}
            if reading.injections_of(self)
            else {}
        )


def _hours_ahead(reading: Reading, t: int, of_steps: bool) -> dict[int, np.ndarray]:
    """For each load, by level or step: the hours in which its feeder draws as much or more."""
    net, stage = reading.net, reading.demands.stages[t]
    if of_steps:
        profiles = reading.demands.profiles[t]
        by_bus, hours = (
            bus_load_mw(snapshot_net(net, stage, STEPS), profiles),
            yearly_hours(profiles),
        )
    else:
        levels = read_levels(net)
        by_bus = np.column_stack([bus_load_mw(snapshot_net(net, stage, x)) for x in levels])
        hours = np.array([x.hours for x in levels])
    first_line = Wiring(net, "all").feeders()
    feeder = np.array([first_line.get(n, -1) for n in range(len(net.bus))])
    of_load = pd.Series(feeder[net.bus.index.get_indexer(net.load.bus)], net.load.index)[
        _contracts(net).index
    ]
    ahead = {}
    for own in of_load.unique():
        order = np.argsort(-by_bus[(feeder == own) | (own < 0)].sum(axis=0), kind="stable")
        ahead[own] = hours[order].cumsum()[order.argsort()]
    return {load: ahead[own] for load, own in of_load.items()}
