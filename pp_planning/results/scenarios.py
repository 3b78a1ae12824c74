"""The plans of several scenarios, as one result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.demand import read_stages
from ..inputs.scenarios import read_scenarios
from ..validation.verdict import Validation
from .plan import Plan


def combined(
    net: pandapowerNet,
    plans: Mapping[str, Plan],
    regrets: Sequence[float] | None,
    rivals: Mapping[str, float],
    shared: int,
    notes: list[str],
) -> Plan:
    """All buy the same in the first ``shared`` stages. ``rivals`` are other plans' costs."""
    shares, leading = read_scenarios(net), max(plans.values(), key=lambda x: x._weight)
    years = leading.stages[:shared]

    def expected(field: str) -> dict[str, float]:
        table = pd.DataFrame([getattr(x, field) for x in plans.values()]).fillna(0.0)
        return (np.array(list(shares.values())) @ table).to_dict()

    def stacked(tables: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
        own = [x.assign(scenario=name) for name, x in tables.items()]
        return pd.concat([x for x in own if len(x)] or own[:1], ignore_index=True)

    bought = {name: x.investments for name, x in plans.items()}
    # A shared purchase has the reason of a scenario that needs it.
    early = stacked({name: x[x.stage.isin(years)] for name, x in bought.items()})
    early = early.iloc[
        early.reason.str.startswith(("none", "no ")).to_numpy().argsort(kind="stable")
    ]
    early = early.drop_duplicates(["element", "index"]).sort_values(["stage", "element", "index"])
    early["reason"] += (", in scenario " + early.scenario) if len(plans) > 1 else ""
    investments = stacked(
        {None: early} | {name: x[~x.stage.isin(years)] for name, x in bought.items()}
    )
    investments["scenario"] = investments.scenario.astype(object).where(
        investments.scenario.notna(), None
    )
    cost = np.array([x.total_cost for x in plans.values()])
    table = pd.DataFrame({"scenario": list(plans), "probability": shares.values(), "cost": cost})
    if regrets is not None:
        table = table.assign(cost_with_foresight=cost - regrets, regret=regrets)
    table["spent"] = [x.spending.total.sum() for x in plans.values()]
    names = dict.fromkeys(name for x in plans.values() for name in x.tables)
    tables = {
        x: stacked({k: y.tables[x] for k, y in plans.items() if x in y.tables}) for x in names
    }
    total = float(table.probability @ cost)
    savings = {f"saving_over_{name}": round(x - total, 6) + 0.0 for name, x in rivals.items()}
    return replace(
        leading,
        costs=expected("costs"),
        lower_bound=None,
        investments=investments.assign(project=_projects(investments)),
        validation=Validation.merged(x.validation.in_scenario(name) for name, x in plans.items()),
        settings=leading.settings | {"common_until": years[-1] if years else None},
        tables={"scenarios": table, "growth": _growth(net, plans)} | tables,
        values=expected("values") | savings,
        notes=list(notes),
        _net=net,
        _futures=dict(plans),
    )


def _projects(investments: pd.DataFrame) -> np.ndarray:
    """The shared ones come first, with the numbers that they have in every scenario."""
    keys = list(zip(investments.scenario, investments.project, strict=True))
    order = sorted(set(keys), key=lambda x: (list(investments.scenario).index(x[0]), x[1]))
    return np.array([order.index(x) + 1 for x in keys], int)


def _growth(net: pandapowerNet, plans: Mapping[str, Plan]) -> pd.DataFrame:
    """The highest load and generation of each scenario and stage, by which to tell them apart."""
    rows = []
    for name, plan in plans.items():
        for year in (x.year for x in read_stages(net) if x.year in plan.stages):
            nets = [x for (stage, _), x in plan._solved.items() if stage == year]
            power = [
                max((x[y].p_mw * x[y].scaling)[x[y].in_service].sum() for x in nets)
                for y in ("load", "sgen")
            ]
            rows.append((name, year, *power))
    return pd.DataFrame(rows, columns=["scenario", "stage", "load_mw", "sgen_mw"])
