"""Accuracy and speed of the dispatch. Usage: python benchmarks/dispatch.py [PART]..."""

import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_planning as ppl
from pp_planning.files import bundled_folder

REFERENCE = pd.read_csv(bundled_folder("dispatch15") / "reference_front.csv")


def report(what: str, figures: str, met: bool) -> bool:
    print(f"{what:<32}{figures}  {'ok' if met else 'MISSED'}", flush=True)
    return met


def fronts() -> list[bool]:
    """Targets: 11 points in 15 s, within 0.01 % in cost and 0.1 % in NOx."""
    results = []
    for contract, rows in REFERENCE.groupby("contract"):
        plan = ppl.plan_dispatch(ppl.networks.dispatch15(), contract=contract, front="weights")
        cost = np.abs(plan.front.total_cost.to_numpy() / rows.total_cost.to_numpy() - 1).max()
        nox = np.abs(plan.front.NOx_t.to_numpy() * 1e3 / rows.nox_kg.to_numpy() - 1).max()
        figures = f"{plan.runtime_s:5.1f} s  cost off by {cost:.5%}, NOx by {nox:.5%}"
        met = plan.runtime_s <= 15 and cost <= 1e-4 and nox <= 1e-3
        results.append(report(f"front, {contract}", figures, met))
    return results


def runopp() -> list[bool]:
    """Target: within 0.01 %."""
    results = []
    for case in pn.case30, pn.case118:
        net = case()
        plan = ppl.plan_dispatch(net)
        pp.runopp(net, numba=False)
        off = abs(plan.total_cost / net.res_cost - 1)
        figures = f"{plan.runtime_s:5.1f} s  {plan.total_cost:,.3f}, runopp {net.res_cost:,.3f}"
        results.append(report(f"{case.__name__}, one period", figures, off <= 1e-4))
    return results


def day() -> list[bool]:
    """Target: 60 s. The five largest gens must pay for gas to run at 80 % all day."""
    net = pn.case118()
    hours = np.arange(24)
    scaling = 0.8 - 0.2 * np.cos(2 * np.pi * (hours - 4) / 24)
    ppl.create_load_levels(net, [f"{hour:02}:00" for hour in hours], 1.0, scaling)
    gas = net.gen.max_p_mw.nlargest(5)
    net.poly_cost = net.poly_cost[
        (net.poly_cost.et != "gen") | ~net.poly_cost.element.isin(gas.index)
    ]
    take = 24 * float((7.0 * 0.8 * gas + 0.002 * (0.8 * gas) ** 2).sum())
    ppl.create_fuel_contract(net, "gas", price=5.0, min_take=take)
    ppl.create_heat_rate_curve(net, "gen", gas.index, "gas", h1=7.0, h2=0.002)
    plan = ppl.plan_dispatch(net)
    figures = (
        f"{plan.runtime_s:5.1f} s  {plan.total_cost:,.0f}, shadow price {plan.gas_shadow_price:.3f}"
    )
    return [report("case118, 24 periods, contract", figures, plan.runtime_s <= 60)]


def genetic() -> list[bool]:
    """Targets: the published settings in 60 s, within 0.5 % of the optimum at weight 1."""
    optimum = REFERENCE.query("contract == 'enforced' and weight == 1").total_cost.item()
    results = []
    for contract, seed in [("enforced", 0), ("enforced", 1), ("enforced", 2), ("billed", 0)]:
        net = ppl.networks.dispatch15()
        plan = ppl.plan_dispatch(net, contract=contract, method="genetic", seed=seed)
        above = plan.total_cost / optimum - 1
        figures = f"{plan.runtime_s:5.1f} s  {plan.total_cost:,.0f}, {above:.2%} above"
        met = plan.runtime_s <= 60 and above <= 5e-3
        results.append(report(f"genetic, {contract}, seed {seed}", figures, met))
    return results


PARTS = {part.__name__: part for part in (fronts, runopp, day, genetic)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"No such part: {', '.join(unknown)}. There are {', '.join(PARTS)}.")
    outcomes = [met for name in sys.argv[1:] or PARTS for met in PARTS[name]()]
    sys.exit(0 if all(outcomes) else 1)
