"""The parts that all design models share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import Design, Problem


def add_generation(model: Any, problem: Problem) -> None:
    """Each site takes one generator at most, which may run below its rating.

    ::

        Σ generator_built ≤ 1                         at each site
        output ≤ available · generator_built
        Σ output ≤ max_dg_share · load                in each scenario
        generation_cost = Σ cost · generator_built + Σ (own price − grid price) · output
    """
    units, sites = problem.generators, problem.generator_sites
    numbers, scenarios = range(len(units)), range(len(problem.scenarios))
    model.generator_built = pyo.Var(numbers, within=pyo.Binary)
    model.output = pyo.Var(numbers, scenarios, within=pyo.NonNegativeReals)
    model.site_used = pyo.Expression(
        list(sites), rule=lambda m, site: sum(m.generator_built[n] for n in sites[site])
    )
    model.one_generator = pyo.Constraint(list(sites), rule=lambda m, site: m.site_used[site] <= 1)
    model.availability = pyo.Constraint(
        numbers,
        scenarios,
        rule=lambda m, n, s: m.output[n, s] <= units[n].available[s] * m.generator_built[n],
    )
    model.generation_share = pyo.Constraint(
        scenarios if units else [],
        rule=lambda m, s: sum(m.output[n, s] for n in numbers) <= problem.max_generation[s],
    )
    model.generation_cost = pyo.Expression(
        expr=sum(units[n].cost * model.generator_built[n] for n in numbers)
        + sum((units[n].price[s] - problem.price[s]) * model.output[n, s] for n, s in model.output)
    )


def keep_existing(model: Any, problem: Problem, used: Callable[[int], Any]) -> None:
    """An existing line or transformer is live whenever a bus that it can be fed from is.

    ::

        used[arc] + used[reverse] = Σ used[arcs into the tail], or 1 at a source
    """
    arcs = problem.arcs
    model.existing = pyo.ConstraintList()
    for arc in np.flatnonzero(arcs.exists).tolist():
        tail, back = int(arcs.tail[arc]), int(arcs.reverse[arc])
        fed = sum(map(used, problem.into[tail])) + int(tail in problem.sources)
        model.existing.add(holds(used(arc) + (used(back) if back >= 0 else 0) == fed))


def read_design(model: Any, problem: Problem) -> Design:
    """What a solved model builds, and what its generators give."""
    scenarios = range(len(problem.scenarios))
    output = {
        n: np.clip([model.output[n, s].value for s in scenarios], 0, unit.available)
        for n, unit in enumerate(problem.generators)
        if model.generator_built[n].value > 0.5
    }
    return Design(
        dict(choice for choice, built in model.built.items() if built.value > 0.5), output
    )


def suggest(model: Any, design: Design) -> None:
    """Set a model's binaries to a design, for a warm start."""
    for (arc, option), built in model.built.items():
        built.value = int(design.options.get(arc) == option)
    for number, built in model.generator_built.items():
        built.value = int(number in design.output)


def holds(relation: Any) -> Any:
    """The relation as Pyomo takes it, even where empty sums have left no variable in it."""
    if isinstance(relation, bool | np.bool_):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation
