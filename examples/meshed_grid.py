"""What a 110 kV ring needs to outlast any one fault, as its load grows."""

import pandapower as pp

import pp_planning as ppl

WIRE = "149-AL1/24-ST1A 110.0"
net = pp.create_empty_network(name="110 kV ring")
buses = pp.create_buses(net, 5, 110, geodata=[(0, 0), (2, 1), (4, 1), (4, -1), (2, -1)])
pp.create_ext_grid(net, 0, vm_pu=1.04)
pp.create_lines(net, buses, [1, 2, 3, 4, 0], [12, 9, 8, 10, 14], WIRE)
pp.create_loads(net, buses[1:], p_mw=[18, 22, 15, 20], q_mvar=5)

ppl.create_stages(net, [2030, 2040], load_scaling=[1.2, 1.7])
ppl.allow_reinforcement(net)
ppl.create_line_option(net, "new", "243-AL1/39-ST1A 110.0", cost_per_km=400_000)
ppl.create_candidate_line(net, 0, 2, length_km=16, catalogue="new")
ppl.set_outage_rule(net)

plan = ppl.plan_expansion(net, radial=False, time_limit_s=20)
print(plan)
print(ppl.check_outages(plan.to_net()))
