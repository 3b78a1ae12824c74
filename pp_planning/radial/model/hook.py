"""The variables on which users write constraints of their own, named as in their net."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from ...core.errors import Fault, raise_faults
from ..problem import Problem

Hook = Callable[[Any], None]

_HEEDED = (
    *(pyo.Constraint, pyo.SOSConstraint, pyo.Var, pyo.Expression, pyo.Param),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Block, pyo.Piecewise, pyo.Suffix),
)


def apply_hook(model: Any, problem: Problem, hook: Hook) -> None:
    """To a model of all stages. Each of several scenarios gets a block of its own."""
    ends = problem.states.last
    for number, last in enumerate(ends):
        if len(ends) > 1:
            model.add_component(f"scenario_{number}", pyo.Block(concrete=True))
        block = model.component(f"scenario_{number}") if len(ends) > 1 else model
        _apply(block, problem, range(last - ends[0], last + 1), hook)


def _apply(model: Any, problem: Problem, stages: range, hook: Hook) -> None:
    """Add the public variables, and call the hook::

    bought[element, index, option, year]     1 in the stage of the purchase
    owned[element, index, year]              1 from the purchase of any option on
    spending[year]                           undiscounted
    line_closed[index, year]                 1 while the line is in use
    output_mw[sgen index, year, level]       a new generator's output, or what is curtailed
    """
    terms: dict[str, dict[Any, list[Any]]] = {
        name: defaultdict(list)
        for name in ("bought", "owned", "spending", "line_closed", "output_mw")
    }
    whole = model.model()
    owned, use, output = whole.invest.owned, whole.equip.use, whole.inject.output
    for t, year in ((t, problem.states.years[t]) for t in stages):
        terms["spending"][year] = []
        for j, x in enumerate(problem.purchases):
            bought = owned[t, j] - owned[t - 1, j] if t > stages[0] else owned[t, j]
            terms["bought"][x.element, x.index, x.option, year].append(bought)
            terms["owned"][x.element, x.index, year].append(owned[t, j])
            terms["spending"][year].append(x.cost * bought)
        for members, variants in zip(
            problem.branches.members, problem.branches.variants, strict=True
        ):
            for position, member in enumerate(members):
                if member.element == "line":
                    settings = problem.variants.settings
                    running = (k for k in variants if settings[k][position].runs_itself)
                    terms["line_closed"][member.index, year] = [
                        use[t, k] for k in running if (t, k) in use
                    ]
        for s in problem.states.of_switching(t):
            for g, (element, index) in enumerate(problem.injections.labels):
                if element == "sgen" and problem.injections.nominal[s, g].real:
                    given = [problem.base_mva * output[s, g]] if (s, g) in output else []
                    terms["output_mw"][index, year, problem.states.level[s]] += given
    model.public = pyo.ConstraintList()
    for name, sums in terms.items():
        model.add_component(name, variable := pyo.Var(list(sums)))
        for at, parts in sums.items():
            model.public.add(variable[at] == sum(parts))
    ours = set(map(id, model.component_objects()))
    hook(model)
    message = "only linear constraints are heeded; write it with binary variables and Constraint"
    raise_faults(
        Fault("constraints", x.name, None, f"is a Pyomo {x.ctype.__name__}, and {message}")
        for x in model.component_objects(active=True, descend_into=True)
        if id(x) not in ours and x.ctype not in _HEEDED
    )
