"""`evaluate_plan`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...core.errors import Fault, raise_faults
from ...inputs.scenarios import read_scenarios, scenario_net
from ...meshed.planning import judge_meshed
from ...radial.given import Given
from ...radial.judging import judge_radial
from ...results.data import PlanData
from ...results.plan import Plan
from ...results.scenarios import combined
from ..running import run, with_defaults
from .planning import STUDIES, expand, plan_expansion

_OF_THE_SEARCH = "method", "radiality", "constraints"


def evaluate_plan(
    net: pandapowerNet,
    purchases: PlanData | pd.DataFrame | None = None,
    switching: pd.DataFrame | None = None,
    **keywords: Any,
) -> Plan:
    """Price and check a given plan, valid or not. The net is left unchanged.

    Nothing is bought or switched but what is given. Outputs, such as curtailment, are set at least
    cost. Prices, limits and checks are the net's, and the keywords those of `plan_expansion`.

    Args:
        purchases: A plan, which brings its switching and taps, or a table of ``stage``,
            ``element``, ``index`` and ``option``. A line is replaced, unless the table's ``action``
            says ``"parallel"``. By default nothing is bought.
        switching: A table of ``stage``, ``line`` and ``action``, ``"open"`` or ``"close"``. A line
            that it does not name stays as it was, and a new one closes unless it would make a loop.
    """
    tables = {"purchases": purchases, "switching": switching}
    is_plan = isinstance(purchases, PlanData)
    raise_faults(
        Fault("arguments", None, name, f"must be a table, not {type(x).__name__}")
        for name, x in tables.items()
        if not (isinstance(x, pd.DataFrame | list | dict | None) or (is_plan and x is purchases))
    )
    arguments = with_defaults(plan_expansion, keywords, _OF_THE_SEARCH)
    if isinstance(purchases, PlanData) and purchases.settings.get("radial") is False:
        arguments["radial"] = bool(arguments["radial"])
    table = None if switching is None else pd.DataFrame(switching)
    bought = purchases if isinstance(purchases, PlanData) else pd.DataFrame(purchases)

    def judged(
        net: pandapowerNet, settings: dict[str, Any], clock: Clock, name: str | None = None
    ) -> Plan:
        given = _given(bought, table, name)
        judge = judge_radial if settings["radial"] else judge_meshed
        return expand(net, dict(settings), clock, given=given, solve=partial(judge, given=given))

    def solve(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
        if not (names := read_scenarios(net)):
            return judged(net, settings, clock)
        plans = {x: judged(scenario_net(net, x), settings, clock, x) for x in names}
        own = [x.investments[["stage", "element", "index", "option"]] for x in plans.values()]
        years = next(iter(plans.values())).stages
        shared = sum(
            len({x[x.stage <= year].to_csv(index=False) for x in own}) == 1 for year in years
        )
        notes = list(dict.fromkeys(x for plan in plans.values() for x in plan.notes))
        return combined(copy.deepcopy(net), plans, None, {}, shared, notes)

    plan = run(
        replace(STUDIES[0], solve=solve, may_be_invalid=lambda _: True), arguments | {"net": net}
    )
    plan.notes.insert(0, "This plan was given. It is priced and checked, and not optimised.")
    return plan


def _given(
    purchases: PlanData | pd.DataFrame, switching: pd.DataFrame | None, scenario: str | None
) -> Given:
    """A table's column ``scenario`` keeps a row to that one."""

    def own(table: pd.DataFrame) -> pd.DataFrame:
        if "scenario" not in table or table.scenario.isna().all():
            return table
        if scenario is None:
            raise_faults([Fault("purchases", None, "scenario", "the net has no scenarios")])
        return table[table.scenario.isna() | (table.scenario == scenario)]

    switching = None if switching is None else own(switching)
    if not isinstance(purchases, PlanData):
        return Given.of_tables(own(purchases), pd.DataFrame(switching))
    if purchases._futures and scenario not in purchases._futures:
        message = (
            f"is for the scenarios {list(purchases._futures)}; choose one by its in_scenario()"
        )
        raise_faults([Fault("purchases", None, None, message)])
    return Given.of_plan(purchases._futures.get(scenario or "", purchases), switching)
