"""Opening and closing lines."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import Setting
from ...grid.equipment import Row
from ...grid.tables import write_rows
from ...results.switching import switched_lines
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import Measure, Reading, net_of_stage


@dataclass
class Switching(Measure):
    """A line is opened at all its switches, or else taken out of service.

    A new tie is open at all its switches, and in service if that leaves it dead.
    """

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
            elif asset.is_candidate and decisions.owned[stage, asset.purchases].any():
                changes["switch"] |= {x: {"closed": False} for x in asset.switchgear.indices}
                changes[asset.element][asset.index] = {
                    "in_service": len(asset.switchgear.buses) == 2
                }
        for element, rows in changes.items():
            write_rows(net, element, rows)

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        years, of_line = reading.states.years, reading.problem.branches.of_element
        table = switched_lines(reading.net, {x: net_of_stage(nets, x) for x in years})
        if price := reading.settings.get("switching_cost"):
            twins, is_opened = (
                reading.written_as(decisions),
                reading.problem.opened(decisions.variant),
            )
            opened = [
                (years.index(x.stage), of_line[twins.get(("line", x.line), ("line", x.line))])
                for x in table.itertuples()
            ]
            # Circuits side by side are one open point.
            is_paid = [is_opened[x] and x not in opened[:n] for n, x in enumerate(opened)]
            table["cost"] = price * pd.Series(is_paid, dtype=float)
        return {"switching": table}
