"""What the map can show: its views of the net, and the layers that colour them.

The page's script knows neither. A further state of the net, such as an outage, is one more `View`,
whose choices become menus. A further colouring is one more entry in `LAYERS`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...inputs.checks import listed
from ...inputs.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from ...inputs.scope import flow_of
from ...inputs.security import read_outage_rule
from ...validation.outages import outage_net
from ...validation.validate import validate_nets
from ...validation.verdict import Validation
from ..before import outage_level, outages_before, worst_before
from ..data import PlanData
from ..outages import OUTCOMES, outages_at, outcome, switching_steps, worst_first
from ..places import Element, buses_of, elements_of
from ..plots.network import STYLES
from ..plots.outages import OUTAGE_STYLES
from ..set_points import Figures, in_words, set_points_at
from ..states import given_states, net_at, states_at

# Each takes two power flows, and as much of the page as a stage does.
_MOST_OUTAGE_VIEWS = 3

Painted = dict[Element, tuple[str, str]]
"""For each element that a layer knows of: the name of its style, and what to say on hover."""


@dataclass(frozen=True)
class View:
    choices: dict[str, str]
    """By the title of each menu, the entry that leads here."""
    net: pandapowerNet
    states: dict[Element, str]
    voltages: pd.DataFrame | None
    loadings: pd.DataFrame | None
    """As in a `Validation`. Of several power flows, the worst for each element is shown."""
    remark: str = ""
    """A warning to show with the legend."""
    set_points: Mapping[Element, Figures] = field(default_factory=dict)
    outages: pd.DataFrame | None = None
    """A row for each fault."""


@dataclass(frozen=True)
class Style:
    color: str
    width: float = 2.2
    dashed: bool = False


@dataclass(frozen=True)
class Layer:
    title: str
    styles: Mapping[str, Style]
    """By their names in the legend. Later ones are drawn on top."""
    paint: Callable[[View], Painted]
    needs: str | None = None
    """A table of the plan, without which the layer is left out."""


def views(plan: PlanData) -> Iterator[View]:
    """The last is shown first."""
    before, given = worst_before(plan), given_states(plan._net)
    check = outages_before(plan)
    for stage in plan.stages:
        choices, is_last = {"Stage": str(stage)}, stage == plan.stages[-1]
        view = _view(choices | {"Net": "before"}, plan._net, given, before, stage)
        yield replace(view, outages=check.outages) if is_last and check is not None else view
        yield from _outage_views(plan) if is_last and "outages" in plan.tables else ()
        net, states = net_at(plan, stage), states_at(plan, stage)
        view = _view(choices | {"Net": "after"}, net, states, plan.validation, stage)
        yield replace(view, set_points=set_points_at(plan, stage), outages=outages_at(plan, stage))


def _outage_views(plan: PlanData) -> Iterator[View]:
    """The worst faults of the given net, or else of the plan, switched before and after."""
    stage, level, check = plan.stages[-1], outage_level(plan), outages_before(plan)
    table = plan.tables["outages"]
    sides = {} if check is None else {"before": (check._states[0].net, check.outages)}
    sides["after"] = (
        plan._solved[stage, level],
        table[(table.stage == stage) & (table.level == level)],
    )
    # The faults that one element limits look much alike.
    worst = worst_first(next(iter(sides.values()))[1])
    worst = worst.drop_duplicates(["limiting_element", "limiting_index"]).head(_MOST_OUTAGE_VIEWS)
    limits = read_outage_rule(plan._net).limits(Limits.from_settings(plan.settings))
    for (kind, index), (side, (net, outages)) in product(elements_of(worst), sides.items()):
        choices = {"Stage": str(stage), "Net": side, "Outage": f"{kind} {index}"}
        for row in outages[(outages.element == kind) & (outages["index"] == index)].to_dict(
            "records"
        ):
            switched = outage_net(net, row, **flow_of(plan.settings))
            flows = validate_nets({(stage, level): switched}, limits, False)
            states = given_states(net) | {(kind, index): "faulted"}
            for column, state in (
                ("dead", "faulted"),
                ("open", "newly opened"),
                ("close", "newly closed"),
            ):
                states |= dict.fromkeys(map(tuple, row[column]), state)
            remark = f"At level {level}: {outcome(row)}. {switching_steps(net, row)}"
            yield replace(_view(choices, switched, states, flows, stage), remark=remark)


def _view(
    choices: dict[str, str],
    net: pandapowerNet,
    states: dict[Element, str],
    validation: Validation | None,
    stage: int,
) -> View:
    if validation is None or not (validation.summary.stage == stage).any():
        return View(choices, net, states, None, None, "This net has no power flow to show.")
    tables = validation.voltages, validation.loadings, validation.summary
    voltages, loadings, summary = (x[x.stage == stage] for x in tables)
    failed = list(dict.fromkeys(map(str, summary.level[~summary.converged])))
    remark = f"Left out, with no power flow solution: level {listed(failed)}." if failed else ""
    return View(choices, net, states, voltages, loadings, remark)


def _decisions(view: View) -> Painted:
    told = {x: in_words(figures) for x, figures in view.set_points.items()}
    return {x: (y, f"{y}; {told[x]}" if x in told else y) for x, y in view.states.items()}


def _outages(view: View) -> Painted:
    """Each branch by what comes of its own fault."""
    rows = [] if view.outages is None else view.outages.to_dict("records")
    return idle(view) | {
        (x["element"], x["index"]): (
            OUTCOMES[x["status"]],
            f"{outcome(x)}. {switching_steps(view.net, x)}",
        )
        for x in rows
    }


IDLE = {"not in use": Style("#999999", 1.0, dashed=True)}
_LOADINGS = {
    "below 50 %": Style("#7fb8dc", 1.6),
    "50 to 80 %": Style("#0072b2"),
    "80 % or more": Style("#e69f00", 3.0),
    "over its limit": Style("#c0001a", 4.0),
}
_VOLTAGES = {
    "within 3 % of nominal": Style("#7fbf9b", 1.6),
    "0.95 to 0.97 pu": Style("#e6c200"),
    "1.03 to 1.05 pu": Style("#56b4e9"),
    "below 0.95 pu": Style("#e67e00", 3.0),
    "above 1.05 pu": Style("#0050a0", 3.0),
    "under its limit": Style("#c0001a", 4.0),
    "over its limit": Style("#8e24aa", 4.0),
}


def idle(view: View) -> Painted:
    off = ("not built", "open", "newly opened", "faulted")
    return {element: ("not in use", "") for element, x in view.states.items() if x in off}


def _loadings(view: View) -> Painted:
    if view.loadings is None:
        return idle(view)
    table = view.loadings.dropna(subset="loading_percent")
    table = table.sort_values("loading_percent").drop_duplicates(["element", "index"], keep="last")
    percent, limit = table.loading_percent, table.max_loading_percent
    ranks = np.where(percent > limit + LOADING_TOLERANCE_PERCENT, 3, np.digitize(percent, [50, 80]))
    names = list(_LOADINGS)
    rows = zip(table.element, table["index"], ranks, percent, limit, strict=True)
    painted = {(x, i): (names[n], f"{y:.1f} % (limit {most:g} %)") for x, i, n, y, most in rows}
    return painted | idle(view)


def _voltages(view: View) -> Painted:
    """A bus has the colour of its worst voltage, and a branch that of its worse end."""
    if view.voltages is None:
        return idle(view)
    by_bus = view.voltages.dropna(subset="vm_pu").groupby("bus")
    low, high = by_bus.vm_pu.min(), by_bus.vm_pu.max()
    reached = [  # in the order of the styles
        low.notna(),
        low < 0.97,
        high > 1.03,
        low < 0.95,
        high > 1.05,
        low < by_bus.min_vm_pu.max() - VOLTAGE_TOLERANCE_PU,
        high > by_bus.max_vm_pu.min() + VOLTAGE_TOLERANCE_PU,
    ]
    ranks = dict(zip(low.index, (np.transpose(reached) * range(len(reached))).max(1), strict=True))
    names = list(_VOLTAGES)
    painted = {
        element: (names[max(ranks[bus] for bus in buses)], "")
        for element, buses in zip(view.states, buses_of(view.net, view.states), strict=True)
        if buses and all(bus in ranks for bus in buses)
    }
    for bus, *extremes in zip(low.index, low, high, strict=True):
        text = " to ".join(dict.fromkeys(f"{x:.3f}" for x in extremes))
        painted["bus", bus] = names[ranks[bus]], f"{text} pu"
    return painted | idle(view)


_DECISIONS = {
    x: Style(y["color"], 1.3 * y["linewidth"], "linestyle" in y) for x, y in STYLES.items()
} | {"faulted": Style("#c0001a", 4.0, dashed=True)}
_OUTAGES = {OUTCOMES[x]: Style(y["color"], 1.3 * y["linewidth"]) for x, y in OUTAGE_STYLES.items()}

LAYERS = [
    Layer("Plan", _DECISIONS, _decisions),
    Layer("Loading", IDLE | _LOADINGS, _loadings),
    Layer("Voltage", IDLE | _VOLTAGES, _voltages),
    Layer("Outages", IDLE | _OUTAGES, _outages, needs="outages"),
]
