"""Reconfiguration: case33bw, and feeders of 100 to 150 buses with 20 ties beside a long run.

python benchmarks/reconfiguration.py [--time-limit S] [--long S]
python benchmarks/reconfiguration.py --published FOLDER [--seeds N]
python benchmarks/reconfiguration.py --large BUSES TIES BUSES_PER_FEEDER

FOLDER holds a folder for each system, with branches.csv (from, to, r_ohm, x_ohm, closed,
closed_best), loads.csv (bus, p_kw, q_kvar) and sources.csv (bus, kv, vm_pu).
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from branch_exchange import branch_exchange
from feeders import random_feeder
from harness import percent, print_row, quiet, timed


def show(name, run, long=None):
    judged = (f"{long.cost / 8.76:.2f}", percent(1 - long.bound / run.cost)) if long else ("", "")
    times = f"{run.time_to(run.cost):.1f} s", f"{run.seconds:.1f} s"
    print_row(name, f"{run.cost / 8.76:.2f}", *times, percent(run.gap), *judged)


def losses_kw(net):
    pp.runpp(net, numba=False)
    return 1e3 * net.res_line.pl_mw.sum()


def published_net(folder, state):
    lines, loads, sources = (
        pd.read_csv(folder / f"{x}.csv") for x in ("branches", "loads", "sources")
    )
    net, buses = pp.create_empty_network(), np.union1d(lines["from"], lines["to"])
    pp.create_buses(net, len(buses), sources.kv[0], index=buses)
    for source in sources.itertuples():
        pp.create_ext_grid(net, source.bus, source.vm_pu)
    pp.create_lines_from_parameters(
        net,
        lines["from"],
        lines["to"],
        1,
        lines.r_ohm,
        lines.x_ohm,
        0,
        10,
        in_service=lines[state] > 0,
    )
    pp.create_loads(net, loads.bus, loads.p_kw / 1e3, loads.q_kvar / 1e3)
    return net


def published(folders, seeds):
    print_row("System", "Best known, kW", "In 10 s, by seed", "Found after, s")
    for folder in sorted(x.parent for x in folders.glob("*/branches.csv")):
        net = published_net(folder, "closed")
        runs = [
            timed("reconfiguration", net, switchable="all", seed=x, time_limit_s=10)
            for x in range(seeds)
        ]
        print_row(
            folder.name,
            f"{losses_kw(published_net(folder, 'closed_best')):.3f}",
            "; ".join(f"{run.cost / 8.76:.3f}" for run in runs),
            "; ".join(f"{run.time_to(run.cost):.1f}" for run in runs),
        )


def large(buses, ties, per_feeder):
    print_row("Method", "Losses, kW", "Found after", "Time")
    net = random_feeder(buses, ties, seed=0, load_mw=0.9 / per_feeder, per_feeder=per_feeder)
    print_row("As given", f"{losses_kw(net):.3f}", "", "")
    run = timed("reconfiguration", net, time_limit_s=30)
    times = f"{run.time_to(run.cost):.1f} s", f"{run.seconds:.1f} s"
    print_row("plan_reconfiguration", f"{run.cost / 8.76:.3f}", *times)
    started = time.monotonic()
    branch_exchange(net)
    seconds = time.monotonic() - started
    print_row("Plain branch exchange", f"{losses_kw(net):.3f}", "", f"{seconds:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument(
        "--long", type=float, default=300, help="of the run that judges an unproved plan"
    )
    parser.add_argument("--buses", type=int, nargs="*", default=[100, 125, 150])
    parser.add_argument("--published", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--large", type=int, nargs=3, metavar=("BUSES", "TIES", "PER_FEEDER"))
    arguments = parser.parse_args()
    quiet()
    if arguments.published:
        published(arguments.published, arguments.seeds)
    elif arguments.large:
        large(*arguments.large)
    else:
        small(arguments)


def small(arguments):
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
