"""Reading a net into the arrays of the siting problem."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InputError
from ...inputs.candidates import CATALOGUE, candidates
from ...inputs.catalogues import AVAILABLE, SGEN_OPTIONS
from ...inputs.checks import listed
from ...inputs.demand import read_levels, read_stages
from ...inputs.rules import NAME
from ...inputs.snapshots import snapshot_net
from ...inputs.supply import has_branches
from ...validation.topology import read_topology
from .distances import read_distances
from .inputs import CARRIERS, DEMAND, PLANT_OPTIONS
from .problem import ELECTRICITY, FULL, District

RATINGS = ["p_mw", "heat_mw", "cooling_mw"]


class Reading:
    """A district, and what ties its positions to the net."""

    def __init__(self, net: pandapowerNet, settings: Mapping[str, Any]) -> None:
        self.net, self.settings, self.has_network = net, settings, has_network(net)
        self.loads, self.sites = _consumers_and_sites(net)
        self.scenarios = {
            (stage, level): _power_mva(snapshot_net(net, stage, level).load.loc[self.loads])
            for stage in read_stages(net)
            for level in read_levels(net)
        }
        """Each consumer's complex power in MVA, at every stage and level."""
        self.demand_mwh = self._demand_mwh()
        """[carrier, consumer]"""
        distance_km, measured = read_distances(net, self.loads, self.sites, settings)
        self._catalogues = CATALOGUE.read(net, "sgen")[self.sites]
        self.options = _options(net, self._catalogues)
        """``catalogue``, ``name``, ``kind``, ``cost``, ``q_mvar`` and the `RATINGS`."""
        if not self.demand_mwh.any():
            raise InputError([Fault("load", None, None, "no load has any demand to supply")])
        self.district = self._district(distance_km).with_scarcest()
        left_out = self.demand_mwh.any(axis=0) & ~self.district.wanted.any(axis=0)
        self.out_of_reach: list[int] = np.flatnonzero(left_out).tolist()
        self.notes = [f"Distances are {measured}.", *_unused(self)]

    def _demand_mwh(self) -> np.ndarray:
        given = [DEMAND[x].read(self.net, "load").reindex(self.loads) for x in CARRIERS]
        demand, peak_mw = np.array(given, float), np.real(list(self.scenarios.values())).max(axis=0)
        missing = np.isnan(demand[ELECTRICITY])
        demand[ELECTRICITY, missing] = self.settings["full_load_hours"] * peak_mw[missing]
        return np.maximum(np.nan_to_num(demand), 0.0)

    def _district(self, distance_km: np.ndarray) -> District:
        settings, demand, options = self.settings, self.demand_mwh, self.options
        reach_km = FULL * (settings["coverage_km"] or np.inf)
        in_reach = np.isfinite(distance_km) & (distance_km <= reach_km)
        carried = demand[..., None] * np.where(in_reach, distance_km, 0.0)
        loss, rate = (
            np.array([settings[f"{carrier}_{name}"] for carrier in CARRIERS])[:, None, None]
            for name in ("loss_per_km", "cost_per_mwh_km")
        )
        offered = self._catalogues.to_numpy()[:, None] == options.catalogue.to_numpy()
        yearly_mwh = settings["full_load_hours"] * options[RATINGS].to_numpy(float)
        return District(
            wanted=(demand > 0) & in_reach.any(axis=1),
            distance_km=distance_km,
            need=np.where(in_reach, demand[..., None] + loss * carried, np.inf),
            transport=rate * carried,
            capacity=yearly_mwh.T[:, None, :] * offered,
            price=np.where(offered, options.cost.to_numpy(float), np.inf),
            grid_effect=np.zeros((0, len(self.sites))),
            grid_room=np.zeros(0),
        )

    def name_loads(self, consumers: Sequence[int]) -> str:
        names = self.net.load.name[self.loads[list(consumers)]]
        shown = [f"{i} ({name})" if NAME.accepts(name) else i for i, name in names.items()]
        return f"load{'s' * (len(shown) > 1)} {listed(shown, most=12)}"


def has_network(net: pandapowerNet) -> bool:
    return has_branches(net) or bool(((net.switch.et == "b") & net.switch.closed).any())


def _consumers_and_sites(net: pandapowerNet) -> tuple[pd.Index, pd.Index]:
    live = net.bus.index[net.bus.in_service.astype(bool)]
    loads = net.load.index[net.load.in_service.astype(bool) & net.load.bus.isin(live)]
    sites = candidates(net, "sgen")
    usable = read_topology(net).supplied_buses if has_network(net) else live
    sites = sites[net.sgen.bus[sites].isin(usable)]
    if sites.empty or loads.empty:
        message = "none is at a bus that is in service and supplied"
        raise InputError([Fault("sgen" if sites.empty else "load", None, "bus", message)])
    return loads, sites


def _power_mva(load: pd.DataFrame) -> np.ndarray:
    return ((load.p_mw + 1j * load.q_mvar) * load.scaling * load.in_service).to_numpy(complex)


def _options(net: pandapowerNet, catalogues: pd.Series) -> pd.DataFrame:
    options = SGEN_OPTIONS.read(net)
    options = options[options.catalogue.isin(catalogues)].astype({"name": object})
    thermal = PLANT_OPTIONS.read(net).astype({"catalogue": object, "name": object})
    options = options.merge(thermal, on=["catalogue", "name"], how="left")
    for column in ("q_mvar", "heat_mw", "cooling_mw"):
        options[column] = options[column].astype(float).fillna(0.0)
    options["name"] = options.name.where(options.name.notna(), options.p_mw.map("{:g} MW".format))
    options["kind"] = np.select(
        [options.cooling_mw > 0, options.heat_mw > 0],
        ["trigeneration", "cogeneration"],
        "electricity only",
    )
    return options


def _unused(study: Reading) -> Iterator[str]:
    """Notes on what is in the net and plays no part in the siting."""
    net, loads, sites, options = study.net, study.loads, study.sites, study.options
    if len(cut_off := candidates(net, "sgen").difference(sites)):
        yield f"At a bus that is off or cut off, and so no sites: sgen {listed(list(cut_off))}."
    if len(off := net.load.index.difference(loads)):
        yield f"Out of service, and so no consumers: load {listed(list(off))}."
    if len(feeding := loads[net.load.p_mw[loads] < 0]):
        yield f"Negative power counts as no demand: load {listed(list(feeding))}."
    others = ("sgen", "gen", "storage", "motor", "ward", "xward")
    if found := [
        x for x in (*others, "asymmetric_load", "asymmetric_sgen") if net[x].in_service.any()
    ]:
        yield f"In the power flow, but not in the energy balance: {', '.join(found)}."
    if any(len(CATALOGUE.read(net, element)) for element in ("line", "trafo")):
        yield "Candidate and upgradable lines and transformers are left as they are."
    running = options.filter(regex=f"^(upkeep_per_year|cost_per_mwh|t_per_mwh|{AVAILABLE}.*)$")
    if running.astype(float).any(axis=None):
        yield "The options' upkeep, running cost, emissions and availability are not counted."
    stages = read_stages(net)
    if len(stages) > 1 or stages[0].budget is not None:
        yield (
            "All plants are built in the first stage, for each load's highest power, whatever "
            "the budget. Heat and cooling demand does not grow."
        )
