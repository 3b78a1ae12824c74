"""Expansion planning against its targets, and beside the one-piece MILP.

python benchmarks/expansion.py FOLDER [PART ...]

FOLDER holds the feeder tables ``expansion24`` and ``expansion138``. Without it, the parts that
need them are left out.
"""

import argparse
from math import inf
from pathlib import Path

import pyomo.environ as pyo
from feeders import growing_feeder
from harness import percent, timed

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.model.reach import Reach
from pp_planning.radial.model.whole import WholeModel
from pp_planning.radial.options import Options
from pp_planning.radial.reading import read_problem


def show(label, run):
    excess = "" if run.bound is None else f" = {run.cost - run.bound:,.0f}"
    print(
        f"{label}: cost {run.cost:,.0f}, gap {percent(run.gap)}{excess}, AC-valid {run.valid}, "
        f"first plan {run.time_to():.1f} s, best {run.time_to(run.cost):.1f} s, "
        f"end {run.seconds:.1f} s, {run.memory_mb:,.0f} MB",
        flush=True,
    )


def small(nets, _):
    show("14 nodes, to 0.5 % within 30 s", timed("expansion", nets[14], gap=0.005, time_limit_s=30))
    show("14 nodes, 60 s", timed("expansion", nets[14], time_limit_s=60))
    if 24 in nets:
        show(
            "24 nodes, to 1 % within 60 s", timed("expansion", nets[24], gap=0.01, time_limit_s=60)
        )


def baseline(nets, arguments):
    if 24 in nets:
        show("24 nodes, 60 s", ours := timed("expansion", nets[24], time_limit_s=60))
        milp = timed("expansion", nets[24], method="milp", time_limit_s=arguments.long)
        show(f"24 nodes, one-piece MILP, {arguments.long:g} s", milp)
        theirs, mine = milp.time_to(milp.cost), ours.time_to(milp.cost)
        reached = f"{mine:.1f} s, {theirs / mine:.0f} times sooner" if mine < inf else "not reached"
        print(f"  the MILP's best cost: {theirs:.1f} s; by the default method: {reached}")
        print(f"  the default method ends {ours.cost / milp.cost - 1:+.3%} from it", flush=True)


def large(nets, arguments):
    if 138 in nets:
        show(
            "138 nodes, to the first plan",
            timed("expansion", nets[138], first_only=True, time_limit_s=600),
        )
        show(
            "138 nodes, to 1 %",
            timed("expansion", nets[138], gap=0.01, time_limit_s=arguments.long),
        )


def scaling(*_):
    for buses in (100, 250, 500, 1000):
        run = timed("expansion", growing_feeder(buses, 0), first_only=True, time_limit_s=300)
        show(f"{buses} buses, to the first plan", run)


def radiality(nets, arguments):
    """The one-piece MILP under the published physics, as in the article that compares the two."""
    for nodes in (x for x in (14, 24) if x in nets):
        net = nets[nodes]
        reach = Reach(
            read_problem(
                net, usual_measures(switchable=frozenset(net.line.index)), net.ppl_settings
            ).problem
        )
        for form in ("flow", "subtour"):
            options = Options(physics="published", radiality=form)
            model = WholeModel(reach, reach.problem.stages, options, Clock(60)).model
            rows = len(list(model.component_data_objects(pyo.Constraint)))
            keywords = {"physics": "published", "method": "milp", "radiality": form, "gap": 0.01}
            runs = [
                timed("expansion", net, seed=seed, time_limit_s=arguments.short, **keywords)
                for seed in range(3)
            ]
            times = ", ".join(f"{run.seconds:.1f} s ({percent(run.gap)})" for run in runs)
            print(f"{nodes} nodes, {form}: {rows:,} rows; to 1 %: {times}", flush=True)


PARTS = {part.__name__: part for part in (small, baseline, large, scaling, radiality)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--long", type=float, default=600, help="time limit of the long runs")
    parser.add_argument("--short", type=float, default=40, help="time limit of each radiality run")
    arguments = parser.parse_args()
    nets = {14: ppl.networks.expansion14()}
    for nodes in (24, 138):
        if arguments.folder and (folder := arguments.folder / f"expansion{nodes}").is_dir():
            nets[nodes] = ppl.networks.from_feeder_tables(folder)
    for name in arguments.parts:
        PARTS[name](nets, arguments)


if __name__ == "__main__":
    main()
