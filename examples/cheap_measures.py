"""How much digging do taps and curtailment save, as rooftop PV grows?"""

import pandapower as pp
import pandapower.networks as pn

import pp_planning as ppl

net = pn.create_kerber_landnetz_freileitung_1()
pp.create_sgens(net, net.load.bus, p_mw=0.016)
net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
net.trafo[["tap_min", "tap_neutral", "tap_pos", "tap_max", "tap_step_percent"]] = -2, 0, 0, 2, 2.5
ppl.create_load_level(net, "evening", hours=8660, load_scaling=0.3, sgen_scaling=0.0)
ppl.create_load_level(net, "sunny noon", hours=100, load_scaling=0.1)
ppl.allow_reinforcement(net)
ppl.set_settings(net, min_vm_pu=0.94, max_vm_pu=1.04, gap=0.05, time_limit_s=20)

for name, measures in {
    "digging only": {},
    "taps": {"taps": True},
    "curtailment": {"curtailment_cost_per_mwh": 80},
}.items():
    plan = ppl.plan_expansion(net, **measures)
    print(f"{name}: {plan.total_cost:,.0f}, with {len(plan.investments)} purchase(s)")
