"""A checked assignment as a `Plan`."""

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.clock import Clock
from ...results.data import investment_table
from ...results.edits import Edits
from ...results.plan import Plan
from .electrical import Checked, chosen_options
from .inputs import CARRIERS, DISTRICT_DEFAULTS
from .problem import NOWHERE
from .reading import RATINGS, Reading


def make_plan(study: Reading, checked: Checked, clock: Clock, notes: list[str]) -> Plan:
    plants = _plants(study, checked.site_of)
    assignments = _assignments(study, checked.site_of)
    transport = assignments.groupby("carrier").transport_cost.sum()
    years = [year for year, _ in checked.solved]
    purchases = plants.rename(columns={"sgen": "index"}).assign(stage=years[0], element="sgen")
    edits = Edits.between(study.net, checked.decided)
    return Plan(
        study="district",
        costs={
            "plants": float(plants.cost.sum()),
            **{f"{x}_transport": float(transport.get(x, 0.0)) for x in CARRIERS},
        },
        lower_bound=clock.lower_bound or 0.0,
        investments=investment_table(purchases.to_dict("records")),
        validation=checked.validation,
        settings=dict(study.settings),
        tables={
            "plants": plants,
            "assignments": assignments,
            "capacity_use": _capacity_use(study, plants, assignments),
            "out_of_reach": _out_of_reach(study),
            "feeders": checked.feeders,
        },
        values={
            "consumers_supplied": int(assignments.load.nunique()),
            "consumers_out_of_reach": len(study.out_of_reach),
        },
        notes=[*_caveats(study), *study.notes, *notes],
        _net=copy.deepcopy(study.net),
        _solved=checked.solved,
        _edits=dict.fromkeys(years, edits),
        runtime_s=clock.elapsed_s,
    )


def _plants(study: Reading, site_of: np.ndarray) -> pd.DataFrame:
    options = chosen_options(study, site_of).rename(columns={"name": "option"})
    sites = study.net.sgen.loc[options.index, ["name", "bus"]].astype({"bus": int})
    return sites.join(options[["option", "kind", *RATINGS, "cost"]]).reset_index(names="sgen")


def _assignments(study: Reading, site_of: np.ndarray) -> pd.DataFrame:
    district = study.district
    consumer, carrier = np.nonzero(site_of.T != NOWHERE)
    site = site_of[carrier, consumer]
    demand = study.demand_mwh[carrier, consumer]
    return pd.DataFrame(
        {
            "load": study.loads[consumer],
            "carrier": np.array(CARRIERS, object)[carrier],
            "sgen": study.sites[site],
            "distance_km": district.distance_km[consumer, site],
            "demand_mwh": demand,
            "loss_mwh": district.need[carrier, consumer, site] - demand,
            "transport_cost": district.transport[carrier, consumer, site],
        }
    )


def _capacity_use(study: Reading, plants: pd.DataFrame, assignments: pd.DataFrame) -> pd.DataFrame:
    ratings = plants.set_index("sgen")[RATINGS].set_axis(list(CARRIERS), axis=1)
    capacity = study.settings["full_load_hours"] * ratings.rename_axis(columns="carrier").stack()
    capacity = capacity[capacity > 0]
    sent_mwh = assignments.demand_mwh + assignments.loss_mwh
    sent = sent_mwh.groupby([assignments.sgen, assignments.carrier])
    output = sent.sum().reindex(capacity.index, fill_value=0.0)
    return pd.DataFrame(
        {
            "consumers": sent.size().reindex(capacity.index, fill_value=0),
            "output_mwh": output,
            "capacity_mwh": capacity,
            "use_percent": 100 * output / capacity,
        }
    ).reset_index()


def _out_of_reach(study: Reading) -> pd.DataFrame:
    consumers = study.out_of_reach
    nearest_km = study.district.distance_km[consumers].min(axis=1)
    return pd.DataFrame(
        {
            "load": study.loads[consumers],
            "name": study.net.load.name[study.loads[consumers]].to_numpy(),
            "nearest_site_km": np.where(np.isfinite(nearest_km), nearest_km, np.nan),
            **{f"{x}_mwh": study.demand_mwh[n, consumers] for n, x in enumerate(CARRIERS)},
        }
    )


def _caveats(study: Reading) -> Iterator[str]:
    own = study.has_network
    if study.out_of_reach:
        fate = "Their power comes from the network." if own else "They are set out of service."
        yield (
            f"LEFT OUT, with no site within reach, and not in the cost: "
            f"{study.name_loads(study.out_of_reach)}. {fate} require_all=True refuses such a plan."
        )
    yield "Heat and cooling are a yearly energy balance, not a hydraulic calculation."
    rates = (f"{x}_cost_per_mwh_km" for n, x in enumerate(CARRIERS) if study.demand_mwh[n].any())
    if unset := [x for x in rates if study.settings[x] == DISTRICT_DEFAULTS[x]]:
        yield (
            f"These transport prices are illustrative defaults: {', '.join(unset)}. "
            "Put in your own before you rely on the cost."
        )
    if not own:
        yield (
            "The net has no network, so each plant is checked as an island with a cable to each "
            "of its consumers. The transport rate stands for the cost of those cables."
        )
