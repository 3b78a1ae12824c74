"""Plans that survive any single fault, beside those without and the rule of loading lines to 50 %.

python benchmarks/secure_plans.py [NET ...] [--time-limit S] [--others S]
"""

import argparse
import copy
import time

from harness import print_row, quiet
from reinforcement import MV_LEVELS, NETS
from security import USUAL

import pp_planning as ppl


def study(name):
    """After a fault, voltages may go from 0.9 to 1.1 pu."""
    net = NETS[name]()
    if name == "mv_oberrhein":
        ppl.create_stages(net, [2030, 2035], [1.1, 1.2])
    else:
        for number, (load, sgen, slack) in enumerate(MV_LEVELS):
            ppl.create_load_level(net, f"level {number}", 4380, load, sgen, slack_vm_pu=slack)
        ppl.set_settings(net, min_vm_pu=0.965, max_vm_pu=1.055)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    ppl.set_outage_rule(net, min_vm_pu=0.9, max_vm_pu=1.1)
    ppl.allow_reinforcement(net)
    ppl.suggest_lines(net, net.line.ppl_catalogue.iloc[0], max_km=3)
    return net


def failures(plan):
    """The elements whose outage breaks the rule in the last stage."""
    failing = set()
    for level in plan.levels:
        net = plan.to_net(level=level)
        net.line["max_loading_percent"] = 100.0
        violations = ppl.check_outages(net).violations
        failing |= set(zip(violations.element, violations["index"], strict=True))
    return len(failing)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nets", nargs="*", default=USUAL)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--others", type=float, default=15, help="time limit of the other plans")
    arguments = parser.parse_args()
    quiet()
    print_row("Net", "Plan", "Spent", "Outages that fail", "First plan, s", "End, s")
    for name in arguments.nets:
        net = study(name)
        half = copy.deepcopy(net)
        half.line["max_loading_percent"] = 50.0
        for kind, given, keywords in (
            ("N-1", net, {"n_minus_1": True, "time_limit_s": arguments.time_limit}),
            ("No rule", net, {"time_limit_s": arguments.others}),
            ("Lines to 50 %", half, {"time_limit_s": arguments.others}),
        ):
            seen, started = [], time.monotonic()
            try:
                plan = keywords["time_limit_s"] and ppl.plan_expansion(
                    given, progress=seen.append, **keywords
                )
            except ppl.PlanningError as error:
                print_row(name, kind, str(error))
                continue
            if plan:
                first = next(x.elapsed_s for x in seen if x.best_cost is not None)
                times = [f"{x:.0f}" for x in (first, time.monotonic() - started)]
                print_row(
                    name, kind, f"{plan.investments.cost.sum():,.0f}", str(failures(plan)), *times
                )


if __name__ == "__main__":
    main()
