"""The report's answers for a plan with several scenarios."""

from typing import Any

from ..data import PlanData
from ..summary import savings
from .tables import shown


def sections(plan: PlanData) -> dict[str, Any]:
    projects = plan.projects.round({"length_km": 3}).rename(columns={"names": "equipment"})
    later = projects.merge(plan.tables["growth"], on=["scenario", "stage"]).round(
        {"load_mw": 3, "sgen_mw": 3}
    )
    what = ["work", "equipment", "options", "place", "length_km", "cost"]
    later = later[["scenario", "stage", "load_mw", "sgen_mw", *what]]
    return {
        "shared": shown(projects[projects.scenario.isna()][["stage", *what, "reason"]]),
        "later": shown(
            later.rename(columns={"load_mw": "at_load_mw", "sgen_mw": "and_generation_mw"})
        ),
        "costs": shown(plan.tables["scenarios"]),
        "savings": list(savings(plan)),
        "leading": next(name for name, x in plan._futures.items() if x is plan._leading),
    }
