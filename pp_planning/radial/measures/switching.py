"""Opening and closing lines."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import Setting
from ...grid.equipment import Row
from ...grid.tables import write_rows
from ...inputs.candidates import candidates
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import Measure, Reading, net_of_stage


@dataclass
class Switching(Measure):
    """It costs nothing. A line is opened at all its switches, or else taken out of service."""

    lines: Collection[int] = ()

    def offer(self, reading: Reading) -> None:
        for index in self.lines:
            if (asset := reading.assets["line", index]).is_usable:
                asset.switchable = True
                asset.rows = {Setting(on=False): []}
                if not asset.is_candidate:
                    asset.rows[Setting(on=True)] = [asset.row]

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        changes: dict[str, dict[int, Row]] = defaultdict(dict)
        for asset, setting in reading.asset_settings(decisions, stage):
            if setting.runs_itself != asset.is_on and asset.row:
                switches = asset.switchgear.indices
                if setting.runs_itself or not switches:
                    changes[asset.element][asset.index] = {"in_service": setting.runs_itself}
                changes["switch"] |= {x: {"closed": setting.runs_itself} for x in switches}
        for element, rows in changes.items():
            write_rows(net, element, rows)

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        rows, was_closed = [], _closed_lines(reading.net)
        is_built = ~was_closed.index.isin(candidates(reading.net, "line"))
        for year in reading.states.years:
            closed = _closed_lines(net_of_stage(nets, year))[was_closed.index]
            moved = closed[(closed != was_closed) & is_built]
            rows += [(year, line, "close" if x else "open") for line, x in moved.items()]
            was_closed, is_built = closed, is_built | closed
        return {"switching": pd.DataFrame(rows, columns=["stage", "line", "action"])}


def _closed_lines(net: pandapowerNet) -> pd.Series:
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return net.line.in_service & ~net.line.index.isin(opened)
