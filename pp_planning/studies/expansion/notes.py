"""What a plan must say about parts of the net that it has taken as they stand."""

from collections.abc import Iterator

from pandapower import pandapowerNet

from ...inputs.candidates import CATALOGUE
from ...inputs.checks import listed
from ...inputs.demand import FIRST_YEAR, read_levels
from ...results.plan import Plan
from .reinforcement import is_illustrative

_HOURS_IN_A_LEAP_YEAR = 8784.001


def net_notes(net: pandapowerNet, plan: Plan, invest: bool) -> Iterator[str]:
    if plan.settings.get("physics") == "published":
        yield "The published physics has no losses, and neither has this cost."
    if net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any():
        yield "The net is taken as balanced: the phases of asymmetric elements are added up."
    if invest and any(CATALOGUE.read(net, x).map(is_illustrative).any() for x in ("line", "trafo")):
        yield "The bundled prices are illustrative. Put in your own before you rely on the cost."
    if not plan.settings.get("reconfigure", True) and plan.settings["switchable"] != "switches":
        yield "With reconfigure=False, switchable has no effect."
    if (hours := sum(level.hours for level in read_levels(net))) > _HOURS_IN_A_LEAP_YEAR:
        yield f"The load levels add up to {hours:,.0f} h, which is more than a year."
    for element in FIRST_YEAR.elements:
        first_year = FIRST_YEAR.read(net, element)
        if len(late := first_year.index[first_year > plan.stages[-1]]):
            yield f"Not there until after the last stage: {element} {listed(list(late))}."
    unheeded = [
        f"{element}.{column}"
        for element, columns in (
            ("ext_grid", ("max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar")),
            ("gen", ("max_q_mvar", "min_q_mvar")),
            ("switch", ("in_ka",)),
        )
        for column in columns
        if column in net[element] and net[element][column].notna().any()
    ]
    unheeded += [name for name in ("poly_cost", "pwl_cost") if len(net[name])]
    if unheeded:
        yield f"As in a plain power flow, these play no part: {', '.join(unheeded)}."
