"""Reconfiguration: case33bw, and feeders of 100 to 150 buses with 20 ties beside a long run.

python benchmarks/reconfiguration.py [--time-limit S] [--long S]
"""

import argparse

import pandapower.networks as pn
from feeders import random_feeder
from harness import percent, timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument(
        "--long", type=float, default=300, help="of the run that judges an unproved plan"
    )
    parser.add_argument("--buses", type=int, nargs="*", default=[100, 125, 150])
    arguments = parser.parse_args()
    print(
        "| Net | Losses, kW | Found after | Time | Gap | Long run: losses, kW | Gap to its bound |"
    )
    run = timed("reconfiguration", pn.case33bw(), switchable="all")
    print(
        f"| case33bw | {run.cost / 8.76:.2f} | {run.time_to(run.cost):.1f} s | {run.seconds:.1f} s | {percent(run.gap)} | | |"
    )
    for seed, buses in enumerate(arguments.buses):
        net = random_feeder(buses, 20, seed)
        run = timed("reconfiguration", net, gap=1e-3, time_limit_s=arguments.time_limit)
        judged = " | "
        if (run.gap is None or run.gap > 1e-3) and arguments.long:
            long = timed("reconfiguration", net, gap=1e-3, seed=1, time_limit_s=arguments.long)
            judged = f"{long.cost / 8.76:.2f} | {percent(1 - long.bound / run.cost)}"
        print(
            f"| {buses} buses | {run.cost / 8.76:.2f} | {run.time_to(run.cost):.1f} s | {run.seconds:.1f} s | {percent(run.gap)} | {judged} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
