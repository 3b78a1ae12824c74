"""The split model: nodes of one role each, all fixed costs on arcs, and a single source."""

from typing import Any, NamedTuple

import networkx as nx
import pyomo.environ as pyo

from ....core.clock import NO_LIMIT, Clock
from ..blocks import add_generation, holds, keep_existing
from ..problem import Problem
from .physics import Physics, forbid_islands


class Node(NamedTuple):
    role: str
    number: int


SUPER_SOURCE = Node("source", 0)


def split_nodes(problem: Problem, clock: Clock = NO_LIMIT) -> nx.MultiDiGraph:
    """The graph in which a node is a demand, a transformer, a generator or a place of transit.

    An edge has the ``choice`` of line or transformer or the ``generator`` that must be bought
    for it. The free edges, which have neither, join the parts of a node that was split.
    """
    graph, arcs = nx.MultiDiGraph(), problem.arcs
    for bus in problem.sources:
        graph.add_edge(SUPER_SOURCE, Node("transit", bus))
    for bus in problem.terminals:
        graph.add_edge(Node("transit", bus), Node("demand", bus))
    for arc, options in clock.in_time(enumerate(arcs.options)):
        tail, head = Node("transit", int(arcs.tail[arc])), Node("transit", int(arcs.head[arc]))
        if arcs.is_trafo[arc]:
            graph.add_edge(Node("transformer", arc), head)
            head = Node("transformer", arc)
        for option in options:
            graph.add_edge(tail, head, choice=(arc, option))
    for site, numbers in problem.generator_sites.items():
        graph.add_edge(Node("generator", site), Node("transit", problem.generators[numbers[0]].bus))
        for number in numbers:
            graph.add_edge(SUPER_SOURCE, Node("generator", site), generator=number)
    return graph


def split_model(problem: Problem, physics: Physics, clock: Clock = NO_LIMIT) -> Any:
    """The least yearly cost, without `base_cost`."""
    model = pyo.ConcreteModel()
    graph = split_nodes(problem, clock)
    model.built = pyo.Var(problem.arcs.choices, within=pyo.Binary)
    model.flow = pyo.Var(range(graph.size()), physics.scenarios)
    model.loss_cost = pyo.Var(problem.arcs.choices, physics.scenarios, bounds=(0, None))
    add_generation(model, problem)
    _add_tree(model, problem, clock)
    forbid_islands(model, problem, clock)
    _add_edges(model, graph, physics, clock)
    _add_conservation(model, graph, physics, clock)
    equipment = sum(physics.fixed_cost[choice] * built for choice, built in model.built.items())
    losses = sum(model.loss_cost.values())
    model.cost = pyo.Objective(expr=equipment + losses + model.generation_cost)
    return model


def _add_tree(model: Any, problem: Problem, clock: Clock) -> None:
    """Generators aside, one edge at most enters a node, and none leaves a node that has none.

    ::

        entered[bus] = Σ used[arcs into it] ≤ 1, and = 1 where there is demand
        used[arc] + used[reverse] ≤ entered[tail]
    """
    arcs, needed = problem.arcs, {*problem.terminals, *problem.sources}
    model.used = pyo.Var(range(len(arcs)), bounds=(0, 1))
    model.entered = pyo.Var(problem.buses, bounds=lambda _, bus: (int(bus in needed), 1))
    model.tree = pyo.ConstraintList()
    for arc, options in clock.in_time(enumerate(arcs.options)):
        back = model.used[arcs.reverse[arc]] if arcs.reverse[arc] >= 0 else 0
        model.tree.add(model.used[arc] == sum(model.built[arc, option] for option in options))
        model.tree.add(model.used[arc] + back <= model.entered[arcs.tail[arc]])
    for bus in (bus for bus in problem.buses if bus not in problem.sources):
        model.tree.add(model.entered[bus] == sum(model.used[arc] for arc in problem.into[bus]))
    keep_existing(model, problem, model.used.__getitem__)


def _add_edges(model: Any, graph: nx.MultiDiGraph, physics: Physics, clock: Clock) -> None:
    """An edge's whole cost curve is paid only if the edge is bought.

    ::

        least · built ≤ flow ≤ capacity · built       loss_cost ≥ intercept · built + slope · flow
        flow = output                                 on a generator's edge
    """
    model.edges = pyo.ConstraintList()
    for edge, (*_, data) in clock.in_time(enumerate(graph.edges(data=True))):
        for s in physics.scenarios:
            flow = model.flow[edge, s]
            if (n := data.get("generator")) is not None:
                model.edges.add(flow == physics.generation[n] * model.output[n, s])
            elif "choice" in data:
                key, built = (*data["choice"], s), model.built[data["choice"]]
                model.edges.add(flow >= physics.least_flow[key] * built)
                model.edges.add(flow <= physics.most_flow[key] * built)
                for intercept, slope in physics.loss_lines(key):
                    model.edges.add(model.loss_cost[key] >= intercept * built + slope * flow)


def _add_conservation(model: Any, graph: nx.MultiDiGraph, physics: Physics, clock: Clock) -> None:
    """``Σ flow[in] − Σ flow[out] − Σ shunt · built`` is the demand at a demand node, else 0."""
    model.conservation = pyo.ConstraintList()
    for s in physics.scenarios:
        kept: dict[Node, Any] = dict.fromkeys(graph, 0)
        for edge, (tail, head, choice) in clock.in_time(enumerate(graph.edges(data="choice"))):
            shunt = physics.shunt[*choice, s] * model.built[choice] if choice else 0
            kept[head] += model.flow[edge, s] - shunt
            kept[tail] -= model.flow[edge, s] + shunt
        for node in clock.in_time(node for node in graph if node != SUPER_SOURCE):
            demand = physics.demand[node.number, s] if node.role == "demand" else 0
            model.conservation.add(holds(kept[node] == demand))
