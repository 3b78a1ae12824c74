"""New generators, whose output the plan sets at a fixed power factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.steps import Steps
from ...grid.tables import write_rows
from ...inputs.catalogues import AVAILABLE
from ...inputs.checks import listed
from ...inputs.demand import Level, read_levels
from ...validation.ac_loop import Nets
from ..injections import Constraint
from ..terms import Decisions
from .measure import BUILT, Injection, Measure, Reading, sites_with_options, unused_candidates


@dataclass
class Generators(Measure):
    """With the share of each option's size that a load level makes available::

    output[s, g] ≤ share[s] · size · owned[t, g]
    Σg output[s, g] ≤ max_dg_share · demand[s]
    """

    allowed: bool = True
    has_levels = True
    running_cost = "generation"

    def offer(self, reading: Reading) -> None:
        for index, bus, option in sites_with_options(reading, "sgen") if self.allowed else ():
            p_mw, name = option["p_mw"], option["name"] or f"{option['p_mw']:g} MW"
            shares = _shares(reading, index, option)
            injection = Injection(
                self,
                "sgen",
                index,
                bus,
                available=np.minimum(p_mw * shares, _profile(reading, index)),
                feeds_in=1 + 1j * (option["q_mvar"] or 0.0) / p_mw,
                size=p_mw,
                purchase=reading.add_option("sgen", index, name, option),
                price_per_mwh=option["cost_per_mwh"] or 0.0,
                t_per_mwh=option["t_per_mwh"] or 0.0,
            )
            reading.add_injection(injection)
        if (share := reading.settings.get("max_dg_share")) is not None:
            own = [g for g, _ in reading.injections_of(self)]
            reading.constraints.append(
                Constraint(dict.fromkeys(own, 1.0), high=share * reading.nodes.load)
            )

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """At their output in the stage's state of highest load."""
        peak = max(reading.states.of_switching(stage), key=reading.nodes.load.__getitem__)
        rows = {
            x.index: BUILT | {"sn_mva": abs(x.size * x.feeds_in)}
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
        shaped = (reading.settings.get("profiles") or {}).get(("sgen", "p_mw"), ())
        flat = sorted({x.index for _, x in reading.injections_of(self) if x.index not in shaped})
        if flat and reading.settings.get("profiles"):
            yield (
                f"Candidate sgen {listed(flat)} has no profile of p_mw, so in every time step it "
                "gives at most what it has in its worst load level."
            )


def _profile(reading: Reading, index: int) -> np.ndarray | float:
    """A candidate's own profile is the most that it can give in each step."""
    if index not in (reading.settings.get("profiles") or {}).get(("sgen", "p_mw"), ()):
        return np.inf
    p_mw = reading.demands.column("sgen", "p_mw")[:, reading.net.sgen.index.get_loc(index)]
    return np.where([isinstance(x, Steps) for _, x in reading.demands.pairs], p_mw.clip(0), np.inf)


def _shares(reading: Reading, index: int, option: dict[str, Any]) -> np.ndarray:
    """A time step may fall into any load level, unless the candidate has a profile."""
    is_shaped = index in (reading.settings.get("profiles") or {}).get(("sgen", "p_mw"), ())
    least = 1.0 if is_shaped else min(_share(option, x) for x in read_levels(reading.net))
    pairs = reading.demands.pairs
    return np.array([least if isinstance(x, Steps) else _share(option, x) for _, x in pairs])


def _share(option: dict[str, Any], level: Level) -> float:
    given = option.get(f"{AVAILABLE}{level.name}")
    return min(level.sgen_scaling, 1.0) if given is None else given
