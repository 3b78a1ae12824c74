"""A plan's decisions as tables."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.problem import NONE, Decisions
from ..grid.reading import Reading
from ..grid.writing import twin_indices
from ..inputs.candidates import candidates
from ..results.plan import investment_table
from .ac_loop import Nets


def investments(reading: Reading, decisions: Decisions) -> pd.DataFrame:
    """A cable laid beside a line is listed under its own, new index."""
    problem, twins, rows = reading.problem, twin_indices(reading, decisions), []
    for t, j in np.argwhere(decisions.bought):
        x = problem.purchases[j]
        is_twin = x.action == "parallel"
        rows.append(
            {
                "stage": problem.years[t],
                "element": x.element,
                "index": twins[x.index] if is_twin else x.index,
                "option": x.option,
                "cost": x.cost,
                "action": f"beside line {x.index}" if is_twin else x.action,
                "lifetime_years": float(x.lifetime_years),
            }
        )
    return investment_table(rows, extra=("action", "lifetime_years"))


def decision_tables(reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
    problem, units = reading.problem, reading.problem.units
    switching, taps = [], []
    was_closed, was_at = _closed_lines(reading.net), reading.net.trafo.tap_pos
    is_built = ~was_closed.index.isin(candidates(reading.net, "line"))
    bought, unbuilt = investments(reading, decisions), candidates(reading.net, "trafo")
    for year in problem.years:
        net = nets[year, problem.levels[0]]
        closed, at = _closed_lines(net)[was_closed.index], net.trafo.tap_pos
        moved = closed[(closed != was_closed) & is_built]
        switching += [(year, line, "close" if x else "open") for line, x in moved.items()]
        is_new = at.index.isin(
            bought["index"][(bought.stage == year) & (bought.element == "trafo")]
        )
        # New equipment is delivered at neutral, whatever the old one stood at.
        has_moved = (at != was_at.fillna(net.trafo.tap_neutral)) & ~at.index.isin(unbuilt)
        is_set = has_moved | (is_new & (at != net.trafo.tap_neutral))
        taps += [(year, trafo, x) for trafo, x in at[at.notna() & is_set].items()]
        unbuilt = unbuilt.difference(at.index[is_new])
        was_closed, was_at, is_built = closed, at, is_built | closed
    generation, curtailment = [], []
    for s, when in enumerate(nets):
        for g, (index, purchase) in enumerate(zip(units.sgen, units.purchase, strict=True)):
            row = (
                *when,
                index,
                decisions.output[s, g] * problem.base_mva,
                units.available[s, g] * problem.base_mva,
            )
            if purchase != NONE and decisions.owned[problem.stage_of[s], purchase]:
                generation.append(row)
            elif decisions.output[s, g] > 0:
                curtailment.append(row)
    return {
        "switching": pd.DataFrame(switching, columns=["stage", "line", "action"]),
        "taps": pd.DataFrame(taps, columns=["stage", "trafo", "tap_pos"]),
        "generation": pd.DataFrame(
            generation, columns=["stage", "level", "sgen", "p_mw", "available_mw"]
        ),
        "curtailment": pd.DataFrame(
            curtailment, columns=["stage", "level", "sgen", "curtailed_mw", "available_mw"]
        ),
    }


def _closed_lines(net: pandapowerNet) -> pd.Series:
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return net.line.in_service & ~net.line.index.isin(opened)
