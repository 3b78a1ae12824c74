"""The report's tables of outages and reliability."""

from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..before import outage_level, outages_before, reliability_before
from ..data import PlanData
from ..outages import label, outages_at, outcome, switches_of, switching_steps, tally
from ..states import net_at
from ..wording import cell_text
from .tables import MOST_ROWS, Shown, place, shown

_INDICES = {
    "saifi": "SAIFI, interruptions",
    "saidi_h": "SAIDI, h",
    "caidi_h": "CAIDI, h",
    "ens_mwh": "Not supplied, MWh",
}


def outages(plan: PlanData) -> dict[str, Any] | None:
    """For each stage, its tally and its faults. The last is set beside the given net."""
    if "outages" not in plan.tables:
        return None
    check = outages_before(plan)
    rows = [] if check is None else check.outages.to_dict("records")
    before = {(x["element"], x["index"]): outcome(x) for x in rows}
    last = plan.stages[-1]
    return {
        "level": outage_level(plan),
        "before": None if check is None else tally(check.outages),
        "stages": [_stage(plan, x, before if x == last else {}) for x in plan.stages],
    }


def _stage(plan: PlanData, stage: int, before: dict[Any, str]) -> tuple[int, str, Shown]:
    table, net = outages_at(plan, stage), net_at(plan, stage)
    assert table is not None
    # The stages share the rows, but the last is the one to read.
    most = MOST_ROWS if stage == plan.stages[-1] else MOST_ROWS // len(plan.stages)
    rows = table.head(most).to_dict("records")
    cells = [
        {
            "fault": label(net, x["element"], x["index"]),
            "before": before.get((x["element"], x["index"])),
            "after" if before else "outcome": outcome(x),
            "worst_level": x["level"] if len(plan.levels) > 1 else None,
            "switching": switching_steps(net, x),
        }
        for x in rows
    ]
    places = [_place(net, x, stage) for x in rows]
    text = replace(shown(pd.DataFrame(cells)), total_rows=len(table), places=places)
    return stage, tally(table), text


def _place(net: pandapowerNet, row: dict[Any, Any], stage: int) -> dict[str, Any]:
    tagged = {(row["element"], row["index"]): "fault"}
    for action in "isolate", "open", "close":
        for element, index in row[action]:
            own = [("switch", x) for x in switches_of(net, element, index)]
            tagged |= {(element, index): "" if own else action} | dict.fromkeys(own, action)
    tagged[row["element"], row["index"]] = "fault"
    return place(list(tagged), stage) | {"tags": list(tagged.values()), "layer": "Outages"}


def reliability(plan: PlanData) -> Shown | None:
    if (table := plan.tables.get("reliability")) is None:
        return None
    rows = [
        [str(x["stage"]), *map(_figure, (x[y] for y in _INDICES))] for x in table.to_dict("records")
    ]
    if (before := reliability_before(plan)) is not None:
        pairs = zip(_INDICES, rows[-1][1:], strict=True)
        rows[-1][1:] = [f"{_figure(getattr(before, x))} → {after}" for x, after in pairs]
    return Shown(["Stage", *_INDICES.values()], [True] * 5, rows, len(rows))


def _figure(value: float) -> str:
    return cell_text(float(f"{value:.4g}")) or "n/a"
