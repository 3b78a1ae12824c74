"""Design the MV and LV network of a new village from a table of points, then let it grow."""

import numpy as np
import pandas as pd

import pp_planning as ppl

random = np.random.default_rng(1)
hamlets = np.array([(8.400, 48.500), (8.412, 48.504), (8.408, 48.495)])
farms = np.repeat(hamlets, 8, axis=0) + random.normal(0, (0.0016, 0.001), (24, 2))
points = pd.DataFrame(farms, columns=["lon", "lat"])
points["p_mw"] = random.uniform(0.005, 0.02, len(points))
points["trafo"] = points.index % 3 == 0
points.loc[len(points)] = {"lon": 8.394, "lat": 48.497, "p_mw": 0.0, "trafo": False}
points["substation"] = points.index == len(points) - 1

net = ppl.networks.from_points(points)
plan = ppl.plan_design(net, time_limit_s=8)
print(plan)
print(plan.transformers)
plan.plot().savefig("design_village.png")

# The design is an ordinary net, and its lines and transformers can still be upgraded.
built = plan.to_net()
ppl.create_stages(built, [2030, 2040], load_scaling=[1.0, 2.5])
print(ppl.plan_expansion(built, time_limit_s=20, gap=0.05).investments)
