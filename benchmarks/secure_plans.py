"""Plans that outlast any single fault: what each seed spends, and whether a check agrees.

python benchmarks/secure_plans.py [NET or STUDY.json ...] [--time-limit S] [--seeds N]
"""

import argparse
import time

from harness import allow_equipment, print_row, quiet
from reinforcement import MV_LEVELS, NETS
from security import USUAL

import pp_planning as ppl


def study(name):
    """After a fault, voltages may go from 0.9 to 1.1 pu."""
    if name not in NETS:
        return ppl.load_study(name)
    net = NETS[name]()
    if name == "mv_oberrhein":
        ppl.create_stages(net, [2030, 2035], [1.1, 1.2])
    else:
        for number, (load, sgen, slack) in enumerate(MV_LEVELS):
            ppl.create_load_level(net, f"level {number}", 4380, load, sgen, slack_vm_pu=slack)
        ppl.set_settings(net, min_vm_pu=0.965, max_vm_pu=1.055)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    ppl.set_outage_rule(net, min_vm_pu=0.9, max_vm_pu=1.1)
    allow_equipment(net)
    ppl.suggest_lines(net, net.line.ppl_catalogue.iloc[0], max_km=3)
    ppl.set_outage_rule(net, min_vm_pu=0.9, max_vm_pu=1.1, max_unrestored_mw=float("inf"))
    return net


def run(net, seed, time_limit_s):
    """What is spent, whether `check_outages` passes the last stage, and two times."""
    seen, started = [], time.monotonic()
    plan = ppl.plan_expansion(net, seed=seed, time_limit_s=time_limit_s, progress=seen.append)
    seconds, first = time.monotonic() - started, next(x for x in seen if x.best_cost is not None)
    is_secure = all(ppl.check_outages(plan.to_net(level=x)).ok for x in plan.levels)
    return plan.investments.cost.sum(), is_secure, first.elapsed_s, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nets", nargs="*", default=USUAL)
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    quiet()
    print_row("Net", "Spent, by seed", "Secure", "First plan, s", "End, s")
    for name in arguments.nets:
        net = study(name)
        runs = [run(net, seed, arguments.time_limit) for seed in range(arguments.seeds)]
        spent, is_secure, *times = zip(*runs, strict=True)
        figures = "; ".join(f"{x:,.0f}" for x in spent), str(all(is_secure))
        print_row(name, *figures, *(f"{max(x):.0f}" for x in times))


if __name__ == "__main__":
    main()
