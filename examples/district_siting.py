"""Site co- and trigeneration plants: in the bundled district, and on a network of one's own."""

import pandapower.networks as pn

import pp_planning as ppl

# A district with no network yet. At 0.6 km one consumer is out of reach.
district = ppl.networks.district20()
plan = ppl.plan_district(district, coverage_km=0.6, gap=0.01)
print(plan, plan.out_of_reach, sep="\n\n", end="\n\n")
plan.plot().savefig("district_map.png")

# An existing feeder, with distances along its lines.
net = pn.case33bw()
ppl.set_district_demand(net, net.load.index, heat_mwh=5000 * net.load.p_mw)
ppl.set_district_demand(net, [22, 23], cooling_mwh=900)
ppl.create_plant_option(net, "engines", "small", p_mw=1.0, heat_mw=1.2, cost=1_100_000)
ppl.create_plant_option(net, "engines", "large", p_mw=2.0, heat_mw=2.2, cost=1_900_000)
ppl.create_plant_option(net, "engines", "chilled", 2.0, 2.2, cost=2_200_000, cooling_mw=0.6)
ppl.create_candidate_sgens(net, [2, 7, 13, 23, 29], "engines")
ppl.set_settings(
    net, heat_loss_per_km=0.03, cooling_loss_per_km=0.03, electricity_loss_per_km=0.005
)
plan = ppl.plan_district(net, distances="lines", gap=0.01)
print(plan, plan.capacity_use, sep="\n\n")
