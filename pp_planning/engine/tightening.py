"""Correcting a problem where pandapower disagrees with our power flow."""

from dataclasses import replace

import numpy as np

from ..grid.problem import Problem
from ..validation.verdict import Validation
from .point import Point


def tightened(point: Point, validation: Validation) -> Problem:
    """The problem with just the broken limits moved in, by as much as our power flow erred."""
    problem, flow = point.problem, point.flow
    vm_min, vm_max = problem.nodes.vm_min.copy(), problem.nodes.vm_max.copy()
    underrated = np.ones(len(problem.branches.tail))
    branch_of = {
        (x.element, x.index): b
        for b, members in enumerate(problem.branches.members)
        for x in members
    }
    for row in validation.violations.to_dict("records"):
        s = problem.scenarios(problem.years.index(row["stage"]))[problem.levels.index(row["level"])]
        if row["kind"] in ("undervoltage", "overvoltage"):
            node = problem.nodes.of_bus[row["index"]]
            moved = row["limit"] + flow.w[s, node] ** 0.5 - row["value"]
            if row["kind"] == "undervoltage":
                vm_min[node] = max(vm_min[node], moved)
            else:
                vm_max[node] = min(vm_max[node], moved)
        elif row["kind"] == "overload" and (row["element"], row["index"]) in branch_of:
            branch = branch_of[row["element"], row["index"]]
            ours = flow.loading[s][flow.via[s] == branch].max(initial=1e-3)
            underrated[branch] = max(underrated[branch], row["value"] / row["limit"] / ours)
    rating = problem.variants.rating * underrated[problem.variants.branch, None, None] ** 2
    nodes = replace(problem.nodes, vm_min=vm_min, vm_max=vm_max)
    return replace(problem, nodes=nodes, variants=replace(problem.variants, rating=rating))
