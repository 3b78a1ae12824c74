"""A dispatch read into arrays: what both methods and the check work on."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pandapower import pandapowerNet

from ...inputs.demand import LEVELS, Level, Stage, read_levels, read_stages
from ...inputs.limits import Limits
from ...inputs.snapshots import snapshot_net
from ...validation.topology import read_topology
from .accounts import Accounts, read_accounts
from .network import Network, read_network
from .units import Range, Schedule, Storage, Units, read_storages, read_units

# In a first guess, a unit without a limit counts as able to give this many times the peak.
_UNLIMITED_PEAKS = 10


@dataclass(frozen=True)
class Solution:
    """What a method found, before it is checked."""

    schedule: Schedule
    notes: list[str]
    shadow_prices: dict[str, float] = field(default_factory=dict)
    """By contract, what one more unit of its binding take adds to the objective."""
    node_prices: Iterable[np.ndarray] = ()
    """By period and node, what one more MWh of demand adds to the objective."""


@dataclass(frozen=True)
class Problem:
    net: pandapowerNet
    stage: Stage
    levels: list[Level]
    nets: list[pandapowerNet]
    """The net of each period, before any dispatch."""
    limits: Limits
    units: Units
    network: Network
    storages: list[Storage]
    accounts: Accounts

    def with_accounts(self, accounts: Accounts) -> Self:
        return replace(self, accounts=accounts)

    @property
    def periods(self) -> range:
        return range(len(self.levels))

    def when(self, period: int) -> dict[str, Any]:
        """The stage and level of a period, as a violation has them."""
        return {"stage": self.stage.year, "level": self.levels[period].name}

    @cached_property
    def node(self) -> np.ndarray:
        """The node of each unit."""
        return self.network.node_of[self.units.bus].to_numpy(int)

    @cached_property
    def vm_pu(self) -> Range:
        """By period and node, the voltage limits, narrowed by those of its units."""
        own, shape = self.network.vm_pu, (len(self.levels), 1)
        low, high = np.tile(own.low, shape), np.tile(own.high, shape)
        np.maximum.at(low.T, self.node, self.units.vm_pu.low.T)
        np.minimum.at(high.T, self.node, self.units.vm_pu.high.T)
        # A set point holds even beyond the limits. Whether that is too far is checked elsewhere.
        periods, held = np.nonzero(~self.units.vm_pu.is_free)
        low[periods, self.node[held]] = self.units.vm_pu.low[periods, held]
        high[periods, self.node[held]] = self.units.vm_pu.low[periods, held]
        return Range(low, high)

    @cached_property
    def ramp_mw(self) -> Range:
        """How far each unit's power may move into each period."""
        units, hours = self.units, self.accounts.hours
        elapsed = (hours + np.r_[hours[0], hours[:-1]])[:, None] / 2
        with np.errstate(invalid="ignore"):
            down, up = (rate * elapsed for rate in (units.ramp_down, units.ramp_up))
        for step in down, up:
            step[0, np.isnan(units.initial_p_mw)] = np.inf
            step[np.isnan(step)] = np.inf
        return Range(-down, up)

    def present_schedule(self) -> Schedule:
        """The net's own set points, each moved into its limits."""
        units, own, vm_pu = self.units, self.units.present, self.vm_pu
        held = np.clip(own.vm_pu, vm_pu.low[:, self.node], vm_pu.high[:, self.node])
        return Schedule(units.p_mw.clip(own.p_mw), units.q_mvar.clip(own.q_mvar), held)

    def first_guess(self) -> Schedule:
        """The generators share each period's demand in proportion to their ranges."""
        units = self.units
        reach = _UNLIMITED_PEAKS * self.network.peak_mva
        least = units.feed_mw.clip(np.zeros(len(units)))
        room = (np.minimum(units.feed_mw.high, least + reach) - least) * (units.sign > 0)
        missing = self.network.demand_mva.real.sum(axis=1) - least.sum(axis=1)
        share = np.clip(missing / np.maximum(room.sum(axis=1), 1e-12), 0.0, 1.0)
        return Schedule(
            p_mw=units.sign * (least + share[:, None] * room),
            q_mvar=units.q_mvar.clip(np.zeros(len(units))),
            vm_pu=self.vm_pu.clip(np.ones(self.network.size))[:, self.node],
        )

    def injection_mva(self, schedule: Schedule, among: Any = True) -> np.ndarray:
        """By period and node, what the units, or those marked by ``among``, feed in."""
        feed = np.where(among, self.units.sign * (schedule.p_mw + 1j * schedule.q_mvar), 0.0)
        total = np.zeros((*feed.shape[:-1], self.network.size), dtype=complex)
        np.add.at(total.T, self.node, feed.T)
        return total

    def balance(self, schedule: Schedule, flows: Schedule) -> Schedule:
        """The schedule as the power flows have it, wherever they converged.

        A power flow settles only the sum of the slacks' P, and of the voltage holders' Q, at a
        node. Those units keep to the schedule and to their limits as far as that sum allows.
        """
        units = self.units
        p_mw = self._share(schedule.p_mw, flows.p_mw, units.p_mw, units.is_slack)
        q_mvar = self._share(schedule.q_mvar, flows.q_mvar, units.q_mvar, units.holds_voltage)
        solved = ~np.isnan(flows.vm_pu)
        return Schedule(
            np.where(solved, p_mw, schedule.p_mw),
            np.where(solved, q_mvar, schedule.q_mvar),
            np.where(solved, flows.vm_pu, schedule.vm_pu),
        )

    def _share(
        self, wanted: np.ndarray, found: np.ndarray, limits: Range, among: np.ndarray
    ) -> np.ndarray:
        shared, sign = found.copy(), self.units.sign
        nodes, counts = np.unique(self.node[among], return_counts=True)
        for node in nodes[counts > 1]:
            group = np.flatnonzero(among & (self.node == node))
            shared[..., group] = np.where(np.isnan(wanted), 0.0, wanted)[..., group]
            rest = (found - shared)[..., group] @ sign[group]
            for unit in group:
                before = shared[..., unit].copy()
                moved = before + sign[unit] * rest
                shared[..., unit] = np.clip(moved, limits.low[:, unit], limits.high[:, unit])
                rest -= sign[unit] * (shared[..., unit] - before)
            shared[..., group[0]] += sign[group[0]] * rest
        return shared


def read_problem(net: pandapowerNet, settings: dict[str, Any]) -> Problem:
    """The problem at the stage that the settings name, or at the last."""
    net = copy.deepcopy(net)
    stages = read_stages(net)
    stage = next((x for x in stages if x.year == settings["stage"]), stages[-1])
    levels = read_levels(net) if len(LEVELS.read(net)) else [Level(hours=1.0)]
    nets = [snapshot_net(net, stage, level) for level in levels]
    limits = Limits.from_settings(settings)
    units = read_units(nets, stage, levels, read_topology(nets[0]).supplied_buses)
    return Problem(
        net=net,
        stage=stage,
        levels=levels,
        nets=nets,
        limits=limits,
        units=units,
        network=read_network(nets, units, limits),
        storages=read_storages(net, units, len(levels)),
        accounts=read_accounts(net, units, levels, settings),
    )
