"""The set points that a net needs beside a plan's purchases, to run as the plan's nets do."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.tables import write_rows
from ..inputs.demand import LEVELS, STAGES, read_levels, read_stages
from ..inputs.net_checks import with_plain_types
from ..inputs.profiles import Profiles, step_labels
from ..inputs.scenarios import read_scenarios, scenario_net
from ..inputs.set_points import SET_COLUMNS, Tables, write_set_points
from ..inputs.snapshots import STEPS, snapshot_net
from ..validation.controllers import regulated_sgens
from ..validation.ratings import step_values


def keep_set_points(
    net: pandapowerNet,
    year: int,
    solved: Mapping[str, pandapowerNet],
    planned: Profiles | None,
    given: Profiles | None,
    scenario: str | None = None,
) -> None:
    """Write whatever the plan runs otherwise than the net would by itself.

    ``solved`` has the plan's nets by level. ``planned`` and ``given`` are its profiles with and
    without its set points. A net of one state gets them in its own cells.
    """
    plain = with_plain_types(net)
    plain = scenario_net(plain, scenario) if scenario in read_scenarios(plain) else plain
    if (stage := next((x for x in read_stages(plain) if x.year == year), None)) is None:
        return
    parts = []
    for level in (x for x in read_levels(plain) if x.name in solved):
        own = snapshot_net(plain, stage, level)
        parts.append((_cells(solved[level.name], {}, [level.name]), _cells(own, {}, [level.name])))
    if planned and given:
        own, labels = snapshot_net(plain, stage, STEPS), step_labels(planned)
        parts.append((_cells(own, planned, labels), _cells(own, given, labels)))
    tables: Tables = {}
    for element, columns in SET_COLUMNS.items() if parts else ():
        wanted = {x: pd.concat([part[0][element, x] for part in parts]) for x in columns}
        usual = {x: pd.concat([part[1][element, x] for part in parts]) for x in columns}
        rows = wanted[columns[0]].columns.intersection(usual[columns[0]].columns)
        rows = rows[net[element].in_service[rows].astype(bool)]
        rows = rows.difference(regulated_sgens(plain) if element == "sgen" else [])
        is_same = [
            np.isclose(wanted[x][rows], usual[x][rows], 1e-12, 1e-12).all(axis=0) for x in columns
        ]
        if len(rows := rows[~np.all(is_same, axis=0)]):
            tables |= {(element, x): wanted[x][rows] for x in columns}
    if planned or len(STAGES.read(net)) or len(LEVELS.read(net)):
        write_set_points(net, tables)
        return
    for (element, column), table in tables.items():
        write_rows(net, element, {index: {column: x} for index, x in table.iloc[0].items()})


def _cells(net: pandapowerNet, profiles: Profiles, labels: object) -> Tables:
    """Each column that can be set, with a row for each level or step."""
    index = pd.Index(labels, dtype=object)
    values = step_values(net, profiles, np.arange(len(index)))
    return {
        (element, x): pd.DataFrame(values(element, x).T, index, net[element].index)
        for element, columns in SET_COLUMNS.items()
        for x in columns
    }
