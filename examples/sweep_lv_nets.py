"""Reinforce two low-voltage nets for twice their load, at illustrative prices."""

import pandapower.networks as pn

import pp_planning as ppl

nets = {
    "rural overhead lines": pn.create_kerber_landnetz_freileitung_1(),
    "short overhead lines": pn.create_kerber_landnetz_freileitung_2(),
}
result = ppl.sweep(
    nets,
    study="reinforcement",
    load_scaling=2.0,
    folder="results/lv_nets",
    gap=0.01,
    progress=True,
)
print(result.table[["net", "status", "purchases", "investment", "lowest_vm_pu"]])

print(result.plan(result.table.investment.idxmax()))
