"""What a plan's total is, what it is made of, and how far it can be from the best."""

from dataclasses import dataclass

from ..core.clock import is_useful_bound
from .data import PlanData
from .wording import cell_text

_ENERGY = ("energy_of_loads", "cost_of_losses")
_DISPLACED = "grid_energy_displaced"
# The parts of the energy add up to its cost only so closely.
_ROUNDING = 1e-9


def cost_basis(plan: PlanData) -> str:
    """Completes "total cost, ...". Empty for a study that is not known here."""
    settings = plan.settings
    if plan.study == "voltage_level" and settings.get("accounting") == "published":
        return "investment and one year's losses"
    if plan.study in ("expansion", "voltage_level"):
        rate, years = settings.get("interest_rate"), settings.get("horizon_years")
        terms = "" if rate is None else f" at {100 * rate:.4g} %"
        kind = "expected present value" if plan._futures else "present value"
        return f"{kind}{terms}{f' over {years} years' if years else ''}"
    each = " of each stage" * (len(plan.stages) > 1)
    return {
        "reconfiguration": f"one year's losses{each}",
        "design": "per year",
        "district": "paid once, undiscounted",
        "dispatch": "over all periods",
    }.get(plan.study, "")


def cost_parts(plan: PlanData) -> dict[str, float]:
    """The parts of the total that are not 0, with losses apart from the loads' energy if known.

    Those two include the emissions of grid energy, which leaves only the generators'.
    """
    parts = dict(plan.costs)
    if all(plan.values.get(name) is not None for name in _ENERGY):
        loads, losses = (plan.values[name] for name in _ENERGY)
        displaced = plan.values.get(_DISPLACED, 0.0)
        rest = sum(parts.pop(name, 0.0) for name in ("grid_energy", "emissions", "losses"))
        rest -= loads + losses + displaced
        is_noise = abs(rest) <= _ROUNDING * (abs(loads) + abs(losses))
        parts |= {"emissions_of_generators": 0.0 if is_noise else rest, _DISPLACED: displaced}
        generates = any(plan._net[x].in_service.any() for x in ("sgen", "gen", "asymmetric_sgen"))
        name = "energy_of_loads_less_generation" if generates or loads < 0 else "energy_of_loads"
        parts |= {"cost_of_losses": losses, name: loads}
    return {name: cost for name, cost in parts.items() if cost}


def other_figures(plan: PlanData) -> dict[str, str]:
    """The plan's values as text, but for those that are shown among its costs."""
    shown = (
        {*_ENERGY, _DISPLACED} if all(plan.values.get(x) is not None for x in _ENERGY) else set()
    )
    shown |= {"saving_over_mean", "saving_over_highest"}
    shown |= {"network_cost"} if changeable_cost(plan) is not None else set()
    return {x: text for x, y in plan.values.items() if x not in shown and (text := cell_text(y))}


def changeable_cost(plan: PlanData) -> float | None:
    """The total without the loads' own energy. None if that is not known, or costs nothing."""
    if loads := plan.values.get("energy_of_loads"):
        return plan.total_cost - loads
    network = plan.values.get("network_cost")
    return None if network == plan.total_cost else network


@dataclass(frozen=True)
class Gap:
    amount: float
    """The most that another plan could save."""
    of_total: float | None
    of_changeable: float | None
    """Each share is None where the bound says nothing about that cost."""
    has_changeable: bool

    def __str__(self) -> str:
        part = "the cost without the loads' energy"
        shares = {"the total": self.of_total, part: self.of_changeable}
        text = ", ".join(f"{100 * x:.2f} % of {y}" for y, x in shares.items() if x is not None)
        lacking = self.has_changeable and self.of_changeable is None
        return f"{text}, but no useful bound on {part}" if lacking else text


def useful_gap(plan: PlanData) -> Gap | None:
    """None if there is no bound, or one that says nothing."""
    if plan.lower_bound is None:
        return None
    amount, changeable = plan.total_cost - plan.lower_bound, changeable_cost(plan)

    def share(cost: float | None) -> float | None:
        if cost is None or not is_useful_bound(cost, cost - amount):
            return None
        return amount / abs(cost) if cost else 0.0

    shares = share(plan.total_cost), share(changeable)
    return None if shares == (None, None) else Gap(amount, *shares, changeable is not None)


def why_not_the_spending(plan: PlanData) -> str:
    """For a present value, which can be more or less than all that is spent."""
    if "present value" not in cost_basis(plan):
        return ""
    span = "until the horizon" if plan.settings.get("horizon_years") else "for all years to come"
    return (
        f"The total cost is what plans are ranked by, and is not what is spent. It counts each "
        f"purchase as a yearly payment {span}, which includes its renewals, adds any running costs "
        "such as energy, and discounts both. So it can be above the undiscounted spending."
    )
