"""New network design on random instances: "auto" beside the published methods.

python benchmarks/design.py 30 --seeds 0 1 2
python benchmarks/design.py 30 --methods node split hybrid1 hybrid2 hybrid3 hybrid4 --time-limit 15
"""

import argparse

import pp_planning as ppl

# Nodes, and the gap and seconds that "auto" is held to up to that size.
TARGETS = {30: (0.001, 30), 90: (0.02, 120), 1000: (0.06, 300)}


def row(net, method: str, **settings) -> str:
    try:
        plan = ppl.plan_design(net, method, **settings)
    except ppl.PlanningError as error:
        return str(error).splitlines()[0]
    text = f"cost {plan.total_cost:>9,.0f}  network {plan.network_cost:>8,.0f}"
    if plan.lower_bound is not None:
        share = (plan.total_cost - plan.lower_bound) / plan.network_cost
        text += f"  gap {plan.gap:7.3%} ({share:6.2%} of network)"
    text += f"  {plan.runtime_s:5.1f} s  AC-valid {plan.validation.ok}"
    if "lp_gap" in plan.values:
        text += f"  LP gap {plan.lp_gap:.1%}"
    for name in ("model_is_solved", "samples_priced"):
        if name in plan.values:
            text += f"  {name} {plan.values[name]}"
    return "  ".join([text, *plan.notes[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("nodes", type=int, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--gap", type=float, help="by default the target for the size")
    parser.add_argument("--time-limit", type=float, help="likewise")
    args = parser.parse_args()
    for nodes in args.nodes:
        gap, seconds = next(target for most, target in TARGETS.items() if nodes <= most)
        for seed in args.seeds:
            net = ppl.networks.random_design(nodes, seed)
            for method in args.methods:
                # The published methods solve their own model, and as exactly as they can.
                wanted = args.gap if args.gap is not None or method != "auto" else gap
                result = row(net, method, gap=wanted, time_limit_s=args.time_limit or seconds)
                print(f"{nodes:4} nodes, seed {seed}, {method:8} {result}", flush=True)


if __name__ == "__main__":
    main()
