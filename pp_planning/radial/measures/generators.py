"""New generators, whose output the plan sets at a fixed power factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import Purchase
from ...grid.equipment import Row
from ...grid.tables import write_rows
from ...inputs.candidates import CANDIDATE, CATALOGUE, candidates
from ...inputs.catalogues import AVAILABLE, SGEN_OPTIONS
from ...inputs.demand import Level
from ...validation.ac_loop import Nets
from ..problem import Constraint, Decisions
from .measure import Injection, Measure, Reading, unused_candidates


@dataclass
class Generators(Measure):
    """With the share of each option's size that a load level makes available::

    output[s, g] ≤ share[s] · size · owned[t, g]
    Σg output[s, g] ≤ max_dg_share · demand[s]
    """

    allowed: bool = True
    running_cost = "generation"

    def offer(self, reading: Reading) -> None:
        net, options = reading.net, SGEN_OPTIONS.rows(reading.net).values()
        sites = net.sgen.loc[candidates(net, "sgen") if self.allowed else []]
        for index, site in sites[sites.bus.isin(reading.nodes.of_bus)].iterrows():
            for option in (x for x in options if x["catalogue"] == site[CATALOGUE.name]):
                p_mw, name = option["p_mw"], option["name"] or f"{option['p_mw']:g} MW"
                price = option["cost"], option["lifetime_years"], option["upkeep_per_year"] or 0.0
                injection = Injection(
                    self,
                    "sgen",
                    index,
                    site.bus,
                    available=[p_mw * _share(option, level) for _, level in reading.demands],
                    feeds_in=1 + 1j * (option["q_mvar"] or 0.0) / p_mw,
                    size=p_mw,
                    purchase=reading.add_purchase(Purchase("sgen", index, name, "build", *price)),
                    price_per_mwh=option["cost_per_mwh"] or 0.0,
                    t_per_mwh=option["t_per_mwh"] or 0.0,
                )
                reading.injections.append(injection)
        if (share := reading.settings.get("max_dg_share")) is not None:
            own = [g for g, _ in reading.injections_of(self)]
            reading.constraints += [
                Constraint({(s, g): 1.0 for g in own}, high=share * demand)
                for s, demand in enumerate(reading.nodes.load)
            ]

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """At their output in the stage's state of highest load."""
        peak = max(reading.states.of_switching(stage), key=reading.nodes.load.__getitem__)
        built: Row = {"in_service": True, CANDIDATE.name: None, CATALOGUE.name: None}
        rows = {
            x.index: built | {"sn_mva": abs(x.size * x.feeds_in)}
            for x, _, _ in reading.outputs(self, decisions, peak)
        }
        write_rows(net, "sgen", rows)
        self.write_state(net, reading, decisions, peak)

    def write_state(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, state: int
    ) -> None:
        rows = {
            x.index: {"scaling": 1.0, "p_mw": p_mw, "q_mvar": p_mw * np.imag(x.feeds_in)}
            for x, p_mw, _ in reading.outputs(self, decisions, state)
        }
        write_rows(net, "sgen", rows)

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        rows = [
            (*reading.states.when(s).values(), x.index, p_mw, available)
            for s in range(len(reading.states))
            for x, p_mw, available in reading.outputs(self, decisions, s)
        ]
        columns = ["stage", "level", "sgen", "p_mw", "available_mw"]
        return {"generation": pd.DataFrame(rows, columns=columns)}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        yield from unused_candidates(reading, "sgen") if self.allowed else ()
        if any(decisions.owned[-1, x.purchase] for _, x in reading.injections_of(self)):
            yield (
                "apply() writes new generators at their output at the highest load. "
                "to_net() has the output of each level."
            )


def _share(option: dict[str, Any], level: Level) -> float:
    given = option.get(f"{AVAILABLE}{level.name}")
    return min(level.sgen_scaling, 1.0) if given is None else given
