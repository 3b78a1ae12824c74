"""How time and memory grow with buses and with load levels.

python benchmarks/large_nets.py [district] [buses] [levels] [--time-limit S]
"""

import argparse

import numpy as np
import simbench
from harness import allow_equipment, print_row, quiet, timed
from pandapower.toolbox import drop_buses
from pandapower.topology import connected_component, create_nxgraph
from reinforcement import MV_LEVELS

import pp_planning as ppl


def show(name, run):
    times = (f"{x:.1f}" for x in (run.time_to(), run.seconds))
    print_row(name, f"{run.spent:,.0f}", *times, f"{run.memory_mb:,.0f}")


def district_study(lv_nets=None):
    """Of all but so many LV nets, only the demand stays, at their transformer's MV bus."""
    net = simbench.get_simbench_net("1-MVLV-semiurb-all-2-sw")
    del net["profiles"]
    net.storage["in_service"] = False
    if lv_nets:
        graph, dropped = create_nxgraph(net, include_trafos=False, respect_switches=False), []
        for trafo in net.trafo[net.trafo.vn_lv_kv < 1].iloc[lv_nets:].itertuples():
            dropped += (own := list(connected_component(graph, trafo.lv_bus)))
            for table in net.load, net.sgen:
                table.loc[table.bus.isin(own), "bus"] = trafo.hv_bus
        drop_buses(net, dropped)
    allow_equipment(net)
    for number, (load, sgen, slack) in enumerate(MV_LEVELS):
        ppl.create_load_level(net, f"level {number}", 4380, load, sgen, slack_vm_pu=slack)
    ppl.set_settings(net, min_vm_pu=0.9, max_vm_pu=1.1)
    return net


def district(limit_s):
    run = timed("expansion", net := district_study(), time_limit_s=limit_s)
    show(f"District of {len(net.bus):,} buses", run)
    print("  present value by time:", [(round(t), round(cost)) for t, cost, _ in run.history])


def buses(limit_s):
    for lv_nets in (12, 36, None):
        run = timed("expansion", net := district_study(lv_nets), True, time_limit_s=limit_s)
        show(f"{len(net.bus):,} buses", run)


def levels(limit_s):
    """Steps of the year as load levels: its extremes, and others spread evenly."""
    for count in (10, 50, 200):
        net = simbench.get_simbench_net("1-MV-rural--2-sw")
        profiles = ppl.profiles_of(net)
        del net["profiles"]
        net.storage["in_service"] = False
        steps = np.linspace(0, 35_135, 20 * count).astype(int)
        some = {key: table.iloc[steps] for key, table in profiles.items()}
        ppl.create_load_levels_from_profiles(net, some, count - 4)
        allow_equipment(net)
        limits = {"min_vm_pu": 0.965, "max_vm_pu": 1.055}
        run = timed("expansion", net, first_only=True, time_limit_s=limit_s, **limits)
        show(f"{len(net.ppl_load_level)} levels", run)


def main():
    parts = {part.__name__: part for part in (district, buses, levels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    quiet()
    print_row("Net", "Spent", "First plan, s", "End, s", "Memory, MB")
    for name in arguments.parts:
        parts[name](arguments.time_limit)


if __name__ == "__main__":
    main()
