"""What the IEEE 123-node feeder needs for 30 % more load, and for PV on every roof."""

import warnings

import pandapower as pp

import pp_planning as ppl

# No bundled type can replace a regulator.
warnings.filterwarnings("ignore", "No bundled type fits")

net = ppl.networks.ieee123()
pp.create_sgens(net, net.load.bus, p_mw=1.5 * net.load.p_mw)
ppl.create_stages(net, [2030, 2035], load_scaling=[1.15, 1.3], sgen_scaling=[0.5, 1.0])
ppl.create_load_level(net, "evening", hours=1000, sgen_scaling=0.0)
ppl.create_load_level(net, "sunny noon", hours=1000, load_scaling=0.3)
ppl.allow_reinforcement(net)

# The switches stay as they are: one tie has a single phase, which a balanced net cannot tell.
# The regulators are taken off their controllers, and the plan sets the first one's tap.
plan = ppl.plan_expansion(net, run_control=False, taps=[0], switchable=[], time_limit_s=10)
print(plan)
print(plan.taps)
