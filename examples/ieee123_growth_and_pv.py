"""What the IEEE 123-node feeder needs, phase by phase, for PV and for electric vehicles."""

import pandapower as pp

import pp_planning as ppl

net = ppl.networks.ieee123()
homes = net.load[net.load.ppl_phases.str.len() == 1]

# Each stands on the phase of its home. A charger draws in the evening only.
on_its_phase = {"ppl_phases": homes.ppl_phases.to_numpy()}
pp.create_sgens(net, homes.bus, p_mw=1.2 * homes.p_mw, **on_its_phase)
chargers = pp.create_loads(net, homes.bus, p_mw=0.3 * homes.p_mw, **on_its_phase)
ppl.create_load_level(net, "evening", hours=1000, sgen_scaling=0.0)
ppl.create_load_level(net, "sunny noon", hours=1000, load_scaling=0.3)
ppl.set_level_power(net, "load", chargers, "sunny noon", p_mw=0.0)

ppl.allow_reinforcement(net)  # conductors, transformers, regulators, and moves to other phases
plan = ppl.plan_expansion(net, time_limit_s=30)
print(plan)
print(plan.validation.phase_voltages.groupby(["level", "phase"]).vm_pu.agg(["min", "max"]))
print(ppl.networks.to_opendss(plan.to_net(level="evening"), "ieee123_planned"))
