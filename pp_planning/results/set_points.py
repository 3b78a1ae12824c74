"""What a plan sets rather than buys: regulators' bands, batteries' schedules, reactive power."""

from collections import defaultdict

import pandas as pd

from .data import PlanData
from .places import Element

Figures = dict[str, float]

_PHRASES = {
    "vm_set_pu": "regulates to {:.4g} pu",
    "vm_lower_pu": "from {:.4g}",
    "vm_upper_pu": "to {:.4g} pu",
    "start_of_day_mwh": "starts each day with {:.3g} MWh",
    "discharged_mwh": "gives {:,.4g} MWh over all steps",
    "most_absorbed_mvar": "absorbs up to {:.3g} Mvar",
    "most_supplied_mvar": "supplies up to {:.3g} Mvar",
}


def set_points_at(plan: PlanData, stage: int) -> dict[Element, Figures]:
    def rows(name: str) -> list[dict]:
        table = plan.tables.get(name) if plan.study == "expansion" else None
        return [] if table is None else table[table.stage == stage].to_dict("records")

    found: dict[Element, Figures] = defaultdict(dict)
    for x in rows("regulation"):
        found["trafo", x["trafo"]] = {name: x[name] for name in _PHRASES if name in x}
    for x in rows("batteries"):
        found["storage", x["storage"]]["start_of_day_mwh"] = x["start_of_day_mwh"]
    q_mvar = defaultdict(list)
    for x in rows("reactive_power"):
        q_mvar[x["sgen"]].append(x["q_mvar"])
    for x in rows("set_points"):
        if x["element"] == "storage":
            found["storage", x["index"]]["discharged_mwh"] = x["given_mwh"]
        elif x["element"] == "sgen" and x["reactive_mvarh"]:
            q_mvar[x["index"]] += _reactive_range(plan, stage, x["index"])
    for sgen, values in q_mvar.items():
        most = {"most_absorbed_mvar": -min(values), "most_supplied_mvar": max(values)}
        found["sgen", sgen] = {name: x for name, x in most.items() if x > 0}
    return {element: figures for element, figures in found.items() if figures}


def _reactive_range(plan: PlanData, stage: int, sgen: int) -> list[float]:
    """Over all steps, of which the plan's nets are only a few."""
    profiles, net = plan._profiles[stage], plan._solved[stage, plan.levels[-1]]
    q_mvar, scaling = (
        profiles.get(("sgen", x), {}).get(sgen, net.sgen.at[sgen, x]) for x in ("q_mvar", "scaling")
    )
    values = pd.Series(q_mvar * scaling)
    return [values.min(), values.max()]


def in_words(figures: Figures) -> str:
    text = ", ".join(_PHRASES[name].format(x) for name, x in figures.items())
    return text.replace(", from", ", in a band from").replace(", to ", " to ")
