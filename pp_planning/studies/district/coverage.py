"""Cost against coverage distance."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault, InfeasibleError, InputError, PlanningError, raise_faults
from ...inputs.rules import POSITIVE
from ...inputs.schema import as_list
from ..running import INTERRUPTED
from .planning import plan_district

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FROM_PLAN = ["status", "total_cost", "lower_bound", "gap"]
_COLUMNS = ["coverage_km", *_FROM_PLAN, "plants", "out_of_reach", "runtime_s", "message"]
_NOT_RUN = {"status": "no plan", "message": "Interrupted before this distance was begun."}


def cost_by_coverage(
    net: pandapowerNet, coverage_km: Iterable[float], **settings: Any
) -> pd.DataFrame:
    """One row per coverage distance, from `plan_district` with these settings.

    The time limit is per distance. A distance without a plan has the status ``"infeasible"`` or
    ``"no plan"``, and the reason as ``message``. Compare costs only where ``out_of_reach`` is
    equal: a consumer who is left out costs nothing. Ctrl-C ends the run, and the table so far is
    returned.
    """
    distances = as_list(coverage_km)
    raise_faults(
        Fault("settings", None, "coverage_km", POSITIVE.complaint(km))
        for km in distances
        if not POSITIVE.accepts(km)
    )
    rows, interrupted = [], False
    for km in sorted(distances):
        outcome = _NOT_RUN if interrupted else _outcome(net, km, settings)
        interrupted = outcome["message"].startswith(("Interrupted", INTERRUPTED))
        rows.append({"coverage_km": km} | outcome)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.astype({"plants": "Int64", "out_of_reach": "Int64"})


def plot_cost_by_coverage(table: pd.DataFrame) -> "Figure":
    """Draw a table from `cost_by_coverage`, with the consumers left out at each distance."""
    from ...results.plots.finish import finished
    from .plots import plot_coverage

    return finished(plot_coverage(table))


def _outcome(net: pandapowerNet, coverage_km: float, settings: dict[str, Any]) -> dict[str, Any]:
    try:
        plan = plan_district(net, coverage_km, **settings)
    except InputError:
        raise
    except PlanningError as error:
        is_proved = isinstance(error, InfeasibleError) and error.proved
        return {"status": "infeasible" if is_proved else "no plan", "message": str(error)}
    return {
        **{x: getattr(plan, x) for x in (*_FROM_PLAN, "runtime_s")},
        "plants": len(plan.plants),
        "out_of_reach": len(plan.out_of_reach),
        "message": INTERRUPTED if INTERRUPTED in plan.notes else "",
    }
