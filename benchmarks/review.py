"""A connection request, and plans for several futures, on SimBench's rural MV grid.

python benchmarks/review.py [connection] [seeds] [scaling] [--time-limit S]
"""

import argparse
import time

import numpy as np
from harness import print_row, quiet, timed
from reinforcement import MV_LEVELS, simbench_net

import pp_planning as ppl


def study(scenarios=0):
    """The scenarios are equally likely, and end at 0.7 to 1.3 times the study's own growth."""
    ppl.allow_reinforcement(net := simbench_net("rural"))
    for number, (load, sgen, slack) in enumerate(MV_LEVELS):
        ppl.create_load_level(net, f"level {number}", 4380, load, sgen, slack_vm_pu=slack)
    ppl.set_settings(net, min_vm_pu=0.965, max_vm_pu=1.055)
    if scenarios:
        ppl.create_stages(net, [2030, 2035, 2040], [0.9, 1.0, 1.1], [0.9, 1.0, 1.1])
    for n, last in enumerate(np.linspace(0.7, 1.3, scenarios) if scenarios > 1 else ()):
        growth = {2035: (1 + last) / 2, 2040: last}
        ppl.create_scenario(net, f"future {n}", 1 / scenarios, growth, growth)
    return net


def connection(limit_s):
    net, started = study(), time.monotonic()
    print(ppl.connection_study(net, 3.0, {2: 4.0, 40: 1.5, 70: 0.5}, time_limit_s=limit_s))
    print(f"{time.monotonic() - started:.0f} s")


def seeds(limit_s):
    for count in (1, 5):
        for seed in range(3):
            run = timed("expansion", study(count), seed=seed, time_limit_s=count * limit_s / 3)
            show(f"{count} scenarios, seed {seed}", run)


def scaling(_):
    for count in (5, 20, 50):
        show(f"{count} scenarios", timed("expansion", study(count), time_limit_s=2 * count))


def show(name, run):
    times = (f"{x:.1f} s" for x in (run.time_to(), run.seconds))
    print_row(name, f"{run.cost:,.0f}", *times, f"{run.memory_mb:,.0f} MB")


def main():
    parts = {part.__name__: part for part in (connection, seeds, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--time-limit", type=float, default=28)
    arguments = parser.parse_args()
    quiet()
    for name in arguments.parts:
        parts[name](arguments.time_limit)


if __name__ == "__main__":
    main()
