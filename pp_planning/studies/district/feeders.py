"""Radial feeders for a district that has no network: an island per plant, a cable per consumer."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.std_types import basic_line_std_types

from ...core.errors import Fault
from ...grid.tables import write_rows
from ...inputs.catalogues import LINE_OPTIONS
from ...inputs.limits import Limits
from ...inputs.optional_columns import adding_rows
from ...inputs.supply import source_buses
from .problem import ELECTRICITY, NOWHERE
from .reading import Reading

FEEDER_COLUMNS = ["line", "sgen", "load", "std_type", "parallel", "length_km"]

_CABLE_DATA = ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka")
# The highest voltage for each family of pandapower's cables, and how their names tell them.
_FAMILIES = ((1.0, "NAYY"), (12.0, "6/10 kV"), (24.0, "12/20 kV"), (math.inf, "64/110 kV"))
# Enough LV cables for about 7 MW. A feeder that needs more fails the AC check.
_MOST_PARALLEL = 40
# pandapower cannot solve a line of no length.
_SHORTEST_KM = 0.001
# Sizing leaves out the charging current.
_MARGIN = 0.98


def feeder_faults(net: pandapowerNet, catalogue: Any) -> Iterator[Fault]:
    if isinstance(catalogue, str) and catalogue not in set(LINE_OPTIONS.read(net).catalogue):
        message = f"there is no line catalogue {catalogue!r}"
        yield Fault("settings", None, "feeder_catalogue", message)


def lay_feeders(net: pandapowerNet, study: Reading, site_of: np.ndarray) -> pd.DataFrame:
    """Give each plant a voltage reference and its cables, in ``net``. Returns the cables."""
    limits = Limits.from_settings(study.settings)
    plants = study.sites[np.unique(site_of[site_of != NOWHERE])]
    _add_references(net, plants, limits)
    consumers = np.flatnonzero(site_of[ELECTRICITY] != NOWHERE)
    loads, sites = study.loads[consumers], site_of[ELECTRICITY, consumers]
    plant_buses = net.sgen.bus[study.sites[sites]].to_numpy()
    _separate(net, loads, plant_buses)

    lowest = limits.voltage(net)[0]
    set_points = [level.slack_vm_pu for _, level in study.scenarios if level.slack_vm_pu]
    power = np.array(list(study.scenarios.values()))
    cables = cache(lambda vn_kv: _cables(net, vn_kv, study.settings["feeder_catalogue"]))
    held_pu = net.gen.vm_pu[net.gen.in_service].groupby(net.gen.bus).min().to_dict()
    rows = []
    for consumer, load, site, start in zip(consumers, loads, sites, plant_buses, strict=True):
        if (end := net.load.bus[load]) == start:
            continue
        length_km = max(study.district.distance_km[consumer, site], _SHORTEST_KM)
        std_type, parallel = _size_cable(
            cables(net.bus.vn_kv[start]),
            power[:, consumer],
            length_km,
            net.bus.vn_kv[start],
            start_pu=min([held_pu.get(start, 1.0), *set_points]),
            lowest_pu=lowest[end],
            loading=(limits.max_loading_percent or 100.0) / 100,
            loss=study.settings["electricity_loss_per_km"] * length_km,
        )
        rows.append((start, end, int(study.sites[site]), int(load), std_type, parallel, length_km))
    feeders = pd.DataFrame(rows, columns=["start", "end", *FEEDER_COLUMNS[1:]])
    return feeders.assign(line=_add_cables(net, feeders))[FEEDER_COLUMNS]


def _add_references(net: pandapowerNet, plants: pd.Index, limits: Limits) -> None:
    """A slack generator holds each island's voltage, at 1 pu if the limits allow."""
    lowest, highest = limits.voltage(net)
    if buses := sorted(set(net.sgen.bus[plants]).difference(source_buses(net))):
        low, high = lowest[buses].to_numpy(), highest[buses].to_numpy()
        vm_pu = np.where(low < 1, np.minimum(high, 1.0), (low + high) / 2)
        with adding_rows(net, "gen"):
            pp.create_gens(net, buses, 0.0, vm_pu, name="plant voltage control", slack=True)


def _separate(net: pandapowerNet, loads: pd.Index, plant_buses: np.ndarray) -> None:
    """Move a load to a copy of its bus where its cable would join islands or voltage levels."""
    taken, buses = set(source_buses(net)), net.bus.to_dict("index")
    first = int(net.bus.index.max()) + 1
    new: dict[int, Any] = {}
    moved = {}
    for load, bus, plant_bus in zip(loads, net.load.bus[loads], plant_buses, strict=True):
        vn_kv = buses[plant_bus]["vn_kv"]
        if bus != plant_bus and (bus in taken or buses[bus]["vn_kv"] != vn_kv):
            moved[load] = {"bus": first + len(new)}
            new[first + len(new)] = buses[bus] | {"vn_kv": vn_kv, "name": f"load {load}"}
        else:
            taken.add(bus)
    write_rows(net, "bus", new)
    write_rows(net, "load", moved, {"bus": int})


def _cables(net: pandapowerNet, vn_kv: float, catalogue: str | None) -> pd.DataFrame:
    """The standard types to choose from, the weakest first."""
    if catalogue is None:
        family = next(mark for highest_kv, mark in _FAMILIES if vn_kv <= highest_kv)
        known = {**basic_line_std_types(), **net.std_types["line"]}
        types = {name: known[name] for name in basic_line_std_types() if family in name}
    else:
        options = LINE_OPTIONS.read(net)
        names = options.std_type[options.catalogue == catalogue]
        types = {name: net.std_types["line"][name] for name in names}
    return pd.DataFrame(list(types.values()), list(types)).sort_values("max_i_ka", kind="stable")


def _size_cable(
    cables: pd.DataFrame,
    power_mva: np.ndarray,
    length_km: float,
    vn_kv: float,
    *,
    start_pu: float,
    lowest_pu: float,
    loading: float,
    loss: float,
) -> tuple[str, int]:
    """The fewest and weakest cables that keep the limits and, if any do, the loss planned for."""
    parallel = np.arange(1, _MOST_PARALLEL + 1)[:, None, None]
    r, x, max_i_ka = (cables[name].to_numpy()[:, None] for name in _CABLE_DATA)
    impedance = (r + 1j * x) * length_km / parallel / vn_kv**2
    # The far end of a two-bus feeder: v⁴ − 2·half·v² + |z·s|² = 0.
    half = start_pu**2 / 2 - (impedance * power_mva.conj()).real
    root = half**2 - abs(impedance * power_mva) ** 2
    end_pu = np.sqrt(np.where((root >= 0) & (half > 0), half + np.sqrt(abs(root)), 1e-9))
    current = abs(power_mva) / end_pu
    rating = math.sqrt(3) * vn_kv * max_i_ka * parallel * loading
    holds = (current <= _MARGIN * rating) & (start_pu - end_pu <= _MARGIN * (start_pu - lowest_pu))
    low_loss = current**2 * impedance.real <= _MARGIN * loss * abs(power_mva.real)
    for good in (holds & low_loss).all(axis=2), holds.all(axis=2):
        if good.any():
            count, kind = np.argwhere(good)[0]
            return cables.index[kind], int(count) + 1
    return cables.index[-1], _MOST_PARALLEL


def _add_cables(net: pandapowerNet, feeders: pd.DataFrame) -> np.ndarray:
    lines = np.zeros(len(feeders), int)
    for std_type, rows in feeders.groupby("std_type"):
        if std_type not in net.std_types["line"]:
            pp.create_std_type(net, basic_line_std_types()[std_type], std_type)
        with adding_rows(net, "line"):
            lines[rows.index] = pp.create_lines(
                net,
                list(rows.start),
                list(rows.end),
                list(rows.length_km),
                std_type,
                name=[f"feeder to load {load}" for load in rows.load],
                parallel=list(rows.parallel),
            )
    return lines
