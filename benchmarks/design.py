"""New network design: "auto", the published methods, and an estate on an existing net.

python benchmarks/design.py 30 --seeds 0 1 2
python benchmarks/design.py 30 --methods node split --time-limit 15
python benchmarks/design.py 30 90 410 --hybrids --seeds 0 1 2
python benchmarks/design.py 24 --estate --seeds 0 1 2
"""

import argparse
import os
from statistics import mean

import numpy as np
import pandapower.networks as pn
import pandas as pd
from harness import print_row, quiet

import pp_planning as ppl
from pp_planning.grid.geodata import bus_positions

# Nodes, and the gap and seconds that "auto" is held to up to that size.
TARGETS = {30: (0.001, 30), 90: (0.02, 120), 1000: (0.06, 300)}
# Nodes, and the mean seconds of hybrid 4 in the thesis up to that size.
THESIS_SECONDS = {30: 17, 90: 147, 1000: 875}
HYBRIDS = ["hybrid1", "hybrid2", "hybrid3", "hybrid4"]


def up_to(nodes: int, table: dict):
    return next(value for most, value in table.items() if nodes <= most)


def measured(net, method: str, **settings):
    """The plan, and the CPU seconds of this process and of any second one."""
    before = sum(os.times()[:4])
    plan = ppl.plan_design(net, method, **settings)
    return plan, sum(os.times()[:4]) - before


def row(net, method: str, **settings) -> str:
    try:
        plan, cpu_s = measured(net, method, **settings)
    except ppl.PlanningError as error:
        return str(error).splitlines()[0]
    text = f"cost {plan.total_cost:>9,.0f}  network {plan.network_cost:>8,.0f}"
    if plan.lower_bound is not None:
        share = (plan.total_cost - plan.lower_bound) / plan.network_cost
        text += f"  gap {plan.gap:7.3%} ({share:6.2%} of network)"
    text += f"  {plan.runtime_s:5.1f} s  CPU {cpu_s:5.1f} s  AC-valid {plan.validation.ok}"
    if "lp_gap" in plan.values:
        text += f"  LP gap {plan.lp_gap:.1%}"
    for name in ("model_is_solved", "samples_priced"):
        if name in plan.values:
            text += f"  {name} {plan.values[name]}"
    notes = (x for x in plan.notes if not x.startswith("Costs are") and "illustrative" not in x)
    return "  ".join([text, *notes])


def estate(loads: int, seed: int):
    """Loads of 15 kW on 440 m by 440 m, which may join mv_oberrhein at its three nearest buses."""
    old, random = pn.mv_oberrhein(), np.random.default_rng(seed)
    buses = bus_positions(old).set_axis(["lon", "lat"], axis=1)[old.bus.vn_kv == 20]
    centre = buses.loc[random.choice(old.load.bus)].to_numpy() + np.array([0.005, 0.002])
    spread = random.uniform(-1, 1, (loads, 2)) * (0.003, 0.002)
    points = pd.DataFrame(centre + spread, columns=["lon", "lat"])
    points = points.assign(p_kw=15.0, trafo=points.index % 4 == 0)
    nearest = ((buses - centre) ** 2).sum(axis=1).nsmallest(3).index
    joints = buses.loc[nearest].assign(existing_bus=nearest)
    return ppl.networks.from_points(pd.concat([points, joints], ignore_index=True), existing=old)


def compare_hybrids(nodes: int, seeds: list[int], methods: list[str], seconds: float) -> None:
    """Each hybrid's network cost against that of "auto" under the same time limit."""
    print(f"\n{nodes} nodes, {seconds:g} s")
    heads = "seed", "method", "network cost", "above auto", "iterations", "samples", "own stop"
    print_row(*heads, "seconds", "CPU seconds")
    excess = {method: [] for method in methods}
    for seed in seeds:
        net = ppl.networks.random_design(nodes, seed)
        for method in ["auto", *methods]:
            plan, cpu_s = measured(net, method, time_limit_s=seconds)
            if method == "auto":
                reference, cells = plan.network_cost, [""] * 4
            else:
                excess[method].append(plan.network_cost / reference - 1)
                names = "iterations", "samples_priced", "sampling_converged"
                cells = [f"{excess[method][-1]:.2%}", *(str(plan.values.get(x)) for x in names)]
            times = f"{plan.runtime_s:.0f}", f"{cpu_s:.0f}"
            print_row(str(seed), method, f"{plan.network_cost:,.0f}", *cells, *times)
    print("mean above auto:", ", ".join(f"{x} {mean(y):.2%}" for x, y in excess.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("nodes", type=int, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--methods", nargs="+")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--hybrids", action="store_true", help="against auto, in the thesis's times")
    part.add_argument("--estate", action="store_true", help="so many loads join mv_oberrhein")
    parser.add_argument("--gap", type=float, help="by default the target for the size")
    parser.add_argument("--time-limit", type=float, help="likewise")
    args = parser.parse_args()
    quiet()
    for nodes in args.nodes:
        if args.hybrids:
            seconds = args.time_limit or up_to(nodes, THESIS_SECONDS)
            compare_hybrids(nodes, args.seeds, args.methods or HYBRIDS, seconds)
            continue
        gap, seconds = up_to(nodes, TARGETS)
        for seed in args.seeds:
            net = (estate if args.estate else ppl.networks.random_design)(nodes, seed)
            for method in args.methods or ["auto"]:
                # The published methods solve their own model, and as exactly as they can.
                wanted = args.gap if args.gap is not None or method != "auto" else gap
                result = row(net, method, gap=wanted, time_limit_s=args.time_limit or seconds)
                print(f"{nodes:4} nodes, seed {seed}, {method:8} {result}", flush=True)


if __name__ == "__main__":
    main()
