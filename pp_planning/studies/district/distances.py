"""Distances between consumers and sites: from a table, from geodata, or along the lines."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...core.errors import Fault, InputError, raise_faults
from ...grid.geodata import bus_positions, guess_unit, straight_km
from .inputs import DISTANCE, site_distances


def read_distances(
    net: pandapowerNet, loads: pd.Index, sites: pd.Index, settings: Mapping[str, Any]
) -> tuple[np.ndarray, str]:
    """[consumer, site] in km, infinite where there is no route, and how they were measured."""
    source, unit = settings["distances"], settings["geodata_unit"]
    if source == "table" or (source == "auto" and DISTANCE.names(net, "load")):
        return _from_table(net, loads, sites), "taken from the table"
    load_buses, site_buses = net.load.bus[loads], net.sgen.bus[sites]
    has_lines = net.line.in_service.any()
    if source == "lines" and not has_lines:
        raise InputError([Fault("settings", None, "distances", "the net has no line in service")])
    if source != "lines":
        positions = bus_positions(net)
        unplaced = sorted({*load_buses, *site_buses}.difference(positions.index))
        if not unplaced and (unit := guess_unit(net, positions) if unit == "auto" else unit):
            starts = positions.loc[load_buses].to_numpy()[:, None]
            straight = straight_km(starts, positions.loc[site_buses].to_numpy(), unit)
            return straight, f"straight lines in the geodata, read as {unit}"
        if source == "geodata" or not has_lines:
            message = "distances need geodata here, or else a table from set_site_distances"
            raise_faults(Fault("bus", bus, "geo", message) for bus in unplaced)
            message = "the geodata fits the lengths of the lines in no unit; name one"
            raise InputError([Fault("settings", None, "geodata_unit", message)])
    return _along_lines(net, load_buses, site_buses), "shortest paths along the lines"


def _from_table(net: pandapowerNet, loads: pd.Index, sites: pd.Index) -> np.ndarray:
    message = "the table has no distances to this site; give them with set_site_distances"
    raise_faults(
        Fault("sgen", site, None, message)
        for site in sites
        if f"{DISTANCE.name}{net.sgen.name[site]}" not in net.load
    )
    return site_distances(net, sites).loc[loads].fillna(np.inf).to_numpy()


def _along_lines(net: pandapowerNet, load_buses: pd.Series, site_buses: pd.Series) -> np.ndarray:
    """An open switch is no obstacle to a pipe, and a transformer has no length."""
    graph = create_nxgraph(net, respect_switches=False)
    reached = [nx.single_source_dijkstra_path_length(graph, bus) for bus in site_buses]
    return np.array([[km.get(bus, np.inf) for km in reached] for bus in load_buses], float)
