"""What each column and setting means, and its unit."""

import re

from ..inputs.schema import PREFIX, SETTINGS_KEY

_CARRIERS = ("electricity", "heat", "cooling")

MEANINGS = {
    # Stages and levels
    "ppl_stage.year": "The year in which the stage begins",
    "ppl_stage.budget": "The most that the stage's purchases may cost, undiscounted",
    "load_scaling": "Factor on the power of all loads",
    "sgen_scaling": "Factor on the power of all static generators",
    "ppl_load_level.name": "The level's name, such as peak",
    "hours": "How long the level lasts in a year, or in a dispatch how long the period is",
    "price_per_mwh": "Price of energy from the external grids, and so of losses",
    "slack_vm_pu": "Voltage of every source at this level",
    "ppl_growth_curve.name": "The curve that this point belongs to",
    "ppl_growth_curve.year": "The year of this point",
    "ppl_growth_curve.scaling": "Factor on the power in that year",
    "ppl_growth_curve": "The growth curve that it follows",
    "ppl_first_year": "The year from which it is there",
    "ppl_p_mw_year_": "Its own active power in that year",
    "ppl_q_mvar_year_": "Its own reactive power in that year",
    "ppl_p_mw_level_": "Its own active power at that level",
    "ppl_q_mvar_level_": "Its own reactive power at that level",
    # What may be bought
    "catalogue": "The catalogue that offers this. Elements name it in ppl_catalogue",
    "name": "A name of your choice",
    "std_type": "The standard type, which gives the electrical data",
    "cost": "Installed price of one unit",
    "cost_per_km": "Installed price of one circuit",
    "lifetime_years": "Time until it must be renewed",
    "upkeep_per_year": "Upkeep of one unit or circuit",
    "ppl_line_option.parallel": "TRUE lays it beside the old line, and FALSE replaces that",
    "ppl_sgen_option.p_mw": "The most active power that it gives",
    "ppl_sgen_option.q_mvar": "Its reactive power at full output",
    "ppl_sgen_option.cost_per_mwh": "Cost of the energy that it gives",
    "t_per_mwh": "Emissions of the energy that it gives",
    "available_": "The share of p_mw that it can give at that level",
    "ppl_substation.name": "Transformers name it in ppl_substation",
    "ppl_substation.cost": "Cost of opening or extending it, paid with its first new transformer",
    "ppl_catalogue": "The catalogue from which it may be upgraded or built",
    "ppl_candidate": "TRUE if it is not there yet, and may be built",
    "ppl_substation": "The substation that must be paid for before it is bought",
    "ppl_upkeep_per_year": "Upkeep of the element that is there today",
    "ppl_curtailment_cost_per_mwh": "What is paid for energy that it may not feed in",
    "regulated": "TRUE if it comes with a controller that moves its taps with the level",
    "ppl_regulator_option.sn_mva": "The power that it can pass",
    "range_percent": "How far it can raise or lower the voltage",
    "ppl_regulator_catalogue": "The catalogue from which it may get a voltage regulator",
    "ppl_shunt_option.q_mvar": "Below 0 a capacitor bank, and above 0 a reactor",
    "ppl_min_power_factor": "The plan may set its reactive power, down to this power factor",
    "ppl_storage_option.p_mw": "The most power that it takes or gives",
    "e_mwh": "The energy that it holds",
    "round_trip_efficiency": "The share of the energy drawn that it gives back",
    # Outages and reliability
    "max_switchings": "The most operations that may restore supply once a fault is isolated",
    "max_unrestored_mw": "The most load that may have no route after a fault",
    "ppl_failures_per_km_year": "How often one circuit fails",
    "ppl_failures_per_year": "How often one unit fails",
    "ppl_repair_h": "How long a repair takes",
    "ppl_customers": "How many customers it stands for",
    "ens_cost_per_mwh": "Price of energy that is not supplied after faults",
    "max_saidi_h": "The longest that the average customer may be without supply in a year",
    "switching_h": "How long it takes to isolate a fault and switch supply back",
    # Dispatch
    "ppl_fuel_contract.name": "Generators name it in ppl_fuel_contract",
    "ppl_fuel_contract.price": "Price of one unit of fuel",
    "min_take": "Units of fuel that are paid for, burnt or not, over all periods",
    "max_take": "The most units of fuel that may be burnt over all periods",
    "fuel_per_heat": "Units of fuel for one unit of heat",
    "ppl_pollutant.name": "The name that ends its ppl_emission_ columns",
    "ppl_pollutant.cost_per_t": "Its price in the weighted objective",
    "ppl_pollutant.max_t": "Cap over all periods",
    "ppl_fuel_contract": "The contract whose fuel it burns",
    **{f"ppl_heat_h{n}": f"h{n} of its heat an hour at P MW, h0 + h1·P + h2·P²" for n in range(3)},
    **{
        f"ppl_emission_{x}_": f"{x} of its tonnes an hour of that pollutant at P MW, "
        "e0 + e1·P + e2·P² + exp_factor·exp(exp_rate·P)"
        for x in ("e0", "e1", "e2", "exp_factor", "exp_rate")
    },
    "ppl_ramp_up_mw_per_h": "How fast its power may rise",
    "ppl_ramp_down_mw_per_h": "How fast its power may fall",
    "ppl_initial_p_mw": "Its power in the period before the first",
    "ppl_min_p_mw_level_": "Its least active power in that period",
    "ppl_max_p_mw_level_": "Its most active power in that period",
    "ppl_min_q_mvar_level_": "Its least reactive power in that period",
    "ppl_max_q_mvar_level_": "Its most reactive power in that period",
    "ppl_charge_efficiency": "The share of the energy drawn that is stored",
    "ppl_discharge_efficiency": "The share of the energy taken out that is fed in",
    "ppl_final_soc_percent": "The least charge after the last period",
    "weight": "The weight of the fuel bill against that of the emissions",
    "contract": "How the fuel contracts count",
    "max_emission_t": "The cap on emissions over all periods, or one for each pollutant",
    "front": "Also traces the cost-emission front, by weights or by caps",
    "front_points": "How many points the front has, or their weights or caps",
    "front_pollutant": "The pollutant that the front caps",
    f"{SETTINGS_KEY}.stage": "The year whose demand is dispatched",
    "population": "The schedules in each generation of the genetic method",
    "generations": "How many generations the genetic method breeds",
    # District
    "ppl_plant_option.name": "The option of ppl_sgen_option that gives its electricity and price",
    "heat_mw": "The most heat that it gives",
    "cooling_mw": "The most cooling that it gives",
    **{f"ppl_{x}_mwh": f"Its yearly demand for {x}" for x in _CARRIERS},
    "ppl_distance_km_": "Its distance from that site; empty if there is no route",
    "coverage_km": "The longest distance from a plant to a consumer",
    "require_all": "TRUE refuses a plan that leaves out a consumer",
    "distances": "Where the distances from plants to consumers come from",
    "geodata_unit": "The unit of the buses' coordinates",
    "full_load_hours": "Turns power into energy a year, for plants and loads",
    "feeder_catalogue": "The line catalogue for the cables from plants to consumers",
    **{f"{x}_loss_per_km": f"The share of {x} that is lost on the way" for x in _CARRIERS},
    **{f"{x}_cost_per_mwh_km": f"Transport of a year's {x}, paid once" for x in _CARRIERS},
    # Voltage level
    "ppl_insulation_kv": "The highest voltage that it is insulated for: 24 for a 12/20 kV cable",
    "keep_conductors": "TRUE replaces only the cables whose insulation demands it",
    "add_transformers": "TRUE buys a station for each load or generator right at an MV bus",
    "max_units": "The most transformers at one site",
    "loss_factor": "Mean over peak load losses, for a net without load levels",
    "reinsulation_cost_per_km": "Cost of insulating an overhead circuit for a higher voltage",
    "accounting": "Present values, or as published: the investment plus one year's losses",
    "levels_kv": "The voltages to convert to, such as [20, 30]",
    "step_down": "The indices of the transformers that feed the area",
    "area": "The indices of the area's buses",
    "ppl_profile_p_mw": "The active power that its SimBench profile multiplies",
    "ppl_profile_q_mvar": "The reactive power that its SimBench profile multiplies",
    "ppl_set_point": "Its name in the table ppl_set_point, which an applied plan leaves",
    # Common settings
    "profiles": "Whether the net's own time series count. They do unless it has load levels",
    f"{SETTINGS_KEY}.price_per_mwh": "Price of the grid's energy in every time step",
    "run_control": "Whether controllers act. They do if the net has any",
    "unbalanced": "Whether each phase is checked. It is if the phases are unequal",
    "n_minus_1": "Whether the outage rule must hold. It must if the net has one",
    "require_radial": "FALSE lets a check accept loops and joined sources",
    "reconfigure": "Whether lines may be opened and closed",
    "switchable": "The lines that can be switched: switches, all, or indices such as [3, 7]",
    "taps": "Whether taps may be set, or the indices of the transformers",
    "curtail": "Whether generators with a price for it may be turned down",
    "physics": "The AC model, or the lossless published one",
    "method": "How the plan is sought. Each study has its own, and auto",
    "radiality": "How the MILP forbids islands",
    "as_of_year": "The stage up to which a plan has been applied. Checks start there",
    "study": "The study to run",
    "time_limit_s": "Time for the whole run",
    "gap": "Stop once the plan is proved within this share of the best",
    "solver": "The solver to use",
    "seed": "Fixes the random choices of the search",
    "min_vm_pu": "The lowest voltage allowed",
    "max_vm_pu": "The highest voltage allowed",
    "max_loading_percent": "The highest loading allowed",
    "interest_rate": "Yearly interest, by which costs are discounted",
    "horizon_years": "Payments end after this time. Without it they go on for ever",
    f"{SETTINGS_KEY}.budget": "One budget for every stage, in place of its own",
    "curtailment_cost_per_mwh": "What is paid for energy that generators may not feed in",
    "loss_cost_per_mwh": "Price of losses",
    "max_dg_share": "The largest share of the demand that new generators may give",
    "emission_cost_per_t": "Price of emissions",
    "grid_t_per_mwh": "Emissions of energy from the external grids",
    # The columns of pandapower's own tables that a planner fills in
    "index": "The row's number, by which others refer to it. If empty, the next free one",
    "bus": "The index of its bus",
    "from_bus": "The index of the bus at one end",
    "to_bus": "The index of the bus at the other end",
    "hv_bus": "The index of the bus on the high-voltage side",
    "lv_bus": "The index of the bus on the low-voltage side",
    "length_km": "Length of the route",
    "parallel": "The number of like circuits or units side by side",
    "df": "Derating factor on its rating",
    "max_i_ka": "Rated current of one circuit",
    "sn_mva": "Rated power",
    "vn_kv": "Nominal voltage",
    "p_mw": "Active power",
    "q_mvar": "Reactive power",
    "scaling": "Factor on its power",
    "in_service": "FALSE leaves it out of the power flow",
}
"""By ``table.column``, or by the column alone where it means the same in every table.

A family of columns stands under the start of their names, and a setting under its name.
"""

_UNITS = {
    **{x.lower(): x for x in ("MW", "Mvar", "MVA", "MWh", "kW", "kV", "kA", "nF", "km", "pu")},
    **dict.fromkeys(("cost", "price", "upkeep", "budget"), "money"),
    **{"hours": "h", "h": "h", "s": "s", "t": "t", "years": "years"},
    **{"ohm": "Ω", "percent": "%", "degree": "°"},
}
_DIVISORS = _UNITS | {"year": "year"}


def meaning(table: str, column: str) -> str | None:
    return MEANINGS.get(f"{table}.{column}") or MEANINGS.get(column)


def unit(column: str) -> str | None:
    """As the name tells it: cost_per_km is in "money per km"."""
    name = re.sub(r"_(year|level)_$|_$", "", column.removeprefix(PREFIX))
    above, *below = f"_{name}".split("_per_")
    top = _UNITS.get(above.rpartition("_")[2])
    bottom = [_DIVISORS.get(word) for part in below for word in part.split("_")]
    if not bottom:
        return top
    return f"{top or ''} per {' and '.join(map(str, bottom))}".strip() if all(bottom) else None
