"""Reinforce several low-voltage nets for twice their load, at illustrative prices."""

import pandapower.networks as pn

import pp_planning as ppl

nets = {
    "rural cables": pn.create_kerber_landnetz_kabel_1(),
    "rural overhead lines": pn.create_kerber_landnetz_freileitung_1(),
    "long rural cables": pn.kb_extrem_landnetz_kabel(),
    "CIGRE LV": pn.create_cigre_network_lv(),
}
result = ppl.sweep(
    nets,
    study="reinforcement",
    load_scaling=2.0,
    folder="results/lv_nets",
    gap=0.01,
    time_limit_s=6,
    progress=True,
)
print(result.table[["net", "status", "purchases", "investment", "lowest_vm_pu"]])

if result.table.valid.any():
    dearest = result.table.investment.idxmax()
    print(result.plan(dearest))
