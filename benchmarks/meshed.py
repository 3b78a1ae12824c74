"""Meshed nets: the published DC cases beside a plain MILP, and AC plans beside a rule of thumb.

python benchmarks/meshed.py [published] [secure24] [mixed] [urban] [case118] [--time-limit S]
"""

import argparse
import copy
import time

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pyomo.environ as pyo
from harness import allow_equipment, percent, print_row, quiet, timed

import pp_planning as ppl
from pp_planning.files import bundled_folder


def plain_milp(name, redispatch, n_minus_1):
    """The disjunctive model with a binary for each circuit, and every outage written out."""
    buses, ways = (pd.read_csv(bundled_folder(name) / f"{x}.csv") for x in ("buses", "corridors"))
    model, ways = pyo.ConcreteModel(), list(ways.itertuples())
    circuits = [(w.Index, n) for w in ways for n in range(w.existing + w.max_new)]
    model.built, model.gen = pyo.Var(circuits, within=pyo.Binary), pyo.Var(list(buses.bus))
    outages = [None, *((w.Index, 0) for w in ways if n_minus_1)]
    model.flow = pyo.Var(range(len(outages)), circuits)
    model.angle = pyo.Var(range(len(outages)), list(buses.bus))
    rows = model.rows = pyo.ConstraintList()
    big = sum(sorted(w.max_mw * w.x_pu for w in ways)[1 - len(buses) :])
    for w, n in circuits:
        if n < ways[w].existing:
            model.built[w, n].fix(1)
        elif n:
            rows.add(model.built[w, n] <= model.built[w, n - 1])
    for c, outage in enumerate(outages):
        leaving = dict.fromkeys(buses.bus, 0)
        for at in (x for x in circuits if x != outage):
            w, flow, built = ways[at[0]], model.flow[c, at], model.built[at]
            gap = model.angle[c, w.from_bus] - model.angle[c, w.to_bus] - w.x_pu * flow
            for sign in 1, -1:
                rows.add(sign * flow <= w.max_mw * built)
                rows.add(sign * gap <= big * (1 - built))
            leaving[w.from_bus], leaving[w.to_bus] = (
                leaving[w.from_bus] + flow,
                leaving[w.to_bus] - flow,
            )
        for x in buses.itertuples():
            model.gen[x.bus].bounds = (0, x.max_gen_mw) if redispatch else (x.fixed_gen_mw,) * 2
            rows.add(leaving[x.bus] == model.gen[x.bus] - x.load_mw)
    new = (ways[w].cost * model.built[w, n] for w, n in circuits if n >= ways[w].existing)
    model.cost = pyo.Objective(expr=sum(new))
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.cost)


def published(limit_s):
    cases = [("garver", x, y) for y in (False, True) for x in (True, False)]
    for name, redispatch, n_minus_1 in [*cases, ("ieee24", True, False)]:
        net = ppl.networks.garver(redispatch) if name == "garver" else ppl.networks.ieee24()
        plan = ppl.plan_expansion(net, physics="dc", n_minus_1=n_minus_1, time_limit_s=limit_s)
        started, cost = time.monotonic(), plain_milp(name, redispatch, n_minus_1)
        ours = f"{plan.total_cost:.0f} {plan.status} in {plan.runtime_s:.1f} s"
        plain = f"{cost:.0f} in {time.monotonic() - started:.1f} s"
        print_row(f"{name}, {redispatch=}, {n_minus_1=}", ours, plain)


def secure24(limit_s):
    run = timed(
        "expansion", ppl.networks.ieee24(), physics="dc", n_minus_1=True, time_limit_s=limit_s
    )
    print_row("ieee24, N-1", f"{run.cost:.0f}", f"bound {run.bound:.0f}", percent(run.gap))


def simbench_hv(kind):
    import simbench

    net = simbench.get_simbench_net(f"1-HV-{kind}--2-sw")
    del net["profiles"]
    net.storage["in_service"], net.load["scaling"], net.sgen["scaling"] = False, 0.2, 0.9
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    # The grids exceed their own 1.1 pu, which the generators can cure far more cheaply than lines.
    allow_equipment(net, reactive_power=True)
    return net


def rated_case118():
    """Each branch is rated at 1.3 times its highest current after a fault. Then all grows 35 %."""
    net = pn.case118()
    net.gen["controllable"] = False
    net.ext_grid = net.ext_grid.drop(columns=net.ext_grid.filter(regex="^m.._[pq]_"))
    net.trafo["max_loading_percent"] = net.line["max_loading_percent"] = 100.0
    ka = worst_loadings(net)["line"] * net.line.max_i_ka
    net.line["max_i_ka"], net.line["length_km"] = 1.3 * np.maximum(ka, 0.1), 1.0
    for index, x in net.line.iterrows():
        data = x[["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]].astype(float)
        price = 1e4 * x.x_ohm_per_km * 138**2 / net.bus.vn_kv[x.from_bus] ** 2
        for factor in 1.5, 2.5:
            pp.create_std_type(
                net, dict(data * [1 / factor, 0.9, 1, factor]), f"{index} x {factor}"
            )
            ppl.create_line_option(net, f"line {index}", f"{index} x {factor}", price * factor)
        ppl.allow_upgrade(net, "line", index, f"line {index}")
    net.load["scaling"] = net.gen["scaling"] = 1.35
    net.gen[["min_q_mvar", "max_q_mvar"]] *= 2
    ppl.set_settings(net, min_vm_pu=0.85, max_vm_pu=1.1)
    return net


def worst_loadings(net):
    """Of lines and of transformers, as shares, over the outages of all of them."""
    net, worst = copy.deepcopy(net), dict.fromkeys(("line", "trafo"), 0.0)
    for element, index in ((x, n) for x in worst for n in net[x].index):
        net[element].loc[index, "in_service"] = False
        pp.runpp(net)
        net[element].loc[index, "in_service"] = True
        worst |= {x: np.fmax(worst[x], net[f"res_{x}"].loading_percent / 100) for x in worst}
    return worst


def rule_of_thumb(net):
    """Give what is overloaded the cheapest type that carries its current, until nothing is."""
    net, bought = copy.deepcopy(net), {}
    while over := [
        (x, n, y) for x, own in worst_loadings(net).items() for n, y in own[own > 1].items()
    ]:
        for element, index, share in over:
            row, rating = net[element].loc[index], "max_i_ka" if element == "line" else "sn_mva"
            bought[element, index], name = min(
                (x.get("cost") or x["cost_per_km"] * row.length_km, x["std_type"])
                for x in net[f"ppl_{element}_option"].to_dict("records")
                if x["catalogue"] == row.ppl_catalogue
                and not x.get("parallel")
                and net.std_types[element][x["std_type"]][rating] >= share * row[rating]
            )
            pp.change_std_type(net, index, name, element)
    return len(bought), sum(bought.values())


def secure(name, limit_s):
    net = rated_case118() if name == "case118" else simbench_hv(name)
    ppl.set_outage_rule(net, max_unrestored_mw=float("inf"))
    count, cost = rule_of_thumb(net)
    run = timed("expansion", net, radial=False, time_limit_s=limit_s)
    figures = f"{run.spent:,.0f}", f"{run.seconds:.0f} s", f"{run.memory_mb:,.0f} MB"
    print_row(name, f"rule: {cost:,.0f} for {count} elements", *figures, f"valid: {run.valid}")


def main():
    parts = {"published": published, "secure24": secure24}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts, "mixed", "urban", "case118"])
    parser.add_argument("--time-limit", type=float, default=100)
    arguments = parser.parse_args()
    quiet()
    for name in arguments.parts:
        parts.get(name, lambda x, name=name: secure(name, x))(arguments.time_limit)


if __name__ == "__main__":
    main()
