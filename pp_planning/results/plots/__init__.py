"""Pictures of plans. They are drawn from the plan alone, so a reopened plan has them too."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ...core.study import all_studies
from ..data import PlanData, chosen
from .electrical import plot_loadings, plot_voltages
from .finish import finished
from .network import plot_stages
from .outages import plot_outages
from .scenarios import plot_scenarios
from .year import plot_batteries, plot_year

_COMMON = {"network": plot_stages, "voltage_profile": plot_voltages, "loading": plot_loadings}


def pictures(plan: PlanData) -> dict[str, Callable[[PlanData], Figure]]:
    """The plan's pictures by name, the main one first.

    A study with pictures of its own lists them as ``PICTURES`` in its ``plots`` module. One
    that is also in its ``OPTIONAL`` draws the table of that name, and is left out without it.
    """
    if plan._futures:
        of_one = pictures(plan._leading).items()
        return {"scenarios": plot_scenarios} | {x: partial(_of_leading, plot) for x, plot in of_one}
    study = all_studies().get(plan.study)
    common: dict[str, Callable[[PlanData], Figure]] = dict(_COMMON)
    if len(plan.validation.steps):
        common["year"] = plot_year
        common |= {"batteries": plot_batteries} if len(plan.tables.get("batteries", ())) else {}
    if "outages" in plan.tables:
        common["outages"] = plot_outages
    if study is None or (module := study.module("plots")) is None:
        return common
    lacking = set(getattr(module, "OPTIONAL", ())).difference(plan.tables)
    own = {x: plot for x, plot in module.PICTURES.items() if x not in lacking}
    return own | {x: plot for x, plot in common.items() if x not in own}


def _of_leading(plot: Callable[[PlanData], Figure], plan: PlanData) -> Figure:
    return plot(plan._leading)


def draw(plan: PlanData, name: str | None = None) -> Figure:
    known = pictures(plan)
    return finished(known[chosen("picture", name or next(iter(known)), list(known))](plan))
