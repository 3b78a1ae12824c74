"""The node model: a binary and a flow for each arc and level of the original graph."""

from typing import Any

import pyomo.environ as pyo

from ....core.clock import NO_LIMIT, Clock
from ..blocks import add_generation, holds, keep_existing
from ..problem import Problem
from .physics import Physics, forbid_islands


def node_model(problem: Problem, physics: Physics, clock: Clock = NO_LIMIT) -> Any:
    """The least yearly cost, without `base_cost`."""
    model = pyo.ConcreteModel()
    model.built = pyo.Var(problem.arcs.choices, within=pyo.Binary)
    model.flow = pyo.Var(problem.arcs.choices, physics.scenarios)
    model.loss_cost = pyo.Var(problem.arcs.choices, physics.scenarios, bounds=(0, None))
    add_generation(model, problem)
    _add_radiality(model, problem)
    forbid_islands(model, problem, clock)
    _add_capacities_and_losses(model, physics, clock)
    _add_balance(model, problem, physics, clock)
    equipment = sum(physics.fixed_cost[choice] * built for choice, built in model.built.items())
    losses = sum(model.loss_cost.values())
    model.cost = pyo.Objective(expr=equipment + losses + model.generation_cost)
    return model


def _add_radiality(model: Any, problem: Problem) -> None:
    """At each level a node has one parent line or transformer at most; no route runs both ways.

    ::

        Σ built[arcs into the bus] ≤ 1          built[arc] + built[reverse] ≤ 1
    """

    def built(*arcs: int) -> Any:
        return sum(model.built[arc, option] for arc in arcs for option in problem.arcs.options[arc])

    model.one_parent = pyo.Constraint(
        problem.buses, rule=lambda _, bus: holds(built(*problem.into[bus]) <= 1)
    )
    routes = [(arc, back) for arc, back in enumerate(problem.arcs.reverse.tolist()) if arc < back]
    model.one_way = pyo.Constraint(routes, rule=lambda _, *both: built(*both) <= 1)
    keep_existing(model, problem, built)


def _add_capacities_and_losses(model: Any, physics: Physics, clock: Clock) -> None:
    """Power flows back only as far as something below can feed in.

    ::

        −backflow · built ≤ flow ≤ capacity · built        loss_cost ≥ intercept + slope · flow
    """
    model.capacity, model.losses = pyo.ConstraintList(), pyo.ConstraintList()
    for key, flow in clock.in_time(model.flow.items()):
        model.capacity.add(flow <= physics.most_flow[key] * model.built[key[:2]])
        model.capacity.add(flow >= min(physics.least_flow[key], 0) * model.built[key[:2]])
        for intercept, slope in physics.loss_lines(key):
            model.losses.add(model.loss_cost[key] >= intercept + slope * flow)


def _add_balance(model: Any, problem: Problem, physics: Physics, clock: Clock) -> None:
    """A node's MV inflow less its outflow goes through its transformer into LV.

    ::

        Σ flow[in] − Σ flow[out] − Σ shunt · built + generation = demand     at each level
    """
    surplus = (-physics.demand).tolist()
    for (arc, option, s), flow in clock.in_time(model.flow.items()):
        shunt = physics.shunt[arc, option, s] * model.built[arc, option]
        surplus[problem.arcs.head[arc]][s] += flow - shunt
        surplus[problem.arcs.tail[arc]][s] -= flow + shunt
    for (n, s), output in model.output.items():
        surplus[problem.generators[n].bus][s] += physics.generation[n] * output
    inner = [bus for bus in problem.buses if bus not in problem.sources]
    model.balance = pyo.Constraint(
        inner, physics.scenarios, rule=lambda _, bus, s: holds(surplus[bus][s] == 0)
    )
