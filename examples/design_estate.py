"""Design a new estate that joins the MV net of Oberrhein at the best of three buses."""

import numpy as np
import pandapower.networks as pn
import pandas as pd

import pp_planning as ppl

random = np.random.default_rng(0)
houses = pd.DataFrame(random.uniform(-1, 1, (12, 2)) * (0.002, 0.0015), columns=["lon", "lat"])
houses = (houses + np.array([7.8905, 48.4605])).assign(p_kw=15.0)
joints = pd.DataFrame(
    [(73, 7.88831, 48.45601), (80, 7.88546, 48.45852), (117, 7.88345, 48.46136)],
    columns=["existing_bus", "lon", "lat"],
)

points = pd.concat([houses, joints], ignore_index=True)
net = ppl.networks.from_points(points, existing=pn.mv_oberrhein())
plan = ppl.plan_design(net, time_limit_s=4)
print(plan)
print(plan.transformers)  # the old ones too, with their loading once the estate is there
plan.plot().savefig("design_estate.png")
