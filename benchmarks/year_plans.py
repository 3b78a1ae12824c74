"""Plans for SimBench's year at 1.6 times its power, and for the European LV feeder's phases.

python benchmarks/year_plans.py [GRID ...] [--measures] [--time-limit S]

A GRID is a SimBench grid of scenario 2, such as MV-rural, or "european".
"""

import argparse
import time

import pandapower.networks as pn
import simbench
from harness import allow_equipment, print_row, quiet

import pp_planning as ppl

GRIDS = ["MV-rural", "MV-semiurb", "MV-urban", "MV-comm", "LV-rural1", "LV-rural2", "LV-semiurb4"]
MEASURES = dict.fromkeys(("regulators", "shunts", "reactive_power", "storage"), True)
GROWTH = 1.6


def study(grid):
    """The net, and the keywords of both `plan_expansion` and `validate`."""
    if grid == "european":
        net = pn.ieee_european_lv_asymmetric()
        net.asymmetric_load["scaling"] *= 3
        return net, {"unbalanced": True}
    net = simbench.get_simbench_net(f"1-{grid}--2-sw")
    profiles = ppl.profiles_of(net)
    del net["profiles"]
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.load["scaling"] = net.sgen["scaling"] = GROWTH
    low, high = (0.965, 1.055) if grid.startswith("MV") else (0.9, 1.1)
    return net, {"profiles": profiles, "min_vm_pu": low, "max_vm_pu": high}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=[*GRIDS, "european"])
    parser.add_argument("--measures", action="store_true", help="offer every measure")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    quiet()
    print_row("Grid", "Spent", "On", "First plan, s", "End, s", "Valid when checked again")
    for grid in arguments.grids:
        net, keywords = study(grid)
        allow_equipment(net, **MEASURES if arguments.measures else {})
        seen, started = [], time.monotonic()
        try:
            plan = ppl.plan_expansion(
                net, time_limit_s=arguments.time_limit, progress=seen.append, **keywords
            )
        except ppl.PlanningError as error:
            print_row(grid, str(error))
            continue
        seconds = time.monotonic() - started
        keywords |= {"profiles": plan.profiles()} if "profiles" in keywords else {}
        again = ppl.validate(plan.to_net(), run_control=plan.settings["run_control"], **keywords)
        bought = plan.investments
        kinds = bought.element.where(~bought.action.str.contains("regulat"), "regulator")
        print_row(
            grid,
            f"{bought.cost.sum():,.0f}",
            ", ".join(f"{count} {kind}" for kind, count in kinds.value_counts().items()),
            f"{next(x.elapsed_s for x in seen if x.best_cost is not None):.0f}",
            f"{seconds:.0f}",
            str(again.ok),
        )


if __name__ == "__main__":
    main()
