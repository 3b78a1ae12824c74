"""Many short runs of all studies on a busy machine: none may hang, give up early or overrun.

python benchmarks/soak.py [--runs N] [--busy N]
"""

import argparse
import faulthandler
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandapower.networks as pn
import pandas as pd
from feeders import growing_feeder, random_feeder
from harness import quiet

import pp_planning as ppl

LIMITS_S = (2.0, 3.0, 4.0, 5.0)
HUNG_AFTER_S = 60


def reinforcement(seed):
    net = pn.create_cigre_network_mv()
    net.load["scaling"] = 1 + seed % 5 / 10
    ppl.allow_reinforcement(net)
    return net


# Each case is a study, and a function from a seed to its net.
CASES = {
    "expansion14": ("expansion", lambda _: ppl.networks.expansion14()),
    "growing feeder": ("expansion", lambda seed: growing_feeder(40, seed)),
    "reinforcement": ("expansion", reinforcement),
    "reconfiguration": ("reconfiguration", lambda seed: random_feeder(60, 8, seed)),
    "design": ("design", lambda seed: ppl.networks.random_design(30, seed)),
    "district": ("district", lambda seed: ppl.networks.random_district(40, 15, seed)),
    "voltage level": ("voltage_level", lambda _: ppl.networks.synthetic_voltage_level()),
    "dispatch": ("dispatch", lambda _: ppl.networks.dispatch15()),
}


@contextmanager
def busy(count):
    processes = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()


def run(case, seed):
    study, make = CASES[case]
    net, limit_s = make(seed), float(np.random.default_rng(seed).choice(LIMITS_S))
    faulthandler.dump_traceback_later(HUNG_AFTER_S, exit=True)
    started = time.monotonic()
    try:
        has_plan = getattr(ppl, f"plan_{study}")(net, time_limit_s=limit_s, seed=seed).validation.ok
    except ppl.PlanningError:
        has_plan = False
    seconds = time.monotonic() - started
    faulthandler.cancel_dump_traceback_later()
    row = {
        "case": case,
        "runs": 1,
        "plans": has_plan,
        "gave up early": not has_plan and seconds < 0.95 * limit_s,
        "overran": seconds > 1.1 * limit_s + 1,
        "most over, s": seconds - limit_s,
    }
    if row["gave up early"] or row["overran"]:
        print(f"{case}, seed {seed}: {seconds:.1f} s of {limit_s:g} s, plan {has_plan}", flush=True)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--busy", type=int, default=2, help="processes that keep a core busy")
    parser.add_argument("--cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    quiet()
    with busy(arguments.busy):
        cases = arguments.cases
        rows = pd.DataFrame(run(cases[n % len(cases)], n) for n in range(arguments.runs))
    by_case = rows.groupby("case", sort=False)
    print(by_case.sum().assign(**{"most over, s": by_case["most over, s"].max().round(1)}))
    sys.exit(int(rows[["gave up early", "overran"]].any(axis=None)))


if __name__ == "__main__":
    main()
