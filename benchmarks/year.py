"""Checking a year, and hosting capacity: processor time, and agreement with `runpp`.

python benchmarks/year.py [SIMBENCH_CODE]
"""

import copy
import resource
import sys
import time

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from harness import print_row, quiet
from pandapower.control import ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelQVCurve

import pp_planning as ppl
from pp_planning.inputs.profiles import write_step

LIMITS = {"min_vm_pu": 0.965, "max_vm_pu": 1.055}
GROWTH = 1.6
LOOPED_STEPS = 20
Q_OF_V = QModelQVCurve({"vm_points_pu": [0.97, 1.03, 1.06], "q_points_pu": [0, 0, -0.33]})
CONTROLLERS = {
    "none": lambda net: None,
    "discrete taps": lambda net: DiscreteTapControl(net, list(net.trafo.index), 1.0, 1.02),
    "continuous taps": lambda net: ContinuousTapControl(net, list(net.trafo.index), 1.01),
    "Q(V) on every sgen": lambda net: DERController(net, net.sgen.index, q_model=Q_OF_V),
}


def seconds(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def years(given):
    print_row("Controllers", "Failing steps", "Highest pu", "Seconds", "Times faster", "Error, pu")
    profiles = ppl.profiles_of(given)
    for name, add in CONTROLLERS.items():
        net, run_control = copy.deepcopy(given), name != "none"
        net.load.scaling = net.sgen.scaling = GROWTH
        net.trafo.tap_changer_type = "Ratio"
        add(net)
        validation, spent = seconds(ppl.validate, net, profiles, run_control=run_control, **LIMITS)
        steps, looping, error = validation.steps, 0.0, 0.0
        for position in np.linspace(0, len(steps) - 1, LOOPED_STEPS).astype(int):
            write_step(step := copy.deepcopy(net), profiles, position)
            looping += seconds(pp.runpp, step, numba=False, run_control=run_control)[1]
            error = max(error, abs(step.res_bus.vm_pu.max() - steps.max_vm_pu[position]))
        faster = looping / LOOPED_STEPS * len(steps) / spent
        figures = f"{steps.max_vm_pu.max():.4f}", f"{spent:.1f}", f"{faster:.0f}", f"{error:.0e}"
        print_row(name, f"{(~steps.ok).sum()} of {len(steps)}", *figures)
    _, spent = seconds(ppl.hosting_capacity, given, profiles=profiles, max_vm_pu=1.07)
    print(f"Hosting capacity of its {len(given.bus)} buses over the year: {spent:.1f} s")


def bisected(net, bus, create):
    net = copy.deepcopy(net)
    create(net, bus, 0.0)
    table, low, high = net.load if create is pp.create_load else net.sgen, 0.0, 64.0
    for _ in range(18):
        table.loc[table.index[-1], "p_mw"] = middle = (low + high) / 2
        try:
            pp.runpp(net, numba=False)
            loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
            holds = net.res_bus.vm_pu.between(0.9, 1.1).all() and loading <= 100
        except pp.LoadflowNotConverged:
            holds = False
        low, high = (middle, high) if holds else (low, middle)
    return low


def hosting():
    net = pn.mv_oberrhein()
    print_row("mv_oberrhein", "Buses", "Seconds", "Largest difference from bisection")
    for element in ("sgen", "load"):
        table, spent = seconds(ppl.hosting_capacity, net, element=element)
        sample = table.p_mw[np.isfinite(table.p_mw)].iloc[::45]
        create = getattr(pp, f"create_{element}")
        error = max(abs(p_mw / bisected(net, bus, create) - 1) for bus, p_mw in sample.items())
        print_row(element, str(len(table)), f"{spent:.1f}", f"{error:.3%}")


if __name__ == "__main__":
    import simbench

    quiet()
    hosting()
    years(simbench.get_simbench_net(sys.argv[1] if sys.argv[1:] else "1-MV-semiurb--2-sw"))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
