"""A set of decisions, with its cost and the limits that it breaks under AC power flow."""

from functools import cached_property

import numpy as np

from ..grid.problem import NONE, Decisions, Problem
from ..grid.trees import grow_tree
from .power_flow import PowerFlow

# Inside the tolerances of the final check, so that rounding cannot tip a plan over them.
TOLERANCE = {"undervoltage": 0.9e-5, "overvoltage": 0.9e-5, "overload": 0.45e-5}
# What 1 pu, or 100 % of a rating, counts for when violations are added up.
WEIGHT = {"undervoltage": 100.0, "overvoltage": 100.0, "overload": 10.0}


def price(
    problem: Problem, decisions: Decisions, imported: np.ndarray, losses: np.ndarray
) -> dict[str, float]:
    """The parts of the total cost, given each scenario's import and losses."""
    prices, units = problem.prices, problem.units
    in_use = np.append(problem.variants.upkeep, 0.0)[decisions.variant].sum(axis=1)
    mwh = prices.energy @ decisions.output
    is_new = units.purchase != NONE
    tonnes = prices.grid_t_per_mwh * prices.energy @ imported + mwh @ units.t_per_mwh
    parts = {
        "investment": (prices.owning * decisions.owned).sum(),
        "upkeep": prices.running @ (in_use + decisions.owned @ problem.owned_upkeep),
        "grid_energy": (prices.energy * prices.grid_per_mwh) @ imported,
        "generation": (mwh * units.cost_per_mwh)[is_new].sum(),
        "curtailment": (mwh * units.cost_per_mwh)[~is_new].sum(),
        "emissions": prices.per_t * tonnes,
    }
    if prices.loss_per_mwh:
        parts = {"losses": problem.loss_price @ losses}
    return {name: float(value) for name, value in parts.items()}


def owned_for(problem: Problem, variant: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """What must be owned to use these variants, beside the generators among ``generators``."""
    owned = np.zeros_like(generators)
    new = problem.units.purchase[problem.units.purchase != NONE]
    owned[:, new] = generators[:, new]
    for stage, used in enumerate(variant):
        for j in (j for k in used[used != NONE] for j in problem.variants.purchases[k]):
            owned[stage:, j] = True
            if (substation := problem.purchases[j].needs) != NONE:
                owned[stage:, substation] = True
    return owned


class Point:
    def __init__(self, problem: Problem, decisions: Decisions) -> None:
        self.problem, self.decisions = problem, decisions
        self.trees = [grow_tree(problem, used != NONE) for used in decisions.variant]
        self.flow = flow = PowerFlow(problem, decisions, self.trees)
        self.cost = sum(price(problem, decisions, flow.imported, flow.losses).values())
        vm = np.sqrt(np.maximum(flow.w, 0.0))
        limited = flow.live & (problem.nodes.low_bus != NONE)
        self.excess = {
            "undervoltage": np.where(limited, problem.nodes.vm_min - vm, -np.inf),
            "overvoltage": np.where(limited, vm - problem.nodes.vm_max, -np.inf),
            "overload": flow.loading - 1,
        }
        """(S, N) for each kind of limit: by how much it is broken; negative where it holds."""

    @cached_property
    def broken(self) -> dict[str, np.ndarray]:
        return {kind: excess > TOLERANCE[kind] for kind, excess in self.excess.items()}

    def is_broken(self, limit: tuple[str, int, int]) -> bool:
        kind, s, at = limit
        return bool(
            self.broken[kind][s, self.flow.via[s] == at if kind == "overload" else at].any()
        )

    @cached_property
    def spent_on(self) -> np.ndarray:
        """(B,): the branches that run more than their plainest variant in the last stage."""
        in_use = self.decisions.variant[-1]
        return (in_use != NONE) & (in_use != self.problem.plain)

    @cached_property
    def overspent(self) -> np.ndarray:
        spent = self.decisions.bought @ self.problem.purchase_cost
        budget = self.problem.prices.budget
        return np.where(spent > budget * (1 + 1e-9), spent - budget, 0.0)

    @cached_property
    def rank(self) -> tuple[float, float, float]:
        """Less is better: first the limits of the net, then the budgets, then the cost."""
        violation = sum(WEIGHT[x] * self.excess[x][self.broken[x]].sum() for x in WEIGHT)
        violation += 1e6 * (~self.flow.converged).sum()
        violation += (
            1e9 * (self.problem.nodes.required[self.problem.stage_of] & ~self.flow.live).sum()
        )
        return float(violation), float(self.overspent.sum()), self.cost

    @property
    def valid(self) -> bool:
        return self.rank[:2] == (0.0, 0.0)

    @property
    def has_units(self) -> bool:
        """Whether there is any output to set: curtailment, or a generator that is owned."""
        purchase = self.problem.units.purchase
        return bool(NONE in purchase or self.decisions.owned[-1, purchase].any())

    @property
    def key(self) -> bytes:
        """The same for points that differ only in their units' output."""
        return self.decisions.variant.tobytes() + self.decisions.owned.tobytes()


def better(*points: Point | None) -> Point | None:
    """The best of the points; the first of those that tie."""
    return min((x for x in points if x is not None), key=lambda x: x.rank, default=None)
