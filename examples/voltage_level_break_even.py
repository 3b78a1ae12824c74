"""Find the load growth at which converting a cabled 10 kV area to 20 kV starts to pay."""

import numpy as np
import pandapower as pp

import pp_planning as ppl

# Two villages on one cable, behind a 20/10 kV step-down. The study sizes their transformers.
net = pp.create_empty_network()
upper, busbar, near, far = pp.create_buses(net, 4, [20, 10, 10, 10])
pp.create_ext_grid(net, upper, vm_pu=1.03)
pp.create_transformer_from_parameters(net, upper, busbar, 2.5, 20, 10, 0.9, 7, 3.2, 0.2)
pp.create_lines(net, [busbar, near], [near, far], [3.0, 2.5], "NA2XS2Y 1x95 RM/25 6/10 kV")
pp.create_loads(net, [near, far], [0.6, 0.5], [0.2, 0.15])
ppl.create_load_level(net, "peak", hours=2600, price_per_mwh=80)
ppl.create_load_level(net, "idle", hours=6160, load_scaling=0.0, price_per_mwh=80)
stage = ppl.create_stage(net, 2030)
plans = {}


def saving_by_converting(growth: float) -> float:
    net.ppl_stage.loc[stage, "load_scaling"] = growth
    plans[growth] = ppl.plan_voltage_level(net, keep_conductors=True, max_units=1, gap=0.02)
    renewed, converted = plans[growth].alternatives.present_value
    print(f"load x {growth:.2f}: renewed {renewed:>9,.0f}, converted {converted:>9,.0f}")
    return renewed - converted


growths = [1.0, 2.0, 3.0]
break_even = np.interp(0.0, [saving_by_converting(x) for x in growths], growths)
print(f"\nConverting pays once the load has grown by about {round(break_even - 1, 1):.0%}.\n")
print(plans[3.0], plans[3.0].alternatives.set_index("alternative").T, sep="\n\n")
plans[3.0].plot().savefig("voltage_level.png")
