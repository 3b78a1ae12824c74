"""`hosting_capacity`: its arguments, and the states and outages that it covers."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from networkx import connected_components, node_boundary
from pandapower import pandapowerNet
from pandapower.toolbox import select_subnet
from pandapower.topology import create_nxgraph

from ..core.errors import Fault, raise_faults
from ..inputs.net_checks import with_plain_types
from ..inputs.phasing import has_phases
from ..inputs.profiles import Profiles, step_labels
from ..inputs.rules import number, one_of, optional, value_faults
from ..inputs.schema import as_list, missing_rows
from ..inputs.scope import Scope, State
from ..inputs.settings import SETTINGS
from ..inputs.supply import source_buses
from ..results.data import PlanData
from ..validation.inspection import Inspection
from ..validation.outage_table import outage_changes
from ..validation.outages import outages_of, rule_in_force, with_taps
from ..validation.ratings import Ratings
from ..validation.wiring import Switchable
from .search import Search

_ARGUMENTS = {
    "element": one_of("sgen", "load"),
    "power_factor": number("a number from -1 to 1, other than 0", lambda x: 0 < abs(x) <= 1),
    "max_voltage_rise": optional(number("in pu, such as 0.02 for 2 %", lambda x: 0 < x < 0.5)),
}
_COLUMNS = [
    "p_mw",
    "kind",
    "element",
    "index",
    "stage",
    "level",
    "limit",
    "already_broken",
    "outage",
    "broken_limit",
]
_FEW_BUSES = 150
_DARK = {"p_mw": 0.0, "kind": "unsupplied", "element": "bus", "already_broken": True}

Rows = dict[int, dict[str, Any]]


def hosting_capacity(
    net: pandapowerNet | PlanData,
    buses: int | Iterable[int] | None = None,
    element: str = "sgen",
    power_factor: float = 1.0,
    *,
    stage: int | None = None,
    level: str | None = None,
    scenario: str | None = None,
    profiles: Profiles | bool | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    n_minus_1: bool | None = None,
    switchable: Switchable | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    max_voltage_rise: float | None = None,
) -> pd.DataFrame:
    """The most that one new ``"sgen"`` or ``"load"`` may have at each bus, one bus at a time.

    It must fit wherever `validate` looks, whose keywords these are. A plan may be given in place of
    the net, and brings its own time steps and settings. Below a ``power_factor`` of 1 the new
    element draws reactive power; with a negative one it supplies it. ``max_voltage_rise``, in pu,
    limits how far it may move any bus's voltage, up or down, in any state without a fault.

    Returns a table by bus: ``p_mw``, and the ``kind``, ``element``, ``index``, ``stage``,
    ``level``, ``limit`` and any ``outage`` of what binds. ``already_broken`` tells that a limit is
    broken without the new element, and ``broken_limit`` names the worst. It must get no worse.
    """
    arguments = dict(locals())
    faults = list(
        value_faults("arguments", None, _ARGUMENTS, {x: arguments[x] for x in _ARGUMENTS})
    )
    if (plan := net if isinstance(net, PlanData) else None) is not None:
        message = "cannot be given with a plan; give them with one of its nets"
        faults += [Fault("profiles", None, None, message)] * (profiles is not None)
        unset = [k for k, x in arguments.items() if x is None and k in SETTINGS and k != "stage"]
        arguments |= {name: plan.settings.get(name) for name in unset} | {"profiles": False}
        arguments["net"] = plan._solved[plan.stages[-1], plan.levels[0]]
    inspection = Inspection(arguments, faults)
    table = inspection.net.bus
    chosen = list(table.index[table.in_service.eq(True)] if buses is None else as_list(buses))
    raise_faults(missing_rows(inspection.net, "bus", chosen))
    inspection.warn()
    drawn = complex(1 if element == "load" else -1, math.tan(math.acos(power_factor)))
    index = pd.Index(dict.fromkeys(chosen), "int64", name="bus")
    rows: Rows = {bus: {"p_mw": np.inf, "already_broken": False} for bus in index}

    def known(state: State) -> pd.Series:
        p_mw = pd.Series([x["p_mw"] for x in rows.values()], index, float)
        return p_mw[index.isin(state.net.bus.index)]

    broken: list[str] = []
    states = _of_plan(plan, stage, level, scenario) if plan else inspection.states()
    for state in (part for x in states for part in _apart(x, inspection.scope)):
        search = Search(
            state, inspection.limits, element, drawn, max_voltage_rise, **inspection.scope.flow
        )
        open_ = known(state).loc[lambda x: x > 0].index
        dark = {
            bus: _DARK | {"index": bus, "step": 0}
            for bus in open_.difference(search.supplied(open_))
        }
        rows |= _dated(dark | search.capacities(known(state)), state)
        broken += _broken(search)
        for found in (
            _after_outages(inspection, state, element, drawn, broken)
            if inspection.scope.n_minus_1
            else ()
        ):
            rows |= _dated(found(known(state)), state)
    table = pd.DataFrame(rows.values(), index, _COLUMNS, object)
    if broken:
        table = table.assign(already_broken=True, broken_limit=broken[0])
    table["already_broken"] = table.already_broken.eq(True)
    table = table.where(table.notna(), None)
    return table.astype({"p_mw": float, "limit": float, "already_broken": bool})


def _apart(state: State, scope: Scope) -> Iterator[State]:
    """What cannot bear on each other, a few at a time. A search grows with the square of its buses.

    Those are networks that nothing joins, and the feeders of a source that has no limits.
    """
    net = state.net
    if len(net.bus) <= 2 * _FEW_BUSES or scope.n_minus_1 or len(net.controller) or has_phases(net):
        yield state
        return
    graph = create_nxgraph(net, respect_switches=False, include_out_of_service=True)
    sources, groups = set(source_buses(net)), [set[int]()]
    stiff = set() if scope.unbalanced or Ratings(net).sources else sources
    parts = [
        buses | node_boundary(graph, buses)
        for buses in connected_components(graph.subgraph(set(graph) - stiff).copy())
    ]
    for buses in sorted([*parts, *({x} for x in stiff)], key=sources.isdisjoint):
        if len(groups[-1]) >= _FEW_BUSES and not sources.isdisjoint(buses):
            groups.append(set())
        groups[-1] |= buses
    for buses in groups:
        part = select_subnet(net, buses, keep_everything_else=True) if groups[1:] else net
        profiles = {
            key: table.loc[:, table.columns.isin(part[key[0]].index)]
            for key, table in (state.profiles or {}).items()
        }
        yield state._replace(net=part, profiles=profiles or None)


def _broken(search: Search, after: str = "") -> list[str]:
    if search.broken_today is None:
        return []
    kind, element, index, _ = search.broken_today
    return [f"{kind} of {element}{'' if index is None else f' {index}'}{after}"]


def _dated(rows: Rows, state: State) -> Rows:
    labels = step_labels(state.profiles) if state.profiles else [state.level]
    return {bus: x | {"stage": state.stage, "level": labels[x["step"]]} for bus, x in rows.items()}


def _after_outages(
    inspection: Inspection, state: State, element: str, drawn: complex, broken: list[str]
) -> Iterator[Any]:
    """For each outage, a function from the capacities so far to those that it lowers.

    The outage keeps the switching that restores it without the new element. What it breaks even so
    is added to ``broken``.
    """
    rule, limits = rule_in_force(inspection)
    state = with_taps(state, **inspection.scope.flow)
    search = Search(state, limits, element, drawn, None, **inspection.scope.flow)
    table = outages_of(inspection, [state], rule, limits).outages
    table = table.sort_values("excess", ascending=False, kind="stable")
    for row in table[~table.drop(columns=["element", "index"]).astype(str).duplicated()].to_dict(
        "records"
    ):

        def lowered(known: pd.Series, row: dict[str, Any] = row) -> Rows:
            search.after(outage_changes(state.net, row), row.get("steps"))
            found = search.capacities(known)
            broken.extend(_broken(search, f" after a fault on {row['element']} {row['index']}"))
            # A load adds to what stays dark.
            if element == "load" and (rule.covers_only_infeed or not row["only_infeed"]):
                dead = [index for name, index in row["dead"] if name == "bus"]
                room = rule.max_unrestored_mw - row["no_route_mw"]
                cut_off = known.index[known > max(room, 0.0)].difference(
                    [*dead, *search.supplied(known.index)]
                )
                limit = {"kind": "outage_no_route", "limit": rule.max_unrestored_mw, "step": 0}
                cells = {"p_mw": max(room, 0.0), "already_broken": room < 0, "element": "bus"}
                found |= {bus: limit | cells | {"index": bus} for bus in cut_off}
            return {
                bus: x | {"outage": f"{row['element']} {row['index']}"} for bus, x in found.items()
            }

        yield lowered


def _of_plan(
    plan: PlanData, stage: int | None, level: str | None, scenario: str | None
) -> Iterator[State]:
    if plan._futures or scenario is not None:
        for name in plan._futures if scenario is None else [scenario]:
            yield from _of_plan(plan.in_scenario(name), stage, level, None)
        return
    stages = plan.stages if stage is None else [stage]
    if stage is not None or level is not None:
        plan.to_net(stage, level)  # It names a stage or level that the plan lacks.
    for year in stages:
        for name in plan.levels if level is None else [level]:
            yield State(year, name, with_plain_types(plan.to_net(year, name)))
        if year in plan._profiles and level is None:
            yield State(year, None, with_plain_types(plan.to_net(year)), plan._profiles[year])
