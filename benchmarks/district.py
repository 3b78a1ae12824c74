"""District siting: the reference values, and large random districts beside the genetic algorithm.

python benchmarks/district.py reference
python benchmarks/district.py random --seeds 0 1 --coverage-km 0.8 --time-limit 120
"""

import argparse

import pp_planning as ppl

# Coverage in km, and the best cost known from the thesis's tables.
REFERENCE = {
    0.2: 12_770_200,
    0.3: 26_013_100,
    0.6: 37_700_300,
    0.7: 38_384_700,
    0.8: 38_384_700,
    1.0: 38_333_000,
    1.2: 38_333_000,
}


def row(label: str, net, coverage_km: float, **settings) -> str:
    try:
        plan = ppl.plan_district(net, coverage_km, **settings)
    except ppl.PlanningError as error:
        return f"{label}  {str(error).splitlines()[0]}"
    return (
        f"{label}  cost {plan.total_cost:>12,.0f}  bound {plan.lower_bound:>12,.0f}  "
        f"gap {plan.gap:6.2%}  {plan.status:8}  {plan.runtime_s:5.1f} s  "
        f"left out {len(plan.out_of_reach)}  AC-valid {plan.validation.ok}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", choices=["reference", "random"])
    parser.add_argument("--methods", nargs="+", default=["auto", "genetic"])
    parser.add_argument("--consumers", type=int, default=100)
    parser.add_argument("--sites", type=int, default=40)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--coverage-km", type=float, default=0.8)
    parser.add_argument("--time-limit", type=float)
    args = parser.parse_args()
    if args.suite == "reference":
        net = ppl.networks.district20()
        cases = [(f"{km} km, reference {cost:,}", net, km) for km, cost in REFERENCE.items()]
    else:
        cases = [
            (
                f"{args.consumers}x{args.sites}, seed {seed}, {args.coverage_km} km",
                ppl.networks.random_district(args.consumers, args.sites, seed),
                args.coverage_km,
            )
            for seed in args.seeds
        ]
    time_limit_s = args.time_limit or (60 if args.suite == "reference" else 120)
    for label, net, coverage_km in cases:
        for method in args.methods:
            settings = {"method": method, "time_limit_s": time_limit_s}
            print(row(f"{label}  {method:8}", net, coverage_km, **settings), flush=True)


if __name__ == "__main__":
    main()
