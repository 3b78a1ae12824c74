"""The lossless physics of Muñoz-Delgado, Contreras and Arroyo (2015)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..problem import Problem
from ..terms import Decisions
from .decisions import weighted
from .reach import Reach


def lossless_import(problem: Problem, decisions: Decisions) -> np.ndarray:
    """(S,): the demand at nominal voltage, less what the injections feed in."""
    demand = (
        problem.nodes.demand.sum(axis=0).real * problem.nodes.required[problem.states.switching]
    ).sum(axis=1)
    return demand - (decisions.output * problem.injections.nominal.real).sum(axis=1)


def add_published_flow(model: Any, reach: Reach, states: Sequence[int]) -> None:
    """One apparent power per arc and variant, from parent to child only::

        flow ≤ rating · use,        Σk flow ≤ largest rating · feeds
        Σ in − Σ out = |demand| − Σ |injection| · output
        |vm_parent − vm_child − |z| · flow| ≤ M · (1 − feeds)

    A transformer has no drop, and no line feeds the bus of a substation.
    """
    problem, block = reach.problem, pyo.Block()
    model.flow = block
    nodes, branches, variants = problem.nodes, problem.branches, problem.variants
    index = [
        (s, a, k)
        for s in states
        for a, arc in enumerate(reach.arcs)
        for k in branches.variants[arc.branch]
    ]
    flow = block.flow = pyo.Var(index, bounds=(0, None))
    vm = block.vm = pyo.Var(
        states, reach.nodes, bounds=lambda _, s, n: (nodes.vm_min[n], nodes.vm_max[n])
    )
    block.rating, block.drop, block.balance = (pyo.ConstraintList() for _ in range(3))
    is_trafo = [members[0].element == "trafo" for members in branches.members]
    busbars = {x.child for x in reach.arcs if is_trafo[x.branch] and nodes.is_source[x.parent]}
    output, cost, constant = model.inject.output, [], 0.0
    for s in states:
        t = problem.states.switching[s]
        demand = nodes.demand[:, s].sum(axis=0) * nodes.required[t]
        apparent = np.copysign(abs(demand), demand.real)
        behind = reach.may @ np.maximum(apparent, 0)
        net_in: dict[int, list[tuple[float, Any]]] = {node: [] for node in reach.nodes}
        for a, arc in enumerate(reach.arcs):
            feeds, options = model.radial.feeds[t, a], branches.variants[arc.branch]
            if arc.child in busbars and not is_trafo[arc.branch]:
                feeds.fix(0)
            most = min(behind[a], variants.nameplate[options].max())
            block.rating.add(sum(flow[s, a, k] for k in options) <= most * feeds)
            drop = weighted(
                (abs(variants.z[k]) * (not is_trafo[arc.branch]), flow[s, a, k]) for k in options
            )
            slip = vm[s, arc.parent] - vm[s, arc.child] - drop
            block.drop.add(
                slip <= (nodes.vm_max[arc.parent] - nodes.vm_min[arc.child]) * (1 - feeds)
            )
            block.drop.add(
                slip >= (nodes.vm_min[arc.parent] - nodes.vm_max[arc.child]) * (1 - feeds)
            )
            net_in[arc.child] += [(1, flow[s, a, k]) for k in options]
            net_in[arc.parent] += [(-1, flow[s, a, k]) for k in options]
        for branch, arcs in reach.of_branch.items():
            for k in branches.variants[branch]:
                most = min(behind[arcs].max(), variants.nameplate[k])
                block.rating.add(sum(flow[s, a, k] for a in arcs) <= most * model.equip.use[t, k])
        for g, (node, fed_in) in enumerate(
            zip(problem.injections.node, problem.injections.nominal[s], strict=True)
        ):
            if (s, g) in output:
                net_in[node].append((abs(fed_in) * fed_in.real, output[s, g]))
                cost.append(
                    (-problem.prices.imported[s] * fed_in.real / problem.cost_unit, output[s, g])
                )
        for node, terms in net_in.items():
            if nodes.is_source[node]:
                vm[s, node].fix(nodes.w_set[s, node] ** 0.5, skip_validation=True)
            else:
                block.balance.add(weighted(terms) == apparent[node])
        constant += problem.prices.imported[s] * demand.real.sum() / problem.cost_unit
    block.cost = weighted(cost) + constant
