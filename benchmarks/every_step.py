"""The complete checks: all outages in all steps, all phases in all steps, and hosting capacity.

python benchmarks/every_step.py [outages] [phases] [hosting]
"""

import resource
import sys

import numpy as np
import pandapower.networks as pn
import pandas as pd
import simbench
from feeders import random_feeder
from harness import quiet
from year import seconds

import pp_planning as ppl

STEPS = 1000


def outages():
    net = simbench.get_simbench_net("1-MV-semiurb--0-sw")
    ppl.set_outage_rule(net, min_vm_pu=0.9, max_vm_pu=1.1)
    check, spent = seconds(ppl.check_outages, net)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{repr(check).splitlines()[0]}, {len(check.outages)} switchings")
    print(f"All outages in all steps: {spent:.1f} s, {peak_mb:.0f} MB")


def phases():
    net, rng = pn.ieee_european_lv_asymmetric(), np.random.default_rng(0)
    loads = net.asymmetric_load
    shares = rng.uniform(0.2, 1.2, (STEPS, len(loads)))
    columns = (f"p_{x}_mw" for x in "abc")
    profiles = {("asymmetric_load", x): pd.DataFrame(shares * loads[x].values) for x in columns}
    few = {key: x.iloc[:10] for key, x in profiles.items()}
    (_, some), (_, many) = (seconds(ppl.validate, net, x) for x in (few, profiles))
    each_ms = 1e3 * (many - some) / (STEPS - 10)
    print(f"European LV feeder: {each_ms:.1f} ms for each three-phase step, and {some:.1f} s once")


def hosting():
    for buses in 100, 1000:
        _, spent = seconds(ppl.hosting_capacity, random_feeder(buses, 0, seed=0))
        print(f"Hosting capacity of {buses} buses: {spent:.2f} s")


if __name__ == "__main__":
    quiet()
    for name in sys.argv[1:] or ["outages", "phases", "hosting"]:
        globals()[name]()
