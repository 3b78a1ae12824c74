"""Setting the taps of transformers, once per stage."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...grid.equipment import tapped_row
from ...grid.tables import write_rows
from ...inputs.checks import listed
from ...inputs.taps import TABLE, TABLE_ID, has_tap_changer, separate_tap_tables, tap_boosts
from ...validation.ac_loop import Nets
from ...validation.controllers import tap_controllers
from ..terms import Decisions
from .measure import Measure, Reading, net_of_stage


@dataclass
class Taps(Measure):
    """It costs nothing, and works for any transformer that an earlier measure puts in place."""

    trafos: Collection[int] = ()

    def offer(self, reading: Reading) -> None:
        for asset in (reading.assets["trafo", index] for index in self.trafos):
            asset.rows = {
                setting._replace(tap_steps=steps): [tapped_row(row, steps) for row in rows]
                for setting, rows in asset.rows.items()
                for steps in (
                    tap_boosts(reading.net, rows[0])
                    if rows and setting not in asset.controls
                    else [0]
                )
            }

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        moved = [
            {
                asset.index: {"tap_pos": asset.rows[setting][0]["tap_pos"]}
                for asset, setting in reading.asset_settings(decisions, t)
                if setting.tap_steps
            }
            for t in (reading.problem.stages if self.trafos else ())
        ]
        write_rows(net, "trafo", moved[stage] if moved else {})
        # Alike in all stages, so that a plan can be applied stage by stage.
        separate_tap_tables(apart := copy.copy(reading.net), list(set().union(*moved)))
        if apart.trafo is not reading.net.trafo:
            net[TABLE] = apart[TABLE]
            net.trafo[TABLE_ID] = apart.trafo[TABLE_ID].where(net.trafo[TABLE_ID].notna())

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        rows, was_at = [], reading.net.trafo.tap_pos
        for year, bought in zip(
            reading.states.years, reading.states.bought(decisions.owned), strict=True
        ):
            trafo = net_of_stage(nets, year).trafo.loc[reading.net.trafo.index]
            purchases = (reading.purchases[j] for j in np.flatnonzero(bought))
            is_new = trafo.index.isin([x.index for x in purchases if x.element == "trafo"])
            # New equipment is delivered at neutral, whatever the old one stood at.
            is_set = (trafo.tap_pos != was_at.fillna(trafo.tap_neutral)) & was_at.notna()
            is_set |= (is_new | was_at.isna()) & (trafo.tap_pos != trafo.tap_neutral)
            is_set &= ~trafo.index.isin(_regulated(net_of_stage(nets, year), reading))
            rows += [(year, *x) for x in trafo.tap_pos[is_set].dropna().items()]
            was_at = trafo.tap_pos
        return {"taps": pd.DataFrame(rows, columns=["stage", "trafo", "tap_pos"])}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        trafo = reading.net.trafo
        if stuck := [i for i in sorted(self.trafos) if not has_tap_changer(trafo.loc[i])]:
            yield (
                f"Trafo {listed(stuck)} has no tap changer that pandapower heeds, unless replaced."
            )
        if self.trafos and reading.net.trafo3w.in_service.any():
            yield "Taps of three-winding transformers stay where they are."


def _regulated(net: pandapowerNet, reading: Reading) -> list[int]:
    acting = tap_controllers(net) if reading.settings.get("run_control") else ()
    return [x.index for x in acting if x.element == "trafo"]
