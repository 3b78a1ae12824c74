"""From decisions back to pandapower nets."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.candidates import CANDIDATE, CATALOGUE, SUBSTATION, UPKEEP
from ..inputs.rules import is_missing
from ..inputs.taps import separate_tap_tables
from .assets import Asset
from .equipment import Row, unknown_columns
from .problem import NONE, Decisions, Problem, State
from .reading import Reading
from .scenarios import scenario_net
from .tables import write_rows
from .trees import grow_tree

Changes = dict[str, dict[int, Row]]


def twin_indices(reading: Reading, decisions: Decisions) -> dict[int, int]:
    """For each line that gets a cable beside it, the new cable's index, in order of purchase."""
    purchases = [reading.problem.purchases[j] for _, j in np.argwhere(decisions.bought)]
    lines = [purchase.index for purchase in purchases if purchase.action == "parallel"]
    return {line: int(reading.net.line.index.max()) + n for n, line in enumerate(lines, 1)}


def decided_net(reading: Reading, decisions: Decisions, stage: int) -> pandapowerNet:
    """A copy of the study's net with the purchases, switching and taps of a stage.

    New generators give what they give at the stage's highest load.
    """
    problem, net = reading.problem, copy.deepcopy(reading.net)
    changes: Changes = defaultdict(lambda: defaultdict(dict))
    owned = decisions.owned[stage]
    twin_states: dict[int, State] = {}
    separate_tap_tables(net, _tapped(problem, decisions))
    live = grow_tree(problem, decisions.variant[stage] != NONE).live
    for branch, members in enumerate(problem.branches.members):
        variant = decisions.variant[stage, branch]
        is_dark = not (live[problem.branches.tail[branch]] or live[problem.branches.head[branch]])
        for position, member in enumerate(members):
            if (asset := reading.assets.get((member.element, member.index))) is None:
                continue
            if variant == NONE:
                state = State(on=member.is_on and is_dark)
            else:
                state = problem.variants.states[variant][position]
            purchase = next((j for j in member.purchases if owned[j]), NONE)
            if purchase != NONE and problem.purchases[purchase].action == "parallel":
                twin_states[member.index] = State(state.purchase != NONE, purchase, alone=True)
                state = State(state.on and not state.alone)
                changes["line"][member.index][CATALOGUE.name] = None
            else:
                state = state._replace(purchase=purchase)
            _write_asset(changes, asset, state)
    for line, index in twin_indices(reading, decisions).items():
        if line in twin_states:
            _write_twin(net, changes, reading.assets["line", line], twin_states[line], index)
    paid = [
        x.option
        for x, is_owned in zip(problem.purchases, owned, strict=True)
        if is_owned and x.element == "substation"
    ]
    sites = SUBSTATION.read(net, "trafo")
    for index in sites.index[sites.isin(paid)]:
        changes["trafo"][index][SUBSTATION.name] = None
    units = problem.units
    scenario = max(problem.scenarios(stage), key=problem.nodes.load.__getitem__)
    for unit in np.flatnonzero(units.purchase != NONE).tolist():
        if owned[units.purchase[unit]]:
            size = units.size[unit] * units.injection[scenario, unit] * problem.base_mva
            changes["sgen"][units.sgen[unit]] = {
                "in_service": True,
                "scaling": 1.0,
                "sn_mva": abs(size),
                **_output(reading, decisions, scenario, unit),
                **dict.fromkeys((CANDIDATE.name, CATALOGUE.name)),
            }
    for element, rows in changes.items():
        write_rows(net, element, rows)
    return net


def _tapped(problem: Problem, decisions: Decisions) -> list[int]:
    """The transformers whose tap moves in any stage."""
    variants = problem.variants
    return [
        member.index
        for k in np.unique(decisions.variant[decisions.variant != NONE])
        for member, state in zip(
            problem.branches.members[variants.branch[k]], variants.states[k], strict=True
        )
        if state.tap_steps
    ]


def scenario_nets(reading: Reading, decisions: Decisions) -> dict[tuple[int, str], pandapowerNet]:
    """One net for every stage and level, ready for a power flow."""
    problem, nets = reading.problem, {}
    units = problem.units
    for t, stage in enumerate(reading.stages):
        decided = decided_net(reading, decisions, t)
        for s, level in zip(problem.scenarios(t), reading.levels, strict=True):
            net = nets[stage.year, level.name] = scenario_net(decided, stage, level)
            rows: dict[int, Row] = {}
            for unit, (index, purchase) in enumerate(zip(units.sgen, units.purchase, strict=True)):
                if purchase != NONE and decisions.owned[t, purchase]:
                    rows[index] = {"scaling": 1.0, **_output(reading, decisions, s, unit)}
                elif purchase == NONE and decisions.output[s, unit] > 0:
                    kept = 1 - decisions.output[s, unit] / units.available[s, unit]
                    rows[index] = {"scaling": net.sgen.at[index, "scaling"] * kept}
            write_rows(net, "sgen", rows)
    return nets


def _output(reading: Reading, decisions: Decisions, scenario: int, unit: int) -> Row:
    problem = reading.problem
    mva = (
        decisions.output[scenario, unit]
        * problem.units.injection[scenario, unit]
        * problem.base_mva
    )
    return {"p_mw": mva.real, "q_mvar": mva.imag}


def _bought(asset: Asset, state: State) -> tuple[Row, Row]:
    """Our columns of an element once it is bought: no longer on offer, and with its upkeep."""
    upkeep = asset.bought[state.purchase][0].upkeep_per_year
    cleared = {x.name: None for x in (CANDIDATE, CATALOGUE) if x.name in asset.row}
    return cleared, {UPKEEP.name: upkeep} if upkeep or UPKEEP.name in asset.row else {}


def _write_asset(changes: Changes, asset: Asset, state: State) -> None:
    member = asset.member
    (own,) = asset.rows(state)
    values = (
        {x: own[x] for x in own if own[x] is not asset.row.get(x)} if own is not asset.row else {}
    )
    if state.purchase != NONE:
        cleared, upkeep = _bought(asset, state)
        values |= cleared | upkeep
    switches = asset.switchgear.indices
    if state.on != member.is_on:
        if state.on or not switches:
            values["in_service"] = state.on
        for switch in switches:
            changes["switch"][switch]["closed"] = state.on
    if values:
        changes[member.element][member.index] |= values


def _write_twin(
    net: pandapowerNet, changes: Changes, asset: Asset, state: State, index: int
) -> None:
    """A cable beside an old one has its route, and switches of its own at the same places."""
    name: Any = asset.row["name"]
    name = f"line {asset.member.index}" if is_missing(name) else name
    cleared, upkeep = _bought(asset, state)
    own = _blank(net.line, unknown_columns(net, "line"))
    own |= {"name": f"beside {name}", "in_service": state.on}
    changes["line"][index] = asset.rows(state)[-1] | cleared | upkeep | own
    for switch in asset.switchgear.indices:
        number = max([net.switch.index.max(), *changes["switch"]]) + 1
        copied = net.switch.loc[switch].filter(["bus", "et", "type", "z_ohm", "in_ka"]).to_dict()
        own = {"element": index, "closed": True}
        changes["switch"][int(number)] = _blank(net.switch, list(net.switch)) | copied | own


def _blank(table: pd.DataFrame, columns: list[str]) -> Row:
    """Empty cells. A plain column of flags can hold none."""
    return {column: False if table[column].dtype == bool else None for column in columns}
