"""From decisions back to pandapower nets and tables, measure by measure."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.scenarios import scenario_net
from ..grid.tables import working_copy
from ..results.data import investment_table
from ..results.edits import Edits
from ..validation.ac_loop import Nets
from .measures.measure import Reading
from .problem import Decisions


def decided_net(reading: Reading, decisions: Decisions, stage: int) -> pandapowerNet:
    """A copy of the study's net with all that is decided for a stage."""
    net = working_copy(reading.net)
    for measure in reading.measures:
        measure.write_stage(net, reading, decisions, stage)
    return net


def state_nets(reading: Reading, decisions: Decisions) -> Nets:
    """One net for every state, ready for a power flow."""
    decided = [decided_net(reading, decisions, stage) for stage in reading.problem.stages]
    nets = {}
    for s, (stage, level) in enumerate(reading.demands):
        net = scenario_net(decided[reading.states.stage[s]], stage, level)
        for measure in reading.measures:
            measure.write_state(net, reading, decisions, s)
        nets[stage.year, level.name] = net
    return nets


def edits(reading: Reading, decisions: Decisions) -> dict[int, Edits]:
    found, earlier = {}, None
    for stage, year in enumerate(reading.states.years):
        decided = decided_net(reading, decisions, stage)
        earlier = found[year] = Edits.between(reading.net, decided, earlier)
    return found


def investments(reading: Reading, decisions: Decisions) -> pd.DataFrame:
    cells = {j: x for m in reading.measures for j, x in m.listed_as(reading, decisions).items()}
    rows = [
        vars(reading.purchases[j]) | {"stage": reading.states.years[t]} | cells.get(j, {})
        for t, j in np.argwhere(decisions.bought).tolist()
    ]
    return investment_table(rows, ("action", "lifetime_years")).astype({"lifetime_years": float})
