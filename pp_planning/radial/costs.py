"""The cost terms. Everything that prices a plan, or a model of one, takes its prices from here."""

from dataclasses import replace

import numpy as np

from ..core.money import Money
from ..grid.arrays import Variants
from ..grid.states import States
from .measures.measure import Reading
from .terms import CostTerm


def yearly_weights(reading: Reading) -> np.ndarray:
    """What a cost of 1 a year during each stage counts for."""
    settings, years = reading.settings, reading.states.years
    if settings.get("losses_only"):
        return np.ones(len(years))
    return Money.of(years, settings["interest_rate"], settings.get("horizon_years")).running


def cost_terms(
    reading: Reading, variants: Variants, states: States, price_per_mwh: np.ndarray
) -> dict[str, CostTerm]:
    """With ``losses_only`` a year's losses, at ``loss_cost_per_mwh``, are the only cost."""
    settings = reading.settings
    purchases, injections, stages = reading.purchases, reading.injections, len(states.years)
    free = CostTerm(
        owning=np.zeros((stages, len(purchases))),
        project=np.zeros(stages),
        opening=np.zeros(stages),
        in_use=np.zeros((len(states.stage_of_switching), len(variants.branch))),
        output=np.zeros((len(states), len(injections))),
        imported=np.zeros(len(states)),
        losses=np.zeros(len(states)),
    )
    mwh = states.hours * reading.base_mva
    loss_price = settings.get("loss_cost_per_mwh")
    if settings.get("losses_only"):
        terms = {"losses": replace(free, losses=loss_price * mwh)}
        if price := settings.get("switching_cost"):
            terms["switching"] = replace(free, opening=np.full(stages, price))
        return terms

    money = Money.of(states.years, settings["interest_rate"], settings.get("horizon_years"))
    mwh = mwh * money.running[states.stage]
    per_unit = {years: money.owning(1.0, years) for years in {x.lifetime_years for x in purchases}}
    owning = np.reshape([per_unit[x.lifetime_years] for x in purchases], (-1, stages)).T
    owning = owning * [x.cost for x in purchases]
    # A variant carries the upkeep of what it runs. All else is kept up for as long as it is owned.
    in_variants = {j for bought in variants.purchases for j in bought}
    kept_up = [x.upkeep_per_year * (j not in in_variants) for j, x in enumerate(purchases)]
    in_use = free.in_use.copy()
    in_use[:stages] = np.outer(money.running, variants.upkeep)
    terms = {
        "investment": replace(free, owning=owning),
        "upkeep": replace(free, owning=np.outer(money.running, kept_up), in_use=in_use),
        "grid_energy": replace(free, imported=mwh * price_per_mwh),
    }
    if price := settings.get("project_cost"):
        terms["projects"] = replace(free, project=price * money.once)
    if price := settings.get("switching_cost"):
        terms["switching"] = replace(free, opening=price * money.once)
    if loss_price is not None:  # Losses are then taken out of the grid's energy.
        terms["grid_energy"] = replace(terms["grid_energy"], losses=-mwh * price_per_mwh)
        terms["losses"] = replace(free, losses=mwh * loss_price)
    on_offer = (x for x in reading.measures if not x.name or reading.injections_of(x))
    for name in filter(None, (measure.running_cost for measure in on_offer)):
        prices = [x.price_per_mwh * (x.measure.running_cost == name) for x in injections]
        terms[name] = replace(free, output=np.outer(mwh, prices))
    per_t = mwh * settings.get("emission_cost_per_t", 0.0)
    terms["emissions"] = replace(
        free,
        output=np.outer(per_t, [x.t_per_mwh for x in injections]),
        imported=per_t * settings.get("grid_t_per_mwh", 0.0),
    )
    return terms
