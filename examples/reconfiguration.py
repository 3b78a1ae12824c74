"""The switch state of the 33-bus feeder with the least losses."""

import pandapower.networks as pn

import pp_planning as ppl

net = pn.case33bw()
print(f"Today: {ppl.validate(net).losses_mw * 1e3:.2f} kW")
plan = ppl.plan_reconfiguration(net, switchable="all")  # this net has no switches
print(plan.switching)
plan.apply(net)
print(f"Reconfigured: {ppl.validate(net).losses_mw * 1e3:.2f} kW")
