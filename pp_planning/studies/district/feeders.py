"""Radial feeders for a district that has no network: an island per plant, a cable per consumer."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.std_types import basic_line_std_types

from ...errors import Fault
from ...inputs.catalogues import LINE_OPTIONS
from ...inputs.limits import Limits
from ...inputs.optional_columns import adding_rows
from ...inputs.supply import source_buses
from .problem import ELECTRICITY, NOWHERE
from .reading import Study

FEEDER_COLUMNS = ["line", "sgen", "load", "std_type", "parallel", "length_km"]

# The highest voltage for each family of pandapower's cables, and how their names tell them.
_FAMILIES = ((1.0, "NAYY"), (12.0, "6/10 kV"), (24.0, "12/20 kV"), (math.inf, "64/110 kV"))
_MOST_PARALLEL = 40
_SHORTEST_KM = 0.001
# Sizing leaves out the charging current.
_MARGIN = 0.98


def feeder_faults(net: pandapowerNet, catalogue: Any) -> Iterator[Fault]:
    if isinstance(catalogue, str) and catalogue not in set(LINE_OPTIONS.read(net).catalogue):
        message = f"there is no line catalogue {catalogue!r}"
        yield Fault("settings", None, "feeder_catalogue", message)


def lay_feeders(net: pandapowerNet, study: Study, site_of: np.ndarray) -> pd.DataFrame:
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
    rows = []
    for consumer, load, site, start in zip(consumers, loads, sites, plant_buses, strict=True):
        if (end := net.load.bus[load]) == start:
            continue
        length_km = max(study.district.distance_km[consumer, site], _SHORTEST_KM)
        std_type, parallel = _size_cable(
            _cables(net, net.bus.vn_kv[start], study.settings["feeder_catalogue"]),
            power[:, consumer],
            length_km,
            net.bus.vn_kv[start],
            start_pu=min([*net.gen.vm_pu[net.gen.bus == start], *set_points], default=1.0),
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
    for bus in sorted(set(net.sgen.bus[plants]).difference(source_buses(net))):
        vm_pu = min(1.0, highest[bus]) if lowest[bus] < 1 else (lowest[bus] + highest[bus]) / 2
        pp.create_gen(net, bus, 0.0, vm_pu, name="plant voltage control", slack=True)


def _separate(net: pandapowerNet, loads: pd.Index, plant_buses: np.ndarray) -> None:
    """Move a load to a bus of its own where its cable would join islands or voltage levels."""
    taken = Counter(source_buses(net))
    for load, plant_bus in zip(loads, plant_buses, strict=True):
        bus, vn_kv = net.load.bus[load], net.bus.vn_kv[plant_bus]
        if bus != plant_bus and (taken[bus] or net.bus.vn_kv[bus] != vn_kv):
            with adding_rows(net, "bus"):
                new = pp.create_bus(net, vn_kv, name=f"load {load}")
            for column in net.bus.columns.intersection(["geo", "min_vm_pu", "max_vm_pu"]):
                net.bus.at[new, column] = net.bus.at[bus, column]
            net.load.at[load, "bus"] = new
        else:
            taken[bus] += 1


def _cables(net: pandapowerNet, vn_kv: float, catalogue: str | None) -> dict[str, Any]:
    """The standard types to choose from, the weakest first."""
    if catalogue is None:
        family = next(mark for highest_kv, mark in _FAMILIES if vn_kv <= highest_kv)
        known = {**basic_line_std_types(), **net.std_types["line"]}
        types = {name: known[name] for name in basic_line_std_types() if family in name}
    else:
        options = LINE_OPTIONS.read(net)
        names = options.std_type[options.catalogue == catalogue]
        types = {name: net.std_types["line"][name] for name in names}
    return dict(sorted(types.items(), key=lambda item: item[1]["max_i_ka"]))


def _size_cable(
    types: dict[str, Any],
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
    data = pd.DataFrame(list(types.values()))
    parallel = np.arange(1, _MOST_PARALLEL + 1)[:, None, None]
    per_km = (data.r_ohm_per_km + 1j * data.x_ohm_per_km).to_numpy()[:, None]
    impedance = per_km * length_km / parallel / vn_kv**2
    # The far end of a two-bus feeder: v⁴ − 2·half·v² + |z·s|² = 0.
    half = start_pu**2 / 2 - (impedance * power_mva.conj()).real
    root = half**2 - abs(impedance * power_mva) ** 2
    end_pu = np.sqrt(np.where((root >= 0) & (half > 0), half + np.sqrt(abs(root)), 1e-9))
    current = abs(power_mva) / end_pu
    rating = math.sqrt(3) * vn_kv * data.max_i_ka.to_numpy()[:, None] * parallel * loading
    holds = (current <= _MARGIN * rating) & (start_pu - end_pu <= _MARGIN * (start_pu - lowest_pu))
    lean = current**2 * impedance.real <= _MARGIN * loss * abs(power_mva.real)
    for good in (holds & lean).all(axis=2), holds.all(axis=2):
        if good.any():
            count, kind = np.argwhere(good)[0]
            return list(types)[kind], int(count) + 1
    return list(types)[-1], _MOST_PARALLEL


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
