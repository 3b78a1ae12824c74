"""From decisions back to pandapower nets and tables, measure by measure."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.tables import working_copy
from ..results.data import investment_table
from ..results.edits import Edits
from ..results.purchases import SWITCHGEAR, with_places
from ..validation.ac_loop import Nets
from .measures.measure import Reading
from .terms import Decisions


def decided_net(reading: Reading, decisions: Decisions, stage: int) -> pandapowerNet:
    """A copy of the study's net with all that is decided for a stage."""
    net = working_copy(reading.net)
    for measure in reading.measures:
        measure.write_stage(net, reading, decisions, stage)
    return net


def state_nets(
    reading: Reading,
    decisions: Decisions,
    states: Iterable[int] | None = None,
    decided_by: tuple[Reading, Decisions] | None = None,
) -> Nets:
    """One net for each of these states, by default all, ready for a power flow.

    ``decided_by`` is the same plan in the states in which it was made, if those are others.
    """
    decided = [decided_net(*decided_by or (reading, decisions), t) for t in reading.problem.stages]
    return {
        (stage.year, level.name): reading.state_net(decided[reading.states.stage[s]], decisions, s)
        for s in (range(len(reading.states)) if states is None else states)
        for stage, level in [reading.demands.pairs[s]]
    }


def edits(reading: Reading, decisions: Decisions) -> dict[int, Edits]:
    found, earlier = {}, None
    for stage, year in enumerate(reading.states.years):
        decided = decided_net(reading, decisions, stage)
        earlier = found[year] = Edits.between(reading.net, decided, earlier)
    return found


def investments(reading: Reading, decisions: Decisions, reasons: dict[int, str]) -> pd.DataFrame:
    cells = {j: x for m in reading.measures for j, x in m.listed_as(reading, decisions).items()}
    bought = np.argwhere(reading.states.bought(decisions.owned)).tolist()
    purchases = [reading.purchases[j] for _, j in bought]
    if not reading.problem.project_cost:
        purchases = with_places(reading.net, purchases)
    gear = [x for pair in SWITCHGEAR.values() for x in pair]
    gear *= any(any(x.switchgear) for x in purchases)
    rows = [
        vars(x)
        | {"stage": reading.states.years[t], "reason": reasons[j]}
        | dict(zip(gear, x.switchgear or (0, 0.0) * 2, strict=False))
        | cells.get(j, {})
        for (t, j), x in zip(bought, purchases, strict=True)
    ]
    table = investment_table(rows, ("action", "lifetime_years", "reason", *gear, "places"))
    return table.astype({"lifetime_years": float})
