"""The complete checks: all outages in all steps, all phases in all steps, and hosting capacity.

python benchmarks/every_step.py [outages] [phases] [year] [hosting]
"""

import resource
import sys

import numpy as np
import pandapower.networks as pn
import pandas as pd
import simbench
from feeders import random_feeder
from harness import quiet
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model_io.converters import PandaPowerConverter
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
    ours = 1e3 * (many - some) / (STEPS - 10)
    p_mw = np.stack([x.to_numpy() for x in profiles.values()], axis=-1)
    theirs = 1e3 * by_power_grid_model(net, "asym_load", 1e6 * p_mw) / STEPS
    print(f"A three-phase step: {ours:.2f} ms, and {theirs:.2f} ms in power-grid-model")


def year():
    """Only the loads' active power varies, in both."""
    net = simbench.get_simbench_net("1-MV-semiurb--0-sw")
    p_mw = ppl.profiles_of(net)["load", "p_mw"]
    _, ours = seconds(ppl.validate, net, {("load", "p_mw"): p_mw})
    theirs = by_power_grid_model(net, "sym_load", 1e6 * p_mw.to_numpy())
    print(f"A balanced year: {ours:.1f} s, and {theirs:.1f} s in power-grid-model")


def by_power_grid_model(net, kind, p_w):
    """The seconds of its batch alone, by the quicker of its exact methods."""
    net.trafo["vector_group"] = "Dyn" if kind == "asym_load" else "YNd"
    data, _ = PandaPowerConverter().load_input_data(net)
    update = initialize_array("update", kind, p_w.shape[:2])
    update["id"], update["p_specified"] = data[kind]["id"][: p_w.shape[1]], p_w
    solve, outputs = PowerGridModel(data).calculate_power_flow, ["node", "line", "transformer"]
    keywords = {"symmetric": kind == "sym_load", "output_component_types": outputs}
    return min(
        seconds(solve, update_data={kind: update}, calculation_method=x, **keywords)[1]
        for x in ("newton_raphson", "iterative_current")
    )


def hosting():
    for buses in 100, 1000:
        _, spent = seconds(ppl.hosting_capacity, random_feeder(buses, 0, seed=0))
        print(f"Hosting capacity of {buses} buses: {spent:.2f} s")


if __name__ == "__main__":
    quiet()
    for name in sys.argv[1:] or ["outages", "phases", "year", "hosting"]:
        globals()[name]()
