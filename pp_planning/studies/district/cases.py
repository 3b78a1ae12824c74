"""The bundled district, and random ones like it."""

import math

import numpy as np
import pandapower as pp
import pandas as pd

from ...core.errors import raise_faults
from ...files import bundled_folder, read_csv_table
from ...inputs.candidates import create_candidate_sgens
from ...inputs.rules import COUNT, value_faults
from ...inputs.settings import SETTINGS, set_settings
from .greedy import greedy_assignment
from .inputs import DISTRICT_DEFAULTS, create_plant_option, set_district_demand, set_site_distances
from .reading import Reading

__all__ = ["district20", "random_district"]

_MW_PER_GWH = 1000 / DISTRICT_DEFAULTS["full_load_hours"]
_VN_KV = 10.0
_POWER_FACTOR = 0.95
_DRAWS = 10


def district20() -> pp.pandapowerNet:
    """20 consumers and 8 sites with a table of distances, and no network yet."""
    places = _table("positions")[["x_hm", "y_hm"]].to_numpy()
    demand_gwh = _table("demand").drop(columns="consumer").to_numpy()
    net = _district("district20", demand_gwh, places)
    distance_km = _table("distance_hm").drop(columns="consumer").to_numpy() / 10
    set_site_distances(net, pd.DataFrame(distance_km, net.load.index, net.sgen.index))
    return net


def random_district(consumers: int, sites: int, seed: int = 0) -> pp.pandapowerNet:
    """A district drawn like the published test instances, with the plants of `district20`.

    Places lie in a square of 1.4 km. Electricity is 5 to 35 GWh a year, heat 0.3 to 1.5 times and
    cooling 0.05 to 0.3 times that. A draw with no evident plan is repeated a few times; about two
    sites to five consumers give enough capacity.
    """
    rules = {"consumers": COUNT, "sites": COUNT, "seed": SETTINGS["seed"]}
    arguments = {"consumers": consumers, "sites": sites, "seed": seed}
    raise_faults(value_faults("random_district", None, rules, arguments))
    consumers, sites, rng = int(consumers), int(sites), np.random.default_rng(int(seed))
    for _ in range(_DRAWS):
        places = rng.uniform(1, 15, (consumers + sites, 2))
        ratios = rng.uniform([1, 0.3, 0.05], [1, 1.5, 0.3], (consumers, 3))
        demand_gwh = rng.uniform(5, 35, (consumers, 1)) * ratios
        net = _district(f"random district {consumers}x{sites}, seed {seed}", demand_gwh, places)
        district = Reading(net, DISTRICT_DEFAULTS | {"coverage_km": None}).district
        if district.cost(greedy_assignment(district)) < math.inf:
            break
    return net


def _table(name: str) -> pd.DataFrame:
    return read_csv_table(bundled_folder("district20") / f"{name}.csv")


def _district(name: str, demand_gwh: np.ndarray, places_hm: np.ndarray) -> pp.pandapowerNet:
    """``demand_gwh`` has a row per consumer; ``places_hm`` has those, and then one per site."""
    count = len(demand_gwh)
    names = [f"consumer {n + 1}" for n in range(count)]
    names += [f"site {n + 1}" for n in range(len(places_hm) - count)]
    net = pp.create_empty_network(name)
    geodata = [(x, y) for x, y in (100 * places_hm).round(1).tolist()]
    buses = pp.create_buses(net, len(names), _VN_KV, name=names, geodata=geodata)
    p_mw = _MW_PER_GWH * demand_gwh[:, 0]
    q_mvar = p_mw * math.tan(math.acos(_POWER_FACTOR))
    loads = pp.create_loads(net, buses[:count], p_mw, q_mvar, name=names[:count])
    set_district_demand(net, loads, 1000 * demand_gwh[:, 1], 1000 * demand_gwh[:, 2])
    for plant in _table("plants").to_dict("records"):
        create_plant_option(
            net,
            "plants",
            f"{plant['size']} {plant['kind']}",
            p_mw=_MW_PER_GWH * plant["electricity_gwh"],
            heat_mw=_MW_PER_GWH * plant["heat_gwh"],
            cooling_mw=_MW_PER_GWH * plant["cooling_gwh"],
            cost=round(1e6 * plant["cost_meur"]),
        )
    create_candidate_sgens(net, buses[count:], "plants", name=names[count:])
    set_settings(net, study="district")
    return net
