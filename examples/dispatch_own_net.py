"""Turn a pandapower case into a day's dispatch with gas, sun, a battery and a CO2 cap."""

from pathlib import Path

import pandapower as pp
import pandapower.networks

import pp_planning as ppl

net = pandapower.networks.case30()

ppl.create_load_levels(
    net,
    ["night", "morning", "noon", "evening"],
    hours=[8, 4, 7, 5],
    load_scaling=[0.6, 0.85, 0.9, 1.0],
    sgen_scaling=[0.0, 0.4, 1.0, 0.1],
)

# Two gens burn gas in place of their costs: 14,000 MMBtu are paid for, whatever is burnt.
gas_units = [0, 1]
net.poly_cost = net.poly_cost.query("not (et == 'gen' and element in @gas_units)")
ppl.create_fuel_contract(net, "gas", price=0.6, min_take=14_000)
ppl.create_heat_rate_curve(net, "gen", gas_units, "gas", h0=10, h1=7.0, h2=0.02)
ppl.set_ramp_limit(net, "gen", gas_units, up_mw_per_h=3)

ppl.create_emission_curve(net, "gen", gas_units, "CO2", e1=0.4)
ppl.create_emission_curve(net, "gen", [2, 3, 4], "CO2", e1=0.8)
ppl.create_emission_curve(net, "ext_grid", 0, "CO2", e1=0.9)

flexible = {"controllable": True, "min_q_mvar": 0, "max_q_mvar": 0}
pp.create_sgen(net, 6, 0, name="solar", min_p_mw=0, max_p_mw=60, **flexible)
battery = pp.create_storage(
    net, 7, 0, max_e_mwh=80, soc_percent=20, name="battery", min_p_mw=-20, max_p_mw=20, **flexible
)
ppl.set_storage_cycle(net, battery, charge_efficiency=0.95, discharge_efficiency=0.95)

plan = ppl.plan_dispatch(net, max_emission_t=1_900)
print(plan, "\n")
print(plan.contracts, "\n")
print(plan.storage.round(1))

folder = Path("results/dispatch_own_net")
folder.mkdir(parents=True, exist_ok=True)
plan.plot().savefig(folder / "schedule.png")
