"""What both models of a meshed net share: the purchases, and the rows that keep it in one piece."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..grid.arrays import NONE
from ..radial.model.decisions import (
    add_equipment,
    add_injections,
    add_investment,
    read_decisions,
    weighted,
)
from ..radial.terms import Decisions
from .mesh import Case, Mesh, Result, is_redispatch


class Choices:
    def __init__(self, mesh: Mesh, given: Decisions | None = None) -> None:
        """With a plan that is ``given``, only the outputs are left to choose."""
        self.mesh, self.model, problem = mesh, pyo.ConcreteModel(), mesh.problem
        model, states = self.model, range(len(problem.states))
        options = mesh.options if mesh.is_dc else mesh.sensible
        self.usable = {t: dict(enumerate(options)) for t in problem.stages}
        for t, row in enumerate(() if given is None else given.variant.tolist()):
            self.usable[t] = {b: [k] * (k != NONE) for b, k in enumerate(row)}
        add_investment(model, problem, problem.stages, range(len(problem.purchases)))
        add_equipment(model, problem, self.usable)
        add_injections(model, problem, states, np.ndindex(problem.injections.available.shape))
        model.closed, model.connected = pyo.ConstraintList(), pyo.ConstraintList()
        self._all_run(is_given=given is not None)
        self.cost = model.invest.cost + model.equip.cost + model.inject.cost
        self._cuts: set[tuple[Case, bytes]] = set()

    def _all_run(self, is_given: bool) -> None:
        """What is in service stays so, and what is bought is closed::

        Σk use[t, k] = 1                   over a branch's variants; ≤ 1 in a new corridor
        Σk use[t, k] ≥ owned[t, j]         over those that run purchase j
        """
        model, problem = self.model, self.mesh.problem
        for t, branches in self.usable.items():
            for b, options in (x for x in branches.items() if x[1]):
                used = sum(model.equip.use[t, k] for k in options)
                is_optional = problem.branches.can_open[b] and not is_given
                model.closed.add(used <= 1 if is_optional else used == 1)
                members = () if is_given else problem.branches.members[b]
                for j in (j for x in members for j in x.purchases):
                    own = (k for k in options if j in problem.variants.purchases[k])
                    running = sum(model.equip.use[t, k] for k in own)
                    model.closed.add(model.invest.owned[t, j] <= running)

    def crossing(self, case: Case, dark: np.ndarray) -> list[Any]:
        """The variants that would join these nodes to the others in that case."""
        problem, use = self.mesh.problem, self.model.equip.use
        t, branches = problem.states.stage[case.s], problem.branches
        edge = np.flatnonzero(dark[branches.tail] != dark[branches.head]).tolist()
        options = (k for b in edge for k in self.usable[t][b])
        return [use[t, k] for k in options if self.mesh.row(k, case) != NONE]

    def connect(self, case: Case, result: Result) -> None:
        """``Σ use ≥ 1`` across the edge of what is dark. Gens there may be turned down instead."""
        problem, dark = self.mesh.problem, result.dark
        if (case, dark.tobytes()) in self._cuts:
            return
        self._cuts.add((case, dark.tobytes()))
        joined, load = self.crossing(case, dark), problem.nodes.consumed[case.s] @ dark
        most = 0.0 if case.branch == NONE else self.mesh.most_cut_off(case, dark)
        outputs = self.fed_in(case.s, dark[problem.injections.node])
        if case.branch == NONE or load > most or not outputs:
            if joined:
                self.model.connected.add(sum(joined) >= 1)
            return
        given = load - problem.nodes.demand[0, case.s].real @ dark
        reach = given + sum(max(c, 0.0) * x.ub for c, x in outputs)
        self.model.connected.add(given + weighted(outputs) <= most + reach * sum(joined))

    def fed_in(self, s: int, is_chosen: np.ndarray) -> list[tuple[float, Any]]:
        """The terms of the active power that these injections add."""
        output, nominal = self.model.inject.output, self.mesh.problem.injections.nominal[s].real
        chosen = np.flatnonzero(is_chosen & (nominal != 0)).tolist()
        return [(nominal[g], output[s, g]) for g in chosen if (s, g) in output]

    def displaced(self) -> Any:
        """What outputs save of the grid's energy, losses aside."""
        problem = self.mesh.problem
        return weighted(
            (c * price / problem.cost_unit, x)
            for s, price in enumerate(problem.prices.imported)
            for c, x in self.fed_in(s, ~is_redispatch(problem))
        )

    def decisions(self) -> Decisions:
        problem = self.mesh.problem
        nothing = np.full((len(problem.stages), len(problem.plain)), NONE)
        return read_decisions(self.model, problem, nothing)
