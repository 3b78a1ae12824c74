"""What a plan must say about parts of the net that it has taken as they stand."""

from collections.abc import Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ...inputs.candidates import CATALOGUE
from ...inputs.checks import listed
from ...inputs.demand import FIRST_YEAR, LEVELS, read_levels
from ...inputs.phasing import has_phases
from ...inputs.profiles import HOURS_PER_YEAR, step_hours
from ...results.plan import Plan
from ...validation.controllers import tap_controllers, unplannable_controllers
from .alternatives import ILLUSTRATIVE

_HOURS_IN_A_LEAP_YEAR = 8784.001


def net_notes(net: pandapowerNet, plan: Plan, invest: bool) -> Iterator[str]:
    if (physics := plan.settings.get("physics", "ac")) != "ac":
        yield f"The {physics} physics has no losses, and neither has this cost."
    if physics == "dc" and not plan.validation.ok:
        yield "The plan is made for the DC model, and AC power flow does not confirm it."
    named = (name for element in CATALOGUE.elements for name in CATALOGUE.read(net, element))
    if invest and any(name.startswith(ILLUSTRATIVE) for name in named):
        yield "The bundled prices are illustrative. Put in your own before you rely on the cost."
    if not plan.settings.get("reconfigure", True) and plan.settings["switchable"] != "switches":
        yield "With reconfigure=False, switchable counts only after a fault."
    if (hours := sum(level.hours for level in read_levels(net))) > _HOURS_IN_A_LEAP_YEAR:
        yield f"The load levels add up to {hours:,.0f} h, which is more than a year."
    for element in FIRST_YEAR.elements:
        first_year = FIRST_YEAR.read(net, element)
        if len(late := first_year.index[first_year > plan.stages[-1]]):
            yield f"Not there until after the last stage: {element} {listed(list(late))}."
    if len(net.poly_cost) or len(net.pwl_cost):
        yield "poly_cost and pwl_cost are for plan_dispatch. Here the load levels price energy."


def scope_notes(net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[str]:
    """Of profiles, controllers and outages."""
    if settings["profiles"] is not None:
        if not 0.99 < (hours := step_hours(settings["profiles"]).sum()) / HOURS_PER_YEAR < 1.01:
            yield f"The time steps last {hours:,.6g} h, and stand for a whole year."
        if len(LEVELS.read(net)):
            yield "Beside the profiles, the net's load levels test the limits, and have no hours."
    if settings["run_control"] and not (settings["unbalanced"] and has_phases(net)):
        unforeseen = [str(fault) for fault in unplannable_controllers(net)]
        unforeseen += [
            f"controller {x.controller}: moves the tap of trafo3w {x.index}"
            for x in tap_controllers(net)
            if x.element == "trafo3w"
        ]
        if unforeseen:
            yield f"The search cannot foresee these, but the checks run them: {listed(unforeseen)}."
