"""What a plan must say about parts of the net that it has taken as they stand."""

from collections.abc import Iterator

from pandapower import pandapowerNet

from ...clock import Clock
from ...grid.equipment import unknown_columns
from ...grid.freedom import Freedom
from ...inputs.candidates import CATALOGUE
from ...inputs.checks import listed
from ...inputs.demand import FIRST_YEAR, read_levels
from ...inputs.schema import PREFIX
from ...inputs.taps import has_tap_changer
from ...results.plan import INTERRUPTED, Plan
from .reinforcement import is_illustrative

_HOURS_IN_A_LEAP_YEAR = 8784.001


def net_notes(net: pandapowerNet, freedom: Freedom, plan: Plan, clock: Clock) -> Iterator[str]:
    if clock.interrupted:
        yield INTERRUPTED
    if plan.settings.get("physics") == "published":
        yield "The published physics has no losses, and neither has this cost."
    if net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any():
        yield "The net is taken as balanced: the phases of asymmetric elements are added up."
    if freedom.invest and any(
        CATALOGUE.read(net, x).map(is_illustrative).any() for x in ("line", "trafo")
    ):
        yield "The bundled prices are illustrative. Put in your own before you rely on the cost."
    if stuck := [i for i in sorted(freedom.taps) if not has_tap_changer(net.trafo.loc[i])]:
        yield f"Trafo {listed(stuck)} has no tap changer that pandapower heeds, unless replaced."
    if not plan.settings.get("reconfigure", True) and plan.settings["switchable"] != "switches":
        yield "With reconfigure=False, switchable has no effect."
    if (hours := sum(level.hours for level in read_levels(net))) > _HOURS_IN_A_LEAP_YEAR:
        yield f"The load levels add up to {hours:,.0f} h, which is more than a year."
    for element in FIRST_YEAR.elements:
        first_year = FIRST_YEAR.read(net, element)
        if len(late := first_year.index[first_year > plan.stages[-1]]):
            yield f"Not there until after the last stage: {element} {listed(list(late))}."
    if len(plan.generation) or len(plan.curtailment):
        yield (
            "apply() writes new generators at their output at the highest load, and no "
            "curtailment. to_net() has the output of each level."
        )
    yield from _column_notes(net, plan)
    if freedom.taps and net.trafo3w.in_service.any():
        yield "Taps of three-winding transformers stay where they are."
    if not freedom.invest and not freedom.switchable:
        yield "No line can be switched. Pass switchable='all' if the net has no line switches."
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


def _column_notes(net: pandapowerNet, plan: Plan) -> Iterator[str]:
    """What the user must bring up to date in the rows that a plan buys."""
    final = plan._solved[plan.stages[-1], plan.levels[0]]
    for element, bought in plan.investments.groupby("element"):
        if element in ("line", "trafo", "sgen"):
            rows, old = final[element].loc[bought["index"]], net[element]
            old = old[old.in_service].drop(columns=["name", "geo"], errors="ignore")
            filled = [x for x in old if not str(x).startswith(PREFIX) and old[x].notna().any()]
            if empty := [x for x in filled if old[x].notna().all() and rows[x].isna().any()]:
                yield f"What is bought has no value in these columns of {element}: {listed(empty)}."
            replaced = rows[(bought.action == "replace").to_numpy()]
            own = unknown_columns(net, element) if len(replaced) else []
            if kept := [x for x in own if replaced[x].notna().any()]:
                yield f"A replaced {element} keeps the old one's {listed(kept)}."
