"""What the IEEE 123-node feeder needs for a third more load, and for PV on every roof."""

import warnings

import pandapower as pp

import pp_planning as ppl

# The plan sets the regulators' taps itself, and the price list has no regulator to offer.
warnings.filterwarnings("ignore", "Controllers are kept|No bundled type fits")

net = ppl.networks.ieee123()
pp.create_sgens(net, net.load.bus, p_mw=net.load.p_mw)
ppl.create_stage(net, 2035, load_scaling=1.33)
ppl.create_load_level(net, "evening", hours=1000, sgen_scaling=0.0)
ppl.create_load_level(net, "sunny noon", hours=1000, load_scaling=0.3)
ppl.allow_reinforcement(net)

plan = ppl.plan_expansion(net, taps=True, min_vm_pu=0.95, max_vm_pu=1.05, time_limit_s=10)
print(plan)
print(plan.taps.assign(name=plan.taps.trafo.map(net.trafo.name)))
