"""Plan the bundled 14-node case, and look at the result."""

import pp_planning as ppl

plan = ppl.plan_expansion(ppl.networks.expansion14(), gap=0.01, progress=True)
print(plan)
print(plan.switching)
print(plan.to_net(stage=3, level="peak").res_bus)
plan.plot().savefig("expansion14.png", dpi=110)
