"""From a design to pandapower nets, a list of purchases, and costs."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import Purchase
from ...grid.equipment import Row, bought_row, equipment_columns
from ...grid.tables import write_rows
from ...inputs.candidates import CANDIDATE, CATALOGUE, SUBSTATION, UPKEEP, candidates
from ...inputs.catalogues import SUBSTATIONS
from ...inputs.demand import read_levels, read_stages
from ...inputs.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from ...inputs.settings import set_settings
from ...inputs.snapshots import snapshot_net
from ...results.data import investment_table
from ...validation.ac_loop import Nets
from ...validation.power_flow import losses_mw
from .problem import Design, Problem

# By whether an arc is a transformer, and whether it feeds LV.
_COST_NAMES = {
    (True, False): "substation",
    (False, False): "mv_lines",
    (True, True): "transformers",
    (False, True): "lv_lines",
}


def decided_net(net: pandapowerNet, problem: Problem, design: Design) -> pandapowerNet:
    """A copy of the net in which the design's candidates exist, and the others still may.

    Lines and transformers keep their catalogue, so that an expansion study can upgrade them.
    Generators give what they give at the highest load.
    """
    net = copy.deepcopy(net)
    changes: dict[str, dict[int, Row]] = defaultdict(dict)
    rows = {element: net[element].to_dict("index") for element in ("line", "trafo")}
    cleared = {element: equipment_columns(net, element) for element in rows}
    for purchase in _branch_purchases(problem, design):
        old = rows[purchase.element][purchase.index]
        row = bought_row(net, old, purchase, None, cleared[purchase.element])
        row |= {x.name: None for x in (CANDIDATE, SUBSTATION) if x.name in row}
        row |= {UPKEEP.name: purchase.upkeep_per_year} if purchase.upkeep_per_year else {}
        changes[purchase.element][purchase.index] = row | {"in_service": True}
    existing = {"in_service": True, CANDIDATE.name: None, CATALOGUE.name: None}
    peak = int(problem.demand.real.sum(axis=0).argmax())
    for index, row in _generator_rows(problem, design, peak).items():
        changes["sgen"][index] = row | existing
    for element, changed in changes.items():
        _write(net, element, changed)
    return net


def snapshot_nets(net: pandapowerNet, problem: Problem, design: Design) -> Nets:
    """For each stage and level, the net as built: no candidates, and no buses out of use."""
    built = decided_net(net, problem, design)
    built["sgen"] = built.sgen.drop(candidates(built, "sgen"))
    # In a net that is joined, what is switched off is there for a reason, as ties are.
    is_joined = bool(problem.arcs.exists.any())
    for element in ("line", "trafo"):
        table = built[element].drop(candidates(built, element))
        built[element] = table[table.in_service.astype(bool) | is_joined]
    couplers = built.switch[(built.switch.et == "b") & (built.switch.closed | is_joined)]
    in_use = {*couplers.bus, *couplers.element} | {
        bus
        for element, columns in BUS_COLUMNS.items()
        if element not in ("ext_grid", "switch")
        for bus in built[element][list(columns)].to_numpy().ravel()
    }
    built["bus"] = built.bus[built.bus.index.isin(in_use)]
    built["ext_grid"] = built.ext_grid[built.ext_grid.bus.isin(in_use)]
    ends = built.switch[["bus", "element", "et"]].itertuples(index=False)
    kept = [bus in in_use and x in built[SWITCHED_TABLES[et]].index for bus, x, et in ends]
    built["switch"] = built.switch[np.array(kept, bool)]
    set_settings(built, study=None)
    scenarios = [(stage, level) for stage in read_stages(net) for level in read_levels(net)]
    nets = {}
    for s, (stage, level) in enumerate(scenarios):
        nets[stage.year, level.name] = snapshot_net(built, stage, level)
        _write(nets[stage.year, level.name], "sgen", _generator_rows(problem, design, s))
    return nets


def _write(net: pandapowerNet, element: str, rows: Mapping[int, Row]) -> None:
    """A column of whole numbers, or a new one, becomes one of floats where a cell needs that."""
    floats = {
        name: float for row in rows.values() for name, x in row.items() if isinstance(x, float)
    }
    write_rows(net, element, rows, floats | {UPKEEP.name: float})


def _branch_purchases(problem: Problem, design: Design) -> list[Purchase]:
    arcs = problem.arcs
    return [
        arcs.purchase[choice] for choice in design.options.items() if not arcs.exists[choice[0]]
    ]


def _generator_rows(problem: Problem, design: Design, scenario: int) -> dict[int, Row]:
    rows = {}
    for number, output in design.output.items():
        unit = problem.generators[number]
        mva = unit.power * output[scenario] * problem.base_mva
        size = abs(unit.power) * unit.rated * problem.base_mva
        rows[unit.purchase.index] = {
            "p_mw": mva.real,
            "q_mvar": mva.imag,
            "sn_mva": size,
            "scaling": 1.0,
        }
    return rows


def investments(net: pandapowerNet, problem: Problem, design: Design) -> pd.DataFrame:
    """All is bought in the first stage."""
    purchases = _branch_purchases(problem, design)
    sites = set(
        SUBSTATION.read(net, "trafo").reindex([x.index for x in purchases if x.element == "trafo"])
    )
    purchases += [
        Purchase("substation", index, x["name"], "build", x["cost"], x["lifetime_years"])
        for index, x in SUBSTATIONS.rows(net).items()
        if x["name"] in sites
    ]
    purchases += [problem.generators[number].purchase for number in design.output]
    stage = problem.scenarios[0][0]
    return investment_table([vars(x) | {"stage": stage} for x in purchases], ("lifetime_years",))


def yearly_costs(problem: Problem, design: Design, nets: Nets) -> dict[str, float]:
    """The losses are pandapower's. Of an existing net's, only the change counts."""
    costs, arcs = dict.fromkeys(_COST_NAMES.values(), 0.0), problem.arcs
    for arc, option in design.options.items():
        name = _COST_NAMES[arcs.is_trafo[arc], problem.is_lv[arcs.head[arc]]]
        costs[name] += float(arcs.cost[arc, option])
    units = [(problem.generators[number], output) for number, output in design.output.items()]
    losses = np.array([losses_mw(net) for net in nets.values()]) / problem.base_mva
    return costs | {
        "generators": float(sum(unit.cost for unit, _ in units)),
        "generation": float(sum(unit.price @ output for unit, output in units)),
        "grid_energy": float(problem.demand_bill - sum(problem.price @ x for _, x in units)),
        "losses": float(problem.price @ losses) - problem.losses_today,
    }


def result_tables(problem: Problem, design: Design, nets: Nets) -> dict[str, pd.DataFrame]:
    """The transformers with their highest loading, and what each generator gives."""
    loading = pd.concat([net.res_trafo.loading_percent for net in nets.values()], axis=1)
    trafos = next(iter(nets.values())).trafo[["name", "hv_bus", "lv_bus", "std_type", "sn_mva"]]
    trafos = trafos.assign(loading_percent=loading.max(axis=1)).rename_axis("trafo").reset_index()
    if problem.arcs.exists.any():
        new = [x.index for x in _branch_purchases(problem, design) if x.element == "trafo"]
        trafos["is_new"] = trafos.trafo.isin(new)
    generation: list[Any] = [
        (*when, index, row["p_mw"])
        for s, when in enumerate(nets)
        for index, row in _generator_rows(problem, design, s).items()
    ]
    return {
        "transformers": trafos,
        "generation": pd.DataFrame(generation, columns=["stage", "level", "sgen", "p_mw"]),
    }
