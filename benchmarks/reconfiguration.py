"""Reconfiguration: case33bw, and feeders of 100 to 150 buses with 20 ties beside a long run.

python benchmarks/reconfiguration.py [--time-limit S] [--long S]
"""

import argparse

import pandapower.networks as pn
from feeders import random_feeder
from harness import percent, print_row, timed


def show(name, run, long=None):
    judged = (f"{long.cost / 8.76:.2f}", percent(1 - long.bound / run.cost)) if long else ("", "")
    times = f"{run.time_to(run.cost):.1f} s", f"{run.seconds:.1f} s"
    print_row(name, f"{run.cost / 8.76:.2f}", *times, percent(run.gap), *judged)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument(
        "--long", type=float, default=300, help="of the run that judges an unproved plan"
    )
    parser.add_argument("--buses", type=int, nargs="*", default=[100, 125, 150])
    arguments = parser.parse_args()
    print_row("Net", "Losses, kW", "Found after", "Time", "Gap", "Long run, kW", "Gap to its bound")
    show("case33bw", timed("reconfiguration", pn.case33bw(), switchable="all"))
    for buses in arguments.buses:
        net, long = random_feeder(buses, 20, seed=buses), None
        run = timed("reconfiguration", net, gap=1e-3, time_limit_s=arguments.time_limit)
        if (run.gap is None or run.gap > 1e-3) and arguments.long:
            long = timed("reconfiguration", net, gap=1e-3, seed=1, time_limit_s=arguments.long)
        show(f"{buses} buses", run, long)


if __name__ == "__main__":
    main()
