"""Reinforcement with switching on the SimBench MV grids: how far the seeds lie apart.

python benchmarks/switching.py [GRID ...] [--time-limit S] [--seeds N] [--long S]
"""

import argparse

import pandapower as pp
from harness import allow_equipment, percent, print_row, quiet, timed
from reinforcement import MV_LEVELS, REFERENCE_CABLES, simbench_net

import pp_planning as ppl


def study(kind):
    net = simbench_net(kind)
    for std_type, r, x, c, i, price in REFERENCE_CABLES:
        data = {"r_ohm_per_km": r, "x_ohm_per_km": x, "c_nf_per_km": c, "max_i_ka": i}
        pp.create_std_type(net, data, std_type)
        ppl.create_line_option(net, "cables", std_type, price)
    ppl.allow_upgrade(net, "line", net.line.index, "cables")
    if kind == "urban":
        # No switching relieves its transformers enough, so they are on offer too.
        allow_equipment(net)
    for number, (load, sgen, slack) in enumerate(MV_LEVELS):
        ppl.create_load_level(net, f"level {number}", 4380, load, sgen, slack_vm_pu=slack)
    ppl.set_settings(net, min_vm_pu=0.965, max_vm_pu=1.055)
    return net


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=["rural", "semiurb", "urban", "comm"])
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--long", type=float, default=120, help="of one more run, to compare with")
    arguments = parser.parse_args()
    quiet()
    print_row("Grid", "Spent, by seed", "Best known", "Worst above it", "All within 1 % after")
    for kind in arguments.grids:
        net, seeds = study(kind), range(arguments.seeds)
        runs = [timed("expansion", net, seed=x, time_limit_s=arguments.time_limit) for x in seeds]
        known = list(runs)
        if arguments.long:
            known.append(timed("expansion", net, seed=len(seeds), time_limit_s=arguments.long))
        assert all(run.valid for run in known)
        best = min(known, key=lambda run: run.cost)
        print_row(
            kind,
            "; ".join(f"{run.spent:,.0f}" for run in runs),
            f"{best.spent:,.0f}",
            percent((max(run.cost for run in runs) - best.cost) / max(best.cost, 1)),
            f"{max(run.time_to(1.01 * best.cost) for run in runs):.1f} s",
        )


if __name__ == "__main__":
    main()
